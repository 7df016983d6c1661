"""Motion as a sum of short pulses, each a formula in time, so that any rate samples the same motion."""

from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from fmlib.events import HICCUP, Events, Spans, to_spans
from fmlib.simulate.truth import IRREGULAR, LAUGH, LEG, PROBE, STIR, TURN, Truth
from fmlib.simulate.visits import Visit

Floats: TypeAlias = NDArray[np.float64]

_WIDTH_CYCLES = 0.5
_REACH = 3.5
_CHUNK_SAMPLES = 200_000


@dataclass(frozen=True, eq=False)
class Pulses:
    """Cosines of acceleration under Gaussian envelopes, whose SD is half a cycle."""

    time_s: Floats
    frequency_hz: Floats
    phase: Floats
    peak_g: Floats
    direction: Floats
    """n × 3 unit vectors. The third axis points out of the skin (local pulses) or forwards (the mother's)."""
    place_m: Floats
    """n × 2: where a local pulse meets the abdominal wall. Unused for the mother's own."""


@dataclass(frozen=True, eq=False)
class Shaking:
    """Pulses of the mother's body, and the share of them that reaches each part of it."""

    pulses: Pulses
    abdomen: float
    chest: float
    thigh: float


def add_pulses(signals: NDArray[np.float32], rate_hz: float, pulses: Pulses, gains: NDArray[np.inexact]) -> None:
    """Add pulses to signals (channels × samples) with gains (channels × pulses). A complex gain shifts the phase."""
    frequency_hz = pulses.frequency_hz
    anti_alias = 1 / np.sqrt(1 + (frequency_hz / (0.35 * rate_hz)) ** 12)
    reach_s = _REACH * _WIDTH_CYCLES / frequency_hz
    first = np.clip(np.ceil((pulses.time_s - reach_s) * rate_hz), 0, signals.shape[1]).astype(int)
    lengths = np.clip(np.ceil((pulses.time_s + reach_s) * rate_hz), 0, signals.shape[1]).astype(int) - first
    weights = gains * (pulses.peak_g * anti_alias * np.exp(1j * pulses.phase))
    for chunk in np.array_split(np.arange(len(first)), lengths.sum() // _CHUNK_SAMPLES + 1):
        counts = lengths[chunk]
        sample = np.arange(counts.sum()) + np.repeat(first[chunk] - np.cumsum(counts) + counts, counts)
        cycles = (sample / rate_hz - np.repeat(pulses.time_s[chunk], counts)) * np.repeat(frequency_hz[chunk], counts)
        angle = (2 * np.pi * cycles).astype(np.float32)
        envelope = np.exp(-0.5 * (angle / (2 * np.pi * _WIDTH_CYCLES)) ** 2)
        cosine, sine = envelope * np.cos(angle), envelope * np.sin(angle)
        for signal, weight in zip(signals, weights[:, chunk].astype(np.complex64), strict=True):
            np.add.at(signal, sample, np.repeat(weight.real, counts) * cosine - np.repeat(weight.imag, counts) * sine)


def local_pulses(visit: Visit, truth: Truth) -> Pulses:
    """Return what pushes on one place of the abdominal wall: the baby, and the examiner's probe."""
    random = visit.random("probe pulses")
    touches = truth.maternal[truth.maternal["label"] == PROBE]
    up_m, right_m = random.normal(0, 0.07, (2, len(touches)))
    touches = touches.assign(strength_g=0.03 * random.lognormal(0, 0.6, len(touches)), up_m=up_m, right_m=right_m)
    fetal = {label: truth.fetal[truth.fetal["label"] == label] for label in ("general", "startle", "limb", "breathing")}
    parts = [
        _thrusts(visit.random("general pulses"), fetal["general"], every_s=0.45, band_hz=(1.5, 5), wander_m=0.02),
        _thrusts(visit.random("startle pulses"), fetal["startle"], every_s=0.25, band_hz=(3, 9), fade_s=0.5),
        _thrusts(visit.random("limb pulses"), fetal["limb"], every_s=0.35, band_hz=(2.5, 7), fade_s=0.6),
        _thrusts(visit.random("breathing pulses"), fetal["breathing"], every_s=1.1, band_hz=(1, 1.5)),
        _thrusts(visit.random("hiccup pulses"), _jerks(visit, truth.fetal), every_s=1, band_hz=(3.5, 6)),
        _thrusts(random, touches, every_s=0.4, band_hz=(1, 10), wander_m=0.01),
    ]
    return Pulses(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Pulses)))


def maternal_pulses(visit: Visit, truth: Truth, breaths_s: Floats) -> list[Shaking]:
    """Return what the mother's body does, apart from slow changes of posture and her quiet breathing."""

    def shake(label: str, median_g: float, every_s: float, band_hz: tuple[float, float], sideways: float) -> Pulses:
        random, spans = visit.random(f"{label} pulses"), to_spans(truth.maternal, label)
        strength_g = median_g * random.lognormal(0, 0.4, len(spans))
        return _fill(random, spans, strength_g, np.zeros((len(spans), 2)), every_s, band_hz, sideways=sideways)

    found = [
        Shaking(shake(LAUGH, 0.14, 0.21, (4, 6), 0.3), abdomen=1, chest=0.7, thigh=0.1),
        Shaking(shake(TURN, 0.2, 0.4, (1, 4), 1), abdomen=1, chest=1, thigh=1.3),
        Shaking(shake(STIR, 0.15, 0.4, (1, 4), 1), abdomen=0.8, chest=1, thigh=1.3),
        Shaking(shake(LEG, 0.15, 0.35, (1.5, 5), 0.7), abdomen=0.15, chest=0.07, thigh=1),
        Shaking(_gasps(visit, to_spans(truth.maternal, IRREGULAR), breaths_s), abdomen=1, chest=0.8, thigh=0.05),
    ]
    if "heartbeat" in visit.simulation.artefacts_on:
        found += [Shaking(wave, abdomen=1, chest=3, thigh=0.25) for wave in _heartbeats(visit)]
    return found


