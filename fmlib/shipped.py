"""Where the shipped notebooks and example studies are, in an installed package or in a checkout."""

from pathlib import Path

from fmlib.problems import InputError, suggest

PACKAGE = Path(__file__).resolve().parent
_ROOT = PACKAGE / "_shipped" if (PACKAGE / "_shipped").is_dir() else PACKAGE.parent
NOTEBOOKS = _ROOT / "notebooks"
DIGESTS = NOTEBOOKS / "digests.json"
DEVELOP = "FMLIB_DEVELOP"
"""The variable that a developer sets, so that studies use the notebooks as they stand, edits and all."""
STUDIES = _ROOT / "studies"
_EXAMPLES = (
    "clinic",
    "delay-2021-table",
    "diaries",
    "growth-restriction",
    "imperial-2018",
    "made-up",
    "next-study",
    "overnight",
    "peradeniya-2021",
    "qin-2023-volunteers",
    "simulated-delay",
    "simulated-lai",
    "simulated-qin",
    "simulated-spicher",
)
"""By name, because in a checkout a user's own studies may lie beside them."""
DEMO = ("delay-2021-table", "qin-2023-volunteers", "made-up", "overnight", "clinic", "growth-restriction", "diaries")
"""The examples that `fmlib demo` runs."""


def protocol_names() -> list[str]:
    return sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb"))


def example_names() -> list[str]:
    return list(_EXAMPLES)


def example_folder(name: str) -> Path:
    if name not in example_names():
        raise InputError(f'"{name}" is not an example study. {suggest(name, example_names())}')
    return STUDIES / name
