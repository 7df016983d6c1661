import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.inter_rater import cohens_kappa

from fmlib.stats.scoring.epochs import (
    CELLS,
    epoch_counts,
    epoch_statistics,
    independent_intervals,
    landis_koch,
    pooled_epochs,
)
from tests.stats.grid import seconds, seeded, tenths, timeline


@seeded
@given(tenths(), tenths(), tenths(most=2), st.integers(0, 70), st.sampled_from([1, 3, 7, 10]), st.integers(-9, 9))
def test_epoch_tables_agree_with_brute_force(marks, events, excluded, duration, epoch, lag):
    def rows(spans):
        return [(start / 10, (stop - start) / 10, "movement") for start, stop in spans]

    def filled(spans, lag=0):
        return {(t - lag) // epoch for start, stop in spans if start <= duration for t in {start, *range(start, stop)}}

    kept = set(range(duration // epoch)) - {t // epoch for start, stop in excluded for t in range(start, stop)}
    truth, fired = filled(marks) & kept, filled(events, lag) & kept
    session = timeline(duration_s=duration / 10, excluded=seconds(excluded), scan=rows(marks), belt=rows(events))
    found = epoch_counts([session], "scan", ["belt"], epoch_s=epoch / 10, lag_s={"belt": lag / 10}).iloc[0]
    assert list(found[CELLS]) == [len(truth & fired), len(truth - fired), len(fired - truth), len(kept - truth - fired)]
    assert found["excluded_epochs"] == duration // epoch - len(kept)


@pytest.mark.parametrize("table", [(19, 5, 8, 87), (2, 30, 41, 7), (400, 3, 90, 12)])
def test_kappa_and_its_interval_agree_with_statsmodels(table):
    cells, expected = dict(zip(CELLS, table, strict=True)), cohens_kappa(np.reshape(table, (2, 2)))
    assert epoch_statistics(cells)["kappa"] == pytest.approx(expected.kappa)
    assert independent_intervals(cells)["kappa"] == pytest.approx((expected.kappa_low, expected.kappa_upp))


def test_a_silent_rater_has_a_flattering_pabak_and_no_interval_for_kappa():
    cells = dict(zip(CELLS, (0, 6, 0, 94), strict=True))
    found = epoch_statistics(cells)
    assert (found["pabak"], found["silent_pabak"], found["kappa"]) == (0.88, 0.88, 0)
    assert found["pabak_above_silent"] == 0
    assert epoch_statistics(dict(zip(CELLS, (2, 4, 3, 91), strict=True)))["pabak_above_silent"] == pytest.approx(-0.02)
    assert np.isnan(independent_intervals(cells)["kappa"]).all()


def test_kappa_is_undefined_when_nobody_sees_anything():
    found = epoch_statistics(dict(zip(CELLS, (0, 0, 0, 50), strict=True)))
    assert np.isnan([found["kappa"], found["positive_agreement"]]).all()
    assert found["pabak"] == 1


def test_mean_pabak_weighs_women_equally_and_skips_sessions_without_epochs():
    rows = [("A", 0, 0, 0, 10), ("A", 0, 50, 0, 50), ("A", 0, 0, 0, 0), ("B", 0, 1, 0, 9), ("C", 0, 0, 0, 0)]
    found = pooled_epochs(pd.DataFrame(rows, columns=["participant", *CELLS]))
    assert found.loc["mean_pabak", "value"] == pytest.approx(((1 + 0) / 2 + 0.8) / 2)


def test_landis_koch_words_follow_the_printed_value():
    values = [-0.01, -0.001, 0.204, 0.206, 0.6, 0.804, 0.81, np.nan]
    words = ["poor", "slight", "slight", "fair", "moderate", "substantial", "almost perfect", "undefined"]
    assert [landis_koch(value) for value in values] == words
