"""Lets an unchanged `run` or `check` answer at once, without importing a numerical library.

What such a command says depends only on its arguments, the installed libraries and the files that it looks at. So it
keeps a receipt of them, and the next one repeats its words if every one is as it was.
"""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from fmlib import shipped
from fmlib.dependencies import Recorder, Uses, installed_libraries, unwatched
from fmlib.dependencies.states import state
from fmlib.storage import OWN, cache_folder, digest, written_whole
from fmlib.workbook.messages import say


class Receipt(Recorder):
    """`replay` the last answer. Failing that, work while `recording`, and then `keep` the new answer."""

    def __init__(self, *arguments: object) -> None:
        super().__init__()
        home = os.path.expanduser("~")  # noqa: PTH111 (Path's own can raise)
        name = digest(arguments, Path.cwd(), home, sys.executable, shipped.PACKAGE, os.environ.get(shipped.DEVELOP))
        self._path = cache_folder() / "receipts" / f"{name}.json"
        self._libraries = installed_libraries()
        self.note("fmlib")

    def opened(self, path: str) -> None:
        """Also record the file's folder, where a companion file or a namesake could appear."""
        super().opened(path)
        self.note("listing", str(Path(path).parent))

    def replay(self) -> bool:
        """Say again what was said last time, if nothing that it depended on has changed."""
        try:
            kept = json.loads(self._path.read_bytes())
            whole = kept.pop("sha256") == digest(kept)
            holds = whole and kept["libraries"] == self._libraries and _now(kept["uses"]) == kept["uses"]
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return False
        if holds:
            say("\n".join(kept["lines"]))
        return bool(holds)

    def keep(self, lines: Sequence[str], outputs: Mapping[Path, str] | None = None, out: Path | None = None) -> None:
        """Store the answer, unless an input changed while it was worked out.

        `outputs` gives the SHA-256 that each file written below `out` must go on having, or "" if it must be absent.
        """

        def made_by_us(path: Path) -> bool:
            if path.name == OWN or path in (outputs or {}):
                return True
            path = path.resolve()
            ancestor = any(ours.resolve().is_relative_to(path) for ours in (cache_folder(), out) if ours)
            return ancestor or (path / OWN).is_dir()

        def stands(key: str) -> bool:
            kind, _, path = key.partition(" ")
            if kind != "listing":
                return now[key] == self.uses[key]
            names = set(now[key].split("\n")) ^ set(self.uses[key].split("\n"))
            return all(made_by_us(Path(path, name)) for name in names if name)

        with unwatched(), suppress(OSError):  # with no receipt, the next command only takes longer
            now = _now(self.uses)
            if all(map(stands, now)):
                now |= {f"file {path}": sha256 for path, sha256 in (outputs or {}).items()}
                kept = {"libraries": self._libraries, "uses": now, "lines": list(lines)}
                with written_whole(self._path) as file:
                    file.write(json.dumps({**kept, "sha256": digest(kept)}).encode())


def _now(uses: Uses) -> Uses:
    with ThreadPoolExecutor(4) as threads:
        return dict(zip(uses, threads.map(unwatched()(state), list(uses)), strict=True))
