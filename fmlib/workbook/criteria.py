"""Judges the criteria that a study stated in advance, each by the 95 % interval of one row of its results."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from fmlib.report import words
from fmlib.study.contents import Study
from fmlib.workbook.exports import pooled_rows

MET, NOT_MET, UNDECIDED, NOT_JUDGED, NO_ROW = "met", "not met", "undecided", "not judged", "error"
_RESULT_VALUES = {MET: 1.0, NOT_MET: 0.0, UNDECIDED: None}
_MOST_OFFERED = 3


def verdict(low: float | None, high: float | None, least: float | None, most: float | None) -> str:
    """Tell whether all, none or only part of an interval lies from `least` to `most`. An end that is None is unknown.

    >>> [verdict(low, 0.08, -0.10, None) for low in (-0.05, -0.15)], verdict(-0.3, -0.2, -0.10, None)
    (['met', 'undecided'], 'not met')
    """
    if least is not None and high is not None and high < least:
        return NOT_MET
    if most is not None and low is not None and low > most:
        return NOT_MET
    high_enough = least is None or (low is not None and low >= least)
    low_enough = most is None or (high is not None and high <= most)
    return MET if high_enough and low_enough else UNDECIDED


def declared(study: Study) -> dict[str, dict[str, Any]]:
    fields = ("analysis", "term", "statistic", "min", "max")
    return {name: {field: getattr(one, field) for field in fields} for name, one in study.config.criteria.items()}


def judge(
    criteria: Mapping[str, Mapping[str, Any]], results: Mapping[str, Sequence[Sequence[Any]]], failed: Collection[str]
) -> dict[str, dict[str, Any]]:
    """Return each criterion with its `verdict`, the `value`, `low` and `high` of its row, and any `why` to add.

    `results` has the rows of each analysis that ran.
    """
    judged = {}
    for name, criterion in criteria.items():
        analysis = criterion["analysis"]
        pooled = pooled_rows(results.get(analysis, ()))
        value, low, high = pooled.get((criterion["term"], criterion["statistic"]), (None, None, None))
        if analysis not in results:
            found, why = NOT_JUDGED, f"The analysis {'failed' if analysis in failed else 'has no results here'}."
        elif (criterion["term"], criterion["statistic"]) not in pooled:
            found, why = NO_ROW, _no_such_row(criterion, pooled)
        else:
            found, why = verdict(low, high, criterion["min"], criterion["max"]), ""
            if found == UNDECIDED:
                why = _why_undecided(value, low, high)
        numbers = {"value": value, "low": low, "high": high}
        judged[name] = {"criterion": dict(criterion), "verdict": found, "why": why, **numbers}
    return judged


def result_rows(judged: Mapping[str, Mapping[str, Any]], analysis: str) -> list[list[Any]]:
    """Return the rows that one analysis's criteria add to results.csv."""
    return [
        ["", "", name, "criterion", _RESULT_VALUES[one["verdict"]], None, None]
        for name, one in judged.items()
        if one["criterion"]["analysis"] == analysis and one["verdict"] in _RESULT_VALUES
    ]


def are_current(study: Study, state: Mapping[str, Any]) -> bool:
    """Tell whether a folder was judged by the criteria that the study now has."""
    judged = [(name, one["criterion"]) for name, one in state.get("criteria", {}).items()]
    return judged == list(declared(study).items())


def problems(state: Mapping[str, Any]) -> list[str]:
    """Return an error for each of a folder's criteria that names a row which does not exist."""
    return [
        f'study.yml, criteria, "{name}", in cohort {state["about"]["cohort"]}: {one["why"]}'
        for name, one in state.get("criteria", {}).items()
        if one["verdict"] == NO_ROW
    ]


def requirement(criterion: Mapping[str, Any]) -> str:
    """Say what a criterion asks.

    >>> requirement({"min": -0.1, "max": None})
    'at least −0.1'
    """
    least, most = (None if end is None else f"{end:g}".replace("-", "−") for end in map(criterion.get, ("min", "max")))
    if least and most:
        return f"from {least} to {most}"
    return f"at least {least}" if least else f"at most {most}"


def evidence(judged: Mapping[str, Any]) -> str:
    """Write a criterion's estimate, with enough decimals that no end of the interval is rounded onto a limit."""
    ends = [end for end in (judged["low"], judged["high"]) if end is not None]
    limits = [limit for limit in map(judged["criterion"].get, ("min", "max")) if limit is not None]
    digits = words.digits_clear_of(limits, ends, words.digits_for(ends if len(ends) == 2 else [judged["value"]]))
    if len(ends) == 1:
        side = "lower" if judged["high"] is None else "upper"
        return f"{words.number(judged['value'], digits)} ({side} limit {words.number(ends[0], digits)})"
    return words.interval(judged["value"], judged["low"], judged["high"], digits=digits) or "–"


def _why_undecided(value: float | None, low: float | None, high: float | None) -> str:
    if value is None:
        return "The value is undefined."
    if low is None and high is None:
        return "The value has no interval."
    return "The interval holds values that meet it and values that do not."


def _no_such_row(criterion: Mapping[str, Any], rows: Collection[tuple[str, str]]) -> str:
    def closeness(row: tuple[str, str]) -> float:
        pairs = zip(row, (criterion["term"], criterion["statistic"]), strict=True)
        return sum(difflib.SequenceMatcher(None, have.casefold(), asked.casefold()).ratio() for have, asked in pairs)

    nearest = sorted(rows, key=closeness, reverse=True)[:_MOST_OFFERED]
    offer = f"The nearest are: {'; '.join(_row_name(*row) for row in nearest)}." if nearest else "It has no such rows."
    asked = _row_name(criterion["term"], criterion["statistic"])
    return f'"{criterion["analysis"]}" has no row for the whole cohort with {asked}. {offer}'


def _row_name(term: str, statistic: str) -> str:
    return f'term "{term}" and statistic "{statistic}"' if term else f'no term and statistic "{statistic}"'
