"""Whether a count rises and falls with the reference's movements, and what it reads while the baby is still."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fmlib.events import Spans, Timeline, contains, covered_s, difference, touches
from fmlib.stats.agreement.rates import rank_correlation
from fmlib.stats.confidence.jackknife import RATE
from fmlib.stats.confidence.over_women import Estimates, pooled, ratio
from fmlib.stats.scoring.timing import Counts, microseconds, rater_spans, scorable_spans

STILL_S = 20.0
FEWEST_WOMEN = 3
"""A line through two women's rates always fits, so it says nothing of the count."""
_COUNTS = ["reference_events", "rater_events", "hours", "still_events", "still_hours"]
_HOUR_US = 3600e6
_METHOD = (
    "With x the reference's rate and y the rater's, the halving ratio was 1 − b x̄ / (2 ȳ), with means over women. "
    "Between women, b was the least-squares slope of y on x, each pooled over her sessions. Within women, it was that "
    "of the sessions' rates less the mean of her own. The intervals of both ratios were not transformed. The rank "
    "correlation was Spearman's, over women. The rate in stillness was pooled over all such time."
)


def session_counts(
    timelines: Sequence[Timeline],
    reference: str,
    rater: str,
    *,
    reference_labels: Collection[str] | None = None,
    still_s: float = STILL_S,
) -> Counts:
    """Count both raters' movements in the time that both could score. The table's `method` gives the rules.

    Each session's row has `reference_events`, `rater_events` and `hours`. `still_hours` is the part of that time which
    lies more than `still_s` seconds from every movement of the reference, and `still_events` are the rater's events
    that start in it. A session of unknown duration has no time, and so no events.

    >>> from fmlib.events import as_spans, make_events
    >>> scan = Timeline("s1", "A", 400.0, as_spans(), {"scan": make_events([100]), "belt": make_events([99, 300])})
    >>> session_counts([scan], "scan", "belt")[["rater_events", "still_events", "still_hours"]].to_numpy()
    array([[2. , 1. , 0.1]])
    """
    rows = []
    for timeline in sorted(timelines, key=lambda one: (one.participant, one.session)):
        scored = microseconds(scorable_spans(timeline, reference, rater))
        marks = microseconds(rater_spans(timeline, reference, reference_labels)[0])
        events = microseconds(rater_spans(timeline, rater)[0])
        # A mark in time that is not counted still shows that the baby was moving.
        near_marks = marks + microseconds([-still_s, still_s])
        marks, events = (spans[_start_within(scored, spans, timeline.duration_s)] for spans in (marks, events))
        still_events = np.count_nonzero(~touches(events[:, [0, 0]], near_marks))
        hours, still_hours = covered_s(scored) / _HOUR_US, covered_s(difference(scored, near_marks)) / _HOUR_US
        who = rater, timeline.participant, timeline.session
        rows.append((*who, len(marks), len(events), hours, still_events, still_hours))
    table = pd.DataFrame(rows, columns=["rater", "participant", "session", *_COUNTS])
    kinds = f"events labelled {' or '.join(reference_labels)}" if reference_labels else "movements of every type"
    method = (
        f"The reference was {reference} ({kinds}). Events labelled hiccup or maternal did not count. Rates were over "
        "the time that both raters could score. Stillness was the part of that time which lay more than "
        f"{still_s:g} s from every reference movement."
    )
    return Counts.made(table.astype(dict.fromkeys(_COUNTS, float)), method)


def _start_within(scored_us: Spans, spans_us: Spans, duration_s: float) -> Any:
    """An event at the session's very last instant belongs to the time just before it."""
    return contains(scored_us, np.minimum(spans_us[:, 0], microseconds(duration_s) - 1))


