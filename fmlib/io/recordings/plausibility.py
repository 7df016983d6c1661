"""Whether each channel is believable: a sensor, at the rate that its rows suggest, in the unit that is declared."""

from collections.abc import Iterator

import numpy as np

from fmlib.events import contains
from fmlib.io.devices import Device
from fmlib.io.recordings.clocks import Clocks
from fmlib.io.recordings.contents import Contents, Floats
from fmlib.io.recordings.housekeeping import follows_the_rate, is_pin, named_as_a_rate, wraps
from fmlib.io.recordings.timestamps import counted_on
from fmlib.io.values import some
from fmlib.problems import Note
from fmlib.recording import Channel, Recording

_MOMENTS = 2000
_TYPICAL_AT_MOST = {"deg/s": 50.0, "V": 50.0}
"""No seated woman turns this fast for half of a session, and no body-worn amplifier gives this much."""
_OPENING_SAMPLES = 20_000
_LONGEST_HELD = 64
_FEWEST_READINGS = 50


def doubt_sensors(contents: Contents, clocks: Clocks, device: Device) -> Iterator[Note]:
    """Caution against a channel that is no sensor, or is slower than its rows. A counter also shows lost rows."""
    held: dict[tuple[str, str], list[str]] = {}
    for name, profile in device.channels.items():
        clock, stored = clocks.clock_of(name), contents.traces[name].values
        values = stored[:_OPENING_SAMPLES] if clock.rows is None else stored[clock.rows[:_OPENING_SAMPLES]]
        likeness = None
        if wraps(values):
            likeness = "climbs in even steps and starts again, as a counter does"
            if not contents.unused_counter and not profile.where:
                contents.unused_counter = name, counted_on(stored[np.isfinite(stored)], 0)
        elif profile.unit == "counts" and is_pin(values) and np.nanmax(stored) == 1 > np.nanmin(stored):
            likeness = "holds only 0 and 1, as a switch does"
        elif named_as_a_rate(profile.source or name) and follows_the_rate(values, clock.rate_hz):
            likeness = "follows the sampling rate, as a logger's record of its own speed does"
        elif rows := _rows_a_reading(values):
            rates = f"{clock.rate_hz / rows:.3g} Hz, and not at {clock.rate_hz:.4g} Hz"
            held.setdefault((rates, profile.site), []).append(name)
        if likeness:
            text = f"{name} {likeness}, but was read as a sensor. If it is none, take it out of the device profile."
            yield Note("channels", text, caution=True)
    for (rates, site), names in held.items():
        text = (
            f"The values of {some(names)} repeat from row to row, so the sensor reports at about {rates} as it was "
            "read. A detector that needs the higher rate may miss movements. Log or export the sensor at its own rate."
        )
        yield Note("rate", text, caution=site == "abdomen")


def _rows_a_reading(values: Floats) -> float | None:
    """Return for how many rows each reading is held, if the repeats are too many and too regular for chance.

    A coarse sensor at rest repeats itself too. But it mostly changes by its smallest step, and often after one row.
    """
    steps = np.diff(values[np.isfinite(values)])
    changes = np.flatnonzero(steps)
    if not _FEWEST_READINGS < len(changes) < 0.8 * len(steps):
        return None
    lengths, steps = np.diff(changes), steps[changes]
    usual = lengths <= min(_LONGEST_HELD, 3 * np.median(lengths))
    if usual.mean() < 0.8 or lengths[usual].mean() < 1.25 or np.mean(steps[1:] * steps[:-1] < 0) < 0.1:
        return None  # flat stretches, or the steps of a smooth curve
    fine = np.mean(np.abs(steps) < 1.5 * np.abs(steps).min()) < 0.25
    if fine:
        return float(lengths[usual].mean())
    shortest = np.quantile(lengths, 0.02)
    return float(lengths[lengths <= shortest + 1 * (shortest > 2)].mean()) if shortest > 1 else None


def doubt_units(recording: Recording, device: Device) -> Iterator[Note]:
    shortest_s = min(channel.duration_s for channel in recording.channels)
    times_s = np.linspace(0, shortest_s, _MOMENTS, endpoint=False)
    times_s = times_s[~contains(recording.gaps, times_s)]
    for channels in _sensors(recording) if len(times_s) else []:
        values = np.array([c.values[(times_s * c.rate_hz).astype(int)] for c in channels], float)
        size, unit = float(np.median(np.linalg.norm(values, axis=0))), channels[0].unit
        declared = device.channels[channels[0].name].unit
        if unit == "g":
            steady = bool(np.linalg.norm(np.median(values, axis=1)) > size / 2)
            doubt = _gravity(size, declared, steady=steady, whole=len(channels) == 3)
        else:
            doubt = "That is implausibly large." if size > _TYPICAL_AT_MOST.get(unit, np.inf) else None
        if doubt:
            names = some(channel.name for channel in channels)
            text = f"Read as {declared}, the typical size of {names} is {size:.3g} {unit}. {doubt}"
            yield Note("units", f"{text} Check `unit` and `scale` in the device profile.", caution=True)


def _sensors(recording: Recording) -> list[list[Channel]]:
    """Group the axes of each sensor. Channels that are not known to be at right angles stand alone."""
    groups: dict[tuple[str | None, ...], list[Channel]] = {}
    for c in recording.channels:
        groups.setdefault((c.sensor, c.site, c.kind, c.unit), []).append(c)
    sensors = []
    for group in groups.values():
        axes = {c.axis for c in group} - {None}
        triple = len(group) == 3 and not axes and [c.name[-1:].lower() for c in group] == ["x", "y", "z"]
        sensors += [group] if len(axes) == len(group) <= 3 or triple else [[c] for c in group]
    return sensors


def _gravity(size_g: float, declared: str, *, steady: bool, whole: bool) -> str | None:
    """Say why a size does not fit gravity. A small one may be right, for one axis or a high-passed signal."""
    if size_g > (1.4 if whole else 2.5):
        likely = {"m/s2": 3 < size_g < 12, "mg": 700 < size_g < 1200} if declared == "g" else {}
        return "Gravity is 1 g" + next((f", so the values are likely in {u}." for u in likely if likely[u]), ".")
    in_g = size_g * {"m/s2": 9.80665, "mg": 1000}.get(declared, 0)
    if steady and 0.85 < in_g < 1.15:
        return "Gravity is 1 g, so the values are likely in g."
    return "Gravity is 1 g." if whole and steady and 0.1 < size_g < 0.7 else None
