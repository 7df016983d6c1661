import functools
import hashlib
import http.server
import threading

import pytest

from fmlib.problems import InputError, RunError
from fmlib.workbook import fetch

FILES = {"one.mat": b"first", "two.mat": b"second"}
CHECKSUMS = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A folder of two files, which a server on loopback publishes as the data set."""
    folder = tmp_path / "served"
    folder.mkdir()
    for name, content in FILES.items():
        (folder / name).write_bytes(content)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(fetch, "_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(fetch, "_checksums", lambda: CHECKSUMS)
        monkeypatch.chdir(tmp_path)
        yield folder
        server.shutdown()


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_fetch_downloads_into_the_study_and_only_once(served, tmp_path):
    fetch.fetch_data("imperial-2018", None, None)
    assert held(tmp_path / "studies/imperial-2018/recordings") == FILES
    assert (tmp_path / "studies/imperial-2018/study.yml").is_file()
    (served / "one.mat").unlink()
    fetch.fetch_data("imperial-2018", None, None)


@pytest.mark.parametrize(
    ("spoil", "said"), [(lambda p: p.write_bytes(b"x"), "wrong checksum"), (lambda p: p.unlink(), "--from")]
)
def test_a_bad_download_is_not_kept(served, tmp_path, spoil, said):
    spoil(served / "two.mat")
    with pytest.raises(RunError, match=rf"two\.mat.*{said}"):
        fetch.fetch_data("imperial-2018", None, tmp_path / "to")
    assert held(tmp_path / "to") == {"one.mat": b"first"}


def test_from_takes_what_the_folder_holds_and_verifies_it(served, tmp_path, capsys):
    (served / "two.mat").unlink()
    fetch.fetch_data("imperial-2018", served, tmp_path / "to")
    assert held(tmp_path / "to") == {"one.mat": b"first"}
    assert "1 of the 2 recordings" in capsys.readouterr().err
    (served / "two.mat").write_bytes(b"x")
    with pytest.raises(InputError, match=r"two\.mat: its checksum"):
        fetch.fetch_data("imperial-2018", served, tmp_path / "to")


def test_the_shipped_checksums_fit_the_real_recordings(real_data, tmp_path, capsys):
    fetch.fetch_data("imperial-2018", real_data / "imperial-2018", tmp_path)
    assert f"{len(list((real_data / 'imperial-2018').glob('*.mat')))} of the 44" in capsys.readouterr().err
