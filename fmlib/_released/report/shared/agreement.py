"""What the agreement protocols share: estimates as table cells, and sentences on intervals and lags.

An *estimates* table has `value`, `low` and `high`, and is indexed by statistic.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fmlib.events import UNSCORABLE, Timeline, covered_s, difference, movements, to_spans
from fmlib.problems import InputError
from fmlib.report import Report, words
from fmlib.report.tables import UNDEFINED
from fmlib.stats.confidence.over_women import AT_EDGE, AT_ZERO, METHODS
from fmlib.stats.scoring.epochs import CELLS, whole_epochs
from fmlib.stats.scoring.matching import window_words as window_words

Estimates = Mapping[str, pd.DataFrame]
"""An estimates table for each term."""


def raters_to_judge(raters: Sequence[str] | None, reference: str, available: Iterable[str]) -> list[str]:
    """Return the raters that were asked for, or else all but the reference."""
    chosen = [rater for rater in dict.fromkeys(available if raters is None else raters) if rater != reference]
    if not chosen:
        raise InputError(f'raters: there is no rater here but "{reference}" to compare. Add marks or a detector.')
    return chosen


def every_rater(report: Report) -> list[str]:
    """Return the cohort's raters, and also the detectors that could not run, so that none is dropped silently."""
    return list(dict.fromkeys([*report.data.raters, *report.data.detectors]))


def watched_together(report: Report, reference: str, raters: Sequence[str]) -> dict[str, list[Timeline]]:
    """Return, for each rater, the sessions that it and the reference both watched, and tell the report."""
    watched = report.data.watched.groupby("rater")["session"].agg(frozenset)
    groups: dict[frozenset[str], list[str]] = {}
    for rater in raters:
        groups.setdefault(watched.get(rater, frozenset()) & watched.get(reference, frozenset()), []).append(rater)
    found: dict[str, list[Timeline]] = {}
    for group in groups.values():
        found |= dict.fromkeys(group, report.timelines([reference, *group]))
    if sum(map(bool, groups)) > 1:
        report.caution("The raters did not all watch the same sessions, so their results rest on different data.")
    describe_unscorable(report, {reference: [t for group in groups.values() for t in found[group[0]]], **found})
    return found


def describe_unscorable(report: Report, timelines: Mapping[str, Sequence[Timeline]]) -> None:
    """Say how much time each rater could not score."""
    events = report.data.events
    abstaining = set(events.loc[events["label"] == UNSCORABLE, "rater"])
    for rater in (name for name in timelines if name in abstaining):
        sessions = {timeline.session: timeline for timeline in timelines[rater]}.values()
        lost_s = sum(covered_s(difference(to_spans(t.events[rater], UNSCORABLE), t.excluded)) for t in sessions)
        if lost_s:
            report.analysed(
                f"For {words.number(lost_s / 60, 1)} min, {rater} could not score. That time stays in the comparison, "
                f"and {rater} is taken to have seen nothing in it."
            )


def describe_labels(report: Report, reference: str, labels: Sequence[str] | None) -> None:
    """Say among the findings which of the reference's movements count, where some do not."""
    moved = movements(report.data.events)
    if labels and (others := sorted(set(moved.loc[moved["rater"] == reference, "label"]) - set(labels))):
        report.finding(
            f"Only the {words.listing(labels)} marks of {reference} count as movement here, and not its "
            f"{words.listing(others)} marks."
        )


def describe_remaining(report: Report, lost: int, why: str, participants: Sequence[str]) -> None:
    """Say how many sessions were lost, and how many remain, given the participant of each that remains."""
    if lost:
        left = f"{words.count(len(participants), 'session')} of {words.women(len(set(participants)))}"
        report.analysed(f"Leaving out {words.count(lost, 'session')} {why} leaves {left}.")


