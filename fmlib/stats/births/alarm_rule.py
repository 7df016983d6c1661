"""Alarm rules, and the sessions at which they would have raised an alarm. A rule sees only the past."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.problems import InputError, suggest

KINDS = ("below", "above", "ratio_below", "ratio_above")
_SESSION_COUNTS = ("baseline_sessions", "in_a_row")
_ROUNDING = 1e-9  # 0.1 × 30 is a little over 3 in floating point, and a count of 3 is not under it
_ENDLESS = 1e150  # stands for a censored value in a rolling median, where pandas takes infinity for a blank
_RATIOS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_TAIL_SHARES = (0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3)


@dataclass(frozen=True)
class AlarmRule:
    """An alarm rule, which is applied to each woman's sessions in turn. As text it says when it raises an alarm.

    Attributes
    ----------
    kind, threshold
        A session breaches "below" or "above" if its value is under, or over, the threshold. For "ratio_below" and
        "ratio_above", the threshold multiplies the median of her previous `baseline_sessions`.
    in_a_row
        How many sessions in a row must breach it, whatever the gaps between them.

    Examples
    --------
    >>> print(AlarmRule.of({"ratio_below": 0.5, "in_a_row": 2}))
    under 0.5 times the median of her previous 7 sessions, at 2 sessions in a row
    """

    kind: str
    threshold: float
    baseline_sessions: int = 7
    in_a_row: int = 1

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """Read a rule as study.yml writes it, such as `{"below": 10}`, and refuse one that cannot be meant."""
        if not isinstance(settings, Mapping):
            raise InputError(f"{settings!r} is not a rule. Write one such as {{below: 10}}.")
        for key, value in settings.items():
            if key not in (*KINDS, *_SESSION_COUNTS):
                raise InputError(f'"{key}" is not a setting of a rule. {suggest(key, (*KINDS, *_SESSION_COUNTS))}')
            if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
                raise InputError(f"{key}: {value!r} is not a number. Write a number alone, with no unit.")
            if key in _SESSION_COUNTS and (value < 1 or value % 1):
                raise InputError(f"{key}: {value:g} does not fit. Write a whole number of sessions, from 1 up.")
        if len(kinds := [kind for kind in KINDS if kind in settings]) != 1:
            raise InputError(f"a rule has exactly one of {', '.join(KINDS)}, and this has {len(kinds)}. Give it one.")
        kind, threshold = kinds[0], float(settings[kinds[0]])
        if kind == "ratio_below" and not 0 < threshold <= 1:
            raise InputError(f"ratio_below: {threshold:g} is not a fall. Write half her usual value as 0.5.")
        if kind == "ratio_above" and threshold < 1:
            raise InputError(f"ratio_above: {threshold:g} is not a rise. Write twice her usual value as 2.")
        if "baseline_sessions" in settings and not kind.startswith("ratio"):
            raise InputError(f"baseline_sessions plays no part in `{kind}`. Remove it, or write `ratio_{kind}`.")
        return cls(kind, threshold, **{key: int(settings[key]) for key in _SESSION_COUNTS if key in settings})

    @property
    def is_relative(self) -> bool:
        """Whether it compares a woman with her own earlier sessions."""
        return self.kind.startswith("ratio")

    def variants(self, values: pd.Series) -> list[Self]:
        """Return this rule at its own threshold and at others, in order. The endpoint plays no part in choosing them.

        A fixed threshold moves through the tail of `values`, and a ratio from a fifth (or five times) to nearly 1.
        """
        falls = self.kind.endswith("below")
        if self.is_relative:
            others = [ratio if falls else 1 / ratio for ratio in _RATIOS]
        else:
            shares = [share if falls else 1 - share for share in _TAIL_SHARES]
            others = values.quantile(shares, interpolation="nearest").dropna().tolist()
        thresholds = {self.threshold, *(float(f"{other:.3g}") for other in others)}
        return [replace(self, threshold=threshold) for threshold in sorted(thresholds)]

    def __str__(self) -> str:
        text = f"{'under' if self.kind.endswith('below') else 'over'} {self.threshold:g}"
        if self.is_relative and self.baseline_sessions == 1:
            text += " times her previous session"
        elif self.is_relative:
            text += f" times the median of her previous {self.baseline_sessions} sessions"
        return text if self.in_a_row == 1 else f"{text}, at {self.in_a_row} sessions in a row"


def raise_alarms(diary: pd.DataFrame, rule: AlarmRule) -> pd.DataFrame:
    """Apply a rule to each woman's sessions in order.

    Parameters
    ----------
    diary
        A row for each session that has a value, with `participant`, `day` (of gestation) and `value`. Where `censored`
        is true, the value is known only to be over that. Sessions of one day are taken in the order of their rows.

    Returns
    -------
    sessions
        The diary in order, with `alarm`; `able`, for a session that had enough earlier ones to raise an alarm; and
        `undecided`, for one whose breach is unknown because of a censored value. That does not count as a breach.

    Examples
    --------
    >>> diary = pd.DataFrame({"participant": "a", "day": [200, 201, 203], "value": [8, 7, 15]})
    >>> raise_alarms(diary, AlarmRule("below", 10, in_a_row=2))["alarm"].tolist()
    [False, True, False]
    """
    sessions, woman = in_order(diary)
    row = np.arange(len(sessions))
    earlier = row - np.searchsorted(woman, woman)
    # Each value, and each limit that it is held against, lies between two bounds. They differ only with censoring.
    least = sessions["value"].to_numpy(float)
    censored = sessions["censored"].to_numpy(bool) if "censored" in sessions else np.zeros(len(row), bool)
    most = np.where(censored, _ENDLESS, least)
    lowest, highest, needed = np.full(len(row), rule.threshold), np.full(len(row), rule.threshold), 0
    if rule.is_relative:
        needed = rule.baseline_sessions
        lowest = rule.threshold * _previous_median(least, needed)
        highest = rule.threshold * _previous_median(most, needed) if censored.any() else lowest
    if rule.kind.endswith("below"):
        breaches, cannot = _under(most, lowest), ~_under(least, highest)
    else:
        breaches = _under(highest, least) | (censored & ~_under(least, highest))
        cannot = ~censored & ~_under(lowest, least)
    breaches &= earlier >= needed
    last_clear = np.maximum.accumulate(np.where(breaches, -1, row))
    running = np.minimum(row - last_clear, earlier + 1)
    return sessions.assign(
        alarm=running >= rule.in_a_row,
        able=earlier >= needed + rule.in_a_row - 1,
        undecided=(earlier >= needed) & ~breaches & ~cannot,
    )


def every_few_days(diary: pd.DataFrame, days: int) -> pd.DataFrame:
    """Thin a diary: keep each woman's first day, and then her next that is at least `days` after the last one kept.

    Examples
    --------
    >>> diary = pd.DataFrame({"participant": "a", "day": [200, 201, 202, 204, 205, 207]})
    >>> every_few_days(diary, 3)["day"].tolist()
    [200, 204, 207]
    """
    sessions, woman = in_order(diary)
    day = sessions["day"].to_numpy()
    kept = openings(woman, day, days)
    return sessions[day == day[kept][np.cumsum(kept) - 1]]


def in_order(diary: pd.DataFrame) -> tuple[pd.DataFrame, NDArray[np.intp]]:
    """Sort sessions by woman and day, and number the women from 0."""
    woman = pd.factorize(diary["participant"], sort=True)[0]
    order = np.lexsort((diary["day"].to_numpy(), woman))
    return diary.iloc[order].reset_index(drop=True), woman[order]


def openings(woman: NDArray[np.intp], day: NDArray[Any], days: float) -> NDArray[np.bool_]:
    """Of rows in order, mark each woman's first, and then her next that is `days` or more after the last marked."""
    marked = np.zeros(len(woman), bool)
    if days <= 0 or not len(woman):
        return ~marked
    key = woman * (np.ptp(day) + days + 1.0) + day
    following, whose = np.searchsorted(key, key + days), np.append(woman, -1)
    current = np.flatnonzero(np.diff(woman, prepend=-1))
    while len(current):
        marked[current] = True
        current = following[current][whose[following[current]] == woman[current]]
    return marked


def _previous_median(values: NDArray[np.float64], sessions: int) -> NDArray[np.float64]:
    """A woman's first rows get the last of the woman before her, and must not be used."""
    return np.asarray(pd.Series(values).rolling(sessions).median().shift())


def _under(value: NDArray[np.float64], limit: NDArray[np.float64]) -> NDArray[np.bool_]:
    return value < limit - _ROUNDING * np.abs(limit)
