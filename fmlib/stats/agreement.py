"""Agreement between raters, and 95 % intervals that take women as the units."""

from fmlib.stats.intervals import Estimates, interval_methods, pooled, pooled_differences, pooled_rate, ratio

__all__ = ["Estimates", "interval_methods", "pooled", "pooled_differences", "pooled_rate", "ratio"]
