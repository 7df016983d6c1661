"""The unit of a column of times or ages: what the study declares, what the header says, or what the file displays."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Unit(NamedTuple):
    name: str
    seconds: float | None = None
    """None for a unit that cannot be used until the study says what it is."""
    parts: int = 0
    """For a number such as 12.30 that holds two units, how many of the smaller make the larger."""


SECONDS, DAYS, WEEKS = Unit("seconds", 1), Unit("days", 86_400), Unit("weeks", 604_800)
HOURS, WEEKS_DAYS = Unit("hours", 3600), Unit("weeks.days", 604_800, 7)
MONTHS = Unit("months")
MM_SS, H_MM, H_MM_SS = Unit("mm:ss"), Unit("h:mm"), Unit("h:mm:ss")

_WORDS = {  # Those of the first pattern name the unit wherever they stand, and those of the second only at the end.
    SECONDS: (r"secs?|seconds|sek|sekunden|secondes|segundos|secondi|seconden|сек|秒", "s|sf|second|seg"),
    Unit("milliseconds", 1e-3): (r"ms|msecs?|millis|millise[ck]\w+|milisegundos|мс|毫秒|ミリ秒", "msek"),
    Unit("microseconds", 1e-6): (r"μs|usecs?|mi[ck]rose[ck]\w+", "micros"),  # "US" is ultrasound
    Unit("minutes", 60): (r"mins?|minut(?:es?|en|os|i|er|y)|мин|минуты?|分|分钟|분", "mn"),
    HOURS: (r"hrs|hours|stunden|heures|horas|uren|часы|小时", "h|hr|hour|std|ore|ч"),
    DAYS: (r"days|tage|jours|d[ií]as|giorni|dagen", "d|day|日"),
    WEEKS: (r"weeks?|wks?|wochen?|ssw|semaines|semanas|settimane|weken", "w|週"),
    MONTHS: (r"months|monate|mois|meses|mesi|maanden", "month|mths?"),
    Unit("frames"): (r"frames?|smpte|ntsc|bilder", "f|fr|frm|pal|image|index|idx"),
    Unit("samples or ticks"): (
        r"samples|ticks|epochs|tenths|hundredths|(?:centi|deci|nano)sec\w*",
        "sample|tick|epoch|[cdn]s|m",
    ),
}
_H, _M, _S = "(?:h{1,2}|hrs?|hours?)", "(?:m{1,2}|mins?|minutes?)", "(?:s{1,2}|secs?|seconds?)"
_LAYOUTS = {
    rf"{_H}:{_M}:{_S}(?:[.:]\w+)?|hmsf?": H_MM_SS,
    rf"{_M}:{_S}(?:\.\w+)?": MM_SS,
    rf"{_H}:{_M}": H_MM,
    rf"(?:{_H}[., ]?)?{_M}[., ]{_S}|(?:hh?)?mmss|minsec": Unit("minutes and seconds in one number"),
    rf"{_H}[., ]{_M}|hh?mm": Unit("hours and minutes in one number"),
    rf"{_S}[., ](?:ms|msecs?|milliseconds)": SECONDS,
    r"(?:w|wks?|weeks?) ?(?:[.,+/&]|and)? ?(?:d|days?)": WEEKS_DAYS,
}
_STEM = re.compile(
    r"\b(duration|dur|length|len|time|onset|offset|start|end|stop|ga)(?=(?:ms|mins?|minutes|secs?|hrs|hours|days|frames?)\b)"
    r"|([a-z]{3})(?=(?:minutes|hours|hrs)\b)"
)
_NO_UNIT = re.compile(
    r"\b(?:(?:per|of|each|first|last|the|that|this|same|scan|visit|study) (?:hour|day|minute|week)"
    r"|[0-9]{2} (?:weeks|wks)|(?:week|wk|day) [0-9]+$)\b"
)
_DECLARED = {"min.sec": Unit("min.sec", 60, 60), "h.min": Unit("h.min", 3600, 60)}
CHOICES = "s, ms, min, h, min.sec, h.min or a frame rate such as `25 fps`"


def words(text: str) -> str:
    """Return a header in lower case, with "DurationMin", "duration_min" and "durationmin" as two words."""
    spaced = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])", " ", text[:200]).casefold().replace("_", " ")
    return _STEM.sub(r"\1\2 ", spaced)


def unit_of_word(word: str, *, last: bool = True) -> Unit | None:
    for unit, (anywhere, at_end) in _WORDS.items():
        if re.fullmatch(f"{anywhere}|{at_end}" if last else anywhere, word):
            return unit
    return None


def unit_in(text: str) -> Unit | None:
    """Return the unit that a header, a variable's label or a number format names.

    One in brackets or at the end outranks the others. "20 min scan" and "per hour" name none.
    """
    plain = "min" if text in ("'", "′") else _NO_UNIT.sub(" ", words(text))
    for part in (*reversed(re.findall(r"[(\[]([^)\]]+)", plain)), plain):
        for pattern, layout in _LAYOUTS.items():
            if re.search(rf"\b(?:{pattern})\b", part):
                rest = re.sub(rf"\b(?:{pattern})\b", " ", part)
                return SECONDS if layout in (MM_SS, H_MM_SS) and unit_in(rest) == SECONDS else layout
        found = re.findall(r"[^\W_]+", part)
        if found and (unit := unit_of_word(found[-1])):
            scaled = part is not plain and re.fullmatch(r"(?:in |x ?)?[0-9][0-9.,/ ]* \w+", part)
            return Unit(f"steps of {part}") if scaled else unit
        counted = {at + 1 for at, word in enumerate(found) if word.isdigit()}
        if unit := agreed(unit_of_word(word, last=False) for at, word in enumerate(found) if at not in counted):
            return unit
    return None


def stem(header: str) -> str:
    """Return what is left of a header without its unit, so that "ga_weeks" and "GA (plus days)" are alike."""
    return "".join(w for w in re.findall(r"[^\W_]+", words(header)) if not unit_of_word(w) and w not in ("plus", "in"))


def agreed(units: Iterable[Unit | None]) -> Unit | None:
    """Return the one unit among these, or an unusable one that names them all."""
    named = sorted({unit for unit in units if unit}, key=lambda unit: unit.name)
    return Unit(" and ".join(unit.name for unit in named)) if len(named) > 1 else named[0] if named else None


def declared_unit(text: str) -> Unit:
    """Read a value of `units:`."""
    plain = text.strip().casefold()
    if (rate := re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?) ?(?:fps|hz)", plain)) and float(rate[1]):
        return Unit(f"frames at {rate[1]} a second", 1 / float(rate[1]))
    unit = (_DECLARED | {layout.name: layout for layout in (MM_SS, H_MM, WEEKS_DAYS)}).get(plain) or unit_of_word(plain)
    if unit is None or (unit.seconds is None and unit not in (MM_SS, H_MM)):
        raise ValueError(f'"{text}" is not a known unit. Write {CHOICES}; for an age, weeks, days or weeks.days.')
    return unit
