"""The tables and sentences of the `epoch_agreement` protocol."""

import numpy as np
import pandas as pd

from fmlib._released.report.shared.agreement import (
    Estimates,
    by_statistic,
    interval_column,
    record_rows,
    said,
    with_intervals,
)
from fmlib.report import Report, words
from fmlib.stats.scoring.epochs import CELLS, epoch_statistics, independent_intervals, landis_koch

SUMMARY = {
    "women": ("Women", "count"),
    "sessions": ("Sessions", "count"),
    "epochs": ("Epochs (n)", "count"),
    "both": ("Positive for both (a)", "count"),
    "reference_only": ("For the reference only (b)", "count"),
    "rater_only": ("For the rater only (c)", "count"),
    "neither": ("For neither (d)", "count"),
    "kappa": ("Kappa", "number"),
    "pabak": ("PABAK", "number"),
    "silent_pabak": ("PABAK of a rater that never fires", "number"),
    "pabak_above_silent": ("PABAK less that of a rater that never fires", "number"),
    "mean_pabak": ("Mean of the women's mean PABAKs", "number"),
    "observed_agreement": ("Observed agreement, (a + d) / n", "percent"),
    "positive_agreement": ("Positive agreement, 2a / (2a + b + c)", "percent"),
    "negative_agreement": ("Negative agreement, 2d / (2d + b + c)", "percent"),
    "epoch_sensitivity": ("Sensitivity, a / (a + b)", "percent"),
    "epoch_specificity": ("Specificity, d / (c + d)", "percent"),
    "prevalence": ("Positive for the reference, (a + b) / n", "percent"),
    "rater_prevalence": ("Positive for the rater, (a + c) / n", "percent"),
    "prevalence_index": ("Prevalence index, (a − d) / n", "number"),
    "bias_index": ("Bias index, (b − c) / n", "number"),
}
WEEKS = {
    "women": ("Women", "count"),
    "sessions": ("Sessions", "count"),
    "epochs": ("Epochs", "count"),
    "prevalence": ("Positive for the reference", "percent"),
    "epoch_sensitivity": ("Sensitivity", "percent"),
    "kappa": ("Kappa", "number"),
    "pabak": ("PABAK", "number"),
    "silent_pabak": ("Never fires", "number"),
}
BETWEEN = {
    "women": ("Women", "count"),
    "epochs": ("Epochs", "count"),
    "kappa_difference": ("Difference in kappa", "number"),
    "pabak_difference": ("Difference in PABAK", "number"),
}
_SHORT = {"epochs": "Epochs", "both": "a", "reference_only": "b", "rater_only": "c", "neither": "d"}
_KEY = (
    'a: positive for both; b: the reference only; c: the rater only; d: neither. "Never fires" is the PABAK of a rater '
    "that reports nothing. A dash is undefined."
)


def rater_finding(rater: str, reference: str, estimates: pd.DataFrame, epoch_s: float) -> str:
    """Say how well one rater agrees, with kappa and the silent rater beside its PABAK."""
    n = estimates["value"]
    if n["epochs"] == 0:
        return f"There is no whole epoch that both {rater} and {reference} scored, so they cannot be compared."
    marked, fired = n["both"] + n["reference_only"], n["both"] + n["rater_only"]
    epochs = f"{words.count(n['epochs'], 'epoch')} of {epoch_s:g} s"
    pabak = (
        f"PABAK was {said(estimates, 'pabak')}, where a rater that never fires scores {words.number(n['silent_pabak'])}"
    )
    if np.isnan(n["kappa"]):
        every = f"all were positive for both {rater} and" if marked else f"none was positive for either {rater} or"
        return f"Of {epochs}, {every} {reference}, so kappa is undefined. {pabak}."
    if not marked or not fired:
        silent, other, seen = (rater, reference, marked) if marked else (reference, rater, fired)
        return (
            f"There is no movement from {silent} in any of the {epochs}, and some from {other} in {seen:,.0f}. Kappa "
            f"is therefore 0, and says nothing more. {pabak}."
        )
    low, high = estimates.loc["kappa", ["low", "high"]]
    bands = dict.fromkeys([landis_koch(low), landis_koch(high)])
    reach = f" (the interval runs from {' to '.join(bands)})" if len(bands) > 1 else ""
    verdict = ""
    if n["pabak_above_silent"] <= 0:
        verdict = f": by PABAK, {rater} did no better than silence"
    elif estimates.loc["pabak_above_silent", "low"] <= 0:
        verdict = f": by PABAK, {rater} is not shown to beat silence"
    return (
        f"Between {rater} and {reference}, kappa was {said(estimates, 'kappa')}, which is "
        f"{landis_koch(n['kappa'])} agreement in Landis and Koch's words{reach}. Shifted in time, the same rater "
        f"scores {words.number(n['chance_kappa'])}. Of {epochs}, {marked:,.0f} "
        f"({words.percent(n['prevalence'])}) were positive for {reference}; {rater} reported movement in "
        f"{n['both']:,.0f} of those, and in {n['rater_only']:,.0f} of the other {n['epochs'] - marked:,.0f}. "
        f"{pabak}{verdict}."
    )


