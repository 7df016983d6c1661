"""How many women a study needs, by simulating it, and what a pilot study says of the variances."""

from fmlib.stats.power.designs import Plan, noisier
from fmlib.stats.power.pilot import (
    agreement_variances,
    count_dispersion,
    group_variances,
    pilot_visits,
    trend_variances,
)
from fmlib.stats.power.precision import simulated_precision
from fmlib.stats.power.simulation import PlannedTest, exact_power, planned_test, simulated_power

__all__ = [
    "Plan",
    "PlannedTest",
    "agreement_variances",
    "count_dispersion",
    "exact_power",
    "group_variances",
    "noisier",
    "pilot_visits",
    "planned_test",
    "simulated_power",
    "simulated_precision",
    "trend_variances",
]
