"""One number for each session: a column of the sessions table, or an index of a rater's events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmlib.events import HICCUP
from fmlib.problems import InputError
from fmlib.report import Report, words
from fmlib.stats.indices import INDICES, index_table
from fmlib.stats.visits import nearest_visit

_RULES = {
    "positive_epochs_pct": "Only whole 10 s epochs, all of them scorable, were counted.",
    "still": (
        "A still period ended at a movement, at a hiccup, or where scoring stopped for more than 10 s, "
        "so one that was cut short gives a lower bound."
    ),
    "hiccup": "Hiccup marks within 60 s of each other were one bout.",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    rater: str | None
    """None where the outcome is a column."""
    sessions: pd.DataFrame
    """Every session of the cohort: `session`, `participant`, `gestational_age`, `start`, `scorable_h`, `movements`,
    `value`, and the `reason` why that is NaN for one that was left out."""

    @property
    def label(self) -> str:
        return self.name if self.rater is None else INDICES[self.name]

    @property
    def subject(self) -> str:
        """The outcome as a sentence names it."""
        return f"“{self.label}”" + ("" if self.rater is None else f" (scored by {self.rater})")

    @property
    def digits(self) -> int:
        """Decimals enough to show how the values differ."""
        values = self.sessions["value"]
        size = next((size for size in (values.std(), values.abs().max()) if size > 1e-9 * values.abs().max()), 10.0)
        return int(np.clip(1 - math.floor(math.log10(size)), 1, 9))

    def number(self, value: float) -> str:
        return words.number(value, self.digits)


def measure(report: Report, outcome: str, rater: str | None = None, labels: Sequence[str] | None = None) -> Outcome:
    """Find each session's outcome, and record in the report which sessions have none, and why."""
    data = report.data
    sessions = data.sessions[["session", "participant", "gestational_age", "start"]]
    is_column = outcome not in INDICES or outcome in data.sessions
    if is_column and (rater or labels):
        if outcome in INDICES:
            raise InputError(
                f'outcome: "{outcome}" is both a column of the sessions table and an index of a rater. '
                "Rename the column to use the index, or remove `rater` and `labels` to use the column."
            )
        report.caution(f"The outcome is the column “{outcome}”, so the rater and labels that were given play no part.")
    if is_column:
        sessions = sessions.assign(scorable_h=np.nan, movements=np.nan, value=data.numbers(outcome))
        sessions["reason"] = np.where(sessions["value"].isna(), empty := f"Its “{outcome}” is empty.", "")
        report.leave_out(sessions["session"][sessions["value"].isna()], empty)
        report.methods(f"The outcome was the column “{outcome}” of the sessions table.")
        if data.min_scorable_h:
            report.caution(
                "The study's minimum scorable time is not applied, as a column does not say what was scored."
            )
        return Outcome(outcome, None, sessions.reset_index(drop=True))

    rater = report.rater(rater)
    found = index_table(report.timelines([rater]), rater, labels)
    hours, least_h = found["scorable_h"], data.min_scorable_h
    reasons = {
        "It has no scorable time.": hours == 0,
        f"It has less than the study's minimum of {least_h:g} h of scorable time.": hours < least_h - 1e-9,
        "Its length is not known.": hours.isna() & (found[outcome].isna() | (least_h > 0)),
        "It has no still period over 5 min." if outcome == "still_mean_min" else "It has no whole scorable epoch.": (
            found[outcome].isna()
        ),
    }
    kept, found["reason"] = pd.Series(True, index=found.index), ""
    for reason, applies in reasons.items():
        report.leave_out(found["session"][kept & applies], reason)
        found.loc[kept & applies, "reason"] = reason
        kept &= ~applies
    found = found.assign(value=found[outcome].where(kept), movements=found["movements"].where(kept))
    for column, statistic in (("scorable_h", "scorable_h"), ("movements", "movements"), ("value", outcome)):
        report.record(found[["participant", "session"]].assign(statistic=statistic, value=found[column]))
    _explain_index(report, outcome, rater, labels, hours[kept])
    sessions = sessions.merge(found[["session", "scorable_h", "movements", "value", "reason"]], how="left")
    return Outcome(outcome, rater, sessions.fillna({"reason": f"It was not scored by {rater}."}))


def at_visits(report: Report, outcome: Outcome, visits: Sequence[float], window_weeks: float) -> pd.DataFrame:
    """Return the sessions that have an outcome and a `visit`, and record which have no visit."""
    sessions = outcome.sessions.dropna(subset="value")
    sessions = sessions.assign(visit=nearest_visit(sessions["gestational_age"], visits, window_weeks))
    undated = sessions["gestational_age"].isna()
    report.leave_out(sessions["session"][undated], "Its gestational age is not given.")
    outside = sessions[sessions["visit"].isna() & ~undated]
    report.leave_out(
        (f"{row.session} ({words.weeks_and_days(row.gestational_age)})" for row in outside.itertuples()),
        f"It is more than {span(window_weeks)} from every visit.",
    )
    return sessions.dropna(subset="visit")


def span(weeks: float) -> str:
    return f"{weeks:g} {'week' if weeks == 1 else 'weeks'}"


def week_list(visits: Sequence[float]) -> str:
    return f"{words.listing((f'{week:g}' for week in visits), most=30)} weeks"


def _explain_index(report: Report, index: str, rater: str, labels: Sequence[str] | None, hours: pd.Series) -> None:
    data = report.data
    counted = f"events labelled {words.listing(labels)}" if labels else "all events but hiccups and maternal artefacts"
    least = f" A session needed at least {data.min_scorable_h:g} h of it." if data.min_scorable_h else ""
    rule = next((f" {text}" for start, text in _RULES.items() if index.startswith(start)), "")
    report.methods(
        f"The outcome was “{INDICES[index]}”, from the events of {rater}. Movements were {counted}. Only scorable time "
        f"counted: the session, less excluded time, gaps and what {rater} could not score.{least}{rule}"
    )
    if index in ("movements", "hiccup_bouts", "still_longest_min") and hours.max() > 1.2 * hours.min():
        report.caution(
            f"Scorable time runs from {hours.min():.2f} to {hours.max():.2f} h a session, and this outcome grows with "
            "the time scored. A rate per hour would be a fairer comparison."
        )
    if index.startswith("hiccup") and not ((data.events["rater"] == rater) & (data.events["label"] == HICCUP)).any():
        report.caution(
            f"There is no hiccup mark from {rater} at all. The zeros may mean only that it does not mark them."
        )
