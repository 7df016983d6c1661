"""How many women a study needs, by simulating it, and what a pilot study says of the variances."""

from fmlib.stats.pilot import agreement_variances, count_dispersion, group_variances, trend_variances
from fmlib.stats.planning import PlannedTest, exact_power, planned_test, simulated_power
from fmlib.stats.plans import Plan, noisier
from fmlib.stats.precision import simulated_precision

__all__ = [
    "Plan",
    "PlannedTest",
    "agreement_variances",
    "count_dispersion",
    "exact_power",
    "group_variances",
    "noisier",
    "planned_test",
    "simulated_power",
    "simulated_precision",
    "trend_variances",
]
