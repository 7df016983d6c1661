"""The labels of an events table: the study's own names for them, and those that say that nothing moved."""

import re

import pandas as pd

from fmlib.events import EXCLUDED, HICCUP, MOVEMENT, UNSCORABLE, is_reserved
from fmlib.io.label_synonyms import IGNORE, is_doubtful, meaning
from fmlib.io.tables.cells import Cells
from fmlib.io.values import MISSING, fold_name, map_distinct, quoted, some
from fmlib.problems import nearest

MOST_COMPARED = 100


def read_labels(table: Cells) -> pd.Series:
    """Return each row's label as it is written, folded. An empty one is `movement`."""
    cells = table.column("label")
    broken = [text for text in cells.unique() if re.fullmatch(r"#[A-Z/0]+[!?]|###+", text) and text != "#NULL!"]
    table.refuse(cells, cells.isin(broken), "is a spreadsheet's error, not a label. Mend the cell.")
    return map_distinct(cells, lambda text: MOVEMENT if text.lower() in MISSING - {"none"} else fold_name(text))


def relabel(table: Cells, events: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Apply `labels:`, set aside the rows that say that nothing moved, and caution against those that may.

    Also return the raters of the rows that were set aside.
    """
    declared = {fold_name(written): fold_name(meant) for written, meant in table.options.labels.items()}
    labels = sorted(events["label"].unique())
    undeclared = [label for label in labels if label not in declared and not is_reserved(label)]
    evident = {label: meant for label in undeclared if (meant := meaning(label))}
    for meant, outcome in ((IGNORE, "are not counted as movement"), (UNSCORABLE, "were read as unscorable time")):
        if found := [label for label in evident if evident[label] == meant]:
            text = (
                f"Marks labelled {some(map(quoted, found))} {outcome}. Confirm or change that in study.yml: "
                f"`labels: {{{', '.join(f'{label}: {meant}' for label in found[:5])}}}`."
            )
            table.note("labels", text, caution=True)
    _notice_doubtful(table, [label for label in undeclared if label not in evident])
    if ignored := [label for label in labels if declared.get(label) == IGNORE]:
        table.note("labels", f"Marks labelled {some(map(quoted, ignored), 12)} were left out, as `labels:` says.")
    if not (renamed := {label: meant for label, meant in (evident | declared).items() if label in labels}):
        return events, []
    meant_as = events["label"].map(renamed)
    events, aside = events.assign(label=meant_as.fillna(events["label"]).astype(str)), meant_as == IGNORE
    return events[~aside], sorted(events["rater"][aside].unique())


def _notice_doubtful(table: Cells, labels: list[str]) -> None:
    for label in labels[:MOST_COMPARED]:
        near = nearest(label, (EXCLUDED, UNSCORABLE, HICCUP), 0.7) or nearest(label[:8], ["maternal"], 0.85)
        if near and label not in ("included", "scorable"):
            text = f'The label {quoted(label)} counts as fetal movement. If "{near}" is meant, write that.'
            table.note("labels", text, caution=True)
    if found := list(filter(is_doubtful, labels)):
        text = (
            f"The label {some(map(quoted, found))} counts as fetal movement. Say what it means in study.yml: "
            f"`labels: {{{found[0]}: {IGNORE}}}`, or `{UNSCORABLE}`, or `{MOVEMENT}`."
        )
        table.note("labels", text, caution=True)
