"""Stored values become finite, even channels in standard units. Missing time becomes gaps."""

import numpy as np

from fmlib.events import Spans, as_spans, covered_s, runs, union
from fmlib.io import limits
from fmlib.io.devices import UNITS, ChannelProfile, Device, known_unit
from fmlib.io.recordings.clocks import Clocks
from fmlib.io.recordings.contents import Contents, Floats, counted
from fmlib.io.recordings.dropouts import bridge_dropouts
from fmlib.io.recordings.sampling import Sampled, longest_bridged_s
from fmlib.io.values import some
from fmlib.problems import InputError, Note
from fmlib.recording import STANDARD_UNIT, Channel

_ENDS_TOGETHER_S = 1.0
_PIECE_SAMPLES = 100_000
_HEADER_ROWS = 4
_LARGEST_VALUE = 1e15
"""No sensor gives more. Loggers write the largest float for "no value", and squaring it would overflow."""


def make_channels(contents: Contents, clocks: Clocks, device: Device) -> tuple[tuple[Channel, ...], Spans]:
    channels: list[Channel] = []
    gaps, empty, notes = [], [], contents.notes
    bridged: dict[str, int] = {}
    odd: dict[str, float] = {}
    for name, profile in device.channels.items():
        sampled = clocks.of(name, profile)
        if len(sampled.values) < 2:
            raise InputError(f'"{name}" has fewer than two samples. Check that it is the right file.')
        rate_hz = sampled.clock.rate_hz
        limits.SAMPLES.check(sampled.end_s * rate_hz + sum(len(channel.values) for channel in channels))
        usable = _usable(sampled.values)
        if len(rows := _header_values(sampled.values, rate_hz)):
            usable = np.ones(len(sampled.values), bool) if usable is None else usable
            usable[rows], odd[name] = False, sampled.values[rows[0]]
        if usable is None or usable.any():
            holes, bridged[name] = _holes(sampled, usable)
            values = _on_grid(sampled, usable)
            gaps += [holes, sampled.clock.gaps]
        else:
            values = np.zeros(round(sampled.end_s * rate_hz), np.float32)
            empty.append(name)
        values, unit = _in_standard_unit(name, values, contents.traces[name].unit, profile, notes)
        channels.append(Channel(name, values, rate_hz, profile.kind, profile.site, unit, profile.sensor, profile.axis))
    if len(empty) == len(channels):
        raise InputError(f"there are no values in {some(empty)}. Check that it is the right file.")
    if empty:
        notes.append(Note("missing values", f"There are no values in {some(empty)}: read as flat.", caution=True))
    if odd:
        where = some(f"{value:.10g} in {name}" for name, value in odd.items())
        text = f"Read as missing, since they are unlike all that follows and may be a header: the opening {where}."
        notes.append(Note("missing values", text, caution=True))
    if any(bridged.values()):
        where = some(f"{count:,} in {name}" for name, count in bridged.items() if count)
        many = any(bridged.get(channel.name, 0) > len(channel.values) / 10 for channel in channels)
        notes.append(Note("missing values", f"Interpolated, as too brief to be gaps: {where}.", caution=many))
    every = union(*gaps, _uneven_ends(channels, notes))
    channels, dropouts = bridge_dropouts(channels, every, notes)
    every = union(every, dropouts)
    if len(every):
        share = covered_s(every) / max(channel.duration_s for channel in channels)
        text = f"{counted(len(every), 'gap')} with no signal, {covered_s(every):,.1f} s in all ({share:.0%}): excluded."
        notes.append(Note("gap", text, caution=share > 0.5))
    return tuple(channels), every


def _usable(values: Floats) -> np.ndarray | None:
    """Return which samples are numbers, or None if all are. One pass settles the usual case."""
    if np.dot(values, values) < _LARGEST_VALUE**2:
        return None
    return np.abs(values) < _LARGEST_VALUE


