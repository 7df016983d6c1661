"""Figures of the agreement protocols. Raters differ in symbol or dash as well as colour, so that they print."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fmlib._released.report.shared.agreement import Estimates
from fmlib.report.figures import error_bars
from fmlib.stats.agreement.lags import LagProfile

Colour: TypeAlias = Callable[[str], str]

GREY = "#6b6b6b"
_SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "star", "pentagon", "hexagram"]
_DASHES = ["solid", "dash", "dashdot", "longdash", "dot", "longdashdot"]
_NAMED_WOMEN = 50
_CROSS = {"symbol": "x-thin-open", "color": GREY}
_FAINT = {"color": GREY, "dash": "dot", "width": 1}


def forest(
    estimates: Estimates,
    panels: Mapping[str, str],
    colours: Mapping[str, str],
    *,
    baselines: Mapping[str, str] | None = None,
    baseline_name: str = "",
    percent: bool = False,
) -> go.Figure:
    """Draw a row for each term and a panel for each statistic (with its axis title); a cross marks its baseline."""
    figure = _panels(1, len(panels), shared_yaxes=True, horizontal_spacing=0.05)
    terms, scale = list(estimates), 100 if percent else 1
    for column, (statistic, title) in enumerate(panels.items(), 1):
        for term, table in estimates.items():
            value, low, high = scale * table.loc[statistic, ["value", "low", "high"]]
            dot = go.Scatter(x=[value], y=[term], name=term, mode="markers", showlegend=False, cliponaxis=False)
            dot.update(marker={"color": colours[term], "size": 10}, error_x=error_bars([value], [low], [high]))
            figure.add_trace(dot, 1, column)
        if baseline := (baselines or {}).get(statistic):
            values = [scale * table.loc[baseline, "value"] for table in estimates.values()]
            cross = go.Scatter(x=values, y=terms, mode="markers", name=baseline_name, marker=_CROSS | {"size": 10})
            figure.add_trace(cross.update(showlegend=statistic == next(iter(baselines or {}))), 1, column)
        figure.update_xaxes(title=title, rangemode="tozero", range=[-3, 103] if percent else None, row=1, col=column)
    figure.update_yaxes(type="category", categoryarray=terms, range=[len(terms) - 0.5, -0.5])
    return figure.update_layout(height=150 + 34 * len(terms))


def per_woman(
    women: pd.DataFrame, statistic: str, title: str, colour: Colour, *, percent: bool = False, chance: str | None = None
) -> go.Figure:
    """Draw each woman's value for each rater, with a cross at the column `chance`.

    With many women, each rater gets a box and a cloud of points instead.
    """
    figure, scale = _blank(), 100 if percent else 1
    named = women["participant"].nunique() <= _NAMED_WOMEN
    for i, (rater, rows) in enumerate(women.groupby("rater", sort=False)):
        values, marker = scale * rows[statistic].round(4), _marker(i, colour(rater), 8 if named else 3)
        place = {"x": rows["participant"], "mode": "markers", "offsetgroup": str(i)}
        if named:
            figure.add_scatter(y=values, name=rater, marker=marker, **place)
        else:
            figure.add_box(y=values, name=rater, text=rows["participant"], boxpoints="all", jitter=0.7, marker=marker)
        if chance and rows[chance].notna().any():
            levels, name = scale * rows[chance].round(4), f"{rater}, by chance"
            if named:
                figure.add_scatter(y=levels, name=name, marker=_CROSS | {"color": colour(rater), "size": 7}, **place)
            else:
                figure.add_box(y=levels, name=name, boxpoints=False, marker_color=GREY)
    order = {"categoryarray": sorted(set(women["participant"])), "dtick": 1} if named else {}
    figure.update_xaxes(title="Woman" if named else "Rater", type="category", **order)
    figure.update_yaxes(title=title, rangemode="tozero", range=[-4, 104] if percent else None)
    return figure.update_layout(showlegend=named, scattermode="group", scattergap=0.5, height=420)


def against_diagonal(
    panels: Mapping[str, pd.DataFrame], x: str, y: str, titles: tuple[str, str], colour: Colour, size: str | None = None
) -> go.Figure:
    """Draw a point for each row, in a panel for each key, beside the line of equality. Area shows `size`."""
    figure, places = _grid(list(panels), *titles)
    every = pd.concat(panels.values())
    raters = list(every["rater"].unique())
    least, most = every[[x, y]].min(axis=None), every[[x, y]].max(axis=None)
    shown: set[str] = set()
    for place, table in zip(places, panels.values(), strict=True):
        figure.add_trace(_line([least, most], [least, most]), *place)
        for rater, rows in table.groupby("rater", sort=False):
            sizes = 4 + 18 * np.sqrt(rows[size] / max(table[size].max(), 1)).round(2) if size else _dot_size(len(table))
            dots = go.Scatter(x=rows[x].round(3), y=rows[y].round(3), text=_who(rows), name=rater, mode="markers")
            dots.update(marker=_marker(raters.index(rater), colour(rater), sizes), legendgroup=rater)
            figure.add_trace(dots.update(showlegend=rater not in shown), *place)
            shown.add(rater)
    return figure.update_layout(showlegend=raters != list(panels))


def timing(
    profiles: Mapping[str, LagProfile], pooled: Estimates, window_s: Sequence[float], colour: Colour
) -> go.Figure:
    """Draw each rater's histogram of offsets with the window shaded, and sensitivity across lags beside chance."""
    titles = [f"{rater}: {what}" for rater in profiles for what in ("offsets", "sensitivity across lags")]
    rows = len(profiles)
    figure = _panels(rows, 2, subplot_titles=titles, horizontal_spacing=0.11, vertical_spacing=0.38 / rows)
    for row, (rater, profile) in enumerate(profiles.items(), 1):
        figure.add_bar(x=profile.lags_s, y=profile.offsets, name=rater, marker_color=colour(rater), row=row, col=1)
        figure.add_vrect(*window_s, fillcolor=GREY, opacity=0.15, line_width=0, layer="below", row=row, col=1)
        curve = go.Scatter(x=profile.lags_s, y=100 * profile.sensitivity, name=rater, line_color=colour(rater))
        figure.add_traces([curve.update(mode="lines"), _line([0, 0], [0, 100])], row, 2)
        chance = 100 * pooled[rater].loc["chance_sensitivity", "value"]
        figure.add_trace(_line(profile.lags_s[[0, -1]].tolist(), [chance, chance]).update(line_dash="dash"), row, 2)
    figure.update_xaxes(title="Rater's onset less the reference's (s)", col=1)
    figure.update_xaxes(title="Further lag (s)", col=2)
    figure.update_yaxes(title="Pairs of events", rangemode="nonnegative", col=1)
    figure.update_yaxes(title="Sensitivity (%)", range=[0, 102], col=2)
    figure.update_annotations(font_size=13)
    return figure.update_layout(showlegend=False, bargap=0.1, height=40 + 280 * rows, margin_t=40)


