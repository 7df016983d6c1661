"""A simulated recording as a file. The same session always gives the same bytes."""

from collections.abc import Callable
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmlib.events import Events
from fmlib.io.devices import UNITS, ChannelProfile, Device, load_device
from fmlib.recording import Channel, Recording
from fmlib.simulate.cohort import SimulatedSession
from fmlib.simulate.rigs import NIGHT_RANGE_G
from fmlib.simulate.settings import Simulation

_PRESS_S = 0.2


class FileFormat(NamedTuple):
    profile: str
    """The rig's built-in device profile."""
    suffix: str
    write: Callable[[Path, SimulatedSession, Device], None]


def own_profile(simulation: Simulation) -> Device | None:
    """Return a profile for the files, where the rig's built-in one does not describe them."""
    device = load_device(FORMATS[simulation.rig].profile)
    if simulation.rig == "lai":
        # The published MATLAB files are ten times the size, and have no code for a limb movement.
        channels = {name: c.model_copy(update={"source": None, "column": None}) for name, c in device.channels.items()}
        description = "The simulated acoustic monitor of Lai et al. 2018, as Parquet"
        return Device(description=description, rate_hz=simulation.sampling_hz, hum_hz=device.hum_hz, channels=channels)
    if device.rate_hz in (None, simulation.sampling_hz):
        return None
    return device.model_copy(update={"rate_hz": simulation.sampling_hz})


def without_presses(events: Events, device: Device) -> Events:
    """Drop the events that the recording's own buttons hold."""
    pressed = np.zeros(len(events), bool)
    for button in device.marks.values():
        pressed |= ((events["rater"] == button.rater) & (events["label"] == button.label)).to_numpy(bool)
    return events[~pressed]


def _write_edf(path: Path, session: SimulatedSession, device: Device) -> None:
    import edfio

    recording, step = session.recording, NIGHT_RANGE_G / 2**15
    assert recording.start is not None
    signals = [
        edfio.EdfSignal(
            channel.values.astype(float),
            channel.rate_hz,
            label=channel.name,
            physical_dimension=channel.unit,
            physical_range=(-NIGHT_RANGE_G, NIGHT_RANGE_G - step),
        )
        for channel in recording.channels
    ]
    about = edfio.Recording(startdate=recording.start.date(), equipment_code="simulated")
    edfio.Edf(signals, recording=about, starttime=recording.start.time(), data_record_duration=1).write(path)


def _write_parquet(path: Path, session: SimulatedSession, device: Device) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    recording = session.recording
    columns = {channel.name: _stored(channel, device.channels[channel.name]) for channel in recording.channels}
    for name, button in device.marks.items():
        own = session.events[(session.events["rater"] == button.rater) & (session.events["label"] == button.label)]
        columns[name] = _presses(own["onset_s"].to_numpy(float), recording)
    pq.write_table(pa.table(columns), path, compression="zstd")


def _presses(onsets_s: NDArray[np.float64], recording: Recording) -> NDArray[np.int8]:
    channel = recording.channels[0]
    down = np.zeros(len(channel.values), np.int8)
    for first in (onsets_s * channel.rate_hz).astype(int):
        down[first : first + round(_PRESS_S * channel.rate_hz)] = 1
    return down


def _write_opal(path: Path, session: SimulatedSession, device: Device) -> None:
    import h5py

    recording = session.recording
    assert recording.start is not None
    datasets: dict[str, list[NDArray]] = {}
    for channel in recording.channels:
        profile = device.channels[channel.name]
        datasets.setdefault(str(profile.source), []).append(_stored(channel, profile))
    first = recording.channels[0]
    start_us = round(recording.start.replace(tzinfo=UTC).timestamp() * 1e6)
    time_us = start_us + np.rint(np.arange(len(first.values)) * 1e6 / first.rate_hz).astype(np.uint64)
    with h5py.File(path, "w") as file:
        for name, axes in datasets.items():
            sensor = file.create_dataset(name, data=np.column_stack(axes), track_times=False).parent
            if "Time" not in sensor:
                sensor.create_dataset("Time", data=time_us, track_times=False)


def _stored(channel: Channel, profile: ChannelProfile) -> NDArray:
    """Return a channel's values in the unit that its profile states."""
    if profile.scale is not None:
        return np.rint(channel.values / profile.scale).astype(np.int16)
    return (channel.values / UNITS[profile.unit][1]).astype(np.float32)


FORMATS = {
    "nishihara": FileFormat("nishihara-recorder", ".edf", _write_edf),
    "lai": FileFormat("imperial-fmm", ".parquet", _write_parquet),
    "delay": FileFormat("delay-belt", ".parquet", _write_parquet),
    "qin": FileFormat("qin-wearable", ".parquet", _write_parquet),
    "spicher": FileFormat("spicher-opal", ".h5", _write_opal),
}
