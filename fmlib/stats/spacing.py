"""The spacing of movements, which betrays rhythms that are not fetal movement (Nishihara et al. 2015, step 5)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

LONGEST_S = 40
SUSPECTS = {
    "hiccups": "a peak at 2 s, so hiccups may have been counted as movements",
    "breathing": "a peak at 3–5 s, so the mother's breathing may have been counted as movements",
}
"""What each peak in the histogram suggests."""

_PEAK_RATIO = 4.0
_FEWEST_IN_PEAK = 20


def interval_histogram(onset_s: ArrayLike) -> NDArray[np.intp]:
    """Count the intervals between successive onsets. Item k holds those that round to k seconds, from 0 to 40."""
    seconds = np.floor(np.diff(np.sort(np.asarray(onset_s, dtype=float))) + 0.5)
    return np.bincount(seconds[seconds <= LONGEST_S].astype(np.intp), minlength=LONGEST_S + 1)


def suspect_peaks(histogram: NDArray[np.intp]) -> list[str]:
    """Return the keys of `SUSPECTS` whose columns stand out.

    Notes
    -----
    The paper says "extremely high". Here a peak holds at least 20 intervals, and its columns average
    over four times those from 6 to 15 s. Hiccups spill into the 3 s column, so that counts for
    breathing only where it is higher than the 2 s one.
    """
    usual = histogram[6:16].mean()
    columns = {"hiccups": histogram[2:3], "breathing": histogram[3 if histogram[3] > histogram[2] else 4 : 6]}
    return [name for name, c in columns.items() if c.sum() >= _FEWEST_IN_PEAK and c.mean() > _PEAK_RATIO * usual]