def summary_table(pooled: Estimates) -> pd.DataFrame:
    """Lay out the pooled statistics, with Landis and Koch's words under them."""
    named = [
        {"Statistic": f"{SUMMARY[name][0]}, in Landis and Koch's words"}
        | {rater: landis_koch(table.loc[name, "value"]) for rater, table in pooled.items()}
        for name in ("kappa", "pabak")
    ]
    return pd.concat([by_statistic(pooled, SUMMARY), pd.DataFrame(named)], ignore_index=True)


def with_statistics(counts: pd.DataFrame) -> pd.DataFrame:
    """Add every statistic to rows of cells, with the intervals that treat epochs as independent."""
    rows = counts.assign(epochs=counts[CELLS].sum(axis=1), **epoch_statistics(counts))
    return with_intervals(rows, independent_intervals(counts))


def women_rows(sessions: pd.DataFrame) -> pd.DataFrame:
    """Pool each woman's sessions, and add the mean and SD of their PABAKs."""
    groups = sessions.groupby(["rater", "participant"], sort=False)
    spread = groups["pabak"].agg(sessions="size", mean_pabak="mean", sd_pabak="std")
    return with_statistics(groups[CELLS].sum()).join(spread).reset_index()


def show_women(report: Report, women: pd.DataFrame) -> None:
    """Record each woman's results, and tabulate them unless they only repeat the table of sessions."""
    record_rows(report, women, [name for name in [*SUMMARY, "sd_pabak"] if name in women])
    if (women["sessions"] == 1).all():
        return
    shown = {"rater": "Rater", "participant": "Woman", "sessions": "Sessions", **_SHORT}
    scores = {
        "kappa": "Kappa",
        "pabak": "PABAK",
        "silent_pabak": "Never fires",
        "mean_pabak": "Mean PABAK",
        "sd_pabak": "SD",
    }
    report.table(
        women[[*shown, *scores]].rename(columns=shown | scores),
        "Each woman's results",
        formats=dict.fromkeys(scores.values(), ".2f"),
        note=f"{_KEY} Kappa and PABAK pool a woman's epochs; the mean and SD are over her sessions.",
    )


def show_sessions(report: Report, sessions: pd.DataFrame) -> None:
    """Tabulate and record each session's results."""
    record_rows(report, sessions, [name for name in [*SUMMARY, "excluded_epochs"] if name in sessions])
    shown = {"rater": "Rater", "participant": "Woman", "session": "Session", **_SHORT}
    scores = {
        "Kappa": sessions["kappa"],
        "Kappa, 95 % CI": interval_column(sessions, "kappa"),
        "PABAK": sessions["pabak"],
        "PABAK, 95 % CI": interval_column(sessions, "pabak"),
        "Never fires": sessions["silent_pabak"],
    }
    report.table(
        sessions[list(shown)].rename(columns=shown).assign(**scores).reset_index(drop=True),
        "Each session's results",
        formats=dict.fromkeys(["Kappa", "PABAK", "Never fires"], ".2f"),
        note=f"{_KEY} A session's intervals are asymptotic for kappa and exact binomial for PABAK. They treat epochs "
        "as independent, although movements come in bouts, so they are likely to be too narrow.",
    )
