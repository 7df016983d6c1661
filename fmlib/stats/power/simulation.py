"""Simulated studies that do not exist yet, and the search for how many women they need."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from fmlib.settings import Count, NonNegative, Positive, Settings
from fmlib.stats.power import quick_tests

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


class _Rates(Attendance):
    """A woman's rate is a mean + her own level + that day's departure + counting noise, all normal."""

    rates_per_hour: tuple[NonNegative, ...]
    session_min: Positive
    between_sd: NonNegative
    within_sd: NonNegative
    dispersion: NonNegative
    """The variance of a session's count over its mean: 1 if movements come at random, more if in bursts."""

    @property
    def visit_variances(self) -> NDArray[np.float64]:
        """The variance of one session about her own course, counting noise included, at each of the rates."""
        return self.within_sd**2 + self.dispersion * np.array(self.rates_per_hour) * 60 / self.session_min


class TrendDesign(_Rates):
    """The same women at several weeks, with a mean rate for each. A woman may have a slope of her own."""

    visits: tuple[float, ...] = Field(min_length=2)
    slope_sd: NonNegative = 0.0
    """The SD of women's own changes per week, about the middle of the visits."""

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
    def centred_weeks(self) -> NDArray[np.float64]:
        return np.array(self.visits) - np.mean(self.visits)

    def cohort(self, women: int, random: np.random.Generator) -> NDArray[np.float64]:
        """Draw women by visits, with NaN for a missed visit."""
        shape = (women, len(self.visits))
        own = random.normal(0, self.between_sd, (women, 1))
        if self.slope_sd:
            own = own + random.normal(0, self.slope_sd, (women, 1)) * self.centred_weeks
        values = random.normal(self.rates_per_hour, np.sqrt(self.visit_variances), shape) + own
        return np.where(self.draw(shape, random), values, np.nan)


class GroupDesign(_Rates):
    """Two groups of women, with a mean rate for each."""

    visits: Count
    rates_per_hour: tuple[NonNegative, NonNegative]
    group_share: float = Field(0.5, gt=0, lt=1)
    """The share of the women who are in the second group."""

    @model_validator(mode="after")
    def _check(self) -> "GroupDesign":
        if not (self.between_sd or self.visit_variances.all()):
            raise ValueError("nothing varies. Give a between_sd or a within_sd above 0.")
        return self

    def sizes(self, women: int) -> tuple[int, int]:
        """Divide the women between the groups, with at least three in each."""
        second = min(max(round(self.group_share * women), 3), women - 3)
        return women - second, second

    def groups(self, women: int) -> NDArray[np.int64]:
        return np.repeat([0, 1], self.sizes(women))

    def cohort(self, women: int, random: np.random.Generator) -> NDArray[np.float64]:
        """Draw women by sessions, in the order of `groups`, with NaN for a missed session."""
        shape, group = (women, self.visits), self.groups(women)[:, None]
        own = random.normal(np.array(self.rates_per_hour)[group], self.between_sd)
        values = random.normal(own, np.sqrt(self.visit_variances)[group], shape)
        return np.where(self.draw(shape, random), values, np.nan)


class PlannedTest(NamedTuple):
    """A test to plan for: its `name` in a sentence, and a function `p(values, design)` that gives its p-value.

    `values` is one simulated study: women by sessions, with NaN for a missed one. `planned_test` gives the protocols'.

    >>> from scipy.stats import ttest_rel
    >>> def first_against_last(values, design):
    ...     return ttest_rel(values[:, 0], values[:, -1], nan_policy="omit").pvalue
    >>> mine = PlannedTest("a paired t test of the first and last visits", first_against_last)
    """

    name: str
    p: Callable[[NDArray[np.float64], Any], float]


_TESTS = {
    "headline": PlannedTest("the headline test of gestational_trend", lambda values, _: quick_tests.headline_p(values)),
    "robust": PlannedTest("Hotelling's test of the visits", lambda values, _: quick_tests.hotelling_p(values)),
    "slope": PlannedTest(
        "the test of a straight line", lambda values, design: quick_tests.slope_p(values, design.visits)
    ),
    "groups": PlannedTest(
        "the test of a difference between the groups",
        lambda values, design: quick_tests.group_p(values, design.groups(len(values))),
    ),
}


