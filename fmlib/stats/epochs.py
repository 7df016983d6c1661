"""Agreement epoch by epoch: the two-by-two table and its statistics.

Epoch k is [k × epoch_s, (k + 1) × epoch_s). Times are compared to the microsecond.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fmlib.events import Timeline, as_spans
from fmlib.problems import InputError
from fmlib.stats.intervals import exact_proportion, pooled, pooled_differences, ratio
from fmlib.stats.timing import microseconds, rater_spans

CELLS = ["both", "reference_only", "rater_only", "neither"]
LIMITS = {
    **dict.fromkeys(["kappa", "pabak", "silent_pabak", "mean_pabak", "prevalence_index", "bias_index"], (-1.0, 1.0)),
    **dict.fromkeys(["observed_agreement", "positive_agreement", "negative_agreement"], (0.0, 1.0)),
    **dict.fromkeys(["prevalence", "rater_prevalence", "epoch_sensitivity", "epoch_specificity"], (0.0, 1.0)),
    "pabak_above_silent": (-2.0, 2.0),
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
) -> pd.DataFrame:
    """Return a row for each rater and session: `rater`, `participant`, `session`, the four cells, `excluded_epochs`."""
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
    return table.astype(dict.fromkeys([*CELLS, "excluded_epochs"], int))


def epoch_statistics(cells: Any) -> dict[str, Any]:
    """Return every statistic of two-by-two tables, given as a mapping or frame of the four cells. NaN if undefined."""
    a, b, c, d = (np.asarray(cells[name], dtype=float) for name in CELLS)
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


def pooled_epochs(counts: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Pool one rater's rows of `epoch_counts`: `value`, `low` and `high` by statistic, with totals and `mean_pabak`.

    Intervals resample women. With one woman they are `independent_intervals`.
    """
    sessions = counts[counts[CELLS].sum(axis=1) > 0].set_index("participant")[CELLS]
    women = sessions.groupby(level=0).sum()
    women["mean_pabak"] = sessions.assign(pabak=epoch_statistics(sessions)["pabak"])["pabak"].groupby(level=0).mean()
    women["women"] = 1

    def statistics(sums: Mapping[str, Any]) -> dict[str, Any]:
        return epoch_statistics(sums) | {"mean_pabak": ratio(sums["mean_pabak"], sums["women"])}

    table = pooled(women, statistics, seed=seed, limits=LIMITS)
    if len(women) == 1:
        for name, ends in independent_intervals(women.iloc[0]).items():
            table.loc[name, ["low", "high"]] = ends
    totals = sessions.sum()
    sizes = pd.Series({"women": len(women), "sessions": len(sessions), "epochs": totals.sum(), **totals}, dtype=float)
    return pd.concat([sizes.to_frame("value"), table]).rename_axis("statistic")


def compare_epochs(first: pd.DataFrame, second: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Return one rater's kappa and PABAK less another's, on the sessions that both have. Intervals resample women."""
    shared = set(first["session"]) & set(second["session"])
    one, other = (rows[rows["session"].isin(shared)].set_index("participant")[CELLS] for rows in (first, second))
    table = pooled_differences(one, other, epoch_statistics, seed=seed, limits=LIMITS).loc[["kappa", "pabak"]]
    sizes = pd.Series({"women": one.index.nunique(), "epochs": one.to_numpy().sum()}, dtype=float)
    return pd.concat([sizes.to_frame("value"), table.add_suffix("_difference", axis=0)]).rename_axis("statistic")


def landis_koch(value: float) -> str:
    """Return the words of Landis and Koch 1977 for a kappa or PABAK, taken to two decimals as their bands are."""
    if np.isnan(value):
        return "undefined"
    rounded = float(f"{value:.2f}")
    bands = {"poor": -0.005, "slight": 0.20, "fair": 0.40, "moderate": 0.60, "substantial": 0.80}
    return next((words for words, top in bands.items() if rounded <= top), "almost perfect")
