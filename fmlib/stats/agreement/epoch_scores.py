"""How well a detector's scores rank epochs: ROC, precision–recall and calibration, with intervals over women."""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.events import UNSCORABLE, Timeline, contains, to_spans
from fmlib.stats.confidence.jackknife import PROPORTION, SHARE, effective_units
from fmlib.stats.confidence.over_women import Estimates, LeftOut, estimated, pooled, ratio, unit_labels
from fmlib.stats.scoring.epochs import epoch_ranges, kept_epochs, positive_epochs
from fmlib.stats.scoring.timing import rater_spans

_LEVELS = 5000
_KEYS = ["participant", "session"]


def score_epochs(
    timeline: Timeline,
    reference: str,
    rater: str,
    trace: pd.DataFrame | None,
    *,
    reference_labels: Collection[str] | None = None,
    epoch_s: float = 10.0,
    lag_s: Mapping[str, float] | None = None,
    summary: Literal["max", "mean"] = "max",
) -> pd.DataFrame:
    """Return `participant`, `session`, `positive`, `score` and `scored` for each epoch that epoch agreement keeps.

    An epoch's score is the `summary` of the trace (`time_s`, `score`) within it. An epoch that falls between
    two samples takes the nearest, if that is within half the trace's usual step. Any other epoch is not `scored`,
    and scores 0, as do samples in the rater's own unscorable time: no detector gains by abstaining.
    """
    lags = lag_s or {}
    kept = kept_epochs(timeline, epoch_s)
    marks, _ = rater_spans(timeline, reference, reference_labels, lags.get(reference, 0.0))
    scores = np.full(len(kept), np.nan)
    if trace is not None and len(trace := trace.dropna(subset="score").sort_values("time_s")):
        time_s = trace["time_s"].to_numpy(float)
        values = np.where(contains(to_spans(timeline.events[rater], UNSCORABLE), time_s), 0.0, trace["score"])
        scores = _summarise(time_s - lags.get(rater, 0.0), values, len(kept), epoch_s, summary)
    positive = positive_epochs(marks, timeline.duration_s, epoch_s)
    columns = {"positive": positive[kept], "score": np.nan_to_num(scores[kept]), "scored": ~np.isnan(scores[kept])}
    return pd.DataFrame({"participant": timeline.participant, "session": timeline.session, **columns})


def ranking_statistics(epochs: Mapping[str, pd.DataFrame], *, seed: int = 0) -> dict[str, Estimates]:
    """Return `auroc`, `average_precision` and `brier` for each detector's rows of `score_epochs`, of the same epochs.

    Under "first vs second" are the paired differences. Intervals are over women. Past 5,000 distinct scores,
    neighbouring ones are grouped into that many levels. `seed` has no effect.

    >>> epochs = {"participant": "A", "session": "s1", "positive": [0, 0, 1, 1], "score": [0.1, 0.4, 0.35, 0.8]}
    >>> ranking_statistics({"belt": pd.DataFrame(epochs)})["belt"].value["auroc"].item()
    0.75
    """
    session, sessions = pd.MultiIndex.from_frame(next(iter(epochs.values()))[_KEYS]).factorize(sort=True)
    units, over = unit_labels(sessions.get_level_values(0))
    own = {rater: _ranking_left_out(*_level_counts(table, units[session])) for rater, table in epochs.items()}
    paired = {
        f"{first} vs {second}": {f"{name}_difference": one.less(own[second][name]) for name, one in own[first].items()}
        for first, second in combinations(own, 2)
    }
    return {term: estimated(statistics, over) for term, statistics in (own | paired).items()}


def threshold_curve(epochs: pd.DataFrame, most: int = 300) -> pd.DataFrame:
    """Return `threshold`, `sensitivity`, `false_positive_rate` and `precision` at up to `most` falling thresholds."""
    levels = epochs.groupby("score")["positive"].agg(["sum", "size"]).iloc[::-1].cumsum()
    hits, fired = levels["sum"].to_numpy(float), levels["size"].to_numpy(float)
    curve = pd.DataFrame(
        {
            "threshold": levels.index,
            "sensitivity": ratio(hits, epochs["positive"].sum()),
            "false_positive_rate": ratio(fired - hits, (~epochs["positive"]).sum()),
            "precision": ratio(hits, fired),
        }
    )
    if len(curve) <= most:
        return curve
    along = np.nan_to_num(curve["sensitivity"]) + np.nan_to_num(curve["false_positive_rate"])
    return curve.iloc[np.unique(np.searchsorted(along, np.linspace(0, along[-1], most)))]


