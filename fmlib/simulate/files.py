"""A simulated recording as a file. The same session always gives the same bytes."""

import io
import struct
import zlib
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
_MATLAB_TEXT_BYTES, _MATLAB_HEADER_BYTES, _MATLAB_COMPRESSED = 116, 128, 15


class FileFormat(NamedTuple):
    profile: str
    """The rig's built-in device profile."""
    suffix: str
    write: Callable[[Path, SimulatedSession, Device], None]


def own_profile(simulation: Simulation) -> Device | None:
    """Return a profile for the files, where their rate is not that of the rig's built-in one."""
    device = load_device(FORMATS[simulation.rig].profile)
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


def _write_matlab(path: Path, session: SimulatedSession, device: Device) -> None:
    """Write the published layout. Its `US` stays empty, since its codes have none for a limb movement."""
    from scipy.io import savemat

    plain = io.BytesIO()
    savemat(plain, {"SIMULATED": _matrices(session.recording, device) | {"US": np.empty((0, 3), object)}})
    content = plain.getbuffer()
    # SciPy would put the time of day in the header, and compress several times more slowly.
    packed = zlib.compress(content[_MATLAB_HEADER_BYTES:], level=1)
    header = b"MATLAB 5.0 MAT-file, simulated by fmlib".ljust(_MATLAB_TEXT_BYTES)
    header += content[_MATLAB_TEXT_BYTES:_MATLAB_HEADER_BYTES]
    path.write_bytes(header + struct.pack("=II", _MATLAB_COMPRESSED, len(packed)) + packed)


def _write_opal(path: Path, session: SimulatedSession, device: Device) -> None:
    import h5py

    recording, first = session.recording, session.recording.channels[0]
    assert recording.start is not None
    start_us = round(recording.start.replace(tzinfo=UTC).timestamp() * 1e6)
    time_us = start_us + np.rint(np.arange(len(first.values)) * 1e6 / first.rate_hz).astype(np.uint64)
    with h5py.File(path, "w") as file:
        for name, matrix in _matrices(recording, device).items():
            sensor = file.create_dataset(name, data=matrix, track_times=False).parent
            if "Time" not in sensor:
                sensor.create_dataset("Time", data=time_us, track_times=False)


def _matrices(recording: Recording, device: Device) -> dict[str, NDArray]:
    """Gather the channels that share a source, each in its profile's column."""
    sources: dict[str, dict[int, NDArray]] = {}
    for channel in recording.channels:
        profile = device.channels[channel.name]
        sources.setdefault(profile.source or channel.name, {})[profile.column or 1] = _stored(channel, profile)
    return {name: np.array([columns[n] for n in sorted(columns)]).T for name, columns in sources.items()}


def _stored(channel: Channel, profile: ChannelProfile) -> NDArray:
    """Return a channel's values in the unit that its profile states."""
    if profile.scale is not None:
        return np.rint(channel.values / profile.scale).astype(np.int16)
    return (channel.values / UNITS[profile.unit][1]).astype(np.float32)


FORMATS = {
    "nishihara": FileFormat("nishihara-recorder", ".edf", _write_edf),
    "lai": FileFormat("imperial-fmm", ".mat", _write_matlab),
    "delay": FileFormat("delay-belt", ".parquet", _write_parquet),
    "qin": FileFormat("qin-wearable", ".parquet", _write_parquet),
    "spicher": FileFormat("spicher-opal", ".h5", _write_opal),
}