def count_validity(counts: pd.DataFrame) -> Estimates:
    """Tell how a count follows the reference, from one rater's rows of `session_counts`. Intervals are over women.

    With each woman's rates x (reference) and y (rater), pooled over her sessions:

    - `rank_correlation` is Spearman's, of x and y.
    - `halving_ratio` is what the count is multiplied by when true movement halves: 1 − b x̄ / (2 ȳ), where b is the
      least-squares slope of y on x. A perfect count has 0.5, and one that does not respond to movement has 1. Both need
      three women.
    - `within_halving_ratio` takes b from the sessions' rates, each centred on that woman's mean. It needs repeated
      sessions, and its degrees of freedom come from the `repeated_women` who have them.
    - `still_rate_per_hour` is the rater's rate in stillness.
    - `reference_per_hour` and `rater_per_hour` are x̄ and ȳ, the means over women.

    Sessions with no scorable time are skipped. In a study of one woman, the intervals are over her sessions.

    >>> rates = {"participant": list("ABCD"), "reference_events": [20, 40, 60, 80], "rater_events": [35, 45, 55, 65]}
    >>> found = count_validity(pd.DataFrame(rates).assign(hours=1, still_events=10, still_hours=0.4))
    >>> found.value[["rank_correlation", "halving_ratio", "still_rate_per_hour"]].round(2).tolist()
    [1.0, 0.75, 25.0]
    """
    sessions = counts[counts["hours"] > 0].set_index("participant")[_COUNTS].astype(float)
    women = sessions.groupby(level=0).sum()
    repeats = sessions.groupby(level=0).size() > 1
    by_woman = _rates(women)

    if len(women) == 1:
        slopes = pooled(sessions.assign(**_moments(_rates(sessions))), _of_one_woman, weights={})
    else:
        own = _rates(sessions)
        within = _moments(own - own.groupby(level=0).transform("mean")).groupby(level=0).sum()
        sums = _moments(by_woman).assign(within_xx=within["xx"], within_xy=within["xy"], repeats=repeats)
        slopes = pooled(sums, _of_women, weights={"within_halving_ratio": "repeats"})
    ranked = rank_correlation(
        by_woman.set_axis(["reference_per_hour", "rater_per_hour"], axis=1).reset_index(), name="rank_correlation"
    )
    still = pooled(
        sessions,
        lambda sums: {"still_rate_per_hour": ratio(sums["still_events"], sums["still_hours"])},
        limits={"still_rate_per_hour": RATE},
        weights="still_hours",
    )
    found = slopes.joined(still, ranked) if len(women) > 1 else slopes.joined(still)
    found.sentences = (_METHOD, *found.sentences)
    order = ["rank_correlation", "halving_ratio", "within_halving_ratio", "still_rate_per_hour"]
    sizes = {"women": len(women), "repeated_women": repeats.sum(), "sessions": len(sessions), **sessions.sum()}
    means = {"reference_per_hour": by_woman["x"].mean(), "rater_per_hour": by_woman["y"].mean()}
    return found.holding(found.reindex(order)).with_counts(sizes | means)


def apparent_ratios(halving: pd.Series, true_ratios: Sequence[float]) -> pd.DataFrame:
    """Return how large each true ratio of movement would look in the count, if the count follows a straight line.

    `halving` is a halving ratio's `value`, `low` and `high`. A count cannot fall below 0, so neither does a ratio.

    >>> apparent_ratios(pd.Series({"value": 0.75, "low": 0.6, "high": 0.9}), [0.8]).round(2).to_numpy().tolist()
    [[0.8, 0.9, 0.84, 0.96]]
    """
    true = np.asarray(true_ratios, dtype=float)
    value, *ends = (np.maximum(1 - 2 * (1 - true) * (1 - halving[end]), 0) for end in ("value", "low", "high"))
    return pd.DataFrame({"true_ratio": true, "value": value, "low": np.minimum(*ends), "high": np.maximum(*ends)})


def _rates(counts: pd.DataFrame) -> pd.DataFrame:
    return counts[["reference_events", "rater_events"]].div(counts["hours"], axis=0).set_axis(["x", "y"], axis=1)


def _moments(rates: pd.DataFrame) -> pd.DataFrame:
    """Return the terms whose sums give a least-squares line."""
    return rates.assign(n=1.0, xx=rates["x"] ** 2, xy=rates["x"] * rates["y"])


def _slope(sums: Mapping[str, Any], fewest: int) -> Any:
    """NaN with too few points, or where x does not vary beyond rounding."""
    xx, xy = (sums["n"] * sums[f"x{other}"] - sums["x"] * sums[other] for other in "xy")
    return ratio(xy, np.where((sums["n"] >= fewest) & (xx > 1e-9 * sums["x"] ** 2), xx, 0))


def _halving(slope: Any, reference_rate: Any, rater_rate: Any) -> Any:
    return 1 - slope * ratio(reference_rate, 2 * rater_rate)


def _of_women(sums: Mapping[str, Any]) -> dict[str, Any]:
    varies = sums["within_xx"] > 1e-9 * sums["xx"]
    within = ratio(sums["within_xy"], np.where(varies, sums["within_xx"], 0))
    return {
        "halving_ratio": _halving(_slope(sums, FEWEST_WOMEN), sums["x"], sums["y"]),
        "within_halving_ratio": _halving(within, sums["x"], sums["y"]),
    }


def _of_one_woman(sums: Mapping[str, Any]) -> dict[str, Any]:
    return {"within_halving_ratio": _halving(_slope(sums, 2), sums["reference_events"], sums["rater_events"])}
