"""Who is in the study."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from fmlib.report import Report, words
from fmlib.report.figures import GREY, PALETTE
from fmlib.stats.sessions.description import (
    Covariate,
    covariate,
    covariate_names,
    dating_spread_days,
    overlapping_sessions,
)

_MOST_LEVELS = 10
_MOST_WOMEN_DRAWN = 50
_DATING_DAYS = 7.5  # an age in completed weeks is out by up to six days, and a night by one more

Row = tuple[str, str, str, str, str]


def duration(seconds: float) -> str:
    size_s, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{words.number(seconds / size_s, 1)} {unit}"


def describe_size(report: Report) -> None:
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
        absent = len(sessions) - len(ages)
        text += f". Gestational age {span}" + (f", and is missing for {words.count(absent, 'session')}" * bool(absent))
    elif len(sessions):
        text += ". No gestational age is given"
    report.finding(f"{text}.")
    report.result("sessions", len(sessions))
    report.result("women", women)
    report.result("hours", timed.sum() / 3600 if len(timed) else None)


def show_cohort_table(report: Report) -> None:
    sessions = report.data.sessions
    visits = sessions.groupby("participant").size().astype(float)
    rows = [
        _numeric_row(report, "sessions_per_woman", "Sessions per woman", visits, "women"),
        _numeric_row(report, "duration_min", "Length of a session (min)", sessions["duration_s"] / 60, "sessions"),
        _numeric_row(
            report,
            "gestational_age",
            "Gestational age (weeks+days)",
            sessions["gestational_age"],
            "sessions",
            words.weeks_and_days,
        ),
    ]
    for name in covariate_names(sessions):
        rows += _covariate_rows(report, name, covariate(sessions[name], sessions["participant"]))
    report.table(
        pd.DataFrame(
            rows, columns=["Characteristic", "Known for", "Mean (SD), or n (%)", "Median (quartiles)", "Range"]
        ),
        "The cohort",
        note="A covariate that never changes within a woman is counted once for her, and any other once for each "
        "session. Percentages are of the known values. The mean and SD of gestational age are in decimal weeks.",
    )


def _covariate_rows(report: Report, name: str, column: Covariate) -> Iterator[Row]:
    values, unit, term = column.values, "women" if column.per_woman else "sessions", f"covariate {name}"
    numeric = pd.api.types.is_float_dtype(values)
    if column.stray_text:
        quoted = words.listing((f'"{text[:30]}"' for text in column.stray_text), most=4)
        report.finding(
            f"Most values of {name} are numbers, but not {quoted}. Until each is a number or empty, the column "
            "cannot be an outcome or be selected by range."
        )
    if numeric and not (len(values.dropna()) and values.dropna().isin([0, 1]).all()):
        yield _numeric_row(report, term, name, values, unit)
        return
    counts = (values.dropna().map("{:g}".format) if numeric else values).value_counts().sort_index()
    report.result("known", counts.sum(), term=term)
    report.result("missing", len(values) - counts.sum(), term=term)
    report.result("distinct", len(counts), term=term)
    # Such a column is free text or an identifier, which has no place in a report that is sent on.
    if len(counts) > _MOST_LEVELS or (len(counts) > 2 and counts.max() == 1):
        yield name, _known(values, unit), f"{len(counts):,} different values", "", ""
        return
    yield name, _known(values, unit), "", "", ""
    for level, count in counts.items():
        report.result("count", count, term=f"{term}: {level}")
        yield f"\u2003{level}", "", f"{count:,} ({words.percent(count / counts.sum())})", "", ""


def _known(values: pd.Series, unit: str) -> str:
    return f"{values.count():,} of {len(values):,} {unit}"


def _numeric_row(
    report: Report, term: str, title: str, values: pd.Series, unit: str, write: Callable[[float], str] | None = None
) -> Row:
    known = values.dropna()
    low, first, middle, third, high = known.quantile([0, 0.25, 0.5, 0.75, 1])
    figures = {"known": len(known), "missing": len(values) - len(known), "mean": known.mean(), "sd": known.std()}
    figures |= {"minimum": low, "lower_quartile": first, "median": middle, "upper_quartile": third, "maximum": high}
    for statistic, value in figures.items():
        report.result(statistic, value, term=term)
    if not len(known):
        return title, _known(values, unit), "", "", ""
    scale = float(known.std()) if high > low else abs(high)
    digits = int(np.clip(1 - math.floor(math.log10(scale)), 0 if scale >= 100 else 1, 6)) if scale else 1
    digits = min(digits, 1) if (known == known.round()).all() else digits

    def plain(value: float) -> str:
        return words.number(value, digits)

    write = write or plain
    if low == high:
        return title, _known(values, unit), "", "", f"{'all ' * (len(known) > 1)}{write(low).removesuffix('.0')}"
    mean = f"{plain(known.mean())} ({plain(known.std())})"
    quartiles = f"{write(middle)} ({write(first)} to {write(third)})"
    return title, _known(values, unit), mean, quartiles, f"{write(low)} to {write(high)}"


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
