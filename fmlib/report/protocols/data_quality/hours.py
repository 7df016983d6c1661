"""The rate by hour of the clock."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from fmlib.io.tables.seconds import DateOnly
from fmlib.report import Report, plots, words
from fmlib.report.estimates import cell
from fmlib.stats.agreement import interval_methods
from fmlib.study import Cohort


def clock_starts(data: Cohort) -> dict[str, datetime]:
    """Return the starts that have a time of day. Where all are at midnight exactly, they are dates."""
    starts = {
        session: start
        for session, start in zip(data.sessions["session"].tolist(), data.sessions["start"].tolist(), strict=True)
        if not isinstance(start, DateOnly) and not pd.isna(start)
    }
    return starts if any(start.time() != datetime.min.time() for start in starts.values()) else {}


def show_hours(
    report: Report,
    rater: str,
    hours: pd.DataFrame,
    rates: Mapping[int, pd.DataFrame],
    ratios: Mapping[int, pd.DataFrame],
    untimed: list[str],
) -> None:
    """Show `by_clock_hour`'s rows, with each hour's pooled `rate` and its `ratio` to the sessions' own rates."""
    if not rates:
        return
    report.methods("The rate in each hour of the clock was all movements in it over all its scorable time.")
    seen = np.sort(hours["hour"].unique())
    first = seen[np.argmax(np.diff(seen, prepend=seen[-1] - 24))] if len(seen) < 24 else 12
    rows, points = [], []
    for hour in sorted(seen, key=lambda hour: (hour - first) % 24):
        own, name = hours[hours["hour"] == hour], f"{hour:02}:00"
        sizes = {"women": own["participant"].nunique(), "sessions": len(own), "scorable_h": own["scorable_h"].sum()}
        sizes["movements"] = own["movements"].sum()
        for statistic, value in sizes.items():
            report.result(statistic, value, term=f"{rater}: {name}")
        report.result("movements_per_hour", *rates[hour].loc["rate"], term=f"{rater}: {name}")
        report.result("ratio_to_own_rate", *ratios[hour].loc["ratio"], term=f"{rater}: {name}")
        rows.append([name, *sizes.values(), cell(rates[hour], "rate", "rate"), cell(ratios[hour], "ratio")])
        points.append({"hour": name, **rates[hour].loc["rate"], "drawn": sizes["scorable_h"] >= 0.25})
    night = (
        hours.loc[(hours["hour"] >= 20) | (hours["hour"] < 8), "scorable_h"].sum() > 0.75 * hours["scorable_h"].sum()
    )
    report.heading(f"The rate by hour of the {'night' if night else 'day'}")
    if len(drawn := pd.DataFrame(points).query("drawn")):
        titles = ("Hour of the clock, from", "Movements per scorable hour")
        figure = plots.scatter(drawn, "hour", "value", titles, interval=("low", "high"))
        figure.update_traces(marker_color=report.colour(rater), error_y_color=report.colour(rater))
        caption = f"Movements counted by {rater} in each hour, over its scorable time, with 95 % intervals."
        if len(drawn) < len(points):
            caption += " Hours with under 15 min of it are in the table alone."
        report.figure(figure.update_yaxes(rangemode="tozero"), caption)
    columns = ["From", "Women", "Sessions", "Scorable hours", "Movements", "Per hour (95 % CI)", "Ratio (95 % CI)"]
    note = (
        "Different women are recorded at different hours, which by itself can change the rate. The ratio is free of "
        "that: it sets an hour's movements against those expected from the same sessions' own rates. It is near 1 "
        "wherever sessions are too short to compare hours."
    )
    if untimed:
        note += f" Not shown, for want of a clock time or a length: {words.listing(untimed)}."
    report.table(pd.DataFrame(rows, columns=columns), "The rate in each hour", {"Scorable hours": ",.1f"}, note)
    report.methods(interval_methods(rates.values()))
