"""One number for each session: a column of the sessions table, or an index of a rater's events."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmlib.events import HICCUP
from fmlib.problems import InputError
from fmlib.report import words
from fmlib.report.report import Report
from fmlib.stats.sessions.indices import INDICES, index_table
from fmlib.study import Cohort

_RULES = {
    "positive_epochs_pct": "Only whole 10 s epochs, all of them scorable, were counted.",
    "still": (
        "A still period ended at a movement, at a hiccup, or where scoring stopped for more than 10 s, "
        "so one that was cut short gives a lower bound."
    ),
    "hiccup": "Hiccup marks within 60 s of each other were one bout.",
}
_AS_RATE = {"movements": "movements_per_hour", "hiccup_bouts": "hiccup_bouts_per_hour"}
_RATES = (*_AS_RATE.values(), "still_periods_per_hour", "positive_epochs_pct")


@dataclass(frozen=True, eq=False)
class Outcome:
    """Each session's outcome, and its name in words. `measure` makes it.

    Attributes
    ----------
    name, rater
        The column or index, and whose events were counted: None for a column.
    sessions
        Every session of the cohort: `session`, `participant`, `gestational_age` (weeks), `start`, `scorable_h`,
        `movements`, `value`, and the `reason` why that is NaN for one that was left out.

    Examples
    --------
    >>> nights = pd.DataFrame({"gestational_age": [28.0, 32.0], "scorable_h": [2.0, 0.0], "value": [35.0, None]})
    >>> outcome = Outcome("movements_per_hour", "belt", nights)
    >>> outcome.subject, outcome.rows["count"].tolist()
    ('“movements per hour” (scored by belt)', [70.0])
    """

    name: str
    rater: str | None
    sessions: pd.DataFrame

    @property
    def is_rate(self) -> bool:
        """Whether the outcome is something counted, over the scorable time."""
        return self.rater is not None and self.name in _RATES

    @property
    def rows(self) -> pd.DataFrame:
        """The sessions that have a value, with `week` (the age), `exposure_h` and `count` for a model.

        `exposure_h` is the scorable time for a rate, and otherwise 1. `count` is `value` times that.
        """
        rows = self.sessions.dropna(subset="value").reset_index(drop=True)
        hours = rows["scorable_h"] if self.is_rate else 1.0
        return rows.assign(week=rows["gestational_age"], exposure_h=hours, count=rows["value"] * hours)

    @property
    def label(self) -> str:
        """The outcome as an axis names it."""
        return self.name if self.rater is None else INDICES[self.name]

    @property
    def subject(self) -> str:
        """The outcome as a sentence names it."""
        return f"“{self.label}”" + ("" if self.rater is None else f" (scored by {self.rater})")

    @property
    def digits(self) -> int:
        """Decimals enough to show how the values differ."""
        return words.digits_for(self.sessions["value"])

    def spell(self, text: str) -> str:
        """Put the outcome's name for `value` or `count` in a formula or its left side, for a sentence."""
        return re.sub(r"\b(value|count)\b", lambda _: self.subject, re.sub(r"\bnp\.", "", text))

    def number(self, value: float) -> str:
        """Write a value of the outcome."""
        return words.number(value, self.digits)


def measure(
    report: Report,
    outcome: str,
    rater: str | None = None,
    labels: Sequence[str] | None = None,
    *,
    as_rate: bool = False,
    cohort: Cohort | None = None,
) -> Outcome:
    """Find each session's outcome, and say in the report how, which sessions have none, and why.

    Parameters
    ----------
    outcome
        A column of the sessions table, or an index of `rater`, such as "movements_per_hour".
    rater, labels
        Whose events an index counts (None: as `Report.rater` chooses), and which of their labels (None: all).
    as_rate
        Whether to take a count for the whole session, such as "movements", per scorable hour.
    cohort
        Another cohort to measure in place of the report's. Its sessions get no rows in results.csv, and those left out
        are listed under its name.

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> measure(report, "movements_per_hour", "device").rows.columns[:2].tolist()  # doctest: +ELLIPSIS
    {...['session', 'participant']
    """
    data = report.data if cohort is None else cohort
    own = data.name == report.data.name
    sessions = data.sessions[["session", "participant", "gestational_age", "start"]]
    if outcome not in INDICES or outcome in data.sessions:
        if outcome in INDICES and (rater or labels):
            raise InputError(
                f'outcome: "{outcome}" is both a column of the sessions table and an index of a rater. '
                "Rename the column to use the index, or remove `rater` and `labels` to use the column."
            )
        sessions = sessions.assign(scorable_h=np.nan, movements=np.nan, value=data.numbers(outcome))
        sessions["reason"] = np.where(sessions["value"].isna(), f"Its “{outcome}” is empty.", "")
        _list_left_out(report, data, sessions)
        if own:
            _explain_column(report, outcome, ignored=bool(rater or labels))
        return Outcome(outcome, None, sessions.reset_index(drop=True))

    rater, outcome = report.rater(rater), _AS_RATE.get(outcome, outcome) if as_rate else outcome
    found = index_table((report if own else data).timelines([rater]), rater, labels)
    hours, least_h = found["scorable_h"], data.min_scorable_h
    reasons = {
        "It has no scorable time.": hours == 0,
        f"It has less than the study's minimum of {least_h:g} h of scorable time.": hours < least_h - 1e-9,
        "Its length is not known.": hours.isna() & (found[outcome].isna() | (least_h > 0)),
        "It has no still period over 5 min." if outcome == "still_mean_min" else "It has no whole scorable epoch.": (
            found[outcome].isna()
        ),
    }
    found["reason"] = np.select(list(reasons.values()), list(reasons), "")
    kept = found["reason"] == ""
    found = found.assign(value=found[outcome].where(kept), movements=found["movements"].where(kept))
    sessions = sessions.merge(found[["session", "scorable_h", "movements", "value", "reason"]], how="left")
    sessions = sessions.fillna({"reason": f"It was not scored by {rater}."})
    _list_left_out(report, data, found if own else sessions)  # `Report.timelines` has listed its own unscored sessions
    if own:
        for column, statistic in (("scorable_h", "scorable_h"), ("movements", "movements"), ("value", outcome)):
            report.record(found[["participant", "session"]].assign(statistic=statistic, value=found[column]))
        _explain_index(report, outcome, rater, labels, hours[kept])
    return Outcome(outcome, rater, sessions)


def _list_left_out(report: Report, data: Cohort, sessions: pd.DataFrame) -> None:
    where = "" if data.name == report.data.name else f"In the cohort “{data.name}”: "
    for reason, who in sessions[sessions["reason"] != ""].groupby("reason", sort=False)["session"]:
        report.leave_out(who, f"{where}{reason}")


def _explain_column(report: Report, column: str, ignored: bool) -> None:
    report.methods(f"The outcome was the column “{column}” of the sessions table.")
    if ignored:
        report.caution(f"The outcome is the column “{column}”, so the rater and labels that were given play no part.")
    if report.data.min_scorable_h:
        report.caution("The study's minimum scorable time is not applied, as a column does not say what was scored.")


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
