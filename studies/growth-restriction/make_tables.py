"""Make this study's simulated tables again: `python make_tables.py`. study.yml says what is planted in them."""

from datetime import datetime, timedelta
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

WOMEN = {"healthy": 40, "restricted": 20}
RATE_AT_32_WEEKS, CHANGE_PER_WEEK, RATIO_IF_RESTRICTED = 50.0, 0.96, 0.7
SPREAD_BETWEEN_WOMEN, SPREAD_BETWEEN_NIGHTS = 0.3, 0.2
FALSE_EVENTS_PER_HOUR = 2.0


def make_tables(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the sessions and the events."""
    random, sessions, events = np.random.default_rng(seed), [], []
    for group, count in WOMEN.items():
        # Even quantiles, so that the groups differ by what is planted and not by the luck of so few women.
        levels = [NormalDist().inv_cdf((rank + 0.5) / count) for rank in random.permutation(count)]
        for number, liveliness in enumerate(levels, start=1):
            woman, activity = draw_woman(random, f"{group[0].upper()}{number:02}", group, liveliness)
            for night in draw_nights(random, woman):
                sessions.append(night)
                events.append(draw_events(random, night, activity))
    table = pd.DataFrame(sessions)
    for name, days in (("gestational_age", table.pop("age_days")), ("age_at_birth", table.pop("birth_days"))):
        table[name] = [f"{day // 7}+{day % 7}" for day in days]
    return table, pd.concat(events)[["session", "rater", "onset_s", "duration_s", "label"]]


def draw_woman(random: Generator, name: str, group: str, liveliness: float) -> tuple[dict[str, Any], float]:
    restricted = group == "restricted"
    birth_weeks = 35 + 1.5 * liveliness + random.normal(0, 1.5) if restricted else random.normal(39.8, 1.1)
    woman = {
        "participant": name,
        "group": group,
        "bmi": round(float(np.clip(25 * random.lognormal(0, 0.16), 18, 42)), 1),
        "placenta": "anterior" if random.random() < 0.45 else "posterior",
        "parity": int(random.poisson(0.8)),
        "birth_days": round(7 * float(np.clip(birth_weeks, 30, 42))),
    }
    return woman, float(np.exp(SPREAD_BETWEEN_WOMEN * liveliness)) * (RATIO_IF_RESTRICTED if restricted else 1)


def draw_nights(random: Generator, woman: dict[str, Any]) -> list[dict[str, Any]]:
    """Up to four nights, two to five weeks apart, until she gives birth. A scorer also reads the first."""
    ages_days = random.integers(24 * 7, 29 * 7) + np.r_[0, np.cumsum(random.integers(14, 36, 3))]
    conceived = datetime(2024, 9, 1) + timedelta(days=int(random.integers(200)))
    nights = []
    for number, days in enumerate(ages_days[ages_days < woman["birth_days"]].tolist(), start=1):
        start = conceived + timedelta(days=days, hours=21, minutes=int(random.integers(150)))
        night = {
            "session": f"{woman['participant']}-{number}",
            "participant": woman["participant"],
            "start": f"{start:%Y-%m-%d %H:%M}",
            "duration_s": 60 * int(random.integers(150, 360)),
            "raters": "device;scorer" if number == 1 else "device",
            "age_days": days,
        }
        nights.append(night | woman)
    return nights


def draw_events(random: Generator, night: dict[str, Any], activity: float) -> pd.DataFrame:
    duration_s, start = night["duration_s"], datetime.fromisoformat(night["start"])
    per_hour = RATE_AT_32_WEEKS * CHANGE_PER_WEEK ** (night["age_days"] / 7 - 32) * activity
    per_hour *= random.lognormal(0, SPREAD_BETWEEN_NIGHTS)
    seconds = np.arange(5, duration_s - 5)
    by_clock = 1 + 0.25 * np.cos(2 * np.pi * (start.hour + start.minute / 60 + seconds / 3600 - 22) / 12)
    moved_s = seconds[random.random(len(seconds)) < per_hour * by_clock / 3600]

    log_odds = 1.4 - 0.08 * (night["bmi"] - 25) - 0.4 * (night["placenta"] == "anterior") + random.normal(0, 0.25)
    caught_s = moved_s[random.random(len(moved_s)) < 1 / (1 + np.exp(-log_odds))]
    device_s = np.union1d(caught_s, seconds[random.random(len(seconds)) < FALSE_EVENTS_PER_HOUR / 3600])
    scored = "scorer" in night["raters"]
    off_s = int(duration_s * random.uniform(0.1, 0.8)) if not scored and random.random() < 0.05 else duration_s
    rows = [("device", onset_s, 1, "movement") for onset_s in device_s[device_s < off_s]]
    rows += [("device", off_s, duration_s - off_s, "unscorable")] if off_s < duration_s else []
    rows += [("scorer", onset_s, 1, "movement") for onset_s in moved_s] if scored else []
    return pd.DataFrame(rows, columns=["rater", "onset_s", "duration_s", "label"]).assign(session=night["session"])


if __name__ == "__main__":
    folder, (sessions, events) = Path(__file__).parent, make_tables()
    sessions.to_csv(folder / "sessions.csv", index=False, lineterminator="\n")
    events.to_csv(
        folder / "events.csv.gz", index=False, lineterminator="\n", compression={"method": "gzip", "mtime": 0}
    )
