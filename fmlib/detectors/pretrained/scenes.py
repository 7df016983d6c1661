"""Simulated scenes to learn from: random sensors on a random mother, with what happened in them.

The real recordings come from one acoustic device under an ultrasound probe, where a loud burst is seldom the fetus.
A network that knows only them rejects every clear kick. These scenes span other devices by drawing everything from
wide ranges. The ranges are our assumptions, and share no code with `fmlib.simulate`, on which the detector is tested.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import NDArray

from fmlib.dsp.filters import resample
from fmlib.events import Spans, as_spans, touches
from fmlib.recording import Channel, Recording, Site

_RATE_HZ = 64
_SECONDS = 300
_TIME_S = np.arange(_SECONDS * _RATE_HZ) / _RATE_HZ
_REFERENCES = 3

Floats = NDArray[np.float64]


class Scene(NamedTuple):
    """A recording, and the spans of what a network should find in it."""

    recording: Recording
    movements: Spans
    hiccups: Spans
    maternal: Spans


class _Body:
    """Abdominal channels, then reference channels, and how strongly each feels a source."""

    def __init__(self, random: Generator, channels: int) -> None:
        self.random, self.channels = random, channels
        self.signals = np.zeros((channels + _REFERENCES, len(_TIME_S)))
        self.coupling = random.lognormal(0, random.uniform(0, 1), len(self.signals))
        self.outwards = random.standard_normal(len(self.signals))
        self.alike = random.uniform(0, 0.97)

    def pattern(self, reference: float, local: float = 0.0) -> Floats:
        """Draw a source's gains, whose RMS is 1 on the abdomen and `reference` elsewhere. A `local` one is uneven."""
        own = self.random.standard_normal(len(self.signals))
        gains = (self.alike * self.outwards + np.sqrt(1 - self.alike**2) * own) * self.coupling
        gains *= self.random.lognormal(0, local, len(gains))
        return np.r_[_unit(gains[: self.channels]), reference * _unit(gains[self.channels :])]

    def add(self, start_s: float, wave: Floats, gains: Floats) -> None:
        part = self.signals[:, round(start_s * _RATE_HZ) :][:, : len(wave)]
        part += gains[:, None] * wave[: part.shape[1]]


def random_scene(random: Generator) -> Scene:
    """Draw five minutes from 1 to 24 abdominal channels, at 25 to 64 Hz, with a reference."""
    body = _Body(random, int(random.choice([1, 1, 1, 2, 3, 3, 3, 4, 6, 6, 12, 24])))
    turn_s = random.uniform(20, _SECONDS - 20) if random.random() < 0.25 else None
    floor = _background(body, turn_s)
    kick = floor * _between(random, 4, 40)
    maternal = _mother(body, max(kick, 4.0), turn_s)
    kicks = _kicks(body, kick, floor)
    bouts = _hiccups(body, max(0.6 * kick, 4 * floor)) if random.random() < 0.12 else as_spans()
    rate_hz = float(random.choice([25, 30, 32, 40, 64, 64, 64]))
    signals = resample(body.signals[: body.channels + random.choice([1, _REFERENCES])], _RATE_HZ, rate_hz)
    sites: list[Site] = ["abdomen" if row < body.channels else "reference" for row in range(len(signals))]
    channels = (Channel(str(row), signals[row], rate_hz, "acceleration", site, "g") for row, site in enumerate(sites))
    return Scene(Recording(tuple(channels)), kicks[~touches(kicks, maternal)], bouts, maternal)


def _background(body: _Body, turn_s: float | None) -> float:
    """Add pulse, breathing, restlessness and noise, and return the level that cancelling cannot get below."""
    random = body.random
    pace = _between(random, 0.17, 0.4) * np.exp(random.uniform(0.03, 0.25) * _noise(random, 0.01, 0.15))
    phase = 2 * np.pi * np.cumsum(pace) / _RATE_HZ
    breath = np.exp(random.uniform(0.05, 0.4) * _noise(random, 0.01, 0.15)) * (np.sin(phase) + 0.2 * np.cos(2 * phase))
    heart_hz = random.uniform(0.9, 1.8) * (1 + 0.03 * np.sin(phase) + 0.04 * _noise(random, 0.01, 0.1))
    beats = np.diff(np.floor(np.cumsum(heart_hz) / _RATE_HZ), prepend=0) * (1 + random.uniform(0, 0.3) * breath)
    noise, restless = _between(random, 0.02, 2), _between(random, 0.02, 1)
    sources = [breath * _between(random, 1, 20), np.roll(breath, _RATE_HZ) * _between(random, 0.1, 3)]
    for share in (1, _between(random, 0.05, 1), _between(random, 0.02, 0.5)):
        beat = _burst(random, random.uniform(0.15, 0.7), _between(random, 3, 16))
        sources.append(share * _unit(scipy.signal.oaconvolve(beats, beat)[: len(beats)]))
    unrest = random.uniform(0, 0.9)
    swell = np.exp(unrest * _noise(random, 0.01, _between(random, 0.1, 1)))
    sources += [restless * swell * _noise(random, 0.2, _between(random, 2, 25)) for _ in range(3)]
    for source in sources:
        body.add(0, source, gains := body.pattern(reference=1))
        if turn_s is not None:
            change = random.uniform(0.1, 0.8) * (body.pattern(reference=1) - gains)
            body.add(turn_s, source[round(turn_s * _RATE_HZ) :], change)
    body.signals += noise * random.standard_normal(body.signals.shape)
    left = {1: 1.0, 2: 0.6, 3: 0.35, 4: 0.2}.get(body.channels, 0.1)
    return float(np.linalg.norm([0.6 * noise, left, max(left, 0.4) * restless * np.exp(unrest)]))


