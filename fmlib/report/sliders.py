"""Figures with a slider that needs no kernel, so that it also works in an exported page."""

from collections.abc import Mapping, Sequence
from typing import Any

import plotly.graph_objects as go


def slider_figure(steps: Mapping[str, Sequence[Any]], name: str, start: str | None = None, **layout: Any) -> go.Figure:
    """Return a figure that shows the traces of one of `steps` at a time, beginning at `start`.

    `layout` goes to plotly. Fix the axes' ranges there, or they jump as the slider moves.
    """
    start = next(iter(steps)) if start is None else start
    owners = [label for label, traces in steps.items() for _ in traces]
    figure = go.Figure([trace for traces in steps.values() for trace in traces])
    for trace, owner in zip(figure.data, owners, strict=True):
        trace.visible = owner == start
    slider = {
        "active": list(steps).index(start),
        "currentvalue": {"prefix": f"{name}: "},
        "pad": {"t": 55},
        "steps": [
            {"label": label, "method": "restyle", "args": [{"visible": [owner == label for owner in owners]}]}
            for label in steps
        ],
    }
    figure.update_layout(template="plotly_white", height=480, margin={"t": 40}, sliders=[slider])
    figure.update_layout(legend={"orientation": "h", "y": 1.02, "yanchor": "bottom"})
    return figure.update_layout(**layout)
