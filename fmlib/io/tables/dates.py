"""Dates and times as they are written. The order of day and month is proved or declared, never guessed."""

import re
import unicodedata
from datetime import date
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fmlib.io.tables.cells import Cells
from fmlib.io.tables.options import DateOrder

Floats = NDArray[np.float64]

DAY_S = 86_400
_YEARS = range(1950, 2101)
_MONTHS = (  # English, German, French, Spanish, Italian, Portuguese and Dutch, without accents
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(r"st|nd|rd|th|of|de|at|er|(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?")
_TIME = (
    r"^(?:(?P<date>[^:]{6,40}?)(?:,? +|[t_:]))?(?P<first>[0-9]{1,4}):(?P<second>[0-5][0-9])(?::(?P<third>[0-5][0-9]))?"
    r"(?:[.,](?P<fraction>[0-9]{1,9}))?[ \x{a0}\x{202f}]?(?:(?P<half>[ap])\.? ?m\.?|uhr)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+](?:0[0-9]|1[0-4])(?::?[0-5][0-9])?)?$"
)


class Times(NamedTuple):
    """The parts of cells such as 12:30, 1:02:03.5 or 15/03/2025 10:15 pm +01:00. What is not written is NaN."""

    date: pd.Series
    first: Floats
    second: Floats
    third: Floats
    fraction: Floats
    half_day: Floats
    """0 for am and 1 for pm."""
    offset_s: Floats

    @property
    def found(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.first)

    @property
    def bare(self) -> NDArray[np.bool_]:
        """Whether nothing marks it as a time of day."""
        return self.found & (self.date == "").to_numpy(bool) & np.isnan(self.half_day) & np.isnan(self.offset_s)

    @property
    def minutes_and_seconds_s(self) -> Floats:
        return self.first * 60 + self.second + np.nan_to_num(self.fraction)

    @property
    def elapsed_s(self) -> Floats:
        """Read as mm:ss or h:mm:ss."""
        long_s = self.first * 3600 + self.second * 60 + self.third + np.nan_to_num(self.fraction)
        return np.where(self.bare, np.where(np.isnan(self.third), self.minutes_and_seconds_s, long_s), np.nan)

    @property
    def clock_s(self) -> Floats:
        """Read as hh:mm or hh:mm:ss, in seconds since midnight."""
        twelve = ~np.isnan(self.half_day)
        hour = np.where(twelve, self.first % 12 + 12 * self.half_day, self.first)
        seconds = hour * 3600 + self.second * 60 + np.nan_to_num(self.third) + np.nan_to_num(self.fraction)
        sound = np.where(twelve, self.first <= 12, seconds <= DAY_S) & (np.isnan(self.fraction) | (self.third >= 0))
        return np.where(sound, seconds, np.nan)


def split_times(cells: pd.Series) -> Times:
    codes, distinct = pd.factorize(cells)
    parts = pc.extract_regex(pc.utf8_lower(pa.array(distinct, pa.large_string())), _TIME)
    text = {name: pc.struct_field(parts, name).fill_null("") for name in re.findall("<([a-z]+)>", _TIME)}

    def number(name: str) -> Floats:
        return pc.if_else(pc.equal(text[name], ""), "nan", text[name]).cast(pa.float64()).to_numpy()

    def each(name: str, read: dict[str, float]) -> Floats:
        return pd.Series(text[name], dtype=str).map(read).to_numpy(float)

    numbers = (
        *map(number, ("first", "second", "third")),
        number("fraction") / 10.0 ** pc.binary_length(text["fraction"]).to_numpy(),
        each("half", {"a": 0, "p": 1}),
        each("zone", {zone: _offset_s(zone) for zone in pc.unique(text["zone"]).to_pylist() if zone}),
    )
    dates = pd.Series(pd.array(text["date"], dtype="str").take(codes), cells.index)
    return Times(dates, *(values[codes] for values in numbers))


def _offset_s(zone: str) -> float:
    digits = re.sub("[^0-9]", "", zone).ljust(4, "0")
    return (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if "-" in zone else 1)


def read_days(table: Cells, cells: pd.Series, dates: pd.Series) -> Floats:
    """Return days since 1970 for `dates`, which are the date parts of `cells`, and NaN where there is none.

    One order must fit the whole column, and every order that fits must give the same dates.
    """
    readings = {text: written_days(text) for text in dates.unique() if text}
    declared = table.options.date_order

    def refuse(texts: list[str], cause: str) -> None:
        table.refuse(cells, dates.isin(texts), cause)

    refuse([text for text, days in readings.items() if not days], "is not a date. Write one such as 2025-03-15 22:30.")
    readings = {text: days for text, days in readings.items() if days}
    orders = [declared] if declared else get_args(DateOrder)
    misfits = {order: [text for text, days in readings.items() if order not in days] for order in orders}
    order, *others = sorted(orders, key=lambda order: len(misfits[order]))
    if misfits[order]:
        source = "`date_order` declares" if declared else "other rows have"
        refuse(misfits[order], f"is not in the order {order}, which {source}. Write every date as 2025-03-15.")
    elif rivals := [other for other in others if not misfits[other]]:
        unclear = [text for text, days in readings.items() if any(days[rival] != days[order] for rival in rivals)]
        if unclear:
            choices = " or ".join(f"`date_order: {choice}`" for choice in (order, *rivals))
            cause = f"can be read as more than one date, and no row settles it. Set {choices} in study.yml."
            table.refuse_first(cells, dates.isin(unclear), cause)
    _notice_swaps(table, cells, {text: days[order] for text, days in readings.items() if order in days})
    epoch = date(1970, 1, 1)
    return dates.map({t: (days[order] - epoch).days for t, days in readings.items() if order in days}).to_numpy(float)


def _notice_swaps(table: Cells, cells: pd.Series, days: dict[str, date]) -> None:
    """A spreadsheet that expects the other order converts the dates it can, wrongly, and leaves the rest as text."""
    converted = [day for text, day in days.items() if re.match("[0-9]{4}-", text)]
    left = [day for text, day in days.items() if re.match("[0-9]{1,2}[-/.][0-9]", text)]
    if not table.delimiter and converted and left and max(d.day for d in converted) <= 12 < min(d.day for d in left):
        text = (
            f"In {cells.name}, only the dates up to the 12th of a month are stored as dates. Excel does this when it "
            "swaps day and month. Check them against the source."
        )
        table.note("dates", text, caution=True)


def written_days(text: str) -> dict[str, date]:
    """Return the date that the text stands for, under each order in which it is one."""
    plain = re.sub(
        "[\u0300-\u036f]", "", unicodedata.normalize("NFKD", re.sub("[年月日년월일]", " ", text[:60]))
    ).lower()
    if re.fullmatch("(19|20)[0-9]{6}", plain):
        plain = f"{plain[:4]} {plain[4:6]} {plain[6:]}"
    parts = [part for part in re.findall(r"[0-9]+|[^-0-9 ./,]+", plain) if not _FILLER.fullmatch(part)]
    if len(parts) != 3:
        return {}
    words = [part for part in parts if not re.fullmatch("[0-9]+", part)]
    found = {}
    for order in get_args(DateOrder):
        layout = "ymd" if len(parts[0]) == 4 and parts[0] not in words else order
        if words and (layout != "ymd" or len(parts[2]) == 4 or len(parts[0]) != 4):
            layout = "mdy" if parts[0] in words else "dmy"
        year, month, day = (parts[layout.index(letter)] for letter in "ymd")
        try:
            whole_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
            if whole_year in _YEARS and len(day) <= 2:
                found[order] = date(whole_year, _month(month), int(day))
        except (ValueError, OverflowError):
            continue
    return found


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    months = [n for n, names in enumerate(_MONTHS, start=1) if len(text) >= 3 and f" {text}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def instants_s(wall_s: Floats, zone: str) -> Floats:
    """Return, as two rows, the instants at which a zone's clocks showed each time.

    They differ in the hour that is repeated in autumn, and are NaN in the hour that is skipped in spring.
    """
    whole_s = np.floor(np.nan_to_num(wall_s))
    wall = pd.DatetimeIndex(whole_s.astype(np.int64).astype("datetime64[s]"))
    both = (wall.tz_localize(zone, np.full(len(wall), summer), nonexistent="NaT") for summer in (True, False))
    return np.array([np.where(times.isna(), np.nan, times.asi8) for times in both]) + (wall_s - whole_s)
