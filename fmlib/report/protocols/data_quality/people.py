"""Who is in the study."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from fmlib.io.values import among
from fmlib.report import Report, words
from fmlib.report.figures import GREY, PALETTE
from fmlib.report.protocols.data_quality import columns
from fmlib.stats.sessions.description import (
    dating_spread_days,
    overlapping_sessions,
)

_MOST_WOMEN_DRAWN = 50
_DATING_DAYS = 7.5  # an age in completed weeks is out by up to six days, and a night by one more


def duration(seconds: float) -> str:
    size_s, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{words.number(seconds / size_s, 1)} {unit}"


def describe_size(report: Report) -> None:
    if len(report.data.sessions) or len(report.data.left_out):
        _describe_sessions(report)
    _describe_women(report)


def _describe_sessions(report: Report) -> None:
    sessions = report.data.sessions
    timed, ages = sessions["duration_s"].dropna(), sessions["gestational_age"].dropna()
    women = sessions["participant"].nunique()
    text = f"This cohort has {words.count(len(sessions), 'session')} of {words.women(women)}"
    report.analysed(f"{text}.")
    if len(timed):
        some = "" if len(timed) == len(sessions) else f" in the {len(timed):,} of known length"
        text += f", lasting {duration(timed.sum())}{some or ' in all'}"
    if len(ages):
        low, middle, high = map(words.weeks_and_days, ages.quantile([0, 0.5, 1]))
        span = f"is {low} weeks" if low == high else f"runs from {low} to {high} weeks (median {middle})"
        text += f". Gestational age {span}"
        if len(ages) < len(sessions):
            text += f", and is missing for {words.count(len(sessions) - len(ages), 'session')}"
    elif len(sessions):
        text += ". No gestational age is given"
    report.finding(f"{text}.")
    report.result("sessions", len(sessions))
    report.result("women", women)
    report.result("hours", timed.sum() / 3600 if len(timed) else None)


def _describe_women(report: Report) -> None:
    """Say what the participants add: women with no session, and births."""
    data = report.data
    women, births = data.participants["participant"], data.participants["gestation_at_birth"].dropna()
    unseen = women[~among(women, data.study_timing["participant"])]
    if len(unseen):
        report.numbers(women_enrolled=len(women), women_without_sessions=len(unseen))
    if len(unseen) == len(women) > 0:
        text = f"This cohort has {words.women(len(women))}, and no session."
        report.analysed(text)
        report.finding(text)
    elif len(unseen):
        have = words.count(len(unseen), "has", "have")
        report.finding(f"Of {words.women(len(women))} enrolled, {have} no session.")
        report.leave_out(unseen, "She has no session.")
    if len(births):
        low, middle, high = map(words.weeks_and_days, births.quantile([0, 0.5, 1]))
        report.result("births_known", len(births))
        report.finding(
            f"The gestation at birth is known for {len(births):,} of {words.women(len(women))}. It runs from {low} to "
            f"{high} weeks (median {middle})."
        )


def show_cohort_table(report: Report, group: str | None = None) -> None:
    """Describe every column, and with `group` each of the women's columns within its levels too."""
    columns.show_all(report)
    if group in report.data.participants:
        columns.show_by_group(report, str(group))


def show_ages(report: Report) -> None:
    dated = report.data.sessions.dropna(subset="gestational_age")
    if not len(dated):
        return
    weeks = np.floor(dated["gestational_age"] + 1e-9).astype(int).value_counts().sort_index()
    for week, count in weeks.items():
        report.result("sessions", count, term=f"week {week}")
    bars = go.Figure(go.Bar(x=weeks.index, y=weeks, width=0.85, marker_color=PALETTE[0]))
    bars.update_xaxes(title="Gestational age (completed weeks)", dtick=1)
    bars.update_xaxes(range=[weeks.index.min() - 1.5, weeks.index.max() + 1.5])
    bars.update_yaxes(title="Sessions", dtick=1 if weeks.max() < 8 else None)
    report.figure(bars.update_layout(height=300), "Sessions in each week of gestation.")

    women = dated.sort_values("gestational_age").groupby("participant")
    if women.ngroups < len(dated) and women.ngroups <= _MOST_WOMEN_DRAWN:
        lines = go.Figure()
        for woman, own in women:
            style = {"mode": "lines+markers", "marker_color": PALETTE[0], "line": {"color": GREY, "width": 1}}
            lines.add_scatter(x=own["gestational_age"], y=own["participant"], text=own["session"], name=woman, **style)
        lines.update_xaxes(title="Gestational age (weeks)")
        lines.update_yaxes(title="Woman", type="category", autorange="reversed", dtick=1)
        report.figure(lines.update_layout(showlegend=False, height=130 + 20 * women.ngroups), "Each woman's sessions.")


def check_dates(report: Report) -> None:
    """Point out dates and ages that cannot all be right."""
    sessions = report.data.sessions
    spread = dating_spread_days(sessions)
    misdated, overlapping = spread.index[spread > _DATING_DAYS], overlapping_sessions(sessions)
    report.result("women_with_conflicting_dates", len(misdated) if len(spread) else None)
    report.result("overlapping_sessions", len(overlapping) if sessions["start"].notna().any() else None)
    if len(misdated):
        report.finding(
            f"For {words.women(len(misdated))}, the dates and the gestational ages of her sessions "
            f"imply due dates more than a week apart: {words.listing(misdated)}. Check both columns."
        )
    if overlapping:
        report.finding(
            f"{words.count(len(overlapping), 'session begins', 'sessions begin')} before another of the same woman "
            f"has ended, so that time may count twice: {words.listing(overlapping)}."
        )


def show_tally(report: Report, path: str) -> None:
    tally = report.data.tally(path)
    raters, total = tally.columns.difference(["count", "participant"], sort=False), int(tally["count"].sum())
    named = tally["participant"][tally["participant"] != ""].nunique()
    women = f"of {words.women(named)}" if named else "and does not say whose they are"
    text = f"The tally counts {words.count(total, 'event')} {women}."
    report.analysed(text)
    report.finding(f"{text} It holds no times and no recordings, so neither can be checked.")
    marked = tally[raters].mul(tally["count"], axis=0).sum()
    report.result("events", total, term="tally")
    report.result("women", named or None, term="tally")
    for rater, count in marked.items():
        report.result("events", count, term=f"tally: {rater}")
    table = pd.DataFrame(
        {"Rater": raters, "Events": marked.to_numpy(), "Share of the tally": marked.to_numpy() / (total or np.nan)}
    )
    report.heading("The tally")
    report.table(table, "Events that each rater marked", {"Share of the tally": words.percent})
