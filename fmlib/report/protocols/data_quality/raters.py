"""Who watched, what they marked, and what was corrected."""

import numpy as np
import pandas as pd

from fmlib.events import EXCLUDED, UNSCORABLE, is_reserved, movements, to_spans
from fmlib.report import Report, words
from fmlib.report.protocols.data_quality import record_columns
from fmlib.stats.sessions.description import fewest_holding_half, time_covered_s
from fmlib.study import Cohort

_FEW_WOMEN = 0.1
_ENOUGH_EVENTS = 20


def excluded_s(data: Cohort, unscorable_by: str | None = None) -> pd.Series:
    """Return each session's time in gaps and `excluded` marks, with a rater's own unscorable time if one is named."""
    events = data.events
    marks = events[
        (events["label"] == EXCLUDED) | ((events["label"] == UNSCORABLE) & (events["rater"] == unscorable_by))
    ]
    spans = np.concatenate([to_spans(marks), data.gaps[["start_s", "stop_s"]].to_numpy(float)])
    owners = pd.concat([marks["session"], data.gaps["session"]], ignore_index=True)
    return time_covered_s(spans, owners, data.sessions.set_index("session")["duration_s"])


def movement_counts(data: Cohort) -> pd.DataFrame:
    """Return sessions × raters: the movements marked, and NaN where the rater did not watch."""
    watched = pd.MultiIndex.from_frame(data.watched)
    counts = movements(data.events).groupby(["session", "rater"]).size().reindex(watched, fill_value=0)
    return counts.unstack().reindex(index=data.sessions["session"], columns=data.watched["rater"].unique())


def show_watchers(report: Report) -> None:
    data, rows = report.data, []
    sessions, counts = data.sessions.set_index("session"), movement_counts(report.data)
    for rater in dict.fromkeys([*counts.columns, *data.detectors]):
        own = counts[rater].dropna() if rater in counts else pd.Series(dtype=float)
        watched = sessions.loc[own.index]
        scorable_h = (watched["duration_s"] - excluded_s(data, rater)[own.index]) / 3600
        blind = scorable_h < 1e-9
        short, silent = own.index[~blind & (scorable_h < data.min_scorable_h)], own.index[~blind & (own == 0)]
        rows.append(
            {
                "term": rater,
                "sessions_watched": len(own),
                "women_watched": watched["participant"].nunique(),
                "hours_watched": watched["duration_s"].sum(skipna=False) / 3600,
                "scorable_hours": scorable_h.sum(skipna=False),
                "movements_marked": own.sum() if len(own) else np.nan,
                "sessions_without_movement": len(silent) if len(own) else np.nan,
            }
        )
        if len(silent) and rater in data.raters:
            where = "any session" if len(silent) == len(own) else f"{len(silent):,} of {len(own):,} sessions"
            which = "" if len(silent) == len(own) else f" ({words.listing(silent, most=6)})"
            report.finding(f"There is no movement from {rater} in {where}{which}. That counts as having seen nothing.")
        if blind.any():
            which = words.listing(own.index[blind], most=6)
            report.finding(f"Rater {rater} has no scorable time in {words.count(blind.sum(), 'session')}: {which}.")
        if len(short):
            report.finding(
                f"For {rater}, {words.count(len(short), 'session has', 'sessions have')} less than the study's "
                f"minimum of {data.min_scorable_h:g} h of scorable time: {words.listing(short, most=6)}."
            )
    if not rows:
        report.finding("No rater watched: the study has no marks and no detector.")
        return
    table = pd.DataFrame(rows)
    record_columns(report, table, ["term"])
    table.columns = ["Rater", "Sessions", "Women", "Hours", "Scorable hours", "Movements", "Saw nothing in"]
    kinds = [f"detector, {data.detectors[r]['method']}" if r in data.detectors else "marks" for r in table["Rater"]]
    table.insert(1, "Source", kinds)
    report.heading("Who watched, and what they marked")
    report.table(
        table,
        "Who watched",
        {"Hours": ",.1f", "Scorable hours": ",.1f"},
        note="Scorable time is what remains without gaps, excluded time and the rater's own unscorable time. Movements "
        "are all that were marked, scorable time or not, so an analysis may count fewer. The last column counts "
        "sessions with scorable time and no movement. Hours are undefined (a dash) "
        "if any session's length is unknown.",
    )
    refused = data.left_out[data.left_out["rater"] != ""]
    for rater, own in refused.groupby("rater", sort=False):
        report.finding(f"Detector {rater} could not score {len(own):,} of {words.count(len(sessions), 'session')}.")
    if len(refused):
        grouped = refused.groupby(["rater", "reason"], sort=False)["session"].agg(list).reset_index()
        grouped.columns = ["Detector", "Reason", "Sessions"]
        report.table(grouped, "Sessions that a detector could not score")


