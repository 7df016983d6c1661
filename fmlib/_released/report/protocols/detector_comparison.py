"""The tables and sentences of the `detector_comparison` protocol."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fmlib._released.report.shared.agreement import Estimates, record_estimates, record_rows, said
from fmlib.problems import InputError
from fmlib.report import Report, words
from fmlib.stats.agreement.event_scores import COUNTS, Pair, event_statistics, event_sums
from fmlib.stats.scoring.epochs import CELLS, epoch_statistics

NEVER = "never fires"
EPOCHS = {
    "kappa": ("Kappa", "number"),
    "pabak": ("PABAK", "number"),
    "both": ("Both", "count"),
    "reference_only": ("Reference only", "count"),
    "rater_only": ("Detector only", "count"),
    "neither": ("Neither", "count"),
}
EVENTS = {
    "matched": ("Matched", "count"),
    "sensitivity": ("Sensitivity", "percent"),
    "rater_events": ("Its events", "count"),
    "false_events": ("False", "count"),
    "ppv": ("PPV", "percent"),
    "f1": ("F1", "number"),
    "false_events_per_hour": ("False per hour", "rate"),
}
EPOCH_DIFFERENCES = {"kappa_difference": ("Kappa", "number"), "pabak_difference": ("PABAK", "number")}
EVENT_DIFFERENCES = {
    "sensitivity_difference": ("Sensitivity (points)", "points"),
    "ppv_difference": ("PPV (points)", "points"),
    "false_events_per_hour_difference": ("False per hour", "rate"),
}
RATES = {
    "median_event_s": ("Median event (s)", "rate"),
    "count_spearman": ("Spearman's correlation", "number"),
    "rate_bias": ("Bias (per hour)", "rate"),
    "rate_lower_limit": ("Lower limit", "rate"),
    "rate_upper_limit": ("Upper limit", "rate"),
}
RANKING = {
    "auroc": ("AUROC", "number"),
    "average_precision": ("Average precision", "number"),
    "brier": ("Brier score", "fine"),
}
RANKING_DIFFERENCES = {f"{name}_difference": column for name, column in RANKING.items()}


def shifted_name(rater: str) -> str:
    return f"{rater}, shifted"


def contestants(report: Report, reference: str, raters: Sequence[str] | None) -> list[str]:
    """Return the raters that can be compared, and list those that cannot run, with the reason.

    By default they are the study's detectors or, if it has none, its other raters.
    """
    data = report.data
    entered = [rater for rater in raters or list(data.detectors) or data.raters if rater != reference]
    if not entered:
        raise InputError(f'raters: there is no rater here but "{reference}" to compare. Add a detector or marks.')
    if taken := {NEVER, *map(shifted_name, entered)}.intersection(entered):
        raise InputError(f'raters: "{min(taken)}" is the name of a baseline in this report. Rename that rater.')
    watched = data.watched.groupby("rater")["session"].agg(set)
    marked = watched.get(reference, set())
    able = [rater for rater in entered if watched.get(rater, set()) & marked]
    unable = []
    for rater in entered:
        if rater not in able:
            reasons = data.left_out.loc[data.left_out["rater"] == rater, "reason"].value_counts()
            reason = reasons.sort_index().idxmax() if len(reasons) else f"it shares no session with {reference}."
            unable.append(rater)
            report.leave_out(rater, f"Could not run on this study: {reason}")
            report.result("sessions", 0, term=rater)
    if unable:
        report.caution(f"Not compared, for the reasons given below: {words.listing(unable)}.")
    shared = marked.intersection(*(watched[rater] for rater in able))
    if able and shared != marked:
        lacking = [rater for rater in able if marked - watched[rater]]
        report.caution(
            f"All are compared on the same {len(shared):,} of the {words.count(len(marked), 'session')} that "
            f"{reference} watched, since {words.listing(lacking)} did not score the rest. To use more, leave them out "
            "of raters."
        )
    return able


def describe_training(report: Report, raters: Sequence[str], reference: str, labels: Sequence[str] | None) -> None:
    """Say whether the trained detectors had the same folds and the same task."""
    training = {rater: t for rater in raters if (t := report.data.detectors.get(rater, {}).get("training"))}
    splits = {rater: t["split"] for rater, t in training.items() if "split" in t}
    if len(set(splits.values())) > 1:
        report.caution(
            f"The detectors {words.listing(splits)} were not all trained on the same women and folds, so part of a "
            "difference may come from that. Give them the same `train` block, and recordings that all of them can read."
        )
    elif splits:
        folds = training[next(iter(splits))]
        report.methods(
            f"The detector{'s' * (len(splits) > 1)} {words.listing(splits)} "
            f"{'was' if len(splits) == 1 else 'were'} cross-fitted over "
            f"{'' if len(splits) == 1 else 'the same '}{folds['folds']} folds of {folds['women']} women, "
            "so that no woman was scored by a model that had learned from her. The folds' results were pooled."
        )
    if training:
        report.methods("Intervals take the trained models as given, and omit the variation from training them again.")
    for rater, taught in training.items():
        if (taught["rater"], set(taught["labels"] or ())) != (reference, set(labels or ())):
            report.analysed(
                f"The detector {rater} learned from {taught['rater']} "
                f"({words.listing(taught['labels'] or ['every label'])}), "
                f"and is judged against {reference} ({words.listing(labels or ['every label'])})."
            )


def joined(*tables: pd.DataFrame) -> pd.DataFrame:
    """Join estimates tables, keeping the first of a statistic that several have."""
    table = pd.concat(tables)
    return table[~table.index.duplicated()]


def as_baseline(estimates: pd.DataFrame) -> pd.DataFrame:
    """Keep what the tables show of a baseline. Exact intervals, used for one woman, do not apply to mean counts."""
    table = estimates.loc[["women", "epochs", "reference_events", *EPOCHS, *EVENTS]].copy()
    if table.loc["rater_events", "value"] == 0:
        table.loc[list(EVENTS), ["low", "high"]] = np.nan
    return table.assign(low=np.nan, high=np.nan) if table.loc["women", "value"] < 2 else table


def event_length(pairs: Sequence[Pair]) -> pd.DataFrame:
    """Return the median length of a detector's events. A long event is apt to touch a mark by chance."""
    lengths_s = pd.Series(np.concatenate([np.diff(pair.events).ravel() for pair in pairs]))
    return pd.DataFrame({"value": [lengths_s.median()]}, index=["median_event_s"])


