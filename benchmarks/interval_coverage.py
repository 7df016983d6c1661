"""How often does the 95 % interval for a pooled kappa hold the true value? Run: python benchmarks/interval_coverage.py

Simulated women give 120 epochs each, and differ in prevalence (mean 0.2), in the rater's sensitivity (0.6) and in its
false alarms (0.1). These are independent, so the true pooled table follows from the three means.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fmlib.stats.epochs import CELLS, LIMITS, epoch_statistics, independent_intervals
from fmlib.stats.intervals import over_women

STUDIES, EPOCHS = 1000, 120
MEANS = np.array([0.2, 0.6, 0.1])
CONCENTRATION = 10


def shares(prevalence: ArrayLike, sensitivity: ArrayLike, false_alarms: ArrayLike) -> NDArray[np.float64]:
    p, s, f = map(np.asarray, (prevalence, sensitivity, false_alarms))
    return np.array([p * s, p * (1 - s), (1 - p) * f, (1 - p) * (1 - f)]).T


def kappa(cells: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    return {"kappa": epoch_statistics(dict(zip(CELLS, cells.T, strict=True)))["kappa"]}


def covers(women: int, random: np.random.Generator) -> list[bool]:
    """Simulate one study, and try the interval over women and the one that treats epochs as independent."""
    own = random.beta(CONCENTRATION * MEANS, CONCENTRATION * (1 - MEANS), (women, 3))
    cells = random.multinomial(EPOCHS, shares(*own.T))
    resampled = over_women(lambda weights: kappa(weights @ cells), women, limits=LIMITS).to_numpy()[0, 1:]
    independent = independent_intervals(dict(zip(CELLS, cells.sum(axis=0), strict=True)))["kappa"]
    return [low <= kappa(shares(*MEANS))["kappa"] <= high for low, high in (resampled, independent)]


if __name__ == "__main__":
    print("women  over women  epochs as independent")
    for women in (3, 6, 9, 10, 20, 40):
        random = np.random.default_rng(women)
        resampled, independent = np.mean([covers(women, random) for _ in range(STUDIES)], axis=0)
        print(f"{women:5}  {resampled:10.1%}  {independent:21.1%}")
