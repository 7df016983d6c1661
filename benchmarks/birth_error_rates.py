"""How often `birth_outcomes` and `alarm_rules` credit movement with a warning that it does not hold.

Usage: python benchmarks/birth_error_rates.py [RUNS]

Each of RUNS (2,000) simulated diary studies has 20 cases and 180 other women. Movement is unrelated to being a case,
but falls by 4 % a week, and the cases are born three weeks earlier. The notebooks' own steps are made here without a
report, and tests/protocols/test_birth_outcomes.py checks that the verdicts are the same.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmlib.stats.births import (
    AlarmRule,
    firth,
    odds_ratios,
    raise_alarms,
    score_alarms,
    summarise_sessions,
    welch_tests,
)

MOST_CLAIMS, MOST_GAIN, ALPHA = 0.065, 0.04, 0.05
CASES, OTHERS, WEEKS = 20, 180, (28, 32)


class Habits(NamedTuple):
    """When the cases enrol, and the share of days on which women count. The others enrol at 24 to 28 weeks."""

    cases_enrol_weeks: tuple[int, int] = (24, 28)
    cases_count: float = 0.7
    others_count: float = 0.7


FOR_OUTCOMES = {
    "count as the others do": Habits(),
    "enrol at 29 to 31 weeks": Habits(cases_enrol_weeks=(29, 31)),
    "count on 15 % of days, against 70 %": Habits(cases_count=0.15),
}
FOR_ALARMS = {"count as the others do": Habits(), "count on 95 % of days, against 40 %": Habits((24, 28), 0.95, 0.4)}
RULES = [AlarmRule("below", 12), AlarmRule("ratio_below", 0.7, 5, 2)]


def simulate(seed: int, habits: Habits) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the diary and the women."""
    random, case = np.random.default_rng(seed), np.arange(CASES + OTHERS) < CASES
    birth_weeks = np.where(case, random.normal(36.5, 2.2, len(case)), random.normal(39.5, 1.3, len(case)))
    enrol_weeks = np.where(
        case, random.uniform(*habits.cases_enrol_weeks, len(case)), random.uniform(24, 28, len(case))
    )
    birth_day, days = np.round(7 * birth_weeks.clip(28, 42)).astype(int), np.arange(24 * 7, 42 * 7 + 1)
    counts = random.random((len(case), len(days))) < np.where(case, habits.cases_count, habits.others_count)[:, None]
    woman, place = np.nonzero(counts & (days >= 7 * enrol_weeks[:, None]) & (days <= birth_day[:, None]))
    rate = 30 * 0.96 ** (days[place] / 7 - 32) * random.lognormal(0, 0.3, len(case))[woman]
    value = random.poisson(rate * random.lognormal(0, 0.25, len(woman)))
    women = pd.DataFrame({"participant": np.arange(len(case)), "case": case.astype(int), "birth_day": birth_day})
    return pd.DataFrame({"participant": woman, "day": days[place], "value": value}), women


def verdicts(diary: pd.DataFrame, women: pd.DataFrame, summary: str) -> tuple[bool, bool]:
    """Return whether the logistic test alone rejects, and whether `birth_outcomes` claims an association."""
    summaries = summarise_sessions(diary[diary["day"].between(7 * WEEKS[0], 7 * WEEKS[1])], summary)  # type: ignore[arg-type]
    entered = women[women["birth_day"] > 7 * WEEKS[1]].join(summaries, on="participant").dropna()
    logistic = odds_ratios(firth("case ~ predictor", entered)).table.reindex(["predictor"]).iloc[0]
    welch = welch_tests(entered[["for_age"]], entered["case"]).table.iloc[0]
    agree = welch["p"] < ALPHA and (welch["value"] > 0) == (logistic["value"] > 1)
    return bool(logistic["p"] < ALPHA), bool(logistic["p"] < ALPHA and agree)


def outcomes(runs: int) -> bool:
    """Print the error rates of `birth_outcomes`, and tell whether it missed its target."""
    missed = False
    print("| the cases | summary | logistic test alone (%) | association claimed (%) |\n|---|---|---|---|")
    for name, habits in FOR_OUTCOMES.items():
        studies = (simulate(seed, habits) for seed in range(runs))
        shares = np.mean([[verdicts(*study, summary) for summary in ("mean", "slope")] for study in studies], axis=0)
        for summary, (alone, claimed) in zip(("mean", "slope"), shares, strict=True):
            missed |= claimed > MOST_CLAIMS
            print(f"| {name} | {summary} | {100 * alone:.1f} | {100 * claimed:.1f} |", flush=True)
    return missed


def scores(diary: pd.DataFrame, women: pd.DataFrame, rule: AlarmRule) -> list[float]:
    found = score_alarms(raise_alarms(diary, rule), women)
    return [found.value["sensitivity"], found.value["chance_sensitivity"], found.beats_chance]


def alarms(runs: int) -> bool:
    """Do the same for `alarm_rules`."""
    missed = False
    print("\n| the cases | rule | sensitivity | chance | gain | said to beat chance (%) |\n|---|---|---|---|---|---|")
    for name, habits in FOR_ALARMS.items():
        studies = (simulate(seed, habits) for seed in range(runs))
        found = [[scores(*study, rule) for rule in RULES] for study in studies]
        for rule, (sensitivity, chance, claimed) in zip(RULES, np.mean(found, axis=0), strict=True):
            missed |= sensitivity - chance > MOST_GAIN
            means = f"{sensitivity:.3f} | {chance:.3f} | {sensitivity - chance:+.3f}"
            print(f"| {name} | {rule} | {means} | {100 * claimed:.1f} |", flush=True)
    return missed


def main(runs: int) -> int:
    missed = outcomes(runs) | alarms(runs)
    wanted_text = f"claims in at most {100 * MOST_CLAIMS:g} % of runs, and a gain of at most {MOST_GAIN}"
    print(f"\nWanted: {wanted_text}. {'Missed' if missed else 'Met'}.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000))
