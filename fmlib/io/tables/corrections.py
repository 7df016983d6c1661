"""The times in the corrections table, which are written as those of events are."""

from pathlib import Path

import numpy as np
import pandas as pd

from fmlib.io.tables.cells import Table, open_table
from fmlib.io.tables.headers import Names
from fmlib.io.tables.options import TableOptions
from fmlib.io.tables.seconds import TIMING, Timeline, read_durations


def read_correction_times(path: Path, sessions: pd.DataFrame | None, options: TableOptions) -> Table:
    """Read onset_s and duration_s, with NaN for an empty cell, indexed by the row's number in the file."""
    sessions = pd.DataFrame(columns=TIMING) if sessions is None else sessions
    with open_table(path, Names("corrections", options), options) as table:
        session = table.column("session")
        timeline = Timeline(table, sessions, pd.Index(sessions["session"]).get_indexer(session))
        onset_s = timeline.read("onset_s")
        unplaced = (timeline.session_at < 0) & np.isnan(onset_s) & table.column("onset_s").str.contains(":")
        table.refuse(session, unplaced, "is not in the sessions table, so the onset cannot be placed. Correct it.")
        times = {"onset_s": onset_s, "duration_s": read_durations(table, timeline.reading)}
        return table.table(pd.DataFrame(times, table.frame.index))
