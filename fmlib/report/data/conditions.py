"""The sessions of women who were seen in two conditions."""

import pandas as pd

from fmlib.io.values import among
from fmlib.report import words
from fmlib.report.data.design import Design
from fmlib.report.report import Report


def pairs_of_conditions(report: Report, design: Design) -> dict[str, pd.DataFrame]:
    """For each level of `group` but the baseline, return the sessions in either, of the women who were seen in both.

    The keys are the terms of results.csv, such as "posture: supine vs left". Women seen in only one of the two are
    listed.

    Examples
    --------
    >>> from fmlib.report.data import measure, model_frame
    >>> report = Report.start({"study": "example:diaries"})  # doctest: +ELLIPSIS
    {...}
    >>> design = model_frame(report, measure(report, "kicks").rows, group="condition")  # doctest: +ELLIPSIS
    {...}
    >>> list(pairs_of_conditions(report, design))  # doctest: +ELLIPSIS
    {...['condition: sitting vs lying']
    """
    sessions, levels, pairs = design.frame, design.levels("group"), {}
    everyone = pd.Index(report.data.participants["participant"])
    for level, term in zip(levels[1:], design.coefficients("group").values(), strict=False):
        rows = sessions[sessions["group"].isin([levels[0], level])]
        seen = rows.groupby("participant")["group"].nunique()
        both = seen.index[seen == 2]
        report.leave_out(everyone.difference(both), f"She lacks a session in “{level}” or in “{levels[0]}”.")
        report.analysed(f"Of {words.women(len(everyone))}, {len(both):,} were seen in “{level}” and in “{levels[0]}”.")
        if len(both):
            rows = rows[among(rows["participant"], both)].reset_index(drop=True)
            pairs[term] = rows.assign(group=rows["group"].cat.remove_unused_categories())
        else:
            report.caution(
                f"No woman was seen in both “{level}” and “{levels[0]}”. To compare different women, use "
                "group_comparison."
            )
    return pairs
