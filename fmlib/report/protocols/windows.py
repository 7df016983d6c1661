"""The tables and figures of the window_classifiers protocol.

A *scores* table has a row for each fit: `model`, `signals`, `split` (the kind), `number`, `share` of the
training data, `threshold`, the four counts of the confusion matrix, and the `METRICS`.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fmlib.detectors import Example
from fmlib.detectors.spicher2025.evaluation import Split, Tested
from fmlib.detectors.spicher2025.signals import notes_of
from fmlib.report import Report, words
from fmlib.report.estimates import cell
from fmlib.report.figures import GREY, PALETTE
from fmlib.report.shared.classifiers import BY_WOMAN, confusion_grid, split_title, split_words
from fmlib.report.tables import spreadsheet_csv
from fmlib.stats.scoring.classification import Confusion

BY_TRIAL = "by trial"
METRICS = {
    "auroc": "AUROC",
    "accuracy": "Accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "ppv": "PPV",
    "f1": "F1",
}
_MODELS = {"forest": "Forest", "bilstm": "BiLSTM", "cnn": "CNN"}
KEY = ["model", "signals", "split"]
PUBLISHED = pd.DataFrame(
    [
        ("Forest", "0.63", "0.63", "0.69", "0.15", "0.23"),
        ("BiLSTM", "0.72 or 0.75", "0.75 or 0.72", "0.78", "0.34", "0.39"),
        ("CNN", "0.86", "0.86", "0.90", "0.80", "0.68"),
    ],
    columns=["Model", "AUROC, acceleration", "AUROC, angular rate", "AUROC, both", "Sensitivity, both", "F1, both"],
)
"""From the text of Spicher et al. 2025, whose sections 3.2 and 3.3 swap two of the BiLSTM's values."""

_FALSE_POSITIVE_RATES = np.unique(np.r_[np.linspace(0, 0.1, 21), np.linspace(0, 1, 51)].round(3))
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_MOST_FEATURES = 15
_FEW_SPLITS = 5
_SHOWN_TOGETHER = {
    "AUROC and F1": ["auroc", "f1"],
    "Sensitivity and specificity": ["sensitivity", "specificity"],
    "PPV and accuracy": ["ppv", "accuracy"],
}

Key = tuple[str, str, str]
"""A model, its signals and the kind of split."""
Fits = Mapping[Key, Sequence[Tested]]
Estimates = Mapping[Key, pd.DataFrame]


def describe_splits(
    report: Report, examples: Sequence[Example], splits: Mapping[str, Sequence[Split]], wanted: int
) -> None:
    """Show the size of each kind of split and how far it mixes women, and attach the list of its sessions."""
    woman = {example.session: example.participant for example in examples}
    rows, roles = {}, []
    for kind, drawn in splits.items():
        parts = [{"training": s.learned, "validation": s.validation, "test": s.test} for s in drawn]
        known = [woman[t] in {woman[other] for other in (*s.learned, *s.validation)} for s in drawn for t in s.test]
        sizes = {f"{role}_sessions": np.mean([len(part[role]) for part in parts]) for role in parts[0]}
        rows[kind] = {"splits": len(drawn), **sizes, "test_sessions_of_known_women": np.mean(known)}
        for number, part in enumerate(parts, 1):
            roles += [(kind, number, role, name, woman[name]) for role, names in part.items() for name in names]
        if len(drawn) < wanted:
            report.caution(f"The cohort is too small for {wanted} different test sets {kind}, and gave {len(drawn)}.")
    if (fewest := min(map(len, splits.values()))) < _FEW_SPLITS:
        report.caution(
            f"With only {words.count(fewest, 'split')}, the intervals and tests say little. The paper has 10."
        )
    table = pd.DataFrame.from_dict(rows, orient="index")
    report.record(table.rename_axis(index="term", columns="statistic").stack().rename("value").reset_index())
    headings = [
        "Splits",
        "Training",
        "Validation",
        "Test",
        "Test sessions of a woman already seen",
    ]
    shown = table.set_axis(headings, axis=1).rename(index=split_title).rename_axis("Kind of split")
    report.table(shown, "The splits, with the mean number of sessions in each part", {headings[-1]: ".0%"})
    listed = pd.DataFrame(roles, columns=["split", "number", "role", "session", "participant"])
    report.attach("splits.csv", spreadsheet_csv(listed), "The sessions in each split")
    if splits[BY_WOMAN] == splits[BY_TRIAL]:
        report.note("Each woman has one session here, so the two kinds of split are the same.")


def pass_on_notes(report: Report, examples: Iterable[Example]) -> None:
    """Say what the preparation of the signals had to do without, such as a calibration."""
    sessions: dict[str, dict[str, None]] = {}
    for example in examples:
        for note in notes_of(example.prepared):
            sessions.setdefault(note, {})[example.session] = None
    for note, names in sessions.items():
        report.analysed(f"{words.listing(names, most=6)}: {note}")


