"""The main results and the criteria of two data cuts, side by side, each with its verdict."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fmlib.report import words
from fmlib.workbook.lock.results import Estimate, Results, Row

NO_RESULT = "no result"


class Main(NamedTuple):
    cohort: str
    analysis: str
    label: str
    old: str
    new: str
    old_verdict: str
    new_verdict: str
    changed: bool

    @property
    def verdict_changed(self) -> bool:
        """A result that is new has no verdict to change."""
        return self.old_verdict != self.new_verdict and self.old_verdict not in ("", NO_RESULT)


def verdict(estimate: Estimate | None, null: float | None) -> str:
    """Say where an interval lies, against the value that would mean no effect.

    >>> [verdict(Estimate(1.2, low, 1.6), 1.0) for low in (1.1, 0.9, math.nan)]
    ['above 1', 'not shown to differ from 1', 'no interval']
    """
    if null is None:
        return ""
    if estimate is None or math.isnan(estimate.value):
        return NO_RESULT
    if estimate.low > null or estimate.high < null:
        return f"{'above' if estimate.low > null else 'below'} {null:g}"
    return "no interval" if math.isnan(estimate.low + estimate.high) else f"not shown to differ from {null:g}"


def main_results(reports: list[Mapping[str, Any]], results: list[Results]) -> list[Main]:
    """Pair the two cuts' main results and criteria. Each list has the old cut's, and then the new one's.

    Those that the new cut lacks come last.
    """
    marked = {
        Row(cohort, name, "", "", main["term"], main["statistic"]): main
        for side in reports
        for cohort, summary in side.items()
        for name, entry in summary["analyses"].items()
        for main in entry["main"]
    }
    found = []
    for row, main in marked.items():
        estimates = [side.get(row) for side in results]
        verdicts = [verdict(estimate, main["null"]) for estimate in estimates]
        found.append(_paired(row.cohort, row.analysis, main["label"], estimates, verdicts, main["null"]))
    cohorts = list({**reports[0], **reports[1]})
    return sorted([*_criteria(reports), *found], key=lambda main: (not main.new, cohorts.index(main.cohort)))


def _criteria(reports: list[Mapping[str, Any]]) -> Iterator[Main]:
    names = ((cohort, name) for side in reports for cohort, summary in side.items() for name in summary["criteria"])
    for cohort, name in dict.fromkeys(names):
        judged = [side.get(cohort, {}).get("criteria", {}).get(name) for side in reports]
        estimates = [
            one and Estimate(*(math.nan if one[k] is None else one[k] for k in Estimate._fields)) for one in judged
        ]
        yield _paired(cohort, "criteria", name, estimates, [one["verdict"] if one else NO_RESULT for one in judged])


def _paired(
    cohort: str, analysis: str, label: str, estimates: list[Any], verdicts: list[str], null: float | None = None
) -> Main:
    """Give both the same decimals, and enough that no end of an interval is rounded onto the null value."""
    old, new = estimates
    numbers = [number for estimate in estimates for number in estimate or () if not math.isnan(number)]
    counts = all(math.isnan(one.low) and not one.value % 1 > 0 for one in estimates if one)
    digits = words.digits_for(numbers) if numbers and not counts else 0
    if null is not None:
        digits = words.digits_clear_of([null], numbers, digits)
    before, after = (
        (words.interval(one.value, one.low, one.high, digits=digits) or "undefined") if one else "" for one in estimates
    )
    return Main(
        cohort, analysis, label, before, after, verdicts[0], verdicts[1], not (old and new and old.same_as(new))
    )
