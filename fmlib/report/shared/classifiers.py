"""What the two classifier protocols share: the sessions to learn from, and two kinds of split side by side."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fmlib.detectors import Example, Learner
from fmlib.detectors.model import settings_of
from fmlib.events import covered_s
from fmlib.problems import InputError
from fmlib.report import Report, words
from fmlib.report.figures import GREY, INK, PALETTE, error_bars

BY_WOMAN = "by woman"
"""The split that says how a model would do on the next woman. Any other is a paper's."""


def split_title(split: str) -> str:
    return "Split by woman" if split == BY_WOMAN else f"The paper's split, {split}"


def split_words(split: str) -> str:
    return split if split == BY_WOMAN else "the paper's split"


def usable_examples(
    report: Report, learners: Sequence[Learner], rater: str, labels: Collection[str] | None
) -> list[list[Example]]:
    """Return, for each learner, the sessions that all of them can use, and tell the report who is in and out."""
    data, kept, refusals = report.data, [], []
    watched = {timeline.session for timeline in data.timelines([rater])}
    for session in sorted(data.sessions["session"]):
        alone = dataclasses.replace(data, sessions=data.sessions[data.sessions["session"] == session])
        try:
            found = [example for learner in learners for example in alone.examples(learner, rater, labels)]
        except InputError as error:
            refusals.append(str(error))
            report.leave_out(session, refusals[-1])
            continue
        if found:
            kept.append(found)
        else:
            report.leave_out(session, "No recording." if session in watched else f"Not watched by {rater}.")
    if not kept:
        raise InputError(
            refusals[0] if refusals else f'rater: "{rater}" watched no recording in this cohort. Choose another.'
        )
    examples = [found[0] for found in kept]
    women = words.women(len({example.participant for example in examples}))
    hours = sum(example.duration_s - covered_s(example.excluded) for example in examples) / 3600
    marks = words.count(sum(len(example.targets) for example in examples), "movement")
    report.analysed(
        f"{words.count(len(examples), 'session')} of {women} ({hours:,.1f} h outside excluded time), in which "
        f"{rater} marked {marks}{f' labelled {words.listing(labels)}' if labels else ''}."
    )
    if silent := [example.session for example in examples if not len(example.targets)]:
        report.analysed(
            f"There is no movement from {rater} in {words.listing(silent)}. That counts as having seen nothing."
        )
    return [list(each) for each in zip(*kept, strict=True)]


def settings_sentence(learner: Any, leaving_out: Collection[str]) -> str:
    """List the settings behind a report's figures, and the paper's where they differ."""
    used = {name: value for name, value in settings_of(learner).items() if name not in leaving_out}
    paper = {name: value for name, value in learner.PAPER.items() if name in used and value != getattr(learner, name)}
    return f"Settings: {_listed(used)}." + (f" The paper's differ: {_listed(paper)}." if paper else "")


def _listed(settings: Mapping[str, Any]) -> str:
    def written(value: Any) -> str:
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(written, value))}]"
        return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

    return "; ".join(f"{name} {written(value)}" for name, value in settings.items())


def terms(estimates: Mapping[tuple[str, ...], pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Join each key into a term of results.csv, such as "algorithm 2, by woman"."""
    return {", ".join(key): table for key, table in estimates.items()}


def side_by_side(
    estimates: Mapping[tuple[str, str], pd.DataFrame], panels: Mapping[str, str], scale: float = 1
) -> go.Figure:
    """Draw each model's estimates, keyed by model and split, with a panel for each statistic and its axis title."""
    figure = make_subplots(1, len(panels), shared_yaxes=True, horizontal_spacing=0.05)
    models, splits = (list(dict.fromkeys(names)) for names in zip(*estimates, strict=True))
    for column, (statistic, title) in enumerate(panels.items(), 1):
        for split in splits:
            rows = [estimates[model, split].loc[statistic, ["value", "low", "high"]] for model in models]
            value, low, high = scale * np.array(rows, dtype=float).T
            colour, symbol, shift = (PALETTE[0], "circle", -0.14) if split == BY_WOMAN else (GREY, "diamond-open", 0.14)
            dots = go.Scatter(x=value, y=np.arange(len(models)) + shift, mode="markers", name=split_title(split))
            dots.update(marker={"color": colour, "symbol": symbol, "size": 9}, error_x=error_bars(value, low, high))
            figure.add_trace(dots.update(legendgroup=split, showlegend=column == 1, hoverinfo="x+name"), 1, column)
        figure.update_xaxes(title=title, range=[-0.03 * scale, 1.03 * scale], row=1, col=column)
    ticks = {"tickvals": list(range(len(models))), "ticktext": models, "showgrid": False, "zeroline": False}
    figure.update_yaxes(range=[len(models) - 0.5, -0.5], **ticks)
    return figure.update_layout(height=150 + 42 * len(models))


def confusion_grid(matrices: Mapping[str, Any], classes: Sequence[str], columns: int) -> go.Figure:
    """Draw titled matrices of counts, true classes down and classes given across, shaded by the share of each row."""
    rows = -(-len(matrices) // columns)
    figure = make_subplots(
        rows, columns, subplot_titles=list(matrices), horizontal_spacing=0.04, vertical_spacing=0.3 / rows
    )
    for index, matrix in enumerate(matrices.values()):
        counts = np.asarray(matrix)
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        texts = [
            [f"{count:,}<br>{words.percent(count / row.sum())}" if row.sum() else "–" for count in row]
            for row in counts
        ]
        cells = go.Heatmap(z=shares.round(3), x=list(classes), y=list(classes), text=texts, texttemplate="%{text}")
        cells.update(zmin=0, zmax=1, colorscale=[[0, "#ffffff"], [1, "#7fb8e0"]], showscale=False, xgap=2, ygap=2)
        figure.add_trace(
            cells.update(hoverinfo="skip", textfont={"color": INK, "size": 12}),
            1 + index // columns,
            1 + index % columns,
        )
    figure.update_xaxes(showgrid=False, tickangle=0).update_xaxes(title="Classed as", row=rows)
    figure.update_yaxes(autorange="reversed", showgrid=False, showticklabels=False)
    figure.update_yaxes(title="Marked as", showticklabels=True, col=1).update_annotations(font_size=13)
    return figure.update_layout(height=90 + rows * (75 + 45 * len(classes)))
