"""HDF5: the files of APDM's Opal sensors, plain datasets, and the container of MATLAB 7.3."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fmlib.io import limits
from fmlib.io.contents import Annotation, Contents, Trace, Wanted, as_floats, find_path, pick_column, time_place
from fmlib.io.devices import Device
from fmlib.io.timestamps import elapsed, number_stamps, set_times
from fmlib.problems import InputError, Note

_OPAL_UNITS = {"Accelerometer": "m/s2", "Gyroscope": "rad/s"}
_CLOCKS_AGREE_S = 3600


class Datasets:
    """The datasets of one file, each read at most once and only within the limits. Links are not followed."""

    def __init__(self, file: h5py.File, packed_bytes: int) -> None:
        self.file, self._packed_bytes, self._unpacked_bytes = file, packed_bytes, 0
        self._read: dict[str, Any] = {}
        self.names: list[str] = []
        file.visititems(lambda name, item: self.names.append(name) if isinstance(item, h5py.Dataset) else None)

    def array(self, name: str) -> np.ndarray:
        if name not in self._read:
            self._read[name] = self._load(self.file[name])
        return self._read[name]

    def matlab_value(self, name: str) -> Any:
        if name not in self._read:
            self._read[name] = self._as_matlab(self.file[name], depth=0)
        return self._read[name]

    def _load(self, dataset: h5py.Dataset) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise InputError(f'"{dataset.name}" keeps its values in another file. Save them in this one.')
        self._unpacked_bytes += dataset.nbytes
        limits.check_unpacked(self._packed_bytes, self._unpacked_bytes)
        return np.asarray(dataset[()])

    def _as_matlab(self, item: h5py.Dataset | h5py.Group, depth: int) -> Any:
        """Return what `mat5.variables` would. MATLAB stores each array transposed."""
        if not isinstance(item, h5py.Dataset) or "MATLAB_object_decode" in item.attrs or depth > 2:
            return None
        is_text = _text(item.attrs.get("MATLAB_class", "")) == "char"
        if item.attrs.get("MATLAB_empty", 0):
            return "" if is_text else np.empty((0, 0))
        array = self._load(item).T
        if is_text:
            return " ".join(row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(array))
        if h5py.check_ref_dtype(item.dtype) is None:
            return array
        limits.TABLE_ROWS.check(array.size * 1000**depth)
        cells = (self._as_matlab(self.file[reference], depth + 1) for reference in array.flat)
        return np.fromiter(cells, object, array.size).reshape(array.shape)


@contextmanager
def opened(path: Path) -> Iterator[Datasets]:
    with h5py.File(path, "r", locking=False) as file:  # locks fail on network shares
        yield Datasets(file, path.stat().st_size)


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    contents = Contents()
    with opened(path) as datasets:
        known = {name: name for name in datasets.names} | _by_label(datasets)
        sensors: dict[str, list[str]] = {}
        for name, source in wanted.items():
            key = known[find_path(source.source or name, known, "dataset", "/")]
            group, _, leaf = key.rpartition("/")
            is_opal = group.startswith("Sensors/") and f"{group}/Time" in known
            values = as_floats(pick_column(datasets.array(key), key, source.column))
            contents.traces[name] = Trace(values, unit=_OPAL_UNITS.get(leaf, "") if is_opal else "")
            if is_opal:
                sensors.setdefault(group, []).append(name)
        if sensors:
            _set_opal_times(datasets, sensors, contents, device)
            contents.annotations += _opal_annotations(datasets, contents)
        elif place := time_place((name.rpartition("/")[2] for name in known), wanted, device):
            key = find_path(place.source or "time", datasets.names, "dataset", "/")
            set_times(contents, number_stamps(key, pick_column(datasets.array(key), key, place.column)), device)
    return contents


def _text(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).split("\0")[0].strip()


def _by_label(datasets: Datasets) -> dict[str, str]:
    """Let a profile name an Opal by where it is worn, since its number changes when a unit is swapped."""
    labelled: dict[str, list[str]] = {}
    for name in datasets.names:
        parts = name.split("/")
        if len(parts) == 3 and parts[0] == "Sensors":
            sensor = datasets.file[f"Sensors/{parts[1]}"]
            if isinstance(sensor.get("Configuration", getlink=True), h5py.HardLink):
                label = _text(sensor["Configuration"].attrs.get("Label 0", ""))
                labelled.setdefault(f"Sensors/{label}/{parts[2]}", []).append(name)
    return {alias: names[0] for alias, names in labelled.items() if len(names) == 1 and alias not in datasets.names}


def _set_opal_times(datasets: Datasets, sensors: dict[str, list[str]], contents: Contents, device: Device) -> None:
    """Each sensor has its own times, in epoch microseconds. The session starts with the earliest."""
    in_us, clocks = device.model_copy(update={"time_unit": "us"}), {}
    for group, names in sensors.items():
        key, own = f"{group}/Time", Contents(notes=contents.notes)
        times_s = elapsed(number_stamps(key, pick_column(datasets.array(key), key, None)), in_us, own)
        if any(len(contents.traces[name].values) != len(times_s) for name in names):
            raise InputError(f'"{key}" is not as long as that sensor\'s signals. Export the file again.')
        clocks[group] = own.zero_s or 0.0, own.start, times_s
    zero_s, contents.start, _ = min(clocks.values(), key=lambda clock: clock[0])
    contents.zero_s = zero_s
    for group, (own_zero_s, start, times_s) in clocks.items():
        if own_zero_s - zero_s > _CLOCKS_AGREE_S:
            raise InputError(f'"{group}" starts over an hour after another sensor. Check that their clocks were set.')
        late = start - contents.start if start and contents.start else timedelta(seconds=own_zero_s - zero_s)
        times_s += late.total_seconds()
        for name in sensors[group]:
            contents.traces[name] = contents.traces[name]._replace(times_s=times_s)


def _opal_annotations(datasets: Datasets, contents: Contents) -> list[Annotation]:
    if "Annotations" not in datasets.names or not (rows := datasets.array("Annotations").ravel()).size:
        return []
    if not {"Time", "Annotation"} <= set(rows.dtype.names or ()):
        text = "The file's Annotations have no Time and Annotation fields, and were not read."
        contents.notes.append(Note("ignored mark", text))
        return []
    zero_us = round((contents.zero_s or 0.0) * 1e6)
    return [Annotation((float(row["Time"]) - zero_us) / 1e6, 0.0, _text(row["Annotation"])) for row in rows]
