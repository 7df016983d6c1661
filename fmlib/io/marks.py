"""The marks that a recording holds: button presses and annotations."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmlib.events import is_reserved, make_events, runs, union
from fmlib.io.contents import Annotation
from fmlib.io.devices import ButtonProfile, Device
from fmlib.io.sampling import Sampled
from fmlib.io.values import fold_name, quoted
from fmlib.problems import Note


class Mark(NamedTuple):
    rater: str
    onset_s: float
    duration_s: float
    label: str


def marks_table(marks: list[Mark]) -> pd.DataFrame:
    rater, onset_s, duration_s, label = zip(*marks, strict=True) if marks else ((), (), (), ())
    events = make_events(onset_s, duration_s, np.array(label, object), rater=np.array(rater, object))
    return events.astype({"rater": str})[list(Mark._fields)]


def annotation_marks(annotations: list[Annotation], device: Device, duration_s: float, notes: list[Note]) -> list[Mark]:
    marks = []
    for profile in device.annotators:
        ignored: Counter[str] = Counter()
        for onset_s, length_s, text, source in annotations:
            if source not in (None, profile.source) or not text.startswith(profile.prefix):
                continue
            code = fold_name(text.removeprefix(profile.prefix))
            label = code if profile.codes is None else profile.codes.get(code)
            if not label:
                ignored[f"unknown code {quoted(text)}"] += 1
            elif not 0 <= onset_s < duration_s:
                ignored["outside the signal"] += 1
            else:
                marks.append(Mark(profile.rater, onset_s, length_s, label))
        notes += [Note("ignored mark", f"{n} of {profile.rater}'s marks: {why}.") for why, n in ignored.items()]
    return marks


def button_marks(
    name: str, sampled: Sampled, button: ButtonProfile, duration_s: float, notes: list[Note]
) -> list[Mark]:
    values = sampled.values
    high = values > (np.nanmin(values) + np.nanmax(values)) / 2
    down = high if button.pressed == "high" or (button.pressed is None and high.mean() <= 0.5) else ~high
    keep = is_reserved(button.label) if button.keep_duration is None else button.keep_duration
    spans = union(runs(down, sampled.clock.rate_hz), gap_s=button.debounce_s)
    return [Mark(button.rater, a, (b - a) * keep, button.label) for a, b in spans.tolist() if a < duration_s]
