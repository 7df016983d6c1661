"""A study's manual corrections: who changed which event, when and why.

Every correction speaks of the uncorrected events, and an undo names its target by id. So neither
the order of the rows nor their `when`, which spreadsheets sort and reformat, can change a result.
"""

import hashlib
import math
import secrets
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.events import EXCLUDED, MOVEMENT, UNSCORABLE, Events, is_reserved, to_spans
from fmlib.io.label_synonyms import IGNORE
from fmlib.io.tables import TableOptions, read_correction_times, read_table
from fmlib.io.tables.labels import interpret
from fmlib.io.values import fold_name
from fmlib.problems import InputError, Note, Problems, suggest
from fmlib.shipped import STUDIES, example_names
from fmlib.study.appending import append_rows
from fmlib.study.lock_files import lock_around

FORMAT = 1
_ACTIONS = ("add", "delete", "relabel", "exclude", "undo")
APPLIED, UNDONE, STALE = "applied", "undone", "no longer applies"

_COLUMNS = (
    *("format", "id", "when", "who", "why", "action", "session", "rater"),
    *("onset_s", "duration_s", "label", "new_label", "undoes"),
)
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".sav", ".dta", ".sas7bdat", ".xpt")
_TIMES = ["onset_s", "duration_s"]
_DIGITS = 2
_SAME_S = 0.011  # what rounding an onset and a duration to `_DIGITS` can lose
_TYPED_S = 0.5  # what rounding to whole seconds can lose
_NEAR_S = 1.0


def corrections_file(path: Path) -> Path:
    """Return the table that stands for `path`, which may have been resaved as another type, or else `path`."""
    names = {f"{path.stem}{suffix}".casefold() for suffix in _SUFFIXES}
    found = sorted(p for p in path.parent.iterdir() if p.name.casefold() in names) if path.parent.is_dir() else []
    if len(found) > 1:
        raise InputError(
            f"{' and '.join(p.name for p in found)} both look like the study's corrections. "
            "Put all their rows in one of them, and move the rest out of the study's folder."
        )
    return found[0] if found else path


def read_corrections(
    path: Path, options: TableOptions, sessions: pd.DataFrame | None = None, notes: list[Note] | None = None
) -> pd.DataFrame:
    """Read and check the corrections, indexed by row number. With no file there are none.

    Clock times count from the starts in `sessions`, the study's whole table. What was doubted goes into `notes`.
    An undo takes the session and rater of its target. An exclusion is for everyone, so its rater is "".
    """
    typed = _read_as_typed(path, options, sessions, notes)
    standing = typed[~typed["id"].isin(typed["undoes"])]
    if notes is not None:
        for session, labels in _labels_given(standing).groupby(standing["session"]):
            texts = interpret(labels[labels != ""], options).cautions()
            notes += [Note("correction", f"In the corrections: {text}", str(session), caution=True) for text in texts]
    return with_labels_meant(typed, options)


def with_labels_meant(corrections: pd.DataFrame, options: TableOptions) -> pd.DataFrame:
    """Read the labels that corrections give as an events table's are read.

    Where the label says that nothing moved, a relabelling becomes a deletion, and an addition is left with no label.
    """
    given = _labels_given(corrections)
    meanings = interpret(given[given != ""], options).meant
    labels = given.replace({label: "" if meant == IGNORE else meant for label, meant in meanings.items()})
    adds, relabels = corrections["action"] == "add", corrections["action"] == "relabel"
    return corrections.assign(
        action=corrections["action"].mask(relabels & (labels == ""), "delete"),
        label=corrections["label"].mask(adds, labels),
        new_label=corrections["new_label"].mask(relabels, labels),
    )


def _labels_given(corrections: pd.DataFrame) -> pd.Series:
    return corrections["label"].where(corrections["action"] == "add", corrections["new_label"])


