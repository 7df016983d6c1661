"""What a run does for locks: it works on a copy of one, and keeps its pages that need the signals."""

import base64
import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fmlib.io.values import some
from fmlib.problems import InputError
from fmlib.storage import digest
from fmlib.study.cache import Cache
from fmlib.study.checks import Analysis
from fmlib.study.contents import Study
from fmlib.study.definition import study_folder
from fmlib.study.lock_files import (
    ENVIRONMENT,
    NO_SIGNALS,
    NOTEBOOKS,
    REPORTS,
    TABLES,
    is_lock,
    lock_around,
    read_record,
)
from fmlib.workbook.checksums import altered_files
from fmlib.workbook.messages import say, short

KEPT = f"{NO_SIGNALS} This is the page that was locked."
_LAST_OUT = "where its reports were last written"


@contextmanager
def copy_of_a_lock(path: str, *, warn: bool) -> Iterator[str]:
    """Give the path of a study as it is, and for a lock that of a copy, in which a notebook may write what it likes."""
    folder = study_folder(path)
    if lock_around(folder) != folder:
        yield path
        return
    if warn and (altered := altered_files(folder, below=("study.yml", f"{TABLES}/", f"{NOTEBOOKS}/"))):
        say(f"Warning: {folder.name} is not as it was locked ({some(altered)}), so its results may differ.")

    def not_needed(above: str, names: list[str]) -> list[str]:
        place = Path(above).relative_to(folder).parts
        if len(place) == 2 and place[0] == REPORTS:
            return [name for name in names if name.endswith(".html")]
        return [] if place else [ENVIRONMENT, ".git"]

    with tempfile.TemporaryDirectory(prefix="fmlib-", ignore_cleanup_errors=True) as scratch:
        copy = Path(scratch, folder.name).resolve()
        shutil.copytree(folder, copy, ignore=not_needed, copy_function=shutil.copyfile)
        yield str(copy)


def refuse_inside_a_lock(option: str, path: Path) -> None:
    if lock := lock_around(path):
        raise InputError(
            f"{option}: {short(path)} is in the lock {lock.name}, which is never changed. Name a place outside it."
        )


def note_where_reports_are(study: Study, out: Path) -> None:
    """Let `fmlib lock` and `fmlib compare` find a study's reports, wherever `--out` put them."""
    if not is_lock(study.folder) and last_reports(study) != out:
        Cache.open().save(digest(_LAST_OUT, study.folder), {"out": str(out)})


def last_reports(study: Study) -> Path | None:
    entry = Cache.open().load(digest(_LAST_OUT, study.folder))
    return Path(entry["out"]) if entry else None


def needs_signals(study: Study, analysis: Analysis) -> bool:
    """Tell whether a notebook declares that it reads the study's recordings, or was seen to when it was locked."""
    if is_lock(study.folder) and analysis.name in read_record(study.folder)["need_signals"]:
        return True
    return bool(study.recordings) and analysis.needs("signals")


def locked_notebook(study: Study, cohort: str, analysis: Analysis) -> dict[str, Any] | None:
    """Return a notebook as it ran when it was locked, with a caution, unless what it was given has changed since."""
    folder, name = study.folder / REPORTS / cohort, analysis.name
    if not is_lock(study.folder) or not (folder / f"{name}.ipynb").is_file():
        return None
    then, now = read_record(study.folder)["settings"], study.config.model_dump(mode="json", exclude_defaults=True)
    given = [(s["analyses"].get(name), s.get("cohorts", {}).get(cohort), s.get("min_scorable_h")) for s in (then, now)]
    own = (f"{REPORTS}/{cohort}/{name}.ipynb", f"{REPORTS}/{cohort}/files/{name}/", study.shown(analysis.protocol.path))
    if given[0] != given[1] or altered_files(study.folder, below=(f"{TABLES}/", *own)):
        return None
    notebook: dict[str, Any] = json.loads((folder / f"{name}.ipynb").read_bytes())
    outputs = (output for cell in notebook["cells"] for output in cell.get("outputs", ()))
    for part in (part for output in outputs for part in output.get("data", {}).values() if isinstance(part, dict)):
        if part.get("kind") == "finish":
            part["caution"] = list(dict.fromkeys([KEPT, *part["caution"]]))
            part["files"] = {
                file.name: {
                    "name": file.name,
                    "label": file.name,
                    "base64": base64.b64encode(file.read_bytes()).decode(),
                }
                for file in sorted((folder / "files" / name).glob("*"))
            }
    return notebook
