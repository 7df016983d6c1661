"""Band powers that depend neither on the number, order and gain of the channels nor on their units.

The mother's pulse and breathing reach all sensors in a fixed pattern. Each band's covariance between channels
gives that pattern (its loudest direction) and the mixtures of channels in which it cancels (its quietest).
A fetal movement has another pattern, so it stands out in the quiet directions.

Stored models of `adaptive` and the released weights of `pretrained` read these features, which must not change.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib.detectors.interface import Arrays
from fmlib.dsp.filters import resample
from fmlib.events import Spans, as_spans, overlaps, runs, union
from fmlib.problems import InputError
from fmlib.recording import Channel, Recording

FRAME_HZ = 4
ABDOMEN_BANDS_HZ = (0.35, 0.7, 1.4, 2.8, 5.6, 11.0, 20.0)
_REFERENCE_BANDS_HZ = (0.09, 0.18, *ABDOMEN_BANDS_HZ)
ABDOMEN_VIEWS = ("quiet directions", "loud direction", "median channel", "strongest channel")
_REFERENCE_VIEWS = ABDOMEN_VIEWS[:2]
ABDOMEN_FEATURES = len(ABDOMEN_BANDS_HZ) * len(ABDOMEN_VIEWS)
FEATURES = ABDOMEN_FEATURES + len(_REFERENCE_BANDS_HZ) * len(_REFERENCE_VIEWS)
SHORTEST_S = 30

_RATE_HZ = 64
_BAND_SD_OCTAVES = 0.4
_HUM_HALF_WIDTH_HZ = 0.6
_SEGMENT_S = 1800
_MARGIN_S = 30
_BLOCK_S = 5
_MOST_FLAT_SHARE = 0.1
_COVARIANCE_SAMPLES = 5000
_COVARIANCE_ROUNDS = 5

Describe = Callable[[Sequence[Channel], int, NDArray[np.bool_], Sequence[float], float | None], NDArray[np.float32]]
"""Takes a segment's channels, start and usable seconds, the bands and the hum, and returns frames × bands × views."""


class Segment(NamedTuple):
    """Whole seconds of a recording that are described together, and the abdominal channels to use in them."""

    start: int
    stop: int
    abdomen: Sequence[Channel]


def prepare_features(recording: Recording, method: str = "adaptive") -> Arrays:
    """Return `features` (frames × features), `present` (which features were measured), `gaps` and `blind`.

    `blind` is the time outside gaps that cannot be scored. Each segment, of half an hour at most, has its own
    background. `left_out` tells whether an abdominal channel was too flat to use in some segment, `lapsed` whether
    one that was used went flat for a while, and `unreferenced_s` for how long no reference channel worked.
    """
    seconds, abdomen = whole_seconds(recording, method), recording.select(site="abdomen")
    return describe_segments(recording, [Segment(*span, abdomen) for span in equal_parts(0, seconds)], _describe)


def whole_seconds(recording: Recording, method: str) -> int:
    """Return the length of the abdominal signal, or say why `method` cannot score it."""
    abdomen = recording.select(site="abdomen")
    if not abdomen:
        raise InputError(
            f"{method} needs a channel of any kind at the abdomen site, and the recording has none. "
            "Check the site of each channel in the device profile."
        )
    seconds = int(max(channel.duration_s for channel in abdomen) + 1e-6)
    if seconds < SHORTEST_S:
        raise InputError(
            f"The recording is too short for {method}, which needs {SHORTEST_S} s to measure the background of each "
            "channel. Use a longer recording."
        )
    return seconds


def equal_parts(start: int, stop: int) -> list[tuple[int, int]]:
    """Cut some whole seconds into equal parts of at most half an hour."""
    edges = np.linspace(start, stop, math.ceil((stop - start) / _SEGMENT_S) + 1).astype(int)
    return list(itertools.pairwise(edges.tolist()))


