"""A statsmodels fit, checked and put into words."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fmlib.problems import InputError
from fmlib.stats.models.likelihood import Likelihood
from fmlib.stats.models.sandwich import Array, Sandwich, stacks

FEWEST_WOMEN = 3
_MOST_CORRELATION = 0.999
_STATISTICS = {"Identity": "difference", "Log": "ratio", "Logit": "odds_ratio"}
_QUASI = {"Binomial": "quasi-binomial", "Poisson": "quasi-Poisson"}
_OUT_OF_RANGE = "the formula is undefined for some values, as the logarithm of 0 is"
_COLLINEAR = "its terms are collinear, so their effects cannot be told apart"


@dataclass(frozen=True, eq=False)
class Model:
    """A statsmodels fit that has been checked, or the reason why there is none. `checked_fit` makes it.

    Attributes
    ----------
    problem
        Why there are no numbers, as a clause that can follow "because". Empty for a sound fit.
    fit
        The statsmodels results, or None.
    method
        The kind of model and how it was fitted, as a noun phrase.
    formula, response
        The whole formula, and its left side.
    statistic
        What its effects are: "difference", "ratio" or "odds_ratio".
    caution
        A sentence for a fit that ended on a boundary, or else empty.
    rows
        The rows that it used, with `fitted` and `residual`. A mixed model's allow for the woman's own level. Those of
        counts and proportions are Pearson's.

    Examples
    --------
    >>> Model("no woman came twice").rows.empty
    True
    """

    problem: str = ""
    fit: Any = None
    method: str = ""
    formula: str = ""
    response: str = "value"
    statistic: str = "difference"
    caution: str = ""
    rows: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["participant", "fitted", "residual"]))
    coefficients: Array = field(default_factory=lambda: np.empty(0), repr=False)
    sandwich: Any = field(default=None, repr=False)
    likelihood: Likelihood | None = field(default=None, repr=False)


def checked_fit(fit: Callable[[], Any] | Any, *, unless: str = "") -> Model:
    """Run a statsmodels fit, and check that it converged and can be used. No other model is fitted in its place.

    Every function here takes the result, or a plain statsmodels fit. Given a failure, they return empty numbers.

    Parameters
    ----------
    fit
        A function that fits `mixedlm`, `gee`, `glm` or `ols` from a formula, or its result. The women are the model's
        groups, or else the data's `participant` column. Give proportions their denominators as `var_weights`.
    unless
        A reason not to try, such as `Design.problem`. If it is not empty, it becomes the model's `problem`.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> nights = pd.DataFrame({"participant": [*"abcd"], "week": [28, 30, 33, 36], "value": [70, 61, 64, 50]})
    >>> checked_fit(lambda: smf.ols("value ~ week", nights).fit()).method
    'a linear model fitted by least squares'
    >>> checked_fit(lambda: smf.ols("value ~ week + I(7 * week)", nights).fit()).problem
    'its terms are collinear, so their effects cannot be told apart'
    """
    if isinstance(fit, Model):
        return fit
    if unless:
        return Model(unless)
    from patsy import PatsyError

    # statsmodels warns of convergence and of boundaries, and both are judged here.
    with warnings.catch_warnings(record=True) as heard, np.errstate(divide="warn", invalid="warn"):
        warnings.simplefilter("always")
        try:
            return _read(fit() if callable(fit) else fit)
        except InputError:
            raise
        except (ValueError, ArithmeticError, PatsyError) as error:
            if any("encountered in" in str(w.message) and "pandas" in w.filename for w in heard):
                return Model(_OUT_OF_RANGE)
            if isinstance(error, PatsyError):
                raise InputError(f"The model's formula cannot be used. {error}") from None
            if isinstance(error, np.linalg.LinAlgError):
                return Model("it did not converge: its equations are singular, as when terms are collinear")
            return Model(f"statsmodels could not fit it ({str(error).rstrip('.')})")


def exchangeable() -> Any:
    """Return a `cov_struct` for `smf.gee`: statsmodels' exchangeable correlation, but never negative, nor 1 or more.

    It is 0 where no woman has two rows. With `fit(ddof_scale=0)` it is the α of R's geepack.

    Examples
    --------
    >>> exchangeable().dep_params
    0.0
    """
    from statsmodels.genmod.cov_struct import Exchangeable

    class BoundedExchangeable(Exchangeable):
        dep_params: float

        def update(self, params: Array) -> None:
            if self.model.num_group < len(self.model.endog):
                super().update(params)
                self.dep_params = float(np.clip(np.nan_to_num(self.dep_params), 0, _MOST_CORRELATION))

    return BoundedExchangeable()


def _read(fit: Any) -> Model:
    model = fit.model
    if getattr(model, "formula", None) is None:
        raise InputError("The model has no formula. Fit it with statsmodels.formula.api.")
    rows = model.data.frame
    if len(rows) != len(model.endog):
        rows = rows.iloc[np.setdiff1d(np.arange(len(rows)), model.data.missing_row_idx)]
    women = getattr(model, "groups", rows.get("participant"))
    if women is None:
        raise InputError("The model's data have no `participant` column. Add it, so that the women are known.")
    women, x, y = np.asarray(women), model.exog, model.endog
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return Model(_OUT_OF_RANGE)
    if len(set(women)) < FEWEST_WOMEN or len(y) <= x.shape[1]:
        return Model("there are too few women for it")
    if np.linalg.matrix_rank(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), tol=1e-8) < x.shape[1]:
        return Model(_COLLINEAR)
    if np.ptp(y) == 0:
        return Model("the outcome has the same value throughout")
    found = _mixed(fit) if hasattr(fit, "cov_re") else _marginal(fit, women)
    if isinstance(found, str):
        return Model(found)
    rows = rows.assign(participant=women, fitted=found.pop("fitted"), residual=found.pop("residual"))
    formula = " ".join(str(model.formula).split())
    return Model(fit=fit, formula=formula, response=formula.partition("~")[0].strip(), rows=rows, **found)


def _mixed(fit: Any) -> dict[str, Any] | str:
    own = Likelihood(fit)
    squares, df_within, df_between = own.within()
    if own.rows[-1].shape[1] == 1 or (df_within < 1 and own.between.max(initial=0) > 1e4):
        return "too few women came twice"
    if df_between < 1:
        return "there are too few women for it"
    if df_within and squares <= 1e-10 * len(own.y) * own.y.var():
        return "it fits each woman's values exactly, which leaves no error to test against"
    if not (np.isfinite(own.between).all() and own.is_highest()):
        return "it did not converge"
    # These are the fit's own coefficients, but for a variance under 1e-10, which statsmodels takes to be infinite.
    coefficients = own.solve(own.between, own.components).coefficients
    working, marginal = own.working(own.between, own.components), own.y - own.x @ coefficients
    residual = np.empty_like(marginal)
    for stack, covariance in zip(own.rows, working, strict=True):
        residual[stack] = np.linalg.solve(covariance, marginal[stack][..., None])[..., 0]
    names = [*fit.model.data.exog_re_names] if fit.model.k_re else []
    parts = ["intercept" if (z == 1).all() else f"slope on {name}" for name, z in zip(names, own.z.T, strict=True)]
    parts += [f"effect of {name}" for name in fit.model.exog_vc.names]
    boundary = (
        "it finds next to no variance between women, and so treats a woman's sessions as independent"
        if own.intercept_only
        else "one of its variances is next to nil, or its random effects are perfectly correlated"
    )
    return {
        "method": f"a linear mixed model with a random {' and '.join(parts)} for each woman, fitted by {fit.method}",
        "caution": f"The mixed model ended on the boundary: {boundary}." if own.on_boundary() else "",
        "coefficients": coefficients,
        "sandwich": Sandwich(own.rows, own.x, marginal, working),
        "likelihood": own,
        "fitted": own.y - residual,
        "residual": residual,
    }


def _marginal(fit: Any, women: np.ndarray) -> dict[str, Any] | str:
    """Read a GEE, a GLM or a least-squares fit."""
    from statsmodels.genmod.cov_struct import Exchangeable, Independence
    from statsmodels.genmod.families import Gaussian

    model, coefficients = fit.model, np.asarray(fit.params, dtype=float)
    family, structure = getattr(model, "family", None), getattr(model, "cov_struct", None)
    if family is None and type(model).__name__ not in ("OLS", "WLS"):
        raise InputError(f"A {type(model).__name__} model cannot be used. Fit mixedlm, gee, glm, ols or wls.")
    if structure is not None and not isinstance(structure, Exchangeable | Independence):
        raise InputError("A GEE's cov_struct must be exchangeable or independent. Use `exchangeable()`.")
    kind, family = type(family).__name__, family or Gaussian()
    if (link := type(family.link).__name__) not in _STATISTICS:
        raise InputError(f"The link {link} cannot be used. Choose the identity, log or logit link.")
    alpha = float(structure.dep_params) if isinstance(structure, Exchangeable) else 0.0
    mean, rows = np.asarray(fit.fittedvalues, dtype=float), stacks(women)
    weights = np.ones(len(mean))
    for name in ("weights",) if structure or kind == "NoneType" else ("var_weights", "freq_weights", "n_trials"):
        weights = weights * (1.0 if getattr(model, name, None) is None else np.asarray(getattr(model, name)))
    sd, residual = np.sqrt(family.variance(mean) / weights), model.endog - mean
    stuck = "it did not converge" + " (as when some group has only zeros, or no misses)" * (link != "Identity")
    if not (np.isfinite(sd).all() and sd.min() > 0 and -1 / max(rows[-1].shape[1] - 1, 1) < alpha < 1):
        return stuck
    if residual @ residual <= 1e-14 * len(mean) * model.endog.var():
        return "it fits every value exactly, which leaves no error to test against"
    working = [sd[s][..., None] * (alpha + (1 - alpha) * np.eye(s.shape[1])) * sd[s][:, None] for s in rows]
    sandwich = Sandwich(rows, model.exog / family.link.deriv(mean)[:, None], residual, working)
    if not np.abs(model.exog @ sandwich.step).max() < 1e-4 * (residual.std() if link == "Identity" else 1):
        return stuck
    offset = any(np.any(getattr(model, name, None)) for name in ("offset", "exposure", "_offset_exposure"))
    how = f"{link.lower()} link" + " and an offset" * offset
    if structure is not None:
        among = f"exchangeable (α = {alpha:.2f})" if isinstance(structure, Exchangeable) else "independent"
        method = f"a {kind} GEE with {how}, taking a woman's sessions to be {among}"
    elif kind == "NoneType":
        method = f"a linear model fitted by {'weighted ' * (type(model).__name__ == 'WLS')}least squares"
    else:
        method = f"a {_QUASI.get(kind, kind)} model with {how}"
    capped = f"The correlation of a woman's sessions came out at 1 or more, and was held at {_MOST_CORRELATION}."
    return {
        "method": method,
        "statistic": _STATISTICS[link],
        "caution": capped if alpha == _MOST_CORRELATION else "",
        "coefficients": coefficients,
        "sandwich": sandwich,
        "fitted": mean,
        "residual": residual / sd,
    }
