import shutil

import pytest

from fmlib.problems import Problems
from fmlib.study.definition import load_study
from tests.io.tables.files import CASES, Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)


@pytest.fixture
def case(tmp_path):
    def load(name, *lines, events=None, files=None):
        folder = shutil.copytree(CASES / name, tmp_path / name, dirs_exist_ok=True)
        kept = [s for s in (folder / "study.yml").read_text().splitlines() if not (events and s.startswith("events:"))]
        (folder / "study.yml").write_text("\n".join([*kept, *lines, f"events: {events}" if events else ""]))
        for path, text in (files or {}).items():
            (folder / path).write_text(text)
        study = load_study(folder, problems := Problems())
        problems.raise_any()
        return study

    return load