def _read_as_typed(
    path: Path, options: TableOptions, sessions: pd.DataFrame | None, notes: list[Note] | None = None
) -> pd.DataFrame:
    path = corrections_file(path)
    cells = read_table(path, options).frame if path.exists() and path.stat().st_size else pd.DataFrame()
    problems, untimed, rows = Problems(), Problems(), {}
    if len(cells.columns):
        _check_header(cells, path.name)
        times = cells.reindex(columns=_TIMES, fill_value="")
        cells[_TIMES] = times.where(times == "", "1")  # so that the rest of each row is checked if the times fail
        with untimed.gather():
            times, doubts = read_correction_times(path, sessions, options)
            cells[_TIMES] = times.map(lambda seconds: "" if math.isnan(seconds) else repr(seconds))
            if notes is not None:
                notes += doubts
    for number, typed in cells.to_dict("index").items():
        with problems.gather(f"{path.name}, row {number}"):
            rows[number] = _parse(typed)
    Problems([*problems, *untimed]).raise_any()
    by_id: dict[str, dict[str, Any]] = {}
    for number, row in rows.items():
        if _gist(by_id.setdefault(row["id"], row)) != _gist(row):
            problems.append(
                f'{path.name}, row {number}: the id "{row["id"]}" already names another correction. '
                "If you copied a row, empty the id of the copy."
            )
    for number, row in rows.items():
        with problems.gather(f"{path.name}, row {number}"):
            _link_undo(row, by_id)
    problems.raise_any()
    kinds = dict.fromkeys(_COLUMNS, str) | {"format": int, "onset_s": float, "duration_s": float}
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=list(_COLUMNS)).astype(kinds)


def misplaced(
    corrections: pd.DataFrame, sessions: pd.DataFrame, watched: Collection[tuple[str, str]]
) -> dict[Any, str]:
    """Say, by row, why an addition or an exclusion has no place in its session."""
    ends_s, causes = dict(zip(sessions["session"], sessions["duration_s"], strict=True)), {}
    for row in corrections[corrections["action"].isin(["add", "exclude"])].itertuples():
        end_s = ends_s[row.session]
        if row.onset_s > end_s or (row.onset_s == end_s and row.action == "exclude"):
            causes[row.Index] = f"It starts at {row.onset_s:,.1f} s, and the session ends at {end_s:,.1f} s."
        elif row.action == "add" and (row.session, row.rater) not in watched:
            causes[row.Index] = f"This session was not scored by {row.rater}."
        elif not row.label:
            causes[row.Index] = "Its label says that nothing moved, so there is no event to add."
    return causes


def apply_corrections(
    events: Events, corrections: pd.DataFrame, refused: Mapping[Any, str] | None = None
) -> tuple[Events, pd.DataFrame]:
    """Return the corrected events, and the corrections with a `status` and a `detail` that explains it.

    `events` has `session` and `rater` columns, and is left as it is. `refused` is what `misplaced` gave.
    """
    listing = corrections.assign(status=APPLIED, detail="").astype({"status": str, "detail": str})
    for undo in listing[listing["action"] == "undo"].sort_values("id", ascending=False).itertuples():
        listing.loc[listing["id"] == undo.undoes, ["status", "detail"]] = [UNDONE, f"By {undo.who}: {undo.why}"]
    listing.loc[listing["action"] == "undo", "status"] = "undo"
    for number, cause in (refused or {}).items():
        if listing.loc[number, "status"] == APPLIED:
            listing.loc[number, ["status", "detail"]] = [STALE, cause]
    live = listing[listing["status"] == APPLIED].sort_values(["onset_s", "duration_s", "id"])
    if live.empty:
        return events, listing
    events = events.reset_index(drop=True)
    rows = events.groupby(["session", "rater"]).indices
    untouched, parts = np.ones(len(events), dtype=bool), []
    for (session, rater), own in live.groupby(["session", "rater"]):
        positions = rows.get((session, rater), [])
        untouched[positions] = False
        corrected, verdicts = _correct(events.iloc[positions], own)
        parts.append(corrected.assign(session=session, rater=rater))
        for number, verdict in verdicts.items():
            listing.loc[number, ["status", "detail"]] = list(verdict)
    joined = pd.concat([events[untouched], *parts])
    joined["reason"] = joined["reason"].fillna("")
    joined = joined.astype(dict.fromkeys(("session", "rater", "label", "reason"), str))
    return joined.sort_values(["session", "rater", "onset_s"], kind="stable", ignore_index=True), listing


