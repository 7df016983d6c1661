"""Numbers and lists as a sentence gives them. An undefined number is said to be so."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

__all__ = [
    "count",
    "digits_for",
    "effect",
    "estimate",
    "interval",
    "listing",
    "number",
    "ordinal",
    "p_cell",
    "p_value",
    "percent",
    "week_list",
    "weeks",
    "weeks_and_days",
    "women",
]


def _defined(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 2) -> str:
    """Write a number with `digits` decimals.

    >>> number(1234.5), number(-0.126), number(None)
    ('1,234.50', '−0.13', 'undefined')
    """
    return f"{value:z,.{digits}f}".replace("-", "−") if _defined(value) else "undefined"


def percent(fraction: float | None, digits: int = 0) -> str:
    """Write a fraction as a percentage. What is nearly none or nearly all is never rounded to 0 or 100.

    >>> percent(0.81), percent(0.999)
    ('81 %', '> 99 %')
    """
    if fraction is None or not _defined(fraction):
        return "undefined"
    step = 10.0**-digits
    if 1e-9 < 100 * fraction <= step / 2:
        return f"< {number(step, digits)} %"
    if 1e-9 < 100 * (1 - fraction) <= step / 2:
        return f"> {number(100 - step, digits)} %"
    return f"{number(100 * fraction, digits)} %"


_percent = percent


def estimate(
    value: float | None, low: float | None, high: float | None, percent: bool = False, digits: int | None = None
) -> str:
    """Write a value with its 95 % interval, or alone where it has none. With `percent`, all three are fractions.

    >>> estimate(0.62, 0.51, 0.73)
    '0.62 (95 % CI 0.51 to 0.73)'
    """
    write = _percent if percent else number
    digits = (0 if percent else 2) if digits is None else digits
    if not (_defined(value) and _defined(low) and _defined(high)):
        return write(value, digits)
    return f"{write(value, digits)} (95 % CI {write(low, digits).removesuffix(' %')} to {write(high, digits)})"


def interval(
    value: float | None, low: float | None, high: float | None, percent: bool = False, digits: int | None = None
) -> str | None:
    """Like `estimate`, for a table whose column heading names the interval. An undefined value gives None.

    >>> interval(0.62, 0.51, 0.73)
    '0.62 (0.51 to 0.73)'
    """
    return estimate(value, low, high, percent, digits).replace("95 % CI ", "") if _defined(value) else None


def effect(row: Any, null: float | None = None) -> str:
    """Write a row's `value`, `low` and `high` as `estimate` does, with decimals to suit the interval's width.

    `null` is the value that means no effect, and is needed only if the row has none. Decimals are added, up to six, so
    that neither end of the interval is rounded to it.

    >>> effect({"value": 0.93796, "low": 0.92921, "high": 0.9468})
    '0.938 (95 % CI 0.929 to 0.947)'
    >>> effect({"value": 0.31, "low": 0.037, "high": 2.6}, null=1)
    '0.31 (95 % CI 0.04 to 2.60)'
    """
    value, low, high = row["value"], row["low"], row["high"]
    digits, null = digits_for([low, high] if _defined(low) else [value]), getattr(row, "null", null)
    if null == 1 and _defined(low) and 0 < low < 10:  # a ratio, whose lower end must not read as 0
        digits = max(digits, 2, min(-math.floor(math.log10(low)), 4))
    while digits < 6 and any(_defined(end) and end != null and round(end, digits) == null for end in (low, high)):
        digits += 1  # or 0.998 would read as 1.00, beside a sentence that calls the ratio lower
    return estimate(value, low, high, digits=digits)


def digits_for(values: ArrayLike) -> int:
    """Return the number of decimals that shows the values' SD to two significant figures. It is at least one.

    >>> digits_for([41.0, 77.5]), digits_for([0.91, 0.96])
    (1, 3)
    """
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    largest, spread = np.abs(known).max(initial=0.0), known.std(ddof=1) if len(known) > 1 else 0.0
    size = spread if spread > 1e-9 * largest else largest or 10.0
    return int(np.clip(1 - math.floor(math.log10(size)), 1, 9))


def digits_clear_of(limits: Sequence[float], numbers: Sequence[float], digits: int) -> int:
    """Raise `digits` until none of the numbers is rounded onto a limit that it does not equal.

    >>> digits_clear_of([1], [0.998, 1.4], 2)
    3
    """
    while digits < 9 and any(0 < abs(each - limit) <= 10**-digits / 2 for each in numbers for limit in limits):
        digits += 1
    return digits


def p_value(p: float | None) -> str:
    """Write a p-value, with enough digits to show on which side of 0.05 it lies.

    >>> p_value(0.0216), p_value(0.0002)
    ('p = 0.022', 'p < 0.001')
    """
    if p is None or not _defined(p):
        return "p undefined"
    if p < 0.001:
        return "p < 0.001"
    return f"p = {p:.{4 if 0.0495 <= p < 0.0505 else 3 if p < 0.1 else 2}f}"


def p_cell(p: float | None) -> str:
    """Write a p-value for a column that is headed p.

    >>> p_cell(0.0216), p_cell(0.0002)
    ('0.022', '< 0.001')
    """
    return p_value(p).removeprefix("p ").removeprefix("= ")


def count(n: float, singular: str, plural: str | None = None) -> str:
    """Write how many there are of something. The plural defaults to the singular with an s.

    >>> count(1, "night"), count(1200, "baby", "babies")
    ('1 night', '1,200 babies')
    """
    return f"{n:,.0f} {singular if n == 1 else plural or singular + 's'}"


def ordinal(n: float) -> str:
    """Write a rank or a centile.

    >>> [ordinal(n) for n in (1, 2.5, 3, 11, 97)]
    ['1st', '2.5th', '3rd', '11th', '97th']
    """
    return f"{n:g}" + ("th" if 11 <= n % 100 <= 13 else {1.0: "st", 2.0: "nd", 3.0: "rd"}.get(n % 10, "th"))


def women(n: float) -> str:
    """Write how many women there are.

    >>> women(1), women(12)
    ('1 woman', '12 women')
    """
    return count(n, "woman", "women")


def weeks(n: float) -> str:
    """Write a length of time in weeks.

    >>> weeks(1), weeks(2.5)
    ('1 week', '2.5 weeks')
    """
    return f"{n:g} {'week' if n == 1 else 'weeks'}"


def week_list(ages: Iterable[float]) -> str:
    """Write some gestational ages, given in weeks.

    >>> week_list([28, 32, 36])
    '28, 32 and 36 weeks'
    """
    return f"{listing((f'{week:g}' for week in ages), most=30)} weeks"


def weeks_and_days(weeks: float) -> str:
    """Write a gestational age, given in weeks. Half a day rounds up.

    >>> weeks_and_days(32.57)
    '32+4'
    """
    return "{}+{}".format(*divmod(math.floor(7 * weeks + 0.5), 7))


def listing(items: Iterable[object], most: int = 12) -> str:
    """Write a list for a sentence. After `most` items, it says only how many more there are.

    >>> listing("abc"), listing("abcde", most=3)
    ('a, b and c', 'a, b and 3 more')
    """
    names = [str(item) for item in items]
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else "".join(names) or "none"
