"""The tables, figure and sentences of `participant_history`: what the study team sees."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from fmlib.report import Report, plots, words
from fmlib.report.data import Outcome
from fmlib.report.figures import GREY, PALETTE
from fmlib.stats.curves.centiles import FEWEST_DIFFERENT, FEWEST_FOR_CENTILE

_MOST_POINTS = 3000


def chosen_women(report: Report, participants: Sequence[str] | None) -> list[str]:
    """Return the women who get a page, and record any who were asked for and are not in the cohort."""
    present = sorted(set(report.data.sessions["participant"]))
    if participants is None:
        return present
    enrolled = set(report.data.participants["participant"])
    report.leave_out(sorted(enrolled.intersection(participants).difference(present)), "She has no session, so no page.")
    if outside := set(participants) - enrolled:
        report.leave_out(f"{words.women(len(outside))} outside this cohort", "A page is made in her own cohort.")
    return [woman for woman in present if woman in participants]


def _band_name(start: float, band_weeks: int) -> str:
    return f"{start:g}+0 to {start + band_weeks - 1:g}+6"


def show_pages(report: Report, outcome: Outcome, pages: Mapping[str, str]) -> None:
    """List each woman's page, given its address, with her first and last value."""
    if not pages:
        report.finding("None of the women asked for is in this cohort, so there is no page.")
        return
    whom = f"each of {words.women(len(pages))}" if len(pages) > 1 else "1 woman"
    report.finding(
        f"There is a printable page for {whom}, with {outcome.subject} at each of her sessions. "
        "The pages describe what was recorded. They say nothing of any baby's health."
    )
    report.caution("This report holds the whole cohort's data. Give a woman her own page only.")
    by_woman, rows = dict(list(outcome.sessions.groupby("participant"))), []
    for woman in pages:
        own = by_woman[woman]
        dated = own.dropna(subset=["value", "gestational_age"]).sort_values("gestational_age", kind="stable")
        ends = [(words.weeks_and_days(row.gestational_age), row.value) for row in dated.itertuples()]
        first, last = ends[0] if ends else (None, None), ends[-1] if len(ends) > 1 else (None, None)
        rows.append((woman, len(own), own["value"].count(), *first, *last))
        found = {
            "sessions": len(own),
            "sessions_with_value": own["value"].count(),
            "first_value": first[1],
            "last_value": last[1],
        }
        for statistic, value in found.items():
            report.result(statistic, value, participant=woman)
    columns = [
        "Woman",
        "Sessions",
        "With a value",
        "First at (weeks+days)",
        "First value",
        "Last at (weeks+days)",
        "Last value",
    ]
    report.table(
        pd.DataFrame(rows, columns=columns),
        "Each woman's page",
        dict.fromkeys(["First value", "Last value"], outcome.centile),
        note="Her identifier opens her page; all pages are in the folder “files” beside this report. "
        f"Values are {outcome.subject}; first and last are by gestational age.",
        links={"Woman": list(pages.values())},
    )


def show_centiles(
    report: Report, outcome: Outcome, centiles: pd.DataFrame, band_weeks: int, by_day: pd.DataFrame | None = None
) -> None:
    """Show the centiles that the pages use, `by_day` if given or else by band, and say where they are withheld."""
    usable = outcome.sessions.dropna(subset="value")
    undated = usable["gestational_age"].isna()
    report.leave_out(
        usable["session"][undated], "Its gestational age is not given, so it is on her page but in no centile."
    )
    report.result("sessions", (~undated).sum())
    report.result("participants", placed := usable["participant"][~undated].nunique())
    women = words.women(placed)
    report.analysed(f"{words.count((~undated).sum(), 'session')} of {women} had both a value and a gestational age.")
    if centiles.empty:
        report.finding("No session has both a value and a gestational age, so the pages have no centiles.")
        return

    names = [_band_name(start, band_weeks) for start in centiles.index]
    for name, (_, row) in zip(names, centiles.iterrows(), strict=True):
        report.result("participants", row["women"], term=name)
        for centile in FEWEST_FOR_CENTILE:
            report.result(f"centile_{centile}", row[centile], term=name)
    rule = (
        f"The quartiles and median need {FEWEST_FOR_CENTILE[50]} women with at least {FEWEST_DIFFERENT} "
        f"different values, "
        f"and the 10th and 90th centiles {FEWEST_FOR_CENTILE[10]} women. With fewer, they could give away another "
        f"woman's value."
    )
    table = centiles.set_axis(pd.Index(names, name="Weeks")).rename(columns=_heading)
    if by_day is not None:
        _show_curves(report, outcome, by_day)
        caption = "For comparison, the unsmoothed centiles of each band of weeks, by Harrell and Davis's method"
        report.table(table, caption, dict.fromkeys(table.columns[1:], outcome.centile), note=rule)
        return
    given = centiles.dropna(subset=[50])
    if len(given):
        least, most = given["women"].min(), given["women"].max()
        report.finding(
            f"Centiles are given for {len(given)} of {words.count(len(centiles), 'band')} of "
            f"{words.weeks(band_weeks)}, from {f'{least:,.0f} to ' if least < most else ''}{most:,.0f} women in each. "
            "They are this cohort's own, and are not a reference range."
        )
    if withheld := [name for name, median in zip(names, centiles[50], strict=True) if np.isnan(median)]:
        report.finding(
            f"There are too few women, or too few different values, for centiles at {words.listing(withheld)} weeks."
        )
    report.figure(
        _cohort_figure(usable[~undated], given, band_weeks, outcome.label),
        "Each point is a session."
        + (" The line is the median, and the shading runs from the 25th to the 75th centile" if len(given) else "")
        + (" (paler: 10th to 90th)." if given[10].notna().any() else "." if len(given) else "")
        + " A woman's page shows her own points only.",
    )
    report.table(
        table,
        f"The cohort's centiles of {outcome.subject}",
        dict.fromkeys(table.columns[1:], outcome.centile),
        note=rule,
    )
    report.methods(
        f"Centiles were estimated in bands of {words.weeks(band_weeks)} by Harrell and Davis's method, from one "
        f"session for each "
        f"woman: that nearest the band's middle. A woman's own session is among them. {rule}"
    )


