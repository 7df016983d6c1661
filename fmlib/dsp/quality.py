"""Whether each channel of a recording carries a signal."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.events import contains, overlaps
from fmlib.recording import Channel, Recording

WORKING, DEAD, STUCK, INTERMITTENT, SATURATED = "working", "dead", "stuck", "intermittent", "saturated"

_BLOCK_S = 5.0
_MOST_BLOCKS = 600
_STUCK_SPREADS = 50
_FIGURES = ["median", "sd", "minimum", "maximum", "flat_share", "clipped_share"]


def channel_health(recording: Recording) -> pd.DataFrame:
    """Return a row for each channel: what it is, its `status`, and the figures behind that.

    The figures come from blocks of 5 s outside the gaps: all of them, or up to 600 spread evenly.
    `flat_share` is the share of blocks that never change, and `clipped_share` the share of samples
    in the other blocks that stay at the channel's lowest or highest value. The first rule to fit gives the status:

    - dead: in 95 % of the blocks, 99 % of the samples are equal.
    - intermittent: over 5 % of the blocks are flat.
    - saturated: over 1 % of the samples are clipped.
    - stuck: an acoustic or piezo channel rests far from where three or more of its kind do.
    """
    rows = [
        {"channel": c.name, "kind": c.kind, "site": c.site, "unit": c.unit, "rate_hz": c.rate_hz}
        | _measure(_blocks(c, recording))
        for c in recording.channels
    ]
    table = pd.DataFrame(rows)
    membranes = table[table["kind"].isin(["acoustic", "piezo"]) & (table["status"] == WORKING)]
    for _, alike in membranes.groupby(["kind", "unit"]):
        distance = (alike["median"] - alike["median"].median()).abs()
        if len(alike) > 3:
            table.loc[alike.index[distance > _STUCK_SPREADS * alike["sd"].clip(distance.median())], "status"] = STUCK
    return table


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
    thinned = np.sort(blocks[:, :: max(1, blocks.shape[1] // 15)], axis=1)
    middle = thinned[:, thinned.shape[1] // 2]
    same = (blocks == middle[:, None]).mean(axis=1)
    flat = same == 1
    low, high, live = float(blocks.min()), float(blocks.max()), blocks[~flat]
    held = ((live == low) | (live == high))[:, 1:] & (live[:, 1:] == live[:, :-1])
    clipped = float(held.sum() / blocks.size)
    rules = {DEAD: (same >= 0.99).mean() >= 0.95, INTERMITTENT: flat.mean() > 0.05, SATURATED: clipped > 0.01}
    status = next((name for name, fits in rules.items() if fits), WORKING)
    figures = [float(np.median(thinned)), float(blocks.std(dtype=float)), low, high, float(flat.mean()), clipped]
    return {"status": status, **dict(zip(_FIGURES, figures, strict=True))}
