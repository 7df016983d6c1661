"""The labels of an events table: the study's own names for them, and those that say that nothing moved."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from fmlib.events import EXCLUDED, HICCUP, MOVEMENT, UNSCORABLE, is_reserved
from fmlib.io.label_synonyms import IGNORE, is_doubtful, meaning
from fmlib.io.tables.cells import Cells
from fmlib.io.tables.options import TableOptions
from fmlib.io.values import MISSING, fold_name, map_distinct, quoted, some
from fmlib.problems import nearest

MOST_COMPARED = 100


def read_labels(table: Cells) -> pd.Series:
    """Return each row's label as it is written, folded. An empty one is `movement`."""
    cells = table.column("label")
    broken = [text for text in cells.unique() if re.fullmatch(r"#[A-Z/0]+[!?]|###+", text) and text != "#NULL!"]
    table.refuse(cells, cells.isin(broken), "is a spreadsheet's error, not a label. Mend the cell.")
    return map_distinct(cells, lambda text: MOVEMENT if text.lower() in MISSING - {"none"} else fold_name(text))


class Interpretation(NamedTuple):
    """What some labels stand for. Tables and corrections follow the same rules."""

    declared: dict[str, str]
    """The meaning of each label that `labels:` names."""
    evident: dict[str, str]
    """The meaning of each that can mean only one thing."""
    doubts: list[str]
    """A caution for those that count as movement, and may not be meant to."""

    @property
    def meant(self) -> dict[str, str]:
        return self.evident | self.declared

    def cautions(self) -> list[str]:
        texts = []
        for meant, outcome in ((IGNORE, "are not counted as movement"), (UNSCORABLE, "were read as unscorable time")):
            if found := [label for label in self.evident if self.evident[label] == meant]:
                texts.append(
                    f"Marks labelled {some(map(quoted, found))} {outcome}. Confirm or change that in study.yml: "
                    f"`labels: {{{', '.join(f'{label}: {meant}' for label in found[:5])}}}`."
                )
        return texts + self.doubts


def interpret(labels: Iterable[str], options: TableOptions) -> Interpretation:
    """Say what each of some folded labels means. One that is in neither of the two mappings means itself."""
    known = {fold_name(written): fold_name(meant) for written, meant in options.labels.items()}
    labels = sorted(set(labels))
    undeclared = [label for label in labels if label not in known and not is_reserved(label)]
    evident = {label: meant for label in undeclared if (meant := meaning(label))}
    declared = {label: known[label] for label in labels if label in known}
    return Interpretation(declared, evident, _doubts([label for label in undeclared if label not in evident]))


def relabel(table: Cells, events: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Apply `labels:`, set aside the rows that say that nothing moved, and caution against those that may.

    Also return the raters of the rows that were set aside.
    """
    found = interpret(events["label"].unique(), table.options)
    for text in found.cautions():
        table.note("labels", text, caution=True)
    if ignored := [label for label, meant in found.declared.items() if meant == IGNORE]:
        table.note("labels", f"Marks labelled {some(map(quoted, ignored), 12)} were left out, as `labels:` says.")
    if not found.meant:
        return events, []
    meant_as = events["label"].map(found.meant)
    events, aside = events.assign(label=meant_as.fillna(events["label"]).astype(str)), meant_as == IGNORE
    return events[~aside], sorted(events["rater"][aside].unique())


def _doubts(labels: list[str]) -> list[str]:
    texts = []
    for label in labels[:MOST_COMPARED]:
        near = nearest(label, (EXCLUDED, UNSCORABLE, HICCUP), 0.7) or nearest(label[:8], ["maternal"], 0.85)
        if near and label not in ("included", "scorable"):
            texts.append(f'The label {quoted(label)} counts as fetal movement. If "{near}" is meant, write that.')
    if found := list(filter(is_doubtful, labels)):
        texts.append(
            f"The label {some(map(quoted, found))} counts as fetal movement. Say what it means in study.yml: "
            f"`labels: {{{found[0]}: {IGNORE}}}`, or `{UNSCORABLE}`, or `{MOVEMENT}`."
        )
    return texts
