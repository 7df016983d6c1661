"""The keys of study.yml."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from fmlib.io.tables import TableOptions
from fmlib.io.yaml_files import read_yaml
from fmlib.problems import InputError, Problems, nearest
from fmlib.settings import NonNegative, Remark, Settings, validate_block

FORMAT = 1

_DEVICE_NAMES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def _file_names(blocks: dict[str, Any]) -> dict[str, Any]:
    """Refuse keys that could not name a file inside the output folder, on any system."""
    for name in blocks:
        if not re.fullmatch(r"\w([\w .+-]{0,78}[\w+-])?", name) or _DEVICE_NAMES.fullmatch(name):
            raise ValueError(
                f'"{name}" cannot name a file. Use up to 80 letters, digits, spaces, "_", "-", "+" and ".", '
                "beginning with a letter or a digit."
            )
        if sum(name.casefold() == other.casefold() for other in blocks) > 1:
            raise ValueError(f'"{name}" differs from another name only in case, so they would share files. Rename it.')
    return blocks


_Optional = BeforeValidator(lambda block: {} if block is None else block)


class Train(Settings):
    rater: str
    labels: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    cohort: str = "all"
    split: Literal["participant", "session"] = "participant"
    folds: Annotated[int, Field(ge=2)] = 5
    seed: Annotated[int, Field(ge=0)] = 0


class DetectorBlock(Settings):
    """Other keys are the method's settings."""

    model_config = ConfigDict(extra="allow", protected_namespaces=())
    method: str
    train: Train | None = None
    model_file: str | None = None
    other_women: bool = False


class AnalysisBlock(Settings):
    """Other keys are the notebook's parameters."""

    model_config = ConfigDict(extra="allow")
    protocol: str


class Criterion(Settings):
    """A row of results.csv, and the range in which the whole of its interval must lie."""

    analysis: str
    term: Remark = ""
    statistic: str
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("it sets no limit. Give `min`, `max` or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(
                f"no result can be at least {self.min:g} and at most {self.max:g}. Correct `min` or `max`."
            )
        return self


class StudyFile(TableOptions):
    format: int
    title: Remark = ""
    caveat: Remark = ""
    simulated: bool = False
    simulate: dict[str, Any] | None = None
    sessions: str | None = None
    participants: str | None = None
    events: str | None = None
    corrections: str = "corrections.csv"
    device: str | dict[str, Any] | None = None
    min_scorable_h: NonNegative = 0.0
    detectors: Annotated[dict[str, Any], _Optional] = Field(default_factory=dict)
    cohorts: Annotated[dict[str, dict[str, Any]], _Optional, AfterValidator(_file_names)] = Field(default_factory=dict)
    analyses: Annotated[dict[str, Any], _Optional, AfterValidator(_file_names)] = Field(default_factory=dict)
    criteria: Annotated[dict[str, Criterion], _Optional] = Field(default_factory=dict)


def read_config(path: Path, problems: Problems) -> tuple[StudyFile, set[str]]:
    """Read study.yml as far as it is sound. Also return the keys that were not, which keep their defaults."""
    values = read_yaml(path)
    if not isinstance(values, dict):
        raise InputError(f"{path.name}: it holds no keys. Start from `fmlib new`, which writes a template.")
    version = values.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path.name}, format: this fmlib reads up to format {FORMAT}, not {version}. Upgrade fmlib.")
    if str(version) != str(FORMAT):
        problems.append(f"{path.name}, format: it must be stated. Make the first line `format: {FORMAT}`.")
    sound, unsound = {"format": FORMAT}, set()
    for key, value in values.items():
        try:
            if key != "format":
                validate_block(StudyFile, {"format": FORMAT, key: value})
                sound[key] = value
        except InputError as error:
            problems.extend(f"{path.name}, {text}" for text in error.problems)
            unsound.add(nearest(key, StudyFile.model_fields) or key)
    return validate_block(StudyFile, sound), unsound


def read_block(block: type[Any], values: object) -> Any:
    """Validate a block that passes its other keys on, and still catch a misspelling of its own."""
    if isinstance(values, str | None):
        raise InputError(f"it needs keys. Write `{{{next(iter(block.model_fields))}: {values or 'NAME'}}}`.")
    if isinstance(values, dict):
        for key in values.keys() - block.model_fields.keys():
            if near := nearest(key, block.model_fields.keys() - values.keys(), cutoff=0.78):
                raise InputError(f'"{key}" is not a known key. Did you mean "{near}"?')
    return validate_block(block, values)
