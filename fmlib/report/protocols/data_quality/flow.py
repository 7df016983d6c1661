"""The flow diagram: who was enrolled, who was left out for each reason, and who was analysed."""

import textwrap

import pandas as pd
import plotly.graph_objects as go

from fmlib.io.values import among
from fmlib.report import Report, words
from fmlib.report.data import Outcome
from fmlib.report.figures import INK
from fmlib.study import Cohort

_UNREADABLE = "The recording could not be read"
_NO_SESSION = "No session"
_LINE_PX, _PADDING_PX, _ARROW_PX = 19, 10, 22
_MAIN, _SIDE = (0.01, 0.41), (0.45, 0.99)


def main_rater(data: Cohort) -> str | None:
    """Return the first detector, or else the rater who watched most sessions, if there is any."""
    watched = data.watched["rater"].value_counts()
    return min(data.raters, key=lambda name: (name not in data.detectors, -watched.get(name, 0)), default=None)


def usual_outcome(data: Cohort) -> str | None:
    """Return the index that a session is taken to need, or None if the cohort has no rater to count with."""
    if not data.raters:
        return None
    return "movements_per_hour" if data.sessions["duration_s"].notna().any() else "movements"


def fates(data: Cohort, outcome: Outcome | None) -> pd.DataFrame:
    """Return every enrolled `session`, its `participant`, and the `reason` why it is left out, if it is.

    The reasons come in the order in which they apply.
    """
    unread = data.left_out.loc[data.left_out["rater"] == "", ["session"]].assign(reason=_UNREADABLE)
    parts = [unread.merge(data.study_timing[["session", "participant"]])] if len(unread) else []
    if outcome is None:
        return pd.concat([*parts, data.sessions[["session", "participant"]].assign(reason="")], ignore_index=True)
    rest = outcome.sessions[["session", "participant", "reason"]]
    refused = rest["session"].isin(data.left_out.loc[data.left_out["rater"] == outcome.rater, "session"])
    reason = rest["reason"].str.replace(r"^It (was|has|is|comes) |^Its |\.$", "", regex=True)
    reason = (reason.str[:1].str.upper() + reason.str[1:]).mask(refused, f"Refused by the detector {outcome.rater}")
    hours = outcome.sessions["scorable_h"].fillna(-1)
    rest = rest.assign(reason=reason).iloc[hours.argsort(kind="stable")]
    return pd.concat([*parts, rest], ignore_index=True)


def show_flow(report: Report, sessions: pd.DataFrame, outcome: Outcome | None, group: str | None) -> None:
    """Draw and record `fates`. A woman is left out under the reason that took her last session."""
    if not len(sessions):
        return
    kept, out = sessions[sessions["reason"] == ""], sessions[sessions["reason"] != ""]
    gone = out[~among(out["participant"], kept["participant"])]
    unseen = int((~among(report.data.participants["participant"], sessions["participant"])).sum())
    order = {reason: place for place, reason in enumerate(out["reason"].unique())}
    last = gone.sort_values("reason", key=lambda reason: reason.map(order)).groupby("participant")["reason"].last()

    def counted(term: str, rows: pd.DataFrame, women: int | None = None) -> str:
        women = rows["participant"].nunique() if women is None else women
        report.result("flow_sessions", len(rows), term=term)
        report.result("flow_women", women, term=term)
        return f"{words.women(women)}, {words.count(len(rows), 'session')}"

    enrolled = ["Enrolled" if report.data.name == "all" else f"Enrolled in the cohort “{report.data.name}”"]
    enrolled.append(counted("enrolled", sessions, sessions["participant"].nunique() + unseen))
    left_out = [f"Left out: {counted('left out', out, len(last) + unseen)}" if len(out) or unseen else "Left out: none"]
    if unseen:
        counted(f"left out: {_NO_SESSION}", out[:0], unseen)
        left_out.append(f"• {_NO_SESSION}: {words.women(unseen)}")
    for reason in order:
        size = counted(f"left out: {reason}", out[out["reason"] == reason], int((last == reason).sum()))
        left_out.append(f"• {reason}: {size.removeprefix(words.women(0) + ', ')}")
    analysed = ["Analysed", counted("analysed", kept)]
    if group is not None:
        of_session = report.data.levels(group).fillna("not given").set_axis(report.data.sessions["session"])
        analysed += [
            f"• {report.data.variable(group).label} {level}: {counted(f'analysed: {level}', rows)}"
            for level, rows in kept.groupby(kept["session"].map(of_session))
        ]
    if len(out):
        women = words.women(kept["participant"].nunique())
        report.finding(
            f"Of {words.count(len(sessions), 'session')} enrolled, {len(kept):,} can be analysed, of {women}."
        )
    caption = "Flow of women and sessions" + ("." if outcome is None else f", for {outcome.subject}.")
    caption += " A woman is left out only if all her sessions are, under the last reason that applies."
    report.figure(_diagram(enrolled, left_out, analysed), f"{caption} An analysis that needs more may leave out more.")


def _diagram(enrolled: list[str], left_out: list[str], analysed: list[str]) -> go.Figure:
    """Lay the boxes out in pixels from the top, in black on white."""
    figure, edges_px, top_px = go.Figure(), [], 2
    for lines, (left, right) in ((enrolled, _MAIN), (left_out, _SIDE), (analysed, _MAIN)):
        width = int(105 * (right - left))
        wrapped = [part for line in lines for part in textwrap.wrap(line, width, subsequent_indent="\u00a0" * 3)]
        bottom_px = top_px + _LINE_PX * len(wrapped) + 2 * _PADDING_PX
        corners = {"x": [left, right, right, left, left], "y": [top_px, top_px, bottom_px, bottom_px, top_px]}
        figure.add_scatter(
            mode="lines", line={"color": INK, "width": 1.2}, hoverinfo="skip", showlegend=False, **corners
        )
        for row, text in enumerate(wrapped):
            place = {"x": left + 0.012, "y": top_px + _PADDING_PX + _LINE_PX * (row + 0.5), "xanchor": "left"}
            font = {"size": 14, "weight": "normal" if row else "bold"}
            figure.add_annotation(text=text, showarrow=False, font=font, **place)
        edges_px.append((top_px, bottom_px))
        top_px = bottom_px + _ARROW_PX
    middle, branch_px = sum(_MAIN) / 2, sum(edges_px[1]) / 2
    arrow = {"ax": middle, "axref": "x", "ayref": "y", "text": "", "arrowhead": 2, "arrowwidth": 1.4, "arrowcolor": INK}
    figure.add_annotation(x=middle, y=edges_px[2][0], ay=edges_px[0][1], **arrow)
    figure.add_annotation(x=_SIDE[0], y=branch_px, ay=branch_px, **arrow)
    hidden, height_px = {"visible": False, "fixedrange": True}, edges_px[2][1] + 2
    axes = {"xaxis": hidden | {"range": [0, 1]}, "yaxis": hidden | {"range": [height_px, 0]}}
    return figure.update_layout(height=height_px + 20, margin=dict.fromkeys("lrtb", 10), **axes)