def bland_altman_plot(rates: pd.DataFrame, limits: Estimates, colour: Colour) -> go.Figure:
    """Draw each session's difference in rate against its mean rate, with the bias and the limits of agreement."""
    figure, places = _grid(list(limits), "Mean of the two (per hour)", "Rater less reference (per hour)")
    for place, (rater, table) in zip(places, limits.items(), strict=True):
        rows = rates[rates["rater"] == rater]
        mean = ((rows["rater_per_hour"] + rows["reference_per_hour"]) / 2).round(1)
        gap = (rows["rater_per_hour"] - rows["reference_per_hour"]).round(1)
        marker = _marker(0, colour(rater), _dot_size(len(rows)))
        figure.add_trace(go.Scatter(x=mean, y=gap, text=_who(rows), name=rater, mode="markers", marker=marker), *place)
        for name, dash in (("rate_bias", "solid"), ("rate_lower_limit", "dash"), ("rate_upper_limit", "dash")):
            if not np.isnan(level := table.loc[name, "value"]):
                figure.add_trace(_line([0, 1.05 * mean.max()], [level, level]).update(line_dash=dash), *place)
    return figure.update_layout(showlegend=False)


def by_week(sessions: pd.DataFrame, colour: Colour) -> go.Figure:
    """Draw PABAK and kappa against gestational age, a row for each rater, joining each woman's sessions."""
    raters = list(sessions["rater"].unique())
    titles = [f"{rater}: {name}" for rater in raters for name in ("PABAK", "kappa")]
    figure = _panels(len(raters), 2, subplot_titles=titles, vertical_spacing=0.34 / len(raters))
    for row, rater in enumerate(raters, 1):
        rows = sessions[sessions["rater"] == rater].sort_values(["participant", "gestational_age", "session"])
        rows = rows.reset_index(drop=True).round(3)
        breaks = rows.drop_duplicates("participant", keep="last").index + 0.5
        lines = rows.assign(who=_who(rows)).reindex(rows.index.union(breaks))  # an empty row lifts the pen
        few = rows["participant"].nunique() <= _NAMED_WOMEN
        style = {"mode": "lines+markers" if few else "markers", "line_width": 1, "opacity": 0.7, "showlegend": False}
        size = _dot_size(len(rows)) - 2
        silent = go.Scatter(x=rows["gestational_age"], y=rows["silent_pabak"], mode="markers", showlegend=row == 1)
        silent.update(name="PABAK of a rater that never fires", marker=_CROSS | {"size": size})
        figure.add_trace(silent, row, 1)
        for column, (statistic, title) in enumerate((("pabak", "PABAK"), ("kappa", "Kappa")), 1):
            trace = go.Scatter(x=lines["gestational_age"], y=lines[statistic], text=lines["who"].fillna(""), name=rater)
            figure.add_trace(trace.update(marker={"color": colour(rater), "size": size}, **style), row, column)
            figure.update_yaxes(title=title, row=row, col=column)
    least = np.nanmin([0, *sessions[["pabak", "kappa", "silent_pabak"]].min()])
    figure.update_yaxes(range=[least - 0.05, 1.05])
    figure.update_xaxes(title="Gestational age (weeks)")
    figure.update_annotations(font_size=13)
    return figure.update_layout(height=100 + 300 * len(raters), margin_t=64)


