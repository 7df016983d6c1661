"""Sessions and files of marks that were entered twice, and so count twice."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from fmlib.events import movements
from fmlib.io.tables.cells import Cells
from fmlib.io.tables.seconds import DateOnly
from fmlib.io.values import quoted
from fmlib.problems import Note

_FEWEST_OUTCOME_VALUES = 5
_SAME_MARK_S = 1.0
_MOST_NAMED = 5
"""Beyond this many copies the cautions share one wording, so that reports can list them together."""


def notice_copies(table: Cells, sessions: pd.DataFrame, outcomes: Collection[str]) -> None:
    """Caution against a row that repeats another of the same woman under a new session name.

    The same start proves it. Without a time of day, two sessions may have the same outcome by chance. So they are
    doubted only if most of the sessions that share a woman and a date or age are such copies.
    """
    if not sessions["participant"].duplicated().any():
        return
    timed = np.array([start is not None and not isinstance(start, DateOnly) for start in sessions["start"]])
    kept = {"participant", "start", "recording", "device", *outcomes}
    compared = [name for name in sessions if name in kept or (name != "session" and not sessions[name].is_unique)]
    cells = sessions[compared].astype(str).fillna("")
    firsts = sessions["session"].groupby([cells[name] for name in compared]).transform("min")
    copies = (firsts != sessions["session"]).to_numpy(bool)
    measured = [name for name in outcomes if name in cells and cells[name].nunique() >= _FEWEST_OUTCOME_VALUES]
    filled = ~timed & (cells[measured] != "").any(axis=1).to_numpy(bool)
    repeats = sessions[filled].duplicated(["participant", "start", "gestational_age"]).sum()
    doubted = copies & (timed | (filled & ((copies & filled).sum() > repeats / 2)))
    for session, first in zip(sessions["session"][doubted], firsts[doubted], strict=True):
        twin = quoted(first) if doubted.sum() <= _MOST_NAMED else "another row"
        text = (
            f"The session seems to be entered twice, and counts twice: {twin} has the same woman, the same start or "
            "age, and the same values. Remove the copy, or add a column that tells the two apart."
        )
        table.note("duplicate", text, session=session, caution=True)


def doubt_shared_sessions(files: Mapping[str, pd.DataFrame]) -> Iterator[Note]:
    """Caution where two files hold one rater's movements in one session, unless each has other labels and times."""
    if len(files) < 2:
        return
    moves = movements(pd.concat(files, names=["file", "row"]).reset_index())
    shared = moves[moves.groupby(["session", "rater"])["file"].transform("nunique") > 1]
    for (session, rater), marks in shared.groupby(["session", "rater"]):
        for (name, one), (other_name, other) in combinations(marks.groupby("file"), 2):
            onsets_s = np.sort(other["onset_s"].to_numpy())
            before, after = (np.searchsorted(onsets_s, one["onset_s"] + s) for s in (-_SAME_MARK_S, _SAME_MARK_S))
            if one["label"].isin(other["label"]).any() or np.mean(after > before) > 0.5:
                text = (
                    f"Both {name} and {other_name} hold movements marked by {quoted(rater)}, and all were counted. "
                    "If one is a copy or an earlier version, move it, or narrow `events:` in study.yml. "
                    "If they are parts of one session, join them into one file."
                )
                yield Note("duplicate", text, str(session), caution=True)
                break
