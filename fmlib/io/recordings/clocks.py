"""Which clock each trace follows: its timestamps, its file's header, or the device profile."""

import re
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from fmlib.io import limits
from fmlib.io.devices import Device, Source
from fmlib.io.recordings.contents import Annotation, Contents, counted, looks_like_counter
from fmlib.io.recordings.sampling import RATE_TOLERANCE, Clock, Sampled, fit_clock, wrong_rate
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

    def clock_of(self, channel: str) -> Clock:
        """Return a channel's clock, without putting its values in order."""
        times_s = self._contents.traces[channel].times_s
        return self._fitted.get(id(times_s)) or self.of(channel, self._device.channels[channel]).clock

    def of(self, name: str, source: Source) -> Sampled:
        values, rate_hz, times_s, _ = self._contents.traces[name]
        stated_hz, titled_hz = source.rate_hz or self._device.rate_hz, self._contents.stated_hz
        if times_s is not None:
            if id(times_s) not in self._fitted:
                series = [trace.values for trace in self._contents.traces.values() if trace.times_s is times_s]
                self._fitted[id(times_s)] = fit_clock(times_s, series, stated_hz, self._contents.notes, titled_hz)
            clock = self._fitted[id(times_s)]
            return Sampled(values if clock.rows is None else values[clock.rows], clock)
        if rate_hz is None and self._contents.zero_s is not None and source.rate_hz is None:
            raise InputError(f'"{name}" is not as long as the times. Give it its own `rate_hz` in the device profile.')
        if rate_hz and stated_hz and abs(rate_hz / stated_hz - 1) > RATE_TOLERANCE:
            self._contents.notes.append(wrong_rate("The file's header gives", rate_hz, stated_hz))
        if not (rate_hz or stated_hz) and (rate_hz := titled_hz):
            text = f"The profile gives no rate, so {self._contents.stated_rates[0][0]} was used: {rate_hz:g} Hz."
            self._contents.notes.append(Note("rate", text))
        if not (rate_hz := rate_hz or stated_hz):
            raise InputError("the sampling rate is unknown. Give `rate_hz` or `time` in the device profile.")
        limits.RATE_HZ.check(rate_hz)
        limits.DURATION_S.check(len(values) / rate_hz)
        return Sampled(values, Clock(rate_hz))

    def of_companion(self, other: Contents, name: str, source: Source) -> Sampled:
        """Put a trace from a second file on this file's clock."""
        values, rate_hz, times_s, _ = other.traces[name]
        first = next(iter(self._device.channels))
        own_hz = {rate_hz for _, rate_hz in other.stated_rates}
        if times_s is None and not (rate_hz or source.rate_hz):  # it goes row by row with the signal
            stored, clock = self._contents.traces[first].values, self.of(first, self._device.channels[first]).clock
            if own_hz and not np.isclose(list(own_hz), clock.rate_hz, rtol=RATE_TOLERANCE).any():
                raise InputError(
                    f"it gives its rate as {min(own_hz):g} Hz, and the recording has {clock.rate_hz:g} Hz. "
                    f"Give {name} its own `rate_hz` in the device profile."
                )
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

    def comments(self) -> list[Annotation]:
        """Give each remark the time of its row."""
        if not self._contents.comments:
            return []
        name, source = next(iter(self._device.channels.items()))
        clock, count = self.of(name, source).clock, len(self._contents.traces[name].values)
        places = np.arange(count)
        if clock.rows is not None:  # a row that was left out has the time of the one before
            places[:] = -1
            places[clock.rows] = np.arange(len(clock.rows))
            places = places[np.maximum.accumulate(np.where(places < 0, clock.rows.min(), np.arange(count)))]
        onsets_s = clock.times_of(places[np.minimum([row for row, _, _ in self._contents.comments], count - 1)])
        return [
            Annotation(onset_s, 0.0, text, column)
            for onset_s, (_, text, column) in zip(onsets_s.tolist(), self._contents.comments, strict=True)
        ]

    def check(self, used_hz: Collection[float]) -> None:
        """Compare the rates that were used with whatever else the file says of its rate."""
        self._check_unused_times(min(used_hz))
        notes, stated = self._contents.notes, self._contents.stated_rates
        if stated and not any(np.isclose(list(used_hz), rate_hz, rtol=RATE_TOLERANCE).any() for _, rate_hz in stated):
            origin, mend = ("profile gives", "Correct `rate_hz` in the device profile, or remove it to follow the file")
            if self._fitted:
                origin, mend = "timestamps give", "Samples may be lost, or `time_unit` wrong"
            text = f"The {origin} {max(used_hz):.5g} Hz, which was used, but {stated[0][0]} is {stated[0][1]:g} Hz."
            notes.append(Note("rate", f"{text} {mend}.", caution=True))
        if self._contents.hinted_rates and not (stated or self._fitted):
            self._check_hints(used_hz)
        self._check_counter(max(used_hz))

    def _check_hints(self, used_hz: Collection[float]) -> None:
        said, rate_hz = min(
            self._contents.hinted_rates, key=lambda hint: np.abs(np.log(hint[1] / np.array(list(used_hz)))).min()
        )
        if not np.isclose(list(used_hz), rate_hz, rtol=RATE_TOLERANCE).any():
            text = (
                f"The profile gives {max(used_hz):.5g} Hz, which was used, but {said}, which would mean "
                f"{rate_hz:.5g} Hz. Check `rate_hz` in the device profile."
            )
            self._contents.notes.append(Note("rate", text, caution=True))

    def _check_counter(self, rate_hz: float) -> None:
        """Look for numbers that a counter skips, beyond those that the timestamps account for."""
        name, counts = self._contents.unused_counter or ("", np.empty(0))
        steps = np.diff(counts)
        if (steps == 1).sum() <= 0.2 * np.count_nonzero(steps) or not (lost := int((steps[steps > 1] - 1).sum())):
            return
        if not looks_like_counter(name) and abs(steps.mean() * rate_hz / 1000 - 1) < RATE_TOLERANCE:
            return  # milliseconds, after all
        share, effect = (
            lost / (lost + 1 + np.count_nonzero(steps)),
            "The rows were read as unbroken, so later times are early.",
        )
        if clock := next(iter(self._fitted.values()), None):
            seen = 0 if clock.times_s is None else 1 - len(clock.times_s) / (clock.times_s[-1] * clock.rate_hz + 1)
            if share - seen < 0.1:
                return
            effect = "The timestamps hide that."
        text = (
            f'The column "{name}" skips {counted(lost, "number")}, so {share:.0%} of the samples are missing. {effect} '
            f"If it numbers each sample, add `time: {_as_typed(name)}` and `time_unit: samples` to the device profile."
        )
        self._contents.notes.append(Note("rate", text, caution=True))

    def _check_unused_times(self, stated_hz: float) -> None:
        """Compare the rate with timestamps that the profile does not name."""
        if self._contents.unused_times is None:
            return
        stated_hz = self._device.rate_hz or stated_hz
        name, times_s = self._contents.unused_times
        series = [trace.values for trace in self._contents.traces.values() if len(trace.values) == len(times_s)]
        try:
            clock = fit_clock(times_s, series, stated_hz, [])
        except InputError:
            return
        if abs(clock.rate_hz / stated_hz - 1) > RATE_TOLERANCE:
            found = f'The profile gives {stated_hz:g} Hz, which was used, but the column "{name}" gives '
            found += f"{clock.rate_hz:.5g} Hz."
        elif len(clock.gaps):
            found = f'The column "{name}" shows {counted(len(clock.gaps), "gap")}, but the rows were read as unbroken.'
        elif clock.times_s is not None and (lost := round(clock.times_s[-1] * clock.rate_hz) + 1 - len(times_s)) > max(
            RATE_TOLERANCE * len(times_s), clock.rate_hz / 10
        ):
            found = f'The column "{name}" shows {counted(lost, "sample")} missing, but the rows were read as unbroken.'
        else:
            return
        mend = f"Add `time: {_as_typed(name)}` to the device profile."
        self._contents.notes.append(Note("rate", f"{found} {mend}", caution=True))


def _as_typed(name: str) -> str:
    return re.sub(r"^column (\d+).*", r"{column: \1}", name)
