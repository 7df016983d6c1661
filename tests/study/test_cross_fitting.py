"""In a study, no weight, scaler, dictionary or threshold that scores a woman owes anything to her fold."""

import shutil

import pandas as pd
import pytest
import yaml

from fmlib.detectors.folds import participant_folds
from fmlib.problems import Problems
from fmlib.simulate import Simulation, write_study
from fmlib.study.cache import Cache
from fmlib.study.definition import load_study
from fmlib.study.scoring import Scoring
from fmlib.study.workers import Workers

pytestmark = pytest.mark.slow

TRAIN = {"train": {"rater": "mother", "folds": 2}}
SPICHER = {"method": "spicher2025", "signals": "acceleration", "epochs": 1, "trees": 4, "searches": 1, **TRAIN}
DETECTORS = {
    "delay": {"method": "delay2021", "epochs": 2, **TRAIN},
    "qin": {"method": "qin2023", **TRAIN},
    **{model: {**SPICHER, "model": model} for model in ("forest", "bilstm", "cnn")},
}
(WATCHED, ALTERED), (OTHER, _) = (
    [f"{woman}-32w" for woman in fold] for fold in participant_folds([f"sim0{n}" for n in (1, 2, 3, 4)], 2)
)


def scored(folder):
    settings = {"format": 1, "sessions": "sessions.csv", "events": "events.csv", "detectors": DETECTORS}
    (folder / "study.yml").write_text(yaml.safe_dump(settings))
    problems = Problems()
    study = load_study(folder, problems)
    problems.raise_any()
    with Workers(jobs=1) as workers:
        scoring = Scoring(study, Cache(folder / "cache"), workers)
        scoring.read(study.members("all"), list(DETECTORS))
        scoring.score(study.members("all"), list(DETECTORS))
    return scoring.cohort("all", list(DETECTORS))


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    """One study, and the same with another recording for one woman and other marks for her whole fold."""
    first, second, donor = (tmp_path_factory.mktemp("study") / "files" for _ in range(3))
    for folder, seed in ((first, 0), (donor, 1)):
        write_study(Simulation(rig="qin", women=4, duration_s=180, plain=True, seed=seed), folder)
    shutil.copytree(first, second)
    shutil.copy(donor / "recordings" / f"{ALTERED}.parquet", second / "recordings")
    ours, theirs = (pd.read_csv(folder / "events.csv") for folder in (first, donor))
    swapped = [ours[~ours["session"].isin([WATCHED, ALTERED])], theirs[theirs["session"].isin([WATCHED, ALTERED])]]
    pd.concat(swapped).to_csv(second / "events.csv", index=False)
    return scored(first), scored(second)


@pytest.mark.parametrize("detector", DETECTORS)
def test_what_happens_in_her_own_fold_does_not_change_a_womans_events_or_scores(cohorts, detector):
    [before], [after] = ([t.events[detector] for t in c.timelines([detector]) if t.session == WATCHED] for c in cohorts)
    assert len(before)
    pd.testing.assert_frame_equal(before, after, check_exact=True)
    pd.testing.assert_frame_equal(*(cohort.scores(detector, WATCHED) for cohort in cohorts), check_exact=True)


@pytest.mark.parametrize("detector", DETECTORS)
def test_the_same_change_does_reach_the_women_of_the_other_fold(cohorts, detector):
    before, after = (cohort.scores(detector, OTHER) for cohort in cohorts)
    assert not before.equals(after)
