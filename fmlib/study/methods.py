"""From the name of a method, fmlib's or a user's own, to a detector. None of the user's code is run."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fmlib.detectors import Detector, Learner, make_detector
from fmlib.detectors.model import Header, Model, read_model, settings_of
from fmlib.detectors.screening import SETTING
from fmlib.detectors.user_defined import Own
from fmlib.problems import InputError
from fmlib.storage import file_digest
from fmlib.study.own_detector import is_own, own_detector


def named_method(method: str, folder: Path, settings: Mapping[str, Any], *, trained: bool) -> Detector | Learner:
    """Return a method's bundle of settings. `trained` says what the caller takes a user's class for."""
    if is_own(method):
        return own_detector(method, folder, settings, trained=trained)
    return make_detector(method, **settings)


def saved_model(method: str, folder: Path, settings: Mapping[str, Any], path: Path) -> tuple[Model, str]:
    """Return a model of the method that the user named, whatever its file says, and any caution about it.

    `settings` must agree with the model's, except that signal quality can be turned on or off.
    """
    if not is_own(method) and not isinstance(make_detector(method, **settings), Learner):
        raise InputError(f"{method} is not trained. Remove `model_file`.")
    header, weights = read_model(path)
    if header.method.rpartition(":")[1:] != method.rpartition(":")[1:]:  # a user's file may have been moved
        raise InputError(f"model_file: {path.name} holds a {header.method} model. Write `method: {header.method}`.")
    learner = named_method(method, folder, header.settings, trained=True)
    asked = named_method(method, folder, {**header.settings, **settings} if is_own(method) else settings, trained=True)
    trained, wanted = settings_of(learner), settings_of(asked)
    if changed := [key for key in settings if key != SETTING and wanted[key] != trained.get(key)]:
        raise InputError(
            f"{changed[0]}: the model was trained with {trained.get(changed[0], 'its default')}. Remove this setting, "
            "or train again."
        )
    if SETTING in settings:
        learner = dataclasses.replace(learner, **{SETTING: wanted[SETTING]})  # type: ignore[type-var]
    assert isinstance(learner, Learner)
    caution = ""
    if isinstance(learner, Own) and _changed_since_training(learner, header):
        caution = (
            f"{learner.code.path.name}, or something that it uses, has changed since {path.name} was trained, so the "
            "two may no longer fit. Train the model again."
        )
    return Model(method, learner, weights, header.training), caution


def _changed_since_training(learner: Own, header: Header) -> bool:
    code = learner.code
    if header.code_inputs is None:
        from fmlib._released.model_code import code_sha256

        texts = [value for value in learner.given.values() if isinstance(value, str)]
        return code_sha256(code.path, code.name, texts) != header.code_sha256
    inputs = {code.path.parent / name: sha256 for name, sha256 in header.code_inputs.items()}
    return code.sha256 != header.code_sha256 or any(
        path.is_file() and file_digest(path) != sha256 for path, sha256 in inputs.items()
    )


def remembers(detector: Detector | Learner) -> bool:
    """Tell whether a detector came trained, and so can say of a recording whether it `learned_from` it."""
    return detector.code.remembers if isinstance(detector, Own) else bool(getattr(detector, "learned_from", None))
