"""Whether the recordings are usable, and what was noted while reading."""

import pandas as pd
import plotly.graph_objects as go

from fmlib.dsp.quality import DEAD, INTERMITTENT, SATURATED, STUCK, WORKING
from fmlib.report import Report, words
from fmlib.report.figures import GREY, PALETTE
from fmlib.report.protocols.data_quality import record_columns
from fmlib.report.protocols.data_quality.people import duration
from fmlib.report.protocols.data_quality.raters import excluded_s, movement_counts

_COLOURS = {WORKING: "#cfe3f0", DEAD: "#1f2933", STUCK: GREY, INTERMITTENT: PALETTE[4], SATURATED: PALETTE[1]}
_SYMBOLS = {WORKING: "square", DEAD: "x", STUCK: "diamond", INTERMITTENT: "triangle-up", SATURATED: "circle"}
_MOST_SESSIONS_DRAWN = 60
_MOST_DIARY_ROWS = 10_000
"""Longer diaries are not listed here. The cleaned sessions table holds them."""


def show_unreadable(report: Report) -> None:
    data = report.data
    unread = data.left_out.loc[data.left_out["rater"] == "", ["session", "reason"]]
    read = data.channels["session"].nunique()
    report.result("recordings_read", read)
    report.result("recordings_unreadable", len(unread))
    if not read + len(unread):
        report.finding("No session has a recording, so there are no signals to check.")
        return
    report.heading("The recordings")
    if len(absent := data.sessions["session"][data.sessions["recording"] == ""]):
        report.finding(
            f"{words.count(len(absent), 'session has', 'sessions have')} no recording: {words.listing(absent)}."
        )
    if len(unread):
        report.finding(f"{len(unread):,} of {words.count(read + len(unread), 'recording')} could not be read.")
        report.table(unread.rename(columns=str.capitalize), "Recordings that could not be read")


def show_channels(report: Report) -> None:
    channels = report.data.channels
    if not len(channels):
        return
    _channel_findings(report, channels)
    statuses = pd.crosstab(channels["channel"], channels["status"])
    statuses = statuses.reindex(index=channels["channel"].unique(), columns=list(_COLOURS), fill_value=0)
    counts = statuses.add_prefix("recordings_").rename_axis(columns=None).reset_index(drop=True)
    record_columns(report, counts.assign(term="channel " + statuses.index), ["term"])
    for status, total in statuses.sum().items():
        report.result(f"channels_{status}", total)

    alike = channels.groupby("channel", sort=False)
    about = alike[["kind", "site", "unit"]].agg(lambda values: ", ".join(values.unique()))
    about["rate (Hz)"] = alike["rate_hz"].agg(
        lambda hz: " to ".join(dict.fromkeys(f"{x:.5g}" for x in (hz.min(), hz.max())))
    )
    table = about.join(statuses).reset_index().rename(columns=lambda name: name[0].upper() + name[1:])
    note = (
        "Dead: it hardly ever changes. Stuck: it rests far from the others of its kind. Intermittent: it is flat for "
        "over 5 % of the time. Saturated: over 1 % of its samples are clipped. Working means none of these; it does "
        "not show that the sensor was well placed."
    )
    report.table(table, "Each channel, and the number of recordings in each state", note=note)
    faulty = channels[channels["status"] != WORKING]
    if len(faulty) and channels["session"].nunique() <= _MOST_SESSIONS_DRAWN:
        report.figure(_channel_map(channels), "The state of each channel in each recording.")
    if len(faulty):
        _show_faults(report, faulty)


def show_disturbed_channels(report: Report) -> None:
    """Name each channel that turns noisy, crackles or carries only hum, and say when."""
    channels = report.data.channels
    if "faults" not in channels:
        return
    disturbed = channels[channels["faults"].fillna("") != ""]
    report.numbers(channels_disturbed=len(disturbed), recordings_with_disturbed_channel=disturbed["session"].nunique())
    if not len(disturbed):
        report.finding("No channel was found to turn noisy, crackle or carry only hum.")
        return
    named = (f"{row.channel} in {row.session} ({row.faults})" for row in disturbed.itertuples())
    report.caution(
        f"{words.count(len(disturbed), 'channel is', 'channels are')} disturbed: {words.listing(named, most=4)}. "
        "A detector that reads such a channel may count too many movements there, or too few."
    )
    table = disturbed[["session", "channel", "faults"]].set_axis(["Session", "Channel", "What, and when"], axis=1)
    note = "Times count from the start of the recording. Look at the signal with session_review before trusting it."
    report.table(table, "Channels that turn noisy, crackle or carry only hum", note=note)


