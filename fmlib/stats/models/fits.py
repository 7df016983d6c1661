"""A statsmodels fit, checked and put into words."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fmlib.problems import InputError
from fmlib.stats.models.formulas import columns_in, patsy_design, rows_fitted
from fmlib.stats.models.likelihood import Likelihood
from fmlib.stats.models.sandwich import Array, Sandwich, Stack, stacks

FEWEST_WOMEN = 3
WOMAN = "woman"
NOT_MIXED = "the model is not a mixed one"
_MOST_CORRELATION = 0.999
_STATISTICS = {"Identity": "difference", "Log": "ratio", "Logit": "odds_ratio"}
_QUASI = {"Binomial": "quasi-binomial", "Poisson": "quasi-Poisson"}
_READABLE = "Fit mixedlm, gee, glm, ols, wls, poisson or logit."
_EMPTY_CELLS = '\nTo leave those rows out, give the model `missing="drop"`.'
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
        Sentences for a fit that ended on a boundary, or whose clusters split a woman's rows, or else empty.
    rows
        The rows that it used, with `observed` (the left side), `fitted` and `residual`. A mixed model's residuals allow
        for the woman's own level. Those of counts and proportions are Pearson's.
    variables
        The columns that the formula's right side uses, in its order.
    cluster
        What its groups are, and so the units of its tests: "woman", or else their column's name.
    offset
        Each row's offset, or None.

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
    variables: tuple[str, ...] = ()
    cluster: str = WOMAN
    offset: Array | None = field(default=None, repr=False)
    weights: Array | float = field(default=1.0, repr=False)
    design: Any = field(default=None, repr=False)

    @property
    def women(self) -> int:
        """The number of women in the fitted rows."""
        return int(self.rows["participant"].nunique())

    @property
    def women_repeated(self) -> int:
        """The number of women with more than one fitted row."""
        return int((self.rows["participant"].value_counts() > 1).sum())

    def values(self, column: str) -> list[Any]:
        """Return the different values that a column has in its rows, in order. A model that failed has none."""
        return [] if self.problem else list(self.rows[column].drop_duplicates().sort_values())

    @property
    def logarithmic(self) -> bool:
        """Whether the left side is the natural logarithm of a column, so that exp turns a difference into a ratio."""
        columns = columns_in(self.response, self.rows)
        if self.problem or self.statistic != "difference" or len(columns) != 1:
            return False
        values = pd.to_numeric(self.rows[columns[0]], errors="coerce").to_numpy(float)
        return bool((values > 0).all() and np.ptp(self.fit.model.endog - np.log(values)) < 1e-9)

    @property
    def clustered_by(self) -> str:
        """What its tests are clustered by, in words. Clusters other than women are given with their number."""
        return WOMAN if self.cluster == WOMAN else f"{self.cluster} ({len(set(self.fit.model.groups))} clusters)"


def checked_fit(fit: Callable[[], Any] | Any, rows: pd.DataFrame | None = None, *, unless: str = "") -> Model:
    """Run a statsmodels fit, and check that it converged and can be used. No other model is fitted in its place.

    Every function of `fmlib.stats.models` takes the result, or a plain statsmodels fit. If the fit failed, they return
    results with no numbers.

    Parameters
    ----------
    fit
        A function that fits `mixedlm`, `gee`, `glm`, `ols`, `wls`, `poisson` or `logit` from a formula, or its result.
        The women are the data's `participant` column, or else the model's groups. Give proportions their denominators
        as the `var_weights` of a `glm`.
    rows
        The data that it fits. With `missing="drop"`, `mixedlm` keeps only the formula's columns, and this restores the
        others to the model's `rows`.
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
            return _read(fit() if callable(fit) else fit, rows)
        except InputError:
            raise
        except (ValueError, ArithmeticError, PatsyError) as error:
            if any("encountered in" in str(w.message) and "pandas" in w.filename for w in heard):
                return Model(_OUT_OF_RANGE)
            if isinstance(error, PatsyError):
                mend = _EMPTY_CELLS if "missing values" in str(error) else ""
                raise InputError(f"The model's formula cannot be used. {error}{mend}") from None
            if isinstance(error, np.linalg.LinAlgError):
                return Model("its equations are singular, as when terms are collinear")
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


