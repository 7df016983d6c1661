"""The trend notebook: against R, on awkward data, and on the traps in its libraries."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fmlib.problems import InputError
from fmlib.stats.repeated import paired_contrasts
from fmlib.stats.repeated.visits import nearest_visit
from tests.cells import run_cells
from tests.helpers import ROOT, run_study
from tests.reference.check_results import differences
from tests.studies import WEEKS, cohort, visits_made, write_study

REFERENCE = ROOT / "tests" / "reference"


def trend(folder, values, **parameters):
    study = write_study(folder, visits_made(values))
    return run_cells("gestational_trend", study, **{"outcome": "y", "visits": WEEKS} | parameters)


def without(values, *gaps):
    values = np.array(values, dtype=float)
    values[tuple(zip(*gaps, strict=True))] = np.nan
    return values


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trend-complete", "trend-missed-visits", "trend-equal-gaps"])
def test_the_reference_studies_agree_with_r(name, tmp_path):
    run = run_study(REFERENCE / name, tmp_path, "--jobs", "1")
    assert run.status == 0, run.stderr
    assert differences(REFERENCE / name / "expected.csv", tmp_path / "all" / "results.csv") == []
    assert run.value("trend", "headline_is_robust", "week") == (name != "trend-complete")
    if name == "trend-complete":
        assert run.value("trend", "headline_p", "week") == pytest.approx(run.value("trend", "anova_p_gg", "week"))


def test_the_notebook_runs_as_it_stands_and_the_manual_names_all_its_statistics():
    shown = run_cells("gestational_trend")
    manual = (ROOT / "docs" / "protocols" / "gestational_trend.md").read_text()
    assert "(scored by device)" in shown.findings
    assert "names no visits" in " ".join(shown.summary["analysed"])
    assert [row[3] for row in shown.summary["results"] if f"`{row[3]}`" not in manual] == []


def test_a_decline_planted_in_events_is_found_and_measured(tmp_path):
    random, sessions, events = np.random.default_rng(0), [], []
    for row in visits_made(without(cohort(16) - 3 * (np.array(WEEKS) - 24), (0, 1), (5, 3)), "true_rate"):
        sessions.append(row | {"duration_s": 3600})
        onsets_s = random.uniform(0, 3600, random.poisson(max(row["true_rate"], 0)))
        events += [{"session": row["session"], "rater": "belt", "onset_s": onset_s} for onset_s in onsets_s]
    shown = run_cells("gestational_trend", write_study(tmp_path, sessions, events))
    _, low, high = shown.row("slope_per_week", "week")
    assert shown.value("headline_p", "week") < 0.01
    assert low < -3 < high < 0
    assert shown.findings.startswith("The mean of “movements per hour” (scored by belt) differed")
    assert "lower at 36 than at 24" in shown.findings
    assert "higher" not in shown.findings


def case(name, **parameters):
    return run_cells("gestational_trend", REFERENCE / "statistics" / name, **{"outcome": "rate"} | parameters)


def test_one_missed_visit_barely_moves_the_headline():
    full, gap = (case("one-missed-visit", outcome=column) for column in ("full", "one_missing"))
    assert [shown.value("headline_p", "week") for shown in (full, gap)] == pytest.approx([0.014, 0.016], abs=5e-4)
    assert full.value("robust_p", "week") == pytest.approx(0.138, abs=5e-4)
    assert ("Greenhouse" in full.findings, "Greenhouse" in gap.findings) == (True, False)


def test_three_women_at_one_visit_do_not_steer_a_study_of_sixty():
    shown = case("sparse-visit")
    assert shown.row("slope_per_week", "week") == pytest.approx([-1.89, -2.60, -1.18], abs=0.005)
    assert shown.value("slope_df", "week") == pytest.approx(41, abs=0.5)
    assert shown.value("headline_f", "week") == pytest.approx(9.66, abs=0.005)
    assert shown.value("headline_df2", "week") == pytest.approx(115.9, abs=0.05)
    assert shown.value("scheffe_difference", "32 vs 36") == pytest.approx(-7.0, abs=0.05)
    assert shown.value("mean", "20") == pytest.approx(104.5, abs=0.05)
    assert "20 weeks has only 3 women" in shown.cautions


def test_the_finding_allows_for_who_left_and_the_caution_names_their_group():
    shown = case("two-groups-dropout")
    assert re.search(r"mean was 66\.2 .* at 28 weeks\. It was 56\.2 .* at 36 weeks", shown.findings)
    assert shown.value("mean", "36") == pytest.approx(74.1, abs=0.05)
    assert "All 16 women who missed the visit at 36 weeks are of the group “fgr”" in shown.cautions


def test_the_slope_uses_each_sessions_own_age():
    shown = case("weekly-ages")
    assert shown.row("slope_per_week", "week") == pytest.approx([-3.60, -3.88, -3.32], abs=0.005)
    assert shown.value("slope_f", "week") == pytest.approx((3.60 / 0.14) ** 2, rel=0.06)


def test_a_slope_that_points_against_the_means_at_the_ends_is_not_a_finding(tmp_path):
    shown = trend(tmp_path, cohort(20) + np.array([0, 150, -90, 30]))
    assert shown.row("slope_per_week", "week")[2] < 0
    assert "higher at 36 than at 24" in shown.findings
    assert "highest at 28 weeks" in shown.findings
    assert "no steady change" in shown.findings
    assert "a week" not in shown.findings


def test_no_change_is_not_called_proof_of_none(tmp_path):
    values = cohort()
    shown = trend(tmp_path, values - values.mean(axis=0))
    assert "do not show" in shown.findings
    assert "no proof" in shown.findings


def test_those_whom_pingouin_would_drop_in_silence_are_named(tmp_path):
    shown = trend(tmp_path, without(cohort(), (2, 0), (7, 3)))
    assert list(shown.summary["left_out"].values()) == [["W02", "W07"]]
    assert shown.value("anova_participants", "week") == 10
    assert shown.value("headline_participants", "week") == 12
    assert shown.value("mixed_df2", "week") == 46 - 12 - 3


def test_repeats_are_averaged_and_listed_and_so_are_sessions_with_no_visit(tmp_path):
    values = cohort()
    extra = [("again", "25+1", 500), ("late", "38+1", 1), ("undated", "", 1), ("blank", "28", "")]
    rows = [{"session": name, "participant": "W00", "gestational_age": age, "y": y} for name, age, y in extra]
    study = write_study(tmp_path, visits_made(values) + rows)
    shown = run_cells("gestational_trend", study, outcome="y", visits=WEEKS)
    values[0, 0] = (values[0, 0] + 500) / 2
    assert [shown.value("mean", f"{week}") for week in WEEKS] == pytest.approx(values.mean(axis=0))
    assert "W00-24 (24+0) and again (25+1)" in shown.html
    assert sorted(shown.summary["left_out"].values()) == [["blank"], ["late (38+1)"], ["undated"]]


def test_the_corrected_p_is_given_even_when_mauchlys_test_passes(tmp_path):
    shown = trend(tmp_path, cohort())
    f, epsilon = shown.value("anova_f", "week"), shown.value("gg_epsilon", "week")
    assert shown.value("mauchly_p", "week") > 0.05
    assert epsilon < 0.95
    assert shown.value("anova_p_gg", "week") == pytest.approx(stats.f.sf(f, 3 * epsilon, 33 * epsilon))


def test_two_visits_give_the_paired_t_test(tmp_path):
    values = cohort()[:, :2]
    shown, p = trend(tmp_path, values, visits=[24, 28]), stats.ttest_rel(*values.T).pvalue
    for statistic in ("headline_p", "slope_p", "anova_p", "anova_p_gg"):
        assert shown.value(statistic, "week") == pytest.approx(p)
    assert shown.value("mauchly_p", "week") is None


@pytest.mark.parametrize(
    ("values", "why"),
    [
        (cohort()[:, :1], "fewer than two visits have at least 3 women"),
        (cohort(women=1), "fewer than two visits have at least 3 women"),
        (np.full((8, 4), 0.1), "the same value throughout"),
        (without(np.zeros((8, 4)), (0, 0)), "the same value throughout"),
        (np.add.outer(np.arange(8) / 3, WEEKS), "exactly the same amount"),
    ],
    ids=["one visit", "one woman", "constant", "zero with a gap", "parallel"],
)
def test_what_cannot_be_tested_gives_a_report_that_says_why(values, why, tmp_path):
    shown = trend(tmp_path, values)
    assert "cannot be tested" in shown.findings
    assert why in shown.findings
    assert {shown.value(name, "week") for name in ("headline_p", "anova_p", "mixed_p", "friedman_p")} == {None}
    assert shown.value("mean", "24") == pytest.approx(np.nanmean(values[:, 0]))


@pytest.mark.parametrize("change", [{"y": ""}, {"gestational_age": 12}], ids=["no outcome", "no visit"])
def test_a_cohort_with_no_usable_session_gives_a_report(change, tmp_path):
    study = write_study(tmp_path, [row | change for row in visits_made(cohort(3))])
    shown = run_cells("gestational_trend", study, outcome="y", visits=WEEKS)
    assert "cannot be tested" in shown.findings
    assert [len(who) for who in shown.summary["left_out"].values()] == [12]


def test_with_no_complete_case_there_is_no_anova_but_the_other_tests_stand(tmp_path):
    shown = trend(tmp_path, without(cohort(), *((woman, woman % 4) for woman in range(12))))
    assert "no repeated-measures ANOVA, because no woman came to every visit" in shown.notes
    assert [shown.value("anova_f", "week"), shown.value("scheffe_p", "24 vs 28")] == [None, None]
    assert None not in (shown.value("headline_p", "week"), shown.value("mixed_p", "week"))


def test_where_each_woman_came_once_the_report_says_that_it_compares_different_women(tmp_path):
    shown = trend(tmp_path, np.where(np.arange(28)[:, None] % 4 == np.arange(4), cohort(28), np.nan))
    assert "wholly between different women" in shown.cautions
    assert shown.value("mixed_p", "week") is None


def test_a_visit_with_two_women_is_described_but_not_tested(tmp_path):
    values = without(cohort(), *((woman, 3) for woman in range(2, 12)))
    shown = trend(tmp_path, values)
    assert "36 weeks has only 2 women" in shown.cautions
    assert shown.value("mean", "36") == pytest.approx(values[:2, 3].mean())
    assert (shown.value("anova_df1", "week"), shown.value("anova_participants", "week")) == (2, 12)


def test_a_model_on_the_boundary_is_flagged_and_equals_the_one_way_anova(tmp_path):
    values = cohort(between_sd=0)
    values -= 0.9 * (values.mean(axis=1, keepdims=True) - 100)
    shown = trend(tmp_path, values)
    assert "ended on the boundary" in shown.cautions
    assert shown.value("mixed_f", "week") == pytest.approx(stats.f_oneway(*values.T).statistic, rel=1e-3)


def test_a_model_that_stops_short_is_withheld_although_it_claims_to_have_converged(tmp_path, monkeypatch):
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

    def stopped(model, fit=MixedLM.fit, **_):
        start = MixedLMParams.from_components(np.zeros(model.k_fe), np.array([[50.0]]))
        found = fit(model, start, method="nm", maxiter=1)
        found.converged = True
        return found

    monkeypatch.setattr(MixedLM, "fit", stopped)
    shown = trend(tmp_path, cohort())
    assert "did not converge" in shown.cautions
    assert "cannot be tested: it did not converge" in shown.findings
    assert [shown.value("mixed_f", "week"), shown.value("mixed_mean", "24")] == [None, None]
    assert shown.value("anova_p_gg", "week") is not None


@pytest.mark.parametrize("column", ["<img src=x onerror=alert(1)>", "np.log(y) ~ 1/0 + `a b`", "visit", "{0} %s $x$"])
def test_a_columns_name_is_only_ever_text(column, tmp_path):
    values = cohort()
    shown = run_cells("gestational_trend", write_study(tmp_path, visits_made(values, column)), outcome=column)
    assert shown.value("mixed_mean", "24") == pytest.approx(values[:, 0].mean())
    assert "<img" not in shown.html


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_outcomes_unit_changes_no_test(scale, tmp_path):
    values = without(cohort(), (0, 0))
    plain, scaled = trend(tmp_path / "plain", values), trend(tmp_path / "scaled", values * scale)
    for statistic in ("headline_p", "anova_p_gg", "mauchly_p", "mixed_p", "friedman_p"):
        assert scaled.value(statistic, "week") == pytest.approx(plain.value(statistic, "week"), rel=1e-3)


def test_the_report_warns_when_the_quiet_ones_leave(tmp_path):
    values = cohort(30)
    assert "missed at random" not in trend(tmp_path / "chance", without(values, *((w, 3) for w in range(10)))).cautions
    quiet = without(values, *((woman, 3) for woman in np.argsort(values[:, 0])[:10]))
    assert "may not have been missed at random" in trend(tmp_path / "quiet", quiet).cautions


def test_a_skewed_outcome_gets_a_caution(tmp_path):
    assert "skewed" not in trend(tmp_path, cohort(20)).cautions
    assert "The outcome is skewed" in trend(tmp_path, np.exp(cohort(20) / 20)).cautions


@pytest.fixture
def nights(tmp_path):
    """Three nights of 2 h with three movements each. The belt could score all of a, 1 h of b and none of c."""
    sessions = [{"session": name, "participant": name, "gestational_age": 28, "duration_s": 7200} for name in "abc"]
    marks = [(name, "belt", onset_s, 0, "movement") for name in "abc" for onset_s in (5, 1000, 5000)]
    marks += [
        ("b", "belt", 3600, 3600, "unscorable"),
        ("c", "belt", 0, 7200, "unscorable"),
        ("a", "mother", 9, 0, "kick"),
    ]
    events = pd.DataFrame(marks, columns=["session", "rater", "onset_s", "duration_s", "label"])
    return lambda **keys: write_study(tmp_path, sessions, events, **keys)


@pytest.mark.parametrize(("least_h", "left_out", "mean"), [(0, ["c"], 1.75), (1, ["c"], 1.75), (1.5, ["b", "c"], 1.5)])
def test_a_night_with_too_little_scorable_time_is_left_out(least_h, left_out, mean, nights):
    shown = run_cells("gestational_trend", nights(min_scorable_h=least_h), rater="belt")
    assert sorted(name for who in shown.summary["left_out"].values() for name in who) == left_out
    assert shown.value("mean", "28") == pytest.approx(mean)
    assert shown.value("movements_per_hour", participant="c", session="c") is None


@pytest.mark.parametrize(
    ("outcome", "of_a", "of_b"),
    [
        ("movements", 3, 2),
        ("positive_epochs_pct", 100 * 3 / 720, 100 * 2 / 360),
        ("still_periods_per_hour", 1.5, 2),
        ("still_mean_min", 7195 / 180, 3595 / 120),
        ("still_longest_min", 4000 / 60, 2600 / 60),
        ("hiccup_bouts", 0, 0),
        ("hiccup_bouts_per_hour", 0, 0),
    ],
)
def test_each_index_can_be_the_outcome(outcome, of_a, of_b, nights):
    shown = run_cells("gestational_trend", nights(), rater="belt", outcome=outcome)
    assert shown.value("mean", "28") == pytest.approx((of_a + of_b) / 2)
    assert ("no hiccup mark" in shown.cautions) == outcome.startswith("hiccup")


def test_the_rater_is_never_guessed_among_several(nights):
    with pytest.raises(InputError, match=r"rater`: say whose events to count\. Choose from: belt, mother"):
        run_cells("gestational_trend", nights())


def test_a_session_goes_to_the_nearest_visit_with_ties_to_the_earlier_and_the_windows_ends_included():
    found = nearest_visit([22, 21 + 6 / 7, 26, 26 + 1 / 7, 38, np.nan], [36, 24, 28], 2)
    np.testing.assert_array_equal(found, [24, np.nan, 24, 28, 36, np.nan])


def test_paired_contrasts_use_the_women_with_both_visits_and_holms_steps():
    values = without(cohort()[:, :3] + np.array([0, 12, 40]), (0, 0))
    tests = [stats.ttest_rel(values[first:, b], values[first:, a]) for a, b, first in ((0, 1, 1), (0, 2, 1), (1, 2, 0))]
    found = paired_contrasts(pd.DataFrame(values, columns=WEEKS[:3])).table
    np.testing.assert_allclose(found[["low", "high"]], [test.confidence_interval() for test in tests])
    p = np.sort([test.pvalue for test in tests])
    np.testing.assert_allclose(np.sort(found["p_holm"]), np.maximum.accumulate(p * [3, 2, 1]))
