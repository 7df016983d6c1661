"""EDF and BDF."""

from pathlib import Path

import edfio
import numpy as np

from fmlib.io.contents import Annotation, Contents, Trace, Wanted, find_name
from fmlib.io.devices import Device


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    edf, contents = edfio.read_edf(path), Contents()
    for name, source in wanted.items():
        signal = edf.get_signal(find_name(source.source or name, edf.labels, "signal"))
        contents.traces[name] = Trace(signal.data.astype(np.float32), signal.sampling_frequency)
    contents.annotations = [Annotation(a.onset, a.duration or 0.0, a.text) for a in edf.annotations]
    return contents
