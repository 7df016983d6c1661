"""What a run is asked to do, checked as far as is possible without opening a recording."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fmlib.problems import Problems, suggest
from fmlib.study.checks import Analysis, load_analyses
from fmlib.study.definition import Study, load_study
from fmlib.workbook.check import check_there_is_work


@dataclass
class Request:
    """A study, and the cohorts and analyses that are wanted of it."""

    study: Study
    cohorts: list[str]
    analyses: dict[str, Analysis]
    """Every analysis without a problem. One that has a problem stops the run, unless `only` leaves it out."""
    only: Sequence[str] = ()
    all_cohorts: bool = False
    empty_cohorts: list[str] = field(default_factory=list)
    """Those that `all_cohorts` passes over, as they have nobody yet."""
    cannot_run: dict[str, dict[str, str]] = field(default_factory=dict)
    """With `all_cohorts`, why an analysis that suits the whole study does not suit a cohort."""

    def wants(self, analysis: str) -> bool:
        return analysis in self.only or not self.only

    def may_skip_in(self, cohort: str) -> bool:
        """Tell whether an analysis that does not suit this cohort is passed over, rather than being an error."""
        return self.all_cohorts and cohort != "all"


def checked_request(
    path: str, cohorts: Sequence[str], only: Sequence[str], *, all_cohorts: bool, keep_going: bool
) -> Request:
    """Return the request, or raise every problem with what it names."""
    problems = Problems()
    study, sound = load_study(path, problems), []
    missing: dict[str, str] = {}
    for cohort in ["all"] if all_cohorts else dict.fromkeys(cohorts):
        with problems.gather():
            members = study.members(cohort)
            sound.append(cohort)
            missing |= {} if keep_going else {s: study.missing[s] for s in members if s in study.missing}
    if only and "analyses" not in study.unsound:
        known = study.config.analyses
        problems += [
            f'--only: there is no analysis "{name}". {suggest(name, known)}' for name in only if name not in known
        ]
        problems = _apart_from_unused_detectors(study, only, problems)
    problems += offering_keep_going(missing.values())
    request = Request(study, sound, {}, only, all_cohorts)
    request.analyses, found = _analyses(study, sound)
    for name, texts in found.items():
        problems += [f"{_place(name)}{text}" for text in texts if request.wants(name)]
    check_there_is_work(study, problems)
    problems.raise_any()
    if all_cohorts:
        _add_named_cohorts(request)
    return request


def offering_keep_going(unreadable: Iterable[str]) -> list[str]:
    problems = list(unreadable)
    return problems[:-1] + [f"{last}\nWith --keep-going, the other recordings are analysed." for last in problems[-1:]]


def _place(analysis: str) -> str:
    return f"study.yml, analyses.{analysis}: "


def _analyses(study: Study, cohorts: Sequence[str]) -> tuple[dict[str, Analysis], dict[str, list[str]]]:
    """Return the analyses that suit these cohorts, and the problems of each of the others."""
    problems = Problems()
    analyses = load_analyses(study, cohorts, problems)
    found = {
        name: texts
        for name in study.config.analyses
        if (texts := [text.removeprefix(_place(name)) for text in problems if text.startswith(_place(name))])
    }
    return {name: analysis for name, analysis in analyses.items() if name not in found}, found


def _add_named_cohorts(request: Request) -> None:
    for cohort in request.study.config.cohorts:
        empty = Problems()
        with empty.gather():
            request.study.members(cohort)
        if empty:
            request.empty_cohorts.append(cohort)
            continue
        request.cohorts.append(cohort)
        _, found = _analyses(request.study, [cohort])
        request.cannot_run[cohort] = {name: " ".join(found[name]) for name in found if name in request.analyses}


def _apart_from_unused_detectors(study: Study, only: Sequence[str], problems: Problems) -> Problems:
    """Leave out the problems of detectors, if none of the analyses in `only` uses a detector that has one."""
    broken: dict[str, Any] = {name: None for name in study.config.detectors if name not in study.detectors}
    places = tuple(f"study.yml, detectors.{name}: " for name in broken)
    if not broken or not all(text.startswith(places) for text in problems):
        return problems
    with_broken = replace(study, detectors=study.detectors | broken)
    analyses, _ = _analyses(study, [])
    if any(name not in analyses or broken.keys() & analyses[name].detectors(with_broken) for name in only):
        return problems
    study.unsound.discard("detectors")
    return Problems()
