"""Describing a study's sessions: covariates, excluded time, and dates that contradict each other."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmlib.events import Spans, covered_s

_NOT_COVARIATES = ("session", "participant", "recording", "duration_s", "start", "gestational_age")
_MISSING = ("", "na", "n/a", "nan", "#n/a", ".")


class Covariate(NamedTuple):
    values: pd.Series
    """One for each woman or each session, missing ones included: numbers, or else text."""
    per_woman: bool
    """Whether no woman has two different values."""
    stray_text: list[str]
    """Cells that are not numbers, in a column of which most are."""


def covariate_names(sessions: pd.DataFrame) -> list[str]:
    return [str(name) for name in sessions.columns if name not in _NOT_COVARIATES]


def covariate(cells: pd.Series, participants: pd.Series) -> Covariate:
    """Read a column of text as numbers if it can be, and count each woman once if it never changes within her.

    Text that differs only in case is one value, as in a cohort's conditions, and takes its commonest spelling.
    """
    text = cells.astype(str).fillna("")
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    is_number = np.isfinite(numbers)
    stray = text[~is_number & ~text.str.casefold().isin(_MISSING)]
    if len(stray):
        given = text[text != ""]
        commonest = given.value_counts().sort_index().sort_values(ascending=False, kind="stable").index
        values = text.str.casefold().map({name.casefold(): name for name in commonest[::-1]})
    else:
        values = numbers.where(is_number)
    women = values.groupby(participants)
    per_woman = bool((women.nunique() <= 1).all())
    doubted = sorted(set(stray)) if is_number.sum() > len(stray) else []
    return Covariate(women.first() if per_woman else values, per_woman, doubted)


def fewest_holding_half(counts: pd.Series) -> int:
    """Return how few of the counts make up at least half of their sum."""
    held = np.cumsum(np.sort(counts.to_numpy())[::-1])
    return int(np.searchsorted(held, held[-1] / 2)) + 1


def time_covered_s(spans: Spans, sessions: pd.Series, durations_s: pd.Series) -> pd.Series:
    """Return for each session of `durations_s` the time that its spans cover inside it, overlaps counted once."""
    ends_s = durations_s.fillna(np.inf).to_dict()
    rows = sessions.groupby(sessions.to_numpy()).indices
    covered = {name: covered_s(spans[own].clip(0, ends_s[name])) for name, own in rows.items()}
    return pd.Series(covered, dtype=float).reindex(durations_s.index, fill_value=0.0)


def dating_spread_days(sessions: pd.DataFrame) -> pd.Series:
    """Return for each woman how far apart the due dates lie that her sessions' dates and ages imply."""
    day = np.array([np.nan if pd.isna(start) else start.toordinal() for start in sessions["start"]], float)
    began = (day - 7 * sessions["gestational_age"]).groupby(sessions["participant"])
    return (began.max() - began.min())[began.count() > 1]


def overlapping_sessions(sessions: pd.DataFrame, tolerance_s: float = 60.0) -> list[str]:
    """Return the sessions that begin before an earlier one of the same woman has ended.

    A start at midnight exactly is taken for a date with no time, and tells nothing. The tolerance
    allows for clocks that were read to the minute.
    """
    timed = sessions.assign(start_s=np.array([_seconds(start) for start in sessions["start"]], float))
    timed = timed.dropna(subset=["start_s", "duration_s"]).sort_values(["participant", "start_s", "session"])
    ended_s = (timed["start_s"] + timed["duration_s"]).groupby(timed["participant"]).cummax()
    return list(timed["session"][timed["start_s"] + tolerance_s < ended_s.groupby(timed["participant"]).shift()])


def _seconds(start: datetime | None) -> float:
    if start is None or pd.isna(start) or start.time() == datetime.min.time():
        return float("nan")
    return (start if start.tzinfo else start.replace(tzinfo=UTC)).timestamp()
