"""The general figures draw what the frame holds, where it says."""

import numpy as np
import pandas as pd

from fmlib.report import plots

NIGHTS = pd.DataFrame(
    {
        "participant": ["b", "a", "a", "c"],
        "group": ["fgr", "well", "well", "well"],
        "week": [30.0, 32.0, 28.0, 31.0],
        "value": [40.0, 55.0, 70.0, 60.0],
    }
)


def test_a_womans_sessions_are_joined_in_order_and_never_to_anothers():
    figure = plots.scatter(NIGHTS, "week", "value", colour="group", join="participant")
    well = next(trace for trace in figure.data if trace.name == "well")
    np.testing.assert_array_equal(well.y, [70, 55, np.nan, 60, np.nan])


def test_a_layer_keeps_each_groups_colour_and_panel_whatever_its_order():
    figure = plots.scatter(NIGHTS, "week", "value", colour="group", panel="group")
    plots.curves(NIGHTS[::-1], "week", "value", colour="group", on=figure)
    styles = {(trace.name, trace.xaxis, trace.line.color) for trace in figure.data}
    assert styles == {("fgr", "x", "#0072B2"), ("well", "x2", "#D55E00")}


def test_a_forest_draws_each_interval_and_none_where_it_is_undefined():
    effects = pd.DataFrame({"term": ["007", "8"], "value": [2.0, 3.0], "low": [1.5, np.nan], "high": [4.0, np.nan]})
    figure = plots.forest(effects, "Ratio", null=1)
    assert (list(figure.data[0].error_x.arrayminus), list(figure.data[0].error_x.array)) == ([0.5, 0], [2, 0])
    assert (figure.layout.yaxis.type, figure.layout.shapes[0].x0) == ("category", 1)
