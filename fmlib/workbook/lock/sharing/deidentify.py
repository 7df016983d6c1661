"""Makes a cut anonymous. It is built anew from what is known to be needed, so that nothing else comes along."""

import dataclasses
from collections.abc import Collection, Mapping
from pathlib import Path

from fmlib.problems import InputError
from fmlib.workbook.lock.cut import Cut, Taken
from fmlib.workbook.lock.sharing.choices import NAMES_AND_DATES, Choices
from fmlib.workbook.lock.sharing.free_text import Replacer
from fmlib.workbook.lock.sharing.new_names import NewNames
from fmlib.workbook.lock.sharing.settings import add_settings_and_notebooks, shared_facts
from fmlib.workbook.lock.sharing.tables import shared_tables


@dataclasses.dataclass
class Shared:
    """An anonymous cut, and what its maker must be told."""

    cut: Cut
    names: NewNames
    scrub: Replacer
    columns: list[str]
    """The study's own columns that were kept."""
    columns_left_out: list[str]
    columns_moved: list[str]
    analyses_left_out: dict[str, str]
    """Each with the reason."""


def deidentified(taken: Taken, own_files: Mapping[str, list[Path]], need_signals: Collection[str]) -> Shared:
    """`own_files` has what each analysis read besides its cohort. Only code among them can be made anonymous."""
    reading = [name for name, paths in own_files.items() if not all(map(_is_code, paths))]
    left_out = dict.fromkeys(reading, "it reads a file of its own, which fmlib cannot de-identify")
    left_out |= dict.fromkeys(need_signals, "it needs the signals")
    analyses = {name: analysis for name, analysis in taken.analyses.items() if name not in left_out}
    if left_out and not analyses:
        reasons = (f"study.yml, analyses.{name}: {why}, so it cannot be shared." for name, why in left_out.items())
        raise InputError(*reasons, "No analysis is left. Add one, such as `quality: {protocol: data_quality}`.")
    chosen = Choices(taken, analyses, own_files)
    cut = Cut({}, shared_tables(chosen), shared_facts(chosen), origin={"titled": True}, deidentified=True)
    add_settings_and_notebooks(chosen, cut)
    return Shared(
        cut, chosen.names, chosen.scrub, chosen.kept, chosen.left_out, ["start", "due_date", *chosen.dates], left_out
    )


def identifying_words(taken: Taken) -> list[str]:
    """Return the identifying values that stand elsewhere in a cut, such as a woman's name in a caveat.

    A lock has no identifying columns. It notes these, so that a shared lock can still be made from it.
    """
    cut, replace = taken.cut, Replacer({}, taken.study.identifying_values, ())
    replace.settings([cut.settings, cut.facts["variables"]], "")
    ours = {cut.settings["analyses"][name]["protocol"] for name, one in taken.analyses.items() if one.protocol.shipped}
    for file in cut.files.keys() - ours:
        replace(cut.files[file].decode(errors="replace"))
    for name, table in cut.tables.items():
        for column in table.select_dtypes(["str", "object"]).columns.difference(NAMES_AND_DATES):
            for text in table[column].dropna().unique() if "notes" not in name else ():
                (replace.label if column.endswith("label") else replace)(text)
    return sorted({*replace.found(), *cut.origin.get("identifying", ())})


def _is_code(path: Path) -> bool:
    return path.suffix == ".py" and path.is_file()
