"""Whether the size of a signal fits the unit that its profile declares."""

from collections.abc import Iterator

import numpy as np

from fmlib.events import contains
from fmlib.io.devices import Device
from fmlib.io.values import some
from fmlib.problems import Note
from fmlib.recording import Channel, Recording

_MOMENTS = 2000
_TYPICAL_AT_MOST = {"deg/s": 50.0, "V": 50.0}
"""No seated woman turns this fast for half of a session, and no body-worn amplifier gives this much."""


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
    """A filtered signal holds no gravity and one axis holds any part of it, so small sizes prove less than large."""
    if size_g > (1.4 if whole else 2.5):
        likely = {"m/s2": 3 < size_g < 12, "mg": 700 < size_g < 1200} if declared == "g" else {}
        return "Gravity is 1 g" + next((f", so the values are likely in {u}." for u in likely if likely[u]), ".")
    in_g = size_g * {"m/s2": 9.80665, "mg": 1000}.get(declared, 0)
    if steady and 0.85 < in_g < 1.15:
        return "Gravity is 1 g, so the values are likely in g."
    return "Gravity is 1 g." if whole and steady and 0.1 < size_g < 0.7 else None
