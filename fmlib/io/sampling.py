"""When each stored sample was taken, and where it falls on an even grid."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmlib.events import Spans, as_spans
from fmlib.io import limits
from fmlib.io.contents import Contents
from fmlib.io.devices import Device, Source
from fmlib.problems import InputError


@dataclass(frozen=True, eq=False)
class Clock:
    rate_hz: float
    times_s: NDArray[np.float64] | None = None
    gaps: Spans = field(default_factory=as_spans)


class Sampled(NamedTuple):
    values: NDArray[np.floating]
    clock: Clock


class Clocks:
    def __init__(self, contents: Contents, device: Device) -> None:
        self.contents, self.device = contents, device

    def of(self, name: str, source: Source) -> Sampled:
        trace = self.contents.traces[name]
        if trace.times_s is not None:
            steps = np.diff(trace.times_s)
            rate = float(round(1 / steps[steps < 10 * np.median(steps)].mean(), 2))
            limits.DURATION_S.check(trace.times_s[-1])
            grid = np.arange(round(trace.times_s[-1] * rate) + 1) / rate
            at = np.flatnonzero(steps > max(0.1, 3 / rate))
            gaps = np.column_stack([trace.times_s[at] + 1 / rate, trace.times_s[at + 1]])
            return Sampled(np.interp(grid, trace.times_s, trace.values), Clock(rate, None, gaps))
        stated = trace.rate_hz or source.rate_hz or self.device.rate_hz
        if stated is None:
            raise InputError("the rate is unknown. Give `rate_hz` or `time` in the device profile.")
        return Sampled(trace.values, Clock(stated))

    def of_companion(self, other: Contents, name: str, source: Source) -> Sampled:
        return Clocks(other, self.device).of(name, source)
