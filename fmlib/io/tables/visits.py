"""Sessions tables that do not have one named row for each session: wide layouts and REDCap exports."""

import re
from collections.abc import Sequence

import pandas as pd

from fmlib.io import limits
from fmlib.io.tables.cells import Cells
from fmlib.io.tables.headers import OPTIONAL
from fmlib.io.tables.options import Wide
from fmlib.io.values import fold_name, is_missing, quoted, some
from fmlib.problems import InputError

_OF_A_VISIT = ("session", *(name for name in OPTIONAL["sessions"] if name not in ("device", "raters")))
_VISIT = r"(?:(?:visit|v|t|night|scan|week|wk|w)_?)?[0-9]{1,3}(?:_arm_[0-9]+)?"
_REDCAP_EVENT = ("redcap_event_name", "event_name")
_REDCAP_INSTANCE = ("redcap_repeat_instance", "repeat_instance")


def one_row_a_session(table: Cells) -> None:
    """Reshape the table where it needs it, and name the sessions that it leaves unnamed."""
    if "participant" not in table.frame and "record_id" in table.frame and "participant" not in table.names.mapped:
        table.frame = table.frame.rename(columns={"record_id": "participant"})
        table.headers["participant"] = "record_id"
        table.note("layout", "REDCap's record_id was taken for the participant.")
    if "participant" not in table.frame:
        return
    if wide := table.options.wide or _evident_layout(table):
        _lengthen(table, wide)
    elif keys := [name for name in (*_REDCAP_EVENT, *_REDCAP_INSTANCE) if name in table.frame]:
        _from_redcap(table, keys)


def _split(header: str, visit: str) -> str | None:
    """Return the rest of a header that starts or ends with the visit's name. Visit 1 is not in `ga_11`."""
    name = re.escape(visit)
    after = r"[\W_]+" if visit[-1].isalpha() else r"(?:[\W_]+|(?=[^\W\d]))"
    before = r"[\W_]+" if visit[0].isalpha() else r"(?:[\W_]+|(?<=[^\W\d]))"
    if header == visit:
        return ""
    found = re.fullmatch(rf"(.+?){before}{name}[)\]]?", header) or re.fullmatch(rf"{name}{after}(.+)", header)
    return found[1] if found else None


def _evident_layout(table: Cells) -> Wide | None:
    """Find visits without being told, if fmlib's own columns are numbered and there is no `session`."""
    if "session" in table.frame:
        return None
    visits: dict[str, None] = {}
    for header in table.frame:
        for pattern in (rf"(?P<rest>.+?)[\W_]*(?P<visit>{_VISIT})\)?", rf"(?P<visit>{_VISIT})[\W_]+(?P<rest>.+)"):
            found = re.fullmatch(pattern, header[:200])
            if found and table.names.assign([found["rest"]]).keys() & set(_OF_A_VISIT):
                visits[found["visit"]] = None
    return Wide(visits=tuple(visits)) if len(visits) > 1 else None


