"""The variances that a plan needs, estimated from a pilot study. What it cannot show is NaN."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from fmlib.events import UNSCORABLE, Timeline, contains, difference, to_spans
from fmlib.stats.epochs import CELLS, epoch_counts, epoch_statistics, independent_intervals
from fmlib.stats.intervals import ratio
from fmlib.stats.matching import match
from fmlib.stats.robust import variance_components
from fmlib.stats.timing import judged_spans, rater_spans, starts_excluded
from fmlib.stats.visits import FEWEST_WOMEN


def count_dispersion(timelines: Sequence[Timeline], rater: str, labels: Collection[str] | None = None) -> float:
    """Estimate a count's variance over its mean, from the two halves of each session's scorable time."""
    squares = total = 0.0
    for timeline in timelines:
        scorable = difference(judged_spans(timeline), to_spans(timeline.events[rater], UNSCORABLE))
        if not len(scorable):
            continue
        onsets_s = rater_spans(timeline, rater, labels)[0][:, 0]
        onsets_s = onsets_s[contains(scorable, onsets_s)]
        ends_s = np.cumsum(np.diff(scorable).ravel())
        middle = np.searchsorted(ends_s, ends_s[-1] / 2)
        early = int((onsets_s < scorable[middle, 1] - (ends_s[middle] - ends_s[-1] / 2)).sum())
        squares += (2 * early - len(onsets_s)) ** 2
        total += len(onsets_s)
    return float(ratio(squares, total))


def trend_variances(wide: pd.DataFrame, counting_variance: float = 0.0) -> dict[str, float]:
    """Return `between_sd` and `within_sd` from women by visits, the latter without the pilot's counting noise."""
    if (wide.count(axis=1) > 1).sum() < FEWEST_WOMEN:
        return {"between_sd": np.nan, "within_sd": np.nan}
    between, within = variance_components(wide)
    return {
        "between_sd": float(np.sqrt(between)),
        "within_sd": float(np.sqrt(np.maximum(within - counting_variance, 0))),
    }


def agreement_variances(
    timelines: Sequence[Timeline], reference: str, rater: str, reference_labels: Collection[str] | None = None
) -> dict[str, float]:
    """Return the settings of `SensitivityDesign` and `KappaDesign`, under the protocols' default rules."""
    rows = []
    for timeline in timelines:
        marks, seen = rater_spans(timeline, reference, reference_labels)[0], rater_spans(timeline, rater)[0]
        marks, seen = marks[~starts_excluded(timeline, marks)], seen[~starts_excluded(timeline, seen)]
        hours = np.diff(judged_spans(timeline)).sum() / 3600
        rows.append((timeline.participant, match(marks, seen).matched.sum(), len(marks), hours))
    women = pd.DataFrame(rows, columns=["participant", "matched", "events", "hours"]).groupby("participant").sum()
    timed = women[women["hours"] > 0]
    rate = float(ratio(timed["events"].sum(), timed["hours"].sum()))
    rate_variance = (timed["events"] / timed["hours"]).var() - (rate / timed["hours"]).mean()

    counts = epoch_counts(timelines, reference, [rater], reference_labels=reference_labels)
    cells = counts.groupby("participant")[CELLS].sum()
    cells = cells[cells.sum(axis=1) > 0]
    pool = epoch_statistics(cells.sum())
    return {
        "rate_per_hour": rate,
        "rate_cv": float(ratio(np.sqrt(np.maximum(rate_variance, 0)), rate)) if len(timed) >= FEWEST_WOMEN else np.nan,
        "sensitivity": float(ratio(women["matched"].sum(), women["events"].sum())),
        "sensitivity_icc": binary_icc(women["matched"].to_numpy(float), women["events"].to_numpy(float)),
        "prevalence": float((pool["prevalence"] + pool["rater_prevalence"]) / 2),
        "kappa": float(pool["kappa"]),
        "kappa_sd": _kappa_sd(cells),
    }


def binary_icc(successes: np.ndarray, trials: np.ndarray) -> float:
    """Estimate the correlation of yes-or-no outcomes within a woman by one-way ANOVA; zero if that is negative."""
    successes, trials = successes[trials > 0], trials[trials > 0]
    women, total = len(trials), trials.sum()
    if women < FEWEST_WOMEN or total == women:
        return np.nan
    shares = successes / trials
    between = trials @ (shares - successes.sum() / total) ** 2 / (women - 1)
    within = trials @ (shares * (1 - shares)) / (total - women)
    size = (total - trials @ trials / total) / (women - 1)
    return float(np.maximum(ratio(between - within, between + (size - 1) * within), 0))


def _kappa_sd(cells: pd.DataFrame) -> float:
    """The SD of women's kappas, less what independent epochs alone would give."""
    own = epoch_statistics(cells)
    known = np.isfinite(own["kappa"])
    if known.sum() < FEWEST_WOMEN:
        return np.nan
    low, high = independent_intervals(cells)["kappa"]
    errors = np.nan_to_num(np.maximum(own["kappa"] - low, high - own["kappa"]) / 1.96)
    return float(np.sqrt(max(own["kappa"][known].var(ddof=1) - np.mean(errors[known] ** 2), 0.0)))
