"""The general figures draw what the frame holds, where it says."""

import numpy as np
import pandas as pd
import pytest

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


HOURS = pd.DataFrame(
    {"hour": [*"abcd"], "value": [40.0, 50, 45, 42], "low": [35, 44, 38, 0.05], "high": [46, 57, 53, 36_178]}
)


def farthest(figure, axis):
    ends = [np.max(trace[axis]) for trace in figure.data]
    bars = [trace for trace in figure.data if trace[f"error_{axis}"].array is not None]
    return max(ends + [np.max(trace[axis] + trace[f"error_{axis}"].array) for trace in bars])


@pytest.mark.parametrize("draw", [plots.scatter, plots.curves, plots.bars])
def test_an_interval_from_two_women_does_not_set_the_axis_and_is_marked_as_cut(draw):
    figure = draw(HOURS, "hour", "value", interval=("low", "high"))
    assert 57 < farthest(figure, "y") < 100
    assert list(figure.data[-1].text) == ["The interval runs to 36,178"]
    assert figure.layout.showlegend
    whole = draw(HOURS.replace(36_178, 75).replace(0.05, 25), "hour", "value", interval=("low", "high"))
    assert farthest(whole, "y") == 75
    assert not whole.layout.showlegend


@pytest.mark.parametrize("log", [False, True])
def test_each_panel_of_a_forest_is_cut_by_its_own_intervals(log):
    assert farthest(plots.forest(HOURS, label="hour", log=log), "x") < 100
    both = pd.concat([HOURS[:3].assign(of="rate"), HOURS[3:].assign(of="total")])
    assert farthest(plots.forest(both, label="hour", panel="of", log=log), "x") == pytest.approx(36_178)


def test_an_ordinary_interval_is_whole_beside_the_narrow_ones_of_terms_in_small_units():
    ends = {"value": [1.0, 1.0, 0.55], "low": [0.98, 0.99, 0.2], "high": [1.02, 1.01, 1.6]}
    terms = pd.DataFrame(ends).assign(term=["bmi", "week", "placenta"])
    assert len(plots.forest(terms, log=True).data) == 1
    assert len(plots.forest(terms.assign(df=13, high=[1.02, 1.01, 9])).data) == 1
    assert len(plots.forest(terms.assign(df=1, high=[1.02, 1.01, 9])).data) == 2
