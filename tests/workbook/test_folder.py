import errno
import os
from pathlib import Path

import pytest

from fmlib.workbook.folder import OutputFolder
from tests.small_study import contents


def publish(path, files, retire=(), keep=False):
    folder = OutputFolder(path)
    folder.retire(retire, keep=keep)
    folder.publish({"files": folder.stage(files)})


def seen(path):
    return {name.as_posix(): content for name, content in contents(path).items()}


def test_a_file_that_fmlib_did_not_write_is_never_lost(tmp_path):
    (tmp_path / "results.csv").write_bytes(b"hers")
    (tmp_path / "notes.txt").write_bytes(b"notes")
    publish(tmp_path, {"results.csv": b"1", "a.html": b"a", "b.html": b"b", "c.html": b"c"})
    (tmp_path / "results.csv").write_bytes(b"edited")
    (tmp_path / "b.html").write_bytes(b"annotated")
    publish(tmp_path, {"results.csv": b"2"}, retire=["a.html", "b.html"])
    assert seen(tmp_path) == {
        "results.csv": b"2",
        "results (kept 1).csv": b"hers",
        "results (kept 2).csv": b"edited",
        "notes.txt": b"notes",
        "b (kept 1).html": b"annotated",
        "c.html": b"c",
    }


def test_a_report_replaced_by_a_failure_is_kept_as_outdated(tmp_path):
    publish(tmp_path, {"a.html": b"good"})
    publish(tmp_path, {"a.html": b"failed"}, retire=["a.html"], keep=True)
    assert seen(tmp_path) == {"a.html": b"failed", "outdated/a.html": b"good"}


@pytest.mark.parametrize("writes", range(3))
def test_a_full_disk_leaves_the_earlier_output_whole(tmp_path, monkeypatch, writes):
    publish(tmp_path, {"a.html": b"old", "results.csv": b"old"})
    room = iter(range(writes))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        publish(tmp_path, {"a.html": b"new", "results.csv": b"new"})
    assert seen(tmp_path) == {"a.html": b"old", "results.csv": b"old"}


def test_a_kill_between_two_renames_is_noticed_and_mended(tmp_path, monkeypatch):
    publish(tmp_path, {"a.html": b"old", "results.csv": b"old"})
    replace = Path.replace

    def killed(source, target):
        if target == tmp_path / "results.csv" != source:
            raise SystemExit
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", killed)
        publish(tmp_path, {"a.html": b"new", "results.csv": b"new"})
    folder = OutputFolder(tmp_path)
    assert not folder.holds(folder.state["files"])
    publish(tmp_path, {"a.html": b"newer", "results.csv": b"newer"})
    assert seen(tmp_path) == {"a.html": b"newer", "results.csv": b"newer"}
