"""Which clock each trace follows: its timestamps, its file's header, or the device profile."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from fmlib.io import limits
from fmlib.io.contents import Contents, counted
from fmlib.io.devices import Device, Source
from fmlib.io.sampling import RATE_TOLERANCE, Clock, Sampled, fit_clock, wrong_rate
from fmlib.problems import InputError, Note


class Clocks:
    """The clock of each trace of one file. Traces that share timestamps share the work."""

    def __init__(self, contents: Contents, device: Device) -> None:
        self._contents, self._device = contents, device
        self._fitted: dict[int, Clock] = {}

    @property
    def _late_s(self) -> float:
        return min((clock.late_s for clock in self._fitted.values()), default=0.0)

    @property
    def start(self) -> datetime | None:
        return self._contents.start and self._contents.start + timedelta(seconds=self._late_s)

    def of(self, name: str, source: Source) -> Sampled:
        values, rate_hz, times_s, _ = self._contents.traces[name]
        stated_hz = source.rate_hz or self._device.rate_hz
        if times_s is not None:
            if id(times_s) not in self._fitted:
                series = [trace.values for trace in self._contents.traces.values() if trace.times_s is times_s]
                self._fitted[id(times_s)] = fit_clock(times_s, series, stated_hz, self._contents.notes)
            clock = self._fitted[id(times_s)]
            return Sampled(values if clock.rows is None else values[clock.rows], clock)
        if rate_hz is None and self._contents.zero_s is not None and source.rate_hz is None:
            raise InputError(f'"{name}" is not as long as the times. Give it its own `rate_hz` in the device profile.')
        if rate_hz and stated_hz and abs(rate_hz / stated_hz - 1) > RATE_TOLERANCE:
            self._contents.notes.append(wrong_rate("The file's header gives", rate_hz, stated_hz))
        if not (rate_hz := rate_hz or stated_hz):
            raise InputError("the sampling rate is unknown. Give `rate_hz` or `time` in the device profile.")
        limits.RATE_HZ.check(rate_hz)
        limits.DURATION_S.check(len(values) / rate_hz)
        return Sampled(values, Clock(rate_hz))

    def of_companion(self, other: Contents, name: str, source: Source) -> Sampled:
        """Put a trace from a second file on this file's clock."""
        values, rate_hz, times_s, _ = other.traces[name]
        first = next(iter(self._device.channels))
        if times_s is None and not (rate_hz or source.rate_hz):  # it goes row by row with the signal
            stored, clock = self._contents.traces[first].values, self.of(first, self._device.channels[first]).clock
            if clock.times_s is None and clock.rows is None:
                return Sampled(values, clock)
            if abs(len(values) - len(stored)) > max(2, clock.rate_hz):
                raise InputError(
                    f"it has {len(values):,} rows and no times, and the recording has {len(stored):,}. "
                    f"Give {name} its own `rate_hz` in the device profile, or add the column of times."
                )
            values = np.pad(values[: len(stored)], (0, max(0, len(stored) - len(values))), constant_values=np.nan)
            return Sampled(values if clock.rows is None else values[clock.rows], clock)
        theirs = Clocks(other, self._device.model_copy(update={"rate_hz": None}))
        values, clock = theirs.of(name, source)
        if other.zero_s is None or self._contents.zero_s is None:
            return Sampled(values, clock)
        shift_s = other.zero_s + theirs._late_s - self._contents.zero_s - self._late_s
        shifted = clock.times_of(np.arange(len(values))) + shift_s
        return Sampled(values, replace(clock, times_s=shifted, gaps=clock.gaps + shift_s))

    def check_unused_times(self) -> None:
        """Compare the profile's rate with timestamps that it does not name."""
        if self._contents.unused_times is None or (stated_hz := self._device.rate_hz) is None:
            return
        name, times_s = self._contents.unused_times
        try:
            clock = fit_clock(times_s, [trace.values for trace in self._contents.traces.values()], stated_hz, [])
        except InputError:
            return
        if abs(clock.rate_hz / stated_hz - 1) > RATE_TOLERANCE:
            found = f'The profile gives {stated_hz:g} Hz, which was used, but the column "{name}" gives '
            found += f"{clock.rate_hz:.5g} Hz."
        elif len(clock.gaps):
            found = f'The column "{name}" shows {counted(len(clock.gaps), "gap")}, but the rows were read as unbroken.'
        else:
            return
        self._contents.notes.append(Note("rate", f"{found} Add `time: {name}` to the device profile.", caution=True))
