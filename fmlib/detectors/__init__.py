"""Detectors turn recordings into events: one module or package for each method."""

import dataclasses
import importlib
import typing
from typing import Any

from fmlib.detectors.interface import Detection, Detector, Example, Learner
from fmlib.detectors.screening import screened
from fmlib.problems import InputError, suggest
from fmlib.settings import validate_settings

__all__ = ["Detection", "Detector", "Example", "Learner", "make_detector", "screened"]

METHODS = ("nishihara2015", "lai2018", "delay2021", "qin2023", "spicher2025", "adaptive", "pretrained")


def make_detector(method: str, /, **settings: Any) -> Detector | Learner:
    """Return a detector of this method, after checking the name and value of every setting.

    `method` and `settings` are as under `detectors` in study.yml. A method that needs no training has `detect`.

    >>> make_detector("pretrained", count_hiccups=True)
    Pretrained(weights=1, count_hiccups=True, signal_quality=True, aim='agreement')
    """
    if method not in METHODS:
        raise InputError(f'method: "{method}" is not a detection method. {suggest(method, METHODS)}')
    bundle = getattr(importlib.import_module(f"fmlib.detectors.{method}"), method.capitalize())
    hints = typing.get_type_hints(bundle, include_extras=True)
    types = {field.name: hints[field.name] for field in dataclasses.fields(bundle)}
    detector: Detector | Learner = bundle(**validate_settings(settings, types, f"a setting of {method}"))
    return detector
