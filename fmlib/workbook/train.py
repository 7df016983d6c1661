"""`fmlib train`: fit one of a study's detectors on its whole training cohort, and save it."""

from pathlib import Path

from fmlib.detectors.model import read_model
from fmlib.problems import InputError, Problems, suggest
from fmlib.study.cache import Cache
from fmlib.study.definition import load_study
from fmlib.study.progress import progress_bars
from fmlib.study.scoring import Scoring
from fmlib.study.workers import Workers
from fmlib.workbook.check import cohort_notes
from fmlib.workbook.messages import say, short, warn_of


def train_detector(path: str, name: str, out: Path, jobs: int | None) -> None:
    problems = Problems()
    with progress_bars(), Workers(jobs) as workers:
        study = load_study(path, problems)
        # Another detector may name the very model that is about to be made.
        others = tuple(f"study.yml, detectors.{key}: model_file:" for key in study.config.detectors if key != name)
        problems = Problems(text for text in problems if not text.startswith(others))
        problems.raise_any()
        trainable = {key: detector.train for key, detector in study.detectors.items() if detector.train}
        if name not in trainable:
            raise InputError(f'--detector: study.yml has no detector "{name}" with `train`. {suggest(name, trainable)}')
        _refuse_to_overwrite(out)
        scoring = Scoring(study, Cache.open(), workers)
        scoring.read([], [name])
        problems += scoring.found.unreadable.values()
        problems.raise_any()
        warn_of(note for note in cohort_notes(scoring.cohort(trainable[name].cohort)) if note.caution)
        model = scoring.train(name)
    warn_of(scoring.unfit_for_training(name))
    model.save(out)
    training = model.training
    sizes = f"recordings: {len(training.recordings_sha256)}; women: {len(training.participants)}"
    data = " on simulated data" if training.simulated else ""
    say(f"Trained {model.method}{data} ({sizes}). Saved it as {short(out)}")


def _refuse_to_overwrite(out: Path) -> None:
    """Only a model may be replaced by a model."""
    try:
        if out.exists():
            read_model(out)
    except InputError:
        raise InputError(f"--out: {short(out)} exists and is not an fmlib model. Name a new file.") from None
