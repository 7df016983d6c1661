"""How often the caution that a finding rests on one woman is given, in simulated studies with and without a slip.

Each study has two groups of women with three sessions each, and is fitted as `group_comparison` fits a ratio. The true
ratio puts many studies near p = 0.05, where the caution is likeliest. Run: python benchmarks/one_woman.py [STUDIES]
"""

import sys
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from fmlib.report.data import check_influence
from fmlib.stats.models import checked_fit, effects, exchangeable

SCENARIOS = {
    "little skew (SD of logs 0.2)": (0.2, 1),
    "skewed (SD of logs 0.6)": (0.6, 1),
    "skewed, and one value typed 10 times too large": (0.6, 10),
    "skewed, and one value typed 100 times too large": (0.6, 100),
}


def is_cautioned(random: Any, women: int, sd: float, slip: float) -> bool:
    woman = np.repeat(np.arange(women), 3)
    rows = pd.DataFrame({"participant": woman, "group": woman % 2})
    spread = sd * np.sqrt(0.5) * (random.normal(size=women)[woman] + random.normal(size=len(woman)))
    rows["value"] = 40 * np.exp(spread - 3.3 * sd / np.sqrt(women) * rows["group"])
    rows.loc[random.integers(len(rows)), "value"] *= slip
    model = smf.gee("value ~ group", "participant", rows, family=sm.families.Poisson(), cov_struct=exchangeable())
    report = mock.Mock()
    check_influence(report, checked_fit(lambda: model.fit(ddof_scale=0)), effects)
    return bool(report.caution.called)


def main(studies: int) -> None:
    print(
        f"Per cent of {studies:,} simulated studies with the caution.\n\n| data | 20 women | 60 women |\n|---|---|---|"
    )
    for name, (sd, slip) in SCENARIOS.items():
        random = np.random.default_rng(0)
        shares = [np.mean([is_cautioned(random, women, sd, slip) for _ in range(studies)]) for women in (20, 60)]
        print(f"| {name} | {100 * shares[0]:.1f} | {100 * shares[1]:.1f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
