"""Makes the files of a `simulate:` study on demand, in the cache."""

import json
import shutil
from pathlib import Path

from filelock import FileLock

from fmlib.problems import InputError, Problems
from fmlib.settings import validate_block
from fmlib.simulate import Simulation, write_study
from fmlib.storage import digest, file_digest, written_whole
from fmlib.study.cache import Cache, code_digest
from fmlib.study.config import StudyFile
from fmlib.study.progress import show_progress


def simulated_tables(config: StudyFile) -> StudyFile:
    """Return the settings with `sessions` and `events` pointing at the simulated files."""
    if clash := [key for key in ("sessions", "events", "device") if getattr(config, key) is not None]:
        raise InputError(f"study.yml, {clash[0]}: `simulate` makes its own. Remove one of the two keys.")
    problems = Problems()
    with problems.gather("study.yml, simulate"):
        simulation = validate_block(Simulation, config.simulate)
    problems.raise_any()
    folder = Cache.open().folder / "simulated" / digest(simulation.model_dump(), code_digest("simulating"))[:24]
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not _is_whole(folder):
            shutil.rmtree(folder, ignore_errors=True)
            write_study(simulation, folder, lambda fraction: show_progress("Simulating", fraction))
            with written_whole(folder.with_suffix(".json")) as file:
                file.write(json.dumps(_digests(folder)).encode())
    return config.model_copy(update={key: str(folder / f"{key}.csv") for key in ("sessions", "events")})


def _digests(folder: Path) -> dict[str, str]:
    return {path.relative_to(folder).as_posix(): file_digest(path) for path in folder.rglob("*") if path.is_file()}


def _is_whole(folder: Path) -> bool:
    try:
        return bool(json.loads(folder.with_suffix(".json").read_bytes()) == _digests(folder))
    except (OSError, ValueError):
        return False
