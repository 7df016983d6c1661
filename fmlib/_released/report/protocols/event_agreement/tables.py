"""The tables of the `event_agreement` protocol."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fmlib._released.report.protocols.event_agreement.findings import describe_concentration, strata_finding
from fmlib._released.report.shared.agreement import (
    by_term,
    cell,
    interval_column,
    interval_sentence,
    record_estimates,
    record_rows,
    window_words,
    with_intervals,
)
from fmlib._released.report.shared.agreement_figures import against_diagonal, forest
from fmlib.report import Report, words
from fmlib.report.tables import UNDEFINED
from fmlib.stats.agreement.event_scores import COUNTS, Pair, event_statistics, event_sums, independent_intervals
from fmlib.stats.confidence.over_women import ratio

SUMMARY = {
    "women": ("Women", "count"),
    "hours": ("Hours analysed", "rate"),
    "reference_events": ("Reference events", "count"),
    "matched": ("Matched", "count"),
    "sensitivity": ("Sensitivity", "percent"),
    "chance_sensitivity": ("Sensitivity by chance", "percent"),
    "sensitivity_above_chance": ("Above chance (percentage points)", "points"),
    "rater_events": ("The rater's events", "count"),
    "false_events": ("False events", "count"),
    "ppv": ("PPV", "percent"),
    "chance_ppv": ("PPV by chance", "percent"),
    "f1": ("F1", "number"),
    "scorable_hours": ("Hours that the rater could score", "rate"),
    "false_events_per_hour": ("False events per hour", "rate"),
    "mean_sensitivity": ("Mean of the women's sensitivities", "percent"),
    "mean_chance_sensitivity": ("The same by chance", "percent"),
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
_BY_TYPE = ["reference_events", "matched", "sensitivity", "chance_sensitivity", "sensitivity_above_chance"]
"""What is defined for one type of movement. An event is not false for being of another type."""

ALL = "all"
_NEEDS_TIMES = [
    "hours",
    "scorable_hours",
    "chance_sensitivity",
    "sensitivity_above_chance",
    "chance_ppv",
    "false_events_per_hour",
]
_MOST_TYPES = 8

Strata = Mapping[tuple[str, str, tuple[float, ...]], pd.DataFrame]
"""A table for each rater, label (or `ALL`) and window."""


def summary_rows(timed: bool, named: bool, false_events_recorded: bool) -> dict[str, tuple[str, str]]:
    """Return the rows of the summary table, without those that these data cannot have."""
    hidden = [] if timed else [*_NEEDS_TIMES, "mean_chance_sensitivity"]
    hidden += [] if named else ["women", "mean_sensitivity", "mean_chance_sensitivity", "mean_ppv"]
    hidden += [] if false_events_recorded else ["rater_events", "chance_ppv", "scorable_hours", "mean_ppv"]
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
    window = "" if tuple(window_s) == tuple(main_window_s) else f", window {window_s[0]:g} to {window_s[1]:g} s"
    return rater + ("" if label == ALL else f", {label}") + window


def women_rows(counts: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each rater and woman, with her statistics and their exact intervals."""
    keys = ["rater", "participant"]
    sums = event_sums(counts, keys).reindex(pd.MultiIndex.from_frame(counts[keys].drop_duplicates()))
    return with_intervals(sums.assign(**event_statistics(sums)), independent_intervals(sums)).reset_index()


def show_women(report: Report, women: pd.DataFrame, timed: bool) -> None:
    """Tabulate and record each woman's results."""
    record_rows(report, women, [*COUNTS, "sensitivity", "ppv", "f1", *(_NEEDS_TIMES if timed else [])])
    describe_concentration(report, women)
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
    report.table(
        table.assign(Events=counts, **{share: shares}),
        "Events, by the raters who reported them",
        formats={share: ".1%"},
        note=note,
    )
    terms = [" + ".join(np.compress(pattern, everyone)) for pattern in rows]
    found = pd.DataFrame({"term": terms, "pattern_events": counts, "pattern_share": shares})
    record_rows(report, found, ["pattern_events", "pattern_share"])


def show_strata(report: Report, strata: Strata, window_s: Sequence[float], matching: str) -> None:
    """Tabulate, draw, record and put in words the estimates for each rater, type of movement and window."""
    raters, labels, windows = _levels(strata)
    per_type = ["women", *_BY_TYPE, "mean_sensitivity", "mean_chance_sensitivity"]
    for (rater, label, window), table in strata.items():
        record_estimates(report, {term(rater, label, window, window_s): table if label == ALL else table.loc[per_type]})

    columns = {name: SUMMARY[name] for name in ["women", *_BY_TYPE]} | {
        "reference_events": ("Events", "count"),
        "chance_sensitivity": ("By chance", "percent"),
        "sensitivity_above_chance": ("Above chance (points)", "points"),
        "mean_sensitivity": ("Mean over women", "percent"),
    }
    note = "Each type is matched on its own, among the women who have it. " if len(labels) > 1 else ""
    if len(labels) > 1 and matching == "one_to_one":
        note += "One of a rater's events may thus serve two types, and their matches need not add up to the total. "
    note += interval_sentence([table.loc["women", "value"] for table in strata.values()], "events")
    for window in windows:
        rows = {term(rater, label): table for (rater, label, used), table in strata.items() if used == window}
        caption = f"Sensitivity with the window {window_words(window)}, with 95 % intervals"
        report.table(by_term(rows, columns, "Rater and type"), caption, note=note if window == windows[0] else "")
        for rater in raters if len(labels) > 1 or window != windows[0] else []:
            shown = {label: strata[rater, label, window] for label in labels if label != ALL}
            shown = shown or {"reference": strata[rater, ALL, window]}
            report.finding(strata_finding(rater, shown, window if len(windows) > 1 else None))

    names = [term(r, label) + (f", {window_words(w)}" if len(windows) > 1 else "") for r, label, w in strata]
    figure = forest(
        dict(zip(names, strata.values(), strict=True)),
        {"sensitivity": "Sensitivity (%)"},
        {name: report.colour(key[0]) for name, key in zip(names, strata, strict=True)},
        baselines={"sensitivity": "chance_sensitivity"},
        baseline_name="by chance",
        percent=True,
    )
    report.figure(
        figure,
        "Sensitivity, with 95 % intervals. It varies with its chance level from woman to woman, so judge the gain over "
        "chance by its own interval, in the table.",
    )


