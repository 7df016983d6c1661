"""Checks a notebook's parameters and loads its cohort, however the notebook is being run."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from fmlib.problems import InputError, Problems, suggest
from fmlib.report import words
from fmlib.study import Cohort
from fmlib.study.checks import Analysis, check_analysis, check_labels
from fmlib.study.definition import load_study
from fmlib.study.loading import cohort_of_the_run, scored_cohort
from fmlib.study.parameter_types import TEXT
from fmlib.study.parameters import HOW_TO_TAG, SET_BY_THE_RUN, Protocol, assigned, read_cell, released

_INJECTED = "# Parameters\n"


def start(namespace: dict[str, Any], protocol: str | None = None) -> tuple[Cohort, list[str]]:
    """Return the cohort, and cautions about labels that it lacks.

    Each parameter is left in `namespace` as its declared type, and in the study's spelling.
    """
    _refuse_misspelt(namespace)
    declared = _declared(namespace) if protocol is None else released(protocol)
    problems = Problems()
    for key in ("study", "cohort"):
        _require_text(key, namespace.get(key), problems)
    given = {}
    for key, kind in declared.types.items():
        unset = namespace.get(key) is None and declared.defaults.get(key) is None
        if key in namespace and key not in SET_BY_THE_RUN and kind is not Any and not unset:
            given[key] = namespace[key]
            named = any(word.name in TEXT for word in declared.words.get(key, ()))
            if named or kind in (str, str | None, list[str], list[str] | None):
                _require_text(key, given[key], problems)
    namespace.update(declared.checked(given, problems))
    problems.raise_any()

    cohort = _of_the_run(namespace) or _by_hand(namespace, declared, given)
    values = {key: namespace[key] for key in declared.types if key in namespace}
    cautions = []
    for _, labels, rater in Analysis("", declared, values).labels():
        used = set(cohort.events["label"][(cohort.events["rater"] == rater) | (rater is None)].unique())
        if used and (absent := [label for label in labels if label not in used]):
            cautions.append(f"No event of {rater or 'any rater'} in this cohort is labelled {words.listing(absent)}.")
    return cohort, cautions


def _declared(namespace: dict[str, Any]) -> Protocol:
    """Find the parameters cell among those that have run: the last to set `study`, or else to declare a check."""
    nothing = Protocol(Path("this notebook"))
    found: list[tuple[bool, str]] = []
    for source in namespace.get("In", ()):
        with suppress(SyntaxError):  # of a cell that failed earlier in a session by hand
            if typed := [name for name, annotation, _ in assigned(source) if annotation is not None]:
                found.insert(0, ("study" in typed, source))
    for sets_study, source in sorted(found, key=lambda cell: not cell[0]):
        cell = read_cell(source, nothing.path)
        if cell.words or cell.rules:
            cell.derived.clear()  # by hand they are worked out from the values given, and a run has checked them
            return cell
        if sets_study:
            break
    return nothing


def _of_the_run(namespace: dict[str, Any]) -> Cohort | None:
    study, name = namespace.get("study"), namespace.get("cohort")
    if (cohort := cohort_of_the_run(study, name)) is None and (chosen := cohort_of_the_run(None, None)) is not None:
        key = "study" if name in (None, chosen.name) else "cohort"
        raise InputError(
            f'the notebook sets `{key}` to "{namespace[key]}", so its page would be headed with one {key} and show '
            f"another. Set `{key}` only in the parameters cell, where the run can change it. {HOW_TO_TAG}"
        )
    return cohort


def _by_hand(namespace: dict[str, Any], declared: Protocol, given: dict[str, Any]) -> Cohort:
    if (study := namespace.get("study")) is None:
        raise InputError('The notebook names no study. Put `study: str = "path/to/study"` in its parameters cell.')
    problems = Problems()
    loaded, name = load_study(study, problems), namespace.get("cohort") or "all"
    analysis = check_analysis(loaded, declared.name, declared, given, [name], problems)
    namespace.update(analysis.parameters)
    problems.raise_any()
    cohort = scored_cohort(loaded, name, analysis.detectors(loaded))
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
        if position > 1 and cell.startswith(_INJECTED):
            known = [name for earlier in cells[:position] for name, _, _ in assigned(earlier)]
            for name, annotation, _ in assigned(cell):
                if name not in known and annotation is None and "study" in known:
                    raise InputError(f'"{name}" is not a parameter of this notebook. {suggest(name, known)}')
