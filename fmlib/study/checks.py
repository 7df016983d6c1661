"""Checks an analysis against its study, by what its notebook declares, before any notebook starts."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from fmlib.detectors import make_detector
from fmlib.events import is_reserved
from fmlib.io.tables import read_tally
from fmlib.io.values import among, level_of
from fmlib.problems import InputError, Problems, nearest, suggest
from fmlib.settings import validate_settings
from fmlib.study.cohort import Cohort, cohort_tally
from fmlib.study.columns import covariate, levels
from fmlib.study.config import AnalysisBlock, read_block
from fmlib.study.contents import Study
from fmlib.study.parameter_types import Scope, Word, is_index, named_by
from fmlib.study.parameters import Protocol, find_protocol
from fmlib.study.rules import Rule
from fmlib.study.selection import numbers


@dataclass(frozen=True)
class Analysis:
    name: str
    protocol: Protocol
    parameters: dict[str, Any]
    """Those that study.yml gives, and any default that the study spells otherwise, in the study's spelling."""
    raters: dict[str, list[str]] = field(default_factory=dict)
    """The raters that each parameter names."""

    @property
    def values(self) -> dict[str, Any]:
        return {**self.protocol.defaults, **self.parameters}

    @property
    def tallied(self) -> bool:
        """Whether a tally stands in for the study's sessions and events."""
        return any(word.arguments and self.values.get(key) for key, word in self.protocol.typed("Tally"))

    @property
    def files(self) -> list[str]:
        """The files that its parameters name, as paths from the study folder."""
        return [path for key, _ in self.protocol.typed("Tally") if (path := self.values.get(key))]

    @property
    def other_cohorts(self) -> list[str]:
        """The cohorts that its parameters name, which it reads besides the one reported on."""
        keys = [key for key, words in self.protocol.words.items() if "Cohort" in (word.name for word in words)]
        return list(dict.fromkeys(named_by(Word("Cohort", tuple(keys)), self.values)))

    @property
    def named_raters(self) -> list[str]:
        return [rater for raters in self.raters.values() for rater in raters]

    def rules(self, verb: str) -> list[Rule]:
        """Return the notebook's rules of one kind whose conditions hold."""
        return [rule for rule in self.protocol.rules if rule.verb == verb and rule.holds(self.values)]

    def needs(self, what: str) -> bool:
        return any(rule.subject == what for rule in self.rules("needs"))

    def detectors(self, study: Study) -> list[str]:
        """Return the detectors whose events the notebook gets: all, unless it declares which."""
        if not any(rule.verb == "detectors" for rule in self.protocol.rules):
            return list(study.detectors)
        values = self.values
        idle = {  # the rater of an outcome that is a column
            name
            for key, word in self.protocol.typed("Outcome", "Predictor")
            if values.get(key) and not is_index(values[key], study.sessions)
            for name in word.arguments
        }
        asked = [rule.subject for rule in self.rules("detectors") if rule.subject not in {*idle, "none"}]
        if self.tallied:
            asked = []
        if any(not values.get(key) for key in asked):
            return list(study.detectors)
        named = {*(self.named_raters if asked else ()), *self.protocol.quoted}
        return [name for name in study.detectors if name in named]

    def enters(self, detector: str, study: Study) -> bool:
        """Tell whether a detector is an entrant here, which is listed with the reason if it cannot run."""
        entrants = [self.values.get(key) or self.detectors(study) for key, _ in self.protocol.typed("Entrants")]
        return any(detector in names for names in entrants)

    def relies_on(self, detector: str) -> bool:
        """Tell whether there can be no report without a detector's events."""
        if any(self.protocol.typed("Entrants")):
            return any(self.values.get(key) == detector for key, _ in self.protocol.typed("Rater", "Detector"))
        return detector in self.named_raters

    def labels(self) -> list[tuple[str, list[str], str | None]]:
        """Return each parameter that lists labels, with its labels and whose they are."""
        values = self.values
        listed = [] if self.tallied else [(key, word) for key, word in self.protocol.typed("Labels") if values.get(key)]
        return [(key, values[key], next(named_by(word, values), None)) for key, word in listed]


