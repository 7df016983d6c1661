"""Sessions tables that do not have one named row for each session: wide layouts and REDCap exports."""

import re
from collections.abc import Collection, Sequence

import pandas as pd

from fmlib.io import limits
from fmlib.io.tables.cells import Cells
from fmlib.io.tables.missing import empty_declared_codes
from fmlib.io.tables.options import Wide
from fmlib.io.tables.redcap import (
    OF_A_VISIT,
    entered,
    is_long_export,
    notice_unfinished,
    sessions_of_export,
    take_record_id,
)
from fmlib.io.tables.units import unit_in
from fmlib.io.values import fold_name, is_missing, quoted, some
from fmlib.problems import InputError, suggest

_VISIT = r"(?:(?:visit|v|t|night|scan|week|wk|w)_?)?[0-9]{1,3}(?:_arm_[0-9]+)?"


def one_row_a_session(table: Cells, outcomes: Collection[str] = ()) -> None:
    """Reshape the table where it needs it."""
    take_record_id(table)
    if "participant" not in table.frame:
        return
    table.refuse_totals()
    women = set(table.frame["participant"])
    empty_declared_codes(table)
    _fill_per_woman(table)
    if wide := table.options.wide or evident_layout(table):
        _lengthen(table, wide)
        empty_declared_codes(table)  # now that the columns have their own names
    else:
        if is_long_export(table):
            sessions_of_export(table, outcomes)
        notice_unfinished(table)
    if absent := sorted(women - set(table.frame["participant"]) - {""}):
        table.note(
            "layout", f"These participants have no visit, and are in no analysis: {some(map(quoted, absent), 12)}."
        )


def _split(header: str, visit: str) -> str | None:
    """Return the rest of a header that starts or ends with the visit's name. Visit 1 is not in `ga_11`."""
    name = re.escape(visit)
    after = r"[\W_]+" if visit[-1].isalpha() else r"(?:[\W_]+|(?=[^\W\d]))"
    before = r"[\W_]+" if visit[0].isalpha() else r"(?:[\W_]+|(?<=[^\W\d]))"
    if header == visit:
        return ""
    found = re.fullmatch(rf"(.+?){before}{name}[)\]]?", header) or re.fullmatch(rf"{name}{after}(.+)", header)
    if not found and (inside := re.fullmatch(rf"(.+?){before}{name}_*([(\[].+)", header)):
        return f"{inside[1]}_{inside[2]}"  # as in "Length v1 (min)"
    return found[1] if found else None


def evident_layout(table: Cells) -> Wide | None:
    """Find visits without being told, if fmlib's own columns are numbered and there is no `session`."""
    if "session" in table.frame:
        return None
    visits: dict[str, None] = {}
    for header in table.frame:
        for pattern in (rf"(?P<rest>.+?)[\W_]*(?P<visit>{_VISIT})\)?", rf"(?P<visit>{_VISIT})[\W_]+(?P<rest>.+)"):
            found = re.fullmatch(pattern, header[:200])
            if found and table.names.assign([found["rest"]]).keys() & set(OF_A_VISIT):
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
        for name, at in named.items():
            _describe(table, name, list(headers.values())[at[0]], table.captions[list(headers)[at[0]]][1:])
        filled = entered(part)
        attended = (filled if len(filled.columns) else part != "").any(axis=1)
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


def _describe(table: Cells, name: str, header: str, shown: list[str]) -> None:
    """Keep what each visit's header and display say of a column, so that its unit is found as in a long table."""
    if name in table.names.mapped:
        table.headers.setdefault(name, header)
    captions = table.captions.setdefault(name, [header])
    if name in OF_A_VISIT and unit_in(header) != unit_in(captions[0]):
        table.problems.append(f"{quoted(captions[0])} and {quoted(header)} differ in unit. Give every visit the same.")
    captions += shown


def _notice_unlisted(table: Cells, shared: Sequence[str], repeated: set[str]) -> None:
    patterns = [rf"{re.escape(rest)}[\W_]*{_VISIT}|{_VISIT}[\W_]+{re.escape(rest)}|{_VISIT}" for rest in repeated]
    if unlisted := [header for header in shared if any(re.fullmatch(pattern, header) for pattern in patterns)]:
        text = f"{some(unlisted)} may belong to a visit that was not read. If so, list every visit under `wide.visits`."
        table.note("layout", text, caution=True)


def _fill_per_woman(table: Cells) -> None:
    """Give all of a woman's rows the one value that she has in each column of `per_woman`."""
    for name in map(fold_name, table.options.per_woman or ()):
        if name not in table.frame:
            table.problems.append(f'there is no column "{name}", which `per_woman` lists. {suggest(name, table.frame)}')
            continue
        cells, woman = table.frame[name], table.frame["participant"].to_numpy()
        value = cells.mask(is_missing(cells)).groupby(woman).transform("first").fillna("")
        cause = "is not the value in her other rows, and `per_woman` lists the column. Correct one of them."
        table.refuse(cells, ~is_missing(cells) & (cells != value).to_numpy(bool), cause)
        table.frame[name] = value.astype(str)
