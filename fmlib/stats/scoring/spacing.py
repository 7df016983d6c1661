"""The spacing of movements, which betrays rhythms that are not fetal movement (Nishihara et al. 2015, step 5)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

_LONGEST_S = 40
SUSPECTS = {
    "hiccups": "a peak at 2 s, overall or in a stretch, so hiccups may have been counted as movements",
    "breathing": "a peak at 3–5 s, overall or in a stretch, so the mother's breathing may have been counted",
}
"""What each peak suggests."""

_PEAK_RATIO = 4.0
_FEWEST_IN_PEAK = 20
_BANDS_S = {"hiccups": (1.5, 3.0), "breathing": (2.5, 5.5)}
_STRETCH, _IN_STRETCH = 30, 17


def interval_histogram(onset_s: ArrayLike) -> NDArray[np.intp]:
    """Count the intervals between successive onsets. Item k holds those that round to k seconds, from 0 to 40."""
    seconds = np.floor(np.diff(np.sort(np.asarray(onset_s, dtype=float))) + 0.5)
    return np.bincount(seconds[seconds <= _LONGEST_S].astype(np.intp), minlength=_LONGEST_S + 1)


def suspect_peaks(onset_s: ArrayLike) -> dict[str, float]:
    """Return the keys of `SUSPECTS` whose intervals stand out, each with the time at which they are densest.

    Notes
    -----
    The paper says "extremely high". Here a peak holds at least 20 intervals, and its columns average over four
    times those from 6 to 15 s. A night's true movements can hide a peak, so it is also enough that 17 of 30
    successive intervals fall in it. Intervals in a stretch of hiccups do not count for breathing.
    """
    onsets_s = np.sort(np.asarray(onset_s, dtype=float))
    intervals_s, histogram = np.diff(onsets_s), interval_histogram(onsets_s)
    columns = {"hiccups": histogram[2:3], "breathing": histogram[3 if histogram[3] > histogram[2] else 4 : 6]}
    found, free = {}, np.ones(len(intervals_s), dtype=bool)
    for name, (shortest_s, longest_s) in _BANDS_S.items():
        inside = free & (intervals_s >= shortest_s) & (intervals_s < longest_s)
        if not inside.any():
            continue
        crowding = _around(inside)
        tall = columns[name].sum() >= _FEWEST_IN_PEAK and columns[name].mean() > _PEAK_RATIO * histogram[6:16].mean()
        if tall or crowding.max() >= _IN_STRETCH:
            found[name] = float(onsets_s[np.argmax(crowding * inside)])
        free = _around(crowding >= _IN_STRETCH) == 0
    return found


def _around(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Count, for each flag, those that are set in the stretch around it."""
    return np.convolve(flags.astype(np.intp), np.ones(_STRETCH, dtype=np.intp))[_STRETCH // 2 :][: len(flags)]
