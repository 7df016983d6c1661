"""A recording's signals as a reviewer sees them, for any rater, and their thinning for a screen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib.detectors.nishihara2015 import Nishihara2015
from fmlib.detectors.screening import screen
from fmlib.dsp.quality import DEAD, STUCK
from fmlib.events import Spans, contains, to_spans
from fmlib.recording import Channel, Recording
from fmlib.study import Cohort

_INTEGRAL_HZ = 20.0
_MOST_SCORES_HZ = 20.0


@dataclass(frozen=True, eq=False)
class Trace:
    """One row of a plot."""

    name: str
    unit: str
    role: Literal["raw", "filtered", "integral", "score"]
    site: str
    values: NDArray[np.floating]
    rate_hz: float
    guides: Mapping[str, NDArray[np.floating]] = field(default_factory=dict)
    """Lines that the values are judged against, at the same rate."""
    main: bool = True
    """Whether it is among the few that are shown first."""


def session_traces(data: Cohort, rater: str, session: str) -> list[Trace]:
    """Return every channel of a session, and what the rater, if it is a detector, made of them."""
    if not data.sessions.set_index("session").at[session, "recording"]:
        return []
    recording = data.recording(session)
    health = data.channels[data.channels["session"] == session]
    broken = set(health.loc[health["status"].isin([DEAD, STUCK]), "channel"])
    detector = data.detector(rater) if rater in data.detectors else None
    if isinstance(detector, Nishihara2015):
        derived, shown = _steps(detector, screen(detector, recording)[0])
    else:
        derived, shown = _integrals([channel for channel in recording.channels if channel.name not in broken])
    raw = [Trace(c.name, c.unit, "raw", c.site, c.values, c.rate_hz, main=c.name in shown) for c in recording.channels]
    return sorted([*raw, *derived, *_score(data, rater, session)], key=lambda trace: trace.site != "abdomen")


def thinned(
    values: NDArray[np.floating], rate_hz: float, window_s: tuple[float, float], bins: int, gaps: Spans
) -> tuple[float, float, NDArray[np.float32]]:
    """Return the first time, the step and the points that draw a window, with NaN in the gaps.

    Up to two points a bin, they are the samples themselves. Past that they are each bin's lowest and
    highest, so that no peak is lost.
    """
    first = int(np.clip(np.floor(window_s[0] * rate_hz), 0, len(values)))
    part = values[first : max(int(np.ceil(window_s[1] * rate_hz)) + 1, first)]
    step_s = 1 / rate_hz
    if len(part) > 2 * bins:
        edges = np.arange(bins) * len(part) // bins
        step_s *= len(part) / (2 * bins)
        part = np.column_stack([np.fmin.reduceat(part, edges), np.fmax.reduceat(part, edges)]).ravel()
    missing = contains(gaps, first / rate_hz + step_s * np.arange(len(part))) | ~np.isfinite(part)
    return first / rate_hz, step_s, np.where(missing, np.nan, part).astype(np.float32)


def _steps(detector: Nishihara2015, recording: Recording) -> tuple[list[Trace], set[str]]:
    steps, traces = detector.steps(recording), []
    for sensor in filter(None, (steps.fetal, steps.maternal)):
        filtered, integral = sensor.filtered, sensor.integral
        guides = {"minimum level": np.full(len(integral.values), sensor.level)}
        if sensor is steps.fetal:
            guides["threshold"] = detector.threshold(integral, recording.gaps)
            raised = steps.signals[steps.signals["level"] > sensor.level]
            for (start_s, stop_s), level in zip(to_spans(raised), raised["level"], strict=True):
                guides["minimum level"][round(start_s * integral.rate_hz) : round(stop_s * integral.rate_hz)] = level
        traces += [
            _derived(filtered, f"{filtered.name} filtered", "filtered", filtered.values, filtered.rate_hz, main=False),
            _derived(filtered, f"{filtered.name} integral", "integral", integral.values, integral.rate_hz, guides),
        ]
    return traces, {sensor.filtered.name for sensor in filter(None, (steps.fetal, steps.maternal))}


def _integrals(channels: list[Channel]) -> tuple[list[Trace], set[str]]:
    """For each site, the activity of its first kind of channel. Its most active channel is the one shown."""
    traces, shown = [], set()
    for site in ("abdomen", "reference"):
        there = [channel for channel in channels if channel.site == site]
        if alike := [c for c in there if (c.kind, c.unit) == (there[0].kind, there[0].unit)]:
            each = [_activity(channel) for channel in alike]
            highest = np.max([values[: min(map(len, each))] for values in each], axis=0)
            traces.append(_derived(alike[0], f"{site} integral", "integral", highest, _INTEGRAL_HZ))
            shown.add(alike[int(np.argmax([np.quantile(values, 0.95) for values in each]))].name)
    return traces, shown


def _activity(channel: Channel) -> NDArray[np.floating]:
    """Return the mean distance, per 50 ms, of a signal from its own mean over a second."""
    level = scipy.ndimage.uniform_filter1d(channel.values, max(round(channel.rate_hz), 3))
    bins = max(int(channel.duration_s * _INTEGRAL_HZ), 1)
    edges = (np.arange(bins) * (channel.rate_hz / _INTEGRAL_HZ)).astype(int)
    return np.add.reduceat(np.abs(channel.values - level), edges) / np.diff(edges, append=len(level)).clip(1)


def _derived(
    source: Channel,
    name: str,
    role: Literal["filtered", "integral"],
    values: NDArray[np.floating],
    rate_hz: float,
    guides: Mapping[str, NDArray[np.floating]] | None = None,
    main: bool = True,
) -> Trace:
    return Trace(name, source.unit, role, source.site, values, rate_hz, guides or {}, main)


def _score(data: Cohort, rater: str, session: str) -> list[Trace]:
    """Put a detector's scores on an even grid: each point takes the nearest score, if one is within a step."""
    scores = data.scores(rater, session)
    if scores is None or len(scores) < 2:
        return []
    time_s, score = scores["time_s"].to_numpy(float), scores["score"].to_numpy(float)
    grid_s = np.arange(int(time_s[-1] * _MOST_SCORES_HZ) + 1) / _MOST_SCORES_HZ
    nearest = np.searchsorted((time_s[1:] + time_s[:-1]) / 2, grid_s)
    reach_s = max(float(np.quantile(np.diff(time_s), 0.1)), 1 / _MOST_SCORES_HZ)
    values = np.where(np.abs(time_s[nearest] - grid_s) <= reach_s, score[nearest], np.nan)
    return [Trace("detector's score", "0 to 1", "score", "", values, _MOST_SCORES_HZ)]
