"""The figures of `gestational_trend`."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import scipy
from plotly.subplots import make_subplots

from fmlib.report.figures import GREY, PALETTE

_MOST_LINES = 400
_MOST_POINTS = 1500


def trajectories(wide: pd.DataFrame, summary: pd.DataFrame, label: str) -> go.Figure:
    """Draw each woman's line under the visits' means. `summary` is from `describe_visits`."""
    shown = wide.iloc[_evenly(len(wide), _MOST_LINES)]
    # One trace holds every line, parted by a blank, which keeps a large cohort's page small and quick.
    values = np.column_stack([shown.to_numpy(float), np.full(len(shown), np.inf)])
    woman, visit = np.nonzero(~np.isnan(values))
    few = len(shown) <= 40
    lines = go.Scatter(
        x=np.append(shown.columns.to_numpy(float), np.nan)[visit],
        y=np.where(np.isinf(values), np.nan, values)[woman, visit],
        text=shown.index.astype(str).to_numpy(object)[woman],
        mode="lines+markers",
        name="each woman" if len(shown) == len(wide) else f"{len(shown)} of the {len(wide):,} women, evenly chosen",
        line={"color": f"rgba(110, 120, 130, {0.55 if few else 0.16})", "width": 1},
        marker={"size": 5 if few else 3},
        hovertemplate="%{text}: %{y:.4~g} at %{x} weeks<extra></extra>",
    )
    means = go.Scatter(
        x=summary.index,
        y=summary["mean"],
        error_y={"array": summary["high"] - summary["mean"], "thickness": 2, "width": 6},
        mode="lines+markers",
        connectgaps=True,
        name="mean and 95 % CI",
        line={"color": PALETTE[0], "width": 3},
        marker={"size": 9},
        hovertemplate="mean %{y:.4~g} at %{x} weeks<extra></extra>",
    )
    layout = {
        "xaxis": {"title": "gestational age at the visit (weeks)", "tickvals": list(wide.columns)},
        "yaxis_title": label,
    }
    return go.Figure([lines, means]).update_layout(template="plotly_white", height=420, **layout)


def residual_plots(residuals: pd.DataFrame) -> go.Figure:
    """Draw residuals against fitted values and against normal quantiles. Thinning keeps both extremes."""
    ordered = residuals.sort_values("residual", ignore_index=True)
    ordered["normal"] = scipy.stats.norm.ppf((np.arange(len(ordered)) + 0.5) / len(ordered))
    spread, shown = ordered["residual"].std(), ordered.iloc[_evenly(len(ordered), _MOST_POINTS)]
    points = {
        "y": shown["residual"],
        "text": [f"{row.participant}, {row.visit:g} weeks" for row in shown.itertuples()],
        "mode": "markers",
        "marker": {"color": PALETTE[0], "size": 6 if len(shown) < 200 else 4, "opacity": 0.7},
        "hovertemplate": "%{text}: %{y:.3~g}<extra></extra>",
    }
    ends = ordered["normal"].iloc[[0, -1]]
    figure = make_subplots(cols=2, horizontal_spacing=0.12)
    figure.add_scatter(x=shown["fitted"], **points, row=1, col=1)
    figure.add_scatter(x=ends, y=spread * ends, mode="lines", line_color=GREY, hoverinfo="skip", row=1, col=2)
    figure.add_scatter(x=shown["normal"], **points, row=1, col=2)
    figure.update_yaxes(title="residual (the outcome's units)")
    return figure.update_layout(
        xaxis_title="fitted value", xaxis2_title="normal quantile (SDs)", showlegend=False, height=340
    )


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
