"""Checks an analysis's parameters against the study, before any notebook starts."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fmlib.events import is_reserved
from fmlib.io.tables import read_tally
from fmlib.io.values import fold_name
from fmlib.problems import InputError, Problems, nearest, suggest
from fmlib.stats.indices import INDICES
from fmlib.study.classifier_checks import CLASSIFIER_PROTOCOLS, check_classifiers
from fmlib.study.cohort import Cohort, cohort_tally
from fmlib.study.config import AnalysisBlock, read_block
from fmlib.study.definition import Study
from fmlib.study.parameters import Protocol, find_protocol
from fmlib.study.selection import find_column, numbers

_NEEDS_NO_SESSIONS = ("data_quality", "study_planning")
_LABELS_OF = {"reference_labels": "reference", "labels": "rater"}


@dataclass(frozen=True)
class Analysis:
    name: str
    protocol: Protocol
    parameters: dict[str, Any]
    """Those that study.yml gives, with raters and labels spelt as the study spells them."""

    @property
    def values(self) -> dict[str, Any]:
        return {**self.protocol.defaults, **self.parameters}

    @property
    def named_raters(self) -> list[str]:
        values = self.values if self.protocol.shipped and not self.values.get("tally") else {}
        named = [values.get(key) for key in ("reference", "rater", "detector")] + list(values.get("raters") or ())
        return [name for name in [*named, *(values.get("lag_s") or ())] if name]

    def detectors(self, study: Study) -> list[str]:
        """Return the detectors whose events the notebook gets: those that it names, or else all."""
        values = self.values
        if not self.protocol.shipped:
            return list(study.detectors)
        chosen = next((key for key in ("raters", "rater", "detector") if key in self.protocol.types), None)
        from_column = "outcome" in values and values["outcome"] not in (None, *INDICES)
        if values.get("tally") or from_column or values.get("pilot") is False:
            return []
        if chosen is None or not values.get(chosen):
            return list(study.detectors)
        return [name for name in study.detectors if name in self.named_raters]


def load_analyses(study: Study, cohorts: Sequence[str], problems: Problems) -> dict[str, Analysis]:
    """Return the study's analyses, adding to `problems` all that is wrong with them."""
    analyses = {}
    for name, values in study.config.analyses.items():
        found = Problems()
        with found.gather():
            if name.casefold() == "index":
                raise InputError("index.html lists the reports. Give the analysis another name.")
            block = read_block(AnalysisBlock, values)
            protocol = find_protocol(block.protocol, study.folder)
            analyses[name] = check_analysis(study, name, protocol, block.model_extra or {}, cohorts, found)
        problems += [f"study.yml, analyses.{name}: {text}" for text in found]
    return analyses


def check_analysis(
    study: Study, name: str, protocol: Protocol, given: Mapping[str, Any], cohorts: Sequence[str], problems: Problems
) -> Analysis:
    parameters = protocol.checked(given, problems)
    if not (protocol.shipped or protocol.adapted):
        return Analysis(name, protocol, parameters)
    misspelt = {nearest(key, protocol.types) for key in given.keys() - parameters.keys()}
    values = {key: value for key, value in {**protocol.defaults, **parameters}.items() if key not in misspelt}
    tally = values.get("tally") or "tally" in misspelt
    if protocol.shipped and study.config.sessions is None and not tally and protocol.name not in _NEEDS_NO_SESSIONS:
        if not study.unsound & {"sessions", "simulate"}:
            problems.append(f"{protocol.name} needs sessions. Add `sessions:` to study.yml.")
        return Analysis(name, protocol, parameters)
    for key, value in values.items():
        if value is not None and key in _CHECKS:
            with problems.gather(key if key in given else f"{key} (not given, so the default)"):
                checked = _CHECKS[key](_Tallied() if tally else study, value)
                if key in given or checked != value:
                    parameters[key] = checked
    if protocol.shipped and not problems:
        with problems.gather():
            _check_together(study, protocol, {**values, **parameters}, cohorts)
    return Analysis(name, protocol, parameters)


class _Tallied:
    """Stands for the study where the raters are a tally's columns, which reading the tally checks."""

    rater = staticmethod(fold_name)


def _raters(study: Any, names: Sequence[str]) -> list[str]:
    raters = [study.rater(name) for name in names]
    if not raters or len(set(raters)) < len(raters):
        raise InputError("list each rater once, and at least one.")
    return raters


def _detector(study: Study, name: str) -> str:
    if (rater := study.rater(name)) not in study.config.detectors:
        raise InputError(f'"{name}" is not a key of `detectors`. {suggest(name, study.config.detectors)}')
    return rater


