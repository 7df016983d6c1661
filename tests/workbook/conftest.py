import pytest

from fmlib import shipped
from fmlib.dependencies.states import source_digest
from fmlib.study.cache import code_digest


@pytest.fixture
def other_package(tmp_path, monkeypatch):
    """Take an empty folder for fmlib's source. Gives a function that writes a file there, as seen by a new process."""

    def forget():
        source_digest.cache_clear()
        code_digest.cache_clear()

    def write(name, text):
        (path := shipped.PACKAGE / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        forget()

    monkeypatch.setattr(shipped, "PACKAGE", tmp_path / "package")
    write("__init__.py", "")
    yield write
    forget()