def _kicks(body: _Body, usual: float, floor: float) -> Spans:
    """Add movements, and twitches too faint for anyone to mark. Return the movements."""
    random, spans = body.random, []
    centre_hz = _between(random, 2.5, 10)
    for start_s in _times(random, random.choice([0, 30, 80, 150, 300])):
        length_s = min(random.lognormal(0, 0.8) + 0.25, 8)
        size = usual * random.lognormal(0, 0.6)
        _local(body, start_s, length_s, centre_hz * random.lognormal(0, 0.35), size)
        if size > floor * random.uniform(2, 4):
            spans.append((start_s, start_s + length_s))
    for start_s in _times(random, random.choice([0, 100, 400])):
        _local(body, start_s, _between(random, 0.2, 2), _between(random, 1.5, 15), floor * _between(random, 0.5, 2))
    return as_spans(spans)


def _local(body: _Body, start_s: float, length_s: float, centre_hz: float, size: float) -> None:
    for share in (1, _between(body.random, 0.05, 0.7)):
        wave = share * size * _burst(body.random, length_s, centre_hz)
        body.add(start_s, wave, body.pattern(reference=body.random.uniform(0, 0.05), local=0.7))


def _hiccups(body: _Body, size: float) -> Spans:
    """Add a bout of like jerks from one place, and return the bout."""
    random = body.random
    steps_s = random.uniform(1.5, 3.2) * random.lognormal(0, random.uniform(0.05, 0.2), 200)
    times_s = random.uniform(0, 150) + np.cumsum(steps_s)
    times_s = times_s[times_s < min(_SECONDS - 1, times_s[0] + random.uniform(60, 200))]
    wave = size * _burst(random, random.uniform(0.2, 0.6), _between(random, 3, 12))
    gains = body.pattern(reference=0.02, local=0.7)
    for start_s in times_s:
        body.add(start_s, wave * random.lognormal(0, 0.25), gains)
    return as_spans([times_s[0], times_s[-1] + 1])


def _mother(body: _Body, kick: float, turn_s: float | None) -> Spans:
    """Add her shifts, laughs, sways and limb movements, which all reach the reference, and return them."""
    random, spans = body.random, []
    shifts = np.append(_times(random, random.choice([0, 15, 40])), [] if turn_s is None else [turn_s - 1])
    # The times, then ranges of the length in seconds, the frequency, and the size beside a kick; then the reference's.
    kinds = [
        (shifts, (2.5, 15), (0.8, 4), (3, 20), 1),
        (_times(random, random.choice([0, 15, 40])), (1, 4), (3, 7), (3, 10), 0.7),
        (_times(random, random.choice([0, 30, 80])), (2, 6), (0.25, 0.8), (0.5, 4), 1),
        (_times(random, random.choice([0, 0, 20])), (0.8, 3), (1.5, 5), (0.2, 1), 6),
    ]
    for times_s, lengths_s, centres_hz, sizes, reference in kinds:
        for start_s in times_s:
            length_s, centre_hz = _between(random, *lengths_s), _between(random, *centres_hz)
            size = kick * _between(random, *sizes)
            for share in (1, 0.4, 0.15):
                body.add(start_s, share * size * _burst(random, length_s, centre_hz), body.pattern(reference))
            if times_s is shifts:
                tilt = scipy.special.expit(8 * (_TIME_S / length_s - 0.5)) * size * _between(random, 0.3, 5)
                body.add(start_s, tilt - tilt[0], body.pattern(reference))
            spans.append((start_s, start_s + length_s))
    return as_spans(spans)


def _times(random: Generator, per_hour: float) -> Floats:
    return random.uniform(0, _SECONDS - 1, random.poisson(per_hour * _SECONDS / 3600))


def _between(random: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def _burst(random: Generator, length_s: float, centre_hz: float) -> Floats:
    """Return noise round a frequency, which swells and fades, with an RMS of 1."""
    length = round(length_s * _RATE_HZ)
    hz = np.maximum(scipy.fft.rfftfreq(length + 4 * _RATE_HZ, 1 / _RATE_HZ), 1e-3)
    gain = np.exp(-0.5 * (np.log2(hz / centre_hz) / random.uniform(0.4, 1.2)) ** 2)
    wave = scipy.fft.irfft(gain * np.exp(2j * np.pi * random.random(len(hz))))[:length]
    return _unit(wave * np.sin(np.pi * np.linspace(0, 1, length) ** random.uniform(0.5, 1)) ** 2)


def _noise(random: Generator, low_hz: float, high_hz: float) -> Floats:
    hz = scipy.fft.rfftfreq(len(_TIME_S), 1 / _RATE_HZ)
    gain = (hz >= low_hz) / (1 + (hz / high_hz) ** 4)
    return _unit(scipy.fft.irfft(gain * np.exp(2j * np.pi * random.random(len(hz)))))


def _unit(values: Floats) -> Floats:
    return np.asarray(values / np.sqrt(np.mean(values**2)))
