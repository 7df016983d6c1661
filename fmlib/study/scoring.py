"""Reads and scores a study's recordings, doing only what the cache lacks."""

import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from fmlib.dependencies import Uses, files_in
from fmlib.detectors import Detector, Learner
from fmlib.detectors.folds import participant_folds
from fmlib.detectors.model import Model, TrainedChannel, Training, settings_of
from fmlib.detectors.user_defined import Own
from fmlib.problems import InputError, Note, Problems, suggest
from fmlib.recording import CALIBRATION_LABELS
from fmlib.storage import digest, file_digest
from fmlib.study import steps
from fmlib.study.assembly import Findings, Scored, assemble
from fmlib.study.cache import Cache, table_digest
from fmlib.study.cohort import Cohort
from fmlib.study.config import Train
from fmlib.study.contents import Study
from fmlib.study.methods import remembers
from fmlib.study.progress import show_progress
from fmlib.study.steps import MarkedSession, Source
from fmlib.study.workers import Workers

_ALONE = {
    "participant": "this is the only woman to learn from, and a model may not score her. Add other women or, for a "
    "pilot with several sessions of hers, write `split: session` under `train`.",
    "session": "this is the only session to learn from, and a model may not score it. Add other sessions.",
}


class Scoring:
    """The work of one command on one study. `read`, then `score`, then take a `cohort`."""

    def __init__(self, study: Study, cache: Cache, workers: Workers) -> None:
        self.study, self.cache, self.workers = study, cache, workers
        self.found = Findings()
        self._entries: dict[str, dict[str, Any]] = {}
        self.computed: set[str] = set()
        """The keys that the cache lacked."""
        self.uses: dict[str, Uses] = {}
        """What each of the user's own detectors used to give the events that were scored."""

    def sources(self, sessions: Iterable[str]) -> dict[str, Source]:
        """Hash the recordings of these sessions."""
        sessions = dict.fromkeys(sessions)
        self.found.unreadable |= {session: why for session, why in self.study.missing.items() if session in sessions}
        wanted = [session for session in sessions if session in self.study.recordings]
        if new := [s for s in wanted if s not in self.found.sources and s not in self.found.unreadable]:
            typed = self.study.typed_events
            postures: dict[str, tuple[tuple[str, float, float], ...]] = {}
            for session, _, onset_s, duration_s, label in typed[typed["label"].isin(CALIBRATION_LABELS)].to_numpy():
                postures[session] = (*postures.get(session, ()), (label, onset_s, onset_s + duration_s))
            with ThreadPoolExecutor(4) as threads:
                hashing = {s: threads.submit(Source.of, *self.study.recordings[s], postures.get(s, ())) for s in new}
            for session, source in hashing.items():
                try:
                    self.found.sources[session] = source.result()
                except InputError as error:
                    self.found.unreadable[session] = str(error)
                except OSError as error:
                    name = self.study.recordings[session][0].name
                    self.found.unreadable[session] = f"{name}: it cannot be opened ({error.strerror}). Check access."
        return {session: self.found.sources[session] for session in wanted if session in self.found.sources}

    def read(self, sessions: Sequence[str], detectors: Sequence[str] = ()) -> None:
        """Open each recording at most once: for its summary, its detections and what training needs of it."""
        needs: dict[str, list[str]] = {session: list(detectors) for session in sessions}
        for name in detectors:
            for session in self.study.training_sessions(name):
                needs.setdefault(session, []).append(name)
        tasks = {}
        for session, source in self.sources(needs).items():
            settings = {source.first_key(d): d for d in (self.study.detectors[n].settings for n in needs[session])}
            lacking = {key: detector for key, detector in settings.items() if self._entry(key) is None}
            summarise = self._entry(source.summary_key) is None
            if (summarise or lacking) and session not in self.found.unreadable:
                tasks[session] = (self.cache, source, summarise, list(lacking.values()))
                self.computed.update(lacking)
        self._load([name for name in detectors if any(self._settings(name) in task[-1] for task in tasks.values())])
        description = "Reading and detecting" if detectors else "Reading recordings"
        failures = self.workers.map(steps.examine, list(tasks.values()), description)
        self.found.unreadable |= {session: why for session, why in zip(tasks, failures, strict=True) if why}
        for session, source in self._readable(needs).items():
            self.found.summaries[session] = self._required(source.summary_key)

    def _settings(self, name: str) -> Detector | Learner:
        return self.study.detectors[name].settings

    def _load(self, detectors: Iterable[str]) -> None:
        """Import the user's own detectors that have work to do, so that a fault in one is found before any worker's."""
        problems = Problems()
        for name in detectors:
            if isinstance(own := self._settings(name), Own):
                with problems.gather(f"study.yml, detectors.{name}"):
                    own.load()
        problems.raise_any()

    def recordings_of_the_women(self, name: str, sessions: Collection[str]) -> dict[str, Source]:
        """Return every recording of these sessions' women, in any cohort, for a detector that may know one of them."""
        if not remembers(self._settings(name)):
            return {}
        table, found = self.study.sessions, {}
        women = table.loc[table["session"].isin(sessions), "participant"]
        for session in table.loc[table["participant"].isin(women), "session"]:
            with suppress(InputError, OSError, KeyError):  # what cannot be opened is reported where it is needed
                found[session] = self.found.sources.get(session) or Source.of(*self.study.recordings[session])
        return found

    def _recognised(self, name: str, sessions: Collection[str]) -> dict[str, str]:
        """Say why a detector that came trained may not score some of these sessions."""
        detector, woman = self._settings(name), self._women
        theirs = {
            s: source
            for s, source in self.recordings_of_the_women(name, sessions).items()
            if s not in self.found.unreadable
        }
        keys = {session: source.key("learned from", detector) for session, source in theirs.items()}
        tasks = [(self.cache, theirs[session], detector) for session, key in keys.items() if self._entry(key) is None]
        self.workers.map(steps.recognise, tasks, f"Looking for women whom {name} learned from")
        known = {woman[session] for session, key in keys.items() if (self._entry(key) or {}).get("learned")}
        return {session: steps.LEARNED_FROM for session in sessions if woman[session] in known}

    @functools.cached_property
    def _women(self) -> dict[str, str]:
        return dict(zip(self.study.sessions["session"], self.study.sessions["participant"], strict=True))

    def score(self, sessions: Sequence[str], detectors: Sequence[str]) -> None:
        """Give these sessions each detector's events, from a model that did not learn from the woman (or session)."""
        sources = self._readable(sessions)
        fits: dict[str, tuple[Any, ...]] = {}
        fitted_for: dict[str, str] = {}
        predictions: list[tuple[Any, ...]] = []
        keys: dict[str, dict[str, str]] = {}
        for name in detectors:
            scored = self.found.scored.setdefault(name, Scored())
            keys[name] = {
                session: source.first_key(self.study.detectors[name].settings) for session, source in sources.items()
            }
            scored.refusals |= self._recognised(name, sources)
            if not isinstance(learner := self.study.detectors[name].settings, Learner):
                continue
            preparable = {s: sources[s] for s, key in keys[name].items() if "refusal" not in self._required(key)}
            for model_key, model, group in self._models_for(name, preparable, scored):
                keys[name] |= {session: sources[session].key("detection", learner, model_key) for session in group}
                lacking = [session for session in group if self._entry(keys[name][session]) is None]
                self.computed.update(keys[name][session] for session in lacking)
                if lacking and not isinstance(model, Model):
                    fits[model_key], fitted_for[model_key] = (self.cache, model_key, learner, model), name
                weights = model.weights if isinstance(model, Model) else model_key
                for first in range(0, len(lacking), 4):
                    batch = {keys[name][session]: sources[session] for session in lacking[first : first + 4]}
                    predictions.append((self.cache, learner, weights, batch))
        self.workers.map(steps.fit, list(fits.values()), "Training, fold by fold", list(fitted_for.values()))
        self.workers.map(steps.predict, predictions, "Detecting with trained models")
        for name in detectors:
            scored = self.found.scored[name]
            for session, key in keys[name].items():
                if session in scored.refusals:
                    continue
                if "refusal" in (entry := self._required(key)):
                    scored.refusals[session] = self._reworded(name, entry["refusal"])
                else:
                    scored.events[session], scored.notes[session] = entry["events"], entry["notes"]
                    scored.keys[session] = key
            if isinstance(self._settings(name), Own):
                for key in keys[name].values():
                    self.uses.setdefault(name, {}).update(self.cache.uses(key))
                self.study.inputs.update(files_in(self.uses.get(name, {})))

    def _reworded(self, name: str, refusal: str) -> str:
        train = self.study.detectors[name].train
        counts_women = train is not None and train.split == "session" and re.search(r"\bwom[ae]n\b", refusal)
        return f"{refusal} Split by session, each session counts as a woman here." if counts_women else refusal

    def cohort(self, name: str, detectors: Sequence[str] = ()) -> Cohort:
        return assemble(self.study, name, detectors, self.found, self.cache)

    def train(self, name: str) -> Model:
        """Fit a detector on the whole of its training cohort."""
        detector, marked = self.study.detectors[name], self._learnable(name)
        learner, train = detector.settings, detector.train
        assert isinstance(learner, Learner) and train is not None
        taught = self._in_units(train, marked)
        key = self._model_key(learner, taught)
        steps.fit(self.cache, key, learner, taught, functools.partial(show_progress, f"Training {name}"))
        if isinstance((weights := self._required(key)).get("refusal"), str):
            raise InputError(f"study.yml, detectors.{name}: it could not be trained: {weights['refusal']}")
        columns = ["channel", "kind", "site", "unit", "rate_hz"]
        channels = {
            tuple(r): 0 for x in marked for r in self.found.summaries[x.session]["channels"][columns].to_numpy()
        }
        training = Training(
            rater=train.rater,
            labels=train.labels,
            participants=tuple(sorted({one.participant for one in marked})),
            recordings_sha256=tuple(one.source.sha256 for one in marked),
            channels=tuple(TrainedChannel(**dict(zip(TrainedChannel.model_fields, c, strict=True))) for c in channels),
            simulated=self.study.simulated,
        )
        inputs = learner.code.beside(files_in(self.cache.uses(key))) if isinstance(learner, Own) else None
        return Model(detector.method, learner, weights, training, inputs)

    def _entry(self, key: str) -> dict[str, Any] | None:
        if key not in self._entries and (entry := self.cache.load(key)) is not None:
            if "events" in entry:
                del entry["scores"]  # long, and read only by the notebooks that show them
            self._entries[key] = entry
        return self._entries.get(key)

    def _required(self, key: str) -> dict[str, Any]:
        return self.cache.require(key, "A result") if (entry := self._entry(key)) is None else entry

    def _readable(self, sessions: Iterable[str]) -> dict[str, Source]:
        return {s: source for s, source in self.sources(sessions).items() if s not in self.found.unreadable}

    def _learnable(self, name: str) -> list[MarkedSession]:
        refusals = {note.session: note.text for note in self.unfit_for_training(name)}
        if marked := [one for one in self.to_learn_from(name) if one.session not in refusals]:
            return marked
        raise InputError(f"study.yml, detectors.{name}.train: {next(iter(refusals.values()))}")

    def unfit_for_training(self, name: str) -> list[Note]:
        """Return why a detector cannot learn from some recordings of its training cohort."""
        settings, sources = self.study.detectors[name].settings, self._readable(self.study.training_sessions(name))
        entries = {session: self._required(source.first_key(settings)) for session, source in sources.items()}
        return [
            Note("detector", f"{name} could not learn from it: {entry['refusal']}", session, caution=True)
            for session, entry in entries.items()
            if "refusal" in entry
        ]

    def probe(self, name: str) -> str:
        """Try a detector on a few recordings of each device. Return why it cannot run, if it runs on none.

        A user's own is not tried, as that would run her code.
        """
        barred = self.barred(name, self.study.recordings)
        if barred and len(barred) == len(self.study.recordings):
            return next(iter(barred.values()))
        settings, tried, refusal = self.study.detectors[name].settings, Counter[int](), ""
        for source in () if isinstance(settings, Own) else self._readable(self.study.recordings).values():
            tried[id(source.device)] += 1
            if tried[id(source.device)] <= 3:
                if self._entry(source.first_key(settings)) is None:
                    steps.examine(self.cache, source, False, [settings])
                if not (refusal := self._required(source.first_key(settings)).get("refusal", "")):
                    break
                tried[id(source.device)] -= refusal == steps.LEARNED_FROM  # which says nothing of the device
        return refusal

    def barred(self, name: str, sessions: Collection[str]) -> dict[str, str]:
        """Say why a saved model may not score some of these sessions. A woman is known by any recording of hers."""
        detector, study = self.study.detectors[name], self.study
        if detector.model is None or detector.model_path is None:
            return {}
        woman = self._women
        asked, learnt, seen = {woman[s] for s in sessions}, set(detector.model.training.recordings_sha256), set()
        for session, (path, _) in study.recordings.items():
            with suppress(OSError):  # a recording that cannot be opened is reported where it is needed
                if woman[session] in asked and file_digest(path) in learnt:
                    seen.add(woman[session])
        known = seen if detector.other_women else seen.union(detector.model.training.participants)
        return {
            session: f"{detector.model_path.name} learned from this woman, so it may not score her. Use `train:`, "
            "which cross-fits"
            + ("." if woman[session] in seen else ", or `other_women: true` if only the identifiers agree.")
            for session in sessions
            if woman[session] in known
        }

    def to_learn_from(self, name: str) -> list[MarkedSession]:
        """Return what a detector is to learn from, or say why there is nothing."""
        train = self.study.detectors[name].train
        assert train is not None
        place = f"study.yml, detectors.{name}.train"
        marked = self.cohort(train.cohort).lessons(train.rater, train.labels)
        if not marked:
            raise InputError(
                f'{place}: "{train.rater}" watched no recording in cohort "{train.cohort}". Choose another.'
            )
        women: dict[str, MarkedSession] = {}
        for one in marked:
            if (twin := women.setdefault(one.source.sha256, one)).participant != one.participant:
                raise InputError(
                    f'{place}: one recording is listed twice, for sessions "{twin.session}" and "{one.session}" of '
                    "different women, so it would be on both sides of a split. Remove one of them."
                )
        if not any(len(one.targets) for one in marked):
            events = self.cohort(train.cohort).events
            labels = events.loc[events["rater"] == train.rater, "label"].unique()
            hint = suggest(train.labels[0], labels) if train.labels else "Add marks, or choose another rater."
            raise InputError(f'{place}: "{train.rater}" has no marks to learn from. {hint}')
        return marked

    def _model_key(self, learner: Learner, marked: Sequence[MarkedSession]) -> str:
        taught = [
            (
                x.session,
                x.participant,
                x.duration_s,
                x.source.content,
                *map(table_digest, (x.targets, x.marks)),
                x.excluded.tolist(),
            )
            for x in marked
        ]
        return digest("model", steps.method_digest(learner), settings_of(learner), taught)

    @staticmethod
    def _in_units(train: Train, marked: Sequence[MarkedSession]) -> list[MarkedSession]:
        """Split by session, each recording stands for a woman, also where a learner holds some out for itself."""
        if train.split == "participant":
            return list(marked)
        first: dict[str, str] = {}
        return [dataclasses.replace(x, participant=first.setdefault(x.source.sha256, x.session)) for x in marked]

    def _models_for(
        self, name: str, sources: dict[str, Source], scored: Scored
    ) -> list[tuple[str, Model | list[MarkedSession], list[str]]]:
        """Return each model's key, the model or what it learns from, and the sessions that it may score."""
        detector, woman = self.study.detectors[name], self._women
        if detector.model is not None and detector.model_path is not None:
            training = detector.model.training
            scored.refusals |= self.barred(name, sources)
            scored.training = {
                "model_file": detector.model_path.name,
                "women": len(training.participants),
                **training.model_dump(mode="json", include={"rater", "labels", "simulated"}),
            }
            return [
                (file_digest(detector.model_path), detector.model, [s for s in sources if s not in scored.refusals])
            ]

        learner, train = detector.settings, detector.train
        assert isinstance(learner, Learner) and train is not None
        if not sources:
            return []
        marked, by_session = self._in_units(train, self._learnable(name)), train.split == "session"
        folds = participant_folds((one.participant for one in marked), train.folds, train.seed)
        scored.training = {
            **train.model_dump(mode="json", exclude={"split"}),
            "women": len({woman[one.session] for one in marked}),
            "sessions": len(marked),
            "folds": len(folds),
            "split_by": train.split,
            "session_split" if by_session else "split": digest(folds)[:12],
        }
        fold_of = {participant: fold for fold, held_out in enumerate(folds) for participant in held_out}
        owner = {one.source.sha256: one.participant for one in marked}
        groups: dict[int | None, list[str]] = {}
        for session, source in sources.items():
            unit = owner.get(source.sha256) or (None if by_session else woman[session])
            groups.setdefault(fold_of.get(unit) if unit else None, []).append(session)
        models: list[tuple[str, Model | list[MarkedSession], list[str]]] = []
        for fold, group in groups.items():
            if learnt := [one for one in marked if fold_of[one.participant] != fold]:
                models.append((self._model_key(learner, learnt), learnt, group))
                known = {woman[one.session] for one in learnt}
                scored.same_women.update(session for session in group if woman[session] in known)
            else:
                scored.refusals |= dict.fromkeys(group, _ALONE[train.split])
        return models
