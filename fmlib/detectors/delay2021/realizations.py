"""Realizations: stretches of 200 samples, each centred on a peak."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib.detectors.delay2021.signals import RATE_HZ, SAMPLES
from fmlib.detectors.interface import Example
from fmlib.events import Spans, contains, difference, overlaps, to_spans, touches, union

CLASSES = ("fetal movement", "maternal laugh", "breathing")
FETAL, LAUGH, BREATHING = range(3)
LAUGH_LABEL = "maternal_laugh"
FEWEST_LAUGHS = 2
"""Even a few are better kept apart: among quiet breathing, loud laughs leave movement as the middle of one class."""
_HALF = SAMPLES // 2


class Realizations(NamedTuple):
    """Labelled realizations, one to a row."""

    raw: NDArray[np.float32]
    filtered: NDArray[np.float32]
    classes: NDArray[np.int64]
    """Indices into `CLASSES`."""
    time_s: NDArray[np.float64]
    """The time of each one's peak."""
    session: NDArray[np.str_]
    participant: NDArray[np.str_]

    def take(self, rows: Any) -> "Realizations":
        return Realizations(*(column[rows] for column in self))


def join_realizations(parts: Sequence[Realizations]) -> Realizations:
    return Realizations(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class Trace:
    """One prepared recording, from which realizations are cut. Of several channels, the loudest gives each."""

    def __init__(self, prepared: Mapping[str, NDArray[Any]], excluded: Spans | None = None) -> None:
        self.signals = {name: prepared[name] for name in ("raw", "filtered")}
        self.amplitude = np.abs(self.signals["filtered"]).max(axis=0)
        self.duration_s = len(self.amplitude) / RATE_HZ
        self.unusable = union(prepared["gaps"], () if excluded is None else excluded)

    def peaks(self, threshold: float) -> NDArray[np.intp]:
        """Return the samples at which the amplitude is over the threshold, and the highest within half a width."""
        highest = self.amplitude == scipy.ndimage.maximum_filter1d(self.amplitude, SAMPLES + 1)
        found = np.flatnonzero(highest & (self.amplitude >= threshold) & (self.amplitude > 0))
        return self._usable(found[np.diff(found, prepend=-SAMPLES) > _HALF])

    def peaks_in(self, windows: Spans, avoiding: Spans) -> NDArray[np.intp]:
        """Return the highest sample of each window, outside `avoiding`. Windows may share one, given once."""
        found = []
        for start, stop in np.rint(windows * RATE_HZ).astype(int).clip(0, len(self.amplitude)):
            samples = np.arange(start, stop)
            samples = samples[~contains(avoiding, samples / RATE_HZ)]
            if len(samples):
                found.append(samples[self.amplitude[samples].argmax()])
        return self._usable(np.unique(np.array(found, dtype=np.intp)))

    def cut(self, peaks: NDArray[np.intp], signal: str) -> NDArray[np.float32]:
        """Return the `raw` or `filtered` samples round each peak."""
        channel = np.abs(self.signals["filtered"][:, peaks]).argmax(axis=0)
        return self.signals[signal][channel[:, None], peaks[:, None] + np.arange(-_HALF, _HALF)]

    def _usable(self, peaks: NDArray[np.intp]) -> NDArray[np.intp]:
        whole = peaks[(peaks >= _HALF) & (peaks <= len(self.amplitude) - _HALF)]
        return whole[~overlaps(peak_spans(whole), self.unusable)]


def peak_spans(peaks: NDArray[np.intp]) -> Spans:
    """Return the time that each peak's realization covers."""
    return (peaks[:, None] + np.array([-_HALF, _HALF])) / RATE_HZ


def marked_realizations(
    example: Example, search_s: tuple[float, float], breathing_per_movement: float, seed: int
) -> Realizations:
    """Cut the paper's training set from a session: the peak by each mark, and as many from unmarked time.

    A breathing realization is found as a marked one is, by the highest peak in a window of the
    same length. Otherwise being centred on a peak would itself tell the classes apart.
    """
    trace = Trace(example.prepared, example.excluded)
    moved, laughed = to_spans(example.targets), to_spans(example.marks, LAUGH_LABEL)
    fetal = trace.peaks_in(moved + search_s, avoiding=to_spans(example.marks))
    laughs = trace.peaks_in(laughed + search_s, avoiding=moved)
    disputed = np.intersect1d(fetal, laughs)
    fetal, laughs = np.setdiff1d(fetal, disputed), np.setdiff1d(laughs, disputed)

    width_s = max(search_s[1] - search_s[0], SAMPLES / RATE_HZ)
    taken = union(moved + search_s, to_spans(example.marks) + search_s, trace.unusable)
    free = difference([0.0, trace.duration_s], taken + np.array([-_HALF, _HALF]) / RATE_HZ)
    starts = np.concatenate([[], *(np.arange(start, stop - width_s, width_s) for start, stop in free)])
    drawn = _generator(example, seed).permutation(starts)[: round(breathing_per_movement * max(len(fetal), 1))]
    breaths = trace.peaks_in(np.column_stack([drawn, drawn + width_s]), avoiding=trace.unusable)
    return _labelled(example, trace, fetal, laughs, breaths)


def other_peaks(example: Example, threshold: float, search_s: tuple[float, float], used: Realizations) -> Realizations:
    """Cut the other peaks that detection will meet in a session, and that no movement mark accounts for."""
    trace = Trace(example.prepared, example.excluded)
    peaks = trace.peaks(threshold)
    peaks = peaks[~np.isin(peaks, np.rint(used.time_s * RATE_HZ))]
    times = np.column_stack([peaks, peaks]) / RATE_HZ
    unclaimed = ~touches(times, to_spans(example.targets) + search_s)
    laughed = to_spans(example.marks, LAUGH_LABEL)
    laughing = touches(times, laughed[laughed[:, 1] > laughed[:, 0]]) | (unclaimed & touches(times, laughed + search_s))
    laughing &= ~touches(times, to_spans(example.targets))
    return _labelled(example, trace, peaks[:0], peaks[laughing], peaks[unclaimed & ~laughing])


def _labelled(example: Example, trace: Trace, *peaks_by_class: NDArray[np.intp]) -> Realizations:
    peaks = np.concatenate(peaks_by_class)
    return Realizations(
        raw=trace.cut(peaks, "raw"),
        filtered=trace.cut(peaks, "filtered"),
        classes=np.repeat(np.arange(len(CLASSES)), [len(found) for found in peaks_by_class]),
        time_s=peaks / RATE_HZ,
        session=np.full(len(peaks), example.session),
        participant=np.full(len(peaks), example.participant),
    )


def _generator(example: Example, seed: int) -> np.random.Generator:
    """Give each session its own random numbers, whichever others are in the study."""
    return np.random.default_rng(list(hashlib.sha256(f"{seed}/{example.session}".encode()).digest()))