def _header_values(values: Floats, rate_hz: float) -> np.ndarray:
    """Return the opening rows that dwarf every later one, or that hold the rate and are far from every later one."""
    head = values[:_HEADER_ROWS]
    odd = np.abs(head) < _LARGEST_VALUE
    for rest in (values[_HEADER_ROWS:100], values[_HEADER_ROWS:]):  # the first settles the usual case at a glance
        if len(rest) < 20 or not odd.any():
            return np.empty(0, int)
        low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
        far = np.abs(head - (low + high) / 2) > 3 * (high - low)
        odd &= (np.abs(head) > 10 * max(-low, high)) | (far & (head == rate_hz))
    return np.flatnonzero(odd & (low < high))


def _holes(sampled: Sampled, usable: np.ndarray | None) -> tuple[Spans, int]:
    """Return the spans of the long runs of missing values, and how many samples are in the short ones."""
    if usable is None:
        return as_spans(), 0
    clock = sampled.clock
    first, stop = runs(~usable).astype(int).T
    start_s = np.where(first > 0, clock.times_of(first - 1) + 1 / clock.rate_hz, 0.0)
    stop_s = np.where(stop < len(usable), clock.times_of(stop.clip(max=len(usable) - 1)), sampled.end_s)
    long = stop_s - start_s > longest_bridged_s(clock.rate_hz)
    return np.column_stack([start_s, stop_s])[long], int((stop - first)[~long].sum())


def _on_grid(sampled: Sampled, usable: np.ndarray | None) -> Floats:
    values, clock = sampled
    if clock.times_s is not None:
        times_s, known = (clock.times_s, values) if usable is None else (clock.times_s[usable], values[usable])
        even = np.empty(round(sampled.end_s * clock.rate_hz), values.dtype)
        for at in range(0, len(even), _PIECE_SAMPLES):
            grid_s = np.arange(at, min(at + _PIECE_SAMPLES, len(even))) / clock.rate_hz
            first, last = np.searchsorted(times_s, grid_s[[0, -1]])
            near = slice(max(first - 1, 0), last + 1)
            even[at : at + _PIECE_SAMPLES] = np.interp(grid_s, times_s[near], known[near])
        return even
    if usable is None:
        return values
    edges = np.unique(runs(usable).astype(int) - [0, 1])  # the samples on either side of each hole
    missing, values = np.flatnonzero(~usable), values.copy()
    values[missing] = np.interp(missing, edges, values[edges])
    return values


def _in_standard_unit(
    name: str, values: Floats, stated: str, profile: ChannelProfile, notes: list[Note]
) -> tuple[Floats, str]:
    standard, offset = STANDARD_UNIT[profile.kind], profile.offset
    scale = profile.scale if profile.unit == "counts" else UNITS[profile.unit][1]
    if (own := known_unit(stated)) not in (None, profile.unit):
        text = f"The file gives {name} in {own}, and the device profile in {profile.unit}."
        if own in UNITS and UNITS[own][0] == standard:
            scale, offset = UNITS[own][1], offset * (scale or 0) / UNITS[own][1] * (profile.unit != "counts")
            notes.append(Note("units", f"{text} The file was followed."))
        else:
            notes.append(Note("units", f"{text} The profile was followed; check it.", caution=True))
    if offset:
        values = values - offset
    if scale not in (None, 1):
        values = values * (scale or 1)
    if (offset or scale != 1) and _usable(values) is not None:
        raise InputError(f"{name} is too large once its `scale` and `offset` are applied. Check the device profile.")
    return values, standard if scale else "counts"


def _uneven_ends(channels: list[Channel], notes: list[Note]) -> Spans:
    shortest, longest = (pick(channels, key=lambda channel: channel.duration_s) for pick in (min, max))
    if longest.duration_s - shortest.duration_s <= max(_ENDS_TOGETHER_S, 2 / shortest.rate_hz):
        return as_spans()
    text = (
        f"{shortest.name} lasts {shortest.duration_s:,.1f} s and {longest.name} {longest.duration_s:,.1f} s. "
        "The time between is a gap. If they stopped together, a rate in the device profile is wrong."
    )
    notes.append(Note("rate", text, caution=shortest.duration_s < 0.98 * longest.duration_s))
    return as_spans([shortest.duration_s, longest.duration_s])
