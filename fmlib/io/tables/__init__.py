"""The one way in for a study's tables: sessions, events, tallies and corrections.

A file becomes a grid of text (`formats`), the grid becomes named columns (`headers`, `cells`), and the columns
become values (`sessions`, `events`, `tally`, `corrections`). `draft` proposes the lines of study.yml for a table.
"""

from fmlib.io.tables.cells import Table, read_table
from fmlib.io.tables.corrections import read_correction_times
from fmlib.io.tables.events import read_events
from fmlib.io.tables.options import TableOptions
from fmlib.io.tables.sessions import read_sessions
from fmlib.io.tables.tally import read_tally

__all__ = ["Table", "TableOptions", "read_correction_times", "read_events", "read_sessions", "read_table", "read_tally"]
