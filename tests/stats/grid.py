"""Random events on a grid of tenths of a second: whole numbers for brute force, and awkward floats for fmlib."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from fmlib.events import Timeline, as_spans, make_events, union

seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def tenths(most=6, end=60, longest=15):
    """Lists of (start, stop) in tenths of a second, many of them points."""
    length = st.one_of(st.just(0), st.integers(0, longest))
    return st.lists(st.tuples(st.integers(0, end), length).map(lambda pair: (pair[0], sum(pair))), max_size=most)


def seconds(spans):
    """Convert as the events table does, by adding a duration to an onset, rounding error and all."""
    return as_spans([(start / 10, start / 10 + (stop - start) / 10) for start, stop in spans])


def timeline(session="s1", participant="A", duration_s=100.0, excluded=(), **raters):
    """Each rater is a list of onsets, or of (onset, duration, label)."""
    events = {}
    for rater, rows in raters.items():
        rows = [row if isinstance(row, tuple) else (row, 0, "movement") for row in rows]
        events[rater] = make_events(*map(np.array, zip(*rows, strict=True))) if rows else make_events()
    return Timeline(session, participant, duration_s, union(excluded), events)
