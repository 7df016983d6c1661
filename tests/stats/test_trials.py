"""The quick tests that plans simulate, against SciPy and against the protocols' tests of a statsmodels fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from fmlib.stats import models
from fmlib.stats.power import quick_tests as trials
from tests.studies import WEEKS, cohort

GROUP = np.repeat([0, 1], [8, 16])
VALUES = cohort(24) - 3 * np.arange(4) + 12 * GROUP[:, None]


def test_with_no_visit_missed_they_are_t_tests():
    assert trials.slope_p(VALUES, WEEKS) == pytest.approx(
        stats.ttest_1samp(np.polyfit(WEEKS, VALUES.T, 1)[0], 0).pvalue
    )
    assert trials.headline_p(VALUES[:, :2]) == pytest.approx(stats.ttest_rel(*VALUES.T[:2]).pvalue)
    for sessions in (1, 4):
        means = VALUES[:16, :sessions].mean(axis=1)
        assert trials.group_p(VALUES[:16, :sessions], GROUP[:16]) == pytest.approx(
            stats.ttest_ind(means[:8], means[8:]).pvalue
        )


@pytest.mark.parametrize(("missed", "within"), [(0, 1e-4), (0.2, 0.03)])
@pytest.mark.parametrize(
    ("formula", "test", "quick"),
    [
        ("value ~ C(week)", models.headline_test, trials.headline_p),
        ("value ~ C(week)", models.robust_test, trials.hotelling_p),
        ("value ~ week", models.robust_test, lambda values: trials.slope_p(values, WEEKS)),
        ("value ~ group", models.robust_test, lambda values: trials.group_p(values, GROUP)),
    ],
    ids=["headline", "hotelling", "slope", "groups"],
)
def test_they_give_the_p_values_of_the_protocols(formula, test, quick, missed, within):
    values = np.where(np.random.default_rng(0).random(VALUES.shape) < missed, np.nan, VALUES)
    rows = pd.DataFrame({"participant": np.arange(24).repeat(4), "week": WEEKS * 24, "value": values.ravel()})
    rows = rows.assign(group=GROUP.repeat(4)).dropna()
    fit = smf.mixedlm(formula, rows, groups="participant").fit(reml=True, method="powell")
    assert quick(values) == pytest.approx(test(fit, "group" if "group" in formula else "week").p, rel=within)


def test_a_study_that_cannot_be_tested_has_no_p_value():
    absent = np.where(GROUP[:, None] == 1, VALUES, np.nan)
    assert np.isnan(
        [trials.group_p(absent, GROUP), trials.headline_p(VALUES[:2]), trials.slope_p(0 * VALUES, WEEKS)]
    ).all()
