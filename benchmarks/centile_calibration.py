"""How well centile curves place new simulated women, and how often their intervals hold the true centile."""

import argparse

import numpy as np
import pandas as pd

from fmlib.stats.curves import fit_centiles

WEEKS = (26, 29, 32, 35, 38)


def rates(women: int, random: np.random.Generator, ages: tuple[float, float] = (24, 40)) -> pd.DataFrame:
    """Three nights each. Rates are skewed, peak at 30 weeks, and spread more towards term. They are not Box–Cox."""
    week = random.uniform(*ages, (women, 3))
    mean = 20 + 55 * np.exp(-(((week - 30) / 5.5) ** 2))
    shape = 20 - 0.8 * (week - 24)
    return table(week, mean * random.lognormal(0, 0.3, (women, 1)) * random.gamma(shape, 1 / shape))


def growth(women: int, random: np.random.Generator, ages: tuple[float, float] = (12, 42)) -> pd.DataFrame:
    """One scan each, of a size that grows sevenfold from 12 to 42 weeks."""
    week = random.uniform(*ages, (women, 1))
    mean = 53 + 13.2 * (week - 12) - 0.087 * (week - 12) ** 2
    return table(week, random.normal(mean, 4 + 0.045 * mean))


def table(week: np.ndarray, value: np.ndarray) -> pd.DataFrame:
    woman = np.arange(len(week)).repeat(week.shape[1])
    return pd.DataFrame({"participant": woman, "week": week.ravel(), "value": value.ravel()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=40)
    studies = parser.parse_args().studies
    print("Simulated. Per cent of new women's sessions in each tail, in each quarter of the ages.")
    for draw, women in ((rates, 100), (rates, 400), (growth, 600)):
        random = np.random.default_rng(women)
        new, shares, covered = draw(40_000, random)[:40_000], [], []
        truth = [draw(200_000, random, (week, week))["value"].quantile([0.1, 0.5, 0.9]) for week in WEEKS]
        truth = np.transpose(truth).ravel()
        for _ in range(studies):
            curves = fit_centiles(draw(women, random))
            placed = new.assign(centile=curves.centile(new["week"], new["value"])).dropna()
            tails = pd.DataFrame({"under": placed["centile"] < 10, "over": placed["centile"] > 90})
            shares.append(100 * tails.groupby(pd.cut(placed["week"], 4), observed=True).mean().to_numpy().ravel())
            found = curves.at(WEEKS, [10, 50, 90])
            covered.append(((found["low"] <= truth) & (truth <= found["high"])).mean())
        mean, inside = np.mean(shares, axis=0), abs(np.array(shares) - 10) <= 3
        print(
            f"{draw.__name__}, {women} women: {mean.min():.1f} to {mean.max():.1f} on average; {inside.mean():.0%} of "
            f"single studies' tails are within 7 to 13; intervals cover {np.mean(covered):.0%}"
        )


if __name__ == "__main__":
    main()
