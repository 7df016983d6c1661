"""The statistics of birth outcomes, against closed forms and general optimisers. R's values are in tests/protocols."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.metrics import roc_auc_score

from fmlib.problems import InputError
from fmlib.stats.births import auroc, firth, odds_ratios, summarise_sessions


def women(**columns):
    return pd.DataFrame(columns).assign(participant=lambda rows: rows.index.astype(str))


def test_with_one_group_firth_adds_a_half_to_each_cell():
    rows = women(case=[1] * 4 + [0] * 196, low=[1] * 40 + [0] * 160)
    assert odds_ratios(firth("case ~ low", rows)).table["value"]["low"] == pytest.approx(4.5 / 36.5 / (0.5 / 160.5))


@pytest.mark.parametrize("cases", [1, 3, 12])
def test_the_intervals_ends_are_where_the_penalised_likelihood_has_fallen_by_1_92(cases):
    random = np.random.default_rng(cases)
    rows = women(case=np.arange(60) < cases, grams=random.normal(3300, 500, 60), smoker=random.random(60) < 0.2)
    rows = rows.astype({"case": int, "smoker": int})
    x, y = np.c_[rows["grams"] / 1000, rows["smoker"], np.ones(60)], rows["case"].to_numpy()

    def loss(beta):
        risk = special.expit(x @ beta)
        information = x.T @ (x * (risk * (1 - risk))[:, None])
        return np.logaddexp(0, x @ beta).sum() - y @ x @ beta - np.linalg.slogdet(information)[1] / 2

    found = (
        np.log(odds_ratios(firth("case ~ grams + smoker", rows)).table.loc["grams", ["value", "low", "high"]]) * 1000
    )
    least = [optimize.minimize(lambda rest, b=b: loss(np.r_[b, rest]), [0, -3.3 * b - 2]).fun for b in found]
    assert found["low"] < found["value"] < found["high"]
    assert least[0] == pytest.approx(optimize.minimize(loss, np.zeros(3)).fun, abs=1e-5)
    assert 2 * (np.array(least[1:]) - least[0]) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("formula", "problem"),
    [
        ("I(0 * case) ~ x", "no woman in it is a case"),
        ("case ~ x + I(2 * x)", "collinear"),
        ("case ~ np.log(x)", "logarithm of 0"),
        ("case ~ I(0 * x)", "the same in every woman"),
    ],
)
def test_a_logistic_model_that_cannot_be_fitted_gives_its_true_reason(formula, problem):
    model = firth(formula, women(case=[0, 1, 0, 1, 0, 0], x=range(6)))
    assert problem in model.problem
    assert odds_ratios(model).table.empty


def test_repeated_rows_of_a_woman_are_refused():
    with pytest.raises(InputError, match="one row for each woman"):
        firth("case ~ x", women(case=[0, 1, 0, 1], x=range(4)).assign(participant="a"))


def test_the_auroc_and_its_interval_are_those_of_leaving_out_each_woman():
    random = np.random.default_rng(0)
    case = np.arange(40) < 9
    score = random.poisson(3 + 2 * case)
    area = roc_auc_score(case, score)
    without = special.logit([roc_auc_score(np.delete(case, i), np.delete(score, i)) for i in range(40)])
    half = stats.t.ppf(0.975, 8) * np.sqrt(39 * without.var())
    assert auroc(case, score).tolist() == pytest.approx(
        [area, *special.expit(special.logit(area) + np.r_[-half, half])]
    )


def test_a_slope_needs_two_days_and_is_for_a_week():
    sessions = pd.DataFrame({"participant": [*"aaabb"], "day": [200, 201, 209, 203, 203], "value": [9, 4, 2, 5, 7]})
    found = summarise_sessions(sessions, "slope")["predictor"]
    assert found["a"] == pytest.approx(7 * np.polyfit([200, 201, 209], [9, 4, 2], 1)[0])
    assert np.isnan(found["b"])