def ranking_findings(ranked: Sequence[str], reference: str, pooled: Estimates, differences: Estimates) -> list[str]:
    """Say which agrees best, whether its lead is clear, and which beat their own shifted copies."""
    best, n = ranked[0], pooled[ranked[0]]["value"]
    basis = f"{words.count(n['epochs'], 'epoch')} from {words.women(n['women'])}"
    if not n["both"] + n["reference_only"]:
        return [f"No movement was marked by {reference} in any of the {basis}, so no detector can be ranked."]
    kappas = {rater: pooled[rater].loc["kappa", "value"] for rater in ranked}
    tied = [rater for rater in ranked[1:] if np.isclose(kappas[rater], kappas[best], rtol=0, atol=1e-12)]
    highest = "" if len(ranked) == 1 else f", the highest of the {len(ranked)}"
    highest = f", level with {words.listing(tied)}" if tied else highest
    found = [
        f"On {basis}, kappa between {best} and {reference} was {said(pooled[best], 'kappa')}{highest}. "
        + _events_sentence(best, pooled[best])
    ]
    if others := [rater for rater in ranked[1:] if rater not in tied]:
        leads = {rater: differences[f"{best} vs {rater}"] for rater in others}
        scores = words.listing(f"{said(pooled[rater], 'kappa')} for {rater}" for rater in others)
        lead = f"The lead of {best} over {others[0]} was {said(leads[others[0]], 'kappa_difference')}."
        verdict = _verdict(leads, "the paired 95 % intervals show a lead over {}", "no lead is shown over {}")
        found.append(f"Kappa was {scores}. {lead} {verdict}".strip())
    own = {rater: differences[f"{rater} vs {shifted_name(rater)}"] for rater in ranked}
    if verdict := _verdict(own, "the 95 % intervals show that this lowers kappa for {}", "no fall is shown for {}"):
        found.append(f"Shifting a detector in time keeps its rate, and breaks its link to each movement. {verdict}")
    return found


def score_finding(ranking: Estimates, raters: Sequence[str]) -> str:
    """Say how well the scores rank the epochs."""
    if np.isnan(ranking[raters[0]].loc["auroc", "value"]):
        return ""
    areas = words.listing(f"{said(ranking[rater], 'auroc')} for {rater}" for rater in raters)
    return f"The area under the ROC curve, where 0.5 is a score that knows nothing and 1 is perfect, was {areas}."