def show_strata_by_woman(report: Report, counts: Strata, window_s: Sequence[float]) -> None:
    """Draw, tabulate and record each woman's sensitivity for each type and window, from rows of `event_counts`."""
    women = {key: women_rows(rows) for key, rows in counts.items()}
    for (rater, label, window), rows in women.items():
        record_rows(report, rows.assign(rater=term(rater, label, window, window_s)), _BY_TYPE)
    _, labels, windows = _levels(counts)

    def of(label: str, window: Sequence[float]) -> pd.DataFrame:
        return pd.concat([rows for key, rows in women.items() if key[1:] == (label, tuple(window))])

    panels = {label: of(label, window_s) for label in labels if label != ALL}
    for label, rows in panels.items():
        describe_concentration(report, rows, label)
    if any(rows["chance_sensitivity"].notna().any() for rows in panels.values()):
        points = {
            label: w.assign(x=100 * w["chance_sensitivity"], y=100 * w["sensitivity"]) for label, w in panels.items()
        }
        report.figure(
            against_diagonal(points, "x", "y", ("By chance (%)", "Sensitivity (%)"), report.colour, "reference_events"),
            f"Each woman's sensitivity against her own chance level, by type of movement, with the window "
            f"{window_words(window_s)}. Points above the dotted line beat chance. Within a panel, a larger point has "
            "more reference events.",
        )
    for window in windows if panels else windows[1:]:
        cells = {label: _caught(of(label, window)) for label in labels}
        table = pd.DataFrame(cells).reindex(cells[ALL].index).rename(columns={ALL: "All types"})
        report.table(
            table.rename_axis(["Rater", "Woman"]).reset_index(),
            f"Each woman's movements caught, with the window {window_words(window)}",
            note="Matched / marked = sensitivity (sensitivity by chance). A dash: she has no such movement.",
        )


def show_published(
    report: Report,
    published: Mapping[str, Mapping[str, Mapping[str, float]]],
    source: str,
    strata: Strata,
) -> None:
    """Put a paper's figures beside ours, under each window. A tally's window is ()."""
    windows = list(dict.fromkeys(key[2] for key in strata))
    rows = []
    for rater, labels in published.items():
        for label, figures in labels.items():
            if (rater, label, windows[0]) not in strata:
                report.caution(
                    f'There is a published figure for "{term(rater, label)}", but no result to put beside it.'
                )
            for statistic, value in figures.items():
                report.result(f"published_{statistic}", value, term=term(rater, label))
                defined = (rater, label, windows[0]) in strata and (label == ALL or statistic in _BY_TYPE)
                here = {
                    f"Here, window {window_words(window)}" if window else "Here": (
                        cell(strata[rater, label, window], statistic, "percent") if defined else UNDEFINED
                    )
                    for window in windows
                }
                printed = words.percent(value, len(f"{100 * value:.6g}".partition(".")[2]))
                rows.append(
                    {"Rater": rater, "Type": label, "Statistic": SUMMARY[statistic][0], "Published": printed, **here}
                )
    report.table(
        pd.DataFrame(rows),
        "Published figures, beside this analysis and its 95 % intervals",
        note=f"Published figures are as given in the study's settings, from: {source.strip().rstrip('.')}.",
    )


def _levels(strata: Strata) -> tuple[list[str], list[str], list[tuple[float, ...]]]:
    raters, labels, windows = (list(dict.fromkeys(column)) for column in zip(*strata, strict=True))
    return raters, labels, windows


def _caught(women: pd.DataFrame) -> pd.Series:
    """Write "39/46 = 85 % (77 %)" for each rater and woman, and None where she has no reference event."""
    texts = [
        f"{row.matched:,.0f}/{row.reference_events:,.0f} = {words.percent(row.sensitivity)}"
        + ("" if np.isnan(row.chance_sensitivity) else f" ({words.percent(row.chance_sensitivity)})")
        if row.reference_events
        else None
        for row in women.itertuples()
    ]
    return pd.Series(texts, index=pd.MultiIndex.from_frame(women[["rater", "participant"]]), dtype=object)
