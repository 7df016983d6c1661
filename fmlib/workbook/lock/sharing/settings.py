"""The settings, descriptions and notebooks of a shared lock."""

import itertools
import json
from collections.abc import Mapping
from typing import Any

from fmlib.shipped import protocol_names
from fmlib.study.lock_files import NOTEBOOKS
from fmlib.study.lock_tables import LISTED
from fmlib.study.own_detector import is_own
from fmlib.workbook.lock.cut import Cut, is_within
from fmlib.workbook.lock.sharing.choices import OWN_COLUMNS, WITHHELD, Choices
from fmlib.workbook.lock.sharing.free_text import Replacer

_STUDY = "study.yml"
_AS_THEY_ARE = ("format", "simulated", "sessions", "participants", "events", "corrections", "min_scorable_h")


def shared_facts(chosen: Choices) -> dict[str, Any]:
    old, scrub, variables = chosen.old.facts, chosen.scrub, {}
    for name, variable in old["variables"].items():
        if name not in chosen.left_out:
            texts = _only(variable, "label", "unit", "levels", "codes")
            if name in chosen.dates or name == "due_date":
                texts |= {"levels": [], "codes": {}}
            variables[name] = variable | scrub.settings(texts, f"the description of {name}")
    return {
        **_only(old, "raters", "saw_nothing"),
        "variables": variables,
        "devices": {name: _device(profile, scrub) for name, profile in old["devices"].items()},
        "detectors": {name: _detector(about, scrub) for name, about in old["detectors"].items()},
    }


def add_settings_and_notebooks(chosen: Choices, cut: Cut) -> None:
    old, scrub = chosen.old.settings, chosen.scrub
    in_her_words = {
        "title": old["title"] if chosen.old.origin["titled"] else "A de-identified study",  # and not a folder's name
        "caveat": old.get("caveat"),
        "cohorts": {name: LISTED if name in chosen.listed else one for name, one in old.get("cohorts", {}).items()},
        "criteria": {name: one for name, one in old.get("criteria", {}).items() if one["analysis"] in chosen.analyses},
    }
    cut.settings = _only(old, *_AS_THEY_ARE)
    cut.settings |= {key: scrub.settings(value, _STUDY) for key, value in in_her_words.items() if value}
    if detectors := cut.facts["detectors"]:
        cut.settings["detectors"] = {name: _only(about, "method") for name, about in detectors.items()}
    blocks = {
        scrub(name, _STUDY): {"protocol": _add_notebook(chosen, name, cut), **_parameters(chosen, name)}
        for name in chosen.analyses
    }
    cut.settings |= {"analyses": blocks} if blocks else {}


def _only(block: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: block[key] for key in keys if key in block}


def _device(profile: Mapping[str, Any], scrub: Replacer) -> dict[str, Any]:
    """Keep what a device measures and who marked on it, and nothing of its files."""
    annotations = profile.get("annotations", [])
    annotations = [annotations] if isinstance(annotations, dict) else annotations
    return {
        **_only(profile, "rate_hz", "hum_hz"),
        "channels": {scrub(name): _only(one, "kind", "site", "unit") for name, one in profile["channels"].items()},
        "marks": {scrub(name): _only(one, "rater") for name, one in profile.get("marks", {}).items()},
        "annotations": [_only(one, "rater", "optional") for one in annotations],
    }


def _detector(about: Mapping[str, Any], scrub: Replacer) -> dict[str, Any]:
    about = dict(about)
    if is_own(about["method"]):
        numbers = {key: value for key, value in about["settings"].items() if isinstance(value, int | float)}
        about |= {"method": f"own.py:{about['method'].rpartition(':')[2]}", "settings": numbers}
        about["summary"] = scrub(about["summary"], "a detector's description")
    if training := about["training"]:
        # A digest of the women's names in each fold could be matched against a list of them.
        gone = {key: WITHHELD for key in ("split", "session_split", "model_file") if key in training}
        about["training"] = scrub.settings(training | gone, _STUDY)
    return about


def _parameters(chosen: Choices, name: str) -> dict[str, Any]:
    """A parameter of the right type gets a woman's new name, however short her old one was."""
    analysis, given = chosen.analyses[name], chosen.old.settings["analyses"][name]
    parameters = {key: chosen.scrub.settings(value, _STUDY) for key, value in given.items() if key != "protocol"}
    for key, words in analysis.protocol.words.items():
        kinds, value = {word.name for word in words}, analysis.values.get(key)
        if value is not None and kinds & {"Session", "Participant"}:
            new = chosen.names.sessions if "Session" in kinds else chosen.names.women
            parameters[key] = [new[str(old)] for old in value] if isinstance(value, list) else new[str(value)]
        elif value and "ParticipantColumns" in kinds:  # a report only says of a withheld one that it is withheld
            parameters[key] = [column for column in value if column in (*chosen.kept, *OWN_COLUMNS)]
        elif value and "Labels" in kinds:
            parameters[key] = [chosen.scrub.label(label) for label in value]
    return parameters


def _add_notebook(chosen: Choices, name: str, cut: Cut) -> str:
    """Put an analysis's notebook and modules in the cut, and return the notebook's path there."""
    path, content = chosen.analyses[name].protocol.path, _notebook(chosen, name)
    for module in chosen.modules.get(name, ()):
        for folder, place in ((path.parent, f"{NOTEBOOKS}/"), (chosen.study.folder, "")):  # where Python will look
            if is_within(module, folder):
                code = chosen.scrub(module.read_text("utf-8", "replace"), "the study's own modules", code=True)
                cut.files[file := place + module.relative_to(folder).as_posix()] = code.encode()
                cut.read_by.setdefault(chosen.scrub(name), []).append(file)
                break
    stem = path.stem if path.stem in protocol_names() else "own"
    places = (f"{NOTEBOOKS}/{stem}-{n}.ipynb" if n > 1 else f"{NOTEBOOKS}/{stem}.ipynb" for n in itertools.count(1))
    return next(place for place in places if cut.files.setdefault(place, content) == content)


def _notebook(chosen: Choices, name: str) -> bytes:
    """Keep only the cells' text and tags. Pictures and other metadata go."""
    cells, ours, place = [], chosen.is_ours(name), f"the notebook of {chosen.scrub(name)}"
    for number, cell in enumerate(chosen.cells_of(name), start=1):
        code, tags, source = cell["cell_type"] == "code", cell["metadata"].get("tags", []), "".join(cell["source"])
        if "injected-parameters" not in tags:
            lines = (source if ours else chosen.scrub(source, place, code=code)).splitlines(keepends=True)
            new = {"id": f"cell-{number}", "cell_type": cell["cell_type"], "metadata": {"tags": tags}, "source": lines}
            cells.append(new | {"outputs": [], "execution_count": None} if code else new)
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(notebook, indent=1, ensure_ascii=False).encode()
