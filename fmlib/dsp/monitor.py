"""Signal quality for a detector that may not look ahead."""

from collections.abc import Sequence

import numpy as np

from fmlib import events as ev
from fmlib.dsp.off_body import Floats
from fmlib.dsp.scorable import Quality, signal_quality
from fmlib.recording import Channel, Recording

_LOOK_BACK_S = 144


class Monitor:
    """Judges the latest minutes of abdominal acceleration, in g, with three channels to a sensor."""

    def __init__(self, rates_hz: Sequence[float]) -> None:
        self._rates_hz = rates_hz
        self._parts: list[list[Floats]] = [[] for _ in rates_hz]
        self._dropped = [0] * len(rates_hz)

    def feed(self, columns: Sequence[Floats] | Floats) -> None:
        """Take each channel's next samples, with NaN where they were lost."""
        for parts, column in zip(self._parts, columns, strict=True):
            parts.append(column)

    def look_back(self, end_s: float) -> Quality:
        """Judge the time before `end_s`, which must not fall from call to call. Later samples have no effect."""
        start_s, channels, gaps = max(0.0, end_s - _LOOK_BACK_S), [], []
        for k, (parts, rate_hz) in enumerate(zip(self._parts, self._rates_hz, strict=True)):
            first = int(start_s * rate_hz)
            parts[:] = [(np.concatenate(parts) if len(parts) > 1 else parts[0])[first - self._dropped[k] :]]
            self._dropped[k] = first
            values = parts[0][: int(end_s * rate_hz) - first].astype(float)
            if (missing := ~np.isfinite(values)).any():
                gaps.append(ev.runs(missing, rate_hz))
                known = np.flatnonzero(~missing)
                values = (
                    np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))
                )
            channels.append(Channel(str(k), values, rate_hz, "acceleration", "abdomen", "g", str(k // 3)))
        quality = signal_quality(Recording(tuple(channels), ev.union(*gaps)))
        return quality._replace(spans=quality.spans + start_s)