def load_analyses(
    study: Study, cohorts: Sequence[str], problems: Problems, names: Collection[str] | None = None
) -> dict[str, Analysis]:
    """Return the study's analyses, or only those of `names`, adding to `problems` all that is wrong with them."""
    analyses = {}
    for name, values in study.config.analyses.items():
        if names is not None and name not in names:
            continue
        found = Problems()
        with found.gather():
            if name.casefold() == "index":
                raise InputError("index.html lists the reports. Give the analysis another name.")
            block = read_block(AnalysisBlock, values)
            protocol = find_protocol(block.protocol, study.folder)
            analyses[name] = check_analysis(study, name, protocol, block.model_extra or {}, cohorts, found)
        problems += [f"study.yml, analyses.{name}: {text}" for text in dict.fromkeys(found)]
    return analyses


def check_analysis(
    study: Study, name: str, protocol: Protocol, given: Mapping[str, Any], cohorts: Sequence[str], problems: Problems
) -> Analysis:
    """Check each parameter alone, then against the study, and then with the others."""
    known = len(problems)
    analysis = Analysis(name, protocol, protocol.checked(given, problems))
    unsound = {nearest(key, protocol.types) for key in given.keys() - analysis.parameters.keys()}
    values = {key: value for key, value in analysis.values.items() if key not in unsound}
    tallied = analysis.tallied or any(word.arguments and key in unsound for key, word in protocol.typed("Tally"))
    needs = {rule.subject for rule in protocol.rules if rule.verb == "needs" and not tallied and rule.holds(values)}
    of_women = {"participants", "births"} if study.config.participants is not None else set()
    if study.config.sessions is None and (lacking := needs - {"cores", "signals", *of_women}):
        table = "participants" if lacking <= {"participants", "births"} else "sessions"
        if study.has_tables:
            problems.append(f"{protocol.name} needs {table}. Add `{table}:` to study.yml.")
        return analysis
    for key in protocol.words:
        if values.get(key) is not None:
            scope = Scope(study, tallied)
            try:
                checked = validate_settings({key: values[key]}, protocol.types, "a parameter", scope)[key]
            except InputError as error:
                place = key if key in given else f"{key} (not given, so the default)"
                problems += [text.replace(key, place, 1) for text in error.problems]
                del values[key]
            else:
                analysis.raters[key] = scope.raters
                analysis.parameters.update({key: checked} if key in given or checked != values[key] else {})
                values[key] = checked
    for rule in protocol.rules:
        if rule.verb == "check" and len(problems) == known:
            with problems.gather():
                problems += [rule.message(values)] if rule.holds(values) is False else []
    if len(problems) == known:
        _Together(study, analysis, cohorts).check(needs, problems)
    return analysis


