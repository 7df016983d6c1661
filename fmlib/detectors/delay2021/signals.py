"""The signals that Delay's method looks at: chosen, brought to 280 Hz, and high-pass filtered."""

import dataclasses
import typing

import numpy as np

from fmlib.detectors.interface import Arrays
from fmlib.dsp.filters import band_filter, resample, without_hum
from fmlib.dsp.quality import DEAD, STUCK, channel_health
from fmlib.events import contains
from fmlib.problems import InputError
from fmlib.recording import Channel, Kind, Recording

RATE_HZ = 280.0
SAMPLES = 200
"""The width of a realization."""

KINDS: tuple[str, ...] = typing.get_args(Kind)
_SCALED_UNITS = ("g", "deg/s")
_DEAD_BELOW = 0.01
"""Where gains are unknown, a channel is dead if its quiet level is under this share of the loudest channel's."""


def prepare_signals(recording: Recording, kind: str, axis: str, high_pass_hz: float) -> Arrays:
    """Return the working channels, `raw` (less median and hum) and `filtered`, with what `predict` must check.

    Acceleration and angular rate keep their units. Volts and counts say nothing without a gain, so
    they become multiples of the channel's quiet level: the median of its filtered amplitude.
    """
    channels = _on_axis(recording.require(kind, "abdomen", "delay2021"), axis)
    slowest = min(channels, key=lambda channel: channel.rate_hz)
    if high_pass_hz >= min(slowest.rate_hz, RATE_HZ) / 2:
        raise InputError(
            f'delay2021 keeps what lies above {high_pass_hz:g} Hz, and channel "{slowest.name}", sampled at '
            f"{slowest.rate_hz:g} Hz, holds nothing there. Lower high_pass_hz, or check the rate in the device profile."
        )
    length = min(round(channel.duration_s * RATE_HZ) for channel in channels)
    recorded = ~contains(recording.gaps, np.arange(length) / RATE_HZ)
    if recorded.sum() < SAMPLES:
        raise InputError(
            f"delay2021 needs at least {SAMPLES / RATE_HZ:.2f} s of signal, and the recording has "
            f"{recorded.sum() / RATE_HZ:.2f} s. Leave this session out."
        )

    raw, filtered = (np.zeros((len(channels), length), np.float32) for _ in range(2))
    health = channel_health(dataclasses.replace(recording, channels=tuple(channels)))["status"]
    for row, (channel, status) in enumerate(zip(channels, health, strict=True)):
        if status not in (DEAD, STUCK):
            values = resample(channel.values, channel.rate_hz, RATE_HZ)[:length]
            values = without_hum(values - np.median(values[recorded]), RATE_HZ, recording.hum_hz)
            raw[row], filtered[row] = values, band_filter(values, RATE_HZ, low_hz=high_pass_hz)

    relative = any(channel.unit not in _SCALED_UNITS for channel in channels)
    quiet = np.array([np.median(np.abs(values[recorded])) for values in filtered])
    working = quiet > max(_DEAD_BELOW * quiet.max(), 1e-9) if relative else filtered.any(axis=1)
    if not working.any():
        raise InputError(
            f"delay2021 found no working {kind} channel at the abdomen: the signal is flat. Check that the sensor "
            "was connected, or leave this session out."
        )
    scale = quiet[working, None] if relative else np.float32(1)
    return {
        "raw": raw[working] / scale,
        "filtered": filtered[working] / scale,
        "gaps": np.array(recording.gaps, dtype=float),
        "sensing": np.array([KINDS.index(kind), relative], dtype=np.int64),
        "dead_channels": np.array([np.count_nonzero(~working)]),
    }


def describe_sensing(sensing: np.ndarray) -> str:
    kind, relative = sensing
    return f"{KINDS[int(kind)]} channels {'of unknown gain' if relative else 'in physical units'}"


def _on_axis(channels: list[Channel], axis: str) -> list[Channel]:
    """Keep the channels on one axis or, where the profile names none, all of them."""
    named = sorted({channel.axis for channel in channels if channel.axis})
    chosen = [channel for channel in channels if not channel.axis or channel.axis.casefold() == axis.casefold()]
    if not chosen:
        raise InputError(
            f"delay2021 needs the {axis} axis of an abdominal {channels[0].kind} sensor, and the recording has only "
            f"{', '.join(named)}. Set `axis` to the one that is normal to the skin."
        )
    return chosen
