"""Device profiles: what the columns, variables or signals of a recording are."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, field_validator, model_validator

from fmlib.events import MOVEMENT
from fmlib.io import limits
from fmlib.io.files import Encoding
from fmlib.io.values import Decimal, TimeZone, fold_name
from fmlib.io.yaml_files import read_yaml
from fmlib.problems import InputError, Problems, suggest
from fmlib.recording import STANDARD_UNIT, Kind, Site
from fmlib.settings import Count, NonNegative, Positive, Remark, Settings, validate_block

__all__ = ["load_device"]

_PROFILES = Path(__file__).parent / "profiles"

UNITS: Mapping[str, tuple[str, float]] = {
    "g": ("g", 1.0),
    "mg": ("g", 1e-3),
    "m/s2": ("g", 1 / 9.80665),
    "deg/s": ("deg/s", 1.0),
    "rad/s": ("deg/s", 57.29577951308232),
    "V": ("V", 1.0),
    "mV": ("V", 1e-3),
    "uV": ("V", 1e-6),
    "ug": ("g", 1e-6),
    "cm/s2": ("g", 1e-2 / 9.80665),
    "mm/s2": ("g", 1e-3 / 9.80665),
    "ft/s2": ("g", 0.3048 / 9.80665),
    "mdps": ("deg/s", 1e-3),
    "nV": ("V", 1e-9),
}
"""Each unit's standard unit, and how many of those it is. Only a file may state the last six."""

_Unit = Literal["g", "mg", "m/s2", "deg/s", "rad/s", "V", "mV", "uV", "counts"]
PROFILE_UNITS: tuple[str, ...] = get_args(_Unit)

_SPELLINGS = {name.casefold(): name for name in [*UNITS, "counts"]} | {
    "m/s/s": "m/s2", "ms-2": "m/s2", "m/sec2": "m/s2", "°/s": "deg/s", "dps": "deg/s", "deg/sec": "deg/s",
    "rad/sec": "rad/s", "μv": "uV", "volt": "V", "volts": "V", "count": "counts", "lsb": "counts",
    "degrees/s": "deg/s", "°/sec": "deg/s", "o/s": "deg/s", "μg": "ug", "g's": "g", "millivolts": "mV",
    "rads/s": "rad/s", "rads/sec": "rad/s", "radians/s": "rad/s", "degrees/sec": "deg/s", "milli-g": "mg",
}  # fmt: skip


def known_unit(text: str) -> str | None:
    """Return our spelling of a unit, such as m/s2 for m/s², or None."""
    return _SPELLINGS.get(re.sub(r"[\^_()*·{}]", "", fold_name(text)).replace("−", "-"))


def _name(text: str) -> str:
    if not fold_name(text):
        raise ValueError("this is empty. Give a name.")
    return fold_name(text)


_Name = Annotated[str, AfterValidator(_name)]
_Rate = Annotated[float, Field(gt=0, le=limits.RATE_HZ.most)]


class Place(Settings):
    """Where a file keeps one series."""

    source: str | None = None
    """The column, variable, EDF label or HDF5 dataset. By default, the key that this stands under."""
    column: Count | None = None
    """The column of a matrix, or of a text file with no header, from 1. Where several share a name, which of them."""


class Source(Place):
    """Where a file keeps a series of samples."""

    rate_hz: _Rate | None = None
    """Where it differs from the device's."""
    where: Annotated[dict[str, str], Field(min_length=1, max_length=1)] | None = None
    """Where sensors take turns in one file: the column that tells them apart, and its value in this one's rows."""


