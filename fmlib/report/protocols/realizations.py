"""The tables and figures of the realization_classifiers protocol."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fmlib.detectors import Example
from fmlib.detectors.delay2021 import Delay2021
from fmlib.detectors.delay2021.evaluation import confusion_matrix, rates
from fmlib.detectors.delay2021.images import FREQUENCIES_HZ, factorise, frame_times_s, spectrograms
from fmlib.detectors.delay2021.realizations import BREATHING, CLASSES, FETAL, LAUGH, LAUGH_LABEL, Realizations
from fmlib.detectors.delay2021.signals import KINDS, RATE_HZ, SAMPLES
from fmlib.detectors.marks import FEWEST_IN_CLASS
from fmlib.problems import InputError
from fmlib.recording import STANDARD_UNIT
from fmlib.report import Report, estimates, words
from fmlib.report.figures import INK, PALETTE
from fmlib.report.shared.classifiers import BY_WOMAN, confusion_grid, split_title

BY_REALIZATION = "by realization"
RATES = {
    "true_positive_rate": ("True positive rate", "percent"),
    "false_positive_rate": ("False positive rate", "percent"),
    "ppv": ("PPV", "percent"),
    "accuracy": ("Accuracy", "percent"),
}
LIMITS = dict.fromkeys(RATES, (0.0, 1.0))
_CELLS = [(real, said) for real in CLASSES for said in CLASSES]
_DENOMINATORS = {
    "true_positive_rate": [f"{real} as {said}" for real, said in _CELLS if real == CLASSES[FETAL]],
    "false_positive_rate": [f"{real} as {said}" for real, said in _CELLS if real != CLASSES[FETAL]],
    "ppv": [f"{real} as {said}" for real, said in _CELLS if said == CLASSES[FETAL]],
    "accuracy": [f"{real} as {said}" for real, said in _CELLS],
}
WEIGHTS = {rate: lambda sums, cells=cells: sum(sums[cell] for cell in cells) for rate, cells in _DENOMINATORS.items()}
"""A woman weighs in each rate by her own realizations in its denominator."""
PUBLISHED = pd.DataFrame(
    [
        ("algorithm 1", "spectrogram of the raw signal", "about 85 %; below 2 and 4", "above 2 and 4"),
        ("algorithm 2", "spectrogram of the high-passed signal", "86 %", "7 %"),
        ("algorithm 3", "its factor W (spectra)", "65 %", "9 %"),
        ("algorithm 4", "its factor H (activations)", "about 85 %", "7.2 %"),
    ],
    columns=["Algorithm", "The network sees", "True positive rate", "False positive rate"],
)
"""From the text of Delay et al. 2021."""

UNUSED_SETTINGS = ("algorithm", "unmarked_peaks", "threshold", "decision", "merge_gap_s")
"""The protocol varies the first. The others concern detection in a whole recording."""

_COUNTED = ("movement_realizations", "laugh_realizations", "breathing_realizations")
_SHORT = ("movement", "laugh", "breathing")
_DASHES = ("solid", "dash", "dot", "dashdot")

ByModelAndSplit = Mapping[tuple[str, str], pd.DataFrame]


def account_for_marks(report: Report, examples: Sequence[Example], realizations: Realizations) -> None:
    """Say how many marks became realizations, and refuse a cohort that cannot be split by woman."""
    found = np.bincount(realizations.classes, minlength=len(CLASSES))
    moving = len(set(realizations.participant[realizations.classes == FETAL]))
    if moving < 2:
        raise InputError(
            f"There are too few women with marked movements to split by woman: {moving}, where one is needed to learn "
            "from and another to test on. Use a larger cohort, or check rater and labels."
        )
    marks = sum(len(example.targets) for example in examples)
    laughs = sum(int((example.marks["label"] == LAUGH_LABEL).sum()) for example in examples)
    report.result("movement_marks", marks)
    report.result("laugh_marks", laughs)
    lost = (
        " A mark gives none if it shares its peak with another mark, or if that peak lies in other marked or "
        "excluded time, or at an end of the recording."
    )
    report.analysed(
        f"The {words.count(marks, 'movement mark')} gave {words.count(found[FETAL], 'realization')}, and the "
        f"{words.count(laughs, 'laugh mark')} gave {found[LAUGH]:,}."
        + (lost if found[FETAL] < marks or found[LAUGH] < laughs else "")
    )


def caution_on_laughs(report: Report, realizations: Realizations, folds: Mapping[str, np.ndarray]) -> None:
    """Say so if some network had few laughs to learn from."""
    laughs = realizations.classes == LAUGH
    fewest = min(int(laughs[fold != number].sum()) for fold in folds.values() for number in np.unique(fold))
    if not laughs.any():
        report.caution("No laugh was marked, so there are two classes, and nothing here shows how laughs are classed.")
    elif fewest < FEWEST_IN_CLASS:
        report.caution(
            f"Some training sets held fewer than {FEWEST_IN_CLASS} laughs, which is too few to learn that class well."
        )


def class_counts(realizations: Realizations, ages: pd.Series, edges_weeks: Sequence[int]) -> pd.DataFrame:
    """Count the women and each class's realizations in bands of completed weeks, given each session's age."""
    inner = [f"{first}–{stop - 1}" for first, stop in itertools.pairwise(edges_weeks)]
    names = [f"under {edges_weeks[0]} weeks", *(f"{band} weeks" for band in inner), f"{edges_weeks[-1]} weeks or more"]
    age = ages.astype(float).reindex(realizations.session).to_numpy()
    band = np.where(np.isnan(age), len(names), np.searchsorted(edges_weeks, age, side="right"))
    groups = {name: band == index for index, name in enumerate([*names, "age not given"]) if (band == index).any()}
    rows = {
        name: [
            len(set(realizations.participant[rows])),
            *np.bincount(realizations.classes[rows], minlength=len(CLASSES)),
        ]
        for name, rows in {**groups, "all": np.ones(len(age), dtype=bool)}.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["women", *_COUNTED])


def show_class_counts(report: Report, counts: pd.DataFrame) -> None:
    report.record(counts.rename_axis(index="term", columns="statistic").stack().rename("value").reset_index())
    headings = ["Women", *(name.capitalize() for name in CLASSES)]
    report.table(
        counts.set_axis(headings, axis=1).rename_axis("Gestational age"),
        "Realizations of each class, by gestational age",
        note="The paper's Table 1, on its own data, has 1,022 movements, 276 laughs and 1,577 breathing realizations "
        "(its printed total is 1,563). The number of breathing realizations is a choice, not a finding.",
    )


def unit(example: Example) -> str:
    kind, relative = example.prepared["sensing"]
    return "in multiples of its quiet level" if relative else f"in {STANDARD_UNIT[KINDS[kind]]}"


def example_figure(learner: Delay2021, realizations: Realizations) -> go.Figure:
    """Draw, for each class, the realization of median height with its spectrogram and its factors."""
    present = np.unique(realizations.classes)
    heights = np.abs(realizations.filtered[:, SAMPLES // 2])
    members = [np.flatnonzero(realizations.classes == index) for index in present]
    signals = realizations.filtered[[rows[np.argsort(heights[rows])[len(rows) // 2]] for rows in members]]
    magnitudes = spectrograms(signals, learner.stft_samples)
    spectra, activations = factorise(magnitudes, learner.rank)
    decibels = 20 * np.log10(np.maximum(magnitudes / magnitudes.max(), 1e-3))
    sample_s, frame_s = (np.arange(SAMPLES) - SAMPLES // 2) / RATE_HZ, frame_times_s(learner.stft_samples)

    titles = [CLASSES[index].capitalize() for index in present]
    figure = make_subplots(4, len(present), shared_yaxes=True, subplot_titles=titles, vertical_spacing=0.09)
    for k, column in enumerate(range(1, len(present) + 1)):
        figure.add_scatter(
            x=sample_s, y=signals[k], line={"color": INK, "width": 1}, showlegend=False, row=1, col=column
        )
        figure.add_heatmap(
            x=frame_s, y=FREQUENCIES_HZ, z=decibels[k].round(1), coloraxis="coloraxis", row=2, col=column
        )
        for rank in range(learner.rank):
            line = {"color": PALETTE[rank % len(PALETTE)], "dash": _DASHES[rank % len(_DASHES)], "width": 1.5}
            style = {"line": line, "mode": "lines", "name": f"Component {rank + 1}", "legendgroup": rank, "col": column}
            figure.add_scatter(x=FREQUENCIES_HZ, y=spectra[k, :, rank], showlegend=k == 0, row=3, **style)
            figure.add_scatter(x=frame_s, y=activations[k, rank], showlegend=False, row=4, **style)
    time = "Time from the peak (s)"
    axes = [(time, "High-passed signal"), (time, "Frequency (Hz)"), ("Frequency (Hz)", "W"), (time, "H")]
    for row, (across, up) in enumerate(axes, 1):
        figure.update_xaxes(title=across, row=row).update_yaxes(title=up, row=row, col=1)
    bar = {"title": "dB", "len": 0.22, "y": 0.64, "thickness": 12}
    figure.update_layout(coloraxis={"colorscale": "Viridis", "cmin": -60, "cmax": 0, "colorbar": bar})
    return figure.update_layout(height=900, margin_t=70).update_annotations(font_size=13)


def confusion_figure(counts: ByModelAndSplit) -> go.Figure:
    """Draw a row for each algorithm, and a column for each split. A class with no realization is left out."""
    matrices = {
        f"{name.capitalize()}. {split_title(split)}": confusion_matrix(c) for (name, split), c in counts.items()
    }
    present = np.flatnonzero(next(iter(matrices.values())).sum(axis=1))
    shown = {title: matrix[np.ix_(present, present)] for title, matrix in matrices.items()}
    return confusion_grid(shown, [_SHORT[index] for index in present], columns=2)


def record_confusion(report: Report, counts: ByModelAndSplit) -> None:
    for key, table in counts.items():
        for (real, said), count in np.ndenumerate(confusion_matrix(table)):
            report.result(f"{_SHORT[real]}_as_{_SHORT[said]}", int(count), term=", ".join(key))


def chosen_mothers(realizations: Realizations, mothers: int, folds: int) -> list[str]:
    """Return the women with the most movements, of those who have enough of each class to train on their own."""
    counts = pd.crosstab(realizations.participant, realizations.classes).reindex(
        columns=[FETAL, BREATHING], fill_value=0
    )
    enough = counts[(counts - np.ceil(counts / folds) >= FEWEST_IN_CLASS).all(axis=1)]
    return sorted(enough[FETAL].sort_values(ascending=False, kind="stable").index[:mothers])


def show_mothers(report: Report, counts: ByModelAndSplit) -> None:
    """Show each woman's rates, as the paper's Table 4 does, from counts keyed by algorithm and split."""
    by_mother = {
        key: pd.DataFrame(rates(rows), rows.index).assign(
            movement_realizations=rows.iloc[:, : len(CLASSES)].sum(axis=1),
            other_realizations=rows.iloc[:, len(CLASSES) :].sum(axis=1),
        )
        for key, rows in counts.items()
    }
    for key, rows in by_mother.items():
        estimates.record(report, rows.reset_index().assign(term=", ".join(key)), list(rows.columns))
    first = next(iter(by_mother.values()))
    for statistic, heading, out_of in (
        ("true_positive_rate", "Movements", "movement_realizations"),
        ("false_positive_rate", "Other realizations", "other_realizations"),
    ):
        columns = {
            f"{name.capitalize()}, {'others' if split == BY_WOMAN else 'her own'}": rows[statistic]
            for (name, split), rows in by_mother.items()
        }
        table = pd.DataFrame({heading: first[out_of], **columns}).rename_axis("Woman")
        note = "Each rate rests on one woman's few realizations."
        if statistic == "true_positive_rate":
            note += (
                " The paper's Table 4, on its own six mothers, has 69–94 % for algorithm 2, 42–64 % for algorithm 3 "
                "and 71–89 % for algorithm 4."
            )
        report.table(
            table,
            f"{RATES[statistic][0]} in single women, trained on other women or on her own realizations",
            dict.fromkeys(columns, ".0%"),
            note=note,
        )
