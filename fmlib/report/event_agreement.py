"""The tables of the `event_agreement` protocol."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fmlib.io.values import fold_name
from fmlib.problems import InputError, Problems
from fmlib.report import Report, words
from fmlib.report.agreement import (
    Estimates,
    by_term,
    cell,
    interval_column,
    interval_sentence,
    record_estimates,
    record_rows,
    window_words,
    with_intervals,
)
from fmlib.report.agreement_figures import against_diagonal, forest
from fmlib.report.event_findings import describe_concentration
from fmlib.report.tables import UNDEFINED
from fmlib.stats.event_scores import COUNTS, Pair, event_statistics, event_sums, independent_intervals
from fmlib.stats.intervals import ratio

SUMMARY = {
    "women": ("Women", "count"),
    "hours": ("Hours analysed", "rate"),
    "reference_events": ("Reference events", "count"),
    "matched": ("Matched", "count"),
    "sensitivity": ("Sensitivity", "percent"),
    "chance_sensitivity": ("Sensitivity by chance", "percent"),
    "sensitivity_above_chance": ("Above chance (points)", "points"),
    "rater_events": ("The rater's events", "count"),
    "false_events": ("False events", "count"),
    "ppv": ("PPV", "percent"),
    "f1": ("F1", "number"),
    "scorable_hours": ("Hours that the rater could score", "rate"),
    "false_events_per_hour": ("False events per hour", "rate"),
    "mean_sensitivity": ("Mean of the women's sensitivities", "percent"),
    "mean_ppv": ("Mean of the women's PPVs", "percent"),
}
BETWEEN = {
    "reference_events": ("Reference events", "count"),
    "first_only": ("First only", "count"),
    "second_only": ("Second only", "count"),
    "sensitivity_difference": ("Difference in sensitivity (points)", "points"),
    "women": ("Women", "count"),
    "sign_flip_p": ("p, over women", "p"),
    "mcnemar_p": ("p, McNemar", "p"),
}
RATES = {
    "rate_sessions": ("Sessions", "count"),
    "rate_bias": ("Bias (per hour)", "rate"),
    "rate_lower_limit": ("Lower limit", "rate"),
    "rate_upper_limit": ("Upper limit", "rate"),
}
BY_TYPE = ["reference_events", "matched", "sensitivity", "chance_sensitivity", "sensitivity_above_chance"]
"""What is defined for one type of movement. An event is not false for being of another type."""

ALL = "all"
_NEEDS_TIMES = {"hours", "scorable_hours", "chance_sensitivity", "sensitivity_above_chance", "false_events_per_hour"}
_MOST_TYPES = 8

Strata = Mapping[tuple[str, str, tuple[float, ...]], pd.DataFrame]
"""An estimates table for each rater, label (or `ALL`) and window."""


def summary_rows(timed: bool, named: bool) -> dict[str, tuple[str, str]]:
    """Return the rows of the summary table, without those that a tally cannot have."""
    hidden = (set() if timed else _NEEDS_TIMES) | (set() if named else {"women", "mean_sensitivity", "mean_ppv"})
    return {name: row for name, row in SUMMARY.items() if name not in hidden}


def movement_types(report: Report, pairs: Mapping[str, Sequence[Pair]]) -> list[str]:
    """Return the reference's labels, if it used more than one."""
    marks = {pair.session: pair.labels for sessions in pairs.values() for pair in sessions}
    counts = Counter(label for labels in marks.values() for label in labels if label != ALL)
    commonest = sorted(counts, key=lambda label: (-counts[label], label))
    if len(commonest) > _MOST_TYPES:
        report.note(f"The reference used {len(counts)} labels. All count; the {_MOST_TYPES} commonest are shown apart.")
    return sorted(commonest[:_MOST_TYPES]) if len(counts) > 1 else []


def term(rater: str, label: str, window_s: Sequence[float] = (), main_window_s: Sequence[float] = ()) -> str:
    """Name a stratum in results.csv: "device", "device, startle" or "device, startle, window -2 to 0 s"."""
    window = "" if tuple(window_s) == tuple(main_window_s) else f", window {window_words(window_s)}"
    return rater + ("" if label == ALL else f", {label}") + window


