"""A session's events, sorted into the lanes in which the page and the widget both draw them."""

from typing import NamedTuple

import pandas as pd

from fmlib.events import EXCLUDED, HICCUP, UNSCORABLE, Events, from_spans, is_reserved, join_events, movements
from fmlib.report.figures import GREY, INK, rater_colour
from fmlib.study import Cohort
from fmlib.study.corrections import APPLIED

_COLOURS = {"maternal_breathing": "#E69F00", HICCUP: "#999933", UNSCORABLE: GREY, EXCLUDED: INK}
_MATERNAL = "#CC79A7"
_CORRECTED = "#882255"


class Lane(NamedTuple):
    name: str
    colour: str
    events: Events
    own: bool
    """Whether these are the reviewed rater's events, or excluded time: what a reviewer can change."""


def label_colour(label: str, movement: str) -> str:
    return _COLOURS.get(label, _MATERNAL) if is_reserved(label) else movement


def session_lanes(data: Cohort, rater: str, session: str) -> list[Lane]:
    """Return the rater's movements, each of its reserved labels, excluded time, corrections and the other raters."""
    events = data.events[data.events["session"] == session]
    own = events[(events["rater"] == rater) & (events["label"] != EXCLUDED)]
    gaps = from_spans(data.gaps.loc[data.gaps["session"] == session, ["start_s", "stop_s"]], EXCLUDED)
    gaps = gaps.assign(rater="", reason="a gap in the recording")
    listing = corrections_of(data, rater, session)
    applied = listing[listing["status"] == APPLIED]
    marks = pd.DataFrame({"onset_s": applied["onset_s"], "duration_s": applied["duration_s"].fillna(0)})
    marks = marks.assign(label=applied["action"], reason=applied["who"] + ": " + applied["why"])
    watching = set(data.watched.loc[data.watched["session"] == session, "rater"])
    lanes = [
        *(
            Lane(label.replace("_", " "), label_colour(label, ""), rows, True)
            for label, rows in own.drop(movements(own).index).groupby("label")
        ),
        Lane(EXCLUDED, INK, join_events(events[events["label"] == EXCLUDED], gaps), True),
        Lane("corrections", _CORRECTED, marks, False),
    ]
    others = [
        Lane(
            f"{name}: movements",
            rater_colour(name, data.study_raters),
            movements(events[events["rater"] == name]),
            False,
        )
        for name in data.raters
        if name != rater and name in watching
    ]
    first = Lane(f"{rater}: movements", rater_colour(rater, data.study_raters), movements(own), True)
    return [first, *(lane for lane in lanes if len(lane.events)), *others]


def corrections_of(data: Cohort, rater: str, session: str | None = None) -> pd.DataFrame:
    """Return the corrections that concern a rater: its own, and the exclusions, which are everyone's."""
    listing = data.corrections[data.corrections["rater"].isin(["", rater])]
    return listing if session is None else listing[listing["session"] == session]
