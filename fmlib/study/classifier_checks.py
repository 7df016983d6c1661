"""Checks the parameters of the two protocols that train classifiers of their own."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, get_args

from fmlib.detectors import make_detector
from fmlib.problems import InputError, Problems, suggest
from fmlib.recording import Kind

CLASSIFIER_PROTOCOLS = ("realization_classifiers", "window_classifiers")

_CHOICES: dict[str, tuple[Any, ...]] = {
    "algorithms": (1, 2, 3, 4),
    "models": ("forest", "bilstm", "cnn"),
    "signals": ("both", *get_args(Kind)),
}
_SET_BY = {"algorithm": "algorithms", "model": "models", "signals": "signals", "kind": "signals"}
_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "folds": (lambda folds: folds >= 2, "It should be 2 or more."),
    "own_networks": (lambda women: women >= 0, "It should be 0 or more."),
    "band_edges_weeks": (
        lambda weeks: weeks and weeks == sorted(set(weeks)),
        "List one or more weeks in rising order, such as [27, 32, 36].",
    ),
    "splits": (lambda splits: splits >= 1, "It should be 1 or more."),
    "held_out_share": (lambda share: 0 < share <= 1 / 3, "It should be over 0, and at most a third."),
    "threshold": (lambda level: 0 < level < 1, "It should lie between 0 and 1."),
    "thresholds": (lambda levels: levels and _fractions(levels), "List one or more different values between 0 and 1."),
    "training_shares": (lambda shares: _fractions(shares), "List different values over 0 and under 1, or none."),
}


def check_classifiers(protocol: str, values: Mapping[str, Any]) -> None:
    """Refuse, before any training starts, what would stop it."""
    problems, settings = Problems(), values["settings"] or {}
    for key, value in values.items():
        if key in _RULES and not _RULES[key][0](value):
            problems.append(f"{key}: {value} does not fit. {_RULES[key][1]}")
        if key in _CHOICES:
            unknown = [item for item in value if item not in _CHOICES[key]]
            problems += [f'{key}: "{item}" is not one of them. {suggest(item, _CHOICES[key])}' for item in unknown]
            if not value or len(set(value)) < len(value):
                problems.append(f"{key}: list each once, and at least one.")
    for name in settings:
        if (key := _SET_BY.get(name, "")) in values:
            problems.append(f"settings: the protocol sets {name}. Remove it, and use the parameter {key}.")
    problems.raise_any()

    with problems.gather("settings"):
        if not all(isinstance(name, str) for name in settings):
            raise InputError("each key is the name of a setting, such as {epochs: 10}.")
        if protocol == "realization_classifiers":
            make_detector("delay2021", **settings)
        for model, kind in itertools.product(values.get("models", ()), values.get("signals", ())):
            make_detector("spicher2025", model=model, kind=None if kind == "both" else kind, **settings)
    problems.raise_any()


def _fractions(values: list[float]) -> bool:
    return len(set(values)) == len(values) and all(0 < value < 1 for value in values)
