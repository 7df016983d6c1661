"""A cohort's centiles by gestational age, made so that they give away no one woman's value."""

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike, NDArray

from fmlib.stats.curves.lms import CentileCurves

FEWEST_FOR_CENTILE = {10: 20, 25: 10, 50: 10, 75: 10, 90: 20}
"""Each centile, and the women that a band of weeks needs before it is given."""
FEWEST_DIFFERENT = 5
"""Where nearly all women share a value, a centile would tell each of them the others'."""


def band_start(age_weeks: ArrayLike, band_weeks: int) -> NDArray[np.float64]:
    """Return the week at which each age's band starts. Four-week bands are 22+0 to 25+6, 26+0 to 29+6, and so on."""
    offset = band_weeks // 2
    return np.floor((np.asarray(age_weeks, dtype=float) - offset + 1e-9) / band_weeks) * band_weeks + offset


def centiles_by_band(sessions: pd.DataFrame, band_weeks: int) -> pd.DataFrame:
    """Return `women` and a column for each centile, by the band's first week. A centile that is withheld is NaN.

    `sessions` has `session`, `participant`, `gestational_age` and `value`. Each woman gives a band the
    one session nearest its middle, since means of sessions would spread less than the single sessions
    that are set against them. The estimator is Harrell and Davis's, a weighted mean of all the values;
    an ordinary centile is often exactly one woman's.
    """
    known = sessions.dropna(subset=["gestational_age", "value"])
    known = known.assign(band=band_start(known["gestational_age"], band_weeks))
    known = known.assign(away=(known["gestational_age"] - known["band"] - band_weeks / 2).abs().round(9))
    chosen = known.sort_values(["away", "gestational_age", "session"]).drop_duplicates(["participant", "band"])
    fewest, rows = pd.Series(FEWEST_FOR_CENTILE), {}
    for band, values in chosen.groupby("band")["value"]:
        found = pd.Series(np.nan, index=fewest.index)
        if values.nunique() >= FEWEST_DIFFERENT:
            found[:] = np.asarray(scipy.stats.mstats.hdquantiles(values.to_numpy(), fewest.index / 100))
        rows[band] = [len(values), *found.where(len(values) >= fewest)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["women", *fewest.index], dtype=float)


def centiles_by_day(sessions: pd.DataFrame, curves: CentileCurves, near_weeks: float = 2.0) -> pd.DataFrame:
    """Return `women` and a column for each centile of smooth curves, by gestational age in days.

    `women` counts those of `sessions` who came within `near_weeks`. A centile is withheld where they are too few for
    it, as in a band: a curve could there follow a single woman. One beyond the limit of censoring stands at it.
    """
    days = np.arange(round(7 * curves.ages_weeks[0]), round(7 * curves.ages_weeks[1]) + 1)
    found = curves.at(np.clip(days / 7, *curves.ages_weeks), list(FEWEST_FOR_CENTILE))["value"]
    found = (found if curves.limit is None else found.fillna(curves.limit)).to_numpy()
    table = pd.DataFrame(found.reshape(-1, len(days)).T, index=days, columns=list(FEWEST_FOR_CENTILE))
    known = sessions.dropna(subset=["gestational_age", "value"])
    woman, age_days = pd.factorize(known["participant"])[0], (7 * known["gestational_age"].to_numpy()).round()
    women = np.array([len(np.unique(woman[abs(age_days - day) <= 7 * near_weeks])) for day in days])
    table = table.where(women[:, None] >= np.array(list(FEWEST_FOR_CENTILE.values())))
    table.insert(0, "women", women)
    return table
