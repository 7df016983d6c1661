"""Turns what a reviewer does to the events in view into rows of the corrections file."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fmlib.events import EXCLUDED, UNSCORABLE, contains, is_reserved
from fmlib.io.label_synonyms import IGNORE
from fmlib.io.tables.labels import interpret
from fmlib.io.values import fold_name
from fmlib.problems import InputError
from fmlib.report import words
from fmlib.report.protocols.session_review.summary import narrowed, unscored
from fmlib.stats.sessions.indices import session_indices
from fmlib.study import Cohort
from fmlib.study.corrections import (
    APPLIED,
    STALE,
    append_correction,
    apply_corrections,
    draft_correction,
    misplaced,
    read_corrections,
    with_labels_meant,
)


def current(data: Cohort, session: str, drafts: list[dict[str, Any]] | None = None) -> Cohort:
    """Return one session with the corrections that the file holds now, whoever wrote them, and any drafts."""
    one = narrowed(data, [session])
    rows = read_corrections(data.corrections_path, data.table_options, data.study_timing)
    rows = rows[rows["session"] == session]
    if drafts:
        rows = pd.concat(
            [rows, with_labels_meant(pd.DataFrame(drafts).astype(rows.dtypes), data.table_options)], ignore_index=True
        )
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
    request, reading = _as_meant(request, data)
    before = current(data, session)
    changes = _changes(request, before.corrections, {"session": session, "rater": rater})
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
    return f"Saved. {reading}{_effect(before, after, rater)} Run the study again to bring the reports up to date."


def _as_meant(request: Mapping[str, Any], data: Cohort) -> tuple[Mapping[str, Any], str]:
    """Return the request with its label read as a table's would be, and a sentence if that changed it.

    A label at which a table would only caution is refused, since the reviewer is here to say what she means.
    """
    action, label = request["action"], fold_name(request.get("new_label", ""))
    if action not in ("add", "relabel") or not label:
        return request, ""
    found = interpret([label], data.table_options)
    meant = found.meant.get(label, label)
    if found.doubts:
        raise InputError(f"Nothing was saved. {found.doubts[0]} To remove an event, use Delete.")
    if action == "add" and meant == UNSCORABLE and not request.get("duration_s"):
        raise InputError("Nothing was saved. Unscorable time needs a length. Give both From and To.")
    if meant == label:
        return request, ""
    if meant == IGNORE and action == "add":
        raise InputError(f'Nothing was saved. "{label}" says that nothing moved, so there is no event to add.')
    if meant == IGNORE:
        return {**request, "action": "delete"}, f'"{label}" says that nothing moved, so the event was deleted. '
    return {**request, "new_label": found.evident.get(label, label)}, f'"{label}" was read as "{meant}". '


def _effect(before: Cohort, after: Cohort, rater: str) -> str:
    """Say what a change did to the session's count, and to the time in which it is counted."""
    old, new = (session_indices(data.timelines([rater])[0], rater) for data in (before, after))
    was, now = (words.number(indices["movements"], 0) for indices in (old, new))
    count = f"The count stays at {now}." if was == now else f"The count went from {was} to {now}."
    gained_s = 3600 * (new["scorable_h"] - old["scorable_h"])
    if abs(gained_s) >= 0.05:
        return f"{count} Scorable time {'rose' if gained_s > 0 else 'fell'} by {abs(gained_s):,.1f} s."
    return count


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
