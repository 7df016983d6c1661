"""Small recordings whose contents the tests know."""

import numpy as np

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording

ACCELERATION = {"kind": "acceleration", "site": "abdomen", "unit": "g"}
MOTHER = {"button": {"rater": "mother"}}


def read(path, channels=("z",), **profile):
    named = channels if isinstance(channels, dict) else {name: {} for name in channels}
    channels = {name: ACCELERATION | settings for name, settings in named.items()}
    return read_recording(path, load_device({"channels": channels, **profile}))


def signal(count, seed=0):
    return np.random.default_rng(seed).normal(1, 0.05, count).round(5)


def csv_text(columns, delimiter=","):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def write(folder, content, name="night.csv"):
    text = csv_text(content) if isinstance(content, dict) else content
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / name


def first(loaded):
    return loaded.recording.channels[0]


def said(loaded, topic):
    return " ".join(note.text for note in loaded.notes if note.topic == topic)


def cautions(loaded):
    return " ".join(note.text for note in loaded.notes if note.caution)


def onsets(loaded):
    return loaded.marks["onset_s"].round(6).tolist()
