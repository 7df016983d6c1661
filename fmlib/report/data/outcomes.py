"""One number for each session: a column of the sessions table, or an index of a rater's events."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmlib.events import HICCUP
from fmlib.io.values import among, fold_name
from fmlib.problems import InputError
from fmlib.report import words
from fmlib.report.report import Report
from fmlib.stats.sessions.follow_up import after_birth
from fmlib.stats.sessions.indices import INDICES, index_table
from fmlib.study import Cohort, Variable

_RULES = {
    "positive_epochs_pct": "Only whole 10 s epochs, all of them scorable, were counted.",
    "still": (
        "A still period ended at a movement, at a hiccup, or where scoring stopped for more than 10 s, "
        "so one that was cut short gives a lower bound."
    ),
    "hiccup": "Hiccup marks within 60 s of each other were one bout.",
}
_AFTER_BIRTH = "It comes after her birth."
_UNEQUAL = 1.2
"""Sessions count as of unequal length if the longest is this many times the shortest."""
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
        `movements`, `value`, whether that is `censored`, and the `reason` why it is NaN for one that was left out.
    variable
        What the study says of the outcome: its label, unit and type.
    limit
        The lowest value at which a session is censored, or None if none is.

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
    variable: Variable | None = None
    limit: float | None = None

    @property
    def is_rate(self) -> bool:
        """Whether the outcome is a count divided by the scorable time."""
        if self.rater is not None:
            return self.name in _RATES
        return self.variable is not None and self.variable.type == "count" and self.sessions["scorable_h"].notna().any()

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
        if self.variable is None:
            return self.name if self.rater is None else INDICES[self.name]
        return f"{self.variable.label} per hour" if self.is_rate and self.rater is None else self.variable.title

    @property
    def subject(self) -> str:
        """The outcome as a sentence names it."""
        return f"“{self.label}”" + ("" if self.rater is None else f" (scored by {self.rater})")

    @property
    def digits(self) -> int:
        """The number of decimals needed to show how the values differ."""
        return words.digits_for(self.sessions["value"])

    def spell(self, text: str) -> str:
        """Replace `value` or `count` with the outcome's name in a formula or its left side, to quote it in text."""
        return re.sub(r"\b(value|count)\b", lambda _: self.subject, re.sub(r"\bnp\.", "", text))

    def number(self, value: float) -> str:
        """Write a value of the outcome."""
        return words.number(value, self.digits)

    def centile(self, value: float) -> str:
        """Write a median or another centile. One that reaches the limit of censoring is only known to be over it."""
        if self.limit is not None and value >= self.limit - 1e-9:
            return f"over {self.limit:,g}"
        return self.number(value)

    def censored_by(self, rows: pd.DataFrame, column: str) -> str:
        """Say what share of some sessions is censored at each level of their `column`, or return "" if none is."""
        if self.limit is None:
            return ""
        over = among(rows["session"], self.sessions["session"][self.sessions["censored"]])
        shares = [
            f"{own.sum():,} of {len(own):,} ({words.percent(own.mean())}) in “{level}”"
            for level, own in over.groupby(rows[column], observed=True)
        ]
        return f"Sessions in which {self.subject} was over {self.limit:,g}: {words.listing(shares)}."


def measure(
    report: Report,
    outcome: str,
    rater: str | None = None,
    labels: Sequence[str] | None = None,
    *,
    as_rate: bool = False,
    cohort: Cohort | None = None,
    cap: bool = True,
) -> Outcome:
    """Find each session's outcome, and say in the report how, which sessions have none, and why.

    Parameters
    ----------
    outcome
        A column of the sessions table, or an index of `rater`, such as "movements_per_hour". A column of `type: count`
        is taken per hour of the session.
    rater, labels
        Whose events an index counts (None: as `Report.rater` chooses), and which of their labels (None: all).
    as_rate
        Whether to turn a count for the whole session, such as "movements", into a rate per scorable hour.
    cohort
        Another cohort to measure in place of the report's. Its sessions get no rows in results.csv. Those left out
        are counted under its name, and named only if they are in the report's cohort too.
    cap
        A censored value such as ">120" is replaced by its limit. With `cap`, every value is then capped at the lowest
        such limit, so that means are of the capped outcome.

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> measure(report, "movements_per_hour", "device").rows.columns[:2].tolist()  # doctest: +ELLIPSIS
    {...['session', 'participant']
    """
    data = report.data if cohort is None else cohort
    if data.name == report.data.name and (unseen := len(data.participants) - _women_seen(data)):
        have = words.count(unseen, "has", "have")
        report.analysed(f"Of {words.women(len(data.participants))} enrolled, {have} no session.")
    if outcome in INDICES and outcome not in data.sessions:
        index = _AS_RATE.get(outcome, outcome) if as_rate else outcome
        return _of_a_rater(report, data, index, report.rater(rater), labels)
    if outcome in INDICES and (rater or labels):
        raise InputError(
            f'outcome: "{outcome}" is both a column of the sessions table and an index of a rater. '
            "Rename the column to use the index, or remove `rater` and `labels` to use the column."
        )
    found = _of_a_column(data, data.variable(outcome), cap)
    _list_left_out(report, data, found.sessions)
    if data.name == report.data.name:
        _explain_column(report, found, ignored=bool(rater or labels))
        _explain_censoring(report, found, cap)
    return found


