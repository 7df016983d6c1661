"""How much of a session a rater could not score, and why."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fmlib import events as ev
from fmlib.events import UNSCORABLE, Events, Spans

MUCH_LOST = 0.2
"""The share of a session from which its rate gets a caution."""
GAP, NO_REASON = "the recording has gaps", "the time is marked unscorable"


def lost_by_reason(events: Events, gaps: Spans, duration_s: float) -> dict[str, float]:
    """Return the seconds in gaps and in one rater's `unscorable` events, most first. No second counts twice."""
    own = events[events["label"] == UNSCORABLE]
    return lost_in_spans(ev.to_spans(own), reasons_of(own), gaps, duration_s)


def reasons_of(events: Events) -> NDArray[np.str_]:
    return events.reindex(columns=["reason"])["reason"].astype(object).fillna("").to_numpy(str)


def lost_in_spans(spans: Spans, reasons: NDArray[np.str_], gaps: Spans, duration_s: float) -> dict[str, float]:
    """Return `lost_by_reason` from arrays, which is much quicker for each of a cohort's many sessions."""
    parts = [(GAP, gaps), *((reason or NO_REASON, spans[reasons == reason]) for reason in sorted(set(reasons)))]
    found, left = {}, ev.as_spans([0, duration_s])
    for reason, part in parts:
        if len(part) and (lost_s := ev.covered_s(ev.intersection(left, part))):
            found[str(reason)], left = lost_s, ev.difference(left, part)
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def lost_time_caution(lost_s: Mapping[str, float], duration_s: float) -> str | None:
    """Return a sentence for a session that loses much time, given `lost_by_reason`."""
    if not (share := sum(lost_s.values()) / duration_s if duration_s > 0 else 0) >= MUCH_LOST:
        return None
    why = f"{'mostly ' * (len(lost_s) > 1)}because {next(iter(lost_s))}"
    if share > 1 - 1e-6:
        return f"None of the session could be scored, {why}. It has no rate, and says nothing about the fetus."
    return f"{min(share, 0.99) * 100:.0f} % of the session could not be scored, {why}. Its rate is for the rest alone."
