"""The figures of a session review. Each stays small, however long the session and however many there are."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import NDArray

from fmlib.events import HICCUP, Spans, Timeline, is_reserved, movements, to_spans, touches, union
from fmlib.report import Report, words
from fmlib.report.figures import GREY, INK
from fmlib.report.protocols.session_review.lanes import Lane, label_colour, session_lanes
from fmlib.report.protocols.session_review.signals import Trace, session_traces, thinned
from fmlib.report.protocols.session_review.summary import counted_onsets_s, describe, unscored
from fmlib.stats.scoring.spacing import interval_histogram, suspect_peaks

_OVERVIEW_BINS = 900
_EXCERPT_BINS = 300
_EXCERPT_S = 30.0
_ACROSS = 3
_MOST_EXCERPTS = 9
_MOST_LINES = 50
_GUIDES = {"threshold": {"color": "#D55E00", "dash": "dot"}, "minimum level": {"color": "#009E73", "dash": "dash"}}


class Excerpt(NamedTuple):
    title: str
    start_s: float


def by_week(table: pd.DataFrame, colour: str) -> tuple[go.Figure, str]:
    """Return each woman's rate over her sessions, and a caption. Without ages, sessions go in order of name."""
    rated = table.dropna(subset="movements_per_hour")
    dated = rated["gestational_age"].notna().any()
    rated = rated.assign(x=rated["gestational_age"] if dated else rated.groupby("participant").cumcount() + 1)
    drawn, figure = rated.dropna(subset="x"), go.Figure()
    joined = drawn["participant"].nunique() <= _MOST_LINES
    if joined:
        x, y = (
            [v for _, own in drawn.groupby("participant") for v in (*own[c], None)] for c in ("x", "movements_per_hour")
        )
        figure.add_scatter(x=x, y=y, mode="lines", line={"color": GREY, "width": 1}, hoverinfo="skip", showlegend=False)
    for warned, rows in drawn.groupby(drawn["warning"] != ""):
        marker = {"color": INK if warned else colour, "symbol": "x" if warned else "circle", "size": 7 if joined else 5}
        name = "Session with a warning" if warned else "Session"
        figure.add_scatter(
            x=rows["x"], y=rows["movements_per_hour"], text=rows["session"], mode="markers", marker=marker, name=name
        )
    figure.update_layout(
        xaxis={"title": "Gestational age (weeks)"} if dated else {"title": "The woman's session, by name", "dtick": 1},
        yaxis={"title": "Movements per scorable hour", "rangemode": "tozero"},
        showlegend=bool((drawn["warning"] != "").any()),
    )
    caption = "Each session's rate of movement." + " Lines join a woman's sessions." * joined
    if len(drawn) < len(table):
        caption += f" Not drawn, for want of an age or a rate: {words.count(len(table) - len(drawn), 'session')}."
    return figure, caption


def at_a_glance(timelines: Sequence[Timeline], rater: str, colour: str) -> tuple[go.Figure, str]:
    """Return a row of shaded cells for each session, and a caption."""
    ends_s = [_end_s(timeline) for timeline in timelines]
    cell_s = next((s for s in (10, 30, 60, 120, 300, 600, 1800, 3600) if max(ends_s) <= 100 * s), 7200)
    edges_s = np.arange(np.ceil(max(ends_s) / cell_s) + 1) * cell_s
    counts = np.full((len(timelines), len(edges_s) - 1), np.nan, np.float32)
    for row, timeline, end_s in zip(counts, timelines, ends_s, strict=True):
        cells = int(np.ceil(end_s / cell_s))
        row[:cells] = np.histogram(counted_onsets_s(timeline, rater), edges_s)[0][:cells]
    unit_s, axis = _time_axis(max(ends_s))
    cell = f"{cell_s} s" if cell_s < 60 else f"{cell_s // 60} min"
    shades = {"colorscale": [[0, "#f4f6f8"], [1, colour]], "zmin": 0, "zmax": max(float(np.nanmax(counts)), 1)}
    bar = {
        "title": {"text": f"Movements per {cell}", "side": "right"},
        "thickness": 12,
        "lenmode": "pixels",
        "len": 160,
    }
    place = {"x0": cell_s / 2 / unit_s, "dx": cell_s / unit_s, "ygap": 2, "hoverongaps": False, "name": ""}
    figure = go.Figure(go.Heatmap(z=counts, colorbar=bar, **shades, **place))
    marked = {
        ("Hiccups", label_colour(HICCUP, "")): [to_spans(timeline.events[rater], HICCUP) for timeline in timelines],
        ("Not scored", INK): [unscored(timeline, rater) for timeline in timelines],
    }
    for (name, ink), each in marked.items():
        each = [_visible(spans, max(ends_s)) for spans in each]
        if len(rows := np.repeat(np.arange(len(each)), [len(spans) for spans in each])):
            figure.add_trace(_bars(np.concatenate(each) / unit_s, rows, ink) | {"name": name, "width": 0.4})
    names = [timeline.session for timeline in timelines]
    figure.update_layout(
        xaxis=axis | {"range": [0, edges_s[-1] / unit_s], "showgrid": False},
        yaxis=_lanes_axis(names) | {"title": "Session", "tickfont": {"size": 11}},
        height=max(130 + 15 * len(names), 260),
        showlegend=True,
        barmode="overlay",
        margin={"t": 30},
        legend={"y": 1, "yref": "paper", "yanchor": "bottom"},
    )
    return figure, f"Movements counted by {rater} per {cell}, a row for each session."


