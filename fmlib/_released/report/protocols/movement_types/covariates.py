"""Each type's rate of marks against the study's numeric covariates."""

from collections.abc import Sequence

import pandas as pd

from fmlib.report import Report, words
from fmlib.report.candidates import numeric_covariates
from fmlib.stats.classifiers.correlation import FEWEST_WOMEN, spearman
from fmlib.stats.sessions.indices import index_table

__all__ = ["numeric_covariates"]


def correlations(
    report: Report, reference: str, types: Sequence[str], covariates: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """Correlate marks per scorable hour with each covariate. A woman counts once, by her mean over sessions."""
    timelines, rows = report.data.timelines([reference]), []
    for name in types if len(covariates.columns) else ():
        rates = index_table(timelines, reference, [name]).set_index("session")
        for column in covariates:
            both = rates[["participant", "movements_per_hour"]].assign(other=covariates[column]).dropna()
            women = both.groupby("participant").mean()
            rows.append(
                {"type": name, "covariate": column} | spearman(women["movements_per_hour"], women["other"], seed)
            )
    return pd.DataFrame(rows, columns=["type", "covariate", "women", "rho", "low", "high", "p"])


def show_correlations(report: Report, table: pd.DataFrame, reference: str) -> None:
    if not len(table):
        report.note("No correlations can be given: the study has no gestational age or numeric covariate that varies.")
        return
    tested = table["p"].dropna()
    for row in table.itertuples():
        term = f"{row.type}, {row.covariate}"
        report.result("spearman_rho", row.rho, row.low, row.high, term=term)
        for statistic in ("women", "p", "p_holm"):
            report.result(statistic, getattr(row, statistic), term=term)
    if len(tested):
        clear = [
            f"{r.type} with {r.covariate} (rho {words.number(r.rho)})" for r in table.itertuples() if r.p_holm < 0.05
        ]
        report.finding(
            f"Of {words.count(len(tested), 'correlation')} between a type's rate and a covariate, "
            f"{words.count(len(clear), 'has', 'have') if clear else 'none has'} p < 0.05 after Holm's correction"
            f"{': ' + words.listing(clear, most=4) if clear else ''}."
        )
    shown = table[["type", "covariate", "women", "rho"]].rename(columns=str.capitalize)
    ends = table[["low", "high"]].dropna().map(words.number)
    shown = shown.assign(**{"95 % interval": ends["low"] + " to " + ends["high"] if len(ends) else None})
    shown = shown.assign(**{"p": table["p"], "p (Holm)": table["p_holm"]})
    report.table(
        shown,
        f"Spearman correlations of the marks of {reference} per hour with each covariate",
        {
            "Rho": ".2f",
            **dict.fromkeys(["p", "p (Holm)"], words.p_cell),
        },
        note=f"A dash is undefined: under {FEWEST_WOMEN} women, or no variation. On its own data the paper found "
        "breathing to rise with gestational age (rho 0.395, p < 0.01), and no such effect for general or startle "
        "movements.",
    )
    report.methods(
        "Each type's marks per scorable hour were correlated with each numeric covariate by Spearman's rho, in all "
        f"sessions of known length that {reference} watched, after averaging each woman's sessions. P-values are from "
        "permutations for up to 30 women and otherwise from Student's t, with Holm's correction over the whole table. "
        "Intervals use Fisher's transformation with Bonett and Wright's variance."
    )