def _read(fit: Any, given: pd.DataFrame | None) -> Model:
    model = fit.model
    if getattr(model, "formula", None) is None:
        raise InputError("The model has no formula. Fit it with statsmodels.formula.api.")
    return read_fit(fit, rows_fitted(model, given), " ".join(str(model.formula).split()), patsy_design(model))


def read_fit(fit: Any, rows: pd.DataFrame, formula: str, design: Any) -> Model:
    """Check a fit of these rows, and put it into words."""
    model = fit.model
    groups = getattr(model, "groups", rows.get("participant"))
    if groups is None:
        raise InputError("The model's data have no `participant` column. Add it, so that the women are known.")
    groups, x, y = np.asarray(groups), model.exog, model.endog
    rows = rows.assign(participant=np.asarray(rows.get("participant", groups)))
    cluster = _name_of(groups, rows)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return Model(_OUT_OF_RANGE)
    if len(set(groups)) < FEWEST_WOMEN or len(y) <= x.shape[1]:
        return Model(_too_few(cluster))
    if np.linalg.matrix_rank(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), tol=1e-8) < x.shape[1]:
        return Model(_COLLINEAR)
    if np.ptp(y) == 0:
        return Model("the outcome has the same value throughout")
    found = _mixed(fit, cluster) if hasattr(fit, "cov_re") else _marginal(fit, groups, cluster)
    if isinstance(found, str):
        return Model(found)
    if cluster != WOMAN and pd.Series(groups).groupby(rows["participant"].to_numpy()).nunique().max() > 1:
        split = f"The model's clusters are by {cluster}, and treat some rows of the same woman as independent."
        found["caution"] = f"{found['caution']} {split}".strip()
    return Model(
        fit=fit,
        formula=formula,
        response=formula.partition("~")[0].strip(),
        rows=rows.assign(observed=y, fitted=found.pop("fitted"), residual=found.pop("residual")),
        variables=tuple(columns_in(formula.partition("~")[2], rows, among=" ".join(design.term_names))),
        cluster=cluster,
        design=design,
        **found,
    )


def _name_of(groups: np.ndarray, rows: pd.DataFrame) -> str:
    """Name the column that divides the rows as the model's groups do."""
    codes = pd.factorize(groups)[0]
    if np.array_equal(pd.factorize(rows["participant"])[0], codes):
        return WOMAN
    same = (name for name, cells in rows.items() if np.array_equal(pd.factorize(cells.astype(str))[0], codes))
    return str(next(same, "cluster"))


def _too_few(cluster: str) -> str:
    return "there are too few women for it" if cluster == WOMAN else f"its clusters, by {cluster}, are too few for it"


def _mixed(fit: Any, cluster: str) -> dict[str, Any] | str:
    own = Likelihood(fit)
    squares, df_within, df_between = own.within()
    if own.rows[-1].shape[1] == 1 or (df_within < 1 and own.between.max(initial=0) > 1e4):
        return "too few women came twice"
    if df_between < 1:
        return _too_few(cluster)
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
    effects = [f"a random {' and '.join(parts)} for each {cluster}"] if parts else []
    effects += [f"a random effect of {name} within each {cluster}" for name in fit.model.exog_vc.names]
    boundary = (
        "it finds next to no variance between women, and so treats a woman's sessions as independent"
        if own.intercept_only and cluster == WOMAN
        else "one of its variances is next to nil, or its random effects are perfectly correlated"
    )
    return {
        "method": f"a linear mixed model with {' and '.join(effects)}, fitted by {fit.method}",
        "caution": f"The mixed model ended on the boundary: {boundary}." if own.on_boundary() else "",
        "coefficients": coefficients,
        "sandwich": Sandwich(own.rows, own.x, marginal, working),
        "likelihood": own,
        "fitted": own.y - residual,
        "residual": residual,
    }


