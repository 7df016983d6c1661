"""The house style of figures, and each rater's colour."""

import html
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255", "#999933", "#44AA99")
"""Okabe and Ito's colours, then four of Paul Tol's: both sets are safe for colour-blind readers."""
GREY = "#8a939b"
INK = "#1f2933"

_FIXED = {"truth": "#000000", "ultrasound": "#4b5563", "device": PALETTE[0], "mother": PALETTE[1], "scorer": PALETTE[2]}
_AXIS = {
    "gridcolor": "#e8ebee",
    "linecolor": "#9aa5b1",
    "showline": True,
    "ticks": "outside",
    "tickcolor": "#9aa5b1",
    "zerolinecolor": "#cbd2d9",
    "zerolinewidth": 1,
    "automargin": True,
    "title": {"standoff": 8, "font": {"size": 13}},
}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 13, "color": INK},
        "colorway": list(PALETTE),
        "colorscale": {"sequential": [[0, "#f7fbff"], [1, "#08306b"]]},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "height": 380,
        "margin": {"l": 60, "r": 20, "t": 44, "b": 50},
        "legend": {"orientation": "h", "x": 0, "y": 1.0, "yref": "container", "yanchor": "top"},
        "hovermode": "closest",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}
_MARKUP_KEYS = ("hovertemplate", "texttemplate", "bdata", "template")


def rater_colour(rater: str, raters: Sequence[str]) -> str:
    """Return a rater's colour, which is the same in every report of a study with these raters."""
    if rater in _FIXED:
        return _FIXED[rater]
    free = [colour for colour in PALETTE if colour not in {_FIXED.get(name) for name in raters}]
    others = [name for name in raters if name not in _FIXED]
    return free[others.index(rater) % len(free)] if rater in others else GREY


def error_bars(value: Any, low: Any, high: Any) -> dict[str, Any]:
    """Return intervals as plotly's `error_x` or `error_y`. One that is undefined has no length."""
    sides = {"array": np.subtract(high, value), "arrayminus": np.subtract(value, low)}
    return {name: np.nan_to_num(side) for name, side in sides.items()} | {"thickness": 1.5, "width": 0}


def styled(figure: Any) -> dict[str, Any]:
    """Return a plotly figure as JSON in the house style, with all its text made plain but for line breaks."""
    stored = json.loads(figure.to_json())
    stored.setdefault("layout", {})["template"] = _TEMPLATE
    return dict(_plain(stored))


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return html.escape(value, quote=False).replace("&lt;br&gt;", "<br>")
    if isinstance(value, dict):
        return {key: inner if key in _MARKUP_KEYS else _plain(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_plain(inner) for inner in value]
    return value
