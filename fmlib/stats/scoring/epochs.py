"""Agreement epoch by epoch: the two-by-two table and its statistics.

Epoch k is [k × epoch_s, (k + 1) × epoch_s). Times are compared to the microsecond.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fmlib.events import Timeline, as_spans
from fmlib.problems import InputError
from fmlib.stats.confidence.jackknife import CORRELATION, PROPORTION, Scale
from fmlib.stats.confidence.over_women import (
    Estimates,
    Weight,
    exact_proportion,
    pooled,
    pooled_differences,
    ratio,
    with_intervals,
)
from fmlib.stats.scoring.timing import Counts, microseconds, rater_spans, selection_method, shared_sessions

CELLS = ["both", "reference_only", "rater_only", "neither"]
LIMITS = {
    "kappa": replace(CORRELATION, independent=lambda n: independent_intervals(n)["kappa"]),
    "chance_kappa": CORRELATION,
    "kappa_above_chance": CORRELATION.of_difference(),
    "mean_pabak": CORRELATION,
    **dict.fromkeys(["pabak", "silent_pabak"], replace(CORRELATION, counted=True)),
    **dict.fromkeys(["observed_agreement", "prevalence", "rater_prevalence"], PROPORTION),
    **dict.fromkeys(["epoch_sensitivity", "epoch_specificity"], PROPORTION),
    **dict.fromkeys(["positive_agreement", "negative_agreement"], replace(PROPORTION, counted=False)),
    **dict.fromkeys(["prevalence_index", "bias_index"], Scale("none", -1.0, 1.0)),
    "pabak_above_silent": Scale("none", -2.0, 2.0),
}
_OF_EVERY_EPOCH = [
    "pabak",
    "silent_pabak",
    "pabak_above_silent",
    "observed_agreement",
    "prevalence",
    "rater_prevalence",
]
_WEIGHTS: dict[str, Weight] = {
    **dict.fromkeys([*_OF_EVERY_EPOCH, "prevalence_index", "bias_index"], lambda n: sum(n[cell] for cell in CELLS)),
    **dict.fromkeys(["kappa", "epoch_sensitivity"], lambda n: n["both"] + n["reference_only"]),
    "epoch_specificity": lambda n: n["rater_only"] + n["neither"],
    "positive_agreement": lambda n: 2 * n["both"] + n["reference_only"] + n["rater_only"],
    "negative_agreement": lambda n: 2 * n["neither"] + n["reference_only"] + n["rater_only"],
}
_SHORTEST_S = 0.01
_Z_95 = 1.959963984540054


def whole_epochs(duration_s: float, epoch_s: float) -> int:
    """Return the number of whole epochs in a session: none, if its duration is unknown."""
    if not _SHORTEST_S <= epoch_s < np.inf:
        raise InputError(f"epoch_s: {epoch_s:g} s does not fit. Use {_SHORTEST_S:g} s or more; the papers use 10.")
    return int((duration_s + 5e-7) / epoch_s) if duration_s > 0 else 0


def epoch_ranges(spans: ArrayLike, epochs: int, epoch_s: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return for each span the first epoch that it makes positive, and the one after its last."""
    start, stop = microseconds(as_spans(spans)).T
    edges = microseconds(np.arange(epochs + 1) * epoch_s)
    first = np.searchsorted(edges, start, side="right") - 1
    after = np.where(stop > start, np.searchsorted(edges, stop, side="left"), first + 1)
    return first.clip(0, epochs), after.clip(0, epochs)


def positive_epochs(spans: ArrayLike, duration_s: float, epoch_s: float = 10.0) -> NDArray[np.bool_]:
    """Tell for each whole epoch whether a point lies in it or a half-open span overlaps it."""
    epochs = whole_epochs(duration_s, epoch_s)
    first, after = epoch_ranges(spans, epochs, epoch_s)
    return np.cumsum(np.bincount(first, minlength=epochs + 1) - np.bincount(after, minlength=epochs + 1))[:-1] > 0


