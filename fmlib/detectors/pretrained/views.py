"""A real recording as other devices might have taken it: with fewer or more channels, more noise or a lower rate."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from fmlib.dsp.filters import band_filter, resample
from fmlib.dsp.quality import DEAD, STUCK, channel_health
from fmlib.recording import Channel, Recording

_RATE_HZ = 64.0


def working(recording: Recording) -> Recording:
    """Return the recording without its dead and stuck channels."""
    alive = ~channel_health(recording)["status"].isin([DEAD, STUCK])
    return dataclasses.replace(recording, channels=tuple(recording.channels[row] for row in np.flatnonzero(alive)))


def fewer(recording: Recording, channels: int, random: Generator) -> Recording:
    """Keep the reference, and so many abdominal channels, drawn at random."""
    abdomen = recording.select(site="abdomen")
    return _with(recording, [abdomen[row] for row in random.permutation(len(abdomen))[:channels]])


def views(recording: Recording, random: Generator) -> list[tuple[Recording, float]]:
    """Return the views of a recording, each with how often to learn from it. The first is all of it."""
    whole = _at_rate(working(recording), _RATE_HZ)
    return [
        (whole, 12),
        (fewer(whole, 1, random), 0.3),
        (fewer(whole, 1, random), 0.3),
        (fewer(whole, 2, random), 0.5),
        (fewer(whole, 3, random), 1),
        (fewer(whole, 4, random), 1),
        (_at_rate(whole, 30), 1.5),
        (_noisy(whole, random), 0.5),
        (_at_rate(_noisy(fewer(whole, 3, random), random), 32), 0.3),
        (_at_rate(_noisy(whole, random, mixtures=12), 28), 0.6),
    ]


def more_views(recording: Recording, random: Generator) -> list[tuple[Recording, float]]:
    """Return the views for `weights: 2`, which also lack one channel, or have one more that holds only noise."""
    (whole, _), *others = views(recording, random)
    abdomen = whole.select(site="abdomen")
    lacking = [_with(whole, abdomen[:row] + abdomen[row + 1 :]) for row in random.permutation(len(abdomen))[:4]]
    noise = dataclasses.replace(abdomen[0], values=random.standard_normal(len(abdomen[0].values)))
    return [(whole, 6), *((view, 1.5) for view in lacking), (_with(whole, [*abdomen, noise]), 1.5), *others]


def _with(recording: Recording, abdomen: Sequence[Channel]) -> Recording:
    return dataclasses.replace(recording, channels=(*abdomen, *recording.select(site="reference")))


def _at_rate(recording: Recording, rate_hz: float) -> Recording:
    channels = (
        dataclasses.replace(c, values=resample(c.values, c.rate_hz, rate_hz), rate_hz=rate_hz)
        for c in recording.channels
    )
    return dataclasses.replace(recording, channels=tuple(channels))


def _noisy(recording: Recording, random: Generator, mixtures: int = 0) -> Recording:
    """Add white noise to the abdominal channels, or to so many random mixtures of them."""
    abdomen = recording.select(site="abdomen")
    signals = np.array([channel.values - channel.values.mean() for channel in abdomen])
    signals /= np.median(np.abs(band_filter(signals, _RATE_HZ, 2, 10)), axis=1, keepdims=True)
    if mixtures:
        signals = random.standard_normal((mixtures, len(signals))) @ signals / np.sqrt(len(signals))
    signals += random.uniform(0.2, 1.5) * random.standard_normal(signals.shape)
    return _with(recording, [dataclasses.replace(abdomen[0], values=values) for values in signals])
