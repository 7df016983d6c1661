"""How well each pair of types was told apart, beside the paper's figures."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple, TypeAlias

import pandas as pd

from fmlib._released.report.shared import agreement
from fmlib._released.report.shared.agreement_figures import forest
from fmlib._released.stats.discrimination import CLASSIFIERS, discrimination_scores, score_differences
from fmlib.report import Report, words
from fmlib.report.figures import GREY, INK, PALETTE

Pair: TypeAlias = tuple[str, str]
Calls: TypeAlias = Mapping[tuple[str, str], pd.DataFrame]
"""For each split and classifier, each woman's confusion counts."""

BY_WOMAN, BY_CANDIDATE = "by woman", "by candidate"
_SPLITS = {BY_WOMAN: "By woman", BY_CANDIDATE: "By candidate (the paper's split)"}
_PAPER = "The paper, on its own data"


class _Published(NamedTuple):
    correct: float
    candidates: int


_PUBLISHED = (  # Tables 1 to 3: kNN, leaving out one candidate at a time, in 44 women
    {"breathing": _Published(0.666, 1100), "startle": _Published(0.681, 649)},
    {"general": _Published(0.721, 1010), "startle": _Published(0.652, 649)},
    {"breathing": _Published(0.541, 1100), "general": _Published(0.544, 1010)},
)


def show_scores(report: Report, calls: Mapping[Pair, Calls], seed: int) -> None:
    """Give the findings, the summary, and each pair's confusion matrices."""
    scores = {
        pair: {key: discrimination_scores(counts, seed) for key, counts in own.items()} for pair, own in calls.items()
    }
    rows = []
    for pair, classifier in product(calls, CLASSIFIERS):
        term = f"{_name(pair)}, {classifier}"
        splits = {split: scores[pair][split, classifier] for split in _SPLITS}
        gain = score_differences(calls[pair][BY_CANDIDATE, classifier], calls[pair][BY_WOMAN, classifier], seed)
        estimates = {**splits, f"{BY_CANDIDATE} less {BY_WOMAN}": gain}
        agreement.record_estimates(report, {f"{term}, {split}": table for split, table in estimates.items()})
        cells = [agreement.cell(table, "balanced_accuracy", "percent") for table in splits.values()]
        equal = agreement.cell(splits[BY_WOMAN], "mean_balanced_accuracy", "percent")
        rows.append((_name(pair), classifier, *cells, agreement.cell(gain, "balanced_accuracy", "points"), equal))
    for pair in calls:
        counts = calls[pair][BY_WOMAN, "kNN"]
        report.result("candidates", counts.sum(axis=None), term=_name(pair))
        report.result("women", len(counts), term=_name(pair))
        report.finding(_finding(pair, counts, scores[pair][BY_WOMAN, "kNN"], scores[pair][BY_CANDIDATE, "kNN"]))
    intervals = agreement.interval_sentence([len(own[BY_WOMAN, "kNN"]) for own in calls.values()], "candidates")
    intervals += " They hold the fitted classifiers fixed, so they omit the variation from retraining."
    report.methods(intervals)
    report.table(
        pd.DataFrame(
            rows, columns=["Types", "Classifier", *_SPLITS.values(), "Difference (points)", "By woman, equal weights"]
        ),
        "Balanced accuracy, the mean of the two types' rates of correct calls, with 95 % intervals",
        note=f"Chance is 50 %. Only the split by woman says what to expect in a new woman. With equal weights, each "
        f"type's rate is the mean over the women who have it, so no woman's many candidates dominate. {intervals}",
    )
    _show_forest(report, scores)
    for pair in calls:
        _show_confusion(report, pair, scores[pair])


def _name(pair: Pair) -> str:
    return " vs ".join(pair)


def _finding(pair: Pair, counts: pd.DataFrame, by_woman: pd.DataFrame, by_candidate: pd.DataFrame) -> str:
    rows = by_woman.loc[["balanced_accuracy", "mean_balanced_accuracy"]].to_numpy()
    pooled, equal = (words.estimate(value, low, high, percent=True) for value, low, high in rows)
    size = f"{words.count(counts.sum(axis=None), 'candidate')} from {words.women(len(counts))}"
    verdict = ", so it is not shown to tell them apart" if rows[0, 1] <= 0.5 else ""
    return (
        f"{_name(pair).capitalize()} ({size}): in women it had not learned from, kNN's balanced accuracy was "
        f"{pooled}, where chance is 50 %{verdict}. With every woman weighing the same it was {equal}. The paper's "
        "split, which lets a woman be on both sides, gives "
        f"{words.percent(by_candidate.loc['balanced_accuracy', 'value'])}."
    )


def _show_forest(report: Report, scores: Mapping[Pair, Calls]) -> None:
    estimates = {f"{_name(pair)}, {split}": own[split, "kNN"] for pair, own in scores.items() for split in _SPLITS}
    colours = {term: PALETTE[0] if term.endswith(BY_WOMAN) else GREY for term in estimates}
    figure = forest(estimates, {"balanced_accuracy": "Balanced accuracy (%)"}, colours, percent=True)
    figure.add_vline(50, line={"color": INK, "dash": "dot", "width": 1.5})
    report.figure(figure, "kNN under both splits, with 95 % intervals. The dotted line is chance.")


def _show_confusion(report: Report, pair: Pair, scores: Calls) -> None:
    rows = []
    for split in _SPLITS:
        table = scores[split, "kNN"]
        for name, side in zip(pair, ("first", "second"), strict=True):
            counts = table.loc[[f"{side}_as_first", f"{side}_as_second"], "value"]
            cells = [f"{words.percent(count / counts.sum(), 1)} ({count:,.0f})" for count in counts]
            low, high = table.loc[f"{side}_correct", ["low", "high"]]
            interval = None if pd.isna(low) else f"{words.number(100 * low, 1)} to {words.number(100 * high, 1)}"
            rows.append((split.capitalize(), name, *cells, counts.sum(), interval))
    for published in (table for table in _PUBLISHED if set(table) == set(pair)):
        for name, side in zip(pair, ("first", "second"), strict=True):
            correct, total = published[name]
            report.result(f"{side}_correct", correct, term=f"{_name(pair)}, kNN, published")
            cells = [words.percent(correct if called == name else 1 - correct, 1) for called in pair]
            rows.append((_PAPER, name, *cells, total, None))
    columns = ["Split", "Marked as", *(f"Called {name}" for name in pair), "Candidates", "Correct: 95 % interval"]
    report.table(
        pd.DataFrame(rows, columns=columns),
        f"Confusion matrices of kNN: {_name(pair)}",
        note="The paper's split is by candidate.",
    )
