"""Tests, effects and means from a statsmodels fit. Each names its own method, and none fits another model."""

from fmlib.stats.fits import Model, checked_fit, exchangeable
from fmlib.stats.inference import effects, headline_test, mean_slope, model_means, pairwise, robust_test, wald_test
from fmlib.stats.results import Estimates, FTest
from fmlib.stats.variances import variances

__all__ = [
    "Estimates",
    "FTest",
    "Model",
    "checked_fit",
    "effects",
    "exchangeable",
    "headline_test",
    "mean_slope",
    "model_means",
    "pairwise",
    "robust_test",
    "variances",
    "wald_test",
]
