"""Reads the results of a data cut, and finds the rows in which two sets of them differ."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fmlib.io.formulas import unguarded
from fmlib.study.lock_files import damaged

RELATIVE, ABSOLUTE = 1e-6, 1e-9
"""Two numbers this near each other are the same. Another processor may round a fit's last digits otherwise."""


class Row(NamedTuple):
    """What names a row of a cohort's results.csv."""

    cohort: str
    analysis: str
    participant: str
    session: str
    term: str
    statistic: str

    @property
    def pooled(self) -> bool:
        return not (self.participant or self.session)

    def __str__(self) -> str:
        whose = [f"woman {self.participant}"] if self.participant else []
        whose += [f"session {self.session}"] if self.session else []
        return f"{self.cohort}/{self.analysis}: {', '.join(filter(None, [*whose, self.term, self.statistic]))}"


class Estimate(NamedTuple):
    """A row's numbers. What is undefined is NaN."""

    value: float
    low: float
    high: float

    def same_as(self, other: "Estimate") -> bool:
        return all(
            math.isclose(a, b, rel_tol=RELATIVE, abs_tol=ABSOLUTE) or (math.isnan(a) and math.isnan(b))
            for a, b in zip(self, other, strict=True)
        )

    def __str__(self) -> str:
        value, low, high = ("undefined" if math.isnan(number) else f"{number:.8g}" for number in self)
        return value if low == high == "undefined" else f"{value} ({low} to {high})"


Results = dict[Row, Estimate]


class Difference(NamedTuple):
    """A row that differs. One side is None where it has no such row."""

    row: Row
    old: Estimate | None
    new: Estimate | None

    def __str__(self) -> str:
        return f"{self.row}: was {self.old or 'absent'}, and is {self.new or 'absent'}"


def read_results(reports: Path, cohorts: Iterable[str]) -> Results:
    found: Results = {}
    for cohort in cohorts:
        try:
            table = pd.read_csv(reports / cohort / "results.csv", dtype=str, na_filter=False)
            names = table[list(Row._fields[1:])].map(unguarded).to_numpy().tolist()
            numbers = table[list(Estimate._fields)].replace("", "nan").to_numpy(object).astype(float).tolist()
        except (OSError, ValueError, KeyError) as error:
            raise damaged(f"{reports.name}/{cohort}/results.csv", error) from None
        found |= {Row(cohort, *name): Estimate(*values) for name, values in zip(names, numbers, strict=True)}
    return found


def differences(old: Mapping[Row, Estimate], new: Mapping[Row, Estimate]) -> Iterator[Difference]:
    for row in {**old, **new}:
        before, after = old.get(row), new.get(row)
        if before is None or after is None or not before.same_as(after):
            yield Difference(row, before, after)
