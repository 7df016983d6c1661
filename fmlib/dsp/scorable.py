"""When the abdominal sensors could not have shown a movement, and why."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmlib import events as ev
from fmlib.events import UNSCORABLE, Events
from fmlib.recording import Channel, Recording

LOST, SATURATED = "the signal is flat", "the sensor is saturated"
OFF_BODY, MOVING = "the sensor is off the body", "the mother is moving"
REASONS = (LOST, SATURATED, OFF_BODY, MOVING)


class Quality(NamedTuple):
    lost: Events
    """`unscorable` rows, each with its `reason`."""
    left_out: dict[str, str]
    """The channels of faulty sensors that others stand in for, each with its reason."""


def signal_quality(recording: Recording, channels: Sequence[Channel] | None = None) -> Quality:
    """Judge the abdominal channels of a recording, or those given."""
    channels = recording.select(site="abdomen") if channels is None else channels
    flat = ev.as_spans([0, recording.duration_s] if channels else ())
    for channel in channels:
        held = ev.runs(channel.values[1:] == channel.values[:-1], channel.rate_hz)
        if not len(flat := ev.intersection(flat, held[np.diff(held)[:, 0] >= 10])):
            break
    return Quality(ev.from_spans(ev.difference(flat, recording.gaps), UNSCORABLE, reason=LOST), {})