def _thrusts(
    random: Generator,
    events: Events,
    every_s: float,
    band_hz: tuple[float, float],
    fade_s: float = np.inf,
    wander_m: float = 0.0,
) -> Pulses:
    strength_g, place_m = events["strength_g"].to_numpy(float), events[["up_m", "right_m"]].to_numpy(float)
    return _fill(random, to_spans(events), strength_g, place_m, every_s, band_hz, fade_s, wander_m)


def _fill(
    random: Generator,
    spans: Spans,
    strength_g: Floats,
    place_m: Floats,
    every_s: float,
    band_hz: tuple[float, float],
    fade_s: float = np.inf,
    wander_m: float = 0.0,
    sideways: float = 0.35,
) -> Pulses:
    """Fill each span with pulses, the strongest of which has the span's strength."""
    length_s = spans[:, 1] - spans[:, 0]
    counts = np.maximum(1, np.round(length_s / every_s)).astype(int)
    owner, firsts = np.repeat(np.arange(len(spans)), counts), np.cumsum(counts) - counts
    total = len(owner)
    slot = np.arange(total) - firsts[owner] + 0.5 + random.uniform(-0.25, 0.25, total)
    after_s = slot * (length_s / counts)[owner]
    size = random.uniform(0.4, 1, total) * np.exp(-after_s / fade_s)
    if total:
        size /= np.maximum.reduceat(size, firsts)[owner]
    return Pulses(
        time_s=spans[owner, 0] + after_s,
        frequency_hz=np.exp(random.uniform(np.log(band_hz[0]), np.log(band_hz[1]), total)),
        phase=random.uniform(0, 2 * np.pi, total),
        peak_g=strength_g[owner] * size,
        direction=_unit(np.column_stack([random.normal(0, sideways, (len(spans), 2)), np.ones(len(spans))]))[owner],
        place_m=place_m[owner] + random.normal(0, wander_m, (total, 2)),
    )


def _jerks(visit: Visit, fetal: Events) -> Events:
    """Split hiccup bouts into single hiccups, about 2 s apart and slower as a bout ends."""
    random, bouts = visit.random("hiccup times"), fetal[fetal["label"] == HICCUP]
    onsets_s = []
    for start_s, stop_s in to_spans(bouts):
        gaps_s = random.uniform(1.9, 2.5) * random.lognormal(0, 0.1, int(stop_s - start_s))
        gaps_s *= np.interp(np.cumsum(gaps_s), [0.9 * (stop_s - start_s), stop_s - start_s], [1, 1.8])
        onset_s = start_s + np.cumsum(gaps_s) - gaps_s[0]
        onsets_s.append(onset_s[onset_s < stop_s - 0.25])
    jerks = bouts.loc[bouts.index.repeat([len(onset_s) for onset_s in onsets_s])]
    strength_g = jerks["strength_g"] * random.lognormal(0, 0.15, len(jerks))
    return jerks.assign(onset_s=np.concatenate([[], *onsets_s]), duration_s=0.25, strength_g=strength_g)


def _gasps(visit: Visit, irregular: Spans, breaths_s: Floats) -> Pulses:
    """Irregular breaths start abruptly, which puts energy well above the rate of breathing."""
    random = visit.random("gasps")
    time_s = breaths_s[np.searchsorted(irregular.ravel(), breaths_s) % 2 == 1]
    peak_g = np.minimum(0.002 * random.lognormal(0, 0.45, len(time_s)), 0.008)
    return _alike(time_s, random.uniform(0.6, 1.2, len(time_s)), 0.0, peak_g, (0.2, 0, 1))


def _heartbeats(visit: Visit) -> list[Pulses]:
    """Each beat is a quick recoil of the body, then a slower pulse wave."""
    random, woman = visit.random("heart"), visit.woman
    count = int(1.3 * visit.simulation.session_s * woman.heart_hz)
    drift = np.interp(np.arange(count), np.arange(0, count + 200, 200), random.normal(0, 0.04, (count + 399) // 200))
    time_s = np.cumsum((1 + drift + random.normal(0, 0.025, count)) / woman.heart_hz)
    time_s = time_s[time_s < visit.simulation.session_s]
    peak_g = woman.heartbeat_g * random.lognormal(0, 0.1, len(time_s))
    return [
        _alike(time_s, random.uniform(5, 8), random.uniform(0, 2 * np.pi), peak_g, (0.7, 0.2, 1)),
        _alike(time_s + 0.2, random.uniform(2.2, 3.2), random.uniform(0, 2 * np.pi), 0.4 * peak_g, (0.3, 0.1, 1)),
    ]


def _alike(time_s: Floats, frequency_hz: ArrayLike, phase: float, peak_g: Floats, direction: ArrayLike) -> Pulses:
    count = len(time_s)
    directions = np.broadcast_to(_unit(np.array([direction], float)), (count, 3))
    return Pulses(
        time_s, np.full(count, frequency_hz, float), np.full(count, phase), peak_g, directions, np.zeros((count, 2))
    )


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
