"""Gives a study each protocol as it was shipped, whatever JupyterLab has since saved over it."""

import json
import os
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fmlib import shipped
from fmlib.problems import InputError
from fmlib.storage import cache_folder, digest, written_whole


class Shipped(NamedTuple):
    path: Path
    """The notebook in `notebooks/` or, if that has been saved over, a copy of the original in the cache."""
    warning: str = ""


def is_shipped(name: str) -> bool:
    """Tell a protocol of ours from a notebook that a user has saved among them."""
    return name in shipped.protocol_names() and (_developing() or name in _listed() or _committed(name) is not None)


def as_shipped(name: str) -> Shipped:
    """Return a shipped protocol. If it has been edited, the original comes from git, or else it is refused."""
    path = shipped.NOTEBOOKS / f"{name}.ipynb"
    if _developing():
        return Shipped(path)
    saved = path.read_bytes()
    original = saved if cells_digest(saved) == _listed().get(name) else _committed(name)
    keep = f"To use your edits in a study, run `fmlib copy {name} STUDY --with-edits`."
    if original is None:
        raise InputError(
            f"{path} has been edited, so it is no longer the protocol that was shipped. {keep} To have the original "
            "again, download or install fmlib again."
        )
    cleared = without_outputs(original)
    if cells_digest(original) != cells_digest(saved):
        warning = (
            f"{path.name} has been edited in {path.parent}. The study uses it as it was shipped. {keep} To undo "
            f"them, run `git restore {path.name}` in that folder."
        )
        return Shipped(_in_the_cache(path.name, cleared), warning)
    return Shipped(path if json.loads(cleared) == json.loads(saved) else _in_the_cache(path.name, cleared))


def is_unedited_copy(notebook: bytes) -> bool:
    return cells_digest(notebook) in _listed().values()


def cells_digest(notebook: bytes) -> str:
    """Digest what a notebook's cells say, which running and saving it leaves the same. "" if it is no notebook."""
    try:
        cells = json.loads(notebook)["cells"]
        said = [(cell["cell_type"], "".join(cell["source"]), cell["metadata"].get("tags", [])) for cell in cells]
    except (ValueError, KeyError, TypeError, AttributeError):
        return ""
    return digest([cell for cell in said if cell[1].strip()])


def without_outputs(notebook: bytes) -> bytes:
    """Remove a notebook's outputs, which may show another study's women. One that has none is returned as it is."""
    cleared = json.loads(notebook)
    for cell in cleared["cells"]:
        if cell["cell_type"] == "code":
            cell.update(outputs=[], execution_count=None)
    cleared.get("metadata", {}).pop("widgets", None)
    return notebook if cleared == json.loads(notebook) else json.dumps(cleared, indent=1, ensure_ascii=False).encode()


def _developing() -> bool:
    return bool(os.environ.get(shipped.DEVELOP))


def _listed() -> dict[str, str]:
    return dict(json.loads(shipped.DIGESTS.read_bytes()))


def _committed(name: str) -> bytes | None:
    with suppress(OSError, subprocess.CalledProcessError):
        command = ["git", "show", f"HEAD:./{name}.ipynb"]
        return subprocess.run(command, cwd=shipped.NOTEBOOKS, capture_output=True, check=True).stdout
    return None


def _in_the_cache(name: str, notebook: bytes) -> Path:
    path = cache_folder() / "protocols" / digest(notebook.hex()) / name
    if not path.is_file() or path.read_bytes() != notebook:
        with written_whole(path) as file:
            file.write(notebook)
    return path
