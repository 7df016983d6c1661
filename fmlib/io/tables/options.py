"""The keys of study.yml that say how its tables are written."""

from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from fmlib.io.files import Encoding
from fmlib.io.values import Decimal, TimeZone, fold_name
from fmlib.settings import Settings

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]


def _distinct(visits: tuple[str, ...]) -> tuple[str, ...]:
    if len({fold_name(visit) for visit in visits} - {""}) < len(visits):
        raise ValueError("a visit is empty or listed twice. Name each one once.")
    return visits


_Optional = BeforeValidator(lambda block: {} if block is None else block)


class Wide(Settings):
    """A sessions table with one row for each woman, and a set of columns for each visit."""

    visits: Annotated[tuple[str, ...], Field(min_length=1), AfterValidator(_distinct)]
    """What each visit's headers start or end with."""
    visit_column: str = "visit"
    """The column that takes the visit's name. It may be `gestational_age`."""
    value_column: str = "value"
    """The column that takes the cells under a header that is nothing but a visit's name."""


class Sheets(Settings):
    sessions: str | None = None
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
