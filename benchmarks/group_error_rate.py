"""How often the test of `group_comparison` rejects a true null, over many simulated studies.

Usage: python benchmarks/group_error_rate.py [STUDIES]

The notebook's two fits take 0.3 s a study, so here they are made from arrays, and the REML estimate by a search in one
dimension. The first studies of each row are also fitted as the notebook fits them, and must give the same p.
"""

import sys
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import statsmodels.api as sm
import statsmodels.formula.api as smf

from fmlib.stats.models import exchangeable, robust_test
from fmlib.stats.models.likelihood import Likelihood
from fmlib.stats.models.sandwich import Sandwich, stacks

WANTED = (3.5, 6.5)
COMPARED = 15


class Scenario(NamedTuple):
    name: str
    women: tuple[int, int]
    early_weeks: tuple[float, float] = (0.0, 0.0)
    """In each group, how much earlier a baby is born for each SD by which it is quieter than usual."""


SCENARIOS = [
    Scenario("equal groups", (20, 20)),
    Scenario("one small group", (8, 30)),
    Scenario("quiet babies are born early", (20, 20), (4, 4)),
    Scenario("so, in the small group only", (8, 30), (4, 0)),
]


def null_study(scenario: Scenario, random: np.random.Generator) -> pd.DataFrame:
    """Draw up to five nights of 2 to 8 h for each woman, at any age from 26 weeks until the birth.

    Rates are lognormal between women (SD 0.35) and nights (0.2), and fall by 3 % a week in both groups.
    """
    group = np.repeat([0, 1], scenario.women)
    level = random.normal(size=len(group))
    birth = 40 + np.array(scenario.early_weeks)[group] * np.minimum(level, 0)
    woman = np.repeat(np.arange(len(group)), 5)
    week = 26 + 2.8 * (np.tile(np.arange(5), len(group)) + random.random(len(woman)))
    hours = random.uniform(2, 8, len(woman))
    rate = 60 * np.exp(0.35 * level[woman] + 0.2 * random.normal(size=len(woman)) - 0.03 * (week - 32))
    count = random.poisson(rate * hours)
    nights = pd.DataFrame({"participant": woman, "group": group[woman], "week": week, "exposure_h": hours})
    came = (week < np.maximum(birth[woman], 29)) & (random.random(len(woman)) > 0.15)
    return nights.assign(count=count, value=count / hours)[came].reset_index(drop=True)


def as_the_notebook(nights: pd.DataFrame) -> list[float]:
    """Return the group test's p for a difference and for a ratio."""
    mixed = smf.mixedlm("value ~ group + week", nights, groups="participant")
    poisson = {"family": sm.families.Poisson(), "cov_struct": exchangeable(), "offset": np.log(nights["exposure_h"])}
    gee = smf.gee("count ~ group + week", "participant", nights, **poisson)
    fits = (lambda: mixed.fit(reml=True, method="powell", ftol=1e-10), lambda: gee.fit(ddof_scale=0))
    return [robust_test(fit, "group").p for fit in fits]


def p_values(nights: pd.DataFrame, compare: bool = False) -> list[float]:
    """Return what `as_the_notebook` does, sooner."""
    women, value, count, hours = (nights[name].to_numpy() for name in ("participant", "value", "count", "exposure_h"))
    x, rows = np.column_stack([np.ones(len(nights)), nights["group"], nights["week"]]), stacks(women)

    mixed = SimpleNamespace(model=sm.MixedLM(value, x, women), reml=True, scale=1.0, vcomp=[], cov_re_unscaled=1.0)
    own, none = Likelihood(mixed), np.empty(0)
    best = scipy.optimize.minimize_scalar(lambda r: own.solve(np.exp([[r]]), none).deviance, bounds=(-16, 16))
    between = np.exp([[best.x]])
    effects = own.solve(between, none).coefficients
    difference = p_of_group(effects, Sandwich(rows, x, value - x @ effects, own.working(between, none)))

    among = exchangeable()
    gee = sm.GEE(count, x, women, family=sm.families.Poisson(), cov_struct=among, offset=np.log(hours))
    effects = gee.fit(ddof_scale=0, start_params=np.array([np.log(60) + 0.96, 0, -0.03])).params
    mean, alpha = hours * np.exp(x @ effects), among.dep_params
    working = [
        np.sqrt(mean[r][..., None] * mean[r][:, None]) * (alpha + (1 - alpha) * np.eye(r.shape[1])) for r in rows
    ]
    found = [difference, p_of_group(effects, Sandwich(rows, mean[:, None] * x, count - mean, working))]
    if compare:
        np.testing.assert_allclose(found, as_the_notebook(nights), rtol=1e-3)
    return found


def p_of_group(effects: np.ndarray, sandwich: Sandwich) -> float:
    covariance, df = sandwich.spread(np.eye(3)[[1]])
    return float(scipy.special.fdtrc(1, df, effects[1] ** 2 / covariance.item()))


def main(studies: int) -> int:
    print(f"Per cent rejected of {studies:,} studies a row (standard error {100 * np.sqrt(0.0475 / studies):.1f}).\n")
    print("| women | setting | difference | ratio |\n|---|---|---|---|")
    missed = False
    for seed, scenario in enumerate(SCENARIOS):
        random = np.random.default_rng(seed)
        p = np.array([p_values(null_study(scenario, random), n < COMPARED) for n in range(studies)])
        rates = 100 * (p < 0.05).mean(axis=0)
        missed |= not all(WANTED[0] <= rate <= WANTED[1] for rate in rates)
        cells = ["{} and {}".format(*scenario.women), scenario.name, *(f"{rate:.1f}" for rate in rates)]
        print("|", " | ".join(cells), "|", flush=True)
    print(f"\nWanted: {WANTED[0]} to {WANTED[1]} %. {'Missed' if missed else 'Met'}.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000))