def kept_epochs(timeline: Timeline, epoch_s: float = 10.0) -> NDArray[np.bool_]:
    """Tell for each whole epoch whether it is free of excluded time."""
    excluded = as_spans(timeline.excluded)
    return ~positive_epochs(excluded[excluded[:, 1] > excluded[:, 0]], timeline.duration_s, epoch_s)


def epoch_cells(reference: NDArray[np.bool_], rater: NDArray[np.bool_]) -> dict[str, int]:
    """Count the epochs that are positive for both, for one alone, and for neither."""
    both, positive, fired = (int(np.count_nonzero(mask)) for mask in (reference & rater, reference, rater))
    return dict(zip(CELLS, (both, positive - both, fired - both, len(rater) - positive - fired + both), strict=True))


def epoch_counts(
    timelines: Sequence[Timeline],
    reference: str,
    raters: Sequence[str],
    *,
    reference_labels: Collection[str] | None = None,
    epoch_s: float = 10.0,
    lag_s: Mapping[str, float] | None = None,
) -> Counts:
    """Cut sessions into epochs of `epoch_s` seconds, and count those that are positive for the reference and a rater.

    There is a row for each rater and session, with `both`, `reference_only`, `rater_only`, `neither` and
    `excluded_epochs`. The table's `method` gives the rules. `reference_labels` are the reference's labels that count,
    and `lag_s` moves a rater's events that many seconds earlier.

    >>> from fmlib.events import make_events
    >>> scan = Timeline("s1", "A", 40.0, as_spans(), {"scan": make_events([5, 25]), "belt": make_events([6, 38])})
    >>> epoch_counts([scan], "scan", ["belt"])[["both", "reference_only", "rater_only", "neither"]].to_numpy()
    array([[1, 1, 1, 1]])
    """
    lags = lag_s or {}
    rows = []
    for timeline in sorted(timelines, key=lambda one: (one.participant, one.session)):
        kept = kept_epochs(timeline, epoch_s)
        marks, _ = rater_spans(timeline, reference, reference_labels, lags.get(reference, 0.0))
        truth = positive_epochs(marks, timeline.duration_s, epoch_s)[kept]
        for rater in raters:
            spans, _ = rater_spans(timeline, rater, lag_s=lags.get(rater, 0.0))
            cells = epoch_cells(truth, positive_epochs(spans, timeline.duration_s, epoch_s)[kept])
            rows.append((rater, timeline.participant, timeline.session, *cells.values(), len(kept) - len(truth)))
    table = pd.DataFrame(rows, columns=["rater", "participant", "session", *CELLS, "excluded_epochs"])
    method = (
        f"{selection_method(reference, reference_labels, lags)} Sessions were cut into {epoch_s:g} s epochs from their "
        "start. The last, partial epoch was dropped, as was any that overlapped excluded time. An epoch was positive "
        "for a rater if one of its events lay in or overlapped it."
    )
    return Counts.made(table.astype(dict.fromkeys([*CELLS, "excluded_epochs"], int)), method)


def epoch_statistics(cells: Any) -> dict[str, Any]:
    """Return every statistic of two-by-two tables, given as a mapping or frame of the four cells. NaN if undefined."""
    a, b, c, d = (np.asanyarray(cells[name], dtype=float) for name in CELLS)
    n = a + b + c + d
    return {
        "kappa": ratio(2 * (a * d - b * c), (a + b) * (b + d) + (a + c) * (c + d)),
        "pabak": ratio(a + d - b - c, n),
        "silent_pabak": ratio(c + d - a - b, n),
        "pabak_above_silent": ratio(2 * (a - c), n),
        "observed_agreement": ratio(a + d, n),
        "positive_agreement": ratio(2 * a, 2 * a + b + c),
        "negative_agreement": ratio(2 * d, 2 * d + b + c),
        "prevalence_index": ratio(a - d, n),
        "bias_index": ratio(b - c, n),
        "prevalence": ratio(a + b, n),
        "rater_prevalence": ratio(a + c, n),
        "epoch_sensitivity": ratio(a, a + b),
        "epoch_specificity": ratio(d, c + d),
    }


