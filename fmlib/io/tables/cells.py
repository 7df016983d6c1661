"""A table as named columns of text, whatever file it came from, and the checks that all tables share."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from fmlib.events import is_reserved
from fmlib.io.files import reading
from fmlib.io.label_synonyms import meaning
from fmlib.io.tables.formats import read_grid
from fmlib.io.tables.grid import NO_RESULT, Grid
from fmlib.io.tables.headers import HEADER_WITHIN_ROWS, Names, find_header, squash
from fmlib.io.tables.label_rows import label_rows
from fmlib.io.tables.options import TableOptions
from fmlib.io.tables.units import H_MM, H_MM_SS, MM_SS, Unit, agreed, declared_unit, unit_in, unit_of_word
from fmlib.io.values import (
    NINES,
    Decimal,
    cell_problems,
    could_be_thousands,
    decimal_marks,
    fold_name,
    plain_digits,
    quoted,
    some,
    try_numbers,
)
from fmlib.problems import InputError, Note, Problems

UNCLEAR_NUMBER = 'may hold a decimal mark or a thousands separator. Set `decimal: "."` or `decimal: ","` in study.yml.'

_SPREADSHEET_ERROR = r"#(?:N/A|NV|REF!|BEZUG!|VALUE!|WERT!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|#+)"
_SAYS_MISSING = re.compile(
    r"(?i)\b(?:missing|unknown|refused|declined|n/?a|no (?:answer|data|value)|do(?:n.?t| not) know|fehlend|unbekannt"
    r"|not (?:asked|applicable|available|assessed|done|known|measured|recorded|stated)|keine angabe|manquant|inconnu)"
)
_APART = re.compile(r"-[0-9]+|9[0-9]+|8{2,}|7{2,}")
"""The codes that are chosen to lie apart from true values."""
MEASURES = ("onset_s", "end_s", "duration_s", "gestational_age", "start", "gestation_at_birth")


class Table(NamedTuple):
    frame: pd.DataFrame
    notes: list[Note]


@dataclass
class Cells:
    """A table while it is read. Problems gather here, so that one pass lists them all."""

    frame: pd.DataFrame
    """Text, indexed by the row's number in the file."""
    names: Names
    options: TableOptions
    delimiter: str = ""
    has_formats: bool = True
    headers: dict[str, str] = field(default_factory=dict)
    """For a column that `columns:` renamed, its header in the file."""
    captions: dict[str, list[str]] = field(default_factory=dict)
    """For each column, its header as written, and then whatever else the file shows beside its numbers."""
    notes: list[Note] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    variable_labels: dict[str, str] = field(default_factory=dict)
    """What an SPSS, Stata or SAS file calls its columns, and `value_labels` their codes."""
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)

    def column(self, name: str) -> pd.Series:
        """Return a column under the name that messages should call it by. An absent one is empty."""
        if name not in self.frame:
            return pd.Series("", self.frame.index, dtype=str, name=name)
        cells = self.frame[name].rename(self.headers.get(name, name))
        return plain_digits(cells) if name in (*MEASURES, "count") else cells

    def refuse(self, cells: pd.Series, wrong: ArrayLike, cause: str | Callable[[str], str]) -> None:
        wrong = np.asarray(wrong, dtype=bool)
        if wrong.any():
            reported = (cells == NO_RESULT).to_numpy(bool) & (not self.delimiter)  # as a formula with no result
            self.problems += cell_problems(cells, wrong & ~reported, cause)

    def refuse_first(self, cells: pd.Series, wrong: ArrayLike, cause: str) -> None:
        """Name only the first wrong cell, where one mend serves them all."""
        wrong = np.asarray(wrong, dtype=bool)
        self.refuse(cells, wrong & (wrong.cumsum() == 1), cause)

    def note(self, topic: str, text: str, *, session: str = "", caution: bool = False) -> None:
        self.notes.append(Note(topic, text, session, caution))

    def unit(self, name: str) -> tuple[Unit | None, str]:
        """Return a column's unit, if anything states it, and what does: the study, the header or the file's display."""
        header, *shown = self.captions.get(name, [name])
        renamed = squash(header) != squash(name)
        keys = {squash(f"{self.names.kind}.{name}")} | ({squash(header), squash(name)} if renamed else set())
        if name not in self.names.mapped and self.names.kind != "corrections":  # which fmlib writes in seconds
            keys.add(squash(name))
        if declared := agreed(declared_unit(unit) for key, unit in self.options.units.items() if squash(key) in keys):
            return declared, "`units:`"
        headed, displayed = unit_in(header), agreed(map(unit_in, shown))
        if headed and headed.seconds and displayed and displayed not in (headed, MM_SS, H_MM, H_MM_SS):
            text = (
                f"{header} was read as {headed.name}, as its header says, but the file shows it as {displayed.name}. "
                f"State its unit in study.yml: `units: {{{quoted(header)}: UNIT}}`."
            )
            self.note("units", text, caution=True)
        return (headed, "the header") if headed else (displayed, "its format or label in the file")

    def require_columns(self) -> None:
        """Report the needed columns that are absent, and those that `columns:` names but the file lacks."""
        headers = list(map(str, self.frame))
        for name in self.names.known:
            if name in self.frame:
                continue
            shared = name in ("duration_s", "participant")  # the mapping may be meant for another table
            if name in self.names.needed or (name in self.names.mapped and self.names.lookalike(name, headers)):
                self.problems.append(self.names.absence(name, headers))
            elif name in self.names.mapped and not shared:
                text = self.names.absence(name, headers)
                self.note("columns", text[0].upper() + text[1:], caution=True)

    def identifiers(self, name: str) -> pd.Series:
        """Return a column of names, as they are written. None may be empty, or wrecked by a spreadsheet."""
        cells = self.column(name)
        if name in self.frame:
            distinct = cells.unique().tolist()
            for pattern, cause in {
                "": f"names no {name}. Fill it in, or remove the row if it is a remark or a total.",
                r"[^\x00-\x1f]*[\x00-\x1f][\s\S]*": "holds a line break or a control character. Type it again.",
                _SPREADSHEET_ERROR: "is a spreadsheet's error, not a name. Mend the cell, and save the file again.",
                r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}": "is a long number that a spreadsheet has rounded. "
                "Format the column as text, and enter the names again.",
            }.items():
                if wrong := list(filter(re.compile(pattern).fullmatch, distinct)):
                    self.refuse(cells, cells.isin(wrong), cause)
        return cells

    def refuse_totals(self) -> None:
        women = self.column("participant")
        totals = women.str.lower().isin(["total", "totals", "sum", "overall", "pooled", "mean", "average"])
        totals |= (women.str.lower() == "all") & (self.names.kind == "tally")
        cause = "looks like a total, which would count every movement twice. Remove the row."
        self.refuse(women, totals & (women.nunique() > 1), cause)

    def numbers(self, cells: pd.Series) -> tuple[pd.Series, pd.Series]:
        """Return the numbers, with NaN for any other cell, and which cells could be either of two numbers.

        Whether 1,234 is a thousand is settled by its own column, then by `decimal:`, then by the rest of the table.
        """
        if (plain := _plain_numbers(cells)) is not None:
            return plain, pd.Series(False, cells.index)
        doubtful = cells[could_be_thousands(cells)]
        mark: str | None = "."
        if len(doubtful):
            proved = decimal_marks(cells)
            if len(proved) > 1 and self.options.decimal:
                return try_numbers(cells, self.options.decimal)
            mark = proved.pop() if len(proved) == 1 else self.options.decimal or self._decimal
            if mark is None and self.delimiter in ("", ",") and not doubtful.str.contains(",").any():
                mark = "."
        cells = cells.copy()
        cells.attrs["decimal"] = mark
        return try_numbers(cells)

    @cached_property
    def _decimal(self) -> Decimal | None:
        """The decimal mark that other columns prove. A point is not trusted in a file separated by semicolons."""
        proved = {m for name in self.frame if name != "gestational_age" for m in decimal_marks(self.frame[name])}
        return (
            ","
            if proved == {","} and self.delimiter != ","
            else "."
            if proved == {"."} and self.delimiter != ";"
            else None
        )

    def table(self, frame: pd.DataFrame) -> Table:
        self.problems.raise_any()
        return Table(frame, self.notes)