def append_correction(
    path: Path,
    options: TableOptions,
    *changes: Mapping[str, Any],
    who: str,
    why: str,
    sessions: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Write one or more corrections, all or none, and return all that the file now holds.

    Each change gives the `action` and the columns that it needs, such as
    `{"action": "delete", "session": "n1", "rater": "device", "onset_s": 61.2, "duration_s": 0.8}`.
    """
    if refusal := why_read_only(path):
        raise InputError(refusal)
    path = corrections_file(path)
    rows = [draft_correction(change, who=who, why=why) for change in changes]
    meant = {row["id"]: _gist(row) for row in rows}

    def check(table: Path) -> None:
        held = _read_as_typed(table, options, sessions).to_dict("records")
        if any(row["id"] in meant and _gist(row) != meant[row["id"]] for row in held):
            raise InputError(
                f"{path.name}: the new row is in seconds, and the headers give another unit. Nothing was added. "
                "Put the file's times in seconds, under onset_s and duration_s, and try again."
            )

    append_rows(path, options, _COLUMNS, rows, check)
    return read_corrections(path, options, sessions)


def why_read_only(path: Path) -> str:
    """Say why corrections may not be written to `path`, or return "" if they may."""
    if lock := lock_around(path):
        return f'"{lock.name}" is a lock, which is never changed. Make corrections in the original study.'
    name = next((name for name in example_names() if path.resolve().is_relative_to((STUDIES / name).resolve())), None)
    if name is None:
        return ""
    return (
        f'"{name}" is one of the shipped examples, which are never changed. To make corrections, copy it with '
        f"`fmlib new mine --example {name}`, and set `study` to that folder."
    )


def draft_correction(change: Mapping[str, Any], *, who: str, why: str) -> dict[str, Any]:
    """Check a change, and return the row that it would be written as."""
    if unknown := [name for name in change if name not in _COLUMNS]:
        raise InputError(
            *(f'"{name}" is not a column of the corrections. {suggest(name, _COLUMNS)}' for name in unknown)
        )
    when = datetime.now().astimezone().isoformat(timespec="seconds")  # with the T, which Excel leaves as text
    stamp = {"id": f"c-{secrets.token_hex(4)}", "when": when, "who": who, "why": why}
    row = _parse(
        {name: "" if pd.isna(value) else " ".join(str(value).split()) for name, value in (stamp | dict(change)).items()}
    )
    return row | {name: round(row[name], _DIGITS) for name in _TIMES}


def _check_header(cells: pd.DataFrame, name: str) -> None:
    versions = [_number(text) for text in cells.get("format", [])]
    if newer := [version for version in versions if version > FORMAT]:
        raise InputError(f"{name} is in format {max(newer):g}, and this fmlib reads format {FORMAT}. Upgrade fmlib.")
    absent = [column for column in ("when", "who", "why", "action") if column not in cells]
    problems = Problems(f'{name} has no "{column}" column. Add it to the header.' for column in absent)
    for column in (c for c in cells if c not in _COLUMNS):
        # Other columns are the user's own, but a misspelt one would change which event is hit.
        advice = suggest(column, [c for c in (*_TIMES, "label", "new_label") if c not in cells])
        if advice.startswith("Did you mean"):
            problems.append(f'{name}: "{column}" is not a column of the corrections. {advice}')
    problems.raise_any()


def _number(text: str) -> float:
    """Read a number with a decimal point or comma. Anything else is NaN."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _parse(typed: Mapping[Any, str]) -> dict[str, Any]:
    text = {name: typed.get(name, "").strip() for name in _COLUMNS}
    folded = {name: fold_name(text[name]) for name in ("action", "rater", "label", "new_label")}
    row: dict[str, Any] = text | folded | {name: text[name].casefold() for name in ("id", "undoes")}
    action, problems = row["action"], Problems()
    if action not in _ACTIONS:
        raise InputError(f'action: "{text["action"]}" is not an action. {suggest(action, _ACTIONS)}')
    if text["format"] and _number(text["format"]) != FORMAT:
        problems.append(f'format: "{text["format"]}" is not a known format. Write {FORMAT}, or leave it empty.')
    needs = {
        "undo": ["undoes"],
        "exclude": ["session", "onset_s", "duration_s"],
        "relabel": ["session", "rater", "onset_s", "new_label"],
    }.get(action, ["session", "rater", "onset_s"])
    problems += [
        f'{name} is empty, and "{action}" needs it.' for name in ["when", "who", "why", *needs] if not text[name]
    ]
    for name in _TIMES:
        row[name] = _number(text[name])
        if text[name] and not row[name] >= 0:
            problems.append(f'{name}: "{text[name]}" is not a number of seconds. Write one such as 3725.5.')
    for name, owner in (("new_label", "relabel"), ("undoes", "undo")):
        if text[name] and action != owner:
            problems.append(f'{name} is filled in, but only "{owner}" uses it. Empty it, or change the action.')
    if row["new_label"] == EXCLUDED or (action == "add" and row["label"] == EXCLUDED):
        problems.append('To take time out of every analysis, use the action "exclude".')
    if action == "exclude" and row["duration_s"] == 0:
        problems.append("duration_s is 0, which excludes nothing. Write how many seconds to exclude.")
    problems.raise_any()
    if action == "exclude":
        row |= {"rater": "", "label": EXCLUDED}
    if action == "add":
        row |= {"label": row["label"] or MOVEMENT, "duration_s": row["duration_s"] if text["duration_s"] else 0.0}
    typed_id = f"t-{hashlib.sha256(_gist(row).encode()).hexdigest()[:8]}"
    return row | {"format": FORMAT, "id": row["id"] or typed_id}


def _gist(row: Mapping[str, Any]) -> str:
    """Say what a correction does, in a way that resaving the file cannot alter."""
    if row["action"] == "undo":
        return f"undo {row['undoes']}"
    names = [row[name] for name in ("action", "session", "rater", "label", "new_label")]
    return "|".join([*names, f"{row['onset_s']:.3f}", f"{row['duration_s']:.3f}"])


def _link_undo(row: dict[str, Any], by_id: Mapping[str, Mapping[str, Any]]) -> None:
    if row["action"] != "undo":
        return
    if (target := by_id.get(row["undoes"])) is None:
        raise InputError(
            f'undoes: no correction has the id "{row["undoes"]}". Copy the id from the id column, '
            "or from the list of corrections in the session review."
        )
    if target["action"] == "undo":
        raise InputError("undoes: an undo cannot be undone. Make the correction again, with an id of its own.")
    row.update(session=target["session"], rater=target["rater"])


def _named_events(events: Events, onset_s: float, duration_s: float, label: str) -> NDArray[np.intp]:
    """Return the positions of the events that a correction may mean. It applies only if there is one."""
    start, stop = to_spans(events).T
    alike = _alike(events, label) if label == "" else (events["label"] == label).to_numpy(bool)
    shift = np.abs(start - onset_s)
    if math.isnan(duration_s):
        exact = alike & (shift <= _SAME_S)
        return np.flatnonzero(exact if exact.any() else alike & (shift <= _TYPED_S))
    shift = np.maximum(shift, np.abs(stop - onset_s - duration_s))
    if (exact := alike & (shift <= _SAME_S)).any():
        return np.flatnonzero(exact)
    overlapping = alike & (start <= onset_s + duration_s) & (stop >= onset_s)
    near = overlapping & (shift <= max(_NEAR_S, duration_s / 10))
    return np.flatnonzero(overlapping if near.any() else near)


def _alike(events: Events, label: str) -> NDArray[np.bool_]:
    """Tell which events count as the same thing as `label`. All kinds of fetal movement do."""
    kinds = [label] if is_reserved(label) else [kind for kind in events["label"].unique() if not is_reserved(kind)]
    return np.asarray(events["label"].isin(kinds), dtype=bool)


def _twin(events: Events, start_s: float, stop_s: float, label: str) -> str:
    """Say which event a new one would repeat, if any. Unscorable and excluded time cannot count twice."""
    start, stop = to_spans(events).T
    twins = events[_alike(events, label) & (start <= stop_s) & (stop >= start_s)]
    if twins.empty or label in (EXCLUDED, UNSCORABLE):
        return ""
    return f'There is already a "{twins["label"].iloc[0]}" at {twins["onset_s"].iloc[0]:.2f} s.'


def _correct(events: Events, corrections: pd.DataFrame) -> tuple[Events, dict[Any, tuple[str, str]]]:
    """Correct one rater's events in one session: deletions, then relabellings, then additions."""
    verdicts: dict[Any, tuple[str, str]] = {}
    claims: dict[Any, list[Any]] = {}
    for row in corrections[corrections["action"].isin(["delete", "relabel"])].itertuples():
        found = _named_events(events, row.onset_s, row.duration_s, row.label)
        if len(events.iloc[found][["onset_s", "duration_s", "label"]].drop_duplicates()) == 1:  # a mark typed twice
            claims.setdefault(events.index[found[0]], []).append(row)
        else:
            what = f'"{row.label}" event' if row.label else "movement"
            cause = f"More than one {what} is" if len(found) else f"No {what} is"
            verdicts[row.Index] = (STALE, f"{cause} at that time, among the uncorrected events.")
    corrected = events.assign(reason=events.get("reason", ""))
    for key, rivals in sorted(claims.items(), key=lambda claim: _precedence(claim[1])):
        start_s, stop_s = to_spans(events.loc[[key]])[0]
        first = next((row for row in rivals if row.action == "delete"), rivals[0])
        verdicts |= {row.Index: (STALE, f"Correction {first.id} already deals with this event.") for row in rivals}
        if first.action == "delete":
            corrected = corrected.drop(key)
        elif len({row.new_label for row in rivals}) > 1:
            verdicts |= {
                row.Index: (STALE, "Corrections give this event different labels. Undo one.") for row in rivals
            }
            continue
        elif _becomes_movement(first) and (twin := _twin(corrected.drop(key), start_s, stop_s, first.new_label)):
            verdicts |= {row.Index: (STALE, twin) for row in rivals}
            continue
        else:
            corrected.loc[key, ["label", "reason"]] = [first.new_label, f"relabelled by correction {first.id}"]
        exact = abs(start_s - first.onset_s) <= _SAME_S and not abs(stop_s - start_s - first.duration_s) > _SAME_S
        verdicts[first.Index] = (APPLIED, "" if exact else f"The event is at {start_s:.2f}–{stop_s:.2f} s.")
    for row in corrections[corrections["action"].isin(["add", "exclude"])].itertuples():
        twin = _twin(corrected, row.onset_s - _NEAR_S, row.onset_s + row.duration_s + _NEAR_S, row.label)
        verdicts[row.Index] = (STALE if twin else APPLIED, twin)
        if not twin:
            added = {"onset_s": row.onset_s, "duration_s": row.duration_s, "label": row.label}
            corrected = pd.concat([corrected, pd.DataFrame([added | {"reason": f"added by correction {row.id}"}])])
    return corrected, verdicts


def _becomes_movement(row: Any) -> bool:
    return is_reserved(row.label) and not is_reserved(row.new_label)


def _precedence(rivals: Sequence[Any]) -> int:
    """Put last the events that become movements, which must not repeat one that stays."""
    return 0 if any(row.action == "delete" for row in rivals) else 1 + _becomes_movement(rivals[0])