def _lengthen(table: Cells, wide: Wide) -> None:
    frame, visit_column = table.frame, fold_name(wide.visit_column)
    limits.TABLE_CELLS.check(frame.size * len(wide.visits))
    own: dict[str, dict[str, str]] = {visit: {} for visit in wide.visits}
    longest_first = sorted(wide.visits, key=len, reverse=True)
    for header in frame.columns.drop("participant"):
        for visit in longest_first:
            if (rest := _split(header, fold_name(visit))) is not None:
                own[visit][header] = rest or wide.value_column
                break
    if absent := [visit for visit, headers in own.items() if not headers]:
        raise InputError(
            *table.problems,
            f"no header starts or ends with {some(map(quoted, absent))}, which `wide.visits` lists. "
            f"The headers are {some(map(quoted, frame), 12)}. Correct the list.",
        )
    shared = frame.drop(columns=[header for headers in own.values() for header in headers])
    _notice_unlisted(table, list(shared), {rest for headers in own.values() for rest in headers.values()})
    parts, missed = [], 0
    for visit, headers in own.items():
        named = table.names.assign(list(headers.values()))
        if twice := [n for n, at in named.items() if len(at) > 1 or n in shared or n == visit_column]:
            raise InputError(*table.problems, f"visit {quoted(visit)} has {quoted(twice[0])} twice. Rename one column.")
        part = pd.DataFrame({name: frame[list(headers)[at[0]]] for name, at in named.items()})
        entered = [name for name in part if not name.endswith("_complete")] or list(part)  # REDCap fills these with 0
        attended = ~pd.concat([is_missing(part[name]) for name in entered], axis=1).all(axis=1)
        missed += int((~attended).sum())
        part = pd.concat([shared, part], axis=1)[attended]
        if "session" not in named:
            part["session"] = part["session" if "session" in shared else "participant"] + f"-{visit}"
        age = re.sub(r"(?i)^(?:weeks?|wks?|w|ga)[\W_]*", "", visit)
        parts.append(part.assign(**{visit_column: age if visit_column == "gestational_age" else visit}))
    if visit_column in shared:
        raise InputError(*table.problems, f'it has a "{visit_column}" column already. Set another `wide.visit_column`.')
    table.frame = pd.concat(parts).fillna("").astype(str).sort_index(kind="stable")
    text = f"Each row was split into the visits {some(wide.visits, 12)}. Empty visits, taken as missed: {missed:,}."
    table.note("layout", text)
    if absent := sorted(set(frame["participant"]) - set(table.frame["participant"]) - {""}):
        table.note("layout", f"These participants have no visit, and are in no analysis: {some(absent, 12)}.")


def _notice_unlisted(table: Cells, shared: Sequence[str], repeated: set[str]) -> None:
    patterns = [rf"{re.escape(rest)}[\W_]*{_VISIT}|{_VISIT}[\W_]+{re.escape(rest)}|{_VISIT}" for rest in repeated]
    if unlisted := [header for header in shared if any(re.fullmatch(pattern, header) for pattern in patterns)]:
        text = f"{some(unlisted)} may belong to a visit that was not read. If so, list every visit under `wide.visits`."
        table.note("layout", text, caution=True)


def _from_redcap(table: Cells, keys: list[str]) -> None:
    """One row for each event or instance. A form such as enrolment describes the woman, and is no session."""
    frame = table.frame
    form = frame[keys[0]] if keys[0] in _REDCAP_EVENT else pd.Series("", frame.index, dtype=str)
    if keys[-1] in _REDCAP_INSTANCE:
        form = form + (frame[keys[-1]] != "").map({True: " (repeated)", False: ""}).astype(str)
    telling = ["session"] if "session" in frame else [name for name in _OF_A_VISIT if name in frame]
    visit = (frame[telling] != "").any(axis=1).groupby(form).transform("any")
    if visit.any() and not visit.all():
        about, frame = frame[~visit], frame[visit].copy()
        carried = []
        for name in frame.columns.difference(["participant", *keys]):
            given = about.loc[about[name] != "", ["participant", name]].drop_duplicates()
            if len(given) and (frame[name] == "").all() and given["participant"].is_unique:
                frame[name] = frame["participant"].map(given.set_index("participant")[name]).fillna("").astype(str)
                carried.append(name)
        text = (
            f"{len(about):,} rows of {some(sorted(name or 'the main form' for name in set(form[~visit])))} describe no "
            f"session. Carried from them to each woman's sessions: {some(carried, 12) or 'nothing'}."
        )
        table.note("layout", text)
    if "session" not in frame:
        names = frame[["participant", *keys]].to_numpy().tolist()
        frame = frame.assign(session=pd.array(["-".join(filter(None, parts)) for parts in names], dtype="str"))
        table.note("layout", f"Sessions are named by participant and {' and '.join(keys)}, joined by hyphens.")
    table.frame = frame
