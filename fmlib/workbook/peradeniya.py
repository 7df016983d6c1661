"""From the folder that Senanayaka et al. 2021 publish, whole or in part, to the files of a study."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from fmlib.io.files import decode, first_bytes, reading
from fmlib.io.values import some
from fmlib.problems import InputError, Note, Problems
from fmlib.shipped import STUDIES
from fmlib.storage import file_digest, written_whole
from fmlib.study.progress import progress_bars, show_progress
from fmlib.workbook.messages import say, short, warn_of

NAME = "peradeniya-2021"
_DOI = "doi:10.17632/m873dbhy9j.1"
_PUBLISHED = 109
_PARTS = ("one", "two", "three")
_PART = re.compile(r"sub[-_ ]*data[-_ ]*set[-_ ]*(one|two|three)(?![a-z])", re.IGNORECASE)
_RECORD = re.compile(r"record[-_ ]*(\d+)\.csv", re.IGNORECASE)
_AGE = re.compile(r"(\d\d)\s*weeks?(?:\s*\+\s*([0-6])\s*days?)?", re.IGNORECASE)
_COLUMNS = ("session", "participant", "recording", "device", "gestational_age", "sub_dataset", "began_at", "ended_at")


class _Record(NamedTuple):
    """Numbers start again in each sub-dataset."""

    part: str
    number: int

    @property
    def session(self) -> str:
        return f"{self.part}-{self.number:02}"

    @property
    def file(self) -> str:
        return f"recordings/{self.session}.csv"


def fetch_study(source: Path | None, to: Path, checksums: Mapping[str, str]) -> None:
    """Copy the recordings in `source` to the study in `to`, and add them to its sessions table."""
    if source is None:
        raise InputError(f"{NAME} is not downloaded for you. Get it from {_DOI}, unpack it, and name it with --from.")
    if not source.is_dir():
        raise InputError(f"--from: {short(source)} is not a folder. Unpack the download, and name its folder.")
    if to.is_file():
        raise InputError(f"--to: {short(to)} is a file. Name a folder.")
    notes: list[Note] = []
    files = [path for path in sorted(source.absolute().rglob("*")) if path.is_file() and path.name[0] != "."]
    held = _recordings(files, source, notes)
    details = dict(_details([*files, *(source.absolute().parent.glob("*.csv") if _part(source.name) else ())]))
    rows = _listed(to / "sessions.csv")
    digests = {record: file_digest(path) for record, path in held.items()}
    Problems(
        f"{short(to / record.file)} differs from {short(path)}. Move or delete it, and fetch again."
        for record, path in held.items()
        if (to / record.file).exists() and file_digest(to / record.file) != digests[record]
    ).raise_any()

    shipped = {path.name: path for path in (STUDIES / NAME).glob("*.yml")}
    copies = shipped | {record.file: path for record, path in held.items()}
    with progress_bars():
        for done, (name, path) in enumerate(copies.items(), start=1):
            if not (to / name).exists():
                with written_whole(to / name) as file:
                    file.write(path.read_bytes())
            show_progress("Copying", done / len(copies))
    for record in sorted({*held, *details}, key=lambda record: (_PARTS.index(record.part), record.number)):
        if record in held or record.session in rows:
            rows[record.session] = _row(record, details.get(record, {}), rows.get(record.session, {}), notes)
        if record in held and checksums.get(record.session, digests[record]) != digests[record]:
            text = "its checksum is not that of the copy on which the manual's figures were measured."
            notes.append(Note("checksum", text, record.session))
    _write(to / "sessions.csv", list(rows.values()))
    warn_of(notes)
    say(f"The recordings are those of Senanayaka et al. 2021 ({_DOI}), all of one woman. Cite them if you use them.")
    say(f"{len(rows)} of the {_PUBLISHED} recordings are in {short(to / 'sessions.csv')}.")


def _part(name: str) -> str | None:
    return found[1].lower() if (found := _PART.search(name)) else None


def _recordings(files: list[Path], source: Path, notes: list[Note]) -> dict[_Record, Path]:
    held: dict[_Record, Path] = {}
    problems, others = Problems(), []
    for path in files:
        part = next(filter(None, (_part(folder.name) for folder in path.parents)), None)
        if not (found := _RECORD.fullmatch(path.name)):
            others += [path.name] * bool(part and path.suffix.lower() in (".csv", ".zip") and not _part(path.name))
        elif part is None:
            problems.append(
                f"{short(path)}: record numbers repeat, so its sub-dataset is unknown. Put it in a folder named as the "
                'publisher does, such as "Sub-dataset One".'
            )
        elif b"ax1" not in first_bytes(path):
            problems.append(f"{short(path)}: it does not start with the columns time, ax1, ay1, …. Download it again.")
        elif (twin := held.setdefault(_Record(part, int(found[1])), path)) != path and (
            file_digest(twin) != file_digest(path)
        ):
            problems.append(f"{short(twin)} and {short(path)} are the same record, but differ. Remove one.")
    problems.raise_any()
    if not held:
        raise InputError(
            f'--from: {short(source)} holds none of the recordings, such as "Sub-dataset One/record_1.csv". '
            "Check the path, and unpack any zip files in it."
        )
    if others:
        notes.append(Note("files", f"Passed over, as not named like record_1.csv: {some(others)}."))
    return held


def _table(path: Path) -> list[dict[str, str]]:
    with reading(path):
        return list(csv.DictReader(io.StringIO(decode(path.read_bytes())[0]), restval=""))


def _details(files: list[Path]) -> Iterator[tuple[_Record, dict[str, str]]]:
    """Read each "Additional Data" table. They give times of day and no dates, so the sessions have no `start`."""
    for path in files:
        if path.suffix.lower() != ".csv" or not path.name.lower().startswith("additional"):
            continue
        part = _part(path.name) or _part(path.parent.name)
        for line, row in enumerate(_table(path) if part else [], start=2):
            if not any(row.values()):
                continue
            try:
                number, age = int(row["Record No."]), row["POA"].strip()
                found = _AGE.fullmatch(age)
                if age and not found:
                    raise ValueError(age)
                began, ended = (_clock(row[name]) for name in ("Start Time", "End Time"))
            except (KeyError, ValueError):
                raise InputError(
                    f"{short(path)}, row {line}: it is not like 1,28 weeks + 5 days,07:50 PM,08:30 PM under the header "
                    "Record No.,POA,Start Time,End Time. Correct it, or download it again."
                ) from None
            weeks = f"{found[1]}+{found[2] or 0}" if found else ""
            yield _Record(str(part), number), {"gestational_age": weeks, "began_at": began, "ended_at": ended}


def _clock(text: str) -> str:
    plain = "".join(text.upper().split())
    form = "%H:%M:%S"[: 2 + 3 * plain.count(":")]
    form = form.replace("H", "I") + "%p" if plain.endswith("M") else form
    return plain and f"{datetime.strptime(plain, form):%H:%M}"


def _listed(path: Path) -> dict[str, dict[str, str]]:
    rows = _table(path) if path.exists() else []
    if any(not {"session", "sub_dataset"} <= row.keys() or None in row for row in rows):
        raise InputError(f"{short(path)} is not a table that this command wrote. Move it, or choose another --to.")
    return {row["session"]: row for row in rows}


def _row(record: _Record, details: dict[str, str], listed: dict[str, str], notes: list[Note]) -> dict[str, str]:
    """What the table already says stands, since its owner may have edited it."""
    own = {"session": record.session, "participant": "woman-1", "recording": record.file, "sub_dataset": record.part}
    row = listed | own | {"device": f"{record.part}.yml"} | details | {k: cell for k, cell in listed.items() if cell}
    if not row.get("gestational_age"):
        table = f"Additional Data - Sub-dataset {record.part.title()}.csv"
        notes.append(
            Note("age", f'no gestational age was found in "{table}". Add that, and fetch again.', record.session)
        )
    return row


def _write(path: Path, rows: list[dict[str, str]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(
        text, dict.fromkeys([*_COLUMNS, *(name for row in rows for name in row)]), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    with written_whole(path) as file:
        file.write(text.getvalue().encode())
