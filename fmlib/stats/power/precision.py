"""How wide the intervals of a planned agreement study will be, when women differ."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from fmlib.settings import Count, NonNegative, Positive
from fmlib.stats.confidence.jackknife import CORRELATION, PROPORTION, Scale, effective_units, jackknife
from fmlib.stats.confidence.over_women import exact_proportion, ratio
from fmlib.stats.power.simulation import Attendance, Needed, search_women
from fmlib.stats.scoring.epochs import CELLS, epoch_statistics, independent_intervals

_Array = NDArray[np.float64]
_EPOCHS_PER_MINUTE = 6


class SensitivityDesign(Attendance):
    """Each woman has her own rate (gamma) and sensitivity (beta); her counts are Poisson and binomial."""

    visits: Count
    session_min: Positive
    rate_per_hour: Positive
    rate_cv: NonNegative
    """The SD of women's rates over their mean."""
    sensitivity: float = Field(gt=0, lt=1)
    sensitivity_icc: float = Field(ge=0, lt=1)
    """The correlation between the outcomes of two of one woman's movements."""

    @property
    def truth(self) -> float:
        return self.sensitivity

    def counts(self, attended: NDArray[np.int64], random: np.random.Generator) -> _Array:
        """Draw each woman's matched and reference events, along a new first axis."""
        expected = attended * self.rate_per_hour * self.session_min / 60
        if self.rate_cv:
            expected = random.gamma(self.rate_cv**-2, expected * self.rate_cv**2)
        events = random.poisson(expected)
        own = _beta(self.sensitivity, self.sensitivity_icc, attended.shape, random)
        return np.array([random.binomial(events, own), events], dtype=float)

    def statistic(self, counts: _Array) -> _Array:
        return ratio(counts[0], counts[1])

    def interval(self, counts: _Array) -> tuple[Any, Any]:
        """The reports' interval for each study, from counts × studies × women."""
        return _over_women(self, counts, counts[1], PROPORTION, exact_proportion(*counts.sum(axis=-1)))

    def closed_form_sd(self, women: int) -> float:
        """The large-sample SD with no visit missed: binomial, times the design effect for unequal clusters."""
        events = self.visits * self.rate_per_hour * self.session_min / 60
        design_effect = 1 + self.sensitivity_icc * events * (1 + self.rate_cv**2)
        return float(np.sqrt(self.sensitivity * (1 - self.sensitivity) * design_effect / (women * events)))


class KappaDesign(Attendance):
    """Each woman has her own kappa (beta). Both raters mark the same share of her 10 s epochs, independently."""

    visits: Count
    session_min: float = Field(ge=1)
    prevalence: float = Field(gt=0, lt=1)
    kappa: float = Field(gt=0, lt=1)
    kappa_sd: NonNegative
    """The SD of women's own kappas."""

    @model_validator(mode="after")
    def _check(self) -> "KappaDesign":
        if self.kappa_sd >= (most := np.sqrt(self.kappa * (1 - self.kappa))):
            raise ValueError(
                f"kappas with a mean of {self.kappa:g} cannot vary so much. Give a kappa_sd under {most:.2f}."
            )
        return self

    @property
    def truth(self) -> float:
        return self.kappa

    def counts(self, attended: NDArray[np.int64], random: np.random.Generator) -> _Array:
        """Draw each woman's four cells, along a new first axis."""
        own = _beta(self.kappa, self.kappa_sd**2 / (self.kappa * (1 - self.kappa)), attended.shape, random)
        one_only = self.prevalence * (1 - self.prevalence) * (1 - own)
        shares = np.stack([self.prevalence - one_only, one_only, one_only, 1 - self.prevalence - one_only], axis=-1)
        epochs = attended * int(self.session_min * _EPOCHS_PER_MINUTE)
        return np.moveaxis(random.multinomial(epochs, shares), -1, 0).astype(float)

    def statistic(self, counts: _Array) -> _Array:
        return epoch_statistics(dict(zip(CELLS, counts, strict=True)))["kappa"]

    def interval(self, counts: _Array) -> tuple[Any, Any]:
        """The reports' interval for each study, from counts × studies × women."""
        independent = independent_intervals(dict(zip(CELLS, counts.sum(axis=-1), strict=True)))["kappa"]
        return _over_women(self, counts, counts[0] + counts[1], CORRELATION, independent)

    def closed_form_sd(self, women: int) -> float:
        """The large-sample SD with no visit missed: Bloch and Kraemer's variance, plus that between women."""
        k, spread = self.kappa, self.prevalence * (1 - self.prevalence)
        per_epoch = (1 - k) * ((1 - k) * (1 - 2 * k) + k * (2 - k) / (2 * spread))
        epochs = self.visits * int(self.session_min * _EPOCHS_PER_MINUTE)
        return float(np.sqrt((per_epoch / epochs + self.kappa_sd**2) / women))


