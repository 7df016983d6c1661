"""HDF5: the files of APDM's Opal sensors, plain datasets, and the container of MATLAB 7.3."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fmlib.io import limits
from fmlib.io.devices import Device, Place
from fmlib.io.recordings.contents import (
    Annotation,
    Contents,
    Trace,
    Wanted,
    as_floats,
    bears_on_rate,
    find_path,
    matrix_places,
    own_time,
    pick_column,
    time_place,
)
from fmlib.io.recordings.timestamps import keep_spare_times, number_stamps, set_own_times
from fmlib.problems import InputError, Note

_OPAL_UNITS = {"Accelerometer": "m/s2", "Gyroscope": "rad/s"}
_OPAL = re.compile(r"(Sensors/[^/]+)/([^/]+)|([^/]+)/(?:Calibrated/([^/]+)s|ButtonStatus)")
"""A sensor's group and one of its signals, in the present layout or in the older one."""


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
        for code, *_, name in map((plan := dataset.id.get_create_plist()).get_filter, range(plan.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise InputError(
                    f'"{dataset.name}" is compressed with {_text(name) or f"the filter {code}"}, which is not read. '
                    "Save it uncompressed, or with gzip."
                )
        return np.asarray(dataset[()])

    def _as_matlab(self, item: h5py.Dataset | h5py.Group, depth: int) -> Any:
        """Return what `mat5.variables` would. MATLAB stores each array transposed."""
        if isinstance(item, h5py.Group) and depth == 1:
            links = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink)]
            return {name: self._as_matlab(item[name], depth + 1) for name in links}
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
    with ExitStack() as stack:
        try:
            file = h5py.File(path, "r", locking=False)  # locks fail on network shares
        except OSError:  # as when a notebook has it open too, with other flags
            file = h5py.File(stack.enter_context(path.open("rb")), "r")
        yield Datasets(stack.enter_context(file), path.stat().st_size)


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    contents = Contents()
    with opened(path) as datasets:
        known = {name: name for name in datasets.names} | _by_label(datasets)
        keys = {name: known[find_path(s.source or name, known, "dataset", "/")] for name, s in wanted.items()}
        times, column = dict[str, str](), None
        for name, key in keys.items():
            unit = next((_text(v) for k, v in _attributes(datasets.file[key]) if k.lower() in ("unit", "units")), "")
            if (opal := _OPAL.fullmatch(key)) and f"{opal[1] or opal[3]}/Time" in known:
                times[name], unit = f"{opal[1] or opal[3]}/Time", _OPAL_UNITS.get(opal[2] or opal[4], "")
            values = as_floats(pick_column(datasets.array(key), key, wanted[name].column))
            contents.traces[name] = Trace(values, unit=unit)
        if is_opal := bool(times):
            device = device.model_copy(update={"time_unit": "us"})
        elif place := time_place((name.rpartition("/")[2] for name in known), wanted, device):
            time, column = find_path(place.source or "time", datasets.names, "dataset", "/"), place.column
            times = {name: own_time(key, time, datasets.names, "/") for name, key in keys.items()}
        stamps = {key: number_stamps(key, pick_column(datasets.array(key), key, column)) for key in set(times.values())}
        if stamps:
            set_own_times(contents, {name: stamps[key] for name, key in times.items()}, device)
        else:
            homes = {key.rpartition("/")[0] for key in keys.values()}
            keep_spare_times(
                contents, (n for n in datasets.names if n.rpartition("/")[0] in homes), datasets.array, device
            )
        if is_opal:
            if short := [key for name, key in times.items() if contents.traces[name].times_s is None]:
                raise InputError(f'"{short[0]}" is not as long as that sensor\'s signals. Export the file again.')
            contents.annotations += _opal_annotations(datasets, contents)
            contents.notes += _unread_buttons(datasets, set(keys.values()), device)
        for name, number, unit in _about_the_rate(datasets, set(keys.values())):
            contents.mention(name, number, unit)
    return contents


