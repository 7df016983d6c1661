"""Tests, effects and means from a fitted model's own design matrix, estimates and working covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
import scipy

from fmlib.problems import InputError
from fmlib.stats.models.fits import NOT_MIXED, WOMAN, Model, checked_fit
from fmlib.stats.models.formulas import columns_in, mean_design
from fmlib.stats.models.sandwich import Array
from fmlib.stats.results import Estimates, FTest

_TOO_FEW = "there are too few women, or too few different values, for this test"
_CROSSED = "The model has an interaction, so each effect in it holds only where the other term is 0 or at its baseline."
_COLUMNS = ["value", "low", "high", "df", "p"]
_MOST_LEVELS = 40
_BACK: dict[str, Any] = {"difference": np.asarray, "ratio": np.exp, "odds_ratio": np.exp}


def effects(fit: Any, names: Mapping[str, str] | None = None, labels: Mapping[str, str] | None = None) -> Estimates:
    """Estimate each coefficient but the intercept, with a CR2 interval and test, as R's clubSandwich does.

    With a log link the effects are ratios, and with a logit link odds ratios.

    Parameters
    ----------
    fit
        A statsmodels fit, or what `checked_fit` made of one.
    names
        What to call each coefficient, in the order wanted, such as `Design.names`. Others keep statsmodels' names.
    labels
        What the result's caution calls some of those, such as `Design.titles`.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> nights = pd.DataFrame({"participant": [*"abcdef"], "fgr": [0, 0, 0, 1, 1, 1], "value": [7, 8, 9, 4, 5, 6]})
    >>> effects(smf.ols("value ~ fgr", nights).fit()).table.round(2).loc["fgr"].to_dict()
    {'value': -3.0, 'low': -5.27, 'high': -0.73, 'df': 4.0, 'p': 0.02}
    """
    model = checked_fit(fit)
    columns = [] if model.problem else model.fit.model.exog_names
    order = [name for name in dict.fromkeys([*(names or ()), *columns]) if name in columns and name != "Intercept"]
    weights = {(names or {}).get(name, name): np.eye(len(columns))[columns.index(name)] for name in order}
    found = _estimates(model, list(weights), list(weights.values()))
    crossed = not model.problem and any(len(term.factors) > 1 for term in model.design.terms)
    return replace(found, warning=_CROSSED if crossed else "", labels=labels or {})


def mean_slope(fit: Any, variable: str, **at: Sequence[Any]) -> Estimates:
    """Estimate the change in the model's mean for each unit of a variable, with a CR2 interval and test.

    It is the least-squares slope of the means over the variable's values, so for a straight line it is the coefficient,
    and for a curve its average. With a log link it is a ratio.

    Parameters
    ----------
    fit
        A statsmodels fit, or what `checked_fit` made of one.
    variable
        A column of numbers that the formula uses. It names the one row, which is empty if the fit failed.
    at
        Values of other variables, as for `model_means`, to give a row for each instead.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> nights = pd.DataFrame({"participant": [*"abcd"], "week": [28, 28, 36, 36], "value": [70, 60, 54, 44]})
    >>> mean_slope(smf.ols("value ~ I(week / 4)", nights).fit(), "week").table["value"].round(1).to_dict()
    {'week': -2.0}
    """
    model, places = checked_fit(fit), list(product(*at.values()))
    terms, weights = [", ".join(map(_label, place)) or variable for place in places], []
    if not model.problem:
        values = np.array(_levels(model, variable)[0], dtype=float)
        centred = values - values.mean()
        for place in places:
            grid = pd.DataFrame({variable: values} | dict(zip(at, place, strict=True)))
            weights.append(centred / (centred @ centred) @ _design_at(model, grid))
    found = _estimates(model, terms, weights)
    return replace(found, table=found.table.reindex(terms))


def model_means(fit: Any, *, robust: bool = True, **at: Sequence[Any]) -> Estimates:
    """Estimate the model's mean at chosen values of its variables, averaged over the rows for all other variables.

    The means are of the formula's left side, with no offset. With a log or logit link, the averaging is on that scale.

    Parameters
    ----------
    fit
        A statsmodels fit, or what `checked_fit` made of one.
    robust
        Whether intervals are CR2. If not, they are a mixed model's own, with nlme's degrees of freedom.
    at
        The values of each variable. The table has a row for every combination, and a column for each variable.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> nights = pd.DataFrame({"participant": [*"abcd"], "week": [28, 28, 36, 36], "value": [70, 60, 54, 44]})
    >>> model_means(smf.ols("value ~ week", nights).fit(), week=[28, 32]).table["value"].round(1).to_dict()
    {'28': 65.0, '32': 57.0}
    """
    model = checked_fit(fit)
    if not robust and model.likelihood is None:
        model = Model(model.problem or NOT_MIXED)
    grid = pd.DataFrame(list(product(*at.values())), columns=list(at))
    terms = [", ".join(map(_label, row)) for row in grid.itertuples(index=False)]
    found = _estimates(model, terms, [] if model.problem else list(_design_at(model, grid)), robust, means=True)
    table = found.table.drop(columns="p").reindex(terms).assign(**{name: grid[name].to_numpy() for name in at})
    return replace(found, table=table, statistic="mean")


def pairwise(fit: Any, variable: str) -> Estimates:
    """Compare the model's means at each pair of values of a variable, later against earlier, with CR2 intervals.

    The table names both in `earlier` and `later`. Nothing is corrected for the number of pairs.

    Parameters
    ----------
    fit
        A statsmodels fit, or what `checked_fit` made of one.
    variable
        A column that the formula uses.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> nights = pd.DataFrame({"participant": [*"abcd"], "visit": [28, 28, 36, 36], "value": [70, 60, 54, 44]})
    >>> pairwise(smf.ols("value ~ C(visit)", nights).fit(), "visit").table["value"].round(1).to_dict()
    {'28 vs 36': -16.0}
    """
    model = checked_fit(fit)
    pairs = [] if model.problem else list(combinations(zip(*_levels(model, variable), strict=True), 2))
    terms = [f"{_label(a)} vs {_label(b)}" for (a, _), (b, _) in pairs]
    found = _estimates(model, terms, [b - a for (_, a), (_, b) in pairs])
    table = found.table.assign(earlier=[a for (a, _), _ in pairs], later=[b for _, (b, _) in pairs])
    return replace(found, table=table)


def headline_test(fit: Any, variable: str) -> FTest:
    """Test that the model's means are equal at all values of a variable, without assuming sphericity.

    This is Box's F on the CR2 covariance of the means. Where every woman has every value once, and the model has no
    other term, it is the Greenhouse–Geisser test and is named so. The same test is used when visits are missed.

    Parameters
    ----------
    fit
        A statsmodels fit, or what `checked_fit` made of one.
    variable
        A column that the formula uses, such as "visit".

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> nights = pd.DataFrame({"participant": [*"aabbcc"], "visit": [28, 36] * 3, "value": [70, 61, 64, 50, 55, 48]})
    >>> print(headline_test(smf.ols("value ~ C(visit)", nights).fit(), "visit"))
    Greenhouse–Geisser test: F(1, 2) = 23.08, p = 0.041
    """
    model, name = checked_fit(fit), "Box-type cluster-robust test"
    if model.problem:
        return FTest(name, problem=model.problem)
    levels, design = _levels(model, variable)
    centred = design - design.mean(axis=0)
    basis = _row_basis(centred)
    spread, mixing = model.sandwich.spread(basis), centred @ basis.T
    covariance, means = mixing @ spread.covariance @ mixing.T, centred @ model.coefficients
    if not np.trace(covariance) > _nil(model) * np.trace(centred @ model.sandwich.bread @ centred.T):
        return FTest(name, problem=_TOO_FEW)
    df1 = np.trace(covariance) ** 2 / (covariance**2).sum()
    how = f"Box's F on {_cr2(model)}, which does not assume sphericity"
    each_once = not model.rows.duplicated(["participant", variable]).any()
    complete = each_once and len(model.rows) == len(levels) * model.rows["participant"].nunique()
    classical = complete and model.statistic == "difference" and model.cluster == WOMAN
    if classical and len(model.coefficients) == len(levels) == len(basis) + 1:
        name, how = "Greenhouse–Geisser test", f"{how}; with no visit missed, this is the Greenhouse–Geisser test"
    f = means @ means / np.trace(covariance)
    return FTest(name, float(f), float(df1), float(df1 * spread.df), f"The model's means were compared by {how}.")


def robust_test(fit: Any, term: str) -> FTest:
    """Test a term by a Wald test on the CR2 covariance, with the approximate Hotelling (HTZ) reference of clubSandwich.

    Parameters
    ----------
    fit
        A statsmodels fit, or what `checked_fit` made of one.
    term
        A column that the formula uses, to test that the means are equal at all its values; or an interaction, "a:b".

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> nights = pd.DataFrame({"participant": [*"abcdef"], "fgr": [0, 0, 0, 1, 1, 1], "value": [7, 8, 9, 4, 5, 6]})
    >>> print(robust_test(smf.ols("value ~ fgr", nights).fit(), "fgr"))
    cluster-robust Hotelling test: F(1, 4) = 13.50, p = 0.021
    """
    model, name = checked_fit(fit), "cluster-robust Hotelling test"
    if model.problem:
        return FTest(name, problem=model.problem)
    contrasts = _hypothesis(model, term)
    (covariance, df), q = model.sandwich.spread(contrasts), len(contrasts)
    working = contrasts @ model.sandwich.bread @ contrasts.T
    if not df - q + 1 > 1e-6 or scipy.linalg.eigvalsh(covariance, working)[0] <= _nil(model):
        return FTest(name, problem=_TOO_FEW)
    found = contrasts @ model.coefficients
    f = float(found @ np.linalg.solve(covariance, found)) * (df - q + 1) / (df * q)
    method = f"The {name} is a Wald test on {_cr2(model)}, with the approximate Hotelling (HTZ) reference distribution."
    return FTest(name, f, q, df - q + 1, method)


def wald_test(fit: Any, term: str) -> FTest:
    """Test a term of a mixed model, adjusted for all the others, with the model-based (not robust) covariance.

    It uses (X′V⁻¹X)⁻¹, which is not statsmodels' `cov_params`, and the denominator degrees of freedom of R's nlme.

    Parameters
    ----------
    fit
        A `mixedlm` fit, or what `checked_fit` made of one. Any other gives no test, and a `problem` that says so.
    term
        As for `robust_test`.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> nights = pd.DataFrame({"participant": [*"aabbcc"], "visit": [28, 36] * 3, "value": [70, 61, 64, 50, 55, 48]})
    >>> fit = smf.mixedlm("value ~ C(visit)", nights, groups="participant").fit(method="powell")
    >>> print(wald_test(fit, "visit"))
    mixed model's Wald test: F(1, 2) = 23.08, p = 0.041
    """
    model, name = checked_fit(fit), "mixed model's Wald test"
    if model.likelihood is None:
        return FTest(name, problem=model.problem or NOT_MIXED)
    contrasts = _hypothesis(model, term)
    covariance, df = _own_spread(model, contrasts)
    if np.isnan(df):
        return FTest(name, problem=_TOO_FEW)
    found = contrasts @ model.coefficients
    method = (
        f"The {name} uses the generalised least-squares covariance, and the denominator degrees of freedom of R's nlme."
    )
    return FTest(name, float(found @ np.linalg.solve(covariance, found)) / len(found), len(found), df, method)


def _estimates(
    model: Model, terms: list[str], weights: list[Array], robust: bool = True, means: bool = False
) -> Estimates:
    if model.problem:
        empty = pd.DataFrame(columns=_COLUMNS, index=pd.Index([], name="term"), dtype=float)
        return Estimates(empty, model.statistic, problem=model.problem)
    back = scipy.special.expit if means and model.statistic == "odds_ratio" else _BACK[model.statistic]
    rows, nil = [], _nil(model)
    for row in weights:
        covariance, df = model.sandwich.spread(row[None]) if robust else _own_spread(model, row[None], means=True)
        if not covariance.item() > nil * (row @ model.sandwich.bread @ row):
            df = np.nan
        value, error = float(row @ model.coefficients), np.sqrt(covariance.item()) if df > 0 else np.nan
        reach = scipy.special.stdtrit(df, 0.975) * error
        rows.append(
            [*back([value, value - reach, value + reach]), df, 2 * scipy.special.stdtr(df, -abs(value) / error)]
        )
    table = pd.DataFrame(rows, columns=_COLUMNS, index=pd.Index(terms, name="term"), dtype=float)
    how = f"use {_cr2(model)}, with Satterthwaite's degrees of freedom" if robust else "are the model's own"
    return Estimates(table, model.statistic, f"Intervals are 95 % and {how}.")


def _cr2(model: Model) -> str:
    return f"the bias-reduced (CR2) covariance, clustered by {model.clustered_by}"


def _nil(model: Model) -> float:
    """Return the share of a working variance under which a robust one is only rounding."""
    return 1e-12 * float((model.rows["residual"] ** 2).mean())


def _own_spread(model: Model, contrasts: Array, means: bool = False) -> tuple[Array, float]:
    """Return a mixed model's own covariance, and nlme's df: those within women for a term that varies within one."""
    own = model.likelihood
    assert own is not None
    (n, p), women = own.x.shape, sum(map(len, own.rows))
    varies = np.max([np.ptp(own.x[stack], axis=1).max(axis=0) for stack in own.rows], axis=0) > 1e-9 * np.ptp(own.x, 0)
    inner = min(int(varies.sum()), p - 1)
    used = np.abs(contrasts).max(axis=0) > 1e-9
    df = n - women - inner if means or (varies & used).any() else women - (p - inner)
    return model.fit.scale * contrasts @ model.sandwich.bread @ contrasts.T, df if df >= 1 else np.nan


def _hypothesis(model: Model, term: str) -> Array:
    if ":" not in term:
        design = _levels(model, term)[1]
        return _row_basis(design - design.mean(axis=0))
    wanted, eye = {name.strip() for name in term.split(":")}, np.eye(len(model.coefficients))
    terms = model.design.term_name_slices
    found = [eye[part] for name, part in terms.items() if set(columns_in(name, model.rows)) == wanted]
    if not found:
        raise InputError(f"The formula {model.formula} has no interaction {term} to test.")
    return np.concatenate(found)


def _levels(model: Model, variable: str) -> tuple[list[Any], Array]:
    """Return a variable's values, thinned if it is continuous, and the weights that give the mean at each."""
    if variable not in model.variables:
        raise InputError(f"The formula {model.formula} does not use `{variable}`, so that cannot be tested.")
    levels = model.values(variable)
    if len(levels) > (most := max(_MOST_LEVELS, len(model.coefficients))):
        levels = [levels[round(place)] for place in np.linspace(0, len(levels) - 1, most)]
    return levels, _design_at(model, pd.DataFrame({variable: levels}))


def _design_at(model: Model, grid: pd.DataFrame) -> Array:
    return mean_design(model.design, model.rows, model.fit.model.exog, grid)


def _row_basis(matrix: Array) -> Array:
    _, sizes, axes = np.linalg.svd(matrix, full_matrices=False)
    return axes[sizes > 1e-10 * sizes[0]]


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