class Precision(NamedTuple):
    half_width: float
    """The mean half-width of the 95 % interval."""
    half_width_error: float
    coverage: float
    """The share of intervals that held the true value."""
    sd: float
    """The SD of the estimate over the simulated studies."""


def simulated_precision(design: SensitivityDesign | KappaDesign, women: int, cohorts: int, seed: int = 0) -> Precision:
    """Simulate `cohorts` studies of this many `women`, each with the interval that the agreement reports give.

    Returns the mean `half_width`, the intervals' `coverage`, and the `sd` of the estimate. Where a study gives no
    interval it counts as ±1, and as missing the truth.

    >>> from fmlib.stats.power import Plan
    >>> round(simulated_precision(Plan(goal="kappa").design(), 40, 200).half_width, 2)
    0.04
    """
    random = np.random.default_rng([seed, women])
    blocks = np.array_split(np.arange(cohorts), 1 + cohorts * women * design.visits // 500_000)
    found = []
    for block in blocks:
        counts = design.counts(design.draw((len(block), women, design.visits), random).sum(axis=-1), random)
        found.append([design.statistic(counts.sum(axis=-1)), *design.interval(counts)])
    estimates, low, high = np.concatenate(found, axis=1)
    covered, halves = (low <= design.truth) & (design.truth <= high), (high - low) / 2
    halves, estimates = np.nan_to_num(halves, nan=1.0), estimates[np.isfinite(estimates)]
    sd = float(estimates.std(ddof=1)) if len(estimates) > 1 else np.nan
    return Precision(float(halves.mean()), float(halves.std() / np.sqrt(cohorts)), float(covered.mean()), sd)


def women_for_precision(
    design: SensitivityDesign | KappaDesign, half_width: float, cohorts: int, seed: int = 0
) -> Needed:
    """Find the women to recruit for intervals of this half-width, on average."""

    def narrowness(women: int, count: int, stream: int) -> tuple[float, float]:
        found = simulated_precision(design, women, count, seed + stream)
        return 1 / found.half_width, max(found.half_width_error, 1e-6) / found.half_width**2

    return search_women(narrowness, 1 / half_width, cohorts)


def _over_women(
    design: SensitivityDesign | KappaDesign, counts: _Array, sizes: _Array, scale: Scale, independent: tuple[Any, Any]
) -> tuple[Any, Any]:
    totals = counts.sum(axis=-1, keepdims=True)
    value, without = design.statistic(totals[..., 0]), design.statistic(totals - counts)
    return jackknife(value, without, effective_units(sizes), scale, independent, present=counts.sum(axis=0) > 0)


def _beta(mean: float, correlation: float, shape: tuple[int, ...], random: np.random.Generator) -> _Array:
    """Draw with this mean, and a variance of `correlation` × mean × (1 − mean)."""
    if correlation < 1e-9:
        return np.full(shape, mean)
    size = 1 / correlation - 1
    return random.beta(mean * size, (1 - mean) * size, shape)
