"""What really happens in a session. Nothing here depends on the sensors or their rate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from fmlib.events import HICCUP, Events, Spans, as_spans, from_spans, join_events, make_events, touches
from fmlib.simulate.settings import Episode
from fmlib.simulate.visits import Visit, mean_one

LAUGH, TURN, LEG, WAKING = "maternal_laugh", "maternal_turning", "maternal_leg", "maternal_waking"
STIR, PROBE, IRREGULAR = "maternal_movement", "maternal_probe", "maternal_irregular_breathing"
FAULT_LABELS = {
    "off_body": "maternal_sensor_off_body",
    "walking": "maternal_walking",
    "saturated": "maternal_sensor_saturated",
    "flat": "maternal_sensor_flat",
}
"""The faults that spoil every abdominal channel."""
CHANNEL_FAULT_LABELS = {name: f"maternal_channel_{name}" for name in ("noisy", "crackling", "hum")}
"""The faults that spoil one."""

# Share of movements, median duration (s), SD of its logarithm, and median strength (g) over the source.
_TYPES = {"general": (0.40, 3.5, 0.45, 0.040), "startle": (0.08, 0.9, 0.15, 0.050), "limb": (0.52, 0.8, 0.3, 0.035)}
# Episodes per hour, and the shortest and longest (s).
_EPISODES: dict[Episode, tuple[float, float, float]] = {
    "hiccup": (0.15, 300, 900),
    "fetal_breathing": (9.0, 40, 200),
    "irregular_breathing": (0.67, 600, 1200),
    "laughs": (15.0, 1.0, 3.0),
    "turning": (2.0, 4, 10),
    "legs": (6.0, 0.8, 3.0),
    "periodic_legs": (0.25, 240, 720),
    "waking": (0.35, 120, 360),
    "probe": (60.0, 0.5, 4.0),
}
_RESTLESS_SERIES_PER_HOUR = 1.0
_ACTIVE_S, _REST_S, _REST_SHARE = 2400.0, 1200.0, 0.1
_PLAIN_GAP_S = 6.0
_SETTLING_S = 30.0


@dataclass(frozen=True, eq=False)
class Truth:
    fetal: Events
    """Movements and hiccup bouts, with `strength_g`, and the source's place `up_m` and `right_m` from the navel."""
    maternal: Events
    """What the mother, or the examiner's probe, does."""
    centre_m: NDArray[np.float64]
    """The place on the abdomen round which the movements gather."""
    faults: Events
    """When the sensors, or one of their channels, cannot show a movement. The baby moves as ever."""
    turns_in_bed: Spans
    """Those of the mother's turns in which she rolls over."""


def draw_truth(visit: Visit) -> Truth:
    centre_m = visit.random("lie").normal(0, 0.01 if visit.simulation.plain else 0.025, 2)
    maternal, turns_in_bed = _maternal(visit), _turns_in_bed(visit)
    if len(turns_in_bed):
        maternal = join_events(maternal, from_spans(turns_in_bed, TURN))
    fetal = join_events(_movements(visit, centre_m), _breathing(visit, centre_m), _hiccups(visit, centre_m))
    fetal = fetal[fetal["label"].isin(visit.simulation.movement_types_on)].reset_index(drop=True)
    fetal = fetal.reindex(columns=["onset_s", "duration_s", "label", "strength_g", "up_m", "right_m"])
    return Truth(fetal, maternal, centre_m, _faults(visit), turns_in_bed)


def _turns_in_bed(visit: Visit) -> Spans:
    """Place the turns at random, after the first half minute and clear of each other."""
    count, random = visit.simulation.turns_in_bed, visit.random("turns in bed")
    _, shortest_s, longest_s = _EPISODES["turning"]
    free_s = visit.simulation.session_s - _SETTLING_S - 2 * longest_s * count
    start_s = _SETTLING_S + np.sort(random.uniform(0, free_s, count)) + 2 * longest_s * np.arange(count)
    return as_spans(np.column_stack([start_s, start_s + random.uniform(shortest_s, longest_s, count)]))


