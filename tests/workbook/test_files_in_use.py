"""Windows refuses to rename, replace or delete a file that Excel or Word has open. These tests imitate that."""

import errno
import itertools
import json
import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from fmlib.io.tables import TableOptions
from fmlib.problems import InputError, RunError
from fmlib.study.appending import append_rows
from fmlib.workbook import scheduling
from fmlib.workbook.folder import OutputFolder
from fmlib.workbook.new import new_study
from tests.small_study import configure, contents, run_here
from tests.workbook.test_folder import publish, seen

OLD = {"index.html": b"old", "a.html": b"old", "gone.html": b"old", "results.xlsx": b"old", "tables.docx": b"old"}
NEW = {"index.html": b"new", "a.html": b"new", "b.html": b"new", "results.xlsx": b"new", "tables.docx": b"new"}
AFTER = {**NEW, "outdated/gone.html": b"old"}


@contextmanager
def held_open(*paths, readable=True, from_call=0):
    """Lock files, from the given rename on."""
    calls = itertools.count()

    def guarded(function, refusing=lambda: True):
        def call(*arguments, **options):
            concerned = any(isinstance(each, str | Path) and Path(each) in paths for each in arguments)
            if refusing() and concerned and all(path.exists() for path in paths):
                raise PermissionError(errno.EACCES, "It is being used by another process", str(arguments[0]))
            return function(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename"):
            patch.setattr(os, name, guarded(getattr(os, name), lambda: next(calls) >= from_call))
        patch.setattr(os, "unlink", guarded(os.unlink))
        patch.setattr("fmlib.workbook.folder.time.sleep", lambda _: None)
        if not readable:
            patch.setattr(Path, "open", guarded(Path.open))
        yield


def renew(path):
    publish(path, NEW, retire=["gone.html"], keep=True)


@pytest.mark.parametrize("readable", [True, False])
@pytest.mark.parametrize("names", [["results.xlsx"], ["tables.docx"], ["gone.html"], ["results.xlsx", "tables.docx"]])
def test_a_locked_file_is_named_and_the_folder_waits_whole(tmp_path, names, readable):
    publish(tmp_path, OLD)
    for path in tmp_path.glob("*.*x"):
        path.touch()  # as opening it may, so that its hash is not remembered
    with held_open(*(tmp_path / name for name in names), readable=readable):
        for attempt in (lambda: renew(tmp_path), lambda: OutputFolder(tmp_path).resume()):
            with pytest.raises(RunError, match=r"open in another program.*Close (it|them) and run again") as refusal:
                attempt()
            assert all(str(tmp_path / name) in str(refusal.value) for name in names)
            assert ".fmlib" not in str(refusal.value)
    assert seen(tmp_path) == OLD
    assert OutputFolder(tmp_path).resume()
    assert seen(tmp_path) == AFTER
    assert not OutputFolder(tmp_path).resume()


def test_a_file_opened_at_the_last_moment_undoes_the_renames(tmp_path):
    outcomes = set()
    for call in range(24):
        publish(path := tmp_path / str(call), OLD)
        try:
            with held_open(path / "tables.docx", from_call=call):
                renew(path)
        except RunError as error:
            assert "tables.docx is open" in str(error) and seen(path) == OLD
            outcomes.add("waited")
            OutputFolder(path).resume()
        else:
            outcomes.add("published")
        assert seen(path) == AFTER
    assert outcomes == {"waited", "published"}


def test_what_she_saved_while_it_was_locked_is_kept(tmp_path):
    publish(tmp_path, OLD)
    with held_open(tmp_path / "results.xlsx"), pytest.raises(RunError):
        renew(tmp_path)
    (tmp_path / "results.xlsx").write_bytes(b"hers")
    OutputFolder(tmp_path).resume()
    assert seen(tmp_path) == {**AFTER, "results (kept 1).xlsx": b"hers"}


def test_an_open_file_that_does_not_change_holds_nothing_up(tmp_path):
    publish(tmp_path, {"events.csv": b"same", "a.html": b"old"})
    with held_open(tmp_path / "events.csv"):
        publish(tmp_path, {"events.csv": b"same", "a.html": b"new"})
    assert seen(tmp_path) == {"events.csv": b"same", "a.html": b"new"}


def test_a_kill_at_any_rename_leaves_no_mixture_and_the_next_run_finishes(tmp_path, monkeypatch):
    replace, incomplete = os.replace, 0
    for allowed in itertools.count(len(NEW) + 1):  # the first renames stage the files and record the plan
        publish(path := tmp_path / str(allowed), OLD)
        left = iter(range(allowed))
        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", lambda *a, left=left: sys.exit() if next(left, None) is None else replace(*a))
            try:
                renew(path)
                break
            except SystemExit:
                pass
        files = {name: content for name, content in seen(path).items() if not name.startswith("outdated/")}
        if files not in (OLD, NEW):
            incomplete += 1
            assert b"is incomplete" in files.pop("index.html", b"is incomplete")
            assert len(set(files.values())) <= 1
        assert OutputFolder(path).resume()
        assert seen(path) == AFTER
        publish(path, {}, retire=AFTER)
        assert seen(path) == {}, "every file is still known as fmlib's own"
    assert incomplete >= len(NEW)


def test_waiting_files_that_were_deleted_are_not_published(tmp_path):
    publish(tmp_path, OLD)
    with held_open(tmp_path / "results.xlsx"), pytest.raises(RunError):
        renew(tmp_path)
    shutil.rmtree(tmp_path / ".fmlib" / "staging")
    assert not OutputFolder(tmp_path).resume()
    assert seen(tmp_path) == OLD


@pytest.mark.slow
def test_a_run_that_meets_a_locked_workbook_executes_no_notebook_again(small_study, tmp_path, capsys, monkeypatch):
    out, cohorts = tmp_path / "out", ("all", "north")
    run_here(small_study, out, capsys)
    before = contents(out / "all")
    configure(small_study, analyses={"count": {"protocol": "count.ipynb", "factor": 2}})
    with held_open(out / "all" / "results.xlsx"), pytest.raises(RunError, match=r"all.results\.xlsx is open"):
        run_here(small_study, out, capsys, cohorts)
    assert contents(out / "all") == before
    assert json.loads((out / "north" / "provenance.json").read_text())["cohort"] == "north"
    monkeypatch.delattr(scheduling, "execute")
    again = run_here(small_study, out, capsys, cohorts)
    assert again.status == 0 and "now in place" in again.stderr
    assert again.value("count", "movements", "device") == 12


def add_row(path, check=lambda table: None):
    append_rows(path, TableOptions(), ["who"], [{"who": "CD"}], check)


def test_locked_corrections_are_named_and_left_as_they_were(tmp_path):
    (path := tmp_path / "corrections.csv").write_bytes(b"who\nAB\n")
    with held_open(path), pytest.raises(InputError, match=r"^corrections\.csv could not be written.*Close it in Excel"):
        add_row(path)
    assert path.read_bytes() == b"who\nAB\n"
    assert [other.name for other in tmp_path.iterdir() if other.suffix != ".lock"] == ["corrections.csv"]
    add_row(path)
    assert path.read_bytes() == b"who\nAB\nCD\n"


def test_corrections_are_drafted_in_their_own_folder_and_called_by_their_own_name(tmp_path):
    path, drafts = tmp_path / "corrections.csv", []

    def refuse(table):
        if table != path:
            drafts.append(table)
            raise InputError(f"{table.name}, row 2: it will not do.")

    with pytest.raises(InputError, match=r"^corrections\.csv, row 2"):
        add_row(path, refuse)
    assert [draft.parent for draft in drafts] == [tmp_path]


@pytest.mark.parametrize(
    ("platform", "folder", "typed"),
    [
        ("win32", "my study", '"my study"'),
        ("win32", "R&D", '"R&D"'),
        ("win32", "Zoë's", '"Zoë\'s"'),
        ("win32", "Zoë", "Zoë"),
        ("linux", "my $study", "'my $study'"),
        ("linux", "-study", "./-study"),
    ],
)
def test_suggested_commands_are_quoted_for_the_users_shell(tmp_path, monkeypatch, capsys, platform, folder, typed):
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        new_study(Path(folder), "imperial-2018")
    commands = capsys.readouterr().err.splitlines()[1:]
    assert commands == [f"  fmlib fetch imperial-2018 --to {typed}", f"  fmlib run {typed}"]
