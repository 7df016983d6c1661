"""Stored values become finite, even channels in standard units."""

import numpy as np

from fmlib.events import Spans, runs, union
from fmlib.io.contents import Contents
from fmlib.io.devices import UNITS, Device
from fmlib.io.sampling import Clocks
from fmlib.recording import STANDARD_UNIT, Channel


def make_channels(contents: Contents, clocks: Clocks, device: Device) -> tuple[tuple[Channel, ...], Spans]:
    channels, gaps = [], [contents.gaps]
    for name, profile in device.channels.items():
        values, clock = clocks.of(name, profile)
        gaps.append(clock.gaps)
        if not (good := np.isfinite(values)).all():
            gaps.append(runs(~good, clock.rate_hz))
            values = np.interp(np.arange(len(values)), np.flatnonzero(good), values[good])
        scale = profile.scale if profile.unit == "counts" else UNITS[profile.unit][1]
        if profile.offset or scale not in (None, 1):
            values = (values - profile.offset) * (scale or 1)
        unit = STANDARD_UNIT[profile.kind] if scale else "counts"
        channels.append(
            Channel(name, values, clock.rate_hz, profile.kind, profile.site, unit, profile.sensor, profile.axis)
        )
    return tuple(channels), union(*gaps)