def scores_table(fits: Fits, thresholds: Sequence[float], share: float = 1.0) -> pd.DataFrame:
    """Score each fit at each threshold."""
    rows = []
    for key, tests in fits.items():
        for number, tested in enumerate(tests, 1):
            fit = {**dict(zip(KEY, key, strict=True)), "number": number, "share": share, "auroc": tested.auroc()}
            for threshold in thresholds:
                counts = tested.confusion(threshold)
                rows.append({**fit, "threshold": threshold, **counts._asdict(), **counts.metrics()})
    return pd.DataFrame(rows)


def show_metrics(report: Report, fits: Fits, estimates: Estimates, scores: pd.DataFrame) -> None:
    """Show the metrics two at a time, with the kinds of split side by side. Record each split's own values too."""
    for (key, rows), metric in itertools.product(scores.groupby(KEY, sort=False), METRICS):
        for number, value in zip(rows["number"], rows[metric], strict=True):
            report.result(metric, value, term=f"{', '.join(key)}, split {number}")
    if flat := [
        f"{name(*key[:2])}, {key[2]}" for key, tests in fits.items() if any(len(set(t.score)) == 1 for t in tests)
    ]:
        report.caution(f"Training failed in some splits, and gave every window one score: {'; '.join(flat)}.")
    models, kinds = list(dict.fromkeys(key[:2] for key in estimates)), scores["split"].unique()
    for title, pair in _SHOWN_TOGETHER.items():
        cells = {
            f"{METRICS[metric]}, {split_words(kind)}": [cell(estimates[*m, kind], metric) for m in models]
            for metric in pair
            for kind in kinds
        }
        note = f"A window is classed as movement from a score of {scores['threshold'].iloc[0]:g}."
        if scores[pair].isna().any(axis=None):
            note += " A mean leaves out the splits in which it is undefined."
        report.table(
            pd.DataFrame({"Model": [name(*model) for model in models], **cells}),
            f"{title}: means over splits, with 95 % intervals",
            note=note,
        )


def baselines(scores: pd.DataFrame) -> pd.DataFrame:
    """Return, by model and kind of split, the mean share of positive windows and the F1 of calling all positive."""
    share = (scores["true_positives"] + scores["false_negatives"]) / scores[list(Confusion._fields)].sum(axis=1)
    both = scores.assign(prevalence=share, always_f1=2 * share / (1 + share))
    return both.groupby(["model", "split"], sort=False)[["prevalence", "always_f1"]].mean()


def show_baselines(report: Report, table: pd.DataFrame) -> None:
    for key, row in table.iterrows():
        for statistic, value in row.items():
            report.result(statistic, value, term=", ".join(key))
    headings = ["Positive test windows", "F1 of calling every window movement"]
    report.table(
        table.set_axis(headings, axis=1).set_axis([f"{_MODELS[m]}, {split_words(kind)}" for m, kind in table.index]),
        "What needs no skill: means over splits",
        dict(zip(headings, [".0%", ".2f"], strict=True)),
        note="Guessing has the share of positive windows as its PPV. Calling none movement has the rest as its "
        "accuracy.",
    )


def name(model: str, signals: str) -> str:
    return f"{_MODELS[model]} on {_signals(signals)}"


def _signals(signals: str) -> str:
    return signals.replace("_", " ")


def comparisons(models: Sequence[str], signals: Sequence[str]) -> list[tuple[tuple[str, str], tuple[str, str]]]:
    """List the pairs to test: each model's signals against each other, and the models on the last signals."""
    within = [((model, b), (model, a)) for model in models for a, b in itertools.combinations(signals, 2)]
    return within + [((b, signals[-1]), (a, signals[-1])) for a, b in itertools.combinations(models, 2)]


def show_tests(report: Report, tests: pd.DataFrame) -> None:
    """Record the tests of every metric, and show those of AUROC."""
    for row in tests.itertuples():
        term = f"{', '.join(row.first)} less {', '.join(row.second)}, {row.split}"
        report.result(f"{row.metric}_difference", row.difference, row.low, row.high, term=term)
        for column in ("t", "df", "p_plain", "p", "p_holm"):
            report.result(f"{row.metric}_{column}", getattr(row, column), term=term)
    for kind, rows in tests[tests["metric"] == "auroc"].groupby("split", sort=False):
        estimates = rows.rename(columns={"difference": "value"})
        table = {
            "First": [name(*pair) for pair in rows["first"]],
            "Second": [name(*pair) for pair in rows["second"]],
            "AUROC, first less second": [cell(estimates, index, "fine") for index in rows.index],
            "p, plain": [*map(words.p_cell, rows["p_plain"])],
            "p, corrected": [*map(words.p_cell, rows["p"])],
            "p, corrected, Holm": [*map(words.p_cell, rows["p_holm"])],
        }
        report.table(
            pd.DataFrame(table),
            f"{split_title(kind)}: paired tests of AUROC, with corrected 95 % intervals",
            note="Each interval is for one pair. The tests of the other metrics are in results.csv.",
        )


