"""Numbers and lists as a sentence gives them. An undefined number is said to be so."""

import math
from collections.abc import Iterable

__all__ = ["count", "estimate", "listing", "number", "p_value", "percent"]


def _defined(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 2) -> str:
    """Write 1,234.50 or −0.13."""
    return f"{value:z,.{digits}f}".replace("-", "−") if _defined(value) else "undefined"


def percent(fraction: float | None, digits: int = 0) -> str:
    """Write 81 %. What is nearly none or nearly all is never rounded to 0 or 100."""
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
    """Write 0.62 (95 % CI 0.51 to 0.73), or the value alone where it has no interval."""
    write = _percent if percent else number
    digits = (0 if percent else 2) if digits is None else digits
    if not (_defined(value) and _defined(low) and _defined(high)):
        return write(value, digits)
    return f"{write(value, digits)} (95 % CI {write(low, digits).removesuffix(' %')} to {write(high, digits)})"


def p_value(p: float | None) -> str:
    """Write p = 0.022 or p < 0.001, with enough digits to show on which side of 0.05 it lies."""
    if p is None or not _defined(p):
        return "p undefined"
    if p < 0.001:
        return "p < 0.001"
    return f"p = {p:.{4 if 0.0495 <= p < 0.0505 else 3 if p < 0.1 else 2}f}"


def p_cell(p: float | None) -> str:
    """Write 0.022 or < 0.001, for a column that is headed p."""
    return p_value(p).removeprefix("p ").removeprefix("= ")


def count(n: float, singular: str, plural: str | None = None) -> str:
    """Write 1 woman or 1,200 women. The plural defaults to the singular with an s."""
    return f"{n:,.0f} {singular if n == 1 else plural or singular + 's'}"


def women(n: float) -> str:
    return count(n, "woman", "women")


def weeks_and_days(weeks: float) -> str:
    """Write a gestational age as 32+4. Half a day rounds up."""
    return "{}+{}".format(*divmod(math.floor(7 * weeks + 0.5), 7))


def listing(items: Iterable[object], most: int = 12) -> str:
    """Write a, b and c. Past `most` items, the rest are counted."""
    names = [str(item) for item in items]
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else "".join(names) or "none"
