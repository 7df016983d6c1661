"""The candidates of each type: finding them, counting them and describing them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fmlib.detectors.lai2018_features import FEATURES, SPECTRUM_HZ
from fmlib.problems import InputError
from fmlib.report import Report, words
from fmlib.report.candidates import NO_SIGNAL, Candidates, find_candidates
from fmlib.report.figures import PALETTE
from fmlib.report.tables import spreadsheet_csv
from fmlib.stats.agreement.candidates import NO_MARK, SEVERAL_TYPES
from fmlib.stats.sessions.description import fewest_holding_half
from fmlib.study import Cohort

__all__ = ["find_candidates"]

_UNUSED = {
    NO_MARK: "Met no mark",
    SEVERAL_TYPES: "Met marks of several types",
    NO_SIGNAL: "Under 0.25 s, or on no working channel",
}
_FEATURES = (
    ("Duration (s)", ".2f"),
    ("Energy", ".1e"),
    ("Entropy (bits)", ".1f"),
    *((f"Wavelet level {level} (%)", ".1%") for level in range(1, 7)),
    *((f"Power at {band} Hz (%)", ".1%") for band in ("1.1–1.5", "2.2–3", "6–9")),
)
_DASHES = ("solid", "dash", "dot", "dashdot")
_MOST_WOMEN_DRAWN = 60


def segmenting_detector(data: Cohort, detector: str | None) -> str:
    """Return `detector`, or where it is None the study's only `lai2018` detector."""
    choices = [name for name, described in data.detectors.items() if described["method"] == "lai2018"]
    if detector is None and len(choices) != 1:
        raise InputError("detector: name the detector whose events are the candidates.")
    return detector or choices[0]


def show_counts(report: Report, table: pd.DataFrame, types: Sequence[str]) -> None:
    others = sorted(set(table["type"]) - {*types, *_UNUSED})
    rows = []
    for name in [*types, *others, *_UNUSED]:
        women = table.loc[table["type"] == name, "participant"].value_counts()
        half = fewest_holding_half(women) if len(women) else np.nan
        for statistic, value in {"candidates": women.sum(), "women": len(women), "women_holding_half": half}.items():
            report.result(statistic, value, term=name)
        if name in types:
            for woman in table["participant"].unique():
                report.result("candidates", women.get(woman, 0), term=name, participant=woman)
        if name in types or len(women):
            rows.append((_UNUSED.get(name, name), name in types, women.sum(), len(women), half))
    used = int(table["type"].isin(types).sum())
    report.analysed(
        f"Of {words.count(len(table), 'candidate')}, {used:,} met marks of just one type among "
        f"{words.listing(types)}, and are analysed."
    )
    report.table(
        pd.DataFrame(rows, columns=["Type", "Analysed", "Candidates", "Women", "Women who hold half"]),
        "Candidates, by the type of the marks that they met",
        note="A candidate may meet a mark by chance, and then carries a type that is not its own. Women who hold "
        "half: the fewest who together have at least half of these candidates.",
    )
    counts = pd.crosstab(table["participant"], table["type"]).reindex(columns=types, fill_value=0)
    if used and len(counts) <= _MOST_WOMEN_DRAWN:
        figure = go.Figure()
        for index, name in enumerate(types):
            marker = {"color": _colour(index), "pattern": {"shape": ("", "/", ".", "x")[index % 4], "size": 5}}
            figure.add_bar(x=counts.index, y=counts[name], name=name, marker=marker)
        figure.update_xaxes(title="Woman", type="category", dtick=1, tickfont_size=11, tickangle=-90).update_yaxes(
            title="Candidates"
        )
        report.figure(
            figure.update_layout(barmode="stack", legend_traceorder="normal", height=420),
            "Each woman's candidates. Where a type comes from few women, recognising the woman reveals the type.",
        )


def show_spectra(report: Report, candidates: Candidates, types: Sequence[str]) -> None:
    units = report.data.channels.loc[report.data.channels["kind"] == "acoustic", "unit"].unique()
    figure = make_subplots(1, 2, horizontal_spacing=0.13)
    for index, name in enumerate(types):
        if not len(own := candidates.spectra[(candidates.table["type"] == name).to_numpy()]):
            continue
        curves = {"mean_power_density": own.mean(axis=0), "mean_power_share": (own.T / own.sum(axis=1)).mean(axis=1)}
        line = {"color": _colour(index), "dash": _DASHES[index % len(_DASHES)]}
        for column, (statistic, curve) in enumerate(curves.items(), start=1):
            trace = go.Scatter(x=SPECTRUM_HZ, y=curve, name=f"{name} (n = {len(own):,})", line=line, mode="lines")
            figure.add_trace(trace.update(legendgroup=name, showlegend=column == 1), 1, column)
            for frequency_hz, value in zip(SPECTRUM_HZ, curve, strict=True):
                report.result(statistic, value, term=f"{name}, {frequency_hz:g} Hz")
    figure.update_xaxes(title="Frequency (Hz)", range=[0, 16], dtick=2)
    figure.update_yaxes(
        title=f"Power density ({' or '.join(units)}²/Hz)", type="log", exponentformat="power", dtick=1, col=1
    )
    figure.update_yaxes(title="Share of power per 0.5 Hz", tickformat=".0%", rangemode="tozero", col=2)
    report.figure(
        figure,
        "The mean spectrum of each type. Left: as recorded, where the strongest candidates weigh most. Right: each "
        "candidate scaled to the same power. Both pool the candidates of all women.",
    )


def show_features(report: Report, table: pd.DataFrame, types: Sequence[str]) -> None:
    cells = {}
    for name in types:
        if len(own := table.loc[table["type"] == name, list(FEATURES)]):
            low, middle, high = own.quantile([0.25, 0.5, 0.75]).to_numpy()
            cells[name] = [
                f"{m:{spec}} ({a:{spec}} to {b:{spec}})".replace("%", "").replace("e-", "e−")
                for (_, spec), a, m, b in zip(_FEATURES, low, middle, high, strict=True)
            ]
            for statistic, values in {"lower_quartile": low, "median": middle, "upper_quartile": high}.items():
                for feature, value in zip(FEATURES, values, strict=True):
                    report.result(statistic, value, term=f"{name}, {feature}")
    report.table(
        pd.DataFrame({"Feature": [title for title, _ in _FEATURES], **cells}),
        "The features of each type: median (quartiles)",
        note="Energy is the integral of the squared signal. Wavelet level 1 is the finest, and each is a share of all "
        "the coefficients' energy. Each power is a share of that from 0 to 16 Hz.",
    )
    described = table.loc[table["type"].isin(types), ["session", "participant", "start_s", "stop_s", "type", *FEATURES]]
    report.attach("candidates.csv", spreadsheet_csv(described), "Each analysed candidate, with its features")


def _colour(index: int) -> str:
    """Avoid the first three colours, which are those of raters."""
    return (PALETTE[5], PALETTE[6], PALETTE[4], PALETTE[3], *PALETTE[7:])[index % 7]
