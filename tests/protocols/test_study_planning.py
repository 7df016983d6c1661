"""The planning notebook: with no sessions, from a pilot, and with parameters that make no plan."""

import numpy as np
import pandas as pd
import pytest

from fmlib.problems import InputError, Problems
from fmlib.stats.power import Plan, pilot_visits
from fmlib.study.checks import load_analyses
from fmlib.study.definition import load_study
from fmlib.study.parameters import find_protocol
from tests.cells import run_cells
from tests.helpers import ROOT, assert_draws_offline, fmlib, run_study
from tests.released.cases import RELEASES
from tests.studies import cohort, visits_made, write_study

QUICK = {"compare_sessions": [], "compare_session_min": [], "simulations": 200}
DEFAULTS = find_protocol("study_planning", ROOT).defaults
MANUAL = ROOT / "docs" / "protocols" / "study_planning.md"


@pytest.mark.slow
def test_a_study_with_no_sessions_gets_the_textbook_size_of_a_paired_t_test(tmp_path, browser):
    # The change is 10 and its SD is 20: for d = 0.5 the tables give 34 women.
    paired = {"visits": [24, 36], "rates_per_hour": [100, 90], "between_sd": 30, "within_sd": 200**0.5, "dispersion": 0}
    plan = {
        "protocol": "study_planning",
        **paired,
        "dropout": 0,
        "missed": 0,
        "compare_sessions": [],
        "simulations": 1500,
    }
    run = run_study(write_study(tmp_path / "study", analyses={"plan": plan}), tmp_path, "--jobs", "1")
    assert run.status == 0, run.stderr
    assert run.value("plan", "women") == pytest.approx(34, abs=3)
    assert run.value("plan", "women_if_noisier") == pytest.approx(50, abs=4)
    assert run.value("plan", "power_no_loss", "check") == pytest.approx(
        run.value("plan", "power_closed_form", "check"), abs=0.035
    )
    assert run.value("plan", "false_positive_rate", "check") == pytest.approx(0.05, abs=0.02)
    assert f"Recruit {run.value('plan', 'women'):.0f} women" in run.text("plan")
    assert "made-up" not in run.text("plan")
    assert assert_draws_offline(browser, tmp_path / "all" / "plan.html") == 1
    assert [name for name in run.results()["statistic"].unique() if f"`{name}`" not in MANUAL.read_text()] == []


def test_the_example_study_is_sound():
    problems = Problems()
    analyses = load_analyses(load_study("example:next-study", problems), ["all"], problems)
    assert (problems, len(analyses)) == ([], 4)


@pytest.mark.parametrize("goal", ["kappa", "sensitivity"])
def test_a_plan_for_precision_reaches_its_goal_and_owns_up_to_example_values(goal):
    shown = run_cells("study_planning", goal=goal, half_width=0.04)
    assert shown.findings.startswith("On made-up example values, recruit")
    assert shown.value("half_width", f"{shown.value('women'):.0f} women") == pytest.approx(0.04, rel=0.04)
    assert shown.value("sd_no_loss", "check") == pytest.approx(shown.value("sd_closed_form", "check"), rel=0.08)
    assert shown.value("women", "1 x 30 min") > shown.value("women", "4 x 120 min")
    assert [row[3] for row in shown.summary["results"] if f"`{row[3]}`" not in MANUAL.read_text()] == []


def test_a_goal_out_of_reach_gives_no_number():
    shown = run_cells("study_planning", goal="kappa", half_width=0.001, **QUICK)
    assert shown.value("women") is None
    assert "no study of up to 2,000 women" in shown.findings


@pytest.mark.slow
def test_a_pilot_of_events_gives_back_its_variances_without_the_counting_noise(tmp_path):
    # Rates have SDs of 20 and 15. Counting 100 an hour for 15 minutes adds a variance of 400.
    random, sessions, events = np.random.default_rng(0), [], []
    for row in visits_made(cohort(100)):
        sessions.append(row | {"duration_s": 900})
        onsets_s = random.uniform(0, 900, random.poisson(row["y"] / 4))
        events += [{"session": row["session"], "rater": "belt", "onset_s": onset_s} for onset_s in onsets_s]
    shown = run_cells("study_planning", write_study(tmp_path, sessions, events), pilot=True, test="slope", **QUICK)
    found = [shown.value(name, "assumed") for name in ("rate_per_hour", "between_sd", "within_sd", "dispersion")]
    assert found == pytest.approx([100, 20, 15, 1], rel=0.25)
    assert "made-up" not in shown.findings + shown.cautions