def _faults(visit: Visit) -> Events:
    simulation, random = visit.simulation, visit.random("faults")
    shares = {name: share for name, share in sorted(simulation.faults.items()) if share}
    if not shares or random.random() >= simulation.faulty_sessions:
        return make_events()
    names = random.permutation(list(shares))
    lengths_s = simulation.session_s * np.array([shares[name] for name in names])
    free_s = np.sort(random.uniform(0, max(0, simulation.session_s - lengths_s.sum()), len(names)))
    labels = [(FAULT_LABELS | CHANNEL_FAULT_LABELS)[name] for name in names]
    return make_events(free_s + np.cumsum(lengths_s) - lengths_s, lengths_s, labels)


def _episodes(visit: Visit, name: Episode, per_hour: float | None = None) -> Spans:
    """Place episodes at random, without overlap. Their number is the expected one, rounded at random."""
    simulation, random = visit.simulation, visit.random(name)
    usual, shortest_s, longest_s = _EPISODES[name]
    rate = simulation.episodes_per_hour.get(name, per_hour or usual)
    count = int(rate * simulation.session_s / 3600 + random.random())
    lengths_s = np.minimum(random.uniform(shortest_s, longest_s, count), 0.8 * simulation.session_s)
    lengths_s = lengths_s[np.cumsum(lengths_s) < 0.9 * simulation.session_s]
    free_s = np.sort(random.uniform(0, simulation.session_s - lengths_s.sum(), len(lengths_s)))
    stop_s = free_s + np.cumsum(lengths_s)
    return np.column_stack([stop_s - lengths_s, stop_s])


def _series(random: Generator, episodes: Spans, gap_s: tuple[float, float], length_s: tuple[float, float]) -> Spans:
    """Fill each episode with repeated events, whose onsets lie `gap_s` apart."""
    found = [as_spans()]
    for start_s, stop_s in episodes:
        onset_s = start_s + np.r_[0, np.cumsum(random.uniform(*gap_s, int((stop_s - start_s) / gap_s[0])))]
        spans = np.column_stack([onset_s, onset_s + random.uniform(*length_s, len(onset_s))])
        found.append(spans[spans[:, 1] <= stop_s])
    return np.concatenate(found)


def _maternal(visit: Visit) -> Events:
    on, parts = visit.simulation.artefacts_on, []
    if "breathing" in on and not visit.simulation.plain:
        parts.append(from_spans(_episodes(visit, "irregular_breathing"), IRREGULAR))
    if "laughs" in on:
        parts.append(from_spans(_laughs(visit), LAUGH))
    if "turning" in on:
        parts.append(from_spans(_episodes(visit, "turning"), TURN))
    if "legs" in on:
        parts.append(from_spans(_episodes(visit, "legs"), LEG))
    if "periodic_legs" in on:
        series = _episodes(visit, "periodic_legs", _RESTLESS_SERIES_PER_HOUR if visit.woman.restless_legs else None)
        parts.append(from_spans(_series(visit.random("jerks"), series, (20, 40), (0.8, 3.0)), LEG))
    if "waking" in on:
        awake = _episodes(visit, "waking")
        parts += [from_spans(awake, WAKING), from_spans(_series(visit.random("stirs"), awake, (5, 14), (1.5, 5)), STIR)]
    if "probe" in on:
        parts.append(from_spans(_episodes(visit, "probe"), PROBE))
    return join_events(*parts)


def _laughs(visit: Visit) -> Spans:
    return _episodes(visit, "laughs", 72.0 if visit.simulation.plain else None)


def _movements(visit: Visit, centre_m: NDArray[np.float64]) -> Events:
    simulation, random = visit.simulation, visit.random("movements")
    onset_s = _plain_onsets(visit) if simulation.plain else _onsets(visit)
    count = len(onset_s)
    table = pd.DataFrame(_TYPES, index=["share", "duration_s", "spread", "strength_g"]).T
    if simulation.plain and (chosen := [name for name in _TYPES if name in simulation.movement_types_on]):
        table = table.loc[chosen]
    kinds = table.iloc[random.choice(len(table), count, p=table["share"] / table["share"].sum())]
    duration_s = kinds["duration_s"].to_numpy() * random.lognormal(0, kinds["spread"].to_numpy())
    duration_s = np.clip(duration_s, 0.4, _PLAIN_GAP_S / 2 if simulation.plain else 15)
    # A movement ends before the next begins; what leaves no room for itself does not happen.
    duration_s = np.minimum(duration_s, np.diff(onset_s, append=simulation.session_s) - 0.1)
    if simulation.plain:
        strength_g = random.uniform(0.035, 0.055, count)
    else:
        strength_g = kinds["strength_g"].to_numpy() * random.lognormal(0, 0.38, count)
    up_m, right_m = (centre_m + random.normal(0, 0.02 if simulation.plain else 0.045, (count, 2))).T
    events = make_events(
        onset_s, duration_s, kinds.index.to_numpy(str), strength_g=strength_g, up_m=up_m, right_m=right_m
    )
    return events[events["duration_s"] >= 0.3]