def roc_figure(fits: Fits) -> go.Figure:
    """Draw the mean curve over splits, with a row for each kind of split and a column for each model."""
    models, signals, kinds = (list(dict.fromkeys(names)) for names in zip(*fits, strict=True))
    figure = _panels(kinds, models, "1 − specificity", "Sensitivity")
    for (model, signal, kind), tests in fits.items():
        where, index = (kinds.index(kind) + 1, models.index(model) + 1), signals.index(signal)
        curve = pd.DataFrame([tested.roc(_FALSE_POSITIVE_RATES) for tested in tests]).mean()
        figure.add_trace(
            _line(np.r_[0, _FALSE_POSITIVE_RATES], np.r_[0, curve], _signals(signal), index, where), *where
        )
        if index == 0:
            chance = go.Scatter(x=[0, 1], y=[0, 1], mode="lines", showlegend=False, hoverinfo="skip")
            figure.add_trace(chance.update(line={"color": GREY, "width": 1}), *where)
    return figure


def show_confusion(report: Report, scores: pd.DataFrame) -> None:
    totals = scores.groupby(KEY, sort=False)[list(Confusion._fields)].sum()
    for key, counts in totals.iterrows():
        for statistic, count in counts.items():
            report.result(statistic, count, term=", ".join(key))
    for kind, rows in totals.groupby("split", sort=False):
        matrices = {name(*key[:2]): counts.to_numpy().reshape(2, 2) for key, counts in rows.iterrows()}
        report.figure(
            confusion_grid(matrices, ["movement", "none"], columns=scores["signals"].nunique()),
            f"{split_title(kind)}: test windows summed over splits, with their share of each row. A session counts "
            "once for each split that tests it.",
        )


def show_curves(
    report: Report, scores: pd.DataFrame, along: str, metrics: Sequence[str], title: str, caption: str
) -> None:
    """Record and draw mean metrics against `along`, a column of the scores."""
    means = scores.groupby([*KEY, along], sort=False)[list(metrics)].mean()
    for (*key, level), row in means.iterrows():
        for metric, value in row.items():
            report.result(metric, value, term=f"{', '.join(key)}, {along} {level:g}")
    models, kinds = list(scores["model"].unique()), list(scores["split"].unique())
    figure = _panels(kinds, models, title, "Mean over splits")
    for (model, _, kind), rows in means.groupby(KEY, sort=False):
        where, curve = (kinds.index(kind) + 1, models.index(model) + 1), rows.droplevel(KEY).sort_index()
        for metric in metrics:
            line = _line(curve.index, curve[metric], METRICS[metric], list(METRICS).index(metric), where)
            figure.add_trace(line.update(mode="lines+markers", marker_size=4), *where)
    report.figure(figure, caption)


def show_importances(report: Report, tests: Sequence[Tested], signals: str) -> None:
    """Show the mean importance over a forest's splits, for the leading features and summed by family."""
    every = pd.concat([tested.importances for tested in tests], keys=range(len(tests)), names=["split", "row"])
    features = every.groupby("row").agg({"feature": "first", "family": "first", "kind": "first", "importance": "mean"})
    extremes = every.groupby("row")["importance"].agg(["min", "max"])
    for feature, importance in features.groupby("feature", sort=False)["importance"].sum().items():
        report.result("importance", importance, term=feature)
    top = features.join(extremes).nlargest(_MOST_FEATURES, "importance")[::-1]
    share = 100 * top[["importance", "min", "max"]]
    reach = {"array": share["max"] - share["importance"], "arrayminus": share["importance"] - share["min"], "width": 0}
    bars = go.Bar(x=share["importance"], y=top["feature"], orientation="h", marker_color=PALETTE[5], error_x=reach)
    figure = go.Figure(bars).update_xaxes(title="Share of the decrease in impurity (%)")
    report.figure(
        figure.update_layout(height=110 + 24 * len(top)),
        f"The {len(top)} leading features of {len(features)} in the forest on {_signals(signals)}: the mean and the "
        "range over the splits by woman.",
    )
    families = features.pivot_table("importance", "family", "kind", "sum", sort=False).rename(columns=_signals)
    for (family, kind), importance in families.stack().dropna().items():
        report.result("importance", importance, term=f"all {kind}: {family}")
    report.table(
        families.rename_axis(index="Features", columns=None),
        "The forest's importance, summed by family of features and kind of signal",
        dict.fromkeys(families.columns, ".1%"),
    )


def _panels(kinds: Sequence[str], models: Sequence[str], across: str, up: str) -> go.Figure:
    titles = [f"{_MODELS[m]}, {split_words(kind)}" for kind in kinds for m in models]
    figure = make_subplots(len(kinds), len(models), shared_yaxes=True, subplot_titles=titles, vertical_spacing=0.15)
    figure.update_xaxes(range=[-0.02, 1.03]).update_xaxes(title=across, row=len(kinds))
    figure.update_yaxes(range=[0, 1.03]).update_yaxes(title=up, col=1).update_annotations(font_size=13)
    return figure.update_layout(height=120 + 250 * len(kinds), margin_t=70)


def _line(x: Iterable[float], y: Iterable[float], label: str, index: int, where: tuple[int, int]) -> go.Scatter:
    line = go.Scatter(x=list(x), y=np.round(list(y), 4), mode="lines", name=label, legendgroup=label)
    return line.update(line={"color": PALETTE[index], "dash": _DASHES[index], "width": 2}, showlegend=where == (1, 1))