@pytest.mark.slow
def test_a_pilot_of_one_column_says_nothing_of_other_lengths_and_yields_to_what_is_given(tmp_path):
    study = write_study(tmp_path, visits_made(cohort(60)))
    shown = run_cells(
        "study_planning", study, pilot=True, outcome="y", between_sd=5, **QUICK | {"compare_session_min": [5]}
    )
    assert shown.value("within_sd", "assumed") == pytest.approx(15, rel=0.15)
    assert shown.value("between_sd", "assumed") == 5
    assert "only for sessions as long as the pilot's" in shown.cautions
    assert "4 x 5 min" not in [row[2] for row in shown.summary["results"]]


def test_a_pilot_of_two_raters_gives_the_expected_sensitivity(tmp_path):
    sessions = [{"session": f"s{n}", "participant": f"w{n}", "duration_s": 600} for n in (6, 15, 24)]
    marks = [(n, rater, count) for n in (6, 15, 24) for rater, count in (("scan", 30), ("belt", n))]
    events = [
        {"session": f"s{n}", "rater": rater, "onset_s": 5 + 20 * k} for n, rater, count in marks for k in range(count)
    ]
    study = write_study(tmp_path, sessions, events)
    shown = run_cells("study_planning", study, goal="sensitivity", pilot=True, reference="scan", rater="belt", **QUICK)
    assert [shown.value(name, "assumed") for name in ("sensitivity", "rate_per_hour")] == pytest.approx([0.5, 180])
    assert "estimate of rate_cv is 0" in shown.cautions


@pytest.mark.parametrize(
    "notebook", ["study_planning", RELEASES["0.1.0"] / "notebooks" / "study_planning.ipynb"], ids=["new", "copy"]
)
@pytest.mark.slow
def test_a_plan_from_a_pilot_allows_for_womens_own_slopes(notebook):
    # Resampling this pilot gives 80 % power at 24 women, and 64 % at the 16 that parallel courses would ask for.
    given = {"test": "slope", "pilot": True, "outcome": "rate", "rate_per_hour": 100, "compare_sessions": []}
    shown = run_cells(notebook, ROOT / "tests" / "cases" / "statistics" / "plan-own-slopes", **given, simulations=600)
    assert shown.value("women") == pytest.approx(24, abs=2)
    slope_sd, within_sd = (shown.value(name, "assumed") for name in ("slope_sd", "within_sd"))
    assert (slope_sd**2 + within_sd**2 / 80) ** 0.5 == pytest.approx(3.12, abs=0.005)


@pytest.mark.slow
def test_resampling_the_pilot_exposes_a_plan_that_ignores_own_slopes():
    given = {"test": "slope", "pilot": True, "outcome": "rate", "rate_per_hour": 100, "slope_sd": 0}
    shown = run_cells("study_planning", ROOT / "tests" / "cases" / "statistics" / "plan-own-slopes", **given, **QUICK)
    assert shown.value("power_resampled", "check") < 0.68
    assert "Resampling the pilot's own women gives only" in shown.cautions


@pytest.mark.slow
def test_a_plan_for_two_groups_takes_its_spread_from_the_pilot_and_its_level_from_alpha(tmp_path):
    values = cohort(200)  # one session's SD is 25
    sessions = [row | {"arm": int(row["participant"][1:]) % 2} for row in visits_made(values + 500 * (np.c_[:200] % 2))]
    given = {"goal": "groups", "pilot": True, "outcome": "y", "group": "arm", "rates_per_hour": [100, 75], "missed": 0}
    shown = run_cells(
        "study_planning", write_study(tmp_path, sessions), **given, alpha=0.01, **QUICK | {"simulations": 800}
    )
    assert shown.value("women") == pytest.approx(2 * 26, rel=0.15)  # the tables give 26 a group for d = 1 at 1 %
    assert shown.value("women_first_group") + shown.value("women_second_group") == shown.value("women")
    assert shown.value("false_positive_rate", "check") < 0.025
    assert "p < 0.01" in " ".join(shown.summary["methods"])
    assert [row[3] for row in shown.summary["results"] if f"`{row[3]}`" not in MANUAL.read_text()] == []


def test_a_pilot_too_small_is_refused_and_not_made_up_for(tmp_path):
    with pytest.raises(InputError, match="cannot show between_sd, within_sd"):
        run_cells("study_planning", write_study(tmp_path, visits_made(cohort(2))), pilot=True, outcome="y")