def places(path: Path) -> dict[str, Place]:
    """Return every series that a profile could name."""
    with opened(path) as datasets:
        numeric = {name: item for name in datasets.names if (item := datasets.file[name]).dtype.kind in "fiub"}
        if signals := [n for n in numeric if (opal := _OPAL.fullmatch(n)) and (opal[2] or opal[4]) in _OPAL_UNITS]:
            aliases = {name: alias for alias, name in _by_label(datasets).items() if "//" not in alias}
            signals += _pressed_buttons(datasets)
            return matrix_places({aliases.get(name, name): numeric[name].shape for name in signals})
        return matrix_places({name: item.shape or () for name, item in numeric.items()})


def _attributes(item: h5py.Dataset | h5py.Group) -> Iterator[tuple[str, Any]]:
    """Yield the attributes that may give a unit or a rate. One that h5py cannot convert says nothing."""
    for name in item.attrs:
        if isinstance(name, str) and (bears_on_rate(name) or name.lower() in ("unit", "units")):
            with suppress(OSError, TypeError):
                yield name, item.attrs[name]


def _about_the_rate(datasets: Datasets, keys: set[str]) -> Iterator[tuple[str, float, str]]:
    """Look at the attributes of the signals and of the groups that hold them, and at single numbers beside them."""
    homes = {"/".join(key.split("/")[:depth]) for key in keys for depth in range(key.count("/") + 2)}
    found = [pair for home in sorted(homes) for pair in _attributes(datasets.file[home or "/"])]
    for name in datasets.names:
        group, _, leaf = name.rpartition("/")
        if group in homes and bears_on_rate(leaf) and datasets.file[name].size == 1:
            found.append((leaf, datasets.array(name)))
    for name, value in found:
        if bears_on_rate(name) and (number := re.fullmatch(r"(\d+\.?\d*(e-\d+)?)( ?(Hz|[mu]?s))?", _text(value))):
            yield name, float(number[1]), number[4] or ""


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
    groups, labels = (np.ravel(datasets.file.attrs.get(key, ())) for key in ("CaseIdList", "MonitorLabelList"))
    for group, label in zip(map(_text, groups), map(_text, labels), strict=False):  # the older layout
        for name in datasets.names:
            if label and name.startswith(f"{group}/"):
                labelled.setdefault(label + name.removeprefix(group), []).append(name)
    return {alias: names[0] for alias, names in labelled.items() if len(names) == 1 and alias not in datasets.names}


def _pressed_buttons(datasets: Datasets) -> list[str]:
    """The older layout keeps each Opal's button as a series beside its signals."""
    buttons = [name for name in datasets.names if re.fullmatch("[^/]+/ButtonStatus", name)]
    return [name for name in buttons if len(np.unique(datasets.array(name))) > 1]


def _unread_buttons(datasets: Datasets, read: set[str], device: Device) -> Iterator[Note]:
    for name in sorted(set(_pressed_buttons(datasets)) - read):
        text = (
            f'The presses in "{name}" were not read. To count them, add `marks: {{{name}: {{rater: mother}}}}` to the '
            "device profile."
        )
        yield Note("marks", text, caution=bool(device.annotators) and not device.marks)


def _opal_annotations(datasets: Datasets, contents: Contents) -> list[Annotation]:
    if "Annotations" not in datasets.names or not (rows := datasets.array("Annotations").ravel()).size:
        return []
    if not {"Time", "Annotation"} <= set(rows.dtype.names or ()):
        text = "The file's Annotations have no Time and Annotation fields, and were not read."
        contents.notes.append(Note("ignored mark", text))
        return []
    zero_us = round((contents.zero_s or 0.0) * 1e6)
    return [Annotation((float(row["Time"]) - zero_us) / 1e6, 0.0, _text(row["Annotation"])) for row in rows]
