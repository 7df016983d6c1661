"""The mother's body, and what an ideal sensor on it would measure.

Body axes: x towards the head, y to her right, z forwards. A sensor's z points out of the skin.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmlib.events import Spans, as_spans, contains, to_spans
from fmlib.simulate.pulses import Floats, Pulses, Shaking, add_pulses, local_pulses, maternal_pulses
from fmlib.simulate.truth import IRREGULAR, TURN, Truth
from fmlib.simulate.visits import Visit

STANDING_S = as_spans([2, 8])
HINGES_S = as_spans([[9.0, 13.0], [13.5, 17.5], [18.0, 22.0]])
SEATED_S = 26.0

_SLOW_HZ = 8.0
_GRAVITY_M_S2 = 9.80665
_ABDOMEN_RADIUS_M = 0.17
_LEVER_M = 0.3
_HALF_DISTANCE_M = 0.12
_SIDE_DEG = 75
_SEATING_SD = 0.3
_BREATHING_SHARE = {"abdomen": 1.0, "chest": 0.7, "thigh": 0.03}


class Mount(NamedTuple):
    """Where a sensor sits, and how it is turned."""

    part: Literal["abdomen", "chest", "thigh"]
    place_m: Floats
    rotation: Floats
    """Takes a vector from body axes to the sensor's."""
    twist: Floats
    """Takes a vector from the skin's axes at that place to the sensor's."""
    contact: float
    seating: Floats
    """How much of the mother's own shaking each axis takes: before the first turn in bed, and after each."""


@dataclass(frozen=True, eq=False)
class Body:
    visit: Visit
    local: Pulses
    shaking: list[Shaking]
    recline: Floats
    """The trunk's angle back from upright in radians, at `_SLOW_HZ`, as are `roll` and `breath`."""
    roll: Floats
    breath: Floats
    turned_s: Floats
    """The middle of each turn in bed."""

    def mount(self, name: str, part: Literal["abdomen", "chest", "thigh"], place_m: Floats | tuple) -> Mount:
        """Fix a sensor as a person would: a little off its place, and a little askew."""
        random = self.visit.random(f"mount {name}")
        place = np.asarray(place_m, float) + random.normal(0, 0.01, 2)
        up, right = place / _ABDOMEN_RADIUS_M + random.normal(0, 0.08, 2)
        twist = _turn(2, random.normal(0, 0.25))
        contact = random.lognormal(0, 0.1)
        seating = np.vstack([np.ones(3), random.lognormal(0, _SEATING_SD, (len(self.turned_s), 3))]).T
        return Mount(part, place, twist @ _turn(1, -up) @ _turn(0, right), twist, contact, seating)

    def acceleration_g(self, mount: Mount, rate_hz: float, axes: slice = slice(3)) -> NDArray[np.float32]:
        """Return axes × samples, gravity included."""
        recline, share = self._tilt(mount), _BREATHING_SHARE[mount.part]
        forward = np.sin(recline)
        slow = np.array([np.cos(recline), forward * np.sin(self.roll), forward * np.cos(self.roll)])
        slow[2] -= 0.0012 * share * self.breath
        signals = self._sampled(mount.rotation[axes] @ slow, rate_hz)
        for shaking in self.shaking:
            gains = mount.rotation[axes] @ shaking.pulses.direction.T * getattr(shaking, mount.part)
            add_pulses(signals, rate_hz, shaking.pulses, gains * self._seated(mount, shaking)[axes])
        gains = mount.twist[axes] @ self.local.direction.T * self._coupling(mount, _HALF_DISTANCE_M)
        add_pulses(signals, rate_hz, self.local, gains)
        return signals

    def angular_rate_deg_s(self, mount: Mount, rate_hz: float) -> NDArray[np.float32]:
        """Return 3 × samples. The mother turns all sensors together; a kick tilts the wall round itself."""
        pitch, roll = (np.gradient(angle) * _SLOW_HZ for angle in (self._tilt(mount), self.roll))
        slow = np.array([roll, pitch * np.cos(self.roll), -pitch * np.sin(self.roll)])
        signals = self._sampled(np.degrees(mount.rotation @ slow), rate_hz)
        for shaking in self.shaking:
            axis = np.cross([1, 0, 0.5], shaking.pulses.direction).T * getattr(shaking, mount.part) / _LEVER_M
            gains = mount.rotation @ axis * _to_turning(shaking.pulses)
            add_pulses(signals, rate_hz, shaking.pulses, gains * self._seated(mount, shaking))
        up, right = (mount.place_m - self.local.place_m).T
        slope = -2 * self._coupling(mount, _HALF_DISTANCE_M) / (_HALF_DISTANCE_M**2 + up**2 + right**2)
        axis = np.array([right, -up, np.zeros_like(up)]) * slope * self.local.direction[:, 2]
        add_pulses(signals, rate_hz, self.local, mount.twist @ axis * _to_turning(self.local))
        return signals

    def vibration_g(self, mount: Mount, rate_hz: float, half_distance_m: float) -> NDArray[np.float32]:
        """Return the wall's motion under a membrane, which feels no gravity and little of the whole body."""
        signals = self._sampled(0.0005 * self.breath[None], rate_hz)
        for shaking in self.shaking:
            gains = 0.5 * shaking.abdomen * shaking.pulses.direction.T[2:]
            add_pulses(signals, rate_hz, shaking.pulses, gains * self._seated(mount, shaking)[2:])
        add_pulses(signals, rate_hz, self.local, self._coupling(mount, half_distance_m)[None])
        return signals[0]

    def _seated(self, mount: Mount, shaking: Shaking) -> Floats:
        return mount.seating[:, np.searchsorted(self.turned_s, shaking.pulses.time_s)]

    def _tilt(self, mount: Mount) -> Floats:
        return self.recline + np.radians(0.2) * _BREATHING_SHARE[mount.part] * self.breath

    def _coupling(self, mount: Mount, half_distance_m: float) -> Floats:
        distance_m = np.linalg.norm(self.local.place_m - mount.place_m, axis=1)
        reaching = {"abdomen": 1.0, "chest": 0.02, "thigh": 0.005}[mount.part]
        return reaching * self.visit.woman.transmission * mount.contact / (1 + (distance_m / half_distance_m) ** 2)

    def _sampled(self, slow: Floats, rate_hz: float) -> NDArray[np.float32]:
        position = np.arange(round(self.visit.simulation.session_s * rate_hz)) * (_SLOW_HZ / rate_hz)
        return np.array([np.interp(position, np.arange(len(row)), row) for row in slow], np.float32)