def cell(estimates: pd.DataFrame, statistic: str, style: str = "number") -> str:
    """Write an estimate and any interval, as a `count`, `number`, `fine`, `rate`, `percent`, `points` or `p`."""
    value, low, high = (estimates.at[statistic, column] for column in ("value", "low", "high"))
    if np.isnan(value):
        return UNDEFINED
    if style == "p":
        return words.p_cell(value)
    scale, digits = {
        "count": (1, 0),
        "number": (1, 2),
        "fine": (1, 3),
        "rate": (1, 1),
        "percent": (100, 1),
        "points": (100, 1),
    }[style]
    text = words.percent(value, digits) if style == "percent" else words.number(scale * value, digits)
    if np.isnan(low):
        return text
    return f"{text} ({words.number(scale * low, digits)} to {words.number(scale * high, digits)})"


def by_statistic(estimates: Estimates, rows: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    """Lay out a column for each term. `rows` gives each statistic's heading and its style, as for `cell`."""
    cells = {term: [cell(table, name, style) for name, (_, style) in rows.items()] for term, table in estimates.items()}
    return pd.DataFrame({"Statistic": [heading for heading, _ in rows.values()], **cells})


def by_term(estimates: Estimates, columns: Mapping[str, tuple[str, str]], first: str = "Rater") -> pd.DataFrame:
    """Lay out a row for each term. `columns` gives each statistic's heading and its style, as for `cell`."""
    cells = {
        heading: [cell(table, name, style) for table in estimates.values()]
        for name, (heading, style) in columns.items()
    }
    return pd.DataFrame({first: list(estimates), **cells})


def record_estimates(report: Report, estimates: Estimates) -> None:
    """Write pooled estimates to results.csv."""
    for term, table in estimates.items():
        if getattr(table, "over", None) == "sessions":
            report.caution(
                "Where a result rests on one woman with three or more sessions, its interval is over her sessions, "
                "and not over women. It is for her alone."
            )
        for statistic, value, low, high in table[["value", "low", "high"]].itertuples():
            report.result(statistic, value, low, high, term=term)


def record_rows(report: Report, rows: pd.DataFrame, statistics: Sequence[str]) -> None:
    """Write a table with a row for each woman or session. Intervals are in columns that end `_low` and `_high`."""
    keys = rows.rename(columns={"rater": "term"}).filter(["participant", "session", "term"]).to_dict("records")
    for name in statistics:
        ends = [rows[column].tolist() for column in (f"{name}_low", f"{name}_high") if column in rows]
        for key, *numbers in zip(keys, rows[name].tolist(), *ends, strict=True):
            report.result(name, *numbers, **key)


def with_intervals(rows: pd.DataFrame, intervals: Mapping[str, tuple[Any, Any]]) -> pd.DataFrame:
    """Add the columns that `record_rows` and `interval_column` look for."""
    ends = {f"{name}_{side}": pair[i] for name, pair in intervals.items() for i, side in enumerate(["low", "high"])}
    return rows.assign(**ends)


def interval_column(rows: pd.DataFrame, statistic: str, percent: bool = False) -> list[str]:
    """Write each row's interval for a statistic."""
    scale, digits = (100, 0) if percent else (1, 2)
    ends = scale * rows[[f"{statistic}_low", f"{statistic}_high"]].to_numpy(float)
    return [
        UNDEFINED if np.isnan(low) else f"{words.number(low, digits)} to {words.number(high, digits)}"
        for low, high in ends
    ]


def said(estimates: pd.DataFrame, statistic: str, percent: bool = False, digits: int | None = None) -> str:
    """Write one estimate for a sentence."""
    value, low, high = estimates.loc[statistic, ["value", "low", "high"]]
    return words.estimate(value, low, high, percent=percent, digits=digits)


def said_in_points(estimates: pd.DataFrame, statistic: str) -> str:
    """Write a difference of proportions for a sentence."""
    value, low, high = (words.number(100 * x, 0) for x in estimates.loc[statistic, ["value", "low", "high"]])
    interval = "" if np.isnan(estimates.loc[statistic, "low"]) else f" (95 % CI {low} to {high})"
    return f"{value} percentage points{interval}"


def interval_sentence(women: Collection[float], unit: str) -> str:
    """Say how pooled intervals were made, given the number of women behind each (NaN if a tally names none)."""
    sizes = {1 if np.isnan(size) else int(size) for size in women} - {0}
    alone = (
        f"With no sample of women to draw on, 95 % intervals are for these data alone. From three sessions of one "
        f"woman up they take her sessions as the units, by a leave-one-session-out jackknife. Otherwise they are exact "
        f"or asymptotic, and treat {unit} as independent; they are likely to be too narrow."
    )
    over_women = f"{METHODS['women']} {AT_EDGE} {AT_ZERO}"
    return " ".join([over_women] * (max(sizes, default=0) > 1) + [alone] * (1 in sizes))


def describe_narrow(report: Report, rater: str, estimates: pd.DataFrame, independent: Mapping[str, Any]) -> None:
    """Do nothing: no interval over women now lies inside the one that assumes independence."""


def selection_sentence(
    reference: str, labels: Sequence[str] | None, lag_s: Mapping[str, float] | None, raters: Sequence[str]
) -> str:
    """Say which events were compared, and with what lag."""
    kinds = f"events labelled {words.listing(labels)}" if labels else "movements of every type"
    others = "Its other marks were ignored, so a rater's event at one of them earned nothing. " if labels else ""
    moved = [
        f"{rater} {abs(lag):g} s {'earlier' if lag > 0 else 'later'}"
        for rater, lag in (lag_s or {}).items()
        if lag and rater in (reference, *raters)
    ]
    return (
        f"The reference was {reference} ({kinds}). Events labelled hiccup or maternal did not count. {others}"
        + (f"Events were moved in time: {words.listing(moved)}. " if moved else "No lag was applied. ")
        + "A rater who could not score some time was taken to have seen nothing in it."
    )


def matching_sentence(window_s: Sequence[float], matching: str) -> str:
    """Say how events were matched."""
    start, stop = (f"{abs(edge):g} s {'before' if edge < 0 else 'after'} " if edge else "" for edge in window_s)
    rule = (
        "Events were paired one to one by a maximum matching, ties going to the nearest onsets; "
        "a rater's unpaired events were false."
        if matching == "one_to_one"
        else "A reference event was matched if any event met it, and a rater's event was false if it met none."
    )
    return (
        f"A rater's event met a reference event if it touched the window from {start}that event's onset to {stop}"
        f"its end. {rule} Events that started in excluded time were dropped."
    )


def epoch_sentence(epoch_s: float) -> str:
    """Say how sessions were cut into epochs."""
    return (
        f"Sessions were cut into {epoch_s:g} s epochs from their start. The last, partial epoch was dropped, as was "
        "any that overlapped excluded time. An epoch was positive for a rater if one of its events lay in or "
        "overlapped it."
    )


def leave_out_empty(
    report: Report, counts: pd.DataFrame, timelines: Sequence[Timeline], epoch_s: float
) -> pd.DataFrame:
    """Return the rows of `epoch_counts` that have epochs, and tell the report of the rest and of excluded epochs."""
    empty = counts[CELLS].sum(axis=1) == 0
    durations_s = {timeline.session: timeline.duration_s for timeline in timelines}
    for session in counts.loc[empty, "session"].unique():
        if np.isnan(durations_s[session]):
            report.leave_out(session, "Its duration is unknown, so it cannot be cut into epochs.")
        elif whole_epochs(durations_s[session], epoch_s):
            report.leave_out(session, "Every epoch overlaps excluded time.")
        else:
            report.leave_out(session, f"It is shorter than one epoch of {epoch_s:g} s.")
    sessions = counts.drop_duplicates("session")
    if excluded := sessions["excluded_epochs"].sum():
        report.analysed(
            f"Of {words.count(excluded + sessions[CELLS].sum(axis=None), 'whole epoch')}, {excluded:,} "
            f"{'was' if excluded == 1 else 'were'} dropped for overlapping excluded time or a gap in the recording."
        )
    kept = counts[~empty].drop_duplicates("session")
    describe_remaining(report, len(sessions) - len(kept), "with no epoch", list(kept["participant"]))
    return counts[~empty]
