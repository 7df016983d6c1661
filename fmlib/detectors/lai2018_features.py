"""The features by which Lai et al. 2018 tell types of movement apart."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike, NDArray

from fmlib.detectors.lai2018 import Lai2018
from fmlib.events import as_spans
from fmlib.problems import InputError
from fmlib.recording import Recording

_LEVELS = 6
_BANDS_HZ = {"power_1.1_1.5_hz": (1.1, 1.5), "power_2.2_3_hz": (2.2, 3.0), "power_6_9_hz": (6.0, 9.0)}
_TOP_HZ = 16.0
_EDGES_HZ = np.linspace(0, _TOP_HZ, 33)
_PADDED_S = 16.0
_SHORTEST_S = 0.25

FEATURES = ("duration_s", "energy", "entropy_bits", *(f"wavelet_{n + 1}" for n in range(_LEVELS)), *_BANDS_HZ)
SPECTRUM_HZ = (_EDGES_HZ[:-1] + _EDGES_HZ[1:]) / 2


class Described(NamedTuple):
    features: pd.DataFrame
    """A row for each span: `channel` and `FEATURES`. They are empty where the span holds no signal."""
    spectra: NDArray[np.float64]
    """Spans × `SPECTRUM_HZ`: power density, in the channel's unit squared per Hz."""


def describe_candidates(recording: Recording, spans: ArrayLike, detector: Lai2018 | None = None) -> Described:
    """Describe each span on the working channel where it stands highest above the noise, cleaned but unrectified."""
    spans = as_spans(spans)
    channels = (detector or Lai2018()).working_channels(recording)
    if slow := [each.channel for each in channels if each.channel.rate_hz < 2 * _TOP_HZ]:
        raise InputError(
            f"{slow[0].name} is sampled at {slow[0].rate_hz:g} Hz, and the features need frequencies up to "
            f"{_TOP_HZ:g} Hz. Record at {2 * _TOP_HZ:g} Hz or more."
        )
    names = [""] * len(spans)
    values, spectra = np.full((len(spans), len(FEATURES)), np.nan), np.full((len(spans), len(SPECTRUM_HZ)), np.nan)
    for row, span in enumerate(spans):
        best = 0.0
        for channel, cleaned, noise in channels:
            piece = cleaned[slice(*np.round(span.clip(0) * channel.rate_hz).astype(int))].astype(float)
            if len(piece) >= _SHORTEST_S * channel.rate_hz and (above := np.sqrt(np.mean(piece**2)) / noise) > best:
                best, names[row], chosen = above, channel.name, (piece, channel.rate_hz)
        if best:
            values[row], spectra[row] = describe_signal(*chosen)
    return Described(pd.DataFrame(values, columns=list(FEATURES)).assign(channel=names), spectra)


def describe_signal(values: NDArray[np.float64], rate_hz: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return `FEATURES` and the spectrum of one stretch of signal.

    The paper names the features and defines none. Here energy is the integral of the square; entropy
    is Shannon's, of each sample's share of that energy; a wavelet energy is a detail level's share
    of all the coefficients' energy; and a power is a band's share of the periodogram over 0–16 Hz.
    """
    import pywt

    squares = values**2
    share = squares[squares > 0] / squares.sum()
    approximation, details = values, []
    for _ in range(_LEVELS):
        approximation, detail = pywt.dwt(approximation, "sym6", mode="periodization")
        details.append(np.sum(detail**2))
    wavelets = np.array(details) / (np.sum(details) + np.sum(approximation**2))

    size = scipy.fft.next_fast_len(max(2 * len(values), round(_PADDED_S * rate_hz)), real=True)
    density = 2 * np.abs(scipy.fft.rfft(values, size)) ** 2 / (len(values) * rate_hz)
    frequency_hz = np.arange(len(density)) * rate_hz / size
    below = np.r_[0, np.cumsum(density[1:] + density[:-1]) / 2 * rate_hz / size]
    binned = np.diff(np.interp(_EDGES_HZ, frequency_hz, below))
    bands = np.diff(np.interp(list(_BANDS_HZ.values()), frequency_hz, below)).ravel() / binned.sum()
    features = np.r_[len(values) / rate_hz, squares.sum() / rate_hz, -np.sum(share * np.log2(share)), wavelets, bands]
    return features, binned / np.diff(_EDGES_HZ)