class ChannelProfile(Source):
    kind: Kind
    site: Site
    unit: _Unit
    scale: Positive | None = None
    """For counts: the size of one count in g, deg/s or V."""
    offset: float = 0.0
    """The stored value that means zero."""
    sensor: str | None = None
    axis: _Name | None = None
    axes: tuple[Count, ...] | tuple[str, ...] | None = Field(default=None, exclude=True)
    """The x, y and z of one sensor, as names or as column numbers. `Device` makes a channel of each."""

    def each_axis(self, key: str) -> list[tuple[str, Self]]:
        """Return the channels that this entry stands for, with their names."""
        found: list[tuple[str, Self]] = []
        for axis, place in zip("xyz", self.axes or (), strict=False):
            name, column = (f"{key}{axis}", place) if isinstance(place, int) else (str(place), None)
            own = {"axes": None, "axis": axis, "column": column, "sensor": self.sensor or key}
            if self.where and column is None:  # the other sensors have the same headers
                name, own["source"] = f"{key}_{axis}", name
            found.append((name, self.model_copy(update=own)))
        return found or [(key, self)]

    @field_validator("unit", mode="before")
    @classmethod
    def _respell(cls, unit: Any) -> Any:
        return known_unit(unit) or unit if isinstance(unit, str) else unit

    @field_validator("kind", "site", mode="before")
    @classmethod
    def _fold(cls, word: Any) -> Any:
        return fold_name(word) if isinstance(word, str) else word

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        fitting = [name for name in PROFILE_UNITS[:-1] if UNITS[name][0] == STANDARD_UNIT[self.kind]]
        if self.unit not in (*fitting, "counts"):
            raise ValueError(f"{self.unit} is not a unit of {self.kind}. Choose from: {', '.join(fitting)}, counts.")
        if self.scale is not None and self.unit != "counts":
            raise ValueError(f"scale goes with `unit: counts`, as the size of one count in {fitting[0]}. Change one.")
        return self

    @model_validator(mode="after")
    def _axes_fit(self) -> Self:
        if self.axes is None:
            return self
        if len(self.axes) not in (2, 3) or len(set(self.axes)) < len(self.axes):
            raise ValueError("axes lists the x, y and z of one sensor, such as [ax, ay, az] or [1, 2, 3].")
        if self.axis or self.column or (self.source and isinstance(self.axes[0], str)):
            raise ValueError("axes takes the place of axis and column and, if it lists names, of source. Remove those.")
        return self


class ButtonProfile(Source):
    rater: _Name
    label: _Name = MOVEMENT
    codes: Annotated[dict[int, _Name], Field(min_length=1)] | None = None
    """For a column that tells several buttons apart: the label of each code. Others are reported and not counted."""
    file: str | None = None
    """A second file beside the recording, in which {stem} stands for the recording's name."""
    beside: str | None = None
    """The recording's own name, such as "{stem}_signal.mat", where {stem} is only a part of it."""
    pressed: Literal["high", "low"] | None = None
    """By default, the level that is not the usual one."""
    threshold: float | None = None
    """The stored value between the two levels. By default, halfway."""
    debounce_s: NonNegative = 0.05
    """A release no longer than this is a bounce."""
    keep_duration: bool | None = None
    """Whether an event lasts while the button is held. By default only reserved labels do; the rest are points."""

    @field_validator("file", "beside")
    @classmethod
    def _beside(cls, file: str | None) -> str | None:
        if file is not None and ("{stem}" not in file or "/" in file or "\\" in file):
            raise ValueError('name a file in the recording\'s folder, with {stem} in it, such as "{stem}_button.csv".')
        return file

    @model_validator(mode="after")
    def _codes_or_levels(self) -> Self:
        if self.beside and not self.file:
            raise ValueError('beside goes with file. Name the second file, as in `file: "{stem}_button.csv"`.')
        if self.codes and (self.threshold is not None or self.pressed or self.label != MOVEMENT):
            raise ValueError("codes takes the place of label, threshold and pressed. Remove those.")
        return self


class AnnotationProfile(Settings):
    """Marks stored as text: EDF+ or Opal annotations, a MATLAB cell array, or a text file's comments."""

    rater: _Name
    source: str | None = None
    """The MATLAB cell array, in which each row has seconds and a code, or a text file's column of remarks."""
    codes: dict[_Name, _Name] | None = None
    """The label of each code; others are reported and not counted. Without it, each text is its own label."""
    prefix: str = ""
    """Take only texts that start with this, and remove it. It tells apart the raters of one file."""
    optional: bool = False
    """Whether a recording with none of these lacks the rater. By default the rater saw nothing there."""


