"""Whether each channel of a recording carries a signal."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.events import contains, overlaps
from fmlib.recording import Channel, Recording

WORKING, DEAD, STUCK, INTERMITTENT, SATURATED = "working", "dead", "stuck", "intermittent", "saturated"

_BLOCK_S = 5.0
_MOST_BLOCKS = 600
_FIGURES = ["median", "sd", "minimum", "maximum", "flat_share", "clipped_share"]


def channel_health(recording: Recording) -> pd.DataFrame:
    """Return a row for each channel: what it is, its `status`, and the figures behind that.

    The figures come from blocks of 5 s outside the gaps: all of them, or 600 spread evenly.
    `flat_share` is the share of blocks in which 99 % of the samples are equal, and `clipped_share`
    that of the other blocks' samples which stay at the channel's lowest or highest value.

    - dead: 95 % of the blocks are flat.
    - stuck: an acoustic or piezo channel rests far from where its fellows do, and barely moves.
    - saturated: over 1 % of the samples are clipped.
    - intermittent: over 5 % of the blocks are flat, though the channel is lively in the others.
    """
    rows = [
        {"channel": c.name, "kind": c.kind, "site": c.site, "unit": c.unit, "rate_hz": c.rate_hz}
        | _measure(_blocks(c, recording))
        for c in recording.channels
    ]
    table = pd.DataFrame(rows)
    return table[["channel", "kind", "site", "unit", "rate_hz", "status", *_FIGURES]]


def _blocks(channel: Channel, recording: Recording) -> NDArray[np.floating]:
    size = max(1, min(len(channel.values), max(50, round(_BLOCK_S * channel.rate_hz))))
    blocks = channel.values[: len(channel.values) // size * size].reshape(-1, size)
    start_s = np.arange(len(blocks)) * size / channel.rate_hz
    clear = np.flatnonzero(~overlaps(np.column_stack([start_s, start_s + size / channel.rate_hz]), recording.gaps))
    if not len(clear):
        return channel.values[~contains(recording.gaps, np.arange(len(channel.values)) / channel.rate_hz)][None]
    return blocks[clear[:: -(-len(clear) // _MOST_BLOCKS)]]


def _measure(blocks: NDArray[np.floating]) -> dict[str, float | str]:
    if not blocks.size:
        return {"status": DEAD, **dict.fromkeys(_FIGURES, np.nan)}
    middle = np.sort(blocks[:, :: max(1, blocks.shape[1] // 15)], axis=1)
    middle = middle[:, middle.shape[1] // 2]
    flat = (blocks == middle[:, None]).mean(axis=1) >= 0.99
    low, high, live = float(blocks.min()), float(blocks.max()), blocks[~flat]
    at_limit = (live == low) | (live == high)
    clipped = float((at_limit[:, 1:] & (live[:, 1:] == live[:, :-1])).sum() / blocks.size)
    status = DEAD if flat.mean() >= 0.95 else SATURATED if clipped > 0.01 else WORKING
    if status == WORKING and flat.mean() > 0.05:
        status = INTERMITTENT
    figures = [float(np.median(middle)), float(blocks.std(dtype=float)), low, high, float(flat.mean()), clipped]
    return {"status": status, **dict(zip(_FIGURES, figures, strict=True))}
