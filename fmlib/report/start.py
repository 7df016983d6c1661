"""Checks a notebook's parameters and loads its cohort, however the notebook is being run."""

from pathlib import Path
from typing import Any

from fmlib.problems import InputError, Problems, suggest
from fmlib.study import Cohort
from fmlib.study.checks import check_analysis, check_labels
from fmlib.study.definition import load_study
from fmlib.study.loading import cohort_of_the_run, scored_cohort
from fmlib.study.parameters import HOW_TO_TAG, SET_BY_THE_RUN, assigned, find_protocol


def checked_cohort(namespace: dict[str, Any], protocol: str | None) -> Cohort:
    """Return the cohort, leaving in `namespace` each parameter as its declared type and the study's spelling."""
    _refuse_misspelt(namespace)
    study, name = namespace.get("study"), namespace.get("cohort")
    declared = None if protocol is None else find_protocol(protocol, Path())
    problems = Problems()
    for key in ("study", "cohort"):
        _require_text(key, namespace.get(key), problems)
    given = {}
    if declared is not None:
        given = {key: namespace[key] for key in declared.types if key in namespace and key not in SET_BY_THE_RUN}
        for key, value in given.items():
            if declared.types[key] in (str, str | None, list[str], list[str] | None):
                _require_text(key, value, problems)
        namespace.update(declared.checked(given, problems))
    problems.raise_any()

    if (cohort := cohort_of_the_run(study, name)) is not None:
        return cohort
    if (chosen := cohort_of_the_run(None, None)) is not None:
        key = "study" if name in (None, chosen.name) else "cohort"
        raise InputError(
            f'the notebook sets `{key}` to "{namespace[key]}", so its page would be headed with one {key} and show '
            f"another. Set `{key}` only in the parameters cell, where the run can change it. {HOW_TO_TAG}"
        )
    if study is None:
        raise InputError('The notebook names no study. Put `study: str = "path/to/study"` in its parameters cell.')
    loaded, name = load_study(study, problems), name or "all"
    analysis = None
    if declared is not None:
        analysis = check_analysis(loaded, declared.name, declared, given, [name], problems)
        namespace.update(analysis.parameters)
    problems.raise_any()
    cohort = scored_cohort(loaded, name, analysis.detectors(loaded) if analysis else list(loaded.detectors))
    if analysis is not None:
        check_labels(analysis, loaded, cohort)
    return cohort


def _require_text(key: str, value: object, problems: Problems) -> None:
    """`papermill -p` turns 007 into 7, which may be another woman."""
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, int | float):
            problems.append(f"{key}: {item} is a number, and a name is text. Put it in quotes, or use `papermill -r`.")


def _refuse_misspelt(namespace: dict[str, Any]) -> None:
    """Papermill only warns of a parameter that the notebook does not have."""
    cells = list(namespace.get("In", ()))
    for position, cell in enumerate(cells):
        if position > 1 and cell.startswith("# Parameters\n"):
            known = [name for earlier in cells[:position] for name, _, _ in assigned(earlier)]
            for name, annotation, _ in assigned(cell):
                if name not in known and annotation is None and "study" in known:
                    raise InputError(f'"{name}" is not a parameter of this notebook. {suggest(name, known)}')
