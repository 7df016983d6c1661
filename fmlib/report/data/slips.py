"""Cautions for ordinary slips in what is put into a model. None of them changes a number."""

import numpy as np
import pandas as pd

from fmlib.io.values import among
from fmlib.report import words
from fmlib.report.report import Report
from fmlib.study import Variable

_MOST_CODES = 8
_FEWEST_TO_CORRELATE = 8
_SAME = 0.995
"""Two measurements of one baby correlate far less than this. A copy does, even if it is rescaled or rounded."""
_UNEVEN = 3
"""Values are missing mostly in one group if its share missing is this many times that of the other groups."""
_FEWEST_MISSING, _LEAST_SHARE_MISSING = 5, 0.1


def check_codes(report: Report, rows: pd.DataFrame, term: str, variable: Variable) -> None:
    """Caution if a number that has no declared type or unit is a few whole values counted from 0 or 1."""
    values = np.sort(rows[term].unique())
    if variable.declared or variable.unit or not 3 <= len(values) <= min(_MOST_CODES, len(rows) / 2):
        return
    if values[0] in (0, 1) and (values % 1 == 0).all():
        report.caution(
            f"“{variable.label}” has only the values {words.listing(f'{value:g}' for value in values)}, and was fitted "
            "as a straight line. If these are codes for categories, the results are wrong. To take them as levels, "
            f"name one under `baselines`, or write `variables: {{{variable.name}: {{type: category}}}}` in study.yml. "
            "If it is a true number, write `type: number`."
        )


def check_repeats(report: Report, rows: pd.DataFrame, term: str, variable: Variable) -> None:
    """Caution if a covariate is the outcome over again: in all rows, or in each woman's first or last."""
    places = {"every row": rows}
    if "gestational_age" in rows and rows["participant"].duplicated().any():
        women = rows.sort_values("gestational_age", kind="stable").groupby("participant")
        places |= {"each woman's first session": women.head(1), "each woman's last session": women.tail(1)}
    for place, own in places.items():
        if any(_are_the_same(own[term], own[outcome]) for outcome in ("value", "count") if outcome in own):
            mend = "Remove it from the covariates."
            if own is not rows:
                mend = "To adjust for a baseline value, analyse a cohort that holds only the later sessions."
            report.caution(
                f"The covariate “{variable.label}” repeats the outcome in {place}. Those rows can show no effect, so "
                f"the adjusted effects are too small. {mend}"
            )
            return


def _are_the_same(one: pd.Series, other: pd.Series) -> bool:
    if (
        len(one) < _FEWEST_TO_CORRELATE
        or not pd.api.types.is_numeric_dtype(other)
        or min(one.nunique(), other.nunique()) < 2
    ):
        return False
    return bool(one.corr(other) > _SAME)


def check_missing(report: Report, used: pd.DataFrame, group: str) -> None:
    """Caution if the rows that an analysis could not use are mostly of one group.

    The caution is given if a group's unused rows number at least five, are at least 10 % of its rows, and are at least
    three times as common as in the other groups.

    Parameters
    ----------
    used
        The rows that were analysed, such as a model's. Without `session`, each is a woman.
    group
        The study's column that holds the groups.

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> check_missing(report, report.data.sessions.query("site == 'north'"), "site")  # doctest: +ELLIPSIS
    {...Values are missing mostly in one group...}
    """
    data, per_woman = report.data, "session" not in used
    groups = data.levels(group, per_woman)
    everyone = groups.index.to_series() if per_woman else data.sessions["session"]
    lacking = ~among(everyone, used["participant" if per_woman else "session"])
    counts = lacking.groupby(groups).agg(["sum", "size"])
    own, others = (
        counts["sum"] / counts["size"],
        (counts["sum"].sum() - counts["sum"]) / (counts["size"].sum() - counts["size"]),
    )
    if ((counts["sum"] >= _FEWEST_MISSING) & (own >= _LEAST_SHARE_MISSING) & (own >= _UNEVEN * others)).any():
        shares = words.listing(f"{gone:,} of {size:,} in {level}" for level, (gone, size) in counts.iterrows())
        rows = "women" if per_woman else "sessions"
        report.caution(
            f"Values are missing mostly in one group. The {rows} left out were {shares}. "
            "If they are missing because they were unusually high or low, the comparison is biased. A value such as "
            "“>120” should stay in the table, and not be listed under `missing`."
        )
