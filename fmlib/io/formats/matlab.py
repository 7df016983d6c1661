"""MATLAB files."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

from fmlib.io.contents import Annotation, Contents, Trace, Wanted, find_name, pick_column
from fmlib.io.devices import Device


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    found = {}
    for name, value in loadmat(path).items():
        if isinstance(value, np.ndarray):
            found |= {key: value[key].item() for key in value.dtype.names} if value.dtype.names else {name: value}
    contents = Contents()
    for name, source in wanted.items():
        key = find_name(source.source or name, found, "variable")
        contents.traces[name] = Trace(pick_column(found[key], key, source.column))
    for cells in {profile.source for profile in device.annotators if profile.source}:
        for row in found[find_name(cells, found, "variable")]:
            if row[0].size and row[0].dtype.kind in "fiu":
                texts = [str(c.flat[0]) for c in row[1:] if c.size and ":" not in str(c.flat[0])]
                contents.annotations.append(Annotation(float(row[0].flat[0]), 0.0, " ".join(texts), cells))
    return contents
