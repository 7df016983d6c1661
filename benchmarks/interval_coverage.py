"""How often do the pooled 95 % intervals hold the true value? Run: python benchmarks/interval_coverage.py

Simulated women differ in how long they are watched, in how often the fetus moves, and in the rater's sensitivity and
false alarms. These are independent, so the true pooled values follow from their means. The intervals are those of the
reports: `check` compares them with `pooled_events` and `pooled_epochs` on the first studies.
"""

from typing import Any

import numpy as np
import pandas as pd

from fmlib.stats.agreement import event_scores
from fmlib.stats.confidence.jackknife import effective_units, jackknife
from fmlib.stats.confidence.over_women import exact_proportion, exact_rate, ratio
from fmlib.stats.scoring import epochs

STUDIES = 4000
WOMEN = (4, 6, 10, 20, 40)
PREVALENCE, SENSITIVITY, FALSE_ALARMS = 0.15, 0.7, 0.05
MOVEMENTS_PER_HOUR, FALSE_PER_HOUR = 60.0, 20.0


def shares(prevalence: Any, sensitivity: Any, false_alarms: Any) -> np.ndarray:
    p, s, f = prevalence, sensitivity, false_alarms
    return np.stack([p * s, p * (1 - s), (1 - p) * f, (1 - p) * (1 - f)], axis=-1)


def simulate(women: int) -> dict[str, np.ndarray]:
    """Return each count, as studies × women."""
    random, shape = np.random.default_rng(women), (STUDIES, women)

    def beta(mean: float, concentration: float) -> np.ndarray:
        return random.beta(concentration * mean, concentration * (1 - mean), shape)

    hours = 0.5 * random.lognormal(0, 0.5, shape)
    marked = random.poisson(hours * MOVEMENTS_PER_HOUR * random.gamma(3, 1 / 3, shape))
    sensitivity = beta(SENSITIVITY, 10)
    matched = random.binomial(marked, sensitivity)
    false = random.poisson(hours * FALSE_PER_HOUR * random.gamma(2, 1 / 2, shape))
    own = shares(beta(PREVALENCE, 10), sensitivity, beta(FALSE_ALARMS, 20))
    cells = np.moveaxis(random.multinomial((360 * hours).astype(int), own), -1, 0)
    events = dict(zip(event_scores.COUNTS, (marked, matched, matched + false, false), strict=True))
    return events | dict.fromkeys(event_scores.TIMED, hours) | dict(zip(epochs.CELLS, cells, strict=True))


def values(n: dict[str, Any]) -> dict[str, Any]:
    return {
        "sensitivity": ratio(n["matched"], n["reference_events"]),
        "kappa": epochs.epoch_statistics(n)["kappa"],
        "false_events_per_hour": ratio(n["false_events"], n["hours"]),
    }


def intervals(own: dict[str, np.ndarray]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the intervals over women, and those that assume independence, for every study at once."""
    total = {name: counts.sum(axis=1) for name, counts in own.items()}
    whole, without = values(total), values({name: total[name][:, None] - counts for name, counts in own.items()})
    sizes = own["reference_events"], own["both"] + own["reference_only"], own["hours"]
    independent = {
        "sensitivity": exact_proportion(total["matched"], total["reference_events"]),
        "kappa": epochs.independent_intervals(total)["kappa"],
        "false_events_per_hour": exact_rate(total["false_events"], total["hours"]),
    }
    scales = epochs.LIMITS | event_scores.LIMITS
    return {
        name: jackknife(whole[name], without[name], effective_units(size), scales[name], independent[name])
        for name, size in zip(whole, sizes, strict=True)
    }, independent


def check(own: dict[str, np.ndarray], found: dict[str, Any]) -> None:
    for study in range(5):
        counts = pd.DataFrame({name: column[study] for name, column in own.items()})
        counts["participant"] = counts["session"] = [f"w{i}" for i in counts.index]
        reported = epochs.pooled_epochs(counts).joined(event_scores.pooled_events(counts))
        for name, ends in found.items():
            np.testing.assert_allclose(reported.loc[name, ["low", "high"]], [end[study] for end in ends])


def coverage(women: int) -> dict[tuple[str, str], float]:
    """A study with no interval counts as a miss."""
    cells = dict(zip(epochs.CELLS, shares(PREVALENCE, SENSITIVITY, FALSE_ALARMS), strict=True))
    truth = values(cells | {"matched": SENSITIVITY, "reference_events": 1, "false_events": FALSE_PER_HOUR, "hours": 1})
    own = simulate(women)
    over_women, independent = intervals(own)
    check(own, over_women)
    return {
        (kind, name): float(np.mean((low <= truth[name]) & (truth[name] <= high)))
        for kind, found in {"over women": over_women, "as independent": independent}.items()
        for name, (low, high) in found.items()
    }


if __name__ == "__main__":
    table = pd.DataFrame({women: coverage(women) for women in WOMEN})
    print(f"Coverage in %, of {STUDIES:,} simulated studies, by the number of women")
    print((100 * table).round(1).to_string())
