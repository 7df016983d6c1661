"""Time that could not be scored, and sensors that showed no life."""

import pandas as pd

from fmlib.dsp.quality import DEAD, STUCK
from fmlib.report import Report, context, words
from fmlib.report.protocols.data_quality.people import duration
from fmlib.stats.sessions.lost_time import GAP, MUCH_LOST

_WORTH_SAYING = 0.01


def show_lost_time(report: Report) -> None:
    data, lost = report.data, context.lost_time(report.data)
    sessions = data.sessions.set_index("session")
    watched_s = data.watched["session"].map(sessions["duration_s"]).groupby(data.watched["rater"]).sum()
    fine = []
    for rater in data.raters:
        own = lost[lost["rater"] == rater]
        checks_quality = data.detectors.get(rater, {}).get("settings", {}).get("signal_quality")
        if not len(own) and not checks_quality:
            continue
        report.result("lost_h", own["lost_s"].sum() / 3600, term=rater)
        report.result("sessions_with_much_lost", (own.groupby("session")["share"].sum() >= MUCH_LOST).sum(), term=rater)
        own_s = own.loc[own["reason"] != GAP, "lost_s"].sum()
        if own_s >= _WORTH_SAYING * watched_s.get(rater, 0) and own_s:
            share = words.percent(own_s / watched_s[rater], 1)
            report.finding(
                f"Rater {rater} could not score {duration(own_s)}, or {share} of its time, besides any gaps."
            )
        elif checks_quality and rater in watched_s:
            fine.append(rater)
    if fine:
        report.finding(
            f"Under {words.percent(_WORTH_SAYING)} of the time was lost to a faulty sensor or a moving mother, for "
            f"{words.listing(fine)}."
        )
    if not (lost["reason"] != GAP).any() and not (lost["share"] >= MUCH_LOST).any():  # gaps have their own table
        return
    report.heading("Time that could not be scored")
    reasons = (
        lost.groupby(["rater", "reason"]).agg(sessions=("session", "size"), lost_s=("lost_s", "sum")).reset_index()
    )
    terms = reasons["rater"] + ": " + reasons["reason"]
    report.record(pd.DataFrame({"term": terms, "statistic": "lost_h", "value": reasons["lost_s"] / 3600}))
    table = reasons.assign(lost_s=reasons["lost_s"] / 60, share=reasons["lost_s"] / reasons["rater"].map(watched_s))
    table.columns = ["Rater", "Reason", "Sessions", "Minutes", "Share of its time"]
    note = "This time never lowers a rate or lengthens a still period. Time marked as excluded is not shown here."
    report.table(table, "Lost time, by reason", {"Minutes": ",.1f", "Share of its time": ".1%"}, note)

    each = lost.groupby(["session", "rater"], sort=False).agg(value=("share", "sum"), reason=("reason", "first"))
    each = each.reset_index().rename(columns={"rater": "term"}).join(sessions["participant"], on="session")
    report.record(each.drop(columns="reason").assign(statistic="lost_share"))
    if len(much := each[each["value"] >= MUCH_LOST].sort_values("value", ascending=False, kind="stable")):
        titles = {
            "session": "Session",
            "participant": "Woman",
            "term": "Rater",
            "value": "Lost",
            "reason": "Main reason",
        }
        caption = f"Sessions that lose {words.percent(MUCH_LOST)} or more"
        report.table(much[list(titles)].rename(columns=titles), caption, {"Lost": words.percent})


def show_silent_sensors(report: Report) -> None:
    """Show what holds whichever detector runs, and what no detector marks while another sensor works."""
    channels = report.data.channels
    if "silent_share" not in channels:
        return
    channels = channels[~channels["status"].isin([DEAD, STUCK])].dropna(subset="silent_share")
    silent = channels[channels["silent_share"] >= MUCH_LOST]
    report.result("recordings_with_silent_sensor", silent["session"].nunique())
    if not len(silent):
        return
    least = channels.groupby("session")["silent_share"].min()
    how = f"flat, saturated or without breathing or pulse for {words.percent(MUCH_LOST)} or more of the time"
    if len(every := least.index[least >= MUCH_LOST]):
        report.finding(
            f"In {words.count(len(every), 'recording')}, every abdominal sensor was {how}. A detector loses time "
            "where all the sensors that it reads fail together."
        )
    if some := silent["session"].nunique() - len(every):
        report.finding(
            f"In {words.count(some, 'recording')}, some abdominal sensors were {how}. Time stays scorable while one "
            "that the detector reads works, but movements near the others may be missed."
        )
    table = silent.groupby(["session", "silent_share"])["channel"].agg(", ".join).reset_index()
    table = table.sort_values(["session", "channel"]).set_axis(["Session", "Time silent", "Channels"], axis=1)
    note = "Such a sensor is off the body, or in too poor contact to show that it is on."
    report.table(table, "Sensors that were silent for much of the time", {"Time silent": words.percent}, note)
