"""The truth as imperfect people report it."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from fmlib.events import (
    EXCLUDED,
    HICCUP,
    UNSCORABLE,
    Events,
    Spans,
    from_spans,
    join_events,
    make_events,
    movements,
    to_spans,
    touches,
)
from fmlib.simulate.body import HINGES_S, SEATED_S, STANDING_S
from fmlib.simulate.pulses import Floats
from fmlib.simulate.truth import FAULT_LABELS, LAUGH, LEG, STIR, TURN, WAKING, Truth
from fmlib.simulate.visits import Visit

_SEEN_ON_ULTRASOUND = {"general": 0.95, "startle": 0.9, "limb": 0.75, "breathing": 0.8}
_MISTAKEN_FOR = {"general": "limb", "startle": "general", "limb": "general", "breathing": "general"}


def rate(visit: Visit, truth: Truth) -> Events:
    """Return the events of each rater who watches, to the millisecond and inside the session."""
    simulation = visit.simulation
    marks = [_RATERS[name](visit, truth, visit.random(name)).assign(rater=name) for name in simulation.watching]
    if simulation.rig == "spicher":
        keeper = "observer" if "observer" in simulation.watching else simulation.watching[0]
        marks.append(_calibration().assign(rater=keeper))
    events = join_events(*marks).reindex(columns=["rater", "onset_s", "duration_s", "label"]).round(3)
    events = events[(events["onset_s"] >= 0) & (events["onset_s"] < simulation.session_s)]
    duration_s = np.minimum(events["duration_s"], simulation.session_s - events["onset_s"]).round(3)
    return events.assign(duration_s=duration_s).astype({"rater": str}).reset_index(drop=True)


def _calibration() -> Events:
    return join_events(
        make_events(0, SEATED_S, EXCLUDED),
        from_spans(STANDING_S, "maternal_standing"),
        from_spans(HINGES_S, "maternal_hinge"),
    )


def _truth(visit: Visit, truth: Truth, random: Generator) -> Events:
    return join_events(truth.fetal, truth.maternal, truth.faults)


def _ultrasound(visit: Visit, truth: Truth, random: Generator) -> Events:
    """Calls out what is in the probe's view, with its type, a second or two late."""
    real, plain = movements(truth.fetal), visit.simulation.plain
    seen = real[(random.random(len(real)) < real["label"].map(_SEEN_ON_ULTRASOUND).to_numpy(float)) | plain]
    label = seen["label"].where((random.random(len(seen)) > 0.08) | plain, seen["label"].map(_MISTAKEN_FOR))
    return join_events(
        make_events(seen["onset_s"] + _delays_s(visit, random, 1.3, len(seen)), 0, label.to_numpy(str)),
        make_events(_slips_s(visit, random, per_hour=2), 0, "general"),
        from_spans(to_spans(truth.fetal, HICCUP), HICCUP),
    )


def _mother(visit: Visit, truth: Truth, random: Generator) -> Events:
    """Feels the stronger movements, unless she is moving herself, and presses late."""
    real, woman = movements(truth.fetal), visit.woman
    chance = 0.95 * _above(real["strength_g"].to_numpy(float), woman.feels_from_g, steepness=4)
    chance[touches(to_spans(real), _moving(truth))] *= 0.2
    felt = real[(random.random(len(real)) < chance) | visit.simulation.plain]
    pressed_s = felt["onset_s"].to_numpy(float) + _delays_s(visit, random, 1.2 * woman.reaction_s, len(felt))
    pressed_s = np.sort(np.r_[pressed_s, _slips_s(visit, random, per_hour=4)])
    return make_events(pressed_s[np.diff(pressed_s, prepend=-np.inf) > 0.5])


def _scorer(visit: Visit, truth: Truth, random: Generator) -> Events:
    """Reads an abdominal trace, and marks what stands clear of the heartbeat while the mother lies still."""
    lost = to_spans(truth.faults[truth.faults["label"].isin(FAULT_LABELS.values())])
    real, awake = movements(truth.fetal), np.r_[to_spans(truth.maternal, WAKING), lost]
    distance_m = np.linalg.norm(real[["up_m", "right_m"]].to_numpy(float) - truth.centre_m, axis=1)
    trace_g = real["strength_g"].to_numpy(float) * visit.woman.transmission / (1 + (distance_m / 0.12) ** 2)
    chance = 0.97 * _above(trace_g, 5 * visit.woman.heartbeat_g, steepness=4)
    chance[touches(to_spans(real), _moving(truth))] = 0
    seen = to_spans(real)[(random.random(len(real)) < chance) | visit.simulation.plain]
    legs, slips_s = to_spans(truth.maternal, LEG), _slips_s(visit, random, per_hour=3)
    spans = np.concatenate([seen, legs[random.random(len(legs)) < 0.05], np.column_stack([slips_s, slips_s + 1])])
    spans = np.sort(spans + random.normal(0, 0.2, spans.shape), axis=1).clip(0)
    bouts = to_spans(truth.fetal, HICCUP)
    spans = spans[~touches(spans, np.concatenate([awake, bouts]))]
    return join_events(from_spans(spans), from_spans(awake, UNSCORABLE), from_spans(bouts, HICCUP))


def _observer(visit: Visit, truth: Truth, random: Generator) -> Events:
    """Presses a second button when the mother laughs."""
    onset_s = to_spans(truth.maternal, LAUGH)[:, 0]
    onset_s = onset_s[(random.random(len(onset_s)) < 0.95) | visit.simulation.plain]
    return make_events(onset_s + _delays_s(visit, random, 1.0, len(onset_s)), 0, LAUGH)


def _moving(truth: Truth) -> Spans:
    brief = to_spans(truth.maternal[truth.maternal["label"].isin([LAUGH, TURN, LEG, STIR])])
    return np.concatenate([brief, to_spans(truth.faults, FAULT_LABELS["walking"])])


def _above(value: Floats, threshold: float, steepness: float) -> Floats:
    """A psychometric curve: one half at the threshold."""
    return 1 / (1 + (threshold / value) ** steepness)


def _delays_s(visit: Visit, random: Generator, median_s: float, count: int) -> Floats:
    if visit.simulation.plain:
        return random.uniform(0.6, 1.4, count)
    return median_s * random.lognormal(0, 0.4, count)


def _slips_s(visit: Visit, random: Generator, per_hour: float) -> Floats:
    """Return the times of marks that answer to nothing."""
    session_s = visit.simulation.session_s
    return random.uniform(0, session_s, 0 if visit.simulation.plain else random.poisson(per_hour * session_s / 3600))


_RATERS: dict[str, Callable[[Visit, Truth, Generator], Events]] = {
    "truth": _truth,
    "ultrasound": _ultrasound,
    "mother": _mother,
    "scorer": _scorer,
    "observer": _observer,
}