def score_curves(curves: Mapping[str, pd.DataFrame], prevalence: float, colour: Colour) -> go.Figure:
    """Draw ROC and precision–recall curves. The dotted lines are those of a score that knows nothing."""
    figure = _panels(1, 2, horizontal_spacing=0.11)
    figure.add_traces([_line([0, 1], [0, 1]), _line([0, 1], [prevalence, prevalence])], 1, [1, 2])
    for i, (rater, curve) in enumerate(curves.items()):
        curve = curve.round(4)
        style = {"name": rater, "legendgroup": rater, "mode": "lines"}
        line = {"color": colour(rater), "dash": _DASHES[i % len(_DASHES)]}
        roc = go.Scatter(x=[0, *curve["false_positive_rate"]], y=[0, *curve["sensitivity"]], line=line, **style)
        recall = go.Scatter(x=curve["sensitivity"], y=curve["precision"], line=line | {"shape": "vh"}, **style)
        figure.add_traces([roc, recall.update(showlegend=False)], 1, [1, 2])
    for column, (x, y) in enumerate(
        (("1 − specificity", "Sensitivity"), ("Sensitivity (recall)", "PPV (precision)")), 1
    ):
        figure.update_xaxes(title=x, range=[-0.01, 1.01], row=1, col=column)
        figure.update_yaxes(title=y, range=[-0.01, 1.01], row=1, col=column)
    return figure.update_layout(height=440)


def calibration_plot(bins: Mapping[str, pd.DataFrame], colour: Colour) -> go.Figure:
    """Draw the share of positive epochs against the mean score, for each tenth of the scale."""
    figure, places = _grid(list(bins), "Mean score", "Share of epochs positive")
    for place, (rater, rows) in zip(places, bins.items(), strict=True):
        trace = go.Scatter(x=rows["mean_score"], y=rows["value"], name=rater, mode="markers")
        marker = {"color": colour(rater), "size": (3 + 3 * np.log10(rows["epochs"])).round(1), "opacity": 1}
        trace.update(marker=marker, error_y=error_bars(rows["value"], rows["low"], rows["high"]))
        figure.add_traces([_line([0, 1], [0, 1]), trace], *place)
    figure.update_xaxes(range=[-0.03, 1.03])
    figure.update_yaxes(range=[-0.03, 1.03])
    return figure.update_layout(showlegend=False)


def _blank() -> go.Figure:
    """Plotly's own template is slow to load and to copy, and the report replaces it."""
    return go.Figure(layout={"template": {}})


def _panels(rows: int, columns: int, **options: Any) -> go.Figure:
    return make_subplots(rows, columns, figure=_blank(), **options)


def _grid(names: Sequence[str], x_title: str, y_title: str) -> tuple[go.Figure, list[tuple[int, int]]]:
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = _panels(rows, columns, subplot_titles=list(names), horizontal_spacing=0.07, vertical_spacing=0.32 / rows)
    figure.update_xaxes(title=x_title)
    figure.update_yaxes(title=y_title, col=1)
    figure.update_annotations(font_size=13)
    figure.update_layout(height=90 + 310 * rows, margin_t=56)
    return figure, [(1 + i // columns, 1 + i % columns) for i in range(len(names))]


def _line(x: Sequence[float], y: Sequence[float]) -> go.Scatter:
    return go.Scatter(x=x, y=y, mode="lines", line=_FAINT, showlegend=False, hoverinfo="skip")


def _marker(index: int, colour: str, size: Any) -> dict[str, Any]:
    return {"color": colour, "symbol": _SYMBOLS[index % len(_SYMBOLS)], "size": size, "opacity": 0.7}


def _dot_size(points: int) -> int:
    return 8 if points <= 200 else 5


def _who(rows: pd.DataFrame) -> pd.Series:
    return rows["session" if "session" in rows else "participant"]