def _labels(study: Study, labels: Sequence[str]) -> list[str]:
    folded = [fold_name(label) for label in labels]
    if reserved := [label for label in folded if is_reserved(label)]:
        raise InputError(f'"{reserved[0]}" is a reserved label, which never counts as fetal movement. Remove it.')
    if not folded:
        raise InputError("the list is empty. Name at least one label, or remove the key to count them all.")
    return folded


def _window(study: Study, window_s: Sequence[float]) -> Sequence[float]:
    if len(window_s) != 2 or window_s[0] > window_s[1]:
        raise InputError(f"{list(window_s)} is not a window. Give its start and then its end, such as [-3.5, 1.5].")
    return window_s


def _positive(study: Study, value: float) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"{value:g} does not fit. It should be greater than 0.")
    return value


def _not_negative(study: Study, value: float) -> float:
    if value < 0:
        raise InputError(f"{value:g} does not fit. It should be 0 or more.")
    return value


def _visits(study: Study, weeks: Sequence[float]) -> Sequence[float]:
    if len(set(weeks)) < max(len(weeks), 2):
        raise InputError(f"{list(weeks)} does not fit. List two or more different weeks, such as [28, 32, 36].")
    return weeks


def _outcome(study: Study, name: str) -> str:
    if study.unsound & {"sessions", "simulate"}:
        return name
    if fold_name(name) not in map(fold_name, study.sessions.columns):
        if name in INDICES:
            return name
        choices = [*study.sessions.columns, *INDICES]
        raise InputError(f'"{name}" is neither a column of the sessions table nor an index. {suggest(name, choices)}')
    numbers(study.sessions, name)
    return find_column(study.sessions, name)


def _identifiers(column: str) -> Callable[[Study, Sequence[str]], Sequence[str]]:
    def check(study: Study, names: Sequence[str]) -> Sequence[str]:
        known = set(study.sessions[column])
        for name in names:
            if name not in known and not study.unsound & {"sessions", "simulate"}:
                raise InputError(f'there is no {column} "{name}". {suggest(name, sorted(known))}')
        return names

    return check


def _published(study: Study, published: Mapping[str, Mapping[str, Mapping[str, float]]]) -> dict[str, Any]:
    for rater, labels in published.items():
        for label, figures in labels.items():
            for name, value in figures.items():
                if not 0 <= value <= 1:
                    raise InputError(f"{rater}, {label}, {name}: {value:g} is not a proportion. Write 78 % as 0.78.")
    return {
        study.rater(rater): {fold_name(label): figures for label, figures in labels.items()}
        for rater, labels in published.items()
    }


_CHECKS: dict[str, Callable[[Any, Any], Any]] = {
    "reference": lambda study, name: study.rater(name),
    "rater": lambda study, name: study.rater(name),
    "raters": _raters,
    "detector": _detector,
    "lag_s": lambda study, lags_s: {study.rater(name): lag_s for name, lag_s in lags_s.items()},
    "reference_labels": _labels,
    "labels": _labels,
    "window_s": _window,
    "other_windows_s": lambda study, windows_s: [_window(study, window_s) for window_s in windows_s],
    "merge_gap_s": _not_negative,
    "published": _published,
    "epoch_s": _positive,
    "visit_window_weeks": _positive,
    "band_weeks": _positive,
    "neighbours": _positive,
    "seed": _not_negative,
    "visits": _visits,
    "outcome": _outcome,
    "sessions": _identifiers("session"),
    "participants": _identifiers("participant"),
}


def _check_together(study: Study, protocol: Protocol, values: Mapping[str, Any], cohorts: Sequence[str]) -> None:
    reference, raters, sessions = values.get("reference"), values.get("raters"), study.sessions
    if reference in (raters or ()):
        raise InputError(f'raters: "{reference}" is the reference, and cannot be compared with itself. Remove it.')
    if values.get("published") and not values.get("published_source", "").strip():
        raise InputError("published_source: it is missing. Name the paper from which `published` is taken.")
    if tally := values.get("tally"):
        path = study.file("tally", tally)
        notes = read_tally(path, raters and [reference, *raters], study.config).notes
        study.notes += [note for note in notes if note not in study.notes]
        for cohort in cohorts:
            women = (
                None
                if cohort == "all"
                else set(sessions["participant"][sessions["session"].isin(study.members(cohort))])
            )
            table = cohort_tally(path, raters and [reference, *raters], study.config, women)
            if reference is not None and reference not in table:
                raise InputError(
                    f'reference: {path.name} has no column "{reference}". {suggest(reference, table.columns)}'
                )
        return
    if protocol.name in CLASSIFIER_PROTOCOLS:
        check_classifiers(protocol.name, values)
    if protocol.name == "movement_types":
        _check_discrimination(study, values)
    if protocol.name == "study_planning":
        values = _checked_plan(study, values)
    if study.unsound:
        return
    if "raters" in protocol.types and raters is None and not set(study.raters) - {reference}:
        raise InputError(f'raters: the study has no rater but "{reference}" to compare. Add marks or a detector.')
    if values.get("outcome") in INDICES and values["outcome"] not in sessions and values.get("rater") is None:
        _check_rater_is_plain(study)
    if protocol.name == "gestational_trend" and sessions["gestational_age"].isna().all():
        raise InputError("no session has a gestational_age. Add that column to the sessions table.")
    timed = protocol.name in ("epoch_agreement", "detector_comparison") or (
        values.get("outcome") in INDICES and values["outcome"] not in sessions
    )
    if timed and (sessions["duration_s"].isna() & (sessions["recording"] == "")).all():
        raise InputError("no session has a duration. Add a duration_s or a recording column to the sessions table.")


