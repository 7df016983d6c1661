"""Firth's logistic regression, by the `firthmodels` package. It stays finite when a group has no events."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.problems import InputError
from fmlib.stats.models import Estimates, Model
from fmlib.stats.models.formulas import columns_in

_METHOD = "a logistic regression with Firth's penalised likelihood"
_INTERVALS = "Intervals are 95 %, from the profile of that likelihood, and p-values from its likelihood-ratio test."
_MOST_STEPS = 500


class FirthFit(NamedTuple):
    """The library's fit to the standardised columns of `x`, so that it converges in any unit."""

    estimator: Any
    x: pd.DataFrame
    y: NDArray[np.float64]
    rows: pd.DataFrame
    formula: str

    @property
    def model(self) -> SimpleNamespace:
        """The design matrix, under statsmodels' names for it."""
        return SimpleNamespace(exog=self.x.to_numpy(), exog_names=list(self.x.columns))

    def refit(self, kept: NDArray[np.bool_]) -> Model:
        """Fit the same model to some of its rows."""
        return _fit(self.x[kept], self.y[kept], self.rows[kept], self.formula)


def firth(formula: str, women: pd.DataFrame, *, unless: str = "") -> Model:
    """Fit Firth's logistic regression, as R's logistf does. `odds_ratios` reads the result.

    Parameters
    ----------
    formula
        As for statsmodels. Its left side must be 0 or 1, and it must have an intercept.
    women
        A row for each woman, with `participant`. One who lacks a variable of the formula is not in the model's `rows`.
    unless
        A reason not to try, as for `checked_fit`.

    Examples
    --------
    >>> women = pd.DataFrame({"participant": [*"abcdef"], "case": [0, 0, 0, 1, 1, 1], "kicks": [9, 8, 7, 3, 2, 1]})
    >>> firth("case ~ kicks", women).method
    "a logistic regression with Firth's penalised likelihood"
    """
    import patsy

    if unless:
        return Model(unless, statistic="odds_ratio")
    try:
        with np.errstate(all="ignore"):
            left, right = patsy.dmatrices(formula, women.reset_index(drop=True), eval_env=1, return_type="dataframe")
    except patsy.PatsyError as error:
        raise InputError(f"The model's formula cannot be used. {error}") from None
    if left.shape[1] != 1 or not left.iloc[:, 0].isin([0, 1]).all() or "Intercept" not in right:
        raise InputError("A logistic model needs an intercept, and a left side that is 0 or 1. Change the formula.")
    rows, y, x = women.iloc[right.index], left.iloc[:, 0].to_numpy(), right.drop(columns="Intercept")
    if rows["participant"].duplicated().any():
        raise InputError("Firth's regression takes its rows to be independent. Give it one row for each woman.")
    return _fit(x, y, rows, " ".join(formula.split()))


def _fit(x: pd.DataFrame, y: NDArray[np.float64], rows: pd.DataFrame, formula: str) -> Model:
    from firthmodels import FirthLogisticRegression

    if problem := _problem(y, x.to_numpy()):
        return Model(problem, statistic="odds_ratio")
    standard = ((x - x.mean()) / x.std()).to_numpy()
    with warnings.catch_warnings():  # convergence is judged here
        warnings.simplefilter("ignore")
        estimator = FirthLogisticRegression(max_iter=_MOST_STEPS, gtol=1e-5, xtol=1e-5)
        with suppress(np.linalg.LinAlgError):
            estimator.fit(standard, y)
    if not getattr(estimator, "converged_", False):
        return Model("it did not converge", statistic="odds_ratio")
    risk = estimator.predict_proba(standard)[:, 1]
    return Model(
        fit=FirthFit(estimator, x, y, rows, formula),
        method=_METHOD,
        formula=formula,
        response=formula.partition("~")[0].strip(),
        statistic="odds_ratio",
        rows=rows.assign(fitted=risk, residual=(y - risk) / np.sqrt(np.maximum(risk * (1 - risk), 1e-300))),
        variables=tuple(columns_in(formula.partition("~")[2], rows, among=" ".join(x.columns))),
    )


def odds_ratios(model: Model, names: Mapping[str, str] | None = None) -> Estimates:
    """Give each term of a `firth` model its odds ratio, profile-likelihood interval and likelihood-ratio p-value.

    `names` is as for `effects`.

    Examples
    --------
    >>> women = pd.DataFrame({"participant": [*"abcdef"], "case": [0, 0, 0, 0, 1, 1], "low": [0, 0, 0, 1, 1, 1]})
    >>> odds_ratios(firth("case ~ low", women)).table["value"].round(1).to_dict()
    {'low': 11.7}
    """
    if model.problem:
        nothing = pd.DataFrame(columns=["value", "low", "high", "p"], dtype=float)
        return Estimates(nothing, "odds_ratio", problem=model.problem)
    estimator, columns, scales = model.fit.estimator, list(model.fit.x.columns), model.fit.x.std()
    with warnings.catch_warnings():  # an end or a test that is not found is NaN
        warnings.simplefilter("ignore")
        rows = [_inference(estimator, term, scale) for term, scale in enumerate(scales)]
    table = pd.DataFrame(rows, columns, ["value", "low", "high", "p"])
    order = [name for name in dict.fromkeys([*(names or ()), *columns]) if name in columns]
    table = table.loc[order].rename(index=names or {}).rename_axis("term")
    lacking = ", ".join(f"“{term}”" for term in table.index[table.isna().any(axis=1)])
    warning = f"The interval or test for {lacking} could not be found, as its search did not converge."
    return Estimates(table, "odds_ratio", _INTERVALS, warning if lacking else "")


def _inference(estimator: Any, term: int, scale: float) -> list[float]:
    """Where a number parts the cases from the others, the library's search may fail, or end on the wrong side."""
    coefficient, low, high, p = estimator.coef_[term], np.nan, np.nan, np.nan
    with suppress(np.linalg.LinAlgError):
        p = estimator.lrt(term).lrt_pvalues_[term]
    with suppress(np.linalg.LinAlgError):
        low, high = estimator.conf_int(method="pl", features=term, max_iter=_MOST_STEPS)[term]
    if not low < coefficient < high:
        low = high = np.nan
    return [*np.exp(np.array([coefficient, low, high]) / scale), p]


def _problem(y: NDArray[np.float64], x: NDArray[np.float64]) -> str:
    if not np.isfinite(x).all():
        return "the formula is undefined for some values, as the logarithm of 0 is"
    if len(y) < x.shape[1] + 2:
        return "there are too few women for it"
    if np.ptp(y) == 0:
        return "every woman in it is a case" if y[0] else "no woman in it is a case"
    if not x.shape[1] or not np.ptp(x, axis=0).all():
        return "a term of it is the same in every woman"
    if np.linalg.matrix_rank((x - x.mean(axis=0)) / x.std(axis=0) / np.sqrt(len(x)), tol=1e-7) < x.shape[1]:
        return "its terms are collinear, so their effects cannot be told apart"
    return ""