def _women_seen(data: Cohort) -> int:
    """Count the women with a session, even one whose recording could not be read."""
    return int(among(data.participants["participant"], data.study_timing["participant"]).sum())


def _timing(data: Cohort) -> tuple[pd.DataFrame, pd.Series]:
    """Return whose each session is and when it was, and which of them come after her birth."""
    sessions = data.sessions[["session", "participant", "gestational_age", "start"]]
    return sessions, after_birth(sessions, data.participants.set_index("participant")["gestation_at_birth"])


def _of_a_column(data: Cohort, variable: Variable, cap: bool) -> Outcome:
    sessions, born = _timing(data)
    value, hours = data.numbers(variable.name, at_limit=True), data.sessions["duration_s"] / 3600
    timed = variable.type == "count" and variable.table == "sessions" and hours.notna().any()
    reasons = {_AFTER_BIRTH: born, f"Its “{variable.label}” is empty.": value.isna()}
    if timed:
        reasons["Its length is not known."] = hours.isna()
        reasons[f"It is shorter than the study's minimum of {data.min_scorable_h:g} h."] = (
            hours < data.min_scorable_h - 1e-9
        )
    reason = np.select(list(reasons.values()), list(reasons), "")
    value = value.where(reason == "")
    counted = {"scorable_h": hours, "movements": value} if timed else {"scorable_h": np.nan, "movements": np.nan}
    value = value / hours if timed else value
    censored = data.censored(variable.name) & value.notna()
    limit = float(value[censored].min()) if censored.any() else None
    if cap and limit is not None:
        value, censored = value.clip(upper=limit), censored | (value > limit)
    sessions = sessions.assign(**counted, value=value, censored=censored, reason=reason)
    return Outcome(variable.name, None, sessions.reset_index(drop=True), variable, limit)


def _of_a_rater(report: Report, data: Cohort, index: str, rater: str, labels: Sequence[str] | None) -> Outcome:
    own, (sessions, born) = data.name == report.data.name, _timing(data)
    found = index_table((report if own else data).timelines([rater]), rater, labels)
    hours, least_h = found["scorable_h"], data.min_scorable_h
    undefined = "It has no still period over 5 min." if index == "still_mean_min" else "It has no whole scorable epoch."
    reasons = {
        _AFTER_BIRTH: found["session"].isin(sessions["session"][born]),
        "It has no scorable time.": hours == 0,
        f"It has less than the study's minimum of {least_h:g} h of scorable time.": hours < least_h - 1e-9,
        "Its length is not known.": hours.isna() & (found[index].isna() | (least_h > 0)),
        undefined: found[index].isna(),
    }
    found["reason"] = np.select(list(reasons.values()), list(reasons), "")
    kept = found["reason"] == ""
    found = found.assign(value=found[index].where(kept), movements=found["movements"].where(kept))
    sessions = sessions.merge(found[["session", "scorable_h", "movements", "value", "reason"]], how="left")
    sessions = sessions.fillna({"reason": f"It was not scored by {rater}."}).assign(censored=False)
    _list_left_out(report, data, found if own else sessions)  # `Report.timelines` has listed its own unscored sessions
    if own:
        for column, statistic in (("scorable_h", "scorable_h"), ("movements", "movements"), ("value", index)):
            report.record(found[["participant", "session"]].assign(statistic=statistic, value=found[column]))
        _explain_index(report, index, rater, labels, hours[kept])
        if rater in data.detectors:
            report.caution(_false_events(data, rater))
    return Outcome(index, rater, sessions, data.variables.get(index))


def _list_left_out(report: Report, data: Cohort, sessions: pd.DataFrame) -> None:
    where = "" if data.name == report.data.name else f"In the cohort “{data.name}”: "
    for reason, who in sessions[sessions["reason"] != ""].groupby("reason", sort=False)["session"]:
        ours = among(who, report.data.sessions["session"])
        others = [f"{words.count((~ours).sum(), 'session')} outside this cohort"] if not ours.all() else []
        report.leave_out([*who[ours], *others], f"{where}{reason}")