def independent_intervals(cells: Any) -> dict[str, tuple[Any, Any]]:
    """Return intervals that treat epochs as independent: asymptotic for kappa, and exact binomial for the rest.

    Kappa's variance is that of Fleiss, Cohen and Everitt 1969. Where it is zero, as for a rater that
    never fires, there is no interval.
    """
    a, b, c, d = (np.asarray(cells[name], dtype=float) for name in CELLS)
    n = a + b + c + d
    kappa = epoch_statistics(cells)["kappa"]
    marked, fired = ratio(a + b, n), ratio(a + c, n)
    chance = marked * fired + (1 - marked) * (1 - fired)
    agreeing = a * (1 - (marked + fired) * (1 - kappa)) ** 2 + d * (1 - (2 - marked - fired) * (1 - kappa)) ** 2
    differing = (1 - kappa) ** 2 * (b * (fired + 1 - marked) ** 2 + c * (marked + 1 - fired) ** 2)
    spread = ratio(agreeing + differing, n) - (kappa - chance * (1 - kappa)) ** 2
    half = _Z_95 * np.sqrt(ratio(np.where(spread > 1e-13, spread, np.nan), n * (1 - chance) ** 2))
    low, high = exact_proportion(a + d, n)
    return {
        "kappa": (np.maximum(kappa - half, -1), np.minimum(kappa + half, 1)),
        "pabak": (2 * low - 1, 2 * high - 1),
        "observed_agreement": (low, high),
        "epoch_sensitivity": exact_proportion(a, a + b),
        "epoch_specificity": exact_proportion(d, c + d),
    }


def shifted_cells(counts: pd.DataFrame) -> pd.DataFrame:
    """Return each session's mean cells over every circular shift of the rater by whole epochs."""
    epochs = counts[CELLS].sum(axis=1)
    marked, fired = counts["both"] + counts["reference_only"], counts["both"] + counts["rater_only"]
    both = np.nan_to_num(ratio(marked * fired, epochs))
    cells = both, marked - both, fired - both, epochs - marked - fired + both
    return pd.DataFrame(dict(zip(CELLS, cells, strict=True)), index=counts.index)


def against_chance(sums: Any) -> dict[str, Any]:
    """Return `chance_kappa` and `kappa_above_chance`, from sums of the cells and of `chance_both`."""
    moved = sums["both"] - sums["chance_both"]
    cells = {name: sums[name] + sign * moved for name, sign in zip(CELLS, (-1, 1, 1, -1), strict=True)}
    chance = epoch_statistics(cells)["kappa"]
    return {"chance_kappa": chance, "kappa_above_chance": epoch_statistics(sums)["kappa"] - chance}