def _channel_findings(report: Report, channels: pd.DataFrame) -> None:
    recordings, faults = channels["session"].nunique(), channels["status"][channels["status"] != WORKING]
    if not len(faults):
        report.finding(
            f"No channel is dead, stuck, intermittent or saturated in {words.count(recordings, 'recording')}."
        )
        return
    kinds = words.listing(f"{count:,} {status}" for status, count in faults.value_counts().items())
    text = f"Of {words.count(len(channels), 'channel')} in {words.count(recordings, 'recording')}, "
    text += f"{words.count(len(faults), 'is', 'are')} not working ({kinds}). An unused input counts as dead."
    working = (channels["status"] == WORKING).groupby([channels["site"], channels["session"]]).sum()
    if "abdomen" in working:
        least, most = working["abdomen"].min(), working["abdomen"].max()
        text += f" Each recording has {least if least == most else f'{least} to {most}'} working on the abdomen."
    report.finding(text)
    for site, name, effect in (
        ("abdomen", "abdominal", "A low count of movements there may say nothing about the fetus."),
        ("reference", "reference", "Maternal movement there may be counted as fetal."),
    ):
        if site in working and len(none := working[site].index[working[site] == 0]):
            where = f"{words.count(len(none), 'recording')}: {words.listing(none)}"
            report.caution(f"Every {name} channel is faulty in {where}. {effect}")


def _channel_map(channels: pd.DataFrame) -> go.Figure:
    figure = go.Figure()
    for status, colour in _COLOURS.items():
        if len(own := channels[channels["status"] == status]):
            marker = {"color": colour, "symbol": _SYMBOLS[status], "size": 10}
            figure.add_scatter(x=own["session"], y=own["channel"], name=status, mode="markers", marker=marker)
    axis = {"type": "category", "showgrid": False, "dtick": 1, "tickfont_size": 11}
    sessions, names = channels["session"].unique(), channels["channel"].unique()
    figure.update_xaxes(title="Session", categoryarray=sessions, range=[-0.7, len(sessions) - 0.3], **axis)
    figure.update_xaxes(tickangle=-90 if len(sessions) > 6 else 0)
    figure.update_yaxes(title="Channel", categoryarray=names, range=[len(names) - 0.3, -0.7], **axis)
    return figure.update_layout(height=240 + 18 * len(names), showlegend=True)


def _show_faults(report: Report, faulty: pd.DataFrame) -> None:
    """List the faults that have a degree. A dead channel has none, and stands in the table of sessions."""
    if not len(listed := faulty[faulty["status"] != DEAD]):
        return
    titles = {"session": "Session", "channel": "Channel", "status": "State", "unit": "Unit", "median": "Median"}
    titles |= {"minimum": "Least", "maximum": "Most", "flat_share": "Time flat", "clipped_share": "Samples clipped"}
    formats = dict.fromkeys(["Median", "Least", "Most"], ".3g") | dict.fromkeys(["Time flat", "Samples clipped"], ".1%")
    table = listed[list(titles)].rename(columns=titles)
    report.table(table, "Channels that are stuck, intermittent or saturated", formats)


def show_gaps(report: Report) -> None:
    data = report.data
    if not len(data.channels):
        return
    lengths_s = (data.gaps["stop_s"] - data.gaps["start_s"]).groupby(data.gaps["session"])
    report.result("gaps", len(data.gaps))
    report.result("gap_s", lengths_s.sum().sum())
    if not len(data.gaps):
        report.finding("No recording has a gap.")
        return
    table = pd.DataFrame({"gaps": lengths_s.size(), "gap_s": lengths_s.sum(), "longest_gap_s": lengths_s.max()})
    sessions = data.sessions.set_index("session").loc[table.index]
    record_columns(report, table.assign(participant=sessions["participant"]).reset_index(), ["participant", "session"])
    report.finding(
        f"{words.count(len(table), 'recording has', 'recordings have')} gaps, of {duration(table['gap_s'].sum())} in "
        "all. Nobody is judged on that time."
    )
    table = table.assign(share=table["gap_s"] / sessions["duration_s"]).sort_values("share", ascending=False)
    table = table.reset_index().set_axis(
        ["Session", "Gaps", "In all (s)", "Longest (s)", "Share of the session"], axis=1
    )
    formats = {"In all (s)": ",.1f", "Longest (s)": ",.1f", "Share of the session": ".1%"}
    report.table(table, "Gaps in the recordings", formats, "The largest share comes first.")


