"""Turns what a reviewer does to the events in view into rows of the corrections file."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fmlib.events import EXCLUDED, contains, is_reserved
from fmlib.io.values import fold_name
from fmlib.problems import InputError
from fmlib.report.protocols.session_review.summary import narrowed, unscored
from fmlib.study import Cohort
from fmlib.study.corrections import (
    APPLIED,
    STALE,
    append_correction,
    apply_corrections,
    draft_correction,
    misplaced,
    read_corrections,
)


def current(data: Cohort, session: str, drafts: list[dict[str, Any]] | None = None) -> Cohort:
    """Return one session with the corrections that the file holds now, whoever wrote them, and any drafts."""
    one = narrowed(data, [session])
    rows = read_corrections(data.corrections_path, data.table_options, data.study_timing)
    rows = rows[rows["session"] == session]
    if drafts:
        rows = pd.concat([rows, pd.DataFrame(drafts).astype(rows.dtypes)], ignore_index=True)
    spelt = {"": "", **{fold_name(rater): rater for rater in one.watched["rater"]}}
    rows = rows[rows["rater"].isin(spelt)]
    rows = rows.assign(rater=rows["rater"].map(spelt).astype(str))
    refused = misplaced(rows, one.sessions, set(one.watched.itertuples(index=False, name=None)))
    events, listing = apply_corrections(one.uncorrected_events, rows, refused)
    return dataclasses.replace(one, events=events, corrections=listing)


def correct(data: Cohort, rater: str, session: str, request: Mapping[str, Any]) -> str:
    """Write a reviewer's request, unless it would not apply, and say what was done.

    `request` has `action`, `who` and `why`, and what the action needs of: `onset_s`, `duration_s` and
    `new_label`; the `event` in view, with its `onset_s`, `duration_s`, `label` and `reason`; and `undoes`.
    """
    who, why = request.get("who", ""), request.get("why", "")
    if not (who.strip() and why.strip()):
        raise InputError("Say who you are, and why you make this correction. Both are kept with it.")
    changes = _changes(request, current(data, session).corrections, {"session": session, "rater": rater})
    drafts = [draft_correction(change, who=who, why=why) for change in changes]
    after = current(data, session, drafts)
    for row in after.corrections[after.corrections["id"].isin([draft["id"] for draft in drafts])].itertuples():
        if row.status == STALE:
            raise InputError(f"Nothing was saved. {row.detail}")
    append_correction(data.corrections_path, data.table_options, *changes, who=who, why=why, sessions=data.study_timing)
    last = drafts[-1]
    label = last["new_label"] or last["label"]
    counts = last["action"] in ("add", "relabel") and not is_reserved(label)
    if counts and contains(unscored(after.timelines([rater])[0], rater), [last["onset_s"]])[0]:
        return "Saved, but it starts in excluded or unscorable time, so it is not counted."
    return "Saved. Run the study again to bring the reports up to date."


def _changes(request: Mapping[str, Any], listing: pd.DataFrame, where: dict[str, str]) -> list[dict[str, Any]]:
    """Corrections speak of the uncorrected events, so changing a corrected one begins with an undo."""
    action, new_label = request["action"], fold_name(request.get("new_label", ""))
    if action in ("add", "exclude"):
        span = {name: request.get(name) for name in ("onset_s", "duration_s")}
        return [{"action": action, **where, **span, "label": new_label if action == "add" else ""}]
    if action == "undo":
        if not listing.loc[listing["id"] == request["undoes"], "status"].isin([APPLIED, STALE]).any():
            raise InputError("That correction has been undone already.")
        return [{"action": "undo", "undoes": request["undoes"]}]

    event = request["event"]
    if action == "relabel" and new_label == event["label"]:
        raise InputError(f'The event is labelled "{new_label}" already. Write another label.')
    named = where | {name: event[name] for name in ("onset_s", "duration_s", "label")}
    change = {"action": action, **named, "new_label": new_label if action == "relabel" else ""}
    if not (made := re.fullmatch(r"(?:added|relabelled) by correction (.+)", event["reason"])):
        if event["label"] == EXCLUDED:
            raise InputError(
                "This time is a gap in the recording, or is excluded by the study's own marks. Change it there."
            )
        return [change]
    earlier = listing[(listing["id"] == made[1]) & (listing["status"] == APPLIED)]
    if earlier.empty:
        raise InputError("Someone has changed this event meanwhile. Nothing was saved. Look at it again.")
    undo, first = {"action": "undo", "undoes": made[1]}, earlier.iloc[0]
    if first["action"] != "relabel":
        return [undo] if action == "delete" else [undo, {"action": "add", **named, "label": new_label}]
    if action == "relabel" and new_label == first["label"]:
        return [undo]
    return [undo, change | {"label": first["label"]}]
