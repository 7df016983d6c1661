"""Agreement between raters, and 95 % intervals that take women as the units."""

from fmlib.stats.agreement.counts import apparent_ratios, count_validity, session_counts
from fmlib.stats.agreement.event_scores import (
    event_counts,
    events_by,
    pair_events,
    pooled_events,
    stratum_counts,
    without_false_events,
)
from fmlib.stats.agreement.lags import lag_profile
from fmlib.stats.agreement.patterns import compare_sensitivity, pattern_counts, pattern_totals, timed_patterns
from fmlib.stats.agreement.rates import bland_altman, hourly_rates, rate_dependence, ratio_limits
from fmlib.stats.confidence.over_women import (
    Estimates,
    interval_methods,
    pooled,
    pooled_differences,
    pooled_rate,
    ratio,
)
from fmlib.stats.scoring.epochs import compare_epochs, epoch_counts, epochs_by, landis_koch, pooled_epochs

__all__ = [
    "Estimates",
    "apparent_ratios",
    "bland_altman",
    "compare_epochs",
    "compare_sensitivity",
    "count_validity",
    "epoch_counts",
    "epochs_by",
    "event_counts",
    "events_by",
    "hourly_rates",
    "interval_methods",
    "lag_profile",
    "landis_koch",
    "pair_events",
    "pattern_counts",
    "pattern_totals",
    "pooled",
    "pooled_differences",
    "pooled_epochs",
    "pooled_events",
    "pooled_rate",
    "rate_dependence",
    "ratio",
    "ratio_limits",
    "session_counts",
    "stratum_counts",
    "timed_patterns",
    "without_false_events",
]