def test_a_pilot_with_a_perfect_device_is_refused():
    with pytest.raises(InputError, match=r"pilot: its sensitivity: 1\.0 does not fit"):
        Plan.of(DEFAULTS | {"goal": "sensitivity", "rate_per_hour": 9, "rate_cv": 0}).assumptions(
            {"sensitivity": 1.0, "sensitivity_icc": 0.1}
        )


def test_every_plan_that_cannot_be_made_is_listed_before_any_notebook_starts(tmp_path):
    faults = {
        "power: 80": {"power": 80},
        "no study can find a change of 0": {"change_pct": 0},
        "one for each of the visits": {"rates_per_hour": [100, 80]},
        "one visit shows no trend": {"compare_sessions": [1]},
        "one for each of the two groups": {"goal": "groups", "rates_per_hour": [100, 90, 80]},
        "needs sessions": {"pilot": True},
        "kappas cannot vary so much": {"goal": "kappa", "kappa_sd": 0.6},
    }
    analyses = {f"plan{n}": {"protocol": "study_planning", **fault} for n, fault in enumerate(faults.values())}
    done = fmlib("check", write_study(tmp_path, analyses=analyses))
    assert done.returncode == 2
    assert [message for message in faults if message not in " ".join(done.stderr.split())] == []


@pytest.mark.parametrize("visits", [2, 4, 7])
def test_any_number_of_visits_spans_the_same_weeks_and_loses_the_same_share_of_women(visits):
    plan = Plan.of(DEFAULTS | {"dropout": 0.3, "missed": 0, "rate_per_hour": 80, "change_pct": -50})
    design = plan.design(plan.assumptions(), visits)
    assert design.rates_per_hour == pytest.approx(np.linspace(80, 40, visits))
    assert design.visits == pytest.approx(np.linspace(24, 36, visits))
    assert design.draw((20_000, visits), np.random.default_rng(0))[:, -1].mean() == pytest.approx(0.7, abs=0.01)


def test_seventy_sessions_a_woman_need_the_women_that_the_formula_gives():
    shown = run_cells("study_planning", goal="groups", sessions_per_woman=70, dropout=0, missed=0, **QUICK)
    # A woman's mean has an SD of about 30.3, so d = 25 / 30.3, for which the tables give 24 or 25 women a group.
    assert shown.value("women") == pytest.approx(49, abs=6)
    assert "Do not rely" not in shown.cautions


def test_a_pilot_at_other_weeks_keeps_every_session_and_shows_the_womens_own_slopes(tmp_path):
    random, weeks = np.random.default_rng(0), np.array([26, 30, 34])
    values = 100 + random.normal(0, 3, (30, 1)) * (weeks - 30) + random.normal(0, 2, (30, 3))
    days = 7 * weeks + random.integers(-5, 6, (30, 3))
    sessions = [
        {
            "session": f"{w}-{v}",
            "participant": f"W{w}",
            "gestational_age": "{}+{}".format(*divmod(days[w, v], 7)),
            "y": y,
        }
        for (w, v), y in np.ndenumerate(values)
    ]
    given = {"pilot": True, "outcome": "y", "visits": [26, 30, 34], "test": "slope"}
    shown = run_cells("study_planning", write_study(tmp_path, sessions), **given, **QUICK)
    assert "variances come from 90 sessions of 30 women" in " ".join(shown.summary["analysed"])
    slopes = np.polyfit(weeks, values.T, 1)[0]
    slope_sd, within_sd = (shown.value(name, "assumed") for name in ("slope_sd", "within_sd"))
    assert slope_sd**2 + within_sd**2 / 32 == pytest.approx(slopes.var(ddof=1))


@pytest.mark.parametrize("weeks", [[26, 30, 34], [24, 28, 32, 36], [30, 32, 34, 36], [33, 34, 35], [20, 26, 37]])
@pytest.mark.parametrize("as_planned", [True, False])
def test_a_pilots_visits_are_found_whatever_is_planned(weeks, as_planned):
    ages = np.array(weeks) + np.random.default_rng(0).integers(-3, 4, (20, len(weeks))) / 7
    sessions = pd.DataFrame({"participant": np.repeat(range(20), len(weeks)), "week": ages.ravel()})
    sessions.loc[len(sessions)] = [0, ages[0, 0]]  # one session is repeated
    found = pilot_visits(sessions, weeks if as_planned else [24, 28, 32, 36]).tolist()
    assert found == pytest.approx([*weeks * 20, np.nan], nan_ok=True, abs=0 if as_planned or weeks[0] > 20 else 1)
