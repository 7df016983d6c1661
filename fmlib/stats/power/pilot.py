"""The variances that a plan needs, estimated from a pilot study. What it cannot show is NaN."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from fmlib.events import UNSCORABLE, Timeline, contains, difference, to_spans
from fmlib.stats.confidence.over_women import ratio
from fmlib.stats.repeated.visits import FEWEST_WOMEN, nearest_visit
from fmlib.stats.scoring.epochs import CELLS, epoch_counts, epoch_statistics, independent_intervals
from fmlib.stats.scoring.matching import match
from fmlib.stats.scoring.timing import judged_spans, rater_spans, starts_excluded

_NEARLY_ALL = 0.9


def count_dispersion(timelines: Sequence[Timeline], rater: str, labels: Collection[str] | None = None) -> float:
    """Estimate a count's variance over its mean, from the two halves of each session's scorable time.

    >>> from fmlib.events import as_spans, make_events
    >>> count_dispersion([Timeline("s", "w", 600.0, as_spans(), {"belt": make_events([10, 20, 30, 400])})], "belt")
    1.0
    """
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


def pilot_visits(sessions: pd.DataFrame, planned: Sequence[float]) -> pd.Series:
    """Give each of a pilot's sessions, which have `participant` and `week`, the week of the pilot's own visit.

    It tries several schedules: the `planned` visits, and one every four, three, two or one weeks. It keeps those that
    put a woman's sessions in separate visits about as well as the best does. Of these it takes the one with the fewest
    visits, and then the one nearest to the sessions. If a woman has several sessions in a visit, all but the first get
    NaN.

    >>> pilot = pd.DataFrame({"participant": "A", "week": [25.9, 30.1, 30.3, 33.9]})
    >>> pilot_visits(pilot, [24, 28, 32, 36]).tolist()
    [26.0, 30.0, nan, 34.0]
    """
    ordered = sessions.sort_values("week", kind="stable")
    grids = [range(first, 50, step) for step in (4, 3, 2, 1) for first in range(step)]
    options = []
    for weeks in [*grids, planned]:
        visit = pd.Series(nearest_visit(ordered["week"], weeks, 2.0), ordered.index)
        options.append(visit.mask(ordered[["participant"]].assign(visit=visit).duplicated()))
    # An extra session now and then must not split every visit in two.
    enough = max(options[0].count(), _NEARLY_ALL * max(visit.count() for visit in options))
    best = min(
        (visit for visit in options if visit.count() >= enough),
        key=lambda visit: (visit.nunique(), (visit - ordered["week"]).abs().mean()),
    )
    return best.reindex(sessions.index)


def trend_variances(wide: pd.DataFrame, counting_variance: float = 0.0) -> dict[str, float]:
    """Return `between_sd`, `within_sd` and `slope_sd` from women by visits, whose columns are weeks.

    `within_sd` is about a woman's own line, and without the pilot's `counting_variance`. `slope_sd` is left out unless
    three women came three times. With no visit missed, the three reproduce the variance of the women's fitted slopes.

    >>> wide = pd.DataFrame([[70, 60, 50], [60, 60, 60], [50, 60, 70]], columns=[28, 32, 36])
    >>> round(trend_variances(wide)["slope_sd"], 1)
    2.5
    """
    if (wide.count(axis=1) > 1).sum() < FEWEST_WOMEN:
        return {"between_sd": np.nan, "within_sd": np.nan}
    woman, visit = np.nonzero(wide.notna().to_numpy())
    weeks, values = wide.columns.to_numpy(float)[visit], wide.to_numpy(float)[woman, visit]
    slopes = (wide.count(axis=1) > 2).sum() >= FEWEST_WOMEN
    return _variances(values, np.eye(wide.shape[1])[visit], woman, counting_variance, weeks if slopes else None)


def group_variances(sessions: pd.DataFrame, counting_variance: float = 0.0) -> dict[str, float]:
    """Return `between_sd` and `within_sd` from `participant`, `week`, `group` and `value`, about the groups' lines.

    `within_sd` is without the pilot's `counting_variance`. Unless three women came twice, the two cannot be told apart:
    all the variance is then taken to be between women, so the plan gains nothing from more sessions of each.

    >>> nights = pd.DataFrame({"participant": [*"aabbcc"], "week": 32, "group": "", "value": [70, 66, 60, 56, 50, 46]})
    >>> {name: round(sd, 1) for name, sd in group_variances(nights).items()}
    {'between_sd': 8.8, 'within_sd': 2.8}
    """
    woman = pd.factorize(sessions["participant"])[0]
    if len(set(woman)) < FEWEST_WOMEN:
        return {"between_sd": np.nan, "within_sd": np.nan}
    design = np.column_stack(
        [pd.get_dummies(sessions["group"]), (sessions["week"] - sessions["week"].mean()).fillna(0)]
    )
    return _variances(sessions["value"].to_numpy(float), design.astype(float), woman, counting_variance)


def _variances(
    values: np.ndarray, design: np.ndarray, woman: np.ndarray, counting: float, weeks: np.ndarray | None = None
) -> dict[str, float]:
    """Estimate by moments, from what is left of the values after the means, women's levels, and women's slopes."""

    def squares(columns: np.ndarray, spent: int) -> tuple[float, int]:
        sizes, axes = np.linalg.eigh(columns[:, 1:].T @ columns[:, 1:])
        kept = sizes > 1e-9 * max((design**2).sum(), 1)
        explained = ((columns[:, 0] @ columns[:, 1:] @ axes[:, kept]) ** 2 / sizes[kept]).sum()
        return max(float(columns[:, 0] @ columns[:, 0] - explained), 0.0), len(values) - spent - int(kept.sum())

    def own_total(columns: np.ndarray) -> np.ndarray:
        return pd.DataFrame(columns).groupby(woman).transform("sum").to_numpy()

    columns, visits = np.column_stack([values, design]), own_total(np.ones(len(woman)))
    total = ratio(*squares(columns, 0))
    if (np.bincount(woman) > 1).sum() < FEWEST_WOMEN:
        return {"between_sd": float(np.sqrt(np.maximum(total - counting, 0))), "within_sd": 0.0}
    levelled = columns - own_total(columns) / visits
    left, df = squares(levelled, len(set(woman)))
    within, found, from_slopes = ratio(left, df), {}, 0.0
    if weeks is not None:
        away = weeks[:, None] - own_total(weeks) / visits
        spans = np.bincount(woman, away[:, 0] ** 2)
        straightened = levelled - away * own_total(away * levelled) / np.maximum(spans[woman, None], 1e-12)
        about_line = ratio(*squares(straightened, len(set(woman)) + int((spans > 0).sum())))
        within = np.fmin(within, about_line)
        found["slope_sd"] = max(left - df * within, 0) / (spans.sum() - spans @ spans / spans.sum())
        from_slopes = found["slope_sd"] * weeks.var()
    found = {"between_sd": total - within - from_slopes, "within_sd": within - counting, **found}
    return {name: float(np.sqrt(np.maximum(variance, 0))) for name, variance in found.items()}


def agreement_variances(
    timelines: Sequence[Timeline], reference: str, rater: str, reference_labels: Collection[str] | None = None
) -> dict[str, float]:
    """Return what a plan for the sensitivity or kappa of `rater` assumes, under the protocols' default rules.

    >>> from fmlib.events import as_spans, make_events
    >>> events = {"scan": make_events([5, 25, 45, 65]), "belt": make_events([5, 25, 45])}
    >>> agreement_variances([Timeline("s", "w", 600.0, as_spans(), events)], "scan", "belt")["sensitivity"]
    0.75
    """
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
