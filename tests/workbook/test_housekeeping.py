import os
import time

import pytest

from fmlib.study import load_cohort
from fmlib.workbook import cli


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """A cache with 3 MB from 40 days ago, 0.5 MB from today, and files that are not fmlib's."""
    monkeypatch.setenv("FMLIB_CACHE", str(tmp_path))
    for name, size_bytes, age_days in [
        (f"entries/aa/{'a' * 64}.npz", 1_000_000, 40),
        (f"entries/bb/{'b' * 64}.npz", 500_000, 0),
        (f"entries/cc/.{'c' * 64}.npz.0123abcd.partial", 500_000, 40),
        (f"simulated/{'d' * 24}/recordings/a.edf", 1_500_000, 40),
        (f"simulated/{'d' * 24}.json", 2, 40),
        (f"simulated/{'d' * 24}.lock", 0, 0),
        ("simulated/thesis.docx", 9_000_000, 40),
        ("notes.txt", 9_000_000, 40),
    ]:
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes(size_bytes))
        os.utime(path, (time.time() - age_days * 86_400,) * 2)
    return lambda: sorted(path.name[:6] for path in tmp_path.rglob("*") if path.is_file())


def test_it_shows_the_size_and_removes_nothing(cache, tmp_path, capsys):
    before = cache()
    cli.cache(clear=False, older_than=None)
    assert capsys.readouterr().out == f"{tmp_path}: 3.5 MB in 4 items\nWritten over 30 days ago: 3.0 MB in 3 items\n"
    assert cache() == before


@pytest.mark.parametrize(("days", "left"), [(39, ["bbbbbb", "notes.", "thesis"]), (None, ["notes.", "thesis"])])
def test_it_clears_what_is_old_or_all_and_nothing_of_hers(cache, days, left):
    cli.cache(clear=True, older_than=days)
    assert cache() == left


def test_nothing_of_a_study_is_left_after_clearing(small_study, tmp_path):
    cli.check(str(small_study), jobs=1)
    assert list((tmp_path / "cache").rglob("*.npz")) and list((tmp_path / "cache").rglob("*.json"))
    cli.cache(clear=True, older_than=None)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert len(load_cohort(small_study, "north").sessions) == 2
