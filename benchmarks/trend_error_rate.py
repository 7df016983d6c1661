"""How often the tests of `gestational_trend` reject a true null, over many simulated cohorts.

Usage: python benchmarks/trend_error_rate.py [COHORTS]

The tests are the quick ones of `fmlib.stats.power.quick_tests`, which estimate the variance between women by
moments. The first cohorts of each cell are also fitted as the notebook fits them, by REML, to show how little that
changes.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.stats
import statsmodels.formula.api as smf

from fmlib.stats.models import headline_test
from fmlib.stats.power.quick_tests import headline_p, slope_p
from fmlib.stats.repeated import long_form
from fmlib.stats.repeated.visits import well_attended

WEEKS = np.array([24.0, 28.0, 32.0, 36.0])
SPREADS = {"equal": (1, 1, 1, 1), "falling 3:1": (3, 2.33, 1.67, 1), "last 3:1": (1, 1, 1, 3)}


class Scenario(NamedTuple):
    name: str
    women: int = 12
    missed: float = 0.0
    dropout: float = 0.0
    skewed: bool = False
    leaves_if: str = ""
    """`seen`: she is likelier to leave after a low value. `unseen`: to miss the last visit if it would be low."""


SCENARIOS = [
    Scenario("no visit missed"),
    Scenario("10 % of visits missed", missed=0.1),
    Scenario("25 % of visits missed", missed=0.25),
    Scenario("15 % leave before each visit", dropout=0.15),
    Scenario("10 % of visits missed", women=6, missed=0.1),
    Scenario("15 % leave before each visit", women=40, dropout=0.15),
    Scenario("skewed outcome, 10 % missed", missed=0.1, skewed=True),
    Scenario("leaving follows a low value", women=40, dropout=0.15, leaves_if="seen"),
    Scenario("low last values go unrecorded", women=40, leaves_if="unseen"),
]


def null_cohort(scenario: Scenario, spreads: tuple[float, ...], random: np.random.Generator) -> np.ndarray:
    """Draw women by visits with equal means, and a correlation of 0.5 between a woman's visits."""
    shape = (scenario.women, len(spreads))
    scores = (random.normal(size=(scenario.women, 1)) + random.normal(size=shape)) / np.sqrt(2)
    values = (np.exp(0.5 * scores) - np.exp(0.125) if scenario.skewed else scores) * spreads
    risk = np.full(shape, scenario.dropout)
    if scenario.leaves_if == "seen":
        risk[:, 1:] *= np.where(scores[:, :-1] < 0, 1.67, 0.33)
    risk[:, 0] = 0
    if scenario.leaves_if == "unseen":
        risk[:, -1] = np.where(scores[:, -1] < 0, 0.5, 0.0)
    gone = np.logical_or.accumulate(random.random(shape) < risk, axis=1)
    return np.where(gone | (random.random(shape) < scenario.missed), np.nan, values)


def uncorrected_p(values: np.ndarray) -> float:
    """The plain repeated-measures F on complete cases, as the baseline."""
    full = values[np.isfinite(values).all(axis=1)]
    women, visits = full.shape
    if women < 3:
        return np.nan
    error = full - full.mean(axis=0) - full.mean(axis=1, keepdims=True) + full.mean()
    df2 = (women - 1) * (visits - 1)
    return float(scipy.special.fdtrc(visits - 1, df2, women * full.mean(axis=0).var(ddof=1) / (error**2).sum() * df2))


def p_values(scenario: Scenario, spreads: tuple[float, ...], cohorts: int, seed: int = 0) -> np.ndarray:
    """Return for each cohort the p of the headline, slope and uncorrected tests; NaN where there is none."""
    random, found = np.random.default_rng(seed), []
    for _ in range(cohorts):
        values = null_cohort(scenario, spreads, random)
        found.append((headline_p(values), slope_p(values, WEEKS), uncorrected_p(values[:, well_attended(values)])))
    return np.array(found)


def quick_and_full(scenario: Scenario, spreads: tuple[float, ...], cohorts: int, seed: int) -> list[list[float]]:
    """Return for each cohort the headline's p from the quick test, and from the notebook's fit."""
    random, found = np.random.default_rng(seed), []
    for _ in range(cohorts):
        values = null_cohort(scenario, spreads, random)
        made = long_form(pd.DataFrame(values, columns=WEEKS).loc[:, well_attended(values)])
        model = smf.mixedlm("value ~ C(visit)", made, groups="participant")
        full = headline_test(lambda model=model: model.fit(reml=True, method="powell", ftol=1e-10), "visit")
        found.append([headline_p(values), full.p])
    return found


def rejection_rates(p: np.ndarray) -> np.ndarray:
    """Return how often each test gives p < 0.05, of the cohorts that it can test."""
    return (p < 0.05).sum(axis=0) / np.isfinite(p).sum(axis=0)


def main(cohorts: int) -> None:
    print(f"Per cent rejected of {cohorts:,} cohorts a cell (standard error {100 * np.sqrt(0.0475 / cohorts):.1f}).")
    print("Each cell is headline / slope / uncorrected F. Columns are the SDs at the four visits.\n")
    print("| women | visits |", " | ".join(SPREADS), "| no headline test |\n|---|---|---|---|---|---|")
    both = []
    for row, scenario in enumerate(SCENARIOS):
        for i, sds in enumerate(SPREADS.values()):
            both += quick_and_full(scenario, sds, max(cohorts // 400, 1), seed=10 * row + i)
        found = [p_values(scenario, sds, cohorts, seed=10 * row + i) for i, sds in enumerate(SPREADS.values())]
        cells = [" / ".join(f"{100 * rate:.1f}" for rate in rejection_rates(p)) for p in found]
        untested = 100 * np.isnan(np.concatenate(found)[:, 0]).mean()
        print(f"| {scenario.women} | {scenario.name} |", " | ".join(cells), f"| {untested:.1f} |", flush=True)
    quick, full = np.array(both).T
    print(
        f"\nOf {len(both)} cohorts fitted by REML too, {np.isnan(full).sum()} had no test, and "
        f"{((quick - 0.05) * (full - 0.05) < 0).sum()} fell on the other side of 0.05. "
        f"The 95th centile of the difference in p was {np.nanquantile(np.abs(quick - full), 0.95):.3f}."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4000)
