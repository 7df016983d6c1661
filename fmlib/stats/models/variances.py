"""How a mixed model divides the variance between women and within a woman."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from fmlib.stats.models.fits import NOT_MIXED, WOMAN, checked_fit
from fmlib.stats.models.likelihood import Likelihood
from fmlib.stats.results import Estimates

_METHOD = (
    "The ICC is the variance between women over the sum of that and the variance within a woman. Its 95 % interval is "
    "Wald's exact one, which inverts the F test of women, and that of the SD within a woman is from the χ² "
    "distribution. Both assume normal variation."
)
_LABELS = {"between_sd": "SD between women", "within_sd": "SD within a woman", "icc": "Share of variance between women"}


def variances(fit: Any) -> Estimates:
    """Give a mixed model's `between_sd`, `within_sd` and `icc`, in the units of the formula's left side.

    The ICC has Wald's exact interval, which on balanced data is the usual one of ICC(1). With random slopes the share
    between women varies, so there is no ICC. `between_sd` is then taken at the mean of the slope's variable, and each
    slope has a row. If the groups are not the women, their SD is named after them, as `site_sd`. The result's `labels`
    say all this in words.

    Parameters
    ----------
    fit
        A `mixedlm` fit, or what `checked_fit` made of one.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> nights = pd.DataFrame({"participant": [*"aabbcc"], "value": [70, 66, 60, 56, 50, 46]})
    >>> fit = smf.mixedlm("value ~ 1", nights, groups="participant").fit(method="powell")
    >>> variances(fit).table["value"].round(2).to_dict()
    {'between_sd': 9.8, 'within_sd': 2.83, 'icc': 0.92}
    """
    model = checked_fit(fit)
    terms = pd.Index(["between_sd", "within_sd", "icc"], name="term")
    table = pd.DataFrame(index=terms, columns=["value", "low", "high", "df"], dtype=float)
    labels = dict(_LABELS)
    if (own := model.likelihood) is None:
        return Estimates(table, "mean", problem=model.problem or NOT_MIXED, labels=labels)
    within = float(model.fit.scale)
    table.loc["within_sd", "value"] = np.sqrt(within)
    whose, level = ("women", "between_sd") if model.cluster == WOMAN else (model.cluster, f"{model.cluster}_sd")
    if model.cluster != WOMAN:
        labels |= {level: f"SD by {whose}", "within_sd": "Residual SD"}
    centre = own.z.mean(axis=0)
    if len(centre):
        table.loc[level, "value"] = np.sqrt(within * centre @ own.between @ centre)
    names = model.fit.model.data.exog_re_names if len(centre) else []
    for name, z, ratio in zip(names, own.z.T, np.diag(own.between), strict=True):
        if np.ptp(z):
            table.loc[f"{name}_slope_sd", "value"] = np.sqrt(ratio * within)
            labels[f"{name}_slope_sd"] = f"SD of the slopes on {name}"
            labels[level] += f", at {name} = {z.mean():.3g}"
    for name, ratio in zip(model.fit.model.exog_vc.names, own.components, strict=True):
        table.loc[f"{name}_sd", "value"] = np.sqrt(ratio * within)
        labels[f"{name}_sd"] = f"SD by {name}, within each {model.cluster}"
    if model.cluster != WOMAN or not own.intercept_only:
        why = "the model has more than a random intercept, so it has no single ICC"
        if model.cluster != WOMAN:
            why = f"the model's groups are by {whose} and not by woman, so it has no ICC of women"
        return Estimates(table, "mean", problem=why, labels=labels)
    _, df_within, df_between = own.within()
    if df_within < 1:  # nothing is left over to tell the variance within a woman from her change with age
        return Estimates(table * np.nan, "mean", problem="too few women came twice", labels=labels)
    ratio = own.between.item() if own.between.item() > 1e-7 else 0.0
    icc, ends = ratio / (1 + ratio), [_icc_at(own, chance) for chance in (0.975, 0.025)]
    table.loc["between_sd", "value"] = np.sqrt(ratio * within)
    table.loc["icc"] = [icc, min(ends[0], icc), max(ends[1], icc), df_between]
    reach = np.sqrt(within * df_within / scipy.stats.chi2.ppf([0.975, 0.025], df_within))
    table.loc["within_sd", ["low", "high", "df"]] = [*reach, df_within]
    return Estimates(table, "mean", _METHOD, labels=labels)


def _icc_at(own: Likelihood, chance: float) -> float:
    """Return the ICC at which the F of women, which falls as the ICC rises, has this cumulative probability."""
    squares, df_within, df_between = own.within()
    wanted = squares * (1 + scipy.stats.f.ppf(chance, df_between, df_within) * df_between / df_within)

    def excess(icc: float) -> float:
        return own.solve(np.array([[icc / (1 - icc)]]), own.components).squares - wanted

    if excess(0.0) <= 0:
        return 0.0
    return 1.0 if excess(1 - 1e-9) >= 0 else float(scipy.optimize.brentq(excess, 0.0, 1 - 1e-9))