@dataclass
class _Together:
    """The checks that need several parameters, or the cohorts that are reported on."""

    study: Study
    analysis: Analysis
    cohorts: Sequence[str]

    @functools.cached_property
    def values(self) -> dict[str, Any]:
        return self.analysis.values

    def check(self, needs: set[str], problems: Problems) -> None:
        checks: dict[str, Callable[[str, Word], None]] = {
            "Tally": self.tally,
            "SettingsOf": self.settings,
            "Raters": self.raters,
            "Entrants": self.raters,
        }
        of_the_sessions = not (self.study.unsound or self.analysis.tallied)
        if of_the_sessions:
            checks |= {"Detector": self.detector, "Outcome": self.outcome, "Group": self.group}
            checks |= {"Covariates": self.covariates, "Baselines": self.baselines}
            checks |= {"Predictor": self.predictor, "Level": self.level}
        for key, word in self.analysis.protocol.typed(*checks):
            with problems.gather(key):
                checks[word.name](key, word)
        if of_the_sessions:
            for rule in self.analysis.rules("floor"):
                with problems.gather(rule.subject):
                    self.floor(rule)
            with problems.gather():
                self.needs(needs)

    def sessions(self, *cohorts: str) -> pd.DataFrame:
        members = {session for cohort in cohorts for session in self.study.members(cohort)}
        return self.study.sessions[among(self.study.sessions["session"], members)]

    @property
    def analysed(self) -> pd.DataFrame:
        return self.sessions(*self.cohorts, *self.analysis.other_cohorts)

    def needs(self, needs: set[str]) -> None:
        sessions = self.study.sessions
        if "births" in needs and self.study.participants["gestation_at_birth"].isna().all():
            raise InputError(
                "no woman has a gestation_at_birth. Add that column to the participants table, or name the one that "
                "holds it: `columns: {gestation_at_birth: HEADER}`."
            )
        if "ages" in needs and sessions["gestational_age"].isna().all():
            raise InputError(
                "no session has a gestational_age. Add that column to the sessions table, or give each session a date "
                "and each woman a due_date."
            )
        if "durations" in needs and (sessions["duration_s"].isna() & (sessions["recording"] == "")).all():
            raise InputError("no session has a duration. Add a duration_s or a recording column to the sessions table.")

    def tally(self, key: str, word: Word) -> None:
        if not self.values.get(key):
            return
        study, named = self.study, list(named_by(word, self.values))
        columns = named if named and all(self.values.get(name) for name in word.arguments) else None
        path = study.file("its file", self.values[key])
        study.notes += [note for note in read_tally(path, columns, study.config).notes if note not in study.notes]
        for cohort in self.cohorts:
            women = None if cohort == "all" else set(study.women[cohort])
            table = cohort_tally(path, columns, study.config, women)
            if absent := [rater for rater in named if rater not in table]:
                raise InputError(f'{path.name} has no column "{absent[0]}". {suggest(absent[0], table.columns)}')

    def settings(self, key: str, word: Word) -> None:
        method, *more = word.arguments
        settings, set_by = self.values.get(key) or {}, more[0] if more else {}
        if taken := [name for name in settings if name in set_by]:
            raise InputError(f"the protocol sets {taken[0]}. Remove it, and use the parameter {set_by[taken[0]]}.")
        variants = [{name: v} for name, by in set_by.items() for v in named_by(Word("", (by,)), self.values)]
        for variant in variants or [{}]:
            make_detector(method, **settings, **variant)

    def raters(self, key: str, word: Word) -> None:
        raters = self.values.get(key)
        for name in word.arguments:
            if (reference := self.values.get(name)) in (raters or ()):
                raise InputError(f'"{reference}" is the {name}, and cannot be compared with itself. Remove it.')
            if not (raters or self.analysis.tallied or self.study.unsound or set(self.study.raters) - {reference}):
                raise InputError(f'the study has no rater but "{reference}" to compare. Add marks or a detector.')

    def detector(self, key: str, word: Word) -> None:
        if word.arguments and self.values.get(key) is None:
            method = word.arguments[0]
            found = [name for name, detector in self.study.detectors.items() if detector.method == method]
            if len(found) != 1:
                mend = f"Name one of: {', '.join(found)}" if found else f"Add `{method}: {{method: {method}}}`"
                raise InputError(f"this needs one {method} detector. {mend}{'' if found else ' to `detectors`'}.")

    def outcome(self, key: str, word: Word) -> None:
        """Refuse an index where `Report.rater` would find nobody to choose, or no session has a length."""
        study = self.study
        if not word.arguments or not is_index(self.values.get(key), study.sessions):
            return
        if not any(named_by(word, self.values)):
            if not study.raters:
                raise InputError("an index needs a rater, and the study has none. Name a sessions column instead.")
            marks = study.typed_events[["rater", "label"]].drop_duplicates().itertuples(index=False)
            counting = {rater for rater, label in marks if not is_reserved(label)} | study.saw_nothing
            counting |= study.config.detectors.keys()
            if len(counting) > 1 and len(study.config.detectors) != 1 and "device" not in study.raters:
                raise InputError(
                    f"an index needs `{word.arguments[0]}`: say whose events to count. "
                    f"Choose from: {', '.join(sorted(counting))}."
                )
        self.needs({"durations"})

    def floor(self, rule: Rule) -> None:
        column = self.values.get(rule.subject)
        if column is None or is_index(column, sessions := self.analysed):
            return
        if column in self.study.variables and self.study.variables[column].type == "weeks":
            return
        values = numbers(sessions, column, at_limit=True)
        wrong = values.le(rule.floor) if rule.strict else values.lt(rule.floor)
        wanted = f"over {rule.floor:g}" if rule.strict else f"{rule.floor:g} or more"
        when = "" if rule.condition == "True" else f" where {rule.condition.replace(' == ', ' is ')}"
        Problems(
            f'the sessions table, session "{session}", {column}: {value:g} does not fit. It should be {wanted}{when}. '
            "Correct it, or leave the cell empty."
            for session, value in zip(sessions["session"][wrong].head(10), values[wrong], strict=False)
        ).raise_any()

    def rows(self, column: str, *cohorts: str) -> pd.DataFrame:
        """Return the women of some cohorts where the protocol is about women, and otherwise their sessions."""
        study = self.study
        of_women = self.analysis.needs("participants") or self.analysis.needs("births") or column not in study.sessions
        return study.women_of(*cohorts) if of_women and column in study.participants else self.sessions(*cohorts)

    def group(self, key: str, word: Word) -> None:
        column = self.values.get(key, "")
        for cohort in self.cohorts if column else ():
            found = levels(rows := self.rows(column, cohort), column).dropna().unique()
            every = f"every {_unit(rows)}{_of(cohort)}"
            if len(found) < 2:
                has = f'{every} that has a {column} is "{found[0]}"' if len(found) else f"{column} is empty"
                raise InputError(f"{has}, so there is nothing to compare. Name a column with two or more groups.")

    def predictor(self, key: str, word: Word) -> None:
        """`Predictor[rater, weeks]`: what changes from session to session needs the weeks to summarise it over."""
        if (name := self.values.get(key)) is None:
            return
        self.outcome(key, Word(word.name, word.arguments[:1]))
        if name not in self.study.participants:
            self.needs({"ages"})
            if not is_index(name, self.study.sessions):
                numbers(self.analysed, name, at_limit=True)
            if absent := [other for other in word.arguments[1:] if self.values.get(other) is None]:
                raise InputError(
                    f'"{name}" comes from the sessions, so it needs `{absent[0]}`, such as [28, 32]. Movement falls '
                    "with age, and a summary of a whole pregnancy would make babies born early look lively."
                )

    def covariates(self, key: str, word: Word) -> None:
        problems, protocol, study = Problems(), self.analysis.protocol, self.study
        as_levels = {column for name, _ in protocol.typed("Baselines") for column in self.values.get(name) or ()}
        as_levels |= {name for name, variable in study.variables.items() if variable.declared and variable.levels}
        for column in self.values.get(key) or ():
            with problems.gather():
                for name, _ in protocol.typed("Group", "Outcome", "Predictor", "ParticipantColumn"):
                    if self.values.get(name) == column:
                        raise InputError(f'"{column}" is already the {name}. Remove it from this list.')
                if column in ("session", "participant"):
                    raise InputError(f'"{column}" is an identifier, which cannot be a term of a model. Remove it.')
                if self.analysis.needs("participants") and column not in study.participants:
                    raise InputError(f'"{column}" changes from session to session, and the model has one row a woman.')
                rows = self.rows(column, *self.cohorts, *self.analysis.other_cohorts)
                in_weeks = column in study.variables and study.variables[column].type == "weeks"
                if covariate(rows, column, as_levels=column in as_levels or in_weeks).isna().all():
                    raise InputError(f'"{column}" is empty for every {_unit(rows)}. Fill it in, or remove it here.')
        problems.raise_any()

    def baselines(self, key: str, word: Word) -> None:
        problems, modelled, spelt = Problems(), list(named_by(word, self.values)), {}
        for column, level in (self.values.get(key) or {}).items():
            with problems.gather():
                if word.arguments and column not in modelled:
                    raise InputError(f'"{column}" is not in the model. Add it to {word.arguments[-1]}, or remove it.')
                for cohort in self.cohorts:
                    spelt[column] = self.spelt(column, level, cohort)
        problems.raise_any()
        self.analysis.parameters.update({key: spelt} if spelt else {})

    def level(self, key: str, word: Word) -> None:
        """`Level[column]`. It need not occur in each cohort, nor at all if it is declared: there may be no case yet."""
        for column in named_by(word, self.values):
            variable, level = self.study.variable(column), self.values.get(key)
            if level is not None:
                self.analysis.parameters[key] = variable.level(level) or self.spelt(column, level, "all")
            elif variable.type in ("category", "date"):
                raise InputError(
                    f'"{column}" is not a number, so say which of its levels is meant. {suggest("", variable.levels)}'
                )

    def spelt(self, column: str, level: str, cohort: str) -> str:
        """Return the study's spelling of a level that some row of a cohort has. A declared code may stand for it."""
        found = sorted(levels(rows := self.rows(column, cohort), column).dropna().unique())
        known = self.study.variables[column].level(level) if column in self.study.variables else None
        if (same := level_of(known or level, {text: text for text in found})) is None:
            raise InputError(f'no {_unit(rows)}{_of(cohort)} has the {column} "{level}". {suggest(level, found)}')
        return known or same


def _unit(rows: pd.DataFrame) -> str:
    return "session" if "session" in rows else "woman"


def _of(cohort: str) -> str:
    return "" if cohort == "all" else f' of cohort "{cohort}"'


def check_labels(analysis: Analysis, study: Study, cohort: Cohort) -> None:
    """Refuse a label that is surely misspelt. One that merely never occurs gets a caution in the report."""
    for key, labels, rater in analysis.labels():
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
