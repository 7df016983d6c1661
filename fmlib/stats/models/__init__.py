"""Tests, effects and means from a statsmodels fit. Each names its own method, and none fits another model."""

from fmlib.stats.models.fits import Model, checked_fit, exchangeable
from fmlib.stats.models.inference import (
    effects,
    headline_test,
    mean_slope,
    model_means,
    pairwise,
    robust_test,
    wald_test,
)
from fmlib.stats.models.variances import variances
from fmlib.stats.results import Estimate, Estimates, FTest

__all__ = [
    "Estimate",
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