def count_finding(reference: str, ranks: Estimates, women: int) -> str:
    """Say whether counts put the women in the reference's order."""
    if women < 3:
        return "With fewer than three women, nothing can be said of whether a count ranks women correctly."
    parts = [f"{said(table, 'count_spearman')} for {rater}" for rater, table in ranks.items()]
    undefined = any(np.isnan(table.loc["count_spearman", "value"]) for table in ranks.values())
    return (
        f"Does a count per hour rank the {women:,} women as {reference} does? Spearman's correlation, where 1 is the "
        f"same order and 0 no relation, was {words.listing(parts)}."
        + (" It is undefined where either rater gives every woman the same rate." if undefined else "")
    )


def women_rows(counts: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each rater and woman, with her epoch and event statistics."""
    keys = ["rater", "participant"]
    cells = counts.groupby(keys, sort=False)[CELLS].sum()
    sums = event_sums(counts, keys).reindex(cells.index)
    rows = cells.join(sums).assign(epochs=cells.sum(axis=1), **epoch_statistics(cells), **event_statistics(sums))
    return rows.reset_index()


def show_women(report: Report, women: pd.DataFrame) -> None:
    """Tabulate and record each woman's results."""
    counted = {"rater": "Detector", "participant": "Woman", "epochs": "Epochs", "reference_events": "Reference events"}
    scores = {
        "kappa": ("Kappa", ".2f"),
        "pabak": ("PABAK", ".2f"),
        "silent_pabak": ("Never fires", ".2f"),
        "sensitivity": ("Sensitivity", ".0%"),
        "chance_sensitivity": ("By chance", ".0%"),
        "rater_events": ("Its events", ",.0f"),
        "ppv": ("PPV", ".0%"),
        "false_events_per_hour": ("False per hour", ".1f"),
    }
    record_rows(report, women, list(dict.fromkeys(["epochs", *CELLS, *COUNTS, *scores])))
    headings = counted | {name: heading for name, (heading, _) in scores.items()}
    report.table(
        women.sort_values("participant", kind="stable", ignore_index=True)[list(headings)].rename(columns=headings),
        "Each woman's results",
        formats=dict(scores.values()),
        note='"Never fires" is the PABAK of a rater that reports nothing. A dash is undefined.',
    )


def show_calibration(report: Report, bins: Mapping[str, pd.DataFrame]) -> None:
    """Tabulate and record the points of the calibration plot."""
    rows = pd.concat(bins, names=["rater"]).reset_index(level="rater").reset_index(drop=True)
    named = rows.rename(columns={"value": "positive_share", "low": "positive_share_low", "high": "positive_share_high"})
    record_rows(
        report,
        named.assign(rater=rows["rater"] + ", scores " + rows["scores"]),
        ["epochs", "mean_score", "positive_share"],
    )
    headings = ["Detector", "Scores", "Epochs", "Mean score", "Share positive", "95 % CI, from", "to"]
    report.table(rows.set_axis(headings, axis=1), "Calibration", formats=dict.fromkeys(headings[3:], ".2f"))


def record_ranking(report: Report, ranking: Estimates, epochs: Mapping[str, pd.DataFrame]) -> None:
    """Record AUROC and its kin, and say which epochs had no score."""
    record_estimates(report, ranking)
    for rater, table in epochs.items():
        report.result("unscored_epochs", unscored := int((~table["scored"]).sum()), term=rater)
        if unscored:
            report.note(f"In {unscored:,} of the {len(table):,} epochs, {rater} gave no score. They score 0.")


def _events_sentence(rater: str, estimates: pd.DataFrame) -> str:
    n = estimates["value"]
    if not n["rater_events"]:
        return f"There is no movement at all from {rater}."
    return (
        f"Of {words.count(n['reference_events'], 'movement')}, {rater} caught {words.percent(n['sensitivity'])} "
        f"({words.percent(n['chance_sensitivity'])} by chance). Of {words.count(n['rater_events'], 'event')} from "
        f"{rater}, {words.percent(1 - n['ppv'])} were false: {words.number(n['false_events_per_hour'], 1)} an hour."
    )


def _verdict(differences: Estimates, clear: str, unclear: str) -> str:
    """Sort raters by whether the interval of a difference in kappa lies above 0. Say nothing if none has one."""
    lows = {rater: table.loc["kappa_difference", "low"] for rater, table in differences.items()}
    if np.isnan(list(lows.values())).all():
        return ""
    groups = {
        clear: [rater for rater in lows if lows[rater] > 0],
        unclear: [rater for rater in lows if not lows[rater] > 0],
    }
    text = "; ".join(phrase.format(words.listing(raters)) for phrase, raters in groups.items() if raters)
    return f"{text[0].upper()}{text[1:]}."