def _plain_numbers(cells: pd.Series) -> pd.Series | None:
    """The quick way, for a column of nothing but digits and one decimal mark that leaves no doubt."""
    text = pa.array(cells, pa.large_string())
    if not pc.all(pc.match_substring_regex(text, r"^(?:[0-9]{1,15}(?:[.,][0-9]+)?)?$"), min_count=0).as_py():
        return None
    points, commas = (pc.sum(pc.match_substring(text, mark), min_count=0).as_py() for mark in ".,")
    if points or commas:
        if (points and commas) or could_be_thousands(cells.head(100)).sum() == cells.head(100).str.contains(
            "[.,]"
        ).sum():
            return None
        text = pc.replace_substring(text, ",", ".") if commas else text
    return pd.Series(pc.if_else(pc.equal(text, ""), "nan", text).cast(pa.float64()).to_numpy(), cells.index, copy=True)


def read_table(path: Path, options: TableOptions) -> Table:
    """Read the corrections, or any other table, as text under folded headers, indexed by row number."""
    with open_table(path, Names("corrections", options), options) as cells:
        for name in (name for name in ("onset_s", "duration_s") if name in cells.frame):
            cells.frame[name] = _bare_seconds(cells, cells.column(name))
        return cells.table(cells.frame)


def _bare_seconds(cells: Cells, column: pd.Series) -> pd.Series:
    """Take the unit and the thousands separators off a number. Other cells stay as they are written."""
    bare = column.str.replace(r"([0-9]) ?(?:s|secs?|seconds?)$", r"\1", regex=True)
    numbers, unclear = cells.numbers(bare)
    cells.refuse(column, unclear, UNCLEAR_NUMBER)
    grouped = (numbers >= 1000) & ~bare.str.fullmatch("[0-9]{4,}(?:[.,][0-9]*)?")
    return bare.mask(grouped, numbers.map(repr).astype(str).str.removesuffix(".0"))


