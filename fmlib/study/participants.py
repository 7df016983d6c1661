"""Joins the participants to their sessions, and checks that the two tables tell one story."""

from pathlib import Path

import numpy as np
import pandas as pd

from fmlib.io.tables.covariates import StudyTable
from fmlib.io.tables.participants import BIRTH, DUE, read_participants
from fmlib.io.values import fold_name, quoted
from fmlib.problems import InputError, Note, Problems, nearest, suggest
from fmlib.stats.sessions.follow_up import after_birth, in_whole_weeks, to_days
from fmlib.stats.sessions.indices import INDICES
from fmlib.study.contents import SESSION_COLUMNS, Study
from fmlib.study.own_notes import naming_women
from fmlib.study.selection import is_blank
from fmlib.study.variables import Variable, describe, weeks_of

_NO_VARIABLES = ("session", "participant", "recording", "device", "raters")
_TERM_DAYS = 280
_AGES_DAYS = (4 * 7, 46 * 7)
_DATING_DAYS = 7
"""An age in completed weeks is out by up to six days, and a night's by one more."""
_MOST_LISTED = 5


def load_participants(study: Study, problems: Problems) -> None:
    """Fill `study.participants` and `study.variables`, and give each session what is known of its woman."""
    sound = not study.unsound & {"sessions", "simulate"}
    listed = None
    if study.config.participants is not None:
        listed = read_participants(study.file("study.yml, participants", study.config.participants), study.config)
        study.notes += naming_women(listed)
    if not sound or "participants" in study.unsound:
        return
    women = study.sessions[["participant"]].drop_duplicates().sort_values("participant", ignore_index=True)
    if listed is not None:
        women = listed.frame.copy()
        _refuse_unknown_women(study, women)
        _join(study, women, listed.rows, problems)
    study.variables = _variables(study, women, listed, problems)
    for variable in study.variables.values():
        if (variable.per_woman or variable.identifying) and variable.name in study.sessions.columns.difference(
            women.columns
        ):
            women[variable.name] = _one_for_each(study.sessions, variable.name, women)
    _set_pregnancies(study, women, problems)


def _place(study: Study, position: int | np.integer) -> str:
    """Name the row of the sessions table that a session came from."""
    position = int(position)
    if study.sessions_table is None:
        return f'session "{study.sessions["session"].iloc[position]}"'
    return f"{Path(study.config.sessions or '').name}, row {study.sessions_table.rows.iloc[position]}"


def _first_few(texts: list[str], count: int) -> list[str]:
    more = f" {count - len(texts):,} more of the rows have this fault." if count > len(texts) else ""
    return [*texts[:-1], texts[-1] + more] if texts else []


def _refuse_unknown_women(study: Study, women: pd.DataFrame) -> None:
    names, known = study.sessions["participant"], list(women["participant"])
    unknown = np.flatnonzero(~names.isin(known) & ~names.duplicated())
    texts = []
    for position in unknown[:_MOST_LISTED]:
        name = names.iloc[position]
        near = next((other for other in known if other.lstrip("0") == name.lstrip("0")), nearest(name, known, 0.8))
        texts.append(
            f"{_place(study, position)}, participant: {quoted(name)} is not in "
            f"{Path(study.config.participants or '').name}. Add her there, or correct the name."
            + (f' Did you mean "{near}"?' if near else "")
        )
    Problems(_first_few(texts, len(unknown))).raise_any()


def _one_for_each(sessions: pd.DataFrame, name: str, women: pd.DataFrame) -> pd.Series:
    """Return each woman's first value in a column of the sessions."""
    given = sessions[~is_blank(sessions[name])].drop_duplicates("participant").set_index("participant")[name]
    return women["participant"].map(given).astype(str).fillna("")


def _join(study: Study, women: pd.DataFrame, rows: pd.Series, problems: Problems) -> None:
    """Where both tables have a column, they must agree, and either may fill the other's empty cells."""
    sessions, file = study.sessions, Path(study.config.participants or "").name
    at = pd.Index(women["participant"]).get_indexer(sessions["participant"])
    for name in women.columns.drop("participant"):
        if (twin := fold_name(name)) in sessions:
            stated = ~is_blank(women[name])
            women[name] = women[name].where(stated, _one_for_each(sessions, twin, women))
            hers, theirs = women[name].iloc[at].set_axis(sessions.index), sessions.pop(twin)
            same = pd.to_numeric(hers, errors="coerce").sub(pd.to_numeric(theirs, errors="coerce")).abs() < 1e-9
            wrong = np.flatnonzero(~is_blank(theirs) & ~same & (hers.str.casefold() != theirs.str.casefold()))
            texts = []
            for position in wrong[:_MOST_LISTED]:
                row = f"{file}, row {rows.iloc[at[position]]}" if stated.iloc[at[position]] else "another of her rows"
                texts.append(
                    f"{_place(study, position)}, {name}: {quoted(theirs.iloc[position])} disagrees with {row}, which "
                    f"gives {quoted(hers.iloc[position])} for {quoted(sessions['participant'].iloc[position])}. "
                    "Correct one of them, or rename one column if they mean different things."
                )
            problems += _first_few(texts, len(wrong))
        sessions[name] = women[name].iloc[at].array


