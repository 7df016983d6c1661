"""REDCap's long export, which has a row for each event and for each instance of a repeating form."""

import re
from collections.abc import Collection

import pandas as pd

from fmlib.io.tables.cells import Cells
from fmlib.io.tables.units import DAYS, unit_in
from fmlib.io.values import fold_name, is_missing, map_distinct, parse_age, quoted, some
from fmlib.problems import InputError, suggest

OF_A_VISIT = ("gestational_age", "start", "duration_s", "recording", "session")
"""The columns that describe a session, from the least telling to the most."""

_KEYS = ("event_name", "repeat_instrument", "repeat_instance")
_STATUS = re.compile(r".*_complete|complete\?(?:_[0-9]+)?")
_AUTOMATIC = re.compile(r"redcap_.*|data_access_group|survey_identifier|.*_timestamp")
_CHECKBOX = re.compile(r".*___\w+|.*\(choice=.*")
_IF_MISSED = "If a visit was missed, remove its row, or it counts as a session without a movement."


def is_long_export(table: Cells) -> bool:
    return bool(_header(table, "event_name") or _header(table, "repeat_instance"))


def take_record_id(table: Cells) -> None:
    if "participant" not in table.frame and "record_id" in table.frame and "participant" not in table.names.mapped:
        table.frame = table.frame.rename(columns={"record_id": "participant"})
        table.headers["participant"] = "record_id"
        table.note("layout", "REDCap's record_id was taken for the participant.")


def one_row_a_record(table: Cells) -> None:
    """Gather what was entered once for each woman, on whichever form, into her first row."""
    frame, women = table.frame, table.frame["participant"]
    filled = entered(frame.drop(columns=[_header(table, key) for key in _KEYS], errors="ignore"))
    filled["participant"] = True
    values = frame[filled.columns].where(filled).groupby(women.to_numpy(), sort=False)
    repeated = list(filled.columns[values.nunique().max() > 1])
    for name in set(repeated) & set(table.names.known):
        cells, first = table.column(name), values[name].transform("first")
        table.refuse(cells, filled[name] & (frame[name] != first), "is not the value in her other rows. Correct one.")
    once = values.first().set_axis(women.index[~women.duplicated()]).drop(columns=repeated)
    table.frame = once.fillna(frame.loc[once.index, once.columns]).astype(str)
    left = f" These change between her rows, and were not read: {some(repeated, 12)}." if repeated else ""
    table.note("layout", f"Each woman's events and forms were gathered into one row.{left}")


def _header(table: Cells, key: str) -> str:
    """Return one of REDCap's own headers as the raw or the labelled export spells it, or "" if it is absent."""
    return next((header for header in (f"redcap_{key}", key) if header in table.frame), "")


def entered(frame: pd.DataFrame) -> pd.DataFrame:
    """Tell which cells somebody filled in. REDCap itself fills a form's status, and puts 0 in every checkbox."""
    typed = [name for name in frame if not (_STATUS.fullmatch(name) or _AUTOMATIC.fullmatch(name))]
    filled = {name: ~is_missing(frame[name]) for name in typed}
    for name in filter(_CHECKBOX.fullmatch, typed):
        filled[name] &= ~frame[name].isin(["0", "Unchecked"])
    return pd.DataFrame(filled, frame.index, dtype=bool)


def sessions_of_export(table: Cells, outcomes: Collection[str]) -> None:
    """Keep the rows that are sessions, and give them what was entered once for their event or their woman."""
    frame = table.frame
    headers = {key: _header(table, key) for key in _KEYS}
    event, instrument, instance = (table.column(header) for header in headers.values())
    form = instrument.mask((instrument == "") & (instance != ""), "repeated")
    fields = frame.columns.difference(["participant", *headers.values()], sort=False)
    filled = entered(frame[fields])
    of_form = _session_forms(table, filled, event, form)
    once = _first_visit_columns(table, filled, of_form, event.mask(event == "", instance), outcomes)
    declared = map(fold_name, table.options.per_woman or ())
    kept = of_form & ~_missed(table, filled.drop(columns=[*once, *declared], errors="ignore"), of_form, instance)
    sessions = frame[kept].copy()
    if not of_form.all():
        _carry(table, sessions, frame.loc[~of_form, fields], event, form)
    for name in once:
        values = frame[frame[name] != ""].groupby("participant")[name].first()
        sessions[name] = sessions["participant"].map(values).fillna("").astype(str)
    if "session" not in frame:
        keys = [headers["event_name"], headers["repeat_instrument"], headers["repeat_instance"]]
        if not sessions.duplicated(list(filter(None, ["participant", keys[0], keys[2]]))).any():
            del keys[1]
        keys = list(filter(None, keys))
        names = sessions[["participant", *keys]].to_numpy().tolist()
        sessions["session"] = pd.array(["-".join(filter(None, parts)) for parts in names], dtype="str")
        table.note("layout", f"Sessions are named by participant and {' and '.join(keys)}, joined by hyphens.")
    table.frame = sessions


