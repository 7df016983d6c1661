"""`fmlib lessons`: each lesson as a page to read, and as a notebook to work in."""

import json
import tempfile
from pathlib import Path

from fmlib.shipped import NOTEBOOKS
from fmlib.storage import digest, file_digest
from fmlib.study.cache import code_digest
from fmlib.study.progress import progress_bars
from fmlib.study.workers import Workers
from fmlib.workbook.document import read_document
from fmlib.workbook.folder import OutputFolder, one_run_at_a_time
from fmlib.workbook.kernel import Job, execute, kernels_ending_on_error
from fmlib.workbook.messages import say, short
from fmlib.workbook.pages import render
from fmlib.workbook.privacy import scrubber


def export_lessons(out: Path, jobs: int | None) -> bool:
    """Write the lessons unless they are current, and tell whether they all ran."""
    paths = sorted((NOTEBOOKS / "lessons").glob("*.ipynb"))
    key = digest(code_digest("reporting"), list(map(file_digest, paths)))
    with one_run_at_a_time(out):
        folder = OutputFolder(out)
        folder.resume()
        if folder.state.get("key") != key or not folder.holds(folder.state["files"]):
            if (files := _executed(paths, jobs)) is None:
                return False
            folder.publish({"key": key, "files": folder.stage(files)})
    say(f"Done. Open {short(out / 'index.html')}")
    return True


def _executed(paths: list[Path], jobs: int | None) -> dict[str, bytes] | None:
    files: dict[str, bytes] = {}
    documents, scrub = {}, scrubber({})
    with tempfile.TemporaryDirectory() as scratch, progress_bars(), Workers(jobs) as workers, kernels_ending_on_error():
        tasks = [(Job(path.read_bytes(), Path(scratch)),) for path in paths]
        executed = dict(workers.each(execute, tasks, "Running lessons", in_threads=True))
    for position, path in enumerate(paths):
        notebook, failure = scrub(executed[position])
        if failure:
            say(f"{path.name} failed: {failure}")
            return None
        documents[path.stem] = document = read_document(notebook, path.stem)
        files |= {
            f"{path.stem}.html": render("lesson.html", document=document),
            path.name: json.dumps(notebook).encode(),
        }
    return {**files, "index.html": render("lessons.html", documents=documents)}