def show_labels(report: Report) -> None:
    data = report.data
    if not len(data.events):
        return
    woman_of = data.sessions.set_index("session")["participant"]
    events = data.events.assign(participant=data.events["session"].map(woman_of))
    watching = data.watched["session"].map(woman_of).groupby(data.watched["rater"]).nunique()
    groups, by_woman = events.groupby(["rater", "label"]), events.groupby(["rater", "label", "participant"]).size()
    table = pd.DataFrame(
        {
            "events": groups.size(),
            "sessions_with_events": groups["session"].nunique(),
            "women_with_events": groups["participant"].nunique(),
            "women_holding_half": by_woman.groupby(["rater", "label"]).agg(fewest_holding_half),
            "median_duration_s": groups["duration_s"].median(),
        }
    ).reset_index()
    terms = table["rater"] + ": " + table["label"]
    record_columns(report, table.drop(columns=["rater", "label"]).assign(term=terms), ["term"])
    table.insert(2, "counts", ~table["label"].map(is_reserved).astype(bool))
    few = table["women_holding_half"] <= _FEW_WOMEN * table["rater"].map(watching).astype(float)
    if len(uneven := table[few & table["counts"] & (table["events"] >= _ENOUGH_EVENTS)]):
        held = (
            f"the {row.events:,} {row.label} events of {row.rater} ({row.women_holding_half:,} of "
            f"{watching[row.rater]:,} women)"
            for row in uneven.itertuples()
        )
        report.finding(
            f"A few women hold at least half of {words.listing(held, most=4)}. Pooled figures for these largely "
            "describe those women."
        )
    table = table.sort_values(["rater", "counts", "events"], ascending=[True, False, False])
    table.columns = [
        *("Rater", "Label", "Counts as movement", "Events", "Sessions", "Women"),
        *("Women who hold half", "Median duration (s)"),
    ]
    note = "Women who hold half: the fewest who together have at least half of these events. A point lasts 0 s."
    report.table(table, "Events by rater and label", {"Median duration (s)": ",.1f"}, note)


def show_corrections(report: Report) -> None:
    corrections = report.data.corrections
    status = corrections["status"].value_counts()
    statistics = {"applied": "applied", "undone": "undone", "lapsed": "no longer applies"}
    for name, value in statistics.items():
        report.result(f"corrections_{name}", status.get(value, 0))
    if not len(corrections):
        return
    applied, undone, lapsed = (status.get(value, 0) for value in statistics.values())
    report.finding(
        f"Of the manual corrections, {applied:,} applied, {undone:,} had been undone and "
        f"{words.count(lapsed, 'no longer applies', 'no longer apply')}. Counts in this report are after correction."
    )
    listed = corrections.sort_values("status", key=lambda s: s != statistics["lapsed"], kind="stable")
    table = pd.DataFrame(
        {
            "Session": listed["session"],
            "Rater": listed["rater"].replace("", "everyone"),
            "Action": (listed["action"] + " " + listed["new_label"].replace(r"^(.)", r"as \1", regex=True)).str.strip(),
            "At (s)": listed["onset_s"],
            "Who": listed["who"],
            "When": listed["when"],
            "Why": listed["why"],
            "Status": (listed["status"] + listed["detail"].replace(r"^(.)", r": \1", regex=True)),
        }
    )
    report.heading("Manual corrections")
    report.table(table, "Corrections", {"At (s)": ",.1f"}, "Any that no longer apply come first.")