def _variables(study: Study, women: pd.DataFrame, listed: StudyTable | None, problems: Problems) -> dict[str, Variable]:
    blocks, found, used = study.config.variables, dict[str, Variable](), set[str]()
    for table, frame, read in (("participants", women, listed), ("sessions", study.sessions, study.sessions_table)):
        declared, labels = (read.declared, read.labels) if read else ({}, {})
        used |= set(declared.values())
        study.identifying_values |= read.identifying if read else set()
        for name in dict.fromkeys([*frame, *declared]):
            if fold_name(name) not in map(fold_name, found) and name not in _NO_VARIABLES:
                found[name] = describe(frame, name, table, blocks.get(declared.get(name, name)), labels.get(name, ""))
    for name in (name for name in (BIRTH, DUE) if name not in found):
        found[name] = describe(women.assign(**{name: ""}), name, "participants", blocks.get(name))
    for key in blocks.keys() - used - found.keys():
        if key in INDICES:
            found[key] = Variable(key, blocks[key].label or INDICES[key], blocks[key].unit or "")
        elif key not in SESSION_COLUMNS:
            problems.append(f'study.yml, variables: neither table has a column "{key}". {suggest(key, found)}')
    return found


def _set_pregnancies(study: Study, women: pd.DataFrame, problems: Problems) -> None:
    """Type the births, work out ages from dates, and check each session against its pregnancy."""
    sessions = study.sessions
    for name, kind in ((BIRTH, "weeks"), (DUE, "date")):
        variable = study.variables[name]
        if name in sessions and not variable.identifying and not variable.per_woman:
            text = f"{name} changes within a woman, so it is not taken as hers. Give it once, under `participants:`."
            study.notes.append(Note("pregnancies", text, caution=True))
        if name not in women or not (variable.type == kind or variable.identifying):
            women[name] = ""
    try:
        women[BIRTH] = weeks_of(women[BIRTH])
    except InputError:  # the sessions' reader has said that it cannot be read
        women[BIRTH] = np.nan
    own = women.set_index("participant")
    if study.variables[BIRTH].table == "participants" and BIRTH in sessions:
        sessions[BIRTH] = sessions["participant"].map(own[BIRTH]).astype(float)
    due = pd.to_datetime(own[DUE], format="%Y-%m-%d", errors="coerce")
    if due.notna().any():
        _ages_from_dates(study, sessions["participant"].map(due.dropna().map(pd.Timestamp.toordinal)), problems)
    if study.variables[DUE].identifying:
        women[DUE] = ""
        study.sessions = sessions.drop(columns=DUE, errors="ignore")
    _notice_births(study, own[BIRTH])
    study.participants = women[["participant", BIRTH, DUE, *women.columns.drop(["participant", BIRTH, DUE])]]


def _ages_from_dates(study: Study, due_day: pd.Series, problems: Problems) -> None:
    sessions = study.sessions
    day = np.array([np.nan if pd.isna(start) else start.toordinal() for start in sessions["start"]], float)
    implied = _TERM_DAYS - (due_day.astype(float) - day)
    typed = to_days(sessions["gestational_age"])
    taken = typed.isna() & implied.notna()
    wrong = np.flatnonzero(taken & ~implied.between(*_AGES_DAYS))
    texts = [
        f"{_place(study, position)}: its date and the due date of {quoted(sessions['participant'].iloc[position])} "
        f"give a gestational age of {implied.iloc[position] / 7:,.0f} weeks. Correct one of the two dates."
        for position in wrong[:_MOST_LISTED]
    ]
    problems += _first_few(texts, len(wrong))
    sessions["gestational_age"] = sessions["gestational_age"].mask(taken, implied // 7 + implied % 7 / 7)
    if taken.any():
        text = "Where a session has no gestational age, it was worked out from its date and the due date, at 40+0."
        study.notes.append(Note("gestational age", text))
    for position in np.flatnonzero((typed - implied).abs() > _DATING_DAYS):
        text = (
            f"{_place(study, position)}: the gestational age is {_written(typed.iloc[position])}, but its date and her "
            f"due date give {_written(implied.iloc[position])}. The typed age was used. Check all three."
        )
        study.notes.append(Note("gestational age", text, sessions["session"].iloc[position], caution=True))


def _notice_births(study: Study, births: pd.Series) -> None:
    sessions = study.sessions
    if in_whole_weeks(births) and len(sessions):
        text = (
            "Every gestation at birth is a whole number of weeks, so a birth may be up to six days later than it is "
            "taken to be. Give weeks and days, such as 39+4, where the days before birth matter."
        )
        study.notes.append(Note("gestational age", text, caution=True))
    birth = sessions["participant"].map(births).astype(float)
    for position in np.flatnonzero(after_birth(sessions, births)):
        session, woman, age = sessions[["session", "participant", "gestational_age"]].iloc[position]
        text = (
            f"{_place(study, position)}: this session, at {_written(7 * age)}, comes after the birth of "
            f"{quoted(woman)}, at {_written(7 * birth.iloc[position])}. It gives no outcome. Check both ages."
        )
        study.notes.append(Note("after birth", text, session, caution=True))


def _written(days: float) -> str:
    return "{}+{}".format(*divmod(round(days), 7))
