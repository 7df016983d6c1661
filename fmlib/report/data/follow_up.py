"""Who stopped coming. Birth ends follow-up, and is never dropout."""

import re

import numpy as np
import pandas as pd

from fmlib.io.values import among
from fmlib.report import words
from fmlib.report.report import Report
from fmlib.stats.sessions.follow_up import after_birth, last_sessions, weeks_at_cut
from fmlib.study import Cohort

_BIRTH = "gestation_at_birth"


def follow_up(
    report: Report, rows: pd.DataFrame, by: str | None = None, name: str | None = None, alpha: float = 0.05
) -> pd.DataFrame:
    """Say in the report which women stopped coming, and caution if groups did so unequally.

    A woman stopped if her last session came over three weeks before the 90th centile of the last sessions, and over
    three weeks before her birth, where that is known. With visits further apart, she must have missed one. A woman
    who was still coming when the data end is `ongoing`, and did not stop. The result has a row for each woman:
    `last_week`, `gestation_at_birth`, `stopped`, `ongoing` and `group`.

    Parameters
    ----------
    rows
        The sessions analysed, with `participant`. Their women's other sessions count too, since she came to them.
    by, name
        The column of `rows` that holds her group, and the study's name for that column if it is another.
    alpha
        The level of the chi-squared test behind the caution.

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> len(follow_up(report, report.data.sessions, "site"))  # doctest: +ELLIPSIS
    {...12
    """
    data, column = report.data, _births_column(report.data)
    births = data.numbers(column, per_woman=True)
    came = data.sessions[among(data.sessions["participant"], rows["participant"]) & ~after_birth(data.sessions, births)]
    women, end = last_sessions(came, births, weeks_at_cut(data.sessions))
    groups = rows.groupby("participant")[by] if by else None
    paired = groups is not None and (groups.nunique() > 1).mean() > 0.5
    women["group"] = "all" if groups is None or paired else groups.first().replace("", None)
    if np.isnan(end):
        report.note("The women were not followed over the weeks, so none can be said to have stopped coming.")
        return women
    _show(report, women, end, None if paired else name or by, alpha)
    if column != _BIRTH:
        report.analysed(
            f"So that a birth does not pass for dropout, “{column}” was taken for the gestation at birth there. To "
            f"say that it is, write `columns: {{{_BIRTH}: {column}}}` in study.yml."
        )
    return women


def _births_column(data: Cohort) -> str:
    """Where no birth is given, a woman's own gestational age with a name such as ga_birth stands in."""
    if data.participants[_BIRTH].notna().any():
        return _BIRTH
    ages = [v.name for v in data.variables.values() if v.type == "weeks" and v.per_woman and v.name != _BIRTH]
    likely = [name for name in ages if re.search("(?i)birth|deliver", name)]
    return likely[0] if len(likely) == 1 else _BIRTH


def _show(report: Report, women: pd.DataFrame, end: float, group: str | None, alpha: float) -> None:
    known, rows, shares = women[_BIRTH].notna(), [], []
    variable = report.data.variables.get(group or "")
    places = {level: place for place, level in enumerate(variable.codes.values() if variable else ())}
    groups = women.groupby("group", observed=True, dropna=False)
    for level, own in sorted(groups, key=lambda pair: places.get(str(pair[0]), np.inf)):
        level = "not given" if pd.isna(level) else level
        stopped, median = list(own.index[own["stopped"]]), own["last_week"].median()
        report.numbers(f"{group}: {level}" if group else "", stopped=len(stopped), median_last_week=median)
        row = {"Group": level, "Women": len(own), "Stopped": len(stopped), "Median last age (weeks)": median}
        if known.any():
            row["Median gestation at birth (weeks)"] = own[_BIRTH].median()
        rows.append({**row, "Who stopped": stopped})
        shares.append(f"{len(stopped):,} of {len(own):,}" + (f" in {level}" if group else ""))
    table, age, said = pd.DataFrame(rows), words.weeks_and_days(end), words.listing(shares)
    label = variable.label if variable else group
    by = f", by {label}" if group else ""
    ongoing = int(women["ongoing"].sum())
    coming = f" Not counted: {words.women(ongoing)} who had missed no visit when the data end." if ongoing else ""
    if known.any():
        caption = "Women who stopped coming well before their own birth"
        rule = f"Birth ends follow-up, and is not dropout. Nor did a woman stop if she was seen from {age} weeks on."
        if not known.all():
            rule += f" For {words.women((~known).sum())} with no known birth, only that age and the dates count."
        unsure = int((women["stopped"] & ~known).sum())
        doubt = f" The birth of {unsure:,} of them is not known: such a woman may have given birth, or still be coming."
        report.analysed(f"{caption}{by}: {said}.{doubt if unsure else ''}{coming}")
    else:
        caption = f"Women with no session from {age} weeks on"
        rule = "Births are not known, so some of these women may have given birth."
        report.analysed(f"{caption}{by}: {said}. {rule}{coming}")
    report.table(table if group else table.drop(columns="Group"), caption, note=rule + coming)
    split = np.array([table["Stopped"], table["Women"] - table["Stopped"]])
    if len(table) > 1 and split.sum(axis=1).all():
        from scipy.stats import chi2_contingency

        if chi2_contingency(split).pvalue < alpha:
            births = "" if known.any() else " Some may have given birth: the study has no gestation_at_birth."
            report.caution(
                f"The groups stopped coming unequally: {said}. Prefer the adjusted effects to the raw means.{births}"
            )