def _checked_plan(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    """Check a plan, and return its values with the outcome that its pilot will use, if any."""
    from fmlib.stats.plans import Plan

    plan = Plan.of(values)
    if not values["pilot"]:
        plan.design(plan.assumptions())
    elif study.sessions.empty and not study.unsound:
        raise InputError("pilot: the study has no sessions to learn from. Add `sessions:`, or remove `pilot`.")
    elif plan.goal != "trend" and len({values["reference"], values["rater"]} - {None}) < 2:
        raise InputError(f"pilot: {plan.goal} is of one rater against another. Name both `reference` and `rater`.")
    piloted = values["pilot"] and plan.goal == "trend"
    return {**values, "outcome": (values["outcome"] or "movements_per_hour") if piloted else None}


def _check_discrimination(study: Study, values: Mapping[str, Any]) -> None:
    from fmlib.detectors.lai2018_features import FEATURES

    labels = values["reference_labels"]
    if len(set(labels)) < max(len(labels), 2):
        raise InputError("reference_labels: list two or more different types, such as [general, startle].")
    if not 1 <= values["components"] <= len(FEATURES):
        raise InputError(f"components: {values['components']} does not fit. It should be from 1 to {len(FEATURES)}.")
    if values["reference"] in study.config.detectors:
        raise InputError(f'reference: "{values["reference"]}" is a detector, and gives no types. Name a person.')
    segmenting = [name for name, detector in study.detectors.items() if detector.method == "lai2018"]
    if values["detector"] is None and len(segmenting) != 1 and not study.unsound:
        mend = (
            f"Name one of: {', '.join(segmenting)}" if segmenting else "Add `lai2018: {method: lai2018}` to `detectors`"
        )
        raise InputError(f"detector: the candidates come from one lai2018 detector. {mend}.")


def _check_rater_is_plain(study: Study) -> None:
    """Refuse a study in which `Report.rater` would find nobody to choose."""
    if not study.raters:
        raise InputError("outcome: an index needs a rater, and the study has none. Name a sessions column instead.")
    marks = study.typed_events[["rater", "label"]].drop_duplicates().itertuples(index=False)
    counting = {rater for rater, label in marks if not is_reserved(label)} | study.config.detectors.keys()
    if len(counting) > 1 and len(study.config.detectors) != 1 and "device" not in study.raters:
        raise InputError(f"rater: say whose events to count. Choose from: {', '.join(sorted(counting))}.")


def check_labels(analysis: Analysis, study: Study, cohort: Cohort) -> None:
    """Refuse a label that is surely misspelt. One that merely never occurs gets a caution in the report."""
    for key, labels, rater in wanted_labels(
        analysis.values if analysis.protocol.shipped or analysis.protocol.adapted else {}
    ):
        if rater in study.config.detectors:
            continue
        tables = [t if rater is None else t[t["rater"] == rater] for t in (study.typed_events, cohort.events)]
        used = {label for table in tables for label in table["label"].unique() if not is_reserved(label)}
        for label in labels:
            unused = sorted(used - set(labels))
            if label not in used and unused and (nearest(label, unused, 0.75) or used.isdisjoint(labels)):
                raise InputError(
                    f'{key}: no event of {rater or "any rater"} is labelled "{label}". {suggest(label, unused)}'
                )


def wanted_labels(values: Mapping[str, Any]) -> list[tuple[str, list[str], str | None]]:
    """Return each parameter that lists labels, with its labels and whose they are."""
    listed = [] if values.get("tally") else [key for key in _LABELS_OF if values.get(key)]
    return [(key, values[key], values.get(_LABELS_OF[key]) or values.get("reference")) for key in listed]
