"""Functional alignment: the mother's body axes in each sensor's frame, from standing and bending at the hip."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fmlib.events import Spans, contains, difference
from fmlib.problems import InputError
from fmlib.recording import CALIBRATION_LABELS, Channel, Recording

# The paper gives no test of a calibration. These limits are ours, and refuse only what is plainly not one.
_LEAST_POSTURE_S = 0.5
_GRAVITY_G = (0.7, 1.3)
_LEAST_SHARE_OF_ROTATION = 0.7
_LEAST_LEAN_DEG = 2.0


def _body_axes(
    standing_acceleration: NDArray[np.floating],
    hinge_acceleration: NDArray[np.floating],
    hinge_angular_rate: NDArray[np.floating],
) -> NDArray[np.float64]:
    """Return the rotation from a sensor's frame to the body's, from unfiltered signals (3 × samples each).

    Its rows are the body's axes as the sensor sees them: x up, y the hip axis (to her left, so
    that bending forwards is positive), and z backwards.
    """
    up = _unit(standing_acceleration.mean(axis=1, dtype=float))
    rates = np.asarray(hinge_angular_rate, dtype=float)
    power, directions = np.linalg.eigh(rates @ rates.T)
    hip = directions[:, -1]
    if power[-1] <= _LEAST_SHARE_OF_ROTATION * power.sum() or abs(hip @ up) > np.sqrt(0.5):
        raise InputError("it does not turn about one level axis during maternal_hinge")
    hip = _unit(hip - (hip @ up) * up)
    # A principal axis has no sign. The way gravity tilts gives it, with no integration to drift.
    lean = np.cross(_unit(hinge_acceleration.mean(axis=1, dtype=float)), up) @ hip
    if abs(lean) < np.sin(np.radians(_LEAST_LEAN_DEG)):
        raise InputError("it does not lean during maternal_hinge")
    hip *= np.sign(lean)
    return np.array([up, hip, np.cross(up, hip)])


def sensor_rotations(recording: Recording, sensors: Sequence[Sequence[Channel]]) -> list[NDArray[np.float64]]:
    """Return the rotation for each sensor's angular rates, or raise an `InputError` that says why there is none."""
    standing, hinge = (_posture(recording, label) for label in CALIBRATION_LABELS)
    rotations = []
    for rates in sensors:
        site, name = rates[0].site, rates[0].sensor
        accelerations = {c.axis: c for c in recording.select("acceleration", site) if c.sensor == name}
        try:
            if [c.axis for c in rates] != ["x", "y", "z"] or not accelerations.keys() >= {"x", "y", "z"}:
                raise InputError("it lacks axes x, y and z of both acceleration and angular rate")
            axes = [accelerations[axis] for axis in "xyz"]
            upright = _during(axes, standing)
            gravity = np.linalg.norm(upright.mean(axis=1))
            if axes[0].unit == "g" and not _GRAVITY_G[0] < gravity < _GRAVITY_G[1]:
                raise InputError(f"it reads {gravity:.2f} g during maternal_standing, where gravity gives 1 g")
            bias = _during(rates, standing).mean(axis=1, keepdims=True)
            rotations.append(_body_axes(upright, _during(axes, hinge), _during(rates, hinge) - bias))
        except InputError as error:
            raise InputError(f'sensor "{name or site}" cannot be oriented, as {error}') from None
    return rotations


def _posture(recording: Recording, label: str) -> Spans:
    spans = difference(recording.calibration.get(label, ()), recording.gaps).clip(0, recording.duration_s)
    if np.diff(spans).sum() < _LEAST_POSTURE_S:
        raise InputError(f"the recording has no {label} mark that lasts {_LEAST_POSTURE_S:g} s or more")
    return spans


def _during(axes: Sequence[Channel], spans: Spans) -> NDArray[np.float64]:
    """Return the samples inside the spans, at the first axis's times."""
    times_s = np.arange(len(axes[0].values)) / axes[0].rate_hz
    times_s = times_s[contains(spans, times_s)]
    if not len(times_s):
        raise InputError("it has no signal during the calibration")
    return np.array([np.interp(times_s * c.rate_hz, np.arange(len(c.values)), c.values) for c in axes])


def _unit(vector: NDArray[np.float64]) -> NDArray[np.float64]:
    return vector / (np.linalg.norm(vector) or 1.0)
