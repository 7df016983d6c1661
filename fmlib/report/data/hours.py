"""What a shorter session would have given."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fmlib.events import UNSCORABLE, difference, to_spans, union
from fmlib.report.data.outcomes import Outcome
from fmlib.report.report import Report
from fmlib.stats.sessions.indices import session_indices


def first_hours(
    report: Report, outcome: Outcome, hours: Sequence[float], labels: Sequence[str] | None = None
) -> pd.DataFrame:
    """Recalculate an index from only the first part of each session, for each of several lengths.

    The result has `session`, `hours` and `value`, which is NaN where the index is undefined. Only sessions with an
    outcome and with the longest of the lengths are in it, so that each length is judged on the same sessions.

    Parameters
    ----------
    outcome
        An index of a rater, from `measure`.
    hours
        The lengths, in hours of scorable time.
    labels
        As given to `measure`.

    Examples
    --------
    >>> from fmlib.report.data import measure
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> first_hours(report, measure(report, "movements_per_hour"), [0.1, 0.2]).shape  # doctest: +ELLIPSIS
    {...(88, 3)
    """
    rows, rater = [], outcome.rater
    long_enough = set(outcome.rows["session"][outcome.rows["scorable_h"] >= max(hours, default=np.inf) - 1e-9])
    for timeline in report.data.timelines([rater]) if rater and long_enough else ():
        if timeline.session in long_enough and rater:
            unscored = union(timeline.excluded, to_spans(timeline.events[rater], UNSCORABLE))
            scorable = difference([0.0, timeline.duration_s], unscored)
            scored_s = np.cumsum(scorable[:, 1] - scorable[:, 0])
            for length_h in hours:
                last = min(int(np.searchsorted(scored_s, 3600 * length_h)), len(scored_s) - 1)
                start = replace(timeline, duration_s=scorable[last, 1] - max(scored_s[last] - 3600 * length_h, 0))
                rows.append((timeline.session, length_h, session_indices(start, rater, labels)[outcome.name]))
    return pd.DataFrame(rows, columns=["session", "hours", "value"]).astype({"session": str, "value": float})
