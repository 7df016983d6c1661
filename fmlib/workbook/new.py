"""`fmlib new` and `fmlib simulate`: the two ways to start a study."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fmlib.problems import InputError
from fmlib.shipped import example_folder
from fmlib.workbook.messages import quoted, say, short

_STARTER = Path(__file__).parent / "starter"
_FETCHED = {"imperial-2018": "", "peradeniya-2021": " --from DIR"}
"""The examples whose recordings are not shipped, and what `fetch` needs for each."""


def new_study(folder: Path, example: str | None) -> None:
    names = copy_study(_STARTER if example is None else example_folder(example), folder)
    typed = quoted(folder)
    say(f"Wrote {', '.join(names)} in {short(folder)}. Open study.yml, or try it as it is:")
    if example in _FETCHED:
        say(f"  fmlib fetch {example}{_FETCHED[example]} --to {typed}")  # on its own line, as old PowerShell has no &&
    say(f"  fmlib run {typed}")


def copy_study(source: Path, folder: Path) -> list[str]:
    """Copy the files of a shipped study, overwriting nothing, and return their names."""
    names = sorted(path.name for path in source.iterdir() if path.is_file() and not path.name.startswith("."))
    if folder.is_file():
        raise InputError(f"{short(folder)} is a file. Name a folder.")
    if clash := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{short(folder)} already holds {', '.join(clash)}. Choose a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        (folder / name).write_bytes((source / name).read_bytes())
    return names


def new_simulated_study(folder: Path, settings_file: Path | None, given: Mapping[str, Any]) -> None:
    from fmlib.io.yaml_files import read_yaml
    from fmlib.settings import validate_block
    from fmlib.simulate import Simulation, write_study
    from fmlib.study.progress import progress_bars, show_progress

    settings = {} if settings_file is None else read_yaml(settings_file)
    if not isinstance(settings, dict):
        raise InputError(f"{settings_file}: it holds no keys. Write one setting on each line, such as `women: 12`.")
    simulation = validate_block(Simulation, {**settings, **given})
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise InputError(f"{short(folder)} is not an empty folder. Choose a new one.")
    with progress_bars():
        write_study(simulation, folder, functools.partial(show_progress, "Simulating"))
    say(f"Wrote a simulated study. Run it with: fmlib run {quoted(folder)}")