def _session_forms(table: Cells, filled: pd.DataFrame, event: pd.Series, form: pd.Series) -> pd.Series:
    """Find the rows of the form that, in each event, holds the most telling of a session's columns."""
    if wanted := table.options.session_forms:
        events, forms = map_distinct(event, fold_name), map_distinct(form, fold_name)
        for name in wanted:
            if fold_name(name) not in (known := {*events, *forms} - {""}):
                raise InputError(f'`session_forms` lists "{name}", which no row has. {suggest(name, sorted(known))}')
        listed = list(map(fold_name, wanted))
        return forms.isin(listed) | (events.isin(listed) & forms.isin(["", "repeated"]))
    rank = pd.Series(0, event.index)
    for weight, name in enumerate(OF_A_VISIT, start=1):
        if name in filled and (name == "session" or "session" not in filled):
            rank[filled[name]] = weight
    rank = rank.groupby([event, form]).transform("max")
    outranked = rank < rank.groupby(event).transform("max")
    chosen = ~outranked.groupby([form, rank]).transform("any") & ((rank > 0) | (rank.max() == 0))
    rivals = sorted(set(form[~chosen & filled.any(axis=1)]) - {""})
    unsure = (rivals and rank.max() <= OF_A_VISIT.index("start") + 1) or (not rank.any() and form.nunique() > 1)
    if unsure:
        text = (
            f"No length or recording shows which form holds the sessions, and those of {_named(event, form, chosen)} "
            "were taken. Name the right forms or events in study.yml: `session_forms: [NAME]`."
        )
        table.note("layout", text, caution=True)
    return chosen


def _named(event: pd.Series, form: pd.Series, rows: pd.Series) -> str:
    return some(sorted({name or "the main form" for name in form.mask(form.isin(["", "repeated"]), event)[rows]}))


def _saved(table: Cells, field: str | None) -> pd.Series | None:
    """Tell in which rows somebody vouched for the form that holds a field, if the export says."""
    columns = list(table.frame)
    status = next(filter(_STATUS.fullmatch, columns[columns.index(field) if field else 0 :]), None)
    return table.frame[status].str.lower().isin(["1", "2", "unverified", "complete", "yes"]) if status else None


def notice_unfinished(table: Cells) -> None:
    """A visit that was booked has a date or an age. One that took place also has a length or a recording."""
    given = {name: ~is_missing(table.frame[name]) for name in ("duration_s", "recording") if name in table.frame}
    if not (given := {name: cells for name, cells in given.items() if cells.any()}):
        return
    saved, event = _saved(table, next(iter(given))), table.column(_header(table, "event_name"))
    held = pd.DataFrame(given).any(axis=1)
    doubtful = ~held & (~held.groupby(event).transform("any") if saved is None else ~saved)
    if doubtful.any() and not any(note.text.endswith(_IF_MISSED) for note in table.notes):
        text = f"Rows {some(table.frame.index[doubtful])} give no {' or '.join(given)}, and count as sessions."
        table.note("layout", f"{text} {_IF_MISSED}", caution=True)


