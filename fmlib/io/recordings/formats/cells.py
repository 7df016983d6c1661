"""Columns of text or of Arrow's types become samples and timestamps, a piece at a time."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmlib.io.devices import Device
from fmlib.io.recordings.contents import Floats
from fmlib.io.recordings.timestamps import Stamps, Style
from fmlib.io.values import MISSING, Decimal, quoted, try_numbers
from fmlib.problems import InputError

_ON = ("true", "t", "yes", "y", "on", "x", "pressed", "down", "wahr", "vrai", "verdadero", "vero", "waar")
_OFF = ("false", "f", "no", "n", "off", "released", "up", "falsch", "faux", "falso", "onwaar")
_NO_VALUE = MISSING | {"inf", "-inf", "+inf", "infinity", "-infinity", "-nan", "nat"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"^(?:(?P<a>\d{1,4})[-/. ] ?(?P<b>\d{1,2}|[a-z]{3})[-/. ] ?(?P<c>\d{1,4})(?:t|[,.]? +|_))?"
    r"(?:\d+ days?,? )?(?P<h>\d{1,3}):(?P<m>\d{1,2})(?::(?P<s>\d{1,2}))?(?:[.,:](?P<f>\d{1,9})\d*)?"
    r"[ \x{a0}\x{202f}]?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?$"
)
_FRACTION = re.compile(r"(?::\d+[.,]|:\d+:\d+:)(\d+)")


class Numbers(NamedTuple):
    values: Floats
    wrong: np.ndarray
    """The rows that hold something other than a number or a sign for a missing one."""


def to_numbers(cells: pa.Array, decimal: Decimal | None, *, button: bool = False) -> Numbers:
    try:
        if decimal == "," and pc.any(pc.match_substring(cells, ".")).as_py():
            raise pa.ArrowInvalid("a point may group thousands")
        plain = pc.replace_substring(cells, ",", ".") if decimal == "," else cells
        return Numbers(pc.cast(plain, pa.float64()).to_numpy(zero_copy_only=False), np.empty(0, int))
    except pa.ArrowInvalid:
        encoded = pc.dictionary_encode(cells.fill_null(""))
    distinct = pd.Series(encoded.dictionary, dtype=str)
    if not pc.all(pc.string_is_ascii(encoded.dictionary)).as_py():
        distinct = distinct.str.normalize("NFKC")
    distinct = distinct.str.strip().str.removeprefix("'").str.lower()
    values = try_numbers(distinct, decimal or ".")[0].to_numpy(float, copy=True)
    if button:
        values[distinct.isin(_ON)], values[distinct.isin(_OFF)] = 1.0, 0.0
    wrong = np.isnan(values) & ~distinct.isin(_NO_VALUE).to_numpy()
    codes = encoded.indices.to_numpy()
    return Numbers(values[codes], np.flatnonzero(wrong[codes]))


class TimeColumn:
    """Gathers a column of times. The first cells settle whether they are numbers, clock times or dates."""

    def __init__(self, name: str, device: Device) -> None:
        self.name, self._order = name, device.date_order
        self._style: Style | None = None
        self._base: int | None = None
        self._unpadded_digits: int | None = None
        self._offsets = bytearray()  # grows in place, where joining pieces would need twice the memory

    def stamps(self) -> Stamps:
        return Stamps(self.name, np.frombuffer(self._offsets), self._base or 0, self._style or "number")

    def add(self, cells: pa.Array, decimal: Decimal | None = None) -> np.ndarray:
        """Take the next cells, and return the rows of those that are not times."""
        if not (pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)):
            self._offsets += self._typed(cells).tobytes()
            return np.empty(0, int)
        self._style = self._style or _style_of(cells.drop_null()[:50].to_pylist())
        if self._style in (None, "number"):
            try:
                values, wrong = self._from_base(pc.cast(cells, pa.int64())), np.empty(0, int)
            except pa.ArrowInvalid:
                values, wrong = to_numbers(cells, decimal)
                self._base = self._base or 0
                values = values - self._base
        else:
            values = self._clock_times(cells)
            wrong = np.flatnonzero(np.isnan(values))
            wrong = wrong[[(cell or "").strip().lower() not in _NO_VALUE for cell in cells.take(wrong).to_pylist()]]
        self._offsets += values.tobytes()
        return wrong

    def _from_base(self, whole: pa.Array, per_unit: int = 1) -> Floats:
        if self._base is None and whole.null_count < len(whole):
            self._base = whole.drop_null()[0].as_py() // per_unit
        return pc.subtract(whole, (self._base or 0) * per_unit).to_numpy(zero_copy_only=False) / per_unit

    def _typed(self, cells: pa.Array) -> Floats:
        kind = cells.type
        if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind):
            dated: Style = "utc" if getattr(kind, "tz", None) else "local"
            undated: Style = "time of day" if pa.types.is_time(kind) else "elapsed"
            self._style = dated if pa.types.is_timestamp(kind) else undated
            whole = pc.cast(cells.view(pa.int32()) if kind.bit_width == 32 else cells, pa.int64())
            return self._from_base(whole, {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[kind.unit])
        if pa.types.is_integer(kind):
            return self._from_base(pc.cast(cells, pa.int64()))
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
        raise InputError(f'"{self.name}" holds {kind}, not times. Check `time` in the device profile.')

    def _clock_times(self, cells: pa.Array) -> Floats:
        if self._unpadded_digits is None:
            opening = (_FRACTION.search(cell) for cell in cells.drop_null()[:500].to_pylist())
            self._unpadded_digits = _unpadded_digits([found[1] for found in opening if found])
        if self._style in ("local", "utc") and not self._unpadded_digits:
            try:
                return self._typed(pc.cast(cells, pa.timestamp("ns", "UTC" if self._style == "utc" else None)))
            except pa.ArrowInvalid:
                pass  # not all in ISO form
        parts = pc.extract_regex(pc.utf8_lower(pc.utf8_trim(cells, " \t\xa0'")), _CLOCK)

        def text(name: str) -> pa.Array:
            return pc.struct_field(parts, name)

        def number(name: str, digits: pa.Array | None = None) -> Floats:
            padded = pc.utf8_lpad(text(name) if digits is None else digits, 1, "0")
            return pc.cast(padded, pa.float64()).to_numpy(zero_copy_only=False)

        def has(name: str, value: str = "") -> np.ndarray:
            test = pc.equal(text(name), value) if value else pc.not_equal(text(name), "")
            return test.fill_null(False).to_numpy(zero_copy_only=False)

        hours, minutes, seconds = number("h"), number("m"), number("s")
        fraction = number("f", pc.utf8_rpad(pc.utf8_lpad(text("f"), self._unpadded_digits, "0"), 9, "0")) / 1e9
        past_hour_s = hours * 60 + minutes
        hours = np.where(has("half"), hours % 12 + 12 * has("half", "pm"), hours)
        whole = np.where((minutes < 60) & (seconds < 61), hours * 3600 + minutes * 60 + seconds, np.nan)
        if self._style in ("minutes", "time of day"):  # 59:59.96 may run on to 1:00:00.00
            return np.where(~has("s") & (has("f") | (self._style == "minutes")), past_hour_s, whole) + fraction
        dates = pc.dictionary_encode(pc.binary_join_element_wise(*map(text, "abc"), "/").fill_null("//"))
        whole += 86_400 * self._days(dates.dictionary.to_pylist())[dates.indices.to_numpy()]
        whole -= np.where(has("sign", "-"), -60, 60) * (60 * number("zh") + number("zm"))
        whole[has("zone") != (self._style == "utc")] = np.nan
        if self._base is None and np.isfinite(whole).any():
            self._base = int(whole[np.isfinite(whole)][0])
        return whole - (self._base or 0) + fraction

    def _days(self, dates: list[str]) -> Floats:
        """Return days from 1970. Day and month are told apart by the profile or by proof, never by a guess."""
        readings = {order: np.array([_day(date, order) for date in dates]) for order in ("dmy", "mdy")}
        if self._order is None and not np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True):
            unread = {order: np.isnan(days).sum() for order, days in readings.items()}
            if unread["dmy"] == unread["mdy"]:
                raise InputError(
                    f'in "{self.name}", {quoted(max(dates))} may have the day or the month first. '
                    "Set `date_order: dmy` or `date_order: mdy` in the device profile."
                )
            self._order = "dmy" if unread["dmy"] < unread["mdy"] else "mdy"
        return readings[self._order or "dmy"]


def _unpadded_digits(fractions: list[str]) -> int:
    """Return 3 or 6 if the last field counts milliseconds or microseconds with no leading zeros, and otherwise 0.

    In 22:10:30.20 it may be 20 ms, or 0.2 s. It is a count if the fields differ in length, none starts with 0, and
    either one ends in a 0 that a decimal would have dropped, or as decimals they would go back more often.
    """
    lengths = {len(text) for text in fractions if int(text)}
    if len(lengths) < 2 or max(lengths) not in (3, 6) or any(text[0] == "0" and int(text) for text in fractions):
        return 0
    back = [(np.diff([float(form + text) for text in fractions]) < 0).sum() for form in ("", ".")]
    return max(lengths) if back[0] < back[1] or any(text[-1] == "0" and int(text) for text in fractions) else 0


def with_dates(dates: pa.Array, times: pa.Array) -> pa.Array:
    """Join a column of dates to its column of times of day."""
    trimmed = [pc.utf8_trim(pc.cast(cells, pa.string()), " '") for cells in (dates, times)]
    return pc.binary_join_element_wise(*trimmed, " ")


def _day(date: str, order: str) -> float:
    first, second, third = date.split("/")
    if len(first) == 4:
        year, month, day = first, second, third
    else:
        year, (day, month) = third, (first, second) if order == "dmy" or second in _MONTHS else (second, first)
    try:
        number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
        return float(np.datetime64(f"{int(year) + 2000 * (len(year) < 3):04}-{number:02}-{int(day):02}").astype(int))
    except ValueError:
        return np.nan


def _style_of(cells: list[str]) -> Style | None:
    styles: list[Style] = []
    for cell in cells:
        found = re.match(_CLOCK.replace(r"\x{a0}\x{202f}", "\xa0\u202f"), cell.strip(" \t\xa0'").lower())
        if found and found["a"]:
            styles.append("utc" if found["zone"] else "local")
        elif found:
            styles.append("minutes" if found["f"] and not found["s"] else "time of day")
        elif re.search(r"\d", cell):
            styles.append("number")
    return max(styles, key=styles.count, default=None)