def calibration(epochs: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Return, for each tenth of the scale that is used: `epochs`, `mean_score`, and the share positive over women."""
    tenth = np.floor((epochs["score"] * 10).round(6)).clip(0, 9).astype(int)
    women, rows = epochs[_KEYS].drop_duplicates()["participant"], []
    for index, group in epochs.groupby(tenth):
        sessions = group.groupby(_KEYS)["positive"].agg(["sum", "size"]).droplevel("session")
        share = pooled(
            sessions, lambda n: {"share": ratio(n["sum"], n["size"])}, limits={"share": PROPORTION}, weights="size"
        )
        if share.over != unit_labels(pd.Index(women))[1]:  # too few reach this tenth to stand for the rest
            share.loc["share", ["low", "high"]] = np.nan
        rows.append((f"{index / 10:.1f} to {(index + 1) / 10:.1f}", len(group), group["score"].mean(), *share.iloc[0]))
    return pd.DataFrame(rows, columns=["scores", "epochs", "mean_score", "value", "low", "high"])


def _summarise(time_s: np.ndarray, values: np.ndarray, epochs: int, epoch_s: float, summary: str) -> np.ndarray:
    first, after = epoch_ranges(np.column_stack([time_s, time_s]), epochs, epoch_s)
    inside = after > first
    scores = pd.Series(values[inside]).groupby(first[inside]).agg(summary).reindex(range(epochs)).to_numpy(float)
    if len(time_s) < 2:
        return scores
    middle_s = (np.arange(epochs) + 0.5) * epoch_s
    nearest = np.searchsorted((time_s[:-1] + time_s[1:]) / 2, middle_s)
    near = np.abs(time_s[nearest] - middle_s) <= np.median(np.diff(time_s)) / 2 + 1e-6
    return np.where(np.isnan(scores) & near, values[nearest], scores)


def _level_counts(epochs: pd.DataFrame, woman: NDArray[np.intp]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count each woman's positive and negative epochs at each level of score, highest first; add her squared error."""
    women = int(woman.max(initial=-1)) + 1
    score, positive = epochs["score"].to_numpy(float), epochs["positive"].to_numpy(bool)
    levels = np.unique(score)
    if len(levels) > _LEVELS:
        levels = np.unique(np.sort(score)[np.arange(_LEVELS) * len(score) // _LEVELS])
    cell = woman * len(levels) + len(levels) - np.searchsorted(levels, score, side="right")
    positives, negatives = (
        np.bincount(cell[mask], minlength=women * len(levels)).reshape(women, len(levels)).astype(float)
        for mask in (positive, ~positive)
    )
    return positives, negatives, np.bincount(woman, (score - positive) ** 2, minlength=women)


def _ranking_left_out(*counts: np.ndarray) -> dict[str, LeftOut]:
    totals = [own.sum(axis=0, keepdims=True) for own in counts]
    blocks = np.array_split(np.arange(len(counts[0])), 1 + len(counts[0]) // 100)
    without = np.hstack([_ranking(*(t - own[b] for t, own in zip(totals, counts, strict=True))) for b in blocks])
    positives, negatives = counts[0].sum(axis=1), counts[1].sum(axis=1)
    sizes = {"auroc": positives, "average_precision": positives, "brier": positives + negatives}
    return {
        name: LeftOut(value, rest, effective_units(size), SHARE)
        for (name, size), value, rest in zip(sizes.items(), _ranking(*totals)[:, 0], without, strict=True)
    }


def _ranking(hits: np.ndarray, misses: np.ndarray, errors: np.ndarray) -> np.ndarray:
    hits_above, all_hits, all_misses = hits.cumsum(axis=1), hits.sum(axis=1), misses.sum(axis=1)
    auroc = ratio((misses * (hits_above - hits / 2)).sum(axis=1), all_hits * all_misses)
    precision = hits_above / np.maximum(hits_above + misses.cumsum(axis=1), 1)
    brier = ratio(errors, all_hits + all_misses)
    return np.array([auroc, ratio((hits * precision).sum(axis=1), all_hits), brier])
