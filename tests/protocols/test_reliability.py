"""The reliability notebook, against the two-way ANOVA that it must equal on balanced data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.cells import run_cells
from tests.studies import WEEKS, cohort, visits_made, write_study


def reliability(folder, values, **parameters):
    return run_cells("reliability", write_study(folder, visits_made(values)), outcome="y", **parameters)


def by_anova(values):
    """The ICC with Shrout and Fleiss's interval, and the SD within a woman, after a straight line in age."""
    n, k = values.shape
    flat = values - np.polyfit(WEEKS, values.mean(axis=0), 1)[0] * np.array(WEEKS)
    df = n * (k - 1) - 1
    within = ((flat - flat.mean(axis=1, keepdims=True)) ** 2).sum() / df
    f = k * flat.mean(axis=1).var(ddof=1) / within / np.array([1, *stats.f.ppf([0.975, 0.025], n - 1, df)])
    return (f - 1) / (f + k - 1), within**0.5


def test_the_icc_the_detectable_change_and_the_nights_needed(tmp_path):
    values = cohort(20) - 3 * np.array(WEEKS)
    shown, (icc, sd) = reliability(tmp_path, values, wanted_reliability=0.9), by_anova(values)
    assert shown.row("icc") == pytest.approx(icc, rel=1e-3)
    assert shown.value("smallest_detectable_change") == pytest.approx(2.772 * sd, rel=1e-3)
    needed = [next(k for k in range(1, 99) if k * r / (1 + (k - 1) * r) >= 0.9) for r in icc[[0, 2, 1]]]
    assert shown.row("nights_needed") == needed
    assert "Spread" not in shown.cautions


def test_spread_that_grows_with_the_level_is_noticed_and_ratios_mend_it(tmp_path):
    values = np.exp(cohort(30, between_sd=40) / 40)
    assert "Try `scale: ratio`" in reliability(tmp_path, values).cautions
    shown, (icc, sd) = reliability(tmp_path, values, scale="ratio"), by_anova(np.log(values))
    assert shown.row("icc") == pytest.approx(icc, rel=1e-3)
    assert shown.value("smallest_detectable_ratio") == pytest.approx(np.exp(2.772 * sd), rel=1e-3)
    assert "Spread" not in shown.cautions


def test_babies_who_do_not_differ_need_no_number_of_nights(tmp_path):
    values = cohort(between_sd=0)
    shown = reliability(tmp_path, values - 0.9 * values.mean(axis=1, keepdims=True))
    assert (shown.value("icc"), shown.value("nights_needed")) == (0, None)
    assert "no number of sessions" in shown.findings


@pytest.mark.parametrize(
    ("values", "why"),
    [(cohort()[:, :1], "came more than once"), (cohort(2), "fewer than 3"), (np.ones((5, 4)), "same value")],
)
def test_what_cannot_be_fitted_gives_a_report_that_says_why(values, why, tmp_path):
    shown = reliability(tmp_path, values)
    assert why in shown.findings
    assert shown.value("icc") is None


@pytest.fixture
def marked(tmp_path):
    """Eight women's sessions of 20 min, of which the first 5 cannot be scored, with the counts in the next 5."""
    random, rows = np.random.default_rng(0), pd.DataFrame(visits_made(cohort(8)))
    onsets_s = [random.uniform(300, 1200, int(y / 3)) for y in rows["y"]]
    marks = [(s, "belt", t, 0, "kick") for s, own in zip(rows["session"], onsets_s, strict=True) for t in own]
    marks += [(session, "belt", 0, 300, "unscorable") for session in rows["session"]]
    events = pd.DataFrame(marks, columns=["session", "rater", "onset_s", "duration_s", "label"])
    return rows.assign(duration_s=1200), events, np.reshape([(own < 600).sum() for own in onsets_s], (8, 4))


def test_a_shorter_session_is_the_first_of_the_scorable_time(marked, tmp_path):
    sessions, events, first = marked
    shown = run_cells("reliability", write_study(tmp_path, sessions, events))
    assert shown.value("within_sd", "5 min") == pytest.approx(by_anova(12 * first)[1], rel=1e-3)
    assert shown.row("icc", "15 min") == pytest.approx(shown.row("icc"))
    assert shown.value("median_error", "15 min") == 0


def test_a_rate_of_zero_is_named_and_never_dropped_to_take_a_ratio(marked, tmp_path):
    sessions, events, _ = marked
    events = events[(events["session"] != "W03-28") | (events["label"] != "kick")]
    shown = run_cells("reliability", write_study(tmp_path, sessions, events), scale="ratio")
    assert "W03-28" in shown.findings
    assert shown.value("icc") is None
