"""The page that sets a study's cohorts side by side. It computes nothing, and reads only their folders' manifests."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fmlib.report import plots, words
from fmlib.report.figures import styled
from fmlib.report.tables import stored_table
from fmlib.study.contents import Study
from fmlib.workbook import criteria
from fmlib.workbook.document import Block, Document, number_blocks
from fmlib.workbook.folder import OutputFolder
from fmlib.workbook.pages import render

States = Mapping[str, Mapping[str, Any]]
"""What each cohort's folder remembers."""


def publish(out: Path, study: Study) -> None:
    """Write `out`/index.html from each cohort's folder below it, unless the page is already so."""
    found = {cohort: OutputFolder(out / cohort).state for cohort in study.cohorts}
    states = {cohort: state for cohort, state in found.items() if _is_current(state, study)}
    blocks = [*_who(states), *_criteria(states)]
    for analysis in study.config.analyses:
        blocks += _analysis(analysis, states)
    number_blocks(blocks)
    page = render(
        "cohorts.html",
        title=study.title,
        simulated=study.simulated,
        states=states,
        outdated=[cohort for cohort, state in found.items() if state and cohort not in states],
        not_run=[cohort for cohort, state in found.items() if not state],
        document=Document(blocks=blocks),
    )
    folder = OutputFolder(out)
    files = folder.stage({"index.html": page})
    if folder.state.get("files") == files and folder.holds(files):
        folder.discard()
    else:
        folder.publish({"files": files})


def _is_current(state: Mapping[str, Any], study: Study) -> bool:
    return "completeness" in state and not state["outdated"] and criteria.are_current(study, state)


def _table(frame: pd.DataFrame, caption: str, note: str = "", **options: Any) -> Block:
    stored = stored_table(frame, options.get("formats", {}), options.get("links", {}))
    return {"kind": "table", "caption": caption, "note": note, **stored}


def _who(states: States) -> list[Block]:
    rows = [
        {
            "Cohort": cohort,
            "Women": state["about"]["enrolled"],
            "Sessions": state["about"]["sessions"],
            **state["completeness"],
            "Cautions": len(state["about"]["cautions"]) + sum(len(e["cautions"]) for e in state["analyses"].values()),
        }
        for cohort, state in states.items()
    ]
    if not rows:
        return []
    table = pd.DataFrame(rows)
    if (seen := "Women with a session") in table:  # a cohort gives it only if some woman has none
        table[seen] = table[seen].fillna(table["Women"].map(lambda n: f"{n:,} of {n:,} ({words.percent(1)})"))
    table["Cautions"] = table.pop("Cautions")
    links = {"Cohort": [f"{cohort}/index.html" for cohort in states]}
    note = "Cohorts may share women, and “all” holds every one of them."
    blocks = [{"kind": "heading", "text": "The cohorts"}, _table(table, "Who is in each cohort.", note, links=links)]
    return blocks + _cautions({cohort: state["about"]["cautions"] for cohort, state in states.items()})


def _cautions(by_cohort: Mapping[str, list[str]]) -> list[Block]:
    """Say each caution once, with the cohorts to which it applies."""
    cohorts_of: dict[str, list[str]] = {}
    for cohort, texts in by_cohort.items():
        for text in texts:
            cohorts_of.setdefault(text, []).append(cohort)
    texts = [f"{words.listing(cohorts, most=len(cohorts))}: {text}" for text, cohorts in cohorts_of.items()]
    return [{"kind": "cautions", "texts": texts}] if texts else []


def _criteria(states: States) -> list[Block]:
    verdicts = pd.DataFrame(
        {cohort: {name: one["verdict"] for name, one in state["criteria"].items()} for cohort, state in states.items()}
    )
    if verdicts.empty:
        return []
    table = _table(verdicts.rename_axis("Criterion"), "Each criterion, judged in each cohort by its 95 % interval.")
    return [{"kind": "heading", "text": "Criteria"}, table]


def _analysis(name: str, states: States) -> list[Block]:
    entries = {cohort: state["analyses"][name] for cohort, state in states.items() if name in state["analyses"]}
    sound = {cohort: entry for cohort, entry in entries.items() if not entry["failure"]}
    title = next((f"{entry['title']} ({name})" for entry in sound.values()), name)
    blocks: list[Block] = [{"kind": "heading", "text": title}]
    main = pd.DataFrame([{**row, "cohort": cohort} for cohort, entry in sound.items() for row in entry["main"]])
    if len(main):
        main = main.astype(dict.fromkeys(["value", "low", "high", "null"], float))
        main["label"] = _one_label_for_each_row(main)
        blocks += [*_forests(main, list(sound)), _estimates(main, name, list(sound))]
    elif sound:
        table = pd.DataFrame({"Cohort": list(sound), "Findings": [" ".join(e["findings"]) for e in sound.values()]})
        links = {"Cohort": [f"{cohort}/{name}.html" for cohort in sound]}
        blocks.append(_table(table, "Each cohort's findings. The report marks no main estimate.", links=links))
    for cohort in states:
        if cohort not in sound:
            blocks.append({"kind": "note", "text": f"In the cohort “{cohort}”, {_why_absent(name, states[cohort])}"})
    return blocks + _cautions({cohort: entry["cautions"] for cohort, entry in sound.items()})


def _one_label_for_each_row(main: pd.DataFrame) -> pd.Series:
    """Rows stand together only if they have one term and statistic, however alike their labels are."""
    label = main.groupby(["term", "statistic"])["label"].transform("first")
    named = label + " (" + (main["term"] + " " + main["statistic"]).str.strip() + ")"
    return label.where(named.groupby(label).transform("nunique") == 1, named)


def _forests(main: pd.DataFrame, cohorts: list[str]) -> list[Block]:
    blocks = []
    for label, rows in main.groupby("label", sort=False):
        if rows[["low", "high"]].isna().all(axis=None):
            continue
        null = next(iter(rows["null"].dropna()), None)
        is_ratio = null == 1 and not (rows[["value", "low"]] <= 0).any(axis=None)
        drawn = rows.set_index("cohort").reindex(cohorts).reset_index()
        figure = plots.forest(drawn, str(label), label="cohort", null=null, log=bool(is_ratio))
        figure.update_layout(height=90 + 30 * len(cohorts), margin={"t": 10})
        caption = f"{label}, in each cohort, with 95 % intervals."
        blocks.append({"kind": "figure", "figure": styled(figure), "caption": caption})
    return blocks


def _estimates(main: pd.DataFrame, name: str, cohorts: list[str]) -> Block:
    table = pd.DataFrame({"Cohort": cohorts})
    for label, rows in main.groupby("label", sort=False):
        numbers = rows[["value", "low", "high"]]
        digits = 0 if (numbers.fillna(0) % 1 == 0).all(axis=None) else words.digits_for(numbers)
        texts = {row.cohort: words.interval(row.value, row.low, row.high, digits=digits) for row in rows.itertuples()}
        table[label] = table["Cohort"].map(texts)
    links = {"Cohort": [f"{cohort}/{name}.html" for cohort in cohorts]}
    note = "A dash means that the cohort has no value." if table.isna().any(axis=None) else ""
    return _table(table, "The main estimates (95 % CI).", note, links=links)


def _why_absent(name: str, state: Mapping[str, Any]) -> str:
    if name in state["cannot_run"]:
        return f"it cannot run. The reason: {state['cannot_run'][name]}"
    if name in state["analyses"]:
        return f"it failed, and has no results. {state['analyses'][name]['failure']}"
    return "it waits for training." if name in state["pending"] else "it was not run for the study as it now stands."