def describe_segments(recording: Recording, segments: Sequence[Segment], describe: Describe) -> Arrays:
    """Return what `prepare_features` does, for segments that follow each other from the start to the end."""
    seconds, reference = segments[-1].stop, recording.select(site="reference")
    features = np.zeros((seconds * FRAME_HZ, FEATURES), np.float16)
    in_gap = overlaps(_each_second(seconds), recording.gaps)
    scorable = np.zeros(seconds, bool)
    referenced = np.zeros(seconds, bool)
    left_out = lapsed = False
    for start, stop, abdomen in segments:
        frames = features[start * FRAME_HZ : stop * FRAME_HZ]
        working, usable, flat_s = _working(abdomen, start, stop, ~in_gap[start:stop])
        if not working:
            continue
        scorable[start:stop] = usable
        left_out |= len(working) < len(abdomen)
        lapsed |= flat_s >= SHORTEST_S
        views = describe(working, start, usable, ABDOMEN_BANDS_HZ, recording.hum_hz)
        frames[:, :ABDOMEN_FEATURES] = views.reshape(len(frames), -1)
        working, usable, _ = _working(reference, start, stop, usable)
        referenced[start:stop] = usable
        if working:
            views = describe(working, start, usable, _REFERENCE_BANDS_HZ, recording.hum_hz)
            frames[:, ABDOMEN_FEATURES:] = views[:, :, : len(_REFERENCE_VIEWS)].reshape(len(frames), -1)
    return {
        "features": features,
        "present": np.asarray(features.any(axis=0)),
        "gaps": union(recording.gaps),
        "blind": runs(~scorable & ~in_gap),
        "left_out": np.array([left_out]),
        "lapsed": np.array([lapsed]),
        "unreferenced_s": np.array([np.count_nonzero(scorable & ~referenced)]),
    }


def sensor_notes(prepared: Mapping[str, NDArray[Any]], uses_reference: bool = True) -> list[str]:
    """Return sentences on the channels that the features had to do without."""
    present = prepared["present"]
    if not present.any():
        return ["No abdominal channel was working. That no movement was found says nothing about the fetus."]
    notes = []
    if prepared["left_out"][0]:
        notes.append("Abdominal channels that were flat were left out.")
    if prepared["lapsed"][0]:
        notes.append(
            f"An abdominal channel that was used went flat for {SHORTEST_S} s or more. Movements found in that time "
            "may be false."
        )
    if not present[ABDOMEN_FEATURES:].any():
        notes.append("There is no working reference channel, so maternal movement was judged from the abdomen alone.")
    elif not uses_reference:
        notes.append("The model was trained without a reference channel, so this recording's was not used.")
    elif prepared["unreferenced_s"][0] >= SHORTEST_S:
        notes.append("No reference channel worked for part of the recording, which was judged from the abdomen alone.")
    return notes


def _each_second(seconds: int) -> Spans:
    return as_spans(np.arange(seconds)[:, None] + np.array([0, 1]))


def _working(
    channels: Sequence[Channel], start: int, stop: int, usable: NDArray[np.bool_]
) -> tuple[list[Channel], NDArray[np.bool_], float]:
    """Return the channels that carry a signal in a segment, and the usable seconds in which one of them does.

    Last comes the longest time on end for which one of them is flat while another is not.
    """
    changing = np.array([_changing(channel, start, stop) & usable for channel in channels], bool)
    if not changing.any():
        return [], np.zeros_like(usable), 0.0
    seconds = changing.sum(axis=1)
    kept = seconds >= (1 - _MOST_FLAT_SHARE) * seconds.max()
    usable = changing[kept].any(axis=0)
    if usable.sum() < SHORTEST_S:
        return [], np.zeros_like(usable), 0.0
    flat_s = max(np.diff(runs(usable & ~row)).max(initial=0.0) for row in changing[kept])
    return list(itertools.compress(channels, kept)), usable, float(flat_s)