def show_session(report: Report, row: pd.Series, timeline: Timeline, rater: str) -> None:
    """Show one session: at a glance, its intervals, and an excerpt for each verdict."""
    data, session, colour = report.data, timeline.session, report.colour(rater)
    traces = [trace for trace in session_traces(data, rater, session) if trace.main]
    lanes, gaps = session_lanes(data, rater, session), data.gaps[data.gaps["session"] == session]
    gaps = gaps[["start_s", "stop_s"]].to_numpy(float)
    report.heading(f"Session {session}")
    report.note(describe(row, timeline, rater, rater in data.detectors))
    integrals = [trace for trace in traces if trace.role == "integral"]
    above = "Above, the highest integrated signal at each moment, on a log scale. Below, the events. " * bool(integrals)
    caption = f"{session} from start to end. {above}Brief events are drawn wider than they are."
    report.figure(overview(integrals, lanes, _end_s(timeline), gaps), caption)
    counts = interval_histogram(counted_onsets_s(timeline, rater))
    caption = f"{session}: the {words.count(counts.sum(), 'interval')} of up to 40 s between counted movements. "
    flagged = suspect_peaks(counted_onsets_s(timeline, rater))
    caption += f"Flagged: {words.listing(flagged)}. Movements that come in clusters also fill the shaded columns."
    report.figure(histogram(counts, colour), caption)
    chosen = _choose_excerpts(timeline, rater, lanes) if traces else []
    shown = [trace for trace in traces if trace.role != "raw" or trace.site == "abdomen"]
    for first in range(0, len(chosen), _ACROSS):
        caption = (
            f"{session}: excerpts of {_EXCERPT_S:g} s. Shading marks events, in the colours of the overview. "
            "Each panel has its own scale. The top row is one raw channel; the widget shows them all."
        )
        report.figure(excerpts(shown, lanes, chosen[first : first + _ACROSS], gaps), caption)


def overview(integrals: Sequence[Trace], lanes: Sequence[Lane], end_s: float, gaps: Spans) -> go.Figure:
    unit_s, axis = _time_axis(end_s)
    heights = [*[95] * len(integrals), 22 * len(lanes)]
    data, layout = [], {}
    for number, (trace, domain) in enumerate(zip(integrals, _stacked(heights), strict=False), start=2):
        first_s, step_s, points = thinned(trace.values, trace.rate_hz, (0, end_s), _OVERVIEW_BINS, gaps)
        if step_s > 1 / trace.rate_hz:
            step_s, points = 2 * step_s, points[1::2]
        data.append(_line(first_s / unit_s, step_s / unit_s, points, trace.name, yaxis=f"y{number}"))
        layout[f"yaxis{number}"] = {"domain": domain, "type": "log", "title": _titled(trace), **_log_range(points)}
    for number, lane in enumerate(lanes):
        spans = _visible(to_spans(lane.events), end_s)
        data.append(_bars(spans / unit_s, np.full(len(spans), number), lane.colour) | {"name": lane.name})
    layout["yaxis"] = _lanes_axis([lane.name for lane in lanes]) | {"domain": _stacked(heights)[-1]}
    layout["xaxis"] = axis | {"range": [0, end_s / unit_s]}
    size = {"height": sum(heights) + 14 * len(heights) + 70, "margin": {"t": 15}}
    return go.Figure(data, layout | size | {"showlegend": False, "barmode": "overlay"})


