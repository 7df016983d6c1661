"""What a statistician edits in the trend notebook is what its report computes and says."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from fmlib.problems import InputError
from fmlib.shipped import NOTEBOOKS
from tests.cells import run_cells
from tests.helpers import ROOT
from tests.studies import WEEKS, cohort, visits_made, write_study

RELEASED = ROOT / "tests" / "released" / "0.1.0" / "notebooks"
REFERENCE = ROOT / "tests" / "reference"
LOG = ('"value ~ C(visit)"', '"np.log(value) ~ C(visit)"')
LINE = ('"value ~ C(visit)"', '"value ~ visit"')
SLOPES = ('groups="participant"', 'groups="participant", re_formula="~visit"')
HOTELLING = ("= headline_test(", "= robust_test(")
UNCORRECTED = ("correction=True,", "correction=False,")

VALUES = cohort() + np.outer(np.linspace(-3, 1, 12), np.array(WEEKS) - 30)
ROWS = pd.DataFrame(visits_made(VALUES)).rename(columns={"gestational_age": "visit", "y": "value"})


@pytest.fixture
def edited(tmp_path):
    def run(*edits, source=NOTEBOOKS, study=None, outcome="y"):
        study = study or write_study(tmp_path, visits_made(VALUES))
        return run_cells(source / "gestational_trend.ipynb", study, edits=dict(edits), outcome=outcome)

    return run


def statsmodels_fit(formula, **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return smf.mixedlm(formula, ROWS, groups="participant", **more).fit(method="nm", maxiter=3000, xtol=1e-6)


def classical(values):
    """The repeated-measures F, Greenhouse and Geisser's p and Hotelling's p, from the textbook."""
    own, steps = values - values.mean(axis=1, keepdims=True), np.diff(values)
    spread = np.cov(own.T)
    f, df1 = 12 * (own.mean(axis=0) ** 2).sum() / np.trace(spread), np.trace(spread) ** 2 / (spread**2).sum()
    t2 = 12 * steps.mean(axis=0) @ np.linalg.solve(np.cov(steps.T), steps.mean(axis=0))
    return f, stats.f.sf(f, df1, 11 * df1), stats.f.sf(t2 * 9 / 33, 3, 9)


def test_a_logarithm_gives_the_logarithms_tests_means_and_sds(edited):
    shown, fit = edited(LOG), statsmodels_fit("np.log(value) ~ C(visit)")
    f, p, _ = classical(np.log(VALUES))
    assert [shown.value("mixed_f", "week"), shown.value("headline_p", "week")] == pytest.approx([f, p], rel=1e-3)
    assert shown.value("mixed_within_sd") == pytest.approx(fit.scale**0.5, rel=1e-3)
    assert shown.value("mixed_between_sd") == pytest.approx(fit.cov_re.iloc[0, 0] ** 0.5, rel=1e-3)
    assert shown.value("mixed_mean", "24") == pytest.approx(np.log(VALUES[:, 0]).mean())
    assert "mean of log(“y”)" in shown.findings
    assert "np.log(value) ~ C(visit)" in " ".join(shown.summary["methods"])


def test_a_straight_line_converges_and_is_tested_on_one_degree_of_freedom(edited):
    shown, fit = edited(LINE), statsmodels_fit("value ~ visit")
    assert "converge" not in shown.html
    assert shown.value("mixed_f", "week") == pytest.approx(fit.tvalues["visit"] ** 2, rel=1e-3)
    assert [shown.value("mixed_df1", "week"), shown.value("mixed_df2", "week")] == [1, 48 - 12 - 1]
    assert shown.value("headline_p", "week") == pytest.approx(
        stats.ttest_1samp(np.polyfit(WEEKS, VALUES.T, 1)[0], 0)[1]
    )
    assert "Greenhouse" not in shown.findings


@pytest.mark.slow
def test_a_random_slope_is_reported_as_one(edited):
    shown, fit = edited(SLOPES), statsmodels_fit("value ~ C(visit)", re_formula="~visit")
    wald = fit.wald_test(np.eye(len(fit.params))[1:4], scalar=True).statistic
    assert shown.value("mixed_f", "week") == pytest.approx(wald / 3, rel=1e-2)
    assert shown.value("mixed_within_sd") == pytest.approx(fit.scale**0.5, rel=1e-2)
    assert shown.value("mixed_visit_slope_sd") == pytest.approx(fit.cov_re.iloc[1, 1] ** 0.5, rel=1e-2)
    assert shown.value("mixed_icc") is None
    assert "random intercept and slope on visit" in " ".join(shown.summary["methods"])


@pytest.mark.parametrize("source", [NOTEBOOKS, RELEASED], ids=["current", "released"])
def test_hotellings_test_as_the_headline_has_its_own_name(source, edited):
    imported = [("import headline_test,", "import robust_test,")] * (source == RELEASED)
    shown = edited(HOTELLING, *imported, source=source)
    assert shown.value("headline_p", "week") == pytest.approx(classical(VALUES)[2])
    assert shown.value("headline_is_robust", "week") == 1
    assert "Hotelling" in shown.findings
    assert "Greenhouse" not in shown.findings
    assert not [text for text in shown.summary["methods"] if "Greenhouse" in text and "ANOVA" not in text]


@pytest.mark.parametrize("source", [NOTEBOOKS, RELEASED], ids=["current", "released"])
def test_without_pingouins_correction_the_corrected_p_is_still_the_corrected_one(source, edited):
    shown, (f, p, _) = edited(UNCORRECTED, source=source), classical(VALUES)
    assert shown.value("anova_p", "week") == pytest.approx(stats.f.sf(f, 3, 33))
    assert shown.value("anova_p_gg", "week") == pytest.approx(p)


@pytest.mark.parametrize(
    "edit",
    [
        LOG,
        LINE,
        SLOPES,
        ("reml=True", "reml=False"),
        ("headline_test(tested)", "headline_test(np.log(tested))"),
        ("robust_slope(tested,", "robust_slope(np.log(tested),"),
        ("rm_anova(long_form(complete)", "rm_anova(long_form(np.log(complete))"),
    ],
    ids=["log", "line", "random slope", "ML", "headline", "slope", "ANOVA"],
)
def test_the_released_notebook_refuses_an_edit_that_it_would_misreport(edit, edited):
    with pytest.raises(InputError, match="current gestational_trend notebook"):
        edited(edit, ("import pingouin", "import numpy as np\nimport pingouin"), source=RELEASED)


def test_the_released_notebook_takes_its_own_model_however_it_is_written(edited):
    shown = edited((LOG[0], '"value ~ 0 + C(visit)"'), source=RELEASED)
    assert shown.value("mixed_f", "week") == pytest.approx(classical(VALUES)[0], rel=1e-3)


@pytest.mark.parametrize(("name", "outcome"), [("one-missed-visit", "one_missing"), ("sparse-visit", "rate")])
def test_the_released_notebook_gives_the_corrected_numbers_and_every_row_of_it_is_kept(name, outcome, edited):
    study = REFERENCE / "statistics" / name
    old, new = (edited(source=source, study=study, outcome=outcome) for source in (RELEASED, NOTEBOOKS))
    for *key, value, low, high in old.summary["results"]:
        found = new.row(key[3], key[2])
        assert found[0] == (value and pytest.approx(value, rel=1e-3)), key
        assert low is None or found[1:] == pytest.approx([low, high], rel=1e-3), key