def _explain_column(report: Report, outcome: Outcome, ignored: bool) -> None:
    data, variable = report.data, report.data.variable(outcome.name)
    column = f"the column “{variable.name}” of the {variable.table} table"
    if outcome.is_rate:
        report.methods(f"Each session's value was {outcome.subject}: the count in {column}, over its length.")
    elif variable.label == variable.name:
        report.methods(f"Each session's value was {column}.")
    else:
        report.methods(f"Each session's value was {outcome.subject}, {column}.")
    if ignored:
        report.caution(
            f"The outcome is the column “{variable.name}”, so the rater and labels that were given play no part."
        )
    if data.min_scorable_h and not outcome.is_rate:
        report.caution("The study's minimum scorable time is not applied, as a column does not say what was scored.")
    if variable.type == "count" and variable.table == "sessions" and not outcome.is_rate:
        report.caution(
            f"No session has a length, so {outcome.subject} is the count in a session, and not per hour. That is fair "
            "only if all sessions were equally long. Give their lengths in a `duration_s` column."
        )
    minutes = data.sessions["duration_s"][outcome.sessions["value"].notna().to_numpy()] / 60
    if _may_be_a_count(outcome, variable) and minutes.max() > _UNEQUAL * minutes.min():
        report.caution(
            f"{outcome.subject} holds whole numbers, and sessions last from {minutes.min():,.0f} to "
            f"{minutes.max():,.0f} min. Their lengths were ignored, so if it is a count, longer sessions look more "
            f"active and the results may mislead. To take it per hour, write `variables: {{{variable.name}: "
            "{type: count}}` in study.yml. If it is no count, write `type: number`."
        )


def _may_be_a_count(outcome: Outcome, variable: Variable) -> bool:
    rows = outcome.rows
    of_her = variable.table == "participants" or (variable.per_woman and rows["participant"].duplicated().any())
    if variable.declared or variable.censored or variable.binary or variable.type != "number" or of_her:
        return False
    return bool(((rows["value"] % 1 == 0) & (rows["value"] >= 0)).all())


def _explain_censoring(report: Report, outcome: Outcome, cap: bool) -> None:
    if outcome.limit is None:
        return
    rows, limit, data = outcome.rows, f"{outcome.limit:,g}", report.data
    over = int(rows["censored"].sum())
    typed = data.censored(outcome.name).to_numpy() & outcome.sessions["value"].notna().to_numpy()
    report.numbers(outcome.name, censored_sessions=typed.sum(), censoring_limit=outcome.limit)
    share = f"{over:,} of {words.count(len(rows), 'session')} ({words.percent(over / len(rows))})"
    if not cap:
        report.analysed(f"In {share}, {outcome.subject} is censored: it is known only to be over a limit.")
        return
    limits = data.numbers(outcome.name, at_limit=True)[typed]
    lowest = " The limits differ, so every value was capped at the lowest." if limits.nunique() > 1 else ""
    report.caution(
        f"In {share}, {outcome.subject} was over {limit}. These censored values are kept, at {limit}.{lowest} So means "
        f"and models are of the value capped at {limit}, and a true difference may be larger."
    )
    report.methods(f"Censored values were taken at their limit, and no value was above {limit}.")


def _false_events(data: Cohort, detector: str) -> str:
    """Say what a detector's errors do to a count, and where this study measures that."""
    checks = [f"“{name}”" for name, rater in data.count_checks.items() if rater in ("", fold_name(detector))]
    if checks:
        where = f"The analysis {words.listing(checks)} (count_validity) shows how closely its count follows movement."
    else:
        where = "This study has no count_validity analysis of it, so how closely its count follows movement is unknown."
    return (
        f"The values come from the detector {detector}. Its false events shrink differences, so a true change in "
        f"movement looks smaller here than it is, and may be missed. {where}"
    )


def _explain_index(report: Report, index: str, rater: str, labels: Sequence[str] | None, hours: pd.Series) -> None:
    data = report.data
    counted = f"events labelled {words.listing(labels)}" if labels else "all events but hiccups and maternal artefacts"
    least = f" A session needed at least {data.min_scorable_h:g} h of it." if data.min_scorable_h else ""
    rule = next((f" {text}" for start, text in _RULES.items() if index.startswith(start)), "")
    report.methods(
        f"Each session's value was “{INDICES[index]}”, from the events of {rater}. Movements were {counted}. "
        f"Only scorable time counted: the session, less excluded time, gaps and what {rater} could not score."
        f"{least}{rule}"
    )
    if index in ("movements", "hiccup_bouts", "still_longest_min") and hours.max() > _UNEQUAL * hours.min():
        report.caution(
            f"Scorable time runs from {hours.min():.2f} to {hours.max():.2f} h a session, and this outcome grows with "
            "the time scored. A rate per hour would be a fairer comparison."
        )
    if index.startswith("hiccup") and not ((data.events["rater"] == rater) & (data.events["label"] == HICCUP)).any():
        report.caution(
            f"There is no hiccup mark from {rater} at all. The zeros may mean only that it does not mark them."
        )
