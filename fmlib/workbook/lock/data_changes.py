"""How the women, sessions and settings of two data cuts differ."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmlib.report import words
from fmlib.workbook.lock.cut import Cut

WOMAN, SESSION, COLUMN, SETTING = "woman", "session", "column", "setting"
ADDED, REMOVED, CHANGED = "added", "removed", "changed"

_EVENT = ["session", "rater", "onset_s", "duration_s", "label"]
_NAMES_OF_FILES = ("format", "sessions", "participants", "events", "corrections", "detectors")
_MOST_EVENTS_NAMED = 3


class Change(NamedTuple):
    """One row of changes.csv."""

    of: str
    change: str
    participant: str = ""
    session: str = ""
    what: str = ""
    old: str = ""
    new: str = ""

    @property
    def fills_a_blank(self) -> bool:
        """Such as a birth that has since taken place. It needs less looking into than a value that was altered."""
        return self.change == CHANGED and not self.old and self.what != "correction"


def names_match(old: Cut, new: Cut) -> bool:
    """Tell whether a name means the same woman in both. Each de-identified lock draws its own."""
    women = [set(cut.tables["participants"]["participant"]) for cut in (old, new)]
    return not (old.deidentified or new.deidentified) or not women[0].isdisjoint(women[1])


def data_changes(old: Cut, new: Cut) -> list[Change]:
    """Return who came and went, and each value that changed for those who are in both."""
    women = [cut.tables["participants"].set_index("participant") for cut in (old, new)]
    sessions = [_sessions(cut) for cut in (old, new)]
    variables = {**old.facts["variables"], **new.facts["variables"]}
    withheld = {name for name, one in old.facts["variables"].items() if one["withheld"] and variables[name]["withheld"]}
    # The participants also have the columns of the sessions that happen never to vary, and those are compared there.
    hers = [c for c in women[0] if c in women[1] and (variables[c]["table"] == "participants" or c not in sessions[1])]
    theirs = [column for column in sessions[0] if column in sessions[1] and column not in hers]
    whose = sessions[0]["participant"].to_dict() | sessions[1]["participant"].to_dict()

    found = [Change(WOMAN, how, name) for how, name in _came_and_went(*(table.index for table in women))]
    found += [Change(WOMAN, CHANGED, name, "", *cell) for name, *cell in _cells(women, hers, variables, withheld)]
    found += [Change(SESSION, how, whose[name], name) for how, name in _came_and_went(*(t.index for t in sessions))]
    common = sessions[0].index.intersection(sessions[1].index)
    within = [
        *_cells(sessions, theirs, variables, withheld),
        *_events(old, new, common),
        *_corrections(old, new, common),
    ]
    return found + [Change(SESSION, CHANGED, whose[name], name, *rest) for name, *rest in sorted(within)]


def setting_changes(old: Cut, new: Cut) -> list[Change]:
    columns = [pd.Index(list(cut.facts["variables"])) for cut in (old, new)]
    found = [Change(COLUMN, how, what=name) for how, name in _came_and_went(*columns)]
    before, after = (dict(_flat(_settings(cut))) for cut in (old, new))
    for key in (key for key in {**before, **after} if before.get(key) != after.get(key)):
        how = ADDED if key not in before else REMOVED if key not in after else CHANGED
        found.append(Change(SETTING, how, what=key, old=before.get(key, ""), new=after.get(key, "")))
    for name in (name for name in old.files if name in new.files and _code(old, name) != _code(new, name)):
        found.append(Change(SETTING, CHANGED, what=name, old="one version of the file", new="another"))
    for name in (name for name in old.tables if name.startswith("tally") and name in new.tables):
        if not old.tables[name].reset_index(drop=True).equals(new.tables[name].reset_index(drop=True)):
            totals = (words.count(cut.tables[name]["count"].sum(), "movement") for cut in (old, new))
            found.append(Change(SETTING, CHANGED, "", "", f"the counts in {name}", *totals))
    return found


def _came_and_went(old: pd.Index, new: pd.Index) -> list[tuple[str, str]]:
    return [(REMOVED, name) for name in old.difference(new)] + [(ADDED, name) for name in new.difference(old)]


def _sessions(cut: Cut) -> pd.DataFrame:
    sessions = cut.tables["sessions"].set_index("session")
    sha256 = cut.tables["recordings"].set_index("session")["sha256"].str[:12]
    return sessions.assign(**{"the recording's SHA-256": sha256.reindex(sessions.index, fill_value="")})


def _cells(
    tables: list[pd.DataFrame], columns: list[str], variables: Mapping[str, Any], withheld: set[str]
) -> Iterator[tuple[str, str, str, str]]:
    """Yield the row, the column, and the old and new value of each cell that changed. 30 and 30.0 are one number."""
    common = tables[0].index.intersection(tables[1].index)
    for column in columns:
        old, new = (table.loc[common, column] for table in tables)
        same = old.astype(str).fillna("") == new.astype(str).fillna("")
        if variables.get(column, {}).get("type") in ("number", "count", "weeks"):
            was, now = (pd.to_numeric(cells, errors="coerce") for cells in (old, new))
            same |= np.isclose(was, now, rtol=1e-12, atol=0)
        for name, *values in zip(common[~same], old[~same], new[~same], strict=True):
            texts = [_written(column, value) for value in values]
            before, after = ("(withheld)" if text and column in withheld else text for text in texts)
            yield name, column, before, after


def _written(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    in_days = column in ("gestational_age", "gestation_at_birth") and abs(7 * value - round(7 * value)) < 1e-6
    return "{}+{}".format(*divmod(round(7 * value), 7)) if in_days else f"{value:.12g}"


def _events(old: Cut, new: Cut, common: pd.Index) -> Iterator[tuple[str, str, str, str]]:
    """Yield each session and rater whose uncorrected events differ, with the count and the first few differences."""
    sides = []
    for cut in (old, new):
        parts = [cut.tables["events"], cut.tables["recording-marks"]]
        events = pd.concat([*parts, cut.tables["detections"].rename(columns={"detector": "rater"})])[_EVENT].round(6)
        events = events[events["session"].isin(common)].reset_index(drop=True)
        sides.append(events.assign(copy=events.groupby(_EVENT).cumcount()))
    both = sides[0].merge(sides[1], how="outer", indicator="side")
    counts = [side.groupby(["session", "rater"]).size() for side in sides]
    for (session, rater), own in both[both["side"] != "both"].groupby(["session", "rater"]):
        before, after = (
            words.count(count.get((session, rater), 0), "event") + _among_them(own[own["side"] == side])
            for count, side in zip(counts, ("left_only", "right_only"), strict=True)
        )
        yield str(session), f"events of {rater}", before, after


def _among_them(events: pd.DataFrame) -> str:
    first = events.head(_MOST_EVENTS_NAMED).itertuples()
    named = [
        f"{e.label} at {e.onset_s:.10g} s" + (f" for {e.duration_s:.10g} s" if e.duration_s else "") for e in first
    ]
    more = f" and {len(events) - len(named):,} more" if len(events) > len(named) else ""
    return f", with {', '.join(named)}{more}" if named else ""


def _corrections(old: Cut, new: Cut, common: pd.Index) -> Iterator[tuple[str, str, str, str]]:
    """Yield each correction that is in force in only one of the cuts."""

    def in_force(table: pd.DataFrame) -> set[tuple[str, str]]:
        live = table[(table["action"] != "undo") & ~table["id"].isin(table["undoes"]) & table["session"].isin(common)]
        return {(row.session, _correction(row)) for row in live.itertuples()}

    before, after = (in_force(cut.tables["corrections"]) for cut in (old, new))
    yield from ((session, "correction", text, "") for session, text in before - after)
    yield from ((session, "correction", "", text) for session, text in after - before)


def _correction(row: Any) -> str:
    what = "" if row.action == "exclude" else f" {row.label or 'movement'} of {row.rater}"
    lasting = f" for {row.duration_s:.10g} s" if row.duration_s > 0 else ""
    return f"{row.action}{what} at {row.onset_s:.10g} s{lasting}" + (f" as {row.new_label}" if row.new_label else "")


def _settings(cut: Cut) -> dict[str, Any]:
    """Return what the user set, without the names that a lock gives its own files."""
    settings = {key: value for key, value in cut.settings.items() if key not in _NAMES_OF_FILES}
    if not cut.origin.get("titled"):  # then it is only the name of a folder
        del settings["title"]
    analyses = settings.get("analyses", {})
    settings["analyses"] = {name: one | {"protocol": Path(one["protocol"]).stem} for name, one in analyses.items()}
    settings["detectors"] = {
        name: {"method": one["method"], **one["settings"], "training": one["training"], "code": one.get("own_code")}
        for name, one in cut.facts["detectors"].items()
    }
    return settings | cut.origin.get("read_as", {}) | {"device": cut.facts["devices"]}


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flat(inner, f"{key}.{name}" if key else name)
    elif value is not None:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _code(cut: Cut, name: str) -> Any:
    """JupyterLab rewrites a notebook's metadata whenever it saves one, so only the cells count."""
    content = cut.files[name]
    return ["".join(cell["source"]) for cell in json.loads(content)["cells"]] if name.endswith(".ipynb") else content