def _marginal(fit: Any, groups: np.ndarray, cluster: str) -> dict[str, Any] | str:
    """Read a GEE, a GLM or a least-squares fit."""
    from statsmodels.genmod.cov_struct import Exchangeable, Independence
    from statsmodels.genmod.families import Gaussian

    model, coefficients = fit.model, np.asarray(fit.params, dtype=float)
    least_squares, structure = type(model).__name__ in ("OLS", "WLS"), getattr(model, "cov_struct", None)
    if (family := Gaussian() if least_squares else getattr(model, "family", None)) is None:
        raise InputError(f"A {type(model).__name__} model cannot be used. {_READABLE}")
    if structure is not None and not isinstance(structure, Exchangeable | Independence):
        raise InputError("A GEE's cov_struct must be exchangeable or independent. Use `exchangeable()`.")
    if (link := type(family.link).__name__) not in _STATISTICS:
        raise InputError(f"The link {link} cannot be used. Choose the identity, log or logit link.")
    alpha = float(structure.dep_params) if isinstance(structure, Exchangeable) else 0.0
    offset, rows = _offset(model), stacks(groups)
    mean = family.link.inverse(model.exog @ coefficients + (0.0 if offset is None else offset))
    weights = _weights(model, rows, alpha)
    sd, residual = np.sqrt(family.variance(mean) / weights), model.endog - mean

    edge = mean.min() < 1e-4 * mean.mean() or (link == "Logit" and mean.max() > 1 - 1e-4)
    if link != "Identity" and edge:
        stuck = "it did not converge (as when some group has only zeros, or no misses)"
    elif getattr(fit, "converged", True) or hasattr(fit, "constraints"):
        stuck = "its estimates do not solve its own equations, as when a fit is penalised, constrained or stopped early"
    else:
        stuck = "it did not converge"
    if not (np.isfinite(sd).all() and sd.min() > 0):
        return stuck
    if not -1 / max(rows[-1].shape[1] - 1, 1) < alpha < 1:
        return f"its correlation came out at {alpha:.2f}, which is impossible. Use `exchangeable()` as the cov_struct"
    if residual @ residual <= 1e-14 * len(mean) * model.endog.var():
        return "it fits every value exactly, which leaves no error to test against"
    working = [sd[s][..., None] * (alpha + (1 - alpha) * np.eye(s.shape[1])) * sd[s][:, None] for s in rows]
    sandwich = Sandwich(rows, model.exog / family.link.deriv(mean)[:, None], residual, working)
    if not np.abs(model.exog @ sandwich.step).max() < 1e-4 * (residual.std() if link == "Identity" else 1):
        return stuck

    kind, how = type(family).__name__, f"{link.lower()} link"
    if offset is not None:
        how += " and an offset"
    if structure is not None:
        among = f"exchangeable (α = {alpha:.2f})" if isinstance(structure, Exchangeable) else "independent"
        weighted = "weighted " if np.ptp(weights) else ""
        method = f"a {weighted}{kind} GEE with {how}, taking a {cluster}'s sessions to be {among}"
    elif least_squares:
        method = f"a linear model fitted by {'weighted ' if type(model).__name__ == 'WLS' else ''}least squares"
    else:
        method = f"a {_QUASI.get(kind, kind)} model with {how}"
    capped = f"The correlation of a {cluster}'s sessions came out at 1 or more, and was held at {_MOST_CORRELATION}."
    return {
        "method": method,
        "statistic": _STATISTICS[link],
        "caution": capped if alpha == _MOST_CORRELATION else "",
        "coefficients": coefficients,
        "sandwich": sandwich,
        "offset": offset,
        "weights": weights,
        "fitted": mean,
        "residual": residual / sd,
    }


def _offset(model: Any) -> Array | None:
    """Return the sum of the offset and the exposure, of which statsmodels has already taken the logarithm."""
    parts = [
        np.asarray(part, float) for name in ("offset", "exposure") if (part := getattr(model, name, None)) is not None
    ]
    total = sum(parts, np.zeros(len(model.endog)))
    return total if total.any() else None


def _weights(model: Any, rows: list[Stack], alpha: float) -> Array:
    def given(name: str) -> Array:
        found = getattr(model, name, None)
        return np.ones(len(model.endog)) * (1.0 if found is None else np.asarray(found, float))

    if not hasattr(model, "cov_struct"):
        least_squares = type(model).__name__ == "WLS"
        return given("weights") if least_squares else given("var_weights") * given("freq_weights") * given("n_trials")
    mend = "To weigh each row, fit `smf.glm` with `var_weights`; its intervals are still clustered by woman."
    for name in ("var_weights", "freq_weights"):
        if np.ptp(given(name)):
            raise InputError(f"statsmodels' GEE ignores `{name}`, so this fit is not weighted. {mend}")
    weights = given("weights")
    if alpha and any(np.ptp(weights[stack], axis=1).any() for stack in rows):
        raise InputError(f"An exchangeable GEE's `weights` must be the same in all rows of a cluster. {mend}")
    return weights
