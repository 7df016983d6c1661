"""The review widget's side in Python. The browser only draws, and asks for each view as it needs it."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import anywidget
import numpy as np
import pandas as pd
import traitlets
from IPython.display import display

from fmlib.events import HICCUP, MOVEMENT, UNSCORABLE, is_reserved, to_spans
from fmlib.problems import InputError, RunError
from fmlib.report import context, words
from fmlib.report.protocols.session_review.editing import correct, current
from fmlib.report.protocols.session_review.lanes import corrections_of, session_lanes
from fmlib.report.protocols.session_review.signals import Trace, session_traces, thinned
from fmlib.report.protocols.session_review.summary import counted_onsets_s, interval_warnings
from fmlib.stats.scoring.spacing import interval_histogram
from fmlib.stats.sessions.indices import session_indices
from fmlib.storage import file_digest
from fmlib.study import Cohort
from fmlib.study.corrections import corrections_file, why_read_only
from fmlib.study.loading import SNAPSHOT

_MOST_BINS = 4000
_LABELS = (MOVEMENT, HICCUP, "maternal_movement", "maternal_breathing", UNSCORABLE)


class ReviewWidget(anywidget.AnyWidget):
    """Pans and zooms through any session of a cohort, and writes corrections to the study."""

    _esm = (Path(__file__).parent / "widget.js").read_text(encoding="utf-8")
    _css = (Path(__file__).parent / "widget.css").read_text(encoding="utf-8")
    study = traitlets.Dict().tag(sync=True)

    def __init__(self, data: Cohort, rater: str, session: str | None = None) -> None:
        watching = data.watched[data.watched["rater"].isin([rater, *data.raters])].groupby("session")["rater"].agg(list)
        rows = data.sessions[data.sessions["session"].isin(watching.index)]
        rows = rows.sort_values(["participant", "gestational_age", "session"]).assign(
            raters=rows["session"].map(watching)
        )
        labels = [
            label for label in dict.fromkeys([*_LABELS, *sorted(data.events["label"].unique())]) if label != "excluded"
        ]
        study = {
            "sessions": _records(rows[["session", "participant", "gestational_age", "raters"]]),
            "session": session or next(iter(rows["session"]), None),
            "rater": rater,
            "labels": labels,
            "not_counted": list(filter(is_reserved, labels)),
            "read_only": why_read_only(data.corrections_path),
            "simulated": context.SIMULATED * data.simulated,
        }
        super().__init__(study=study)
        self._data = data
        self._open: tuple[tuple[str, str], list[Trace]] | None = None
        self.on_msg(self._reply)

    def answer(self, request: Mapping[str, Any]) -> tuple[dict[str, Any], list[bytes]]:
        """Answer one request of the browser: `open`, `view`, `correct`, or `refresh` for others' corrections."""
        rater, session = request["rater"], request["session"]
        try:
            if request["type"] == "view":
                return self._view(rater, session, request["window_s"], request["bins"], request["traces"])
            if request["type"] == "refresh":
                return ({} if request["stamp"] == self._stamp() else self._state(rater, session)), []
            if request["type"] == "correct":
                return {"message": correct(self._data, rater, session, request), **self._state(rater, session)}, []
            traces = [
                {"name": t.name, "unit": t.unit, "role": t.role, "main": t.main} for t in self._traces(rater, session)
            ]
            return {"traces": traces, **self._state(rater, session)}, []
        except (InputError, RunError) as error:
            return {"error": str(error)}, []

    def _reply(self, widget: object, request: Mapping[str, Any], buffers: object) -> None:
        try:
            content, points = self.answer(request)
        except Exception as error:  # or the browser would wait for ever
            self.send({"id": request["id"], "error": f"Something failed: {error!r}"})
            raise
        self.send({"id": request["id"], **content}, points)

    def _traces(self, rater: str, session: str) -> list[Trace]:
        if self._open is None or self._open[0] != (rater, session):
            self._open = None  # one recording in memory at a time
            self._open = (rater, session), session_traces(self._data, rater, session)
        return self._open[1]

    def _view(
        self, rater: str, session: str, window_s: Sequence[float], bins: int, wanted: Sequence[int]
    ) -> tuple[dict[str, Any], list[bytes]]:
        gaps = self._data.gaps.loc[self._data.gaps["session"] == session, ["start_s", "stop_s"]].to_numpy(float)
        traces, bins, lines, buffers = self._traces(rater, session), int(np.clip(bins, 1, _MOST_BINS)), [], []
        for index in wanted:
            trace = traces[index]
            for guide, values in {"": trace.values, **trace.guides}.items():
                first_s, step_s, points = thinned(values, trace.rate_hz, (window_s[0], window_s[1]), bins, gaps)
                exact = step_s == 1 / trace.rate_hz
                lines.append({"trace": index, "guide": guide, "first_s": first_s, "step_s": step_s, "exact": exact})
                buffers.append(points.astype("<f4").tobytes())
        return {"lines": lines}, buffers

    def _stamp(self) -> str:
        """Return text that changes when the corrections do."""
        path = corrections_file(self._data.corrections_path)
        return file_digest(path) if path.is_file() else ""

    def _state(self, rater: str, session: str) -> dict[str, Any]:
        stamp = self._stamp()  # before reading, so that a change in between is seen next time
        now = current(self._data, session)
        (timeline,) = now.timelines([rater])
        found, counts = session_indices(timeline, rater), interval_histogram(counted_onsets_s(timeline, rater))
        count = words.count(found["movements"], "movement") if found["scorable_h"] != 0 else "No scorable time"
        if found["scorable_h"] > 0:
            count += f" in {found['scorable_h']:.2f} scorable hours: {found['movements_per_hour']:.1f} an hour"
        columns = ["onset_s", "duration_s", "label", "reason"]
        known = np.isfinite(timeline.duration_s)
        return {
            "duration_s": timeline.duration_s if known else float(to_spans(now.events).max(initial=0)) + 60,
            "lanes": [
                lane._asdict() | {"events": _records(lane.events.reindex(columns=columns).sort_values("onset_s"))}
                for lane in session_lanes(now, rater, session)
            ],
            "count": count,
            "stamp": stamp,
            "histogram": counts.tolist(),
            "warnings": interval_warnings(timeline, rater, rater in now.detectors),
            "corrections": _records(corrections_of(now, rater).query("action != 'undo'")),
        }


def show_widget(data: Cohort, rater: str, session: str | None = None) -> None:
    """Show the widget, except under `fmlib run`, where nobody is there to use it."""
    if not os.environ.get(SNAPSHOT):
        display(ReviewWidget(data, rater, session))


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return rows as plain JSON, in which NaN is null."""
    return list(json.loads(table.to_json(orient="records")))