def _changing(channel: Channel, start: int, stop: int) -> NDArray[np.bool_]:
    """Tell for each second whether the channel's value changes in the block that holds it."""
    edges = np.rint(np.r_[start : stop - _BLOCK_S + 1 : _BLOCK_S, stop] * channel.rate_hz).astype(int)
    moves = np.array(
        [last > first + 1 and _varies(channel.values[first:last]) for first, last in itertools.pairwise(edges)]
    )
    return moves[np.minimum(np.arange(stop - start) // _BLOCK_S, len(moves) - 1)]


def _varies(values: NDArray[np.floating]) -> bool:
    return bool(len(values) and values.min() < values.max())


def _describe(
    channels: Sequence[Channel], start: int, usable: NDArray[np.bool_], bands_hz: Sequence[float], hum_hz: float | None
) -> NDArray[np.float32]:
    """Return frames × bands × views for one segment. Zero stands for the background, and for what was not measured."""
    described = np.zeros((len(usable) * FRAME_HZ, len(bands_hz), len(ABDOMEN_VIEWS)), np.float32)
    usable_frames = usable.repeat(FRAME_HZ)
    for band, signals in _bands(channels, start, len(usable), bands_hz, hum_hz):
        clear = np.flatnonzero(usable.repeat(signals.shape[1] // len(usable)))
        sample = signals[:, clear[:: max(1, len(clear) // _COVARIANCE_SAMPLES)]]
        level = np.median(np.abs(sample), axis=1, keepdims=True)
        if not (heard := level[:, 0] > 0).any():
            continue
        signals, sample = signals[heard] / level[heard], sample[heard] / level[heard]  # type: ignore[assignment]
        by_channel = _power(signals, len(described))
        by_direction = _power(_whitening(sample) @ signals, len(described))
        quiet = max(1, min(len(signals) - 1, max(2, len(signals) // 3)))
        views = (
            by_direction[:quiet].sum(axis=0),
            by_direction[-1],
            np.median(by_channel, axis=0),
            by_channel.max(axis=0),
        )
        power = np.column_stack(views)[usable_frames]
        background = np.median(power, axis=0) + 1e-12
        described[usable_frames, band] = np.arcsinh(np.log((power / background + 0.05) / 1.05))
    return described


def _bands(
    channels: Sequence[Channel], start: int, seconds: int, bands_hz: Sequence[float], hum_hz: float | None
) -> Iterator[tuple[int, NDArray[np.complex64]]]:
    """Yield each band's number and analytic signals, for the channels that are fast enough to hold it."""
    padded_s = scipy.fft.next_fast_len(seconds + 2 * _MARGIN_S, real=True)
    spectra = np.array([_spectrum(channel, start, seconds, padded_s) for channel in channels])
    hz = np.arange(spectra.shape[1]) / padded_s
    if hum_hz is not None:
        spectra[:, np.abs(hz - hum_hz * np.maximum(np.rint(hz / hum_hz), 1)) < _HUM_HALF_WIDTH_HZ] = 0
    for band, centre_hz in enumerate(bands_hz):
        if any(fast := [channel.rate_hz > 2 * centre_hz for channel in channels]):
            rate_hz = int(np.clip(2 ** math.ceil(math.log2(2 * centre_hz)), FRAME_HZ, _RATE_HZ // 2))
            bins = slice(rate_hz * padded_s)
            gain = np.exp(-0.5 * (np.log2(np.maximum(hz[bins], 1e-6) / centre_hz) / _BAND_SD_OCTAVES) ** 2)
            signals = scipy.fft.ifft(spectra[fast, bins] * np.where(gain > 1e-9, gain, 0).astype(np.float32))
            yield band, signals[:, _MARGIN_S * rate_hz : (_MARGIN_S + seconds) * rate_hz]


def _spectrum(channel: Channel, start: int, seconds: int, padded_s: int) -> NDArray[np.complex64]:
    """Transform a segment with the signal round it, mirrored where the recording ends."""
    before_s = min(start, _MARGIN_S)
    first, last = (round(time_s * channel.rate_hz) for time_s in (start - before_s, start + seconds + _MARGIN_S))
    values = resample(channel.values[first:last], channel.rate_hz, _RATE_HZ)
    values = (values - values.mean()) / (np.ptp(values) or 1.0)
    lead, size = (_MARGIN_S - before_s) * _RATE_HZ, padded_s * _RATE_HZ
    padded = np.pad(values, (lead, max(0, size - lead - len(values))), "reflect")[:size]
    return scipy.fft.rfft(padded).astype(np.complex64)


def _whitening(sample: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Return rows that mix the channels into uncorrelated signals of equal background, the quietest direction first.

    This is Tyler's estimate of scatter: every instant counts alike however loud, so that the
    background sets the directions and the movements do not.
    """
    precise = sample.astype(np.complex128)
    weights = np.ones(sample.shape[1])
    for _ in range(_COVARIANCE_ROUNDS):
        scatter = (precise * weights) @ precise.conj().T / weights.sum()
        variances, directions = np.linalg.eigh(scatter + 1e-4 * np.diag(scatter.diagonal()))
        mixing = (directions / np.sqrt(variances)).conj().T
        weights = 1 / ((np.abs(mixing @ precise) ** 2).sum(axis=0) + 1e-3 * len(sample))
    return mixing.astype(np.complex64)


def _power(signals: NDArray[np.complex64], frames: int) -> NDArray[np.float32]:
    return (signals.real**2 + signals.imag**2).reshape(len(signals), frames, -1).mean(axis=2)