def move_body(visit: Visit, truth: Truth, recline_deg: float, turn_deg: float, calibrates: bool = False) -> Body:
    """Set the truth in motion, for a woman who leans back by `recline_deg` and rolls by up to `turn_deg`."""
    random = visit.random("posture")
    time_s = np.arange(int(visit.simulation.session_s * _SLOW_HZ) + 2) / _SLOW_HZ
    recline = np.full(len(time_s), np.radians(recline_deg + random.normal(0, 4)))
    if calibrates:
        recline *= _ease(time_s, as_spans([HINGES_S[-1, 1] + 0.5, SEATED_S]), np.array([0, 1]))
        halves = np.column_stack([HINGES_S[:, 0], HINGES_S.mean(axis=1).repeat(2).reshape(-1, 2), HINGES_S[:, 1]])
        depths = np.radians(random.uniform(25, 40) + random.normal(0, 2, 3))
        recline -= _ease(time_s, as_spans(halves), np.r_[0, np.column_stack([depths, np.zeros(3)]).ravel()])
    turns = to_spans(truth.maternal, TURN)
    turns = turns[~contains(truth.turns_in_bed, turns[:, 0])]
    angles = np.radians(turn_deg) * random.uniform(-1, 1, len(turns) + 1)
    if calibrates:
        turns = turns[turns[:, 0] > SEATED_S]
        angles = np.r_[0, angles[1 : len(turns) + 1]]
    breaths_s, breath = _breathe(visit, to_spans(truth.maternal, IRREGULAR), time_s)
    shaking = maternal_pulses(visit, truth, breaths_s)
    roll = _ease(time_s, turns, angles) + _ease(time_s, truth.turns_in_bed, _sides(visit))
    return Body(visit, local_pulses(visit, truth), shaking, recline, roll, breath, truth.turns_in_bed.mean(axis=1))


def _sides(visit: Visit) -> Floats:
    """Return the angle at which she lies at first, on her back, and after each turn in bed, which always changes it."""
    steps = visit.random("sides").integers(1, 3, visit.simulation.turns_in_bed)
    return np.radians(np.array([0, _SIDE_DEG, -_SIDE_DEG]))[np.r_[0, np.cumsum(steps)] % 3]


def _breathe(visit: Visit, irregular: Spans, time_s: Floats) -> tuple[Floats, Floats]:
    """Return when each breath starts, and the wall's excursion, which is about ±1 in quiet breathing."""
    if "breathing" not in visit.simulation.artefacts_on:
        return np.empty(0), np.zeros_like(time_s)
    random, usual_s = visit.random("breathing"), visit.woman.breath_s
    count = int(1.2 * time_s[-1] / usual_s) + 10
    starts_s = usual_s * (np.cumsum(random.lognormal(0, 0.05, count)) - 2)
    uneven = contains(irregular, starts_s)
    starts_s += uneven * random.uniform(-0.2, 0.2, count) * usual_s
    depth = np.minimum(random.lognormal(0.2 * uneven, np.where(uneven, 0.35, 0.08)), 2.2)
    phase = 2 * np.pi * np.interp(time_s, starts_s, np.arange(count))
    return starts_s, np.interp(time_s, starts_s, depth) * (0.15 * np.sin(2 * phase) - np.cos(phase))


def _ease(time_s: Floats, changes: Spans, levels: Floats) -> Floats:
    """Go smoothly from each level to the next during each span."""
    if not len(changes):
        return np.full(len(time_s), levels[0])
    steps = np.interp(time_s, changes.ravel(), np.arange(len(levels)).repeat(2)[1:-1])
    return np.interp(steps - np.sin(2 * np.pi * steps) / (2 * np.pi), np.arange(len(levels)), levels)


def _to_turning(pulses: Pulses) -> NDArray[np.complex128]:
    """Return the factor from g per metre of lever to deg/s: one integration over time."""
    return np.degrees(_GRAVITY_M_S2) / (2j * np.pi * pulses.frequency_hz)


def _turn(axis: int, angle: float) -> Floats:
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(3)
    matrix[[first, second], [first, second]] = np.cos(angle)
    matrix[[second, first], [first, second]] = np.sin(angle), -np.sin(angle)
    return matrix
