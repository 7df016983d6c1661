"""The repeated-measures helpers of released notebooks. `wide` is women by visits, with NaN for a missed one."""

import warnings
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import scipy

from fmlib._released.stats.robust import Contrast, FTest, gls_means
from fmlib.problems import InputError
from fmlib.stats import repeated
from fmlib.stats.repeated import describe_visits as describe_visits
from fmlib.stats.repeated import long_form, obstacle

_BOUNDARY = 1e-3
EDIT_THE_CURRENT = "Make this edit in a copy of the current gestational_trend notebook, which reports what it computes."


def participant_effect(complete: pd.DataFrame) -> FTest:
    test = repeated.participant_effect(complete)
    return FTest(test.f, test.df1, test.df2, test.p)


def scheffe(complete: pd.DataFrame) -> pd.DataFrame:
    return _as_released(repeated.scheffe(complete).table.dropna(subset="value"))


def paired_contrasts(wide: pd.DataFrame) -> pd.DataFrame:
    return _as_released(repeated.paired_contrasts(wide).table)


def missed_visit_gap(wide: pd.DataFrame) -> Contrast:
    return Contrast(*repeated.missed_visit_gap(wide))


def _as_released(pairs: pd.DataFrame) -> pd.DataFrame:
    return pairs.rename(columns={"value": "difference"}).astype({"women": int}).reset_index()


class MixedModel(NamedTuple):
    """A random-intercept model. Unless it converged, inside or on the boundary, it holds no numbers."""

    status: Literal["converged", "boundary", "not converged", "not fitted"]
    test: FTest = FTest()
    between_sd: float = np.nan
    within_sd: float = np.nan
    means: pd.DataFrame | None = None
    """`mean`, `low` and `high` for each visit."""
    residuals: pd.DataFrame | None = None
    """`participant`, `visit`, `fitted` and `residual`, each after the woman's own predicted level."""


def mixed_model(wide: pd.DataFrame, fit: Callable[[], Any]) -> MixedModel:
    """Run `fit`, a REML fit of statsmodels' `MixedLM` to `wide`, check it, and test the visits as nlme does.

    statsmodels can call a fit converged that is not, and the reverse, so its variance ratio is accepted
    only if no other gives a higher restricted likelihood. The Wald F uses the GLS covariance
    (X'V⁻¹X)⁻¹, not `cov_params`, and N − women − (visits − 1) denominator degrees of freedom.
    """
    wide = wide.dropna(how="all")
    df1 = wide.shape[1] - 1
    df2 = int(wide.count().sum()) - len(wide) - df1
    if obstacle(wide) or df2 < 1:
        return MixedModel("not fitted")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are about convergence and the boundary, both judged below
            found = fit()
    except np.linalg.LinAlgError:
        return MixedModel("not converged")
    if hasattr(found, "model") and not _is_the_released_model(found, long_form(wide)):
        raise InputError(
            "mixed_model can report only the REML fit of value ~ C(visit), with a random intercept for each woman, to "
            f"the table that it is given. This fit is another. {EDIT_THE_CURRENT}"
        )
    ratio = float(np.asarray(found.cov_re_unscaled).item())
    values = wide.to_numpy(float)
    rivals = [0.0, 0.97 * ratio, 1.03 * ratio, *np.logspace(-3, 6, 37)]
    if (
        not np.isfinite(ratio)
        or gls_means(values, ratio).deviance > min(gls_means(values, r).deviance for r in rivals) + 1e-4
    ):
        return MixedModel("not converged")

    gls = gls_means(values, ratio)
    steps = np.diff(np.eye(df1 + 1), axis=0)
    f = float(steps @ gls.means @ np.linalg.solve(steps @ gls.covariance @ steps.T, steps @ gls.means)) / df1
    reach = scipy.stats.t.ppf(0.975, df2) * np.sqrt(np.diag(gls.covariance))
    levels = ratio * (wide - gls.means).sum(axis=1) / (1 + ratio * wide.count(axis=1))
    residuals = long_form((wide - gls.means).sub(levels, axis=0)).rename(columns={"value": "residual"})
    return MixedModel(
        "boundary" if ratio < _BOUNDARY else "converged",
        FTest(f, df1, df2, float(scipy.stats.f.sf(f, df1, df2))),
        float(np.sqrt(ratio * gls.within)),
        float(np.sqrt(gls.within)),
        pd.DataFrame({"mean": gls.means, "low": gls.means - reach, "high": gls.means + reach}, index=wide.columns),
        residuals.assign(fitted=long_form(wide)["value"] - residuals["residual"]),
    )


def _is_the_released_model(fit: Any, rows: pd.DataFrame) -> bool:
    """Tell whether a fit has these values, a mean for each visit and a level for each woman, however it is written."""
    model = fit.model
    if not getattr(fit, "reml", False) or model.k_re != 1 or model.k_vc or len(model.endog) != len(rows):
        return False
    kinds = np.unique(model.exog, axis=0, return_inverse=True)[1]
    given = pd.DataFrame({"participant": model.groups, "visit": kinds, "value": model.endog})

    def sets(frame: pd.DataFrame, by: str) -> list[tuple[float, ...]]:
        return sorted(tuple(sorted(values)) for _, values in frame.groupby(by)["value"])

    saturated = np.linalg.matrix_rank(model.exog) == model.exog.shape[1] == rows["visit"].nunique()
    same = all(sets(given, by) == sets(rows, by) for by in ("participant", "visit"))
    return bool(saturated and same and (model.exog_re == 1).all())
