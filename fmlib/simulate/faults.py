"""What spoils a recording for minutes or hours. Outside a fault, every sample stays as it was."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from fmlib.events import Events, to_spans
from fmlib.recording import Channel, Recording
from fmlib.simulate.pulses import Floats
from fmlib.simulate.rigs import converter
from fmlib.simulate.truth import CHANNEL_FAULT_LABELS, FAULT_LABELS
from fmlib.simulate.visits import Visit

_WALKING = {"acceleration": 0.18, "angular_rate": 15.0, "acoustic": 0.12}
"""The amplitude of a step, in each kind's unit."""
_NOISE_SDS, _CRACKLE_SDS, _HUM_SDS = (5, 15), (10, 30), (2, 6)
"""The range of each fault's size, in standard deviations of the channel's changes over a second."""
_CRACKLE_EVERY_S, _CRACKLE_S = 30, (0.1, 0.6)
_MAINS_HZ = 50.03
"""The mains is never exactly at its nominal 50 Hz."""


def with_faults(visit: Visit, recording: Recording, faults: Events) -> Recording:
    if not len(faults):
        return recording
    channels = [_spoilt(visit, channel, faults) for channel in recording.channels]
    wired = [row for row, channel in enumerate(channels) if channel.site == "abdomen" and np.ptp(channel.values)]
    for fault, label in CHANNEL_FAULT_LABELS.items():
        for span in to_spans(faults, label) if wired else ():
            row = visit.random(f"{fault} lead").choice(wired)
            channels[row] = _with_bad_lead(visit, channels[row], fault, span)
    return replace(recording, channels=tuple(channels))


def _with_bad_lead(visit: Visit, channel: Channel, fault: str, span: Floats) -> Channel:
    values, (density, step, limit) = channel.values.copy(), converter(visit.simulation.rig, channel)
    first, after = np.rint(span * channel.rate_hz).astype(int)
    part, random, second = values[first:after].astype(float), visit.random(fault), round(channel.rate_hz)
    usual = float(np.diff(values[::second]).std())
    if not len(part):
        return channel
    if fault == "noisy":
        part += random.normal(0, usual * random.uniform(*_NOISE_SDS), len(part))
    elif fault == "crackling":
        for start in random.integers(len(part), size=round(len(part) / second / _CRACKLE_EVERY_S)):
            burst = part[start : start + round(random.uniform(*_CRACKLE_S) * second)]
            burst += random.normal(0, usual * random.uniform(*_CRACKLE_SDS), len(burst))
    else:  # the lead is unplugged, and picks up the mains
        hum = usual * random.uniform(*_HUM_SDS) * np.sin(2 * np.pi * _MAINS_HZ * np.arange(len(part)) / channel.rate_hz)
        part = np.median(part) + hum + random.normal(0, density * np.sqrt(channel.rate_hz / 2), len(part))
    values[first:after] = _digitised(part, step, limit)
    return replace(channel, values=values)


def _digitised(values: Floats, step: float, limit: float) -> Floats:
    return np.clip(np.rint(values / step), -round(limit / step), round(limit / step) - 1) * step


def _spoilt(visit: Visit, channel: Channel, faults: Events) -> Channel:
    if not np.ptp(channel.values):  # an unused input
        return channel
    values, (density, step, limit) = channel.values.copy(), converter(visit.simulation.rig, channel)
    for fault, label in FAULT_LABELS.items():
        for first, after in np.rint(to_spans(faults, label) * channel.rate_hz).astype(int):
            part, random = values[first:after].astype(float), visit.random(f"{fault} {channel.name}")
            if not len(part) or (channel.site != "abdomen" and fault != "walking"):
                continue
            if fault == "walking":
                part += _WALKING[channel.kind] * _gait(visit.random("gait"), random, len(part), channel.rate_hz)
            elif fault == "off_body":
                part = np.median(part) + density * _noise(random, len(part), channel.rate_hz)
            elif fault == "saturated":  # as from a broken lead, whose input floats from rail to rail
                knots = random.normal(0, 4 * limit, int(2 * len(part) / channel.rate_hz) + 2)
                part = np.interp(2 * np.arange(len(part)) / channel.rate_hz, np.arange(len(knots)), knots)
            else:
                part[:] = part[0]
            values[first:after] = _digitised(part, step, limit)
    return replace(channel, values=values)


def _noise(random: Generator, count: int, rate_hz: float) -> Floats:
    """Return an instrument's own noise, of unit density: white, and rising as 1/f under 0.2 Hz."""
    hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 0.001)
    return np.fft.irfft(np.fft.rfft(random.standard_normal(count)) * np.sqrt(rate_hz / 2 * (1 + 0.2 / hz)), count)


def _gait(woman: Generator, sensor: Generator, count: int, rate_hz: float) -> NDArray[np.float64]:
    """Return steps at about 1.7 a second, with the sway of each stride and the harmonics of the heel's strike."""
    time_s, seconds = np.arange(count) / rate_hz, np.arange(int(count / rate_hz) + 2)
    pace_hz = woman.uniform(1.5, 1.9) * woman.lognormal(0, 0.04, len(seconds))
    phase = 2 * np.pi * np.interp(time_s, seconds, np.cumsum(pace_hz))
    waves = (
        size * sensor.lognormal(0, 0.25) * np.sin(multiple * phase + sensor.uniform(0, 2 * np.pi))
        for multiple, size in ((0.5, 0.3), (1, 1), (2, 0.4), (3, 0.2), (4, 0.1))
    )
    return np.asarray(sum(waves) * np.interp(time_s, seconds, woman.lognormal(0, 0.15, len(seconds))))