@contextmanager
def open_table(path: Path, names: Names, options: TableOptions) -> Iterator[Cells]:
    """Give a table's cells. The problems and notes that arise in the block get the file's name."""
    path = Path(path)
    with reading(path):
        grid = read_grid(path, names, options)
        try:
            cells = _under_header(grid, names, options)
            yield cells
        except InputError as error:
            if not grid.sheet:
                raise
            sheet = f'sheet "{grid.sheet}"'
            places = (re.match("(row [0-9]+)(.*)", text, re.DOTALL) or text for text in error.problems)
            raise InputError(
                *(f"in {sheet}, {p}" if isinstance(p, str) else f"{p[1]} of {sheet}{p[2]}" for p in places)
            ) from None
    cells.notes[:] = [note._replace(text=f"{path.name}: {note.text}") for note in dict.fromkeys(cells.notes)]


def _under_header(grid: Grid, names: Names, options: TableOptions) -> Cells:
    if grid.cells.empty:
        raise InputError("the table is empty. Give it a header and its rows.")
    top = grid.cells.head(HEADER_WITHIN_ROWS).to_numpy().tolist()
    cells = Cells(pd.DataFrame(), names, options, grid.delimiter, grid.has_formats, notes=list(grid.notes))
    if declared := names.declared_header:
        grid.cells = grid.cells.reindex(columns=sorted({*grid.cells, *range(len(declared))}), fill_value="")
        header = [declared[column] if column < len(declared) else "" for column in grid.cells]
        first, last, width = 0, -1, len(declared)
    else:
        header, first, last = find_header(top, names)
        width = int(grid.widths.iloc[first : last + 1].max())
    _note_titles(cells, top[:first], header)
    body = _without_remarks(cells, grid.cells.iloc[last + 1 :], header)
    if names.recognised(header) and (overlong := _check_widths(cells, grid, body, width)) is not None:
        body = body[~overlong]
    body, descriptions = _without_label_rows(cells, body, header)
    header = _told_apart(cells, body, header)
    for position in (i for i, text in enumerate(header) if not text and not declared):
        if len(stray := body.iloc[:, position].loc[lambda column: column != ""]):
            text = (
                f"Column {body.columns[position] + 1} has no header, and was not read. It holds {quoted(stray.min())}."
            )
            cells.note("ignored column", text, caution=position > 0)
    columns = {}
    for name, positions in names.assign(header).items():
        column, place = body.iloc[:, positions[0]], body.columns[positions[0]]
        read = name in names.known or names.kind != "events"
        if read and not all(column.equals(body.iloc[:, other]) for other in positions[1:]):
            cells.problems.append(
                f"row {grid.cells.index[max(last, 0)]}: columns {some(body.columns[positions] + 1)} are all "
                f"{quoted(name)}. Keep one, or rename the others."
            )
        if name in names.mapped:
            cells.headers[name] = header[positions[0]]
        cells.captions[name] = [header[positions[0]], *sorted({*grid.captions.get(place, ()), *descriptions[place]})]
        if read and not grid.delimiter:
            cells.problems += cell_problems(
                column.rename(name),
                column == NO_RESULT,
                "has no stored result. Open the workbook in Excel, let it calculate, and save it.",
            )
        cells.variable_labels |= {name: grid.variable_labels[place]} if place in grid.variable_labels else {}
        cells.value_labels[name] = labels = grid.value_labels.get(place, {})
        column = _without_missing(cells, name, column, labels, grid.missing_codes.get(place, set()))
        columns[name] = _labelled(cells, name, column, labels)
    cells.frame = pd.DataFrame(columns, body.index)
    return cells