def _heading(column: str | int) -> str:
    return "Women" if column == "women" else f"{column}th"


def _show_curves(report: Report, outcome: Outcome, by_day: pd.DataFrame) -> None:
    weekly = by_day[by_day.index % 7 == 0].rename(index=lambda days: words.weeks_and_days(days / 7))
    for term, row in weekly.iterrows():
        report.numbers(term, participants=row["women"], **{f"centile_{each}": row[each] for each in FEWEST_FOR_CENTILE})
    report.finding("The centiles are smooth curves of this cohort's own values. They are not a reference range.")
    lines = by_day.drop(columns="women").rename(columns=_heading).melt(var_name="centile", ignore_index=False)
    figure = plots.scatter(outcome.rows, "week", "value", ("Gestational age (weeks)", outcome.label), colours=GREY)
    figure = plots.curves(
        lines.assign(week=lines.index / 7)[::-1].sort_index(kind="stable"), "week", "value", colour="centile", on=figure
    )
    report.figure(figure, "Each point is a session. A woman's page shows the curves, and her own points only.")
    table = weekly.rename(columns=_heading).rename_axis("Weeks")
    report.table(
        table,
        f"The cohort's centiles of {outcome.subject}",
        dict.fromkeys(table.columns[1:], outcome.centile),
        note=f"Women: those who came within two weeks. The quartiles and median need {FEWEST_FOR_CENTILE[50]} of them, "
        f"and the outer centiles {FEWEST_FOR_CENTILE[10]}. The reference_centiles protocol gives intervals.",
    )


def _cohort_figure(sessions: pd.DataFrame, centiles: pd.DataFrame, band_weeks: int, label: str) -> go.Figure:
    figure = go.Figure()
    for start, row in centiles.iterrows():
        across = {"x0": start, "x1": start + band_weeks, "layer": "below"}
        for low, high, opacity in ((10, 90, 0.1), (25, 75, 0.18)):
            if np.isfinite(row[low]):
                figure.add_shape(
                    type="rect", y0=row[low], y1=row[high], fillcolor=GREY, opacity=2 * opacity, line_width=0, **across
                )
        figure.add_shape(type="line", y0=row[50], y1=row[50], line={"color": "#52606d", "width": 2}, **across)
    shown = sessions.iloc[:: 1 + (len(sessions) - 1) // _MOST_POINTS]
    figure.add_scatter(
        x=shown["gestational_age"],
        y=shown["value"],
        text=shown["participant"] + ", " + shown["session"],
        mode="markers",
        marker={"color": PALETTE[0], "size": 7 if len(shown) < 200 else 3},
        name=f"{len(shown):,} of the {len(sessions):,} sessions, evenly chosen",
        hovertemplate="%{text}: %{y:.4~g}<extra></extra>",
    )
    axes = {"xaxis_title": "gestational age (weeks)", "yaxis": {"title": label, "rangemode": "tozero"}}
    return figure.update_layout(showlegend=len(shown) < len(sessions), **axes)