def show_notes(report: Report) -> None:
    notes = report.data.notes
    ignored, cautions = notes["topic"] == "ignored mark", int(notes["caution"].sum())
    report.result("notes", len(notes))
    report.result("cautions", cautions)
    report.result(
        "sessions_with_ignored_marks", sessions := notes["session"][ignored & (notes["session"] != "")].nunique()
    )
    if not len(notes):
        report.finding("Nothing was ignored, repaired or doubted while reading the study.")
        return
    distinct = notes.drop_duplicates(["text", "caution"])
    text, cautions = (
        f"Reading the study raised {words.count(len(distinct), 'distinct note')}",
        distinct["caution"].sum(),
    )
    text += f", of which {words.count(cautions, 'is a caution', 'are cautions')}." if cautions else " and no caution."
    report.finding(text + (f" Some marks in {words.count(sessions, 'session')} are not counted." if sessions else ""))
    report.heading("What was ignored, repaired or doubted")
    for own, caption in (
        (notes[notes["caution"]], "Cautions: results may be wrong because of these"),
        (notes[ignored & ~notes["caution"]], "Marks that are not counted"),
        (notes[~ignored & ~notes["caution"]], "Other notes"),
    ):
        if len(own):
            _show_grouped(report, own, caption)


def _show_grouped(report: Report, notes: pd.DataFrame, caption: str) -> None:
    """Give a note that many sessions share one row."""
    where = notes["session"].replace("", "the whole study").groupby([notes["topic"], notes["text"]], sort=False)
    table = where.agg(lambda names: list(dict.fromkeys(names))).reset_index()
    table.columns = ["Topic", "Note", "In each of"]
    report.table(table.drop(columns="Topic") if set(table["Topic"]) == {"ignored mark"} else table, caption)


def show_sessions(report: Report) -> None:
    data = report.data
    is_diary = not len(data.watched) and not len(data.channels)
    if not len(data.sessions) or (is_diary and len(data.sessions) > _MOST_DIARY_ROWS):
        return
    sessions, counts = data.sessions.set_index("session"), movement_counts(data)[data.raters]
    faulty = data.channels[data.channels["status"] != WORKING]
    working = (data.channels["status"] == WORKING).groupby(data.channels["session"]).sum()
    figures = pd.DataFrame({"duration_s": sessions["duration_s"], "excluded_s": excluded_s(data)})
    figures = figures.assign(**({"channels_working": working} if len(working) else {}))
    keyed = figures.assign(participant=sessions["participant"]).reset_index()
    record_columns(report, keyed, ["participant", "session"])
    for rater in counts:
        marked = keyed[["participant", "session"]].assign(value=counts[rater].to_numpy(float)).dropna()
        report.record(marked.assign(term=rater, statistic="movements_marked"))

    table = pd.DataFrame(
        {
            "Woman": sessions["participant"],
            "Age (weeks+days)": sessions["gestational_age"].dropna().map(words.weeks_and_days),
            "Length (min)": figures["duration_s"] / 60,
            "Excluded (min)": figures["excluded_s"] / 60 if figures["excluded_s"].any() else None,
            "Channels working": working,
            "Not working": faulty.groupby("session")["channel"].agg(", ".join),
        },
        index=sessions.index,
    ).dropna(axis=1, how="all")
    table = table.fillna({"Not working": ""}).join(counts.add_prefix("Movements: "))
    formats = {name: ",.1f" for name in table.columns if name.endswith("(min)")}
    if is_diary and not figures["duration_s"].notna().any():
        return
    note = "Excluded time is gaps and time marked as excluded. A dash is unknown, or a rater who did not watch."
    report.heading("Session by session")
    table = table.rename_axis("Session").reset_index()
    report.table(table, "Every session", formats, note)