def _note_titles(cells: Cells, above: list[list[str]], header: list[str]) -> None:
    if not above:
        return
    width = sum(map(bool, header))
    full = [row for row in above if sum(map(bool, row)) >= max(2, min(width - 1, 3), width / 2)]
    data = [row for row in full if any(re.fullmatch(r"[0-9.,:+]+", cell) for cell in row) and row[0][:1] != "#"]
    shown = quoted(" ".join(filter(None, (data or above)[0])))
    if data:
        text = (
            f"Rows above the header were not read, and {shown} looks like data. If it is, move the header to the top."
        )
        cells.note("ignored rows", text, caution=True)
    else:
        cells.note("ignored rows", f"What stands above the header was taken for a title: {shown}.")


def _without_remarks(cells: Cells, body: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """Leave out comment lines, and the headers that remain where files were pasted together."""
    first = body.iloc[:, 0]
    comment = first.str.match(r"#(?: |$|file:)|\\$").to_numpy(bool)  # ELAN's media, and Audacity's frequencies
    named = next((position for position, text in enumerate(header) if text), 0)
    repeated = (body.iloc[:, named].str.lower() == header[named].lower()).to_numpy(bool, copy=True)
    if repeated.any():
        wanted = list(map(squash, header))
        repeated[repeated] = [list(map(squash, row)) == wanted for row in body[repeated].to_numpy().tolist()]
    for rows, what in ((comment, "start with # or \\"), (repeated, "repeat the header")):
        if rows.any():
            cells.note("ignored rows", f"Rows that {what} were not read: {some(body.index[rows])}.")
    return body[~(comment | repeated)] if comment.any() or repeated.any() else body


def _without_label_rows(cells: Cells, body: pd.DataFrame, header: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Take off the rows of labels right under the header, and return them too. Any further down are only doubted."""
    found = label_rows(body, header) if cells.names.kind != "corrections" else np.empty(0, int)
    measures = [at[0] for name, at in cells.names.assign(header).items() if name in MEASURES]
    units = [row for row in found if any(unit_of_word(body.iloc[row, at].strip("()[]").lower()) for at in measures)]
    found = np.setdiff1d(found, units)  # these are refused, as cells that are no time
    count = int((found == np.arange(len(found))).sum())
    if count:
        text = f"Rows that describe the columns were not read: {some(body.index[:count])}."
        plain = body.iloc[0].str.contains(" ").sum() > 1 or set(map(squash, body.iloc[0])) & set(
            map(squash, header)
        ) - {""}
        cells.note("ignored rows", text if plain else f"{text} If that is right, remove them.", caution=not plain)
    if len(later := body.index[found[count:]]):
        text = f"These rows have words where the others have numbers or codes, and were read as data: {some(later)}."
        cells.note("layout", f"{text} If they are labels or remarks, remove them.", caution=True)
    return body.iloc[count:], body.iloc[:count]


def _told_apart(cells: Cells, body: pd.DataFrame, header: list[str]) -> list[str]:
    """Number the headers that differ only in case or spacing, unless `columns:` gives one as it is written."""
    mapped = {text for texts in cells.names.mapped.values() for text in texts}
    places: dict[str, list[int]] = {}
    for position, text in enumerate(header):
        places.setdefault(fold_name(text), []).append(position)
    renamed = list(header)
    for name, positions in places.items():
        twins = [header[position] for position in positions]
        if not name or not 1 < len(set(twins)) == len(twins):
            continue
        unchosen = cells.names.recognised(twins) and len(mapped.intersection(twins)) != 1
        if unchosen or all(body.iloc[:, positions[0]].equals(body.iloc[:, other]) for other in positions[1:]):
            continue
        for number, position in enumerate(positions, start=1):
            if header[position] not in mapped:
                renamed[position] = f"{header[position]}_{number}"
        names = some(f"{quoted(header[at])} is called {quoted(renamed[at])}" for at in positions)
        cells.note("columns", f"Some headers differ only in case or spacing, so {names}.")
    return renamed


def _check_widths(cells: Cells, grid: Grid, body: pd.DataFrame, width: int) -> pd.Series | None:
    """In a text file, return the rows whose cells cannot be matched to the header. Short rows end in empty cells."""
    if not grid.delimiter or body.empty:
        return None
    widths = grid.widths[body.index]
    if (widths == width).all():
        return None
    wrong = (body.loc[:, body.columns >= width] != "").any(axis=1)
    mend = "Put quotes round a cell that holds the separator, such as a number with a decimal comma."
    if grid.delimiter == " ":
        wrong, mend = widths != width, "Spaces cannot show which cell is which. Save the table with tabs or commas."
    elif grid.delimiter == "," and (widths == width).sum() > len(widths) / 2:
        wrong |= (widths > width) & (body.iloc[:, -1] == "") & _splits_a_number(body, widths > width)
    rows = body.index[wrong]
    cells.problems += [f"row {row}: it has {widths[row]} cells, and the header has {width}. {mend}" for row in rows[:5]]
    if len(rows) > 5:
        cells.problems[-1] += f" {len(rows) - 5:,} more of the rows below have this fault."
    if grid.ends_in_mid_line and len(widths) > 1 and widths.iloc[-1] < width <= widths.iloc[:-1].min():
        text = f"The last row, {body.index[-1]}, is shorter than the others. Check that the file is not cut short."
        cells.note("cut short", text, caution=True)
    return wrong if len(rows) else None


def _splits_a_number(body: pd.DataFrame, long: pd.Series) -> pd.Series:
    """Find long rows such as `s1,mother,12,5,,` in which an unquoted decimal comma has pushed only empty cells out."""
    digits = body[long].apply(lambda column: column.str.fullmatch("[0-9]+")).to_numpy(bool)
    found = pd.Series(False, body.index)
    found[long] = (digits[:, 1:] & digits[:, :-1]).any(axis=1)
    return found


def _without_missing(cells: Cells, name: str, column: pd.Series, labels: dict[str, str], codes: set[str]) -> pd.Series:
    """Empty what the file declares missing, and what it labels so in a column of amounts."""
    if not labels and not codes:
        return column
    present = set(column.unique()) - {""}
    amounts = name in MEASURES or (name not in cells.names.known and not present - codes <= labels.keys())
    if amounts and cells.names.kind != "tally":
        codes = codes | {code for code, text in labels.items() if NINES.fullmatch(code) or _SAYS_MISSING.search(text)}
    elif name not in cells.names.known:  # a category "unknown" may be meant, but not if its code is -99
        codes = codes | {code for code, text in labels.items() if _APART.fullmatch(code) and _SAYS_MISSING.search(text)}
    if name == "label":  # an empty label would make a movement of the mark
        meant = {fold_name(label) for label in cells.options.labels}
        spoken = {code: fold_name(labels.get(code, code)) for code in codes}
        codes = {code for code, text in spoken.items() if not (is_reserved(text) or meaning(text) or text in meant)}
    if not (codes := codes & present):
        return column
    shown = some(f"{code} ({labels[code]})" if code in labels else code for code in sorted(codes))
    found = column.isin(codes)
    text = f"Column {name} has {found.sum():,} of the values that the file declares missing, read as empty: {shown}."
    mend = " Those marks count as fetal movement. If they are none, say what they mean under `labels:`."
    cells.note("missing values", text + mend * (name == "label"), caution=name == "label")
    return column.mask(found, "")


def _labelled(cells: Cells, name: str, column: pd.Series, labels: dict[str, str]) -> pd.Series:
    """Put value labels in place of codes, except in a measure, a tally's 0 and 1, or a scale labelled only in part."""
    measure = any(part in name for part in MEASURES) or (cells.names.kind == "tally" and name != "participant")
    if not labels or measure:
        return column
    codes = set(column.unique()) - {""}
    if name not in cells.names.known and not codes <= labels.keys():
        if named := sorted(codes & labels.keys()):
            text = f"Only some values of {name} have labels, so its codes were read."
            if apart := list(filter(_APART.fullmatch, named)):
                text += f" If {apart[0]} ({labels[apart[0]]}) is no value, write `missing: {{{name}: [{apart[0]}]}}`."
            cells.note("value labels", text, caution=bool(apart) and not cells.options.missing)
        return column
    if name in ("session", "participant") and len({labels.get(code, code) for code in codes}) < len(codes):
        cells.note("value labels", f"Several values of {name} share a label, so its codes were read.")
        return column
    return column.map(labels).fillna(column).astype(str)