def pooled_epochs(counts: pd.DataFrame, *, seed: int = 0) -> Estimates:
    """Pool one rater's rows of `epoch_counts`: every statistic of the summed table, with intervals over women.

    `chance_kappa` is the kappa of the same rater shifted in time within each session. It is above 0 for a rater that
    knows only which sessions are busy. `mean_pabak` is the mean over women of each woman's mean over sessions.
    `seed` has no effect.

    >>> cells = {"both": [30, 2], "reference_only": [20, 8], "rater_only": [20, 8], "neither": [30, 82]}
    >>> found = pooled_epochs(pd.DataFrame({"participant": ["A", "B"], **cells}))
    >>> found.value[["kappa", "chance_kappa"]].round(2).tolist()
    [0.33, 0.19]
    """
    sessions = counts[counts[CELLS].sum(axis=1) > 0].set_index("participant")[CELLS]
    weight = 1 / sessions.groupby(level=0)["both"].transform("size").to_numpy(float)
    added = {"chance_both": shifted_cells(sessions)["both"].to_numpy(), "weight": weight}

    def statistics(sums: Mapping[str, Any]) -> dict[str, Any]:
        return epoch_statistics(sums) | against_chance(sums) | {"mean_pabak": ratio(sums["pabak"], sums["weight"])}

    rows = sessions.assign(pabak=weight * epoch_statistics(sessions)["pabak"], **added)
    totals = sessions.sum()
    sizes = {"women": sessions.index.nunique(), "sessions": len(sessions), "epochs": totals.sum(), **totals}
    chance = dict.fromkeys(["chance_kappa", "kappa_above_chance"], _WEIGHTS["kappa"])
    found = pooled(rows, statistics, limits=LIMITS, weights={**_WEIGHTS, **chance, "mean_pabak": "weight"})
    return found.with_counts(sizes | {"effective_women": found.effective_women("kappa")})


def epochs_by(counts: pd.DataFrame, unit: Literal["participant", "session"]) -> pd.DataFrame:
    """Return the cells and statistics of each rater in each woman or each session, from rows of `epoch_counts`.

    Intervals, in columns that end `_low` and `_high`, treat epochs as independent: asymptotic for kappa, and exact
    binomial for the rest. A woman has the summed table, with `mean_pabak` and `sd_pabak` over her `sessions`.

    >>> cells = {"both": [30, 2], "reference_only": [20, 8], "rater_only": [20, 8], "neither": [30, 82]}
    >>> counts = pd.DataFrame({"rater": "belt", "participant": "A", "session": ["s1", "s2"], **cells})
    >>> epochs_by(counts, "session")["pabak"].tolist()
    [0.2, 0.68]
    """
    rows = counts.filter(["rater", "participant", "session", *CELLS, "excluded_epochs"])
    if unit != "session":
        groups = rows.assign(pabak=epoch_statistics(rows)["pabak"]).groupby(["rater", unit], sort=False)
        spread = groups["pabak"].agg(sessions="size", mean_pabak="mean", sd_pabak="std")
        rows = groups[CELLS].sum().join(spread).reset_index()
    rows = rows.assign(epochs=rows[CELLS].sum(axis=1), **epoch_statistics(rows))
    return with_intervals(rows, independent_intervals(rows))


def compare_epochs(first: pd.DataFrame, second: pd.DataFrame, *, seed: int = 0) -> Estimates:
    """Return one rater's kappa and PABAK minus another's, from their rows of `epoch_counts`.

    They are compared on the sessions that both have, and intervals leave the same woman out of both. `seed` has no
    effect.

    >>> one = pd.DataFrame([["A", "s1", 20, 5, 5, 70]], columns=["participant", "session", *CELLS])
    >>> compare_epochs(one, one.assign(rater_only=15, neither=60)).value.round(2)["pabak_difference"].item()
    0.2
    """
    one, other = (rows.set_index("participant")[CELLS] for rows in shared_sessions(first, second))
    found = pooled_differences(one, other, epoch_statistics, limits=LIMITS, weights=_WEIGHTS)
    found = found.holding(found.loc[["kappa", "pabak"]].add_suffix("_difference", axis=0))
    return found.with_counts({"women": one.index.nunique(), "epochs": one.to_numpy().sum()})


def landis_koch(value: float) -> str:
    """Return the words of Landis and Koch 1977 for a kappa or PABAK, taken to two decimals as their bands are.

    >>> landis_koch(0.604)
    'moderate'
    """
    if np.isnan(value):
        return "undefined"
    rounded = float(f"{value:.2f}")
    bands = {"poor": -0.005, "slight": 0.20, "fair": 0.40, "moderate": 0.60, "substantial": 0.80}
    return next((words for words, top in bands.items() if rounded <= top), "almost perfect")