def _missed(table: Cells, filled: pd.DataFrame, of_form: pd.Series, instance: pd.Series) -> pd.Series:
    """Find the visits at which nothing was entered, and caution against others that may have been missed."""
    telling = [name for name in filled if name in OF_A_VISIT and filled.loc[of_form, name].any()]
    if not filled[of_form].any(axis=None):
        return pd.Series(False, filled.index)
    saved = _saved(table, telling[0] if telling else None)
    saved = instance != "" if saved is None else saved
    empty = of_form & ~filled.any(axis=1)
    if (missed := empty & ~saved).any():
        women = some(map(quoted, sorted(set(table.frame["participant"][missed]))))
        table.note("layout", f"Empty visits, taken as missed: {missed.sum():,}, of {women}.")
    if (bare := (of_form & ~filled[telling].any(axis=1) if telling else empty) & ~missed).any():
        text = f"Rows {some(filled.index[bare])} give no {' or '.join(telling) or 'value'}, and count as sessions."
        table.note("layout", f"{text} {_IF_MISSED}", caution=True)
    return missed


def _carry(table: Cells, sessions: pd.DataFrame, about: pd.DataFrame, event: pd.Series, form: pd.Series) -> None:
    """Fill the columns that only other forms hold: from the same event, or else from the woman's only value."""
    carried: list[str] = []
    left: list[str] = []
    woman = table.frame["participant"]
    place = woman + "\n" + event
    for name in about:
        given = about.loc[about[name] != "", name]
        if given.empty or _STATUS.fullmatch(name) or (name not in OF_A_VISIT and (sessions[name] != "").any()):
            continue
        empty = sessions[name] == ""
        for key in (place,) if name in OF_A_VISIT else (place, woman):
            values = given.groupby(key[given.index])
            if (values.nunique() == 1).all():
                found = key[sessions.index].map(values.first()).fillna("").astype(str)
                sessions[name] = sessions[name].mask(sessions[name] == "", found)
        gained = sessions.index[empty & (sessions[name] != "")]
        (carried if len(gained) else left).append(name)
        dated = name == "gestational_age" and (event != "").any()
        if name in OF_A_VISIT and not dated and place[gained].duplicated().any():
            text = f"One {name} was entered for several sessions of a woman, and each was given it. Check that it fits."
            table.note("layout", text, caution=True)
    text = (
        f"{len(about):,} rows of {_named(event, form, event.index.isin(about.index))} describe no session. "
        f"Carried from them to each woman's sessions: {some(carried, 12) or 'nothing'}."
    )
    table.note("layout", text + (f" Not carried: {some(left, 12)}." if left else ""))


def _first_visit_columns(
    table: Cells, filled: pd.DataFrame, of_form: pd.Series, visit: pd.Series, outcomes: Collection[str]
) -> list[str]:
    """Find the covariates that were entered once for each woman, at her first visit. An outcome is never one."""
    if table.options.per_woman is not None:
        return []
    rows = of_form & filled.any(axis=1) if filled[of_form].any(axis=None) else of_form
    frame, age = table.frame[rows], map_distinct(table.column("gestational_age"), _age).astype(float)
    when = pd.DataFrame({"age": age.fillna(age.groupby(visit).transform("median")).fillna(0), "visit": visit})[rows]
    when["visit"] = when["visit"].str.replace("[0-9]+", lambda number: number[0].zfill(9), regex=True)
    first = ~frame.loc[when.sort_values(["age", "visit"]).index].duplicated("participant").reindex(frame.index)
    if not table.frame["participant"][of_form].duplicated().any():
        return []
    covariates = [name for name in filled if name not in (*table.names.known, "date", *outcomes)]
    once = [name for name in covariates if filled.loc[of_form, name].any() and (frame.loc[~first, name] == "").all()]
    once = [name for name in once if (table.frame.loc[~of_form, name] == "").all() and unit_in(name) != DAYS]
    if once:
        text = (
            f"{some(map(quoted, once), 12)}, entered only at a woman's first visit, was carried to her other sessions. "
            f"To confirm that, or to leave out what was measured at that visit, write "
            f"`per_woman: [{', '.join(once[:12])}]`."
        )
        table.note("layout", text, caution=any(table.numbers(frame[name])[0].notna().any() for name in once))
    return once


def _age(text: str) -> float:
    try:
        return parse_age(text)
    except InputError:
        return float("nan")  # the sessions' reader reports it
