"""From a study folder to the cohort that a notebook analyses."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fmlib.dependencies import unwatched
from fmlib.problems import InputError, Problems
from fmlib.study.cache import Cache
from fmlib.study.cohort import Cohort, restore_cohort
from fmlib.study.definition import Study, load_study, study_folder
from fmlib.study.locked import scoring_of
from fmlib.study.workers import Workers

SNAPSHOT = "FMLIB_SNAPSHOT"
"""The variable in which `fmlib run` gives a notebook the cache key of its cohort."""


def load_cohort(study: str | Path, cohort: str = "all") -> Cohort:
    """Return a cohort with every rater's events. Detectors are run if their results are not in the cache.

    `study` is a folder that holds study.yml, or `example:NAME` for a shipped example. Any detector of the user's own
    that it names is run.

    >>> sorted(load_cohort("example:made-up").raters)
    ['device', 'mother', 'ultrasound']
    """
    if (given := cohort_of_the_run(study, cohort)) is not None:
        return given
    problems = Problems()
    loaded = load_study(study, problems)
    problems.raise_any()
    return scored_cohort(loaded, cohort, list(loaded.detectors))


def cohort_of_the_run(study: str | Path | None, cohort: str | None) -> Cohort | None:
    """Under `fmlib run`, return the cohort that it prepared, unless the notebook asks for another."""
    if not (key := os.environ.get(SNAPSHOT)):
        return None
    with unwatched():  # the report's key already covers study.yml, and the recordings that the cohort only names
        given = replace(restore_cohort(Cache.open(), key), _load_other=other_cohort)
        same = (study is None or study_folder(study) == given.folder) and cohort in (None, given.name)
    return given if same else None


def other_cohort(beside: Cohort, name: str) -> Cohort:
    """Load a second cohort. A run has already refused its unreadable recordings, unless it was to keep going."""
    problems = Problems()
    study = load_study(beside.folder, problems)
    problems.raise_any()
    return scored_cohort(study, name, list(beside.detectors), keep_going=SNAPSHOT in os.environ)


def scored_cohort(study: Study, cohort: str, detectors: Sequence[str], *, keep_going: bool = False) -> Cohort:
    sessions = study.members(cohort)
    with Workers() as workers:
        scoring = scoring_of(study, Cache.open(), workers)
        scoring.read(sessions, detectors)
        if (unreadable := scoring.found.unreadable.values()) and not keep_going:
            raise InputError(*unreadable)
        scoring.score(sessions, detectors)
        return replace(scoring.cohort(cohort, detectors), _load_other=other_cohort)