def planned_test(test: str | PlannedTest) -> PlannedTest:
    """Return the test called "headline", "slope", "robust" (Hotelling's) or "groups".

    >>> planned_test("slope").name
    'the test of a straight line'
    """
    return _TESTS[test] if isinstance(test, str) else test


def simulated_power(
    design: TrendDesign | GroupDesign,
    women: int,
    cohorts: int,
    seed: int = 0,
    test: str | PlannedTest = "headline",
    alpha: float = 0.05,
    resample: ArrayLike | None = None,
) -> float:
    """Return the share of `cohorts` simulated studies of this many `women` in which `test` gives p < `alpha`.

    A study that cannot be tested counts as a failure. `resample` is a pilot's table of women by the design's visits,
    with none missed. If it is given, the women's departures from the pilot's means are resampled in place of the
    design's variances.

    >>> from fmlib.stats.power import Plan
    >>> design = Plan().design()
    >>> simulated_power(design, 6, 100) < 0.5 < simulated_power(design, 100, 100)
    True
    """
    random, p, rejected = np.random.default_rng([seed, women]), planned_test(test).p, 0
    if resample is not None:
        pilot = np.asarray(resample, float)
        departures = (pilot - pilot.mean(axis=0)) * np.sqrt(len(pilot) / (len(pilot) - 1))
    for _ in range(cohorts):
        values = design.cohort(women, random)
        if resample is not None:
            values = np.where(np.isnan(values), np.nan, design.rates_per_hour + random.choice(departures, women))
        rejected += p(values, design) < alpha
    return float(rejected / cohorts)


def exact_power(design: TrendDesign | GroupDesign, women: int, test: str, alpha: float = 0.05) -> float:
    """Return the power of the "robust", "slope" or "groups" test when no session is missed, from the noncentral F.

    They are then Hotelling's T², a t test of the women's slopes, and a t test of their means with unpooled variances,
    for which the formula is approximate.

    >>> from fmlib.stats.power import Plan
    >>> round(exact_power(Plan().design(), 40, "slope"), 2)
    0.92
    """
    if isinstance(design, GroupDesign):
        sizes = np.array(design.sizes(women))
        variances = (design.between_sd**2 + design.visit_variances / design.visits) / sizes
        noncentrality = np.ptp(design.rates_per_hour) ** 2 / variances.sum()
        df1, df2 = 1, (1 / sizes).sum() ** 2 / (1 / (sizes**2 * (sizes - 1))).sum()
    else:
        weeks = design.centred_weeks
        weights = {"robust": np.diff(np.eye(len(weeks)), axis=0), "slope": weeks[None]}[test]
        covariance = np.diag(design.visit_variances) + design.slope_sd**2 * np.outer(weeks, weeks)
        change = weights @ design.rates_per_hour
        noncentrality = women * change @ np.linalg.solve(weights @ covariance @ weights.T, change)
        df1, df2 = len(weights), women - len(weights)
    if noncentrality < 1e-12:
        return alpha
    return float(scipy.stats.ncf.sf(scipy.stats.f.isf(alpha, df1, df2), df1, df2, noncentrality))


class Needed(NamedTuple):
    """Women to recruit, with the 95 % range that the simulation's own noise leaves. NaN if over `MOST_PLANNED`."""

    women: float = np.nan
    low: float = np.nan
    high: float = np.nan


def women_for_power(
    design: TrendDesign | GroupDesign,
    power: float,
    cohorts: int,
    seed: int = 0,
    test: str | PlannedTest = "headline",
    alpha: float = 0.05,
) -> Needed:
    """Find the women to recruit for this power, from about `cohorts` simulated cohorts near the answer."""

    def probit(women: int, count: int, stream: int) -> tuple[float, float]:
        share = (simulated_power(design, women, count, seed + stream, test, alpha) * count + 0.25) / (count + 0.5)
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
