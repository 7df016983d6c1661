"""`fmlib check`, and the checks that need the recordings to have been read."""

from collections.abc import Collection, Iterable

from fmlib.detectors.user_defined import Own
from fmlib.problems import Note, Problems
from fmlib.study.cache import Cache
from fmlib.study.checks import Analysis, check_labels, load_analyses
from fmlib.study.cohort import Cohort
from fmlib.study.definition import Study, load_study
from fmlib.study.locked import scoring_of
from fmlib.study.progress import progress_bars
from fmlib.study.workers import Workers
from fmlib.workbook.messages import say, warn_of
from fmlib.workbook.repairs import grouped


def check_study(path: str, jobs: int | None) -> None:
    """List every warning, and raise every problem."""
    problems = Problems()
    with progress_bars(), Workers(jobs) as workers:
        study = load_study(path, problems)
        cohorts = []
        for name in study.cohorts:
            with problems.gather():
                cohorts += [name] if study.members(name) or name == "all" else []
        analyses = load_analyses(study, cohorts[:1], problems)
        check_there_is_work(study, problems)
        scoring = scoring_of(study, Cache.open(), workers)
        scoring.read(list(study.sessions["session"]))
        problems += scoring.found.unreadable.values()
        notes = [*study.notes, *(Note("protocol", text) for text in unused_edits(study, analyses.values()))]
        for name, (_, own) in study.cohorts.items():
            notes += [note._replace(text=note.text.replace("this cohort", f'cohort "{name}"')) for note in own]
        for name, detector in study.detectors.items():
            if isinstance(detector.settings, Own):
                notes.append(Note("detector", f"{name} is your own code. Its source was checked, and it was not run."))
            if refusal := scoring.probe(name):
                if _can_be_left_out(name, study, analyses.values()):
                    notes.append(Note("detector", f"{name} cannot run: {refusal}"))
                else:
                    problems.append(f"study.yml, detectors.{name}: {refusal}")
        if not study.unsound - {"analyses", "detectors"}:
            cohort = scoring.cohort("all")
            check_cohort(study, cohort, analyses.values(), analyses.values(), problems)
            notes += cohort_notes(cohort)
            for name, detector in study.detectors.items():
                with problems.gather():
                    if detector.train and not scoring.found.unreadable:
                        scoring.to_learn_from(name)
    warn_of(grouped(notes))
    problems.raise_any()
    sizes = {"sessions": len(study.sessions), "women": len(study.participants), "analyses": len(analyses)}
    found = [f"{what}: {count:,}" for what, count in sizes.items() if count]
    if study.raters:
        found.append(f"raters: {', '.join(study.raters)}")
    say(f"No problems found ({'; '.join(found)}).")


def unused_edits(study: Study, analyses: Collection[Analysis]) -> list[str]:
    """Warn of an edited notebook that the study does not use, though its author is likely to think so."""
    protocols = [analysis.protocol for analysis in analyses]
    warnings = [protocol.warning for protocol in protocols if protocol.warning]
    for protocol in protocols:
        copy = study.folder / protocol.path.name
        if protocol.shipped and copy.is_file() and not any(copy.samefile(other.path) for other in protocols):
            warnings.append(
                f"The study's own {copy.name} is not used. To use it, write `protocol: {copy.name}` in study.yml."
            )
    return list(dict.fromkeys(warnings))


def check_there_is_work(study: Study, problems: Problems) -> None:
    if not (study.config.analyses or study.config.detectors or study.unsound & {"analyses", "detectors"}):
        problems.append("study.yml, analyses: there is none. Add one, such as `quality: {protocol: data_quality}`.")


def check_cohort(
    study: Study, cohort: Cohort, to_run: Iterable[Analysis], every: Collection[Analysis], problems: Problems
) -> None:
    """Refuse a detector that scored nothing, and a label that is misspelt."""
    for name, why in _scored_nothing(cohort).items():
        if not _can_be_left_out(name, study, every):
            problems.append(f'study.yml, detectors.{name}: it scored no session of "{cohort.name}": {why}')
    for analysis in to_run:
        with problems.gather(f"study.yml, analyses.{analysis.name}"):
            check_labels(analysis, study, cohort)


def why_unsuited(analysis: Analysis, study: Study, cohort: Cohort) -> str:
    """Say why one analysis cannot run on a cohort's events, or return "" if it can."""
    problems = Problems(
        f"{name} scored no session: {why}" for name, why in _scored_nothing(cohort).items() if analysis.relies_on(name)
    )
    with problems.gather():
        check_labels(analysis, study, cohort)
    return " ".join(problems)


def _scored_nothing(cohort: Cohort) -> dict[str, str]:
    """Return each detector that scored no session, with its first reason."""
    first = cohort.left_out.drop_duplicates("rater").set_index("rater")["reason"]
    return {name: first[name] for name in cohort.detectors if name in first.index and name not in cohort.raters}


def cohort_notes(cohort: Cohort) -> list[Note]:
    """Return a cohort's notes, and as cautions the recordings that a detector could not score."""
    notes = [
        Note(topic, text, session, caution) for session, topic, text, caution in cohort.notes.itertuples(index=False)
    ]
    refused = cohort.left_out[(cohort.left_out["rater"] != "") & cohort.left_out["session"].isin(cohort.sources)]
    return notes + [
        Note("detector", f"not scored by {rater}: {reason}", session, caution=True)
        for session, rater, reason in refused.itertuples(index=False)
    ]


def _can_be_left_out(detector: str, study: Study, analyses: Collection[Analysis]) -> bool:
    """A comparison of detectors leaves out one that cannot run, and says why. Any other analysis needs it."""
    return any(a.enters(detector, study) for a in analyses) and not any(a.relies_on(detector) for a in analyses)
