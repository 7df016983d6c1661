"""How often do the intervals of count_validity hold the true value? Run: python benchmarks/count_coverage.py

Each simulated woman has three sessions of unequal length, and her own rate of movement, sensitivity and rate of false
events. These are independent, so the true values follow from their means. A blind rater has only the false events.
"""

import numpy as np
import pandas as pd

from fmlib.stats.agreement import count_validity

STUDIES = 1000
WOMEN = (6, 12, 30)
SESSIONS = 3
MOVEMENTS_PER_HOUR, SENSITIVITY, FALSE_PER_HOUR, STILL_SHARE = 80.0, 0.5, 30.0, 0.5
HALVING = (SENSITIVITY * MOVEMENTS_PER_HOUR / 2 + FALSE_PER_HOUR) / (SENSITIVITY * MOVEMENTS_PER_HOUR + FALSE_PER_HOUR)
TRUTH = {"halving_ratio": HALVING, "within_halving_ratio": HALVING, "still_rate_per_hour": FALSE_PER_HOUR}


def simulate(women: int, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the counts of a rater, and of a blind one."""
    woman = np.repeat(np.arange(women), SESSIONS)
    hours = 0.4 * random.lognormal(0, 0.3, len(woman))
    rate = MOVEMENTS_PER_HOUR * random.gamma(4, 1 / 4, women)[woman] * random.gamma(10, 1 / 10, len(woman))
    marked = random.poisson(rate * hours)
    caught = random.binomial(marked, random.beta(10 * SENSITIVITY, 10 * (1 - SENSITIVITY), women)[woman])
    false = random.poisson(hours * FALSE_PER_HOUR * random.gamma(3, 1 / 3, women)[woman])
    blind = pd.DataFrame({"participant": woman, "hours": hours, "reference_events": marked, "rater_events": false})
    blind = blind.assign(still_hours=STILL_SHARE * hours, still_events=random.binomial(false, STILL_SHARE))
    return blind.assign(rater_events=caught + false), blind


def shares(women: int) -> pd.Series:
    """A study with no interval counts as a miss."""
    random, rows = np.random.default_rng(women), []
    for _ in range(STUDIES):
        found, blind = map(count_validity, simulate(women, random))
        row = {f"{name} covers": found.side(name, true) == "across" for name, true in TRUTH.items()}
        rows.append(row | {f"blind {name} under 1": blind.side(name, 1) == "below" for name in list(TRUTH)[:2]})
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    print(f"Shares in %, of {STUDIES:,} simulated studies, by the number of women")
    print((100 * pd.DataFrame({women: shares(women) for women in WOMEN})).round(1).to_string())
