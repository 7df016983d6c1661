"""Make this study's simulated tables again: `python make_tables.py`. study.yml says what is planted in them."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

WOMEN = 300
RATE_AT_32_WEEKS, CHANGE_PER_WEEK, RATIO_IF_SMALL, RATIO_IF_SITTING = 32.0, 0.97, 0.8, 0.85
SPREAD_BETWEEN_WOMEN, SPREAD_BETWEEN_DAYS = 0.3, 0.22
SHARE_THAT_SLOW, RATIO_AT_BIRTH_IF_SLOWING = 0.7, 0.2
LIMIT_MIN, BELT_TO_FELT = 120, 1.5


def make_tables(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the participants and the sessions."""
    random = np.random.default_rng(seed)
    women = draw_women(random)
    sessions = pd.concat([draw_diary(random, woman) for _, woman in women.iterrows()])
    women["gestation_at_birth"] = weeks_and_days(women.pop("birth_day"))
    women[["sga", "compromise"]] = np.where(women[["sga", "compromise"]], "yes", "no")
    women = women.astype({"weight_g": "Int64"})
    women.loc[random.random(WOMEN) < 0.03, "bmi"] = np.nan
    women.loc[random.random(WOMEN) < 0.02, ["gestation_at_birth", "weight_g", "sga", "compromise"]] = None
    return women, sessions


def draw_women(random: Generator) -> pd.DataFrame:
    smoker = random.random(WOMEN) < 0.15
    small = random.random(WOMEN) < np.where(smoker, 0.3, 0.11)
    compromise = random.random(WOMEN) < np.where(small, 0.25, 0.04)
    birth_weeks = (random.normal(39.7, 1.2, WOMEN) - 1.2 * small - compromise * random.uniform(0, 5, WOMEN)).clip(
        30, 42
    )
    weight_g = (3500 + 190 * (birth_weeks - 40)) * np.where(small, 0.78, 1) * random.lognormal(0, 0.08, WOMEN)
    return pd.DataFrame(
        {
            "participant": [f"D{number:03}" for number in range(1, WOMEN + 1)],
            "arm": random.permutation(np.resize(["control", "leaflet"], WOMEN)),
            "age": random.normal(31, 5, WOMEN).clip(18, 45).round().astype(int),
            "bmi": (25 * random.lognormal(0, 0.17, WOMEN)).clip(17, 45).round(1),
            "smoker": smoker.astype(int),
            "weight_g": weight_g.round(-1),
            "sga": small,
            "compromise": compromise,
            "birth_day": np.round(7 * birth_weeks).astype(int),
        }
    )


def draw_diary(random: Generator, woman: pd.Series) -> pd.DataFrame:
    """She counts on most days from about 28 weeks, and one woman in ten gives up before birth."""
    days = np.arange(random.integers(27 * 7, 30 * 7), woman["birth_day"] + 1)
    if random.random() < 0.1:
        days = days[: random.integers(len(days) + 1)]
    days = days[random.random(len(days)) < random.uniform(0.55, 0.95)]
    sitting = random.random(len(days)) < 0.35
    rate = RATE_AT_32_WEEKS * CHANGE_PER_WEEK ** (days / 7 - 32) * random.lognormal(0, SPREAD_BETWEEN_WOMEN)
    rate *= (RATIO_IF_SMALL if woman["sga"] else 1) * np.where(sitting, RATIO_IF_SITTING, 1)
    rate *= random.lognormal(0, SPREAD_BETWEEN_DAYS, len(days))
    if woman["compromise"] and random.random() < SHARE_THAT_SLOW:
        rate *= np.interp(woman["birth_day"] - days, [0, int(random.integers(3, 9))], [RATIO_AT_BIRTH_IF_SLOWING, 1])
    minutes, to_ten = random.choice([45, 60, 90], len(days)), np.ceil(random.gamma(10, 60 / rate)).astype(int)
    return pd.DataFrame(
        {
            "participant": woman["participant"],
            "gestational_age": weeks_and_days(days),
            "condition": np.where(sitting, "sitting", "lying"),
            "duration_s": 60 * minutes,
            "kicks": random.poisson(rate * minutes / 60),
            "to_ten": np.where(to_ten > LIMIT_MIN, f">{LIMIT_MIN}", to_ten.astype(str)),
            "movements_per_hour": np.round(random.poisson(BELT_TO_FELT * rate * minutes / 60) * 60 / minutes).astype(
                int
            ),
        }
    )


def weeks_and_days(days: np.ndarray | pd.Series) -> list[str]:
    return [f"{day // 7}+{day % 7}" for day in days]


if __name__ == "__main__":
    folder, (participants, sessions) = Path(__file__).parent, make_tables()
    participants.to_csv(folder / "participants.csv", index=False, lineterminator="\n")
    sessions.to_csv(
        folder / "sessions.csv.gz", index=False, lineterminator="\n", compression={"method": "gzip", "mtime": 0}
    )