def _onsets(visit: Visit) -> NDArray[np.float64]:
    """Draw onsets that cluster, on a clock that runs slowly while the baby rests."""
    simulation, random = visit.simulation, visit.random("onsets")
    per_hour = 105.0 if simulation.movements_per_hour is None else simulation.movements_per_hour
    per_hour *= (1 + simulation.change_per_week) ** (visit.gestational_age - 30)
    per_hour *= visit.woman.activity * mean_one(random, simulation.spread_between_sessions)
    if per_hour == 0:
        return np.empty(0)
    # Cycles and movements begin long before the session, so that it opens at no particular phase.
    lead_s = random.uniform(3, 6) * (_ACTIVE_S + _REST_S)
    cycles = int(4 * (lead_s + simulation.session_s) / (_ACTIVE_S + _REST_S)) + 2
    lengths_s = np.tile([_ACTIVE_S, _REST_S], cycles) * np.maximum(random.gamma(6, 1 / 6, 2 * cycles), 0.25)
    pace = np.tile([1, _REST_SHARE], cycles) * (_ACTIVE_S + _REST_S) / (_ACTIVE_S + _REST_SHARE * _REST_S)
    edges_s = np.r_[0, np.cumsum(lengths_s)] - lead_s
    expected = np.r_[0, np.cumsum(lengths_s * pace)] * per_hour / 3600
    needed = np.interp(simulation.session_s, edges_s, expected)
    gaps = 0.1 + 0.9 * random.lognormal(-0.5, 1.0, int(2 * needed) + 100)
    onset_s = np.interp(np.cumsum(gaps), expected, edges_s)
    return onset_s[(onset_s >= 0) & (onset_s < simulation.session_s)]


def _plain_onsets(visit: Visit) -> NDArray[np.float64]:
    """Draw onsets that keep their distance from each other and from laughs."""
    simulation, random = visit.simulation, visit.random("onsets")
    per_hour = 240.0 if simulation.movements_per_hour is None else simulation.movements_per_hour
    if per_hour == 0:
        return np.empty(0)
    gaps_s = _PLAIN_GAP_S + random.exponential(3600 / per_hour - _PLAIN_GAP_S, int(simulation.session_s / _PLAIN_GAP_S))
    onset_s = np.cumsum(gaps_s)
    onset_s = onset_s[onset_s < simulation.session_s - 4]
    laughs = _laughs(visit) if "laughs" in simulation.artefacts_on else as_spans()
    return onset_s[~touches(np.column_stack([onset_s - 4, onset_s + 5]), laughs)]


def _breathing(visit: Visit, centre_m: NDArray[np.float64]) -> Events:
    """Fetal breathing comes in episodes. Each run of a few breaths is one event."""
    random = visit.random("breaths")
    spans = _series(random, _episodes(visit, "fetal_breathing"), (5, 9), (3, 5))
    strength_g = 0.004 * random.lognormal(0, 0.4, len(spans))
    return from_spans(spans, "breathing", strength_g=strength_g, up_m=centre_m[0], right_m=centre_m[1])


def _hiccups(visit: Visit, centre_m: NDArray[np.float64]) -> Events:
    bouts = _episodes(visit, "hiccup")
    strength_g = 0.03 * visit.random("hiccups").lognormal(0, 0.25, len(bouts))
    return from_spans(bouts, HICCUP, strength_g=strength_g, up_m=centre_m[0], right_m=centre_m[1])
