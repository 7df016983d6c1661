"""Recordings in columns."""

from pathlib import Path

import pandas as pd

from fmlib.io.contents import Contents, Trace, Wanted, find_name
from fmlib.io.devices import Device


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    frame, times_s = pd.read_csv(path), None
    if device.time:
        stamps = frame[find_name(device.time, frame, "column")].to_numpy()
        times_s = (stamps - stamps[0]) / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[device.time_unit or "s"]
    columns = {name: frame[find_name(source.source or name, frame, "column")] for name, source in wanted.items()}
    return Contents({name: Trace(column.to_numpy(float), None, times_s) for name, column in columns.items()})
