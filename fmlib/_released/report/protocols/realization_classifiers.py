"""The tables, figures and sentences of the realization_classifiers protocol, whose findings are now in its notebook."""

from collections.abc import Mapping

import pandas as pd

from fmlib._released.report.shared import agreement
from fmlib.detectors.delay2021.evaluation import confusion_matrix
from fmlib.detectors.delay2021.realizations import FETAL
from fmlib.report import Report, words
from fmlib.report.protocols.realizations import *  # noqa: F403
from fmlib.report.protocols.realizations import BY_REALIZATION, RATES, ByModelAndSplit
from fmlib.report.shared.classifiers import BY_WOMAN, split_words


def rates_table(estimates: ByModelAndSplit) -> pd.DataFrame:
    rows = {f"{name.capitalize()}, {split_words(split)}": table for (name, split), table in estimates.items()}
    return agreement.by_term(rows, RATES, "Algorithm and split")


def differences_table(differences: Mapping[str, pd.DataFrame], first: str) -> pd.DataFrame:
    columns = {name: (heading, "points") for name, (heading, _) in RATES.items() if name != "ppv"}
    return agreement.by_term(differences, columns, first)


def show_pairs(
    report: Report, differences: Mapping[str, pd.DataFrame], p: pd.Series, p_holm: pd.Series, women: int
) -> None:
    agreement.record_estimates(report, differences)
    for term in differences:
        report.result("p", p[term], term=term)
        report.result("p_holm", p_holm[term], term=term)
    least = min(len(p) * 2.0 ** (1 - women), 1)
    powerless = f" With {women} women, no corrected p can be below {least:.2g}." if least >= 0.05 else ""
    tests = {"p": [*map(words.p_cell, p)], "p (Holm)": [*map(words.p_cell, p_holm)]}
    report.table(
        differences_table({term.capitalize(): rows for term, rows in differences.items()}, "Pair").assign(**tests),
        "The algorithms against each other on unseen women, in percentage points, with 95 % intervals",
        note="The tests are of accuracy, and flip the sign of each woman's difference. Each interval is for one "
        f"pair.{powerless}",
    )


def _best_algorithm(estimates: ByModelAndSplit) -> str:
    """Return the most accurate on unseen women; of equals, the first."""
    accuracy = {name: table.loc["accuracy", "value"] for (name, split), table in estimates.items() if split == BY_WOMAN}
    return max(accuracy, key=accuracy.__getitem__)


def findings(estimates: ByModelAndSplit, counts: ByModelAndSplit, p_holm: pd.Series) -> list[str]:
    """Say how the most accurate algorithm did under each split, and which differences the tests bear out."""
    best = _best_algorithm(estimates)
    honest, paper = (
        [agreement.said(estimates[best, split], name, percent=True) for name in RATES]
        for split in (BY_WOMAN, BY_REALIZATION)
    )
    tested = confusion_matrix(counts[best, BY_WOMAN]).sum(axis=1)
    said = [
        f"On women it had not learned from, {best} classed {honest[0]} of "
        f"{words.count(tested[FETAL], 'marked movement')} as movement, and {honest[1]} of "
        f"{words.count(tested.sum() - tested[FETAL], 'other realization')} too. "
        f"Its accuracy over all classes was {honest[3]}."
    ]
    if len(p_holm):
        pairs = (term.split(" less ") for term in p_holm.index[p_holm < 0.05])
        ranked = (sorted(pair, key=lambda name: -estimates[name, BY_WOMAN].loc["accuracy", "value"]) for pair in pairs)
        clear = [f"{higher} was more accurate than {lower}" for higher, lower in ranked]
        said[0] += " No algorithm tried was more accurate; being picked for that flatters its figures."
        said.append(
            f"At the 5 % level, after Holm's correction, {'; '.join(clear)}."
            if clear
            else "After Holm's correction, no two algorithms differed in accuracy at the 5 % level. That does not "
            "show them to be equal."
        )
    said.append(
        f"Under the paper's split, which puts one woman's realizations on both sides, {best} had a true positive rate "
        f"of {paper[0]} and a false positive rate of {paper[1]}. Those do not estimate its performance on a new woman."
    )
    return said
