"""Dropouts that a logger filled with zeros or with its last value, which would otherwise pass for stillness."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fmlib.events import Spans, as_spans, covered_s, difference, intersection, runs
from fmlib.io.devices import Device
from fmlib.io.recordings.contents import Contents, Floats, counted
from fmlib.io.values import some
from fmlib.problems import Note
from fmlib.recording import Channel

_SHORTEST_S = 2.0
_FEWEST_SAMPLES = 40
_BESIDE_S = 20.0
_DOUBTFUL_SHARE = 0.05
_NEIGHBOURS = 10


def blank_zero_rows(contents: Contents, device: Device) -> None:
    """Read as missing a few rows in which a sensor gives only zeros, while those beside them are steady far from zero.

    Loggers write such rows before the first reading, or in place of one that failed. A filter would make a movement
    of each. Channels that name no sensor must all be zero at once. Longer runs are left to `bridge_dropouts`.
    """
    sensors: dict[object, list[str]] = {}
    for name, channel in device.channels.items():
        key = channel.sensor, channel.kind, str(channel.where), len(contents.traces[name].values)
        sensors.setdefault(key, []).append(name)
    for names in sensors.values():
        axes = [contents.traces[name].values for name in names]
        if any(values.all() for values in axes):
            continue
        zeros = runs(np.logical_and.reduce([values == 0 for values in axes])).astype(int)
        _, rate_hz, times_s, _ = contents.traces[names[0]]
        rate_hz = len(times_s) / float(np.nanmax(times_s)) if times_s is not None else rate_hz or device.rate_hz
        longest = max(_FEWEST_SAMPLES, _SHORTEST_S * (rate_hz or contents.stated_hz or 0))
        clipped = (len(axes) == 1) & (zeros[:, 0] > 0)  # one channel may also rest on the floor of its converter
        zeros = zeros[np.diff(zeros)[:, 0] < np.where(clipped, _NEIGHBOURS, longest)]
        if not len(zeros := zeros[np.any([_steady_beside(values, zeros) for values in axes], axis=0)]):
            continue
        rows = np.concatenate([np.arange(first, stop) for first, stop in zeros])
        for name, values in zip(names, axes, strict=True):
            contents.traces[name] = contents.traces[name]._replace(values=(blanked := values.copy()))
            blanked[rows] = np.nan
        text = f"Read as missing: {counted(len(rows), 'sample')} in which {some(names)} leapt to zero"
        contents.notes.append(Note("missing values", f"{text}. The first is sample {rows[0] + 1:,}."))


def _steady_beside(values: Floats, spans: np.ndarray) -> np.ndarray:
    """Tell for each span whether the samples round it vary, but by under half of their distance from zero."""
    steady = np.ones(len(spans), bool)
    for reach in (1, _NEIGHBOURS):  # the nearest two settle nearly all the zeros of a signal that rests there
        away = np.arange(reach)
        rows = np.hstack([spans[steady, :1] - 1 - away, spans[steady, 1:] + away])
        near = np.where((rows >= 0) & (rows < len(values)), values[rows.clip(0, len(values) - 1)], np.nan)
        near[near == 0] = np.nan  # other such rows
        spread = np.fmax.reduce(near, axis=1) - np.fmin.reduce(near, axis=1)
        clear = np.fmin.reduce(np.abs(near), axis=1) > 2 * spread
        steady[steady] = clear if reach == 1 else clear & (spread > 0) & (np.isfinite(near).sum(axis=1) > 0.8 * reach)
    return steady


def bridge_dropouts(channels: Sequence[Channel], gaps: Spans, notes: list[Note]) -> tuple[list[Channel], Spans]:
    """Return the channels with their dropouts bridged, so that no filter rings at the edges, and those dropouts.

    A dropout is time in which no abdominal channel changes at all. A coarse sensor at rest does that too, and so
    does a saturated one. So it becomes a gap only if a channel that is not saturated shows noise on both sides.
    """
    abdominal = [channel for channel in channels if channel.site == "abdomen"]
    duration_s = max(channel.duration_s for channel in channels)
    flat = as_spans([0, duration_s] if abdominal else ())
    for channel in abdominal:
        if not len(flat := intersection(flat, _unchanging(channel))):
            break
    flat = difference(flat, gaps)
    flat = flat[np.diff(flat)[:, 0] >= _SHORTEST_S]
    if not len(flat) or not (live := [c for c in abdominal if c.values.min() < c.values.max()]):
        return list(channels), as_spans()
    certain = np.any([_drops_out(channel, flat) for channel in live], axis=0)
    dropouts, doubtful_s = flat[certain], covered_s(flat[~certain])
    if doubtful_s:
        text = (
            f"The abdominal signal is flat for {doubtful_s:,.1f} s in all, first at {flat[~certain][0, 0]:,.1f} s. "
            "That counts as stillness. If the sensor was off or saturated, exclude the time."
        )
        notes.append(Note("flat signal", text, caution=doubtful_s > _DOUBTFUL_SHARE * duration_s))
    if len(dropouts):
        text = (
            f"The abdominal signal goes flat in {counted(len(dropouts), 'place')}, first at {dropouts[0, 0]:,.1f} s, "
            "as when a logger fills a dropout with zeros or with its last value. That time is a gap."
        )
        notes.append(Note("flat signal", text))
    return [_bridged(channel, dropouts) for channel in channels], dropouts


def _unchanging(channel: Channel) -> Spans:
    fewest = max(_FEWEST_SAMPLES, round(_SHORTEST_S * channel.rate_hz))
    sparse = channel.values[:: fewest // 8]
    if not (np.diff(runs(sparse[1:] == sparse[:-1])) >= 7).any():  # settles the usual case at a glance
        return as_spans()
    held = runs(channel.values[1:] == channel.values[:-1]) + np.array([0, 1])
    return held[np.diff(held)[:, 0] >= fewest] / channel.rate_hz


def _drops_out(channel: Channel, flat: Spans) -> list[bool]:
    values, beside, found = channel.values, round(_BESIDE_S * channel.rate_hz), []
    rails = {values.min(), values.max()} - {0}
    for first, stop in np.round(flat * channel.rate_hz).astype(int):
        sides = [s for s in (values[max(first - beside, 0) : first], values[stop : stop + beside]) if len(s) > 1]
        noisy = bool(sides) and all(np.mean(side[1:] != side[:-1]) > 0.5 for side in sides)
        found.append(noisy and values[first] not in rails)
    return found


def _bridged(channel: Channel, dropouts: Spans) -> Channel:
    """Draw a line across each dropout, from two samples outside it: the nearest may be half interpolated."""
    if not len(dropouts):
        return channel
    values = channel.values.copy()
    for first, stop in np.round(dropouts * channel.rate_hz).astype(int):
        if ends := [at for at in (first - 2, stop + 1) if 0 <= at < len(values)]:
            within = np.arange(max(first - 1, 0), min(stop + 1, len(values)))
            values[within] = np.interp(within, ends, values[ends])
    return replace(channel, values=values)