class Device(Settings):
    """A device profile."""

    format: Literal[1] = 1
    description: Remark = ""
    rate_hz: _Rate | None = None
    time: str | Place | None = None
    date_column: str | Place | None = None
    time_unit: Literal["d", "h", "min", "s", "ms", "us", "ns", "samples"] | None = None
    timezone: TimeZone | None = None
    hum_hz: Positive | None = None
    channels: Annotated[dict[str, ChannelProfile], Field(min_length=1, max_length=limits.CHANNELS.most)]
    marks: dict[str, ButtonProfile] = Field(default_factory=dict)
    annotations: AnnotationProfile | tuple[AnnotationProfile, ...] = ()
    encoding: Encoding | None = None
    decimal: Decimal | None = None
    date_order: Literal["dmy", "mdy"] | None = None

    @property
    def time_place(self) -> Place | None:
        return Place(source=self.time) if isinstance(self.time, str) else self.time

    @property
    def date_place(self) -> Place | None:
        return Place(source=self.date_column) if isinstance(self.date_column, str) else self.date_column

    @property
    def annotators(self) -> tuple[AnnotationProfile, ...]:
        return self.annotations if isinstance(self.annotations, tuple) else (self.annotations,)

    @property
    def raters(self) -> tuple[str, ...]:
        """The raters that its marks can give."""
        return tuple(dict.fromkeys([*(b.rater for b in self.marks.values()), *(a.rater for a in self.annotators)]))

    @field_validator("channels")
    @classmethod
    def _one_for_each_axis(cls, entries: dict[str, ChannelProfile]) -> dict[str, ChannelProfile]:
        channels: dict[str, ChannelProfile] = {}
        for name, channel in (pair for key, entry in entries.items() for pair in entry.each_axis(key)):
            if channels.setdefault(name, channel) is not channel:
                raise ValueError(f'"{name}" is named twice. Keep one.')
        limits.CHANNELS.check(len(channels))
        return channels

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if both := set(self.channels) & set(self.marks):
            raise ValueError(f'"{min(both)}" is under both channels and marks. Keep one.')
        if self.time is None and (key := "time_unit" if self.time_unit else "date_column" if self.date_column else ""):
            raise ValueError(f"{key} is given without time. Name the column of times with `time:`.")
        if self.time_unit == "samples" and self.rate_hz is None:
            raise ValueError("`time_unit: samples` needs the rate. Give `rate_hz`.")
        axes = [(c.sensor, c.kind, c.site, c.axis) for c in self.channels.values() if c.sensor and c.axis]
        if twice := next((axis for axis in axes if axes.count(axis) > 1), None):
            raise ValueError(f'sensor "{twice[0]}" has two {twice[1]} channels on axis {twice[3]}. Change one.')
        return self


def built_in_devices() -> list[str]:
    return sorted(path.stem for path in _PROFILES.glob("*.yml"))


def load_device(spec: str | Mapping[str, Any], folder: Path = Path()) -> Device:
    """Load a device profile, for `read_recording`.

    Parameters
    ----------
    spec
        A built-in profile's name, the path of a YAML file, or the profile itself as a mapping.
    folder
        What a relative path starts from.

    Examples
    --------
    >>> belt = load_device("delay-belt")
    >>> belt.rate_hz, list(belt.channels)
    (280.0, ['Ax', 'Ay', 'Az'])
    """
    if not isinstance(spec, str | Path):
        return _validated(spec)
    name = str(spec).strip().replace("\\", "/")
    path = _PROFILES / f"{name.casefold()}.yml" if name.casefold() in built_in_devices() else Path(folder) / name
    if path.suffix.lower() not in (".yml", ".yaml") and not path.is_file():
        raise InputError(f'"{name}" is neither a built-in device nor a YAML file. {suggest(name, built_in_devices())}')
    values, problems = read_yaml(path), Problems()
    with problems.gather(path.name):
        return _validated(values)
    raise InputError(*problems)


def _validated(values: Any) -> Device:
    """`extends` names a built-in profile, which gives each key that this one lacks."""
    if isinstance(values, Mapping) and "extends" in values:
        if (name := str(values["extends"]).strip().casefold()) not in built_in_devices():
            raise InputError(f'extends: "{name}" is not a built-in device. {suggest(name, built_in_devices())}')
        values = {**read_yaml(_PROFILES / f"{name}.yml"), **values}
        del values["extends"]
    return validate_block(Device, values)
