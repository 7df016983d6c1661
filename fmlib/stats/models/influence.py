"""The woman who stands far from the rest, and the same model without her."""

import copy
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from fmlib.stats.models.fits import Model, read_fit
from fmlib.stats.models.sandwich import Array

FAR_SD, FAR_TIMES = 5.0, 2.0
"""A row is far if it lies this many of the other women's SDs from their mean, and this many times as far as any.

Both are our choice. Without the second, the ordinary tail of a skewed outcome is often far.
"""
_WORTH_A_FIT = 0.6
"""A far row pulls the fit towards itself, so this share of those distances is reason enough to fit without her."""
_LEAST_SHARE = 0.01
"""A row with less of the sum of squares cannot decide a result. That spares a large study the second fit."""
_FEWEST_OTHERS = 5


class FarRow(NamedTuple):
    row: pd.Series
    column: str
    """The column of the design matrix in which it is far, or "" for the outcome."""
    without: Model
    """The same model without any row of this woman."""


def far_rows(model: Model) -> Iterator[FarRow]:
    """Yield the row that is farthest in the outcome, and in each numeric term, if it is far. No woman comes twice."""
    if model.problem or model.women <= _FEWEST_OTHERS:
        return
    women, x, seen = model.rows["participant"].to_numpy(), model.fit.model.exog, set()
    numeric = {name: x[:, k] for k, name in enumerate(model.fit.model.exog_names) if len(np.unique(x[:, k])) > 2}
    # In a model of a yes-or-no endpoint a rare case is always far, and is no slip.
    binary = hasattr(model.fit, "refit") or len(np.unique(model.fit.model.endog)) == 2
    for column, values in (numeric if binary else {"": _residuals(model, model), **numeric}).items():
        away = np.abs(values - values.mean())
        place = int(away.argmax())
        others = women != women[place]
        if women[place] in seen or away[place] ** 2 < _LEAST_SHARE * (away**2).sum():
            continue
        if not _is_far(values, place, others, 1.0 if column else _WORTH_A_FIT):
            continue
        without = _fit_again(model, others)
        if not without.problem and (column or _is_far(_residuals(model, without), place, others)):
            seen.add(women[place])
            yield FarRow(model.rows.iloc[place], column, without)


def _is_far(values: Array, place: int, others: Any, share: float = 1.0) -> bool:
    away = np.abs(values - values[others].mean())
    return bool(away[place] > share * max(FAR_SD * values[others].std(ddof=1), FAR_TIMES * away[others].max()))


def _residuals(model: Model, other: Model) -> Array:
    """Return the Pearson residuals of `model`'s rows from the fixed effects of `other`."""
    own = model.fit.model
    mean = own.exog @ other.coefficients + (0.0 if model.offset is None else model.offset)
    variance = np.ones(len(mean))
    if (family := getattr(own, "family", None)) is not None:
        mean = family.link.inverse(mean)
        variance = family.variance(mean)
    return np.asarray((own.endog - mean) * np.sqrt(model.weights / variance))


def _fit_again(model: Model, kept: Any) -> Model:
    """Fit the model's own design matrix, family, offset, weights and random effects to some of its rows."""
    if hasattr(model.fit, "refit"):  # Firth's regression, which is not from statsmodels
        return cast(Model, model.fit.refit(kept))
    import statsmodels.api as sm

    own, weights = model.fit.model, (model.weights * np.ones(len(kept)))[kept]
    y, x = own.endog[kept], pd.DataFrame(own.exog[kept], columns=own.exog_names)
    offset = None if model.offset is None else model.offset[kept]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # `read_fit` judges the fit
        try:
            if model.likelihood is not None:
                fit = _mixed(own, y, x, kept).fit(reml=model.likelihood.reml, method="powell", ftol=1e-10)
            elif hasattr(own, "cov_struct"):
                shared = {"family": own.family, "cov_struct": copy.copy(own.cov_struct), "offset": offset}
                gee = sm.GEE(y, x, own.groups[kept], weights=weights, **shared)
                fit = gee.fit(ddof_scale=own.ddof_scale)
            elif hasattr(own, "family"):
                family = copy.copy(own.family)
                family.n = 1  # a binomial's trials are already in the weights
                fit = sm.GLM(y, x, family, offset=offset, var_weights=weights).fit()
            else:
                fit = sm.WLS(y, x, weights).fit()
            return read_fit(fit, model.rows[kept], model.formula, model.design)
        except (ValueError, ArithmeticError) as error:
            return Model(str(error))


def _mixed(own: Any, y: Array, x: pd.DataFrame, kept: Any) -> Any:
    from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

    z = pd.DataFrame(own.exog_re[kept], columns=own.data.exog_re_names) if own.k_re else None
    left = {place: mine for place, label in enumerate(own.group_labels) if (mine := kept[own.row_indices[label]]).any()}
    components = VCSpec(
        own.exog_vc.names,
        [[names[place] for place in left] for names in own.exog_vc.colnames],
        [[matrices[place][mine] for place, mine in left.items()] for matrices in own.exog_vc.mats],
    )
    return MixedLM(y, x, own.groups[kept], exog_re=z, exog_vc=components if own.k_vc else None)
