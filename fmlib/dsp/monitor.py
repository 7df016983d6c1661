"""Signal quality for a detector that may not look ahead."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fmlib import events as ev
from fmlib.dsp.off_body import WINDOW_S, Floats, show_life
from fmlib.dsp.scorable import MOVING_FACTOR, MOVING_G, Quality, signal_quality
from fmlib.recording import Channel, Recording

_LOOK_BACK_S = 144
_SLOW_HZ = 32
_GLANCES_AT_ONCE = 64
# Each is well short of what makes a fault.
_MOST_BROKEN_S, _MOST_CLIPPED_S, _MOST_MOVING_S = 3, 0.3, 20
_NOTHING_LOST = Quality(ev.as_spans(), np.empty(0, np.intp))


class Monitor:
    """Judges the latest minutes of abdominal acceleration, in g, with three channels to a sensor.

    The full judgement is slow. So it is made only after a glance at the latest signal has raised a doubt.
    """

    def __init__(self, rates_hz: Sequence[float]) -> None:
        self._rates_hz = rates_hz
        self._parts: list[list[Floats]] = [[] for _ in rates_hz]
        self._dropped = [0] * len(rates_hz)
        self._doubted_until_s = 0.0

    def feed(self, columns: Sequence[Floats] | Floats) -> None:
        """Take each channel's next samples, with NaN where they were lost."""
        for parts, column in zip(self._parts, columns, strict=True):
            parts.append(column)

    def watch(self, ends_s: Floats) -> Iterator[Quality]:
        """Judge the time before each of `ends_s`, which must never fall. Later samples have no effect."""
        for first in range(0, len(ends_s), _GLANCES_AT_ONCE):
            some_s = ends_s[first : first + _GLANCES_AT_ONCE]
            self._drop_before(some_s[0] - _LOOK_BACK_S)
            for end_s, sound in zip(some_s, self._glance(some_s), strict=True):
                quality = self.look_back(end_s) if not sound or end_s < self._doubted_until_s else _NOTHING_LOST
                if (not sound and end_s > WINDOW_S + 1) or len(quality.spans):
                    self._doubted_until_s = end_s + _LOOK_BACK_S - WINDOW_S
                yield quality

    def look_back(self, end_s: float) -> Quality:
        """Make the full judgement of the time before `end_s`."""
        start_s, channels, gaps = max(0.0, end_s - _LOOK_BACK_S), [], []
        self._drop_before(start_s)
        for k, (parts, rate_hz) in enumerate(zip(self._parts, self._rates_hz, strict=True)):
            values = parts[0][: int(end_s * rate_hz) - self._dropped[k]].astype(float)
            if (missing := ~np.isfinite(values)).any():
                gaps.append(ev.runs(missing, rate_hz))
                known = np.flatnonzero(~missing)
                values = (
                    np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))
                )
            channels.append(Channel(str(k), values, rate_hz, "acceleration", "abdomen", "g", str(k // 3)))
        quality = signal_quality(Recording(tuple(channels), ev.union(*gaps)))
        return quality._replace(spans=quality.spans + start_s)

    def _drop_before(self, start_s: float) -> None:
        for k, (parts, rate_hz) in enumerate(zip(self._parts, self._rates_hz, strict=True)):
            first = int(max(0.0, start_s) * rate_hz)
            parts[:] = [(np.concatenate(parts) if len(parts) > 1 else parts[0])[first - self._dropped[k] :]]
            self._dropped[k] = first

    def _glance(self, ends_s: Floats) -> NDArray[np.bool_]:
        """Tell before which ends the last 80 s are plainly sound: whole, calm, and alive on an unbroken channel."""
        sound = np.zeros(len(ends_s), bool)
        rows = np.flatnonzero(ends_s > 1.1 * WINDOW_S)
        if not len(rows) or min(self._rates_hz) < _SLOW_HZ / 2:
            return sound
        channels = [self._seconds(k, ends_s[rows]) for k in range(len(self._parts))]
        variances = np.array([slow.var(axis=2) for _, slow in channels])
        levels = np.sqrt(np.add.reduceat(variances, np.arange(0, len(channels), 3)))
        limits = np.minimum(MOVING_FACTOR * np.sort(levels, axis=2)[..., WINDOW_S // 10, None], MOVING_G[0])
        calm = (levels > limits).any(axis=0).sum(axis=1) <= _MOST_MOVING_S
        asked = np.flatnonzero(calm & np.isfinite(levels).all(axis=(0, 2)))
        for values, slow in reversed(channels):  # the last axis points out of the skin, so it is the likeliest
            if len(asked):
                alive = _unbroken_and_alive(values[asked], slow[asked])
                sound[rows[asked[alive]]], asked = True, asked[~alive]
        return sound

    def _seconds(self, k: int, ends_s: Floats) -> tuple[Floats, Floats]:
        """Return a channel as windows × seconds × samples: at its own rate, and averaged down to 32 Hz or so."""
        rate_hz = self._rates_hz[k]
        factor = max(1, int(rate_hz // _SLOW_HZ))
        length = WINDOW_S * round(rate_hz / factor) * factor
        firsts = (ends_s * rate_hz).astype(int) - self._dropped[k] - length
        values = np.lib.stride_tricks.sliding_window_view(self._parts[k][0], length)[firsts]
        values = values.astype(np.float32, copy=False).reshape(len(ends_s), WINDOW_S, -1)
        return values, functools.reduce(np.add, (values[..., offset::factor] for offset in range(factor))) / factor


def _unbroken_and_alive(values: Floats, slow: Floats) -> NDArray[np.bool_]:
    low, high = values.min(axis=2), values.max(axis=2)
    least, most = low.min(axis=1)[:, None, None], high.max(axis=1)[:, None, None]
    clipped = (np.minimum(values - least, most - values) <= (most - least) / 1000).sum(axis=(1, 2))
    unbroken = ((low == high).sum(axis=1) <= _MOST_BROKEN_S) & (clipped <= _MOST_CLIPPED_S * values.shape[2])
    changes = np.abs([high - low, np.diff(low, prepend=low[:, :1]), np.diff(high, prepend=high[:, :1])])
    steps = np.nan_to_num(np.where(changes > 0, changes, np.inf).min(axis=(0, 2)), posinf=0)
    return np.asarray(unbroken & show_life(slow, steps))
