"""The keys of study.yml that say how its tables are written."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fmlib.io import limits
from fmlib.io.files import Encoding
from fmlib.io.tables.units import declared_unit
from fmlib.io.values import Decimal, TimeZone, fold_name
from fmlib.settings import Settings

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]


def _distinct(visits: tuple[str, ...]) -> tuple[str, ...]:
    if len({fold_name(visit) for visit in visits} - {""}) < len(visits):
        raise ValueError("a visit is empty or listed twice. Name each one once.")
    return visits


def _known_unit(text: str) -> str:
    declared_unit(text)
    return text


def _named(text: str) -> str:
    if not fold_name(text):
        raise ValueError("it is empty. Give a name.")
    return text


def _text_keys(block: object) -> object:
    return {str(key): value for key, value in block.items()} if isinstance(block, dict) else block or {}


_Name = Annotated[str, AfterValidator(_named)]
_Optional = BeforeValidator(lambda block: {} if block is None else block)


class Wide(Settings):
    """A sessions table with one row for each woman, and a set of columns for each visit."""

    visits: Annotated[tuple[str, ...], Field(min_length=1), AfterValidator(_distinct)]
    """What each visit's headers start or end with."""
    visit_column: str = "visit"
    """The column that takes the visit's name. It may be `gestational_age`."""
    value_column: str = "value"
    """The column that takes the cells under a header that is nothing but a visit's name."""


def _levels(block: object) -> object:
    """A list gives only the order of the levels."""
    pairs = (
        block.items() if isinstance(block, dict) else zip(block, block, strict=True) if isinstance(block, list) else ()
    )
    written = {_as_text(code): _as_text(label) for code, label in pairs}
    return written or block or {}


def _as_text(value: object) -> object:
    return str(value).lower() if isinstance(value, bool | int | float) else value


class VariableBlock(Settings):
    """One entry of `variables:`."""

    label: _Name | None = None
    unit: str | None = None
    type: Literal["number", "count", "weeks", "category"] | None = None
    levels: Annotated[dict[str, _Name], BeforeValidator(_levels)] = Field(default_factory=dict)
    """From each code to its label, in the order in which they are shown."""
    identifying: bool = False

    @model_validator(mode="after")
    def _levels_are_of_a_category(self) -> Self:
        if self.levels and self.type not in (None, "category"):
            raise ValueError(f"only a category has levels. Remove them, or `type: {self.type}`.")
        return self


class Sheets(Settings):
    sessions: str | None = None
    participants: str | None = None
    events: str | None = None
    tally: str | None = None
    corrections: str | None = None


class TableOptions(Settings):
    """Each of these is needed only where a file leaves the matter open."""

    columns: Annotated[dict[str, str | tuple[str, ...]], _Optional] = Field(default_factory=dict)
    """From fmlib's name for a column to its header, or to a list of the headers it has in different files."""
    sheets: Annotated[Sheets, _Optional] = Field(default_factory=Sheets)
    wide: Wide | None = None
    encoding: Encoding | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    timezone: TimeZone | None = None
    onsets: Literal["elapsed", "clock"] | None = None
    """Whether an onset such as 01:15:00 counts from the session's start, or is a time of day."""
    units: Annotated[dict[str, Annotated[str, AfterValidator(_known_unit)]], _Optional] = Field(default_factory=dict)
    """The unit of a column's numbers, by its header or by fmlib's name for it."""
    missing: Annotated[tuple[str, ...] | dict[str, tuple[str, ...]], _Optional] = ()
    """The codes that stand for no value: one list for all columns, or a list for each."""
    labels: Annotated[dict[str, _Name], BeforeValidator(_text_keys)] = Field(default_factory=dict)
    """From a label in the events to the label that is meant, or to `ignore`."""
    events_header: Annotated[tuple[str | None, ...], Field(max_length=limits.TABLE_COLUMNS.most)] = ()
    """The columns of events files that have no header row."""
    events_rater: _Name | None = None
    """The rater of events files that name none."""
    tiers: tuple[_Name, ...] = ()
    """Columns of the events that each hold one rater's labels."""
    session_forms: tuple[_Name, ...] = ()
    """The REDCap forms or events whose rows are sessions."""
    variables: Annotated[dict[str, VariableBlock], BeforeValidator(_text_keys)] = Field(default_factory=dict)
    """What the columns of the sessions and the participants are."""
    per_woman: tuple[_Name, ...] | None = None
    """Columns of the sessions that are entered once for a woman, and hold for all her sessions."""
