"""Simulated studies that do not exist yet, and the search for how many women they need."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import Field, model_validator

from fmlib.settings import NonNegative, Positive, Settings
from fmlib.stats.robust import headline_test, robust_slope, robust_test, slope_weights
from fmlib.stats.visits import well_attended

FEWEST_PLANNED = 6
"""Below this the tests' error rates have not been measured, so no plan asks for fewer women."""
MOST_PLANNED = 2000


class Attendance(Settings):
    dropout: float = Field(0.0, ge=0, le=0.9)
    """The chance that a woman leaves for good before each visit after her first."""
    missed: float = Field(0.0, ge=0, le=0.9)
    """The chance that a woman who has not left misses a visit."""

    def draw(self, shape: tuple[int, ...], random: np.random.Generator) -> NDArray[np.bool_]:
        """Tell who came. The last axis is the visits."""
        leaves = random.random(shape) < self.dropout
        leaves[..., 0] = False
        return ~np.logical_or.accumulate(leaves, axis=-1) & (random.random(shape) >= self.missed)

    def expected_visits(self, visits: int) -> float:
        return float((1 - self.missed) * np.sum((1 - self.dropout) ** np.arange(visits)))


class TrendDesign(Attendance):
    """A woman's rate is the visit's mean + her own level + that day's departure + counting noise, all normal."""

    visits: tuple[float, ...] = Field(min_length=2)
    rates_per_hour: tuple[NonNegative, ...]
    session_min: Positive
    between_sd: NonNegative
    within_sd: NonNegative
    dispersion: NonNegative
    """The variance of a session's count over its mean: 1 if movements come at random, more if in bursts."""

    @model_validator(mode="after")
    def _check(self) -> "TrendDesign":
        if len(self.visits) != len(self.rates_per_hour):
            raise ValueError(
                f"there are {len(self.visits)} visits but {len(self.rates_per_hour)} rates_per_hour. Give one for each."
            )
        if not np.all(np.diff(self.visits) > 0):
            raise ValueError("the visits are out of order. Give each week once, earliest first.")
        if not self.visit_variances.all():
            raise ValueError("nothing varies within a woman. Give a within_sd above 0.")
        return self

    @property
    def visit_variances(self) -> NDArray[np.float64]:
        """The variance within a woman at each visit, counting noise included."""
        return self.within_sd**2 + self.dispersion * np.array(self.rates_per_hour) * 60 / self.session_min

    def cohort(self, women: int, random: np.random.Generator) -> NDArray[np.float64]:
        """Draw women by visits, with NaN for a missed visit."""
        shape = (women, len(self.visits))
        levels = random.normal(0, self.between_sd, (women, 1))
        values = random.normal(self.rates_per_hour, np.sqrt(self.visit_variances), shape) + levels
        return np.where(self.draw(shape, random), values, np.nan)


def simulated_power(design: TrendDesign, women: int, cohorts: int, seed: int = 0, test: str = "headline") -> float:
    """Return the share of simulated cohorts in which `test` (headline, robust or slope) gives p < 0.05.

    Each is analysed as `gestational_trend` would. One that cannot be tested counts as a failure.
    """
    random, weeks, rejected = np.random.default_rng([seed, women]), np.array(design.visits), 0
    for _ in range(cohorts):
        values = design.cohort(women, random)
        kept = well_attended(values)
        if kept.sum() < 2:
            continue
        if test == "slope":
            rejected += robust_slope(values[:, kept], weeks[kept]).p < 0.05
        else:
            rejected += {"headline": headline_test, "robust": robust_test}[test](values[:, kept]).p < 0.05
    return rejected / cohorts


def exact_power(design: TrendDesign, women: int, test: str) -> float:
    """Return the power of the robust or slope test when no visit is missed, from the noncentral F.

    The robust test is then Hotelling's T², and the slope's a one-sample t test.
    """
    visits = len(design.visits)
    weights = {"robust": np.diff(np.eye(visits), axis=0), "slope": slope_weights(design.visits)[None]}[test]
    change = weights @ design.rates_per_hour
    noncentrality = women * change @ np.linalg.solve(weights * design.visit_variances @ weights.T, change)
    df1, df2 = len(weights), women - len(weights)
    if noncentrality < 1e-12:
        return 0.05
    return float(scipy.stats.ncf.sf(scipy.stats.f.ppf(0.95, df1, df2), df1, df2, noncentrality))


class Needed(NamedTuple):
    """Women to recruit, with the 95 % range that the simulation's own noise leaves. NaN if over `MOST_PLANNED`."""

    women: float = np.nan
    low: float = np.nan
    high: float = np.nan


def women_for_power(design: TrendDesign, power: float, cohorts: int, seed: int = 0, test: str = "headline") -> Needed:
    """Find the women to recruit for this power, from about `cohorts` simulated cohorts near the answer."""

    def probit(women: int, count: int, stream: int) -> tuple[float, float]:
        share = (simulated_power(design, women, count, seed + stream, test) * count + 0.25) / (count + 0.5)
        z = float(scipy.special.ndtri(share))
        return z, float(np.sqrt(share * (1 - share) / count * 2 * np.pi * np.exp(z**2)))

    return search_women(
        probit, float(scipy.special.ndtri(power)), cohorts, pilot_cohorts=max(40, round(5 / (1 - power)))
    )


def search_women(
    score: Callable[[int, int, int], tuple[float, float]], target: float, cohorts: int, pilot_cohorts: int = 40
) -> Needed:
    """Find where a simulated score, which is near linear in √women, reaches `target`.

    `score(women, cohorts, stream)` gives the score and its standard error. A rough climb finds the
    neighbourhood, and a weighted line through five sizes there gives the crossing.
    """
    centre = float(FEWEST_PLANNED)
    while centre < MOST_PLANNED and score(round(centre), pilot_cohorts, 0)[0] < target:
        centre = min(centre * 1.5, MOST_PLANNED)
    centre /= 1.15
    for stream in range(1, 6):
        sizes = _sizes_round(centre)
        scores, errors = np.array([score(size, cohorts // len(sizes), stream) for size in sizes]).T
        if sizes[0] == FEWEST_PLANNED and scores[0] - 2 * errors[0] >= target:
            return Needed(FEWEST_PLANNED, FEWEST_PLANNED, FEWEST_PLANNED)
        if sizes[-1] >= MOST_PLANNED and scores[-1] + 2 * errors[-1] < target:
            return Needed()
        (slope, offset), covariance = np.polyfit(np.sqrt(sizes), scores, 1, w=1 / errors, cov="unscaled")
        if slope <= 0:
            centre = min(centre * (2 if scores.mean() < target else 0.5), MOST_PLANNED)
            continue
        root = max((target - offset) / slope, np.sqrt(FEWEST_PLANNED))
        if sizes[0] - 1e-6 <= root**2 <= sizes[-1]:
            reach = 1.96 * np.sqrt(np.array([root, 1]) @ covariance @ [root, 1]) / slope
            ends = np.maximum([root, root - reach, root + reach], np.sqrt(FEWEST_PLANNED))
            needed = Needed(*np.ceil(ends**2 - 1e-6).tolist())
            return needed if needed.women <= MOST_PLANNED else Needed()
        centre = min(float(np.clip(root**2, centre / 2, centre * 2)), MOST_PLANNED)
    return Needed()


def _sizes_round(centre: float) -> Sequence[int]:
    """Five different sizes, from about 0.75 to 1.3 times `centre`."""
    smallest = max(FEWEST_PLANNED, round(0.75 * centre))
    return [smallest + step * max(1, round(0.14 * centre)) for step in range(5)]
