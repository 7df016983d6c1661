"""General figures. Each takes a tidy frame and the names of its columns, computes no statistic, and returns a plotly
figure for `Report.figure`. Groups differ in symbol or dash as well as colour, so that they print.

`scatter`, `curves` and `bars` share these arguments:

- `titles`: the two axis titles, with their units.
- `colour`: a column whose levels get a colour and a legend entry. `colours` gives a level its colour, as
  `report.colour` does for a rater.
- `panel`: a column whose levels get a panel each.
- `on`: a figure to draw on, whose titles and panels then hold. A frame that lacks the panel's column is drawn in all.

No interval that is far wider than the rest sets an axis, as one from two women would. It is cut short, and ends in an
arrow that gives its true end when pointed at.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from fmlib.report.figures import GREY, INK, PALETTE, error_bars
from fmlib.stats.results import FEWEST_DF

__all__ = ["bars", "curves", "forest", "residuals", "rule", "scatter"]

Colours: TypeAlias = Callable[[str], str] | Mapping[str, str] | str | None

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star", "pentagon", "hexagram")
_DASHES = ("solid", "dash", "dashdot", "longdash", "dot", "longdashdot")
_MOST_JOINED = 60
_WIDEST = 4
"""An interval is cut short only if it is over this many times as wide as the median one."""
_ORDINARY_FOLD = 10
"""Nor is that of a ratio whose ends are within this factor, or one that has enough degrees of freedom."""
_ARROWS = {"x": ("triangle-left", "triangle-right"), "y": ("triangle-down", "triangle-up")}
_CUT = "Interval runs beyond the axis"
_TRUE_ENDS = ("uncut low", "uncut high")


def scatter(
    frame: pd.DataFrame,
    x: str,
    y: str,
    titles: tuple[str, str] = ("", ""),
    *,
    colour: str | None = None,
    colours: Colours = None,
    panel: str | None = None,
    on: go.Figure | None = None,
    join: str | None = None,
    interval: tuple[str, str] | None = None,
    size: str | None = None,
    cross: bool = False,
    name: str = "",
    hover: str | None = None,
) -> go.Figure:
    """Draw a point for each row. Where `x` is text, the colours stand side by side.

    `join` is a column, such as `participant`, whose rows are joined by a line (up to 60 lines a colour). `interval`
    names the ends of each point's error bar, and `size` a column that its area shows. `cross` draws crosses, as for a
    chance level. `name` goes in the legend. `hover` is the column shown on pointing, by default the session or woman.

    >>> nights = pd.DataFrame({"participant": ["a", "a", "b"], "week": [28, 32, 30], "value": [70, 55, 40]})
    >>> figure = scatter(nights, "week", "value", ("Gestational age (weeks)", "Movements an hour"), join="participant")
    """
    figure = _canvas(frame, titles, panel) if on is None else on
    side_by_side = not pd.api.types.is_numeric_dtype(frame[x])  # plotly then starts the axis at 0, as for bars
    frame = _cut_short(frame, y, interval, [0, *_drawn(figure)] if side_by_side else _drawn(figure))
    for rows, index, ink, shared in _layers(figure, frame, colour, colours, name):
        dot: Any = 8 if len(frame) <= 200 else 5 if len(frame) <= 2000 else 3
        joined = join is not None and rows[join].nunique() <= _MOST_JOINED
        if joined:
            rows, dot = _pen_lifted(rows.sort_values([join, x]), join), min(dot, 5)
        if size:
            dot = 4 + 18 * np.sqrt(rows[size].fillna(0) / max(frame[size].max(), 1)).round(2)
        symbol = "x-thin-open" if cross else _SYMBOLS[index % len(_SYMBOLS)]
        who = next((rows[column].fillna("") for column in (hover, "session", "participant") if column in rows), None)
        figure.add_scatter(
            x=_short(rows[x]),
            y=_short(rows[y]),
            text=who,
            mode="lines+markers" if joined else "markers",
            marker={"color": ink, "symbol": symbol, "size": dot},
            line={"color": ink, "width": 1},
            opacity=1 if interval or cross else 0.4 if join else 0.7,
            error_y=interval and error_bars(rows[y], rows[interval[0]], rows[interval[1]]),
            offsetgroup=str(index),
            **shared,
        )
        _arrows(figure, rows, interval, ink, shared | {"offsetgroup": str(index)}, x=x)
    if side_by_side:
        figure.update_xaxes(type="category").update_layout(scattermode="group", scattergap=0.5)
    return figure


def curves(
    frame: pd.DataFrame,
    x: str,
    y: str,
    titles: tuple[str, str] = ("", ""),
    *,
    colour: str | None = None,
    colours: Colours = None,
    panel: str | None = None,
    on: go.Figure | None = None,
    interval: tuple[str, str] | None = None,
    dash: str | None = None,
    name: str = "",
) -> go.Figure:
    """Draw a line through the rows of each colour, in their order.

    `interval` names the edges of a band round it. `dash` is a plotly dash, such as "dot". `name` goes in the legend.

    >>> means = pd.DataFrame({"week": [28, 36], "value": [70, 45], "low": [60, 38], "high": [80, 52]})
    >>> figure = curves(means, "week", "value", ("Weeks", "Movements an hour"), interval=("low", "high"))
    """
    figure = _canvas(frame, titles, panel) if on is None else on
    frame = _cut_short(frame, y, interval, _drawn(figure))
    for rows, index, ink, shared in _layers(figure, frame, colour, colours, name):
        if interval:
            edges = rows.dropna(subset=list(interval))
            figure.add_scatter(
                x=_short(pd.concat([edges[x], edges[x][::-1]])),
                y=_short(pd.concat([edges[interval[0]], edges[interval[1]][::-1]])),
                mode="none",
                fill="toself",
                fillcolor=ink,
                opacity=0.18,
                hoverinfo="skip",
                **shared | {"showlegend": False},
            )
        line = {"color": ink, "width": 2.5, "dash": dash or _DASHES[index % len(_DASHES)]}
        figure.add_scatter(x=_short(rows[x]), y=_short(rows[y]), mode="lines", line=line, **shared)
        _arrows(figure, rows, interval, ink, shared, x=x)
    return figure


def bars(
    frame: pd.DataFrame,
    x: str,
    y: str,
    titles: tuple[str, str] = ("", ""),
    *,
    colour: str | None = None,
    colours: Colours = None,
    panel: str | None = None,
    on: go.Figure | None = None,
    interval: tuple[str, str] | None = None,
) -> go.Figure:
    """Draw a bar for each row, as for a histogram. `interval` names the ends of its error bar.

    >>> offsets = pd.DataFrame({"offset_s": [-1, 0, 1], "pairs": [4, 19, 7]})
    >>> figure = bars(offsets, "offset_s", "pairs", ("Offset (s)", "Pairs of events"))
    """
    figure = _canvas(frame, titles, panel) if on is None else on
    frame = _cut_short(frame, y, interval, [0, *_drawn(figure)])
    for rows, _, ink, shared in _layers(figure, frame, colour, colours, ""):
        errors = interval and error_bars(rows[y], rows[interval[0]], rows[interval[1]]) | {"color": INK}
        figure.add_bar(x=_short(rows[x]), y=_short(rows[y]), marker_color=ink, error_y=errors, **shared)
        _arrows(figure, rows, interval, INK, shared, x=x)
    if not pd.api.types.is_numeric_dtype(frame[x]):
        figure.update_xaxes(type="category")
    return figure.update_layout(bargap=0.1)


def rule(
    figure: go.Figure,
    *,
    x: float | Sequence[float] | None = None,
    y: float | Sequence[float] | None = None,
    diagonal: tuple[float, float] | None = None,
) -> go.Figure:
    """Add a dotted line to every panel: at `x`, at `y`, or that of equality between the two ends in `diagonal`.

    A pair of values for `x` or `y` shades the band between them.

    >>> figure = rule(bars(pd.DataFrame({"s": [0], "n": [3]}), "s", "n"), x=(-3.5, 1.5))
    """
    shapes = []
    for number in range(1, len(figure.layout.meta["panels"]) + 1):
        axes = dict(zip("xy", _axes(number), strict=True))
        spans: list[dict[str, Any]] = [{"x": x}, {"y": y}, {"x": diagonal, "y": diagonal}]
        for span in (span for span in spans if all(value is not None for value in span.values())):
            band = len(span) == 1 and np.ndim(*span.values()) == 1
            shape: dict[str, Any] = {"type": "line", "line": {"color": INK, "dash": "dot", "width": 1}, "opacity": 1}
            if band:
                shape = {"type": "rect", "fillcolor": GREY, "opacity": 0.18, "line": {"width": 0}}
            for side, axis in axes.items():
                start, stop = np.broadcast_to(span.get(side, (0, 1)), 2).tolist()
                shape |= {f"{side}ref": axis if side in span else f"{axis} domain", f"{side}0": start, f"{side}1": stop}
            shapes.append(shape | {"layer": "below" if band else "above"})
    return figure.update_layout(shapes=[*figure.layout.shapes, *shapes])


def forest(
    frame: pd.DataFrame,
    title: str = "",
    *,
    label: str = "term",
    colour: str | None = None,
    colours: Colours = None,
    panel: str | None = None,
    cross: str | None = None,
    cross_name: str = "By chance",
    null: float | None = None,
    log: bool = False,
) -> go.Figure:
    """Draw each row's `value` with its interval from `low` to `high`, on the line that the column `label` names.

    `title` is that of the axis; without it, each panel's name is. `cross` is a column to mark beside the estimate, such
    as its chance level, and `null` the value of no effect. `log` suits ratios.

    >>> effects = pd.DataFrame({"term": ["FGR"], "value": [0.7], "low": [0.55], "high": [0.9]})
    >>> figure = forest(effects, "Rate ratio", null=1, log=True)
    """
    figure, frame = _canvas(frame, (title, ""), panel, across=4), frame.astype({label: str})
    labels, ends = list(frame[label].unique()), ("low", "high")
    marks = [*([] if log else [0]), *([] if null is None else [null])]
    frame = _cut_short(frame, "value", ends, marks, log=log, within=panel)
    abreast = frame.groupby([label, *([panel] if panel else [])]).size().max() if len(frame) else 1
    for rows, index, ink, shared in _layers(figure, frame, colour, colours, ""):
        place = {"y": rows[label], "mode": "markers", "orientation": "h", "offsetgroup": str(index * (abreast > 1))}
        figure.add_scatter(
            x=rows["value"],
            marker={"color": ink, "size": 10, "symbol": _SYMBOLS[index % len(_SYMBOLS)]},
            error_x=error_bars(rows["value"], rows["low"], rows["high"]),
            cliponaxis=False,
            **place,
            **shared | ({"showlegend": False} if colour == label else {}),
        )
        _arrows(figure, rows, ends, ink, shared | {"orientation": "h", "offsetgroup": place["offsetgroup"]}, y=label)
        if cross and rows[cross].notna().any():
            first = all(trace.name != cross_name for trace in figure.data)
            entry = {"name": cross_name, "legendgroup": cross_name, "showlegend": first}
            marker = {"symbol": "x-thin-open", "color": INK, "size": 9}
            figure.add_scatter(x=rows[cross], marker=marker, **place, **shared | entry)
    for number, name in enumerate(figure.layout.meta["panels"], 1):
        figure.layout[f"xaxis{number}"].update(title=title or name, type="log" if log else "linear", matches=None)
    figure.update_xaxes(rangemode="normal" if log else "tozero")
    figure.update_yaxes(type="category", categoryarray=labels, range=[len(labels) - 0.5, -0.5])
    if not title:
        figure.layout.annotations = []
    down = -(-len(figure.layout.meta["panels"]) // 4)
    figure.update_layout(height=down * (150 + len(labels) * (16 + 18 * abreast)), scattermode="group", scattergap=0.4)
    return rule(figure, x=null)


def residuals(fitted: Any, residual: Any, title: str = "Residual") -> go.Figure:
    """Draw residuals against fitted values, and against the quantiles of a normal distribution.

    `title` says what kind they are. A funnel in the first panel shows spread that grows with the level.

    >>> figure = residuals([40, 55, 70], [-3.0, 5.0, -2.0], "Residual (movements an hour)")
    """
    from scipy.special import ndtri

    rows = pd.DataFrame({"x": np.asarray(fitted, float), "y": np.asarray(residual, float)}).sort_values("y")
    expected = rows.assign(x=ndtri((np.arange(len(rows)) + 0.5) / max(len(rows), 1)))
    both = pd.concat([rows.assign(panel="Fitted value"), expected.assign(panel="Normal quantile")])
    figure = rule(scatter(both, "x", "y", ("", title), panel="panel"), y=0)
    figure.layout.annotations = []
    return figure.update_layout(xaxis_title="Fitted value", xaxis2={"title": "Normal quantile", "matches": None})


def _canvas(frame: pd.DataFrame, titles: tuple[str, str], panel: str | None, across: int = 3) -> go.Figure:
    """Lay out panels that share their axes. Plotly's own template and subplots are slow to make."""
    names = (list(map(str, frame[panel].dropna().unique())) if panel else []) or [""]
    across = 2 if len(names) == 4 and across == 3 else min(len(names), across)
    down = -(-len(names) // across)
    layout: dict[str, Any] = {"template": {}, "meta": {"panel": panel, "panels": names, "levels": []}}
    layout |= {"height": 380 if names == [""] else 100 + 300 * down, "annotations": []}
    gap_x, gap_y = 0.04, 0.3 / down
    width, height = (1 + gap_x) / across - gap_x, (1 + gap_y) / down - gap_y
    for index, name in enumerate(names):
        left, top = index % across * (width + gap_x), 1 - index // across * (height + gap_y)
        x, y = _axes(index + 1)
        layout[f"xaxis{x[1:]}"] = {"domain": [left, min(left + width, 1)], "anchor": y, "title": {"text": titles[0]}}
        layout[f"yaxis{y[1:]}"] = {"domain": [max(top - height, 0), top], "anchor": x, "showticklabels": not left}
        layout[f"yaxis{y[1:]}"]["title"] = {"text": "" if left else titles[1]}
        if index:
            layout[f"xaxis{x[1:]}"]["matches"], layout[f"yaxis{y[1:]}"]["matches"] = "x", "y"
        if name:
            place = {"xref": f"{x} domain", "yref": f"{y} domain", "x": 0.5, "y": 1, "yanchor": "bottom"}
            layout["annotations"].append({"text": name, "showarrow": False, **place})
            layout["margin"] = {"t": 60}
    return go.Figure(layout=layout)


def _axes(number: int) -> tuple[str, str]:
    return ("x", "y") if number == 1 else (f"x{number}", f"y{number}")


def _layers(
    figure: go.Figure, frame: pd.DataFrame, colour: str | None, colours: Colours, name: str
) -> Iterator[tuple[pd.DataFrame, int, str, dict[str, Any]]]:
    """Yield the rows of each panel and colour, their level's number and ink, and their trace's axes and legend."""
    meta = dict(figure.layout.meta)
    levels = list(dict.fromkeys([*meta["levels"], *(map(str, frame[colour].dropna().unique()) if colour else ())]))
    figure.layout.meta = meta | {"levels": levels}
    listed = {trace.name for trace in figure.data}
    for number, title in enumerate(meta["panels"], 1):
        inside = frame[frame[meta["panel"]].astype(str) == title] if meta["panel"] in frame else frame
        for level, rows in inside.groupby(inside[colour].astype(str), sort=False) if colour else [("", inside)]:
            index = levels.index(level) if colour else 0
            ink = (
                colours.get(level) if isinstance(colours, Mapping) else colours(level) if callable(colours) else colours
            )
            entry = ", ".join(filter(None, [level, name]))
            shown = bool(name or (level and colour != meta["panel"])) and entry not in listed
            listed.add(entry)
            x, y = _axes(number)
            shared = {"xaxis": x, "yaxis": y, "name": entry, "legendgroup": entry, "showlegend": shown}
            yield rows, index, ink or PALETTE[index % len(PALETTE)], shared
    figure.layout.showlegend = any(trace.showlegend for trace in figure.data)


def _drawn(figure: go.Figure) -> list[float]:
    """Return the lowest and highest number of each trace that a figure already has."""
    traces = (pd.to_numeric(pd.Series(trace.y), errors="coerce").dropna() for trace in figure.data)
    return [end for heights in traces if len(heights) for end in (heights.min(), heights.max())]


def _cut_short(
    frame: pd.DataFrame,
    value: str,
    interval: tuple[str, str] | None,
    marks: Sequence[float],
    *,
    log: bool = False,
    within: str | None = None,
) -> pd.DataFrame:
    """Shorten the intervals that would flatten all else, keeping the true end of each for `_arrows`.

    The axis is set by the values, the `marks` and the ordinary intervals; the others may add half as much on each side.
    Each level of `within` has an axis of its own.
    """
    if not interval:
        return frame
    numbers = frame[[value, *interval]].to_numpy(float, na_value=np.nan)
    ends, panels = numbers[:, 1:].copy(), pd.factorize(frame[within])[0] if within else np.zeros(len(frame))
    with np.errstate(all="ignore"):
        placed, fixed = (np.log(numbers), np.log(marks)) if log else (numbers, np.array(marks))
        widths = placed[:, 2] - placed[:, 1]
        # Terms in different units differ in width, however many women inform them.
        sound = frame.get("df", pd.Series(np.nan, frame.index)).to_numpy(float) >= FEWEST_DF
        sound |= log & (widths < np.log(_ORDINARY_FOLD))
        for own in (panels == number for number in np.unique(panels)):
            if len(known := widths[own & (widths > 0) & np.isfinite(widths)]):
                ordinary = own & (sound | (widths <= _WIDEST * np.quantile(known, 0.5, method="lower")))
                held = np.r_[placed[own, 0], placed[ordinary].ravel(), fixed]
                held = held[np.isfinite(held)]
                reach = np.array([held.min(), held.max()]) + np.ptp(held) * np.array([-0.5, 0.5])
                ends[own] = ends[own].clip(*(np.exp(reach) if log else reach))
    uncut = np.where(ends != numbers[:, 1:], numbers[:, 1:], np.nan)
    return frame.assign(**dict(zip([*interval, *_TRUE_ENDS], np.c_[ends, uncut].T, strict=True)))


def _arrows(
    figure: go.Figure, rows: pd.DataFrame, interval: tuple[str, str] | None, ink: str, shared: dict[str, Any], **at: str
) -> None:
    """Mark the ends that `_cut_short` moved. `at` gives the other axis its column."""
    along = "y" if "x" in at else "x"
    for end, true_end, symbol in zip(interval or (), _TRUE_ENDS, _ARROWS[along], strict=False):
        if len(cut := rows.dropna(subset=true_end)):
            entry = {"name": _CUT, "showlegend": all(trace.name != _CUT for trace in figure.data)}
            figure.add_scatter(
                mode="markers",
                marker={"color": ink, "symbol": symbol, "size": 10},
                text=[f"The interval runs to {number:,.6g}" for number in cut[true_end]],
                hoverinfo="text",
                **{axis: cut[column] for axis, column in (at | {along: end}).items()},
                **shared | entry,
            )


def _pen_lifted(rows: pd.DataFrame, join: Any) -> pd.DataFrame:
    """Put an empty row after each line's last."""
    rows = rows.reset_index(drop=True)
    return rows.reindex(rows.index.union(rows.drop_duplicates(join, keep="last").index + 0.5))


def _short(values: pd.Series) -> Any:
    """Halve the bytes that numbers take in the page."""
    return values.to_numpy(np.float32, na_value=np.nan) if pd.api.types.is_float_dtype(values) else values