def women_rows(counts: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each rater and woman, with her statistics and their exact intervals."""
    sums = event_sums(counts, ["rater", "participant"]).reindex(counts["rater"].unique(), level="rater")
    return with_intervals(sums.assign(**event_statistics(sums)), independent_intervals(sums)).reset_index()


def show_women(report: Report, women: pd.DataFrame, timed: bool) -> None:
    """Tabulate and record each woman's results."""
    record_rows(report, women, [*COUNTS, "sensitivity", "ppv", "f1", *(sorted(_NEEDS_TIMES) if timed else [])])
    columns = {
        "Rater": women["rater"],
        "Woman": women["participant"],
        "Reference events": women["reference_events"],
        "Matched": women["matched"],
        "Sensitivity": women["sensitivity"],
        "95 % CI": interval_column(women, "sensitivity", percent=True),
        "By chance": women["chance_sensitivity"],
        "Rater's events": women["rater_events"],
        "False": women["false_events"],
        "PPV": women["ppv"],
        "F1": women["f1"],
        "False per hour": women["false_events_per_hour"],
    }
    table = pd.DataFrame(columns).drop(columns=[] if timed else ["By chance", "False per hour"])
    formats = dict.fromkeys(["Reference events", "Matched", "Rater's events", "False"], ",.0f")
    formats |= dict.fromkeys(["Sensitivity", "By chance", "PPV"], ".1%") | {"F1": ".2f", "False per hour": ".1f"}
    report.table(
        table,
        "Each woman's results",
        formats={name: style for name, style in formats.items() if name in table},
        note="A woman's interval is exact binomial, and treats her movements as independent. A dash is undefined.",
    )


def show_patterns(report: Report, patterns: pd.DataFrame, everyone: Sequence[str], note: str) -> None:
    """Tabulate and record who saw what. The reference is the first of `everyone`."""
    totals: Counter[tuple[bool, ...]] = Counter()
    for seen_by, count in zip(patterns["seen_by"], patterns["count"], strict=True):
        totals[tuple(rater in seen_by for rater in everyone)] += count
    rows = sorted((pattern for pattern, count in totals.items() if count and any(pattern)), reverse=True)
    if not rows:
        report.note("There is no table of patterns: no event lies in a session that every rater watched.")
        return
    table = pd.DataFrame(np.where(rows, "yes", "no"), columns=list(everyone))
    counts = np.array([totals[pattern] for pattern in rows])
    marked = np.array(rows)[:, 0]
    shares = np.where(marked, ratio(counts, counts[marked].sum()), np.nan)
    share = f"Share of the {counts[marked].sum():,} reference events"
    report.table(table.assign(Events=counts, **{share: shares}), "Who saw what", formats={share: ".1%"}, note=note)
    terms = [" + ".join(np.compress(pattern, everyone)) for pattern in rows]
    found = pd.DataFrame({"term": terms, "pattern_events": counts, "pattern_share": shares})
    record_rows(report, found, ["pattern_events", "pattern_share"])


def show_strata(report: Report, strata: Strata, window_s: Sequence[float], matching: str) -> None:
    """Tabulate, draw and record sensitivity for each rater, type of movement and window."""
    estimates = {term(*key, window_s): table for key, table in strata.items()}
    record_estimates(
        report, {name: table for (name, table), key in zip(estimates.items(), strata, strict=True) if name != key[0]}
    )
    columns = {name: SUMMARY[name] for name in ["women", *BY_TYPE]}
    columns |= {"chance_sensitivity": ("By chance", "percent"), "mean_sensitivity": ("Mean over women", "percent")}
    note = "Each type is matched on its own, among the women who have it."
    if matching == "one_to_one":
        note += " One of a rater's events may thus serve two types, and their matches need not add up to the total."
    note += " " + interval_sentence([table.loc["women", "value"] for table in strata.values()], "events")
    for window in dict.fromkeys(key[2] for key in strata):
        rows = {term(rater, label): table for (rater, label, used), table in strata.items() if used == window}
        caption = f"Sensitivity with the window {window_words(window)}, with 95 % intervals"
        report.table(by_term(rows, columns, "Rater and type"), caption, note=note if window == tuple(window_s) else "")
    colours = {name: report.colour(key[0]) for name, key in zip(estimates, strata, strict=True)}
    baselines = {"sensitivity": "chance_sensitivity"}
    figure = forest(
        estimates,
        {"sensitivity": "Sensitivity (%)"},
        colours,
        baselines=baselines,
        baseline_name="by chance",
        percent=True,
    )
    report.figure(figure, f"Sensitivity, with 95 % intervals. Unless stated, the window is {window_words(window_s)}.")


def show_types_by_woman(report: Report, by_label: Mapping[str, pd.DataFrame]) -> None:
    """Draw, tabulate and record each woman's sensitivity for each type of movement."""
    for label, women in by_label.items():
        describe_concentration(report, label, women)
    rows = pd.concat(by_label, names=["label"]).reset_index(level="label").reset_index(drop=True)
    record_rows(report, rows.assign(rater=list(map(term, rows["rater"], rows["label"]))), BY_TYPE)
    if rows["chance_sensitivity"].notna().any():
        panels = {
            label: w.assign(x=100 * w["chance_sensitivity"], y=100 * w["sensitivity"]) for label, w in by_label.items()
        }
        titles = "By chance (%)", "Sensitivity (%)"
        report.figure(
            against_diagonal(panels, "x", "y", titles, report.colour, size="reference_events"),
            "Each woman's sensitivity against her own chance level, by type of movement. Points above the dotted line "
            "beat chance. Within a panel, a larger point has more reference events.",
        )
    headings = {"rater": "Rater", "label": "Type", "participant": "Woman"} | {
        name: SUMMARY[name][0] for name in BY_TYPE[:4]
    }
    formats = {headings[name]: ",.0f" if name in COUNTS else ".1%" for name in BY_TYPE[:4]}
    report.table(
        rows[list(headings)].rename(columns=headings), "Each woman's results, by type of movement", formats=formats
    )


def check_published(published: Mapping[str, Mapping[str, Mapping[str, float]]] | None, source: str) -> None:
    """Refuse published figures that have no source, or that are not proportions."""
    problems = Problems()
    if published and not source.strip():
        raise InputError("published_source: it is missing. Name the paper from which `published` is taken.")
    for rater, labels in (published or {}).items():
        for label, figures in labels.items():
            problems.extend(
                f"published, {rater}, {label}, {name}: {value:g} is not a proportion. Write 78 % as 0.78."
                for name, value in figures.items()
                if not 0 <= value <= 1
            )
    problems.raise_any()


def show_published(
    report: Report,
    published: Mapping[str, Mapping[str, Mapping[str, float]]],
    source: str,
    ours: Mapping[str, Estimates],
) -> None:
    """Put a paper's figures beside ours. `ours` has, under each column's heading, estimates by "rater, label"."""
    rows = []
    for rater, labels in published.items():
        for label, figures in labels.items():
            name = term(fold_name(rater), fold_name(label))
            if not any(name in estimates for estimates in ours.values()):
                report.caution(f'There is a published figure for "{name}", but no result here to put beside it.')
            for statistic, value in figures.items():
                report.result(f"published_{statistic}", value, term=name)
                here = {
                    heading: cell(found[name], statistic, "percent")
                    if statistic in found.get(name, pd.Series()).index
                    else UNDEFINED
                    for heading, found in ours.items()
                }
                printed = words.percent(value, len(f"{100 * value:.6g}".partition(".")[2]))
                rows.append(
                    {"Rater": rater, "Type": label, "Statistic": SUMMARY[statistic][0], "Published": printed, **here}
                )
    report.table(
        pd.DataFrame(rows),
        "Published figures, beside this analysis",
        note=f"Published figures are as given in the study's settings, from: {source.strip().rstrip('.')}.",
    )
