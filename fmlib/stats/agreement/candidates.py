"""A detector's events, each with the type of the reference's marks that it meets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fmlib.events import Timeline
from fmlib.stats.scoring.matching import match
from fmlib.stats.scoring.timing import rater_spans, starts_excluded

NO_MARK, SEVERAL_TYPES = "(no mark)", "(several types)"


def typed_candidates(timeline: Timeline, reference: str, rater: str, window_s: Sequence[float]) -> pd.DataFrame:
    """Give each of a rater's events the type of the reference's marks that it meets, or say why it has none."""
    spans, _ = rater_spans(timeline, rater)
    marks, labels = rater_spans(timeline, reference)
    spans, counted = spans[~starts_excluded(timeline, spans)], ~starts_excluded(timeline, marks)
    types = np.full(len(spans), NO_MARK, object)
    for label in np.unique(labels[counted]):
        meets = ~match(marks[counted & (labels == label)], spans, window_s, "any_overlap").false
        types[meets] = np.where(types[meets] == NO_MARK, label, SEVERAL_TYPES)
    table = pd.DataFrame({"start_s": spans[:, 0], "stop_s": spans[:, 1], "type": pd.array(types, dtype="str")})
    return table.assign(session=timeline.session, participant=timeline.participant)