def histogram(counts: NDArray[np.intp], colour: str) -> go.Figure:
    figure = go.Figure(go.Bar(y=counts, marker_color=colour, name=""))
    for (start, stop), label, side in (((1.5, 2.5), HICCUP, "right"), ((2.5, 5.5), "maternal_breathing", "left")):
        band = {"fillcolor": label_colour(label, ""), "opacity": 0.2, "line_width": 0, "layer": "below"}
        figure.add_shape(type="rect", x0=start, x1=stop, y0=0, y1=1, yref="paper", **band)
        text = "hiccups?" if label == HICCUP else "breathing?"
        figure.add_annotation(
            x=2 if side == "right" else 2.7,
            y=1,
            yref="paper",
            text=text,
            xanchor=side,
            yanchor="bottom",
            showarrow=False,
        )
    return figure.update_layout(
        xaxis={"title": "Interval between movements (s)", "range": [-0.5, len(counts) - 0.5]},
        yaxis={"title": "Intervals", "range": [0, max(1.05 * counts.max(), 5)]},
        height=220,
        margin={"t": 25},
    )


def _choose_excerpts(timeline: Timeline, rater: str, lanes: Sequence[Lane]) -> list[Excerpt]:
    """Choose by rule, never by looks: for each verdict the event of median length, and what a warning is about."""

    def typical(title: str, events: pd.DataFrame) -> Excerpt:
        event = events.sort_values(["duration_s", "onset_s"]).iloc[len(events) // 2]
        return Excerpt(title, event["onset_s"] - max(_EXCERPT_S - event["duration_s"], 0.5 * _EXCERPT_S) / 2)

    events, onset_s = timeline.events[rater], counted_onsets_s(timeline, rater)
    counted = movements(events)[lambda rows: rows["onset_s"].isin(onset_s)]
    chosen = [typical("Counted<br>a movement of median length", counted)] if len(counted) else []
    for peak, time_s in suspect_peaks(onset_s).items():
        chosen.append(Excerpt(f"Counted, with a warning<br>could this be {peak}?", time_s - _EXCERPT_S / 2))
    chosen += [
        typical("A manual correction", lane.events) for lane in lanes if lane.name == "corrections" and not lane.own
    ]
    for (label, reason), rows in events.groupby(["label", "reason"]):
        if is_reserved(label) and " by correction " not in reason:
            reason = reason if len(reason) <= 42 else f"{reason[:40]}…"
            around = rows["onset_s"].to_numpy()[:, None] + np.array([-0.5, 0.8]) * _EXCERPT_S
            alone = rows[~touches(around, to_spans(counted))]  # a movement beside it would dwarf it
            chosen.append(typical(f"Not counted: {label.replace('_', ' ')}<br>{reason}", alone if len(alone) else rows))
    last_s = max(_end_s(timeline) - _EXCERPT_S, 0)
    chosen = chosen or [Excerpt("No event<br>the middle of the session", last_s / 2)]
    return [Excerpt(title, float(np.clip(start_s, 0, last_s))) for title, start_s in chosen[:_MOST_EXCERPTS]]


def excerpts(traces: Sequence[Trace], lanes: Sequence[Lane], chosen: Sequence[Excerpt], gaps: Spans) -> go.Figure:
    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"shapes": [], "annotations": []}
    small = {"tickfont": {"size": 10}, "nticks": 4, "showgrid": False, "zeroline": False}
    for column, excerpt in enumerate(chosen):
        window_s, left, x = (excerpt.start_s, excerpt.start_s + _EXCERPT_S), column * 0.356, _axis("x", column)
        for row, (trace, domain) in enumerate(zip(traces, _stacked([1] * len(traces), 0.18), strict=True)):
            y = _axis("y", column * len(traces) + row)
            for name, values in {trace.name: trace.values, **trace.guides}.items():
                line = _line(*thinned(values, trace.rate_hz, window_s, _EXCERPT_BINS, gaps), name, xaxis=x, yaxis=y)
                if name in trace.guides:
                    first = not any(other["name"] == name for other in data)
                    line |= {"line": {"width": 1.2, **_GUIDES[name]}, "showlegend": first, "legendgroup": name}
                data.append(line)
            ranged = {"raw": {}, "score": {"range": [0, 1.03]}}.get(trace.role, {"rangemode": "tozero"})
            title = {"title": _titled(trace)} if column == 0 else {}
            layout[f"yaxis{y[1:]}"] = {
                "domain": domain,
                "anchor": x,
                "exponentformat": "none",
                **small,
                **ranged,
                **title,
            }
        time = {"text": "Time from the start (s)", "font": {"size": 11}}
        place = {"domain": [left, left + 0.288], "anchor": y, "range": window_s, "tickformat": ",.0f"}
        layout[f"xaxis{x[1:]}"] = {"title": time, **place, **small}
        heading = {"x": left, "y": 1, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append(
            {"text": excerpt.title, "showarrow": False, "align": "left", "font": {"size": 12}, **heading}
        )
        for lane in (lane for lane in lanes if lane.own or lane.name == "corrections"):
            spans = union(to_spans(lane.events) + np.array([-0.05, 0.05]))
            band = {"type": "rect", "xref": x, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
            look = {"fillcolor": lane.colour, "opacity": 0.25, "line": {"width": 0}}
            look = look if lane.own else {"line": {"color": lane.colour, "width": 1.5, "dash": "dot"}}
            layout["shapes"] += [band | look | {"x0": a, "x1": b} for a, b in spans[touches(spans, window_s)].tolist()]
    legend = {"y": 0, "yanchor": "bottom", "font": {"size": 11}}
    return go.Figure(data, layout | {"height": 125 + 85 * len(traces), "margin": {"t": 40, "b": 72}, "legend": legend})


def _end_s(timeline: Timeline) -> float:
    """A session of unknown length is drawn up to its last event."""
    if np.isfinite(timeline.duration_s):
        return max(timeline.duration_s, 1.0)
    return max(float(to_spans(events).max(initial=0)) + 1 for events in timeline.events.values())


def _time_axis(end_s: float) -> tuple[float, dict[str, Any]]:
    unit, unit_s = ("h", 3600.0) if end_s > 2.5 * 3600 else ("min", 60.0)
    return unit_s, {"title": f"Time from the start ({unit})"}


def _lanes_axis(names: Sequence[str]) -> dict[str, Any]:
    ticks = {"tickvals": list(range(len(names))), "ticktext": list(names), "ticks": ""}
    return ticks | {"range": [len(names) - 0.5, -0.5], "showgrid": False, "zeroline": False}


def _visible(spans: Spans, end_s: float) -> Spans:
    """Widen spans to about a pixel, and join those that then touch."""
    return union(np.column_stack([spans[:, 0], np.maximum(spans[:, 1], spans[:, 0] + end_s / _OVERVIEW_BINS)]))


def _bars(spans: Spans, rows: NDArray[Any], colour: str) -> dict[str, Any]:
    place = {"base": spans[:, 0].round(5).tolist(), "x": np.diff(spans).ravel().astype(np.float32), "y": rows}
    look = {"marker": {"color": colour, "line": {"width": 0}}, "width": 0.7, "hoverinfo": "name"}
    return {"type": "bar", "orientation": "h", **place, **look}


def _line(first: float, step: float, points: NDArray[np.float32], name: str, **more: Any) -> dict[str, Any]:
    look = {"mode": "lines", "line": {"color": INK, "width": 0.8}, "showlegend": False}
    return {"type": "scatter", "x0": first, "dx": step, "y": points, "name": name, **look, **more}


def _log_range(points: NDArray[np.float32]) -> dict[str, Any]:
    """Show little over three powers of ten, or a flat stretch would squash the rest."""
    positive = points[points > 0]
    if not len(positive):
        return {}
    top = float(np.log10(positive.max())) + 0.1
    bottom = min(max(float(np.log10(positive.min())) - 0.1, top - 3.5), top - 1.1)
    bottom = min(bottom, max(float(np.log10(np.quantile(positive, 0.2))) - 0.1, top - 5))  # under a saturated stretch
    return {"range": [bottom, top], "dtick": 1, "exponentformat": "none", "tickfont": {"size": 10}}


def _titled(trace: Trace) -> dict[str, Any]:
    name = trace.name.replace(" ", "<br>") if len(trace.name) > 12 else trace.name
    return {"text": f"{name}{' ' if '<br>' in name else '<br>'}({trace.unit})", "font": {"size": 11}}


def _axis(letter: str, index: int) -> str:
    return f"{letter}{index + 1 if index else ''}"


def _stacked(heights: Sequence[float], gap: float = 14) -> list[list[float]]:
    """Return the domain of each of some rows, from the top down."""
    total = sum(heights) + gap * (len(heights) - 1)
    tops = 1 - np.r_[0, np.cumsum(np.add(heights, gap))[:-1]] / total
    return [[max(float(top - height / total), 0.0), float(top)] for top, height in zip(tops, heights, strict=True)]
