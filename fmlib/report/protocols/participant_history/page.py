"""One woman's page: static HTML with SVG charts, and no script, so that nothing is in it but what it shows."""

import functools
import math
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from fmlib import __version__
from fmlib.report import context, words
from fmlib.report.data import Outcome
from fmlib.stats.curves.centiles import FEWEST_FOR_CENTILE, band_start
from fmlib.study import Cohort

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 346, 10, 190
"""The chart is drawn at a phone's width, so that its labels are never scaled down."""
_MARGIN_DAYS = 7
_MOST_WEEKS_LABELLED, _MOST_DATES_LABELLED = 11, 5
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

_session_cautions = functools.lru_cache(1)(context.session_cautions)  # every page of a cohort asks


def history_page(
    data: Cohort,
    outcome: Outcome,
    woman: str,
    centiles: pd.DataFrame,
    band_weeks: int,
    by_day: pd.DataFrame | None = None,
) -> str:
    """Return her page. Of the other women it holds only their centiles, rounded, for the weeks that her sessions span.

    They are the smooth ones `by_day` if those are given, and otherwise `centiles`, by band.
    """
    own = outcome.sessions[outcome.sessions["participant"] == woman]
    own = own.assign(
        day=[np.nan if pd.isna(start) else start.toordinal() for start in own["start"]],
        band=band_start(own["gestational_age"], band_weeks) if by_day is None else (7 * own["gestational_age"]).round(),
        value=own["value"].round(outcome.digits),
    )
    own = own.sort_values(["day", "gestational_age"] if own["day"].notna().all() else ["gestational_age", "day"])
    centiles, margin = (centiles, 0) if by_day is None else (by_day, _MARGIN_DAYS)
    spanned = (centiles.index >= own["band"].min() - margin) & (centiles.index <= own["band"].max() + margin)
    shown = centiles[spanned].round(outcome.digits)
    bands = shown.dropna(subset=[50]).to_dict("index")
    if by_day is None:
        stretches = [shown.loc[[start, start]].set_axis([start, start + band_weeks]) for start in shown.index]
        weeks = [*own["band"].dropna(), *(own["band"].dropna() + band_weeks)]
    else:
        stretches = [shown.set_axis(shown.index / 7)]
        weeks = [*(own["band"].dropna() - margin) / 7, *(own["band"].dropna() + margin) / 7]

    doubted = set(data.notes.loc[data.notes["caution"], "session"])  # their texts can name another woman's session
    lost = _session_cautions(data, outcome.rater) if outcome.rater else {}
    rows = [
        _row(session, outcome, bands.get(session.band), session.session in doubted)
        | {"lost": lost.get(session.session)}
        for session in own.itertuples()
    ]
    drawn = own.dropna(subset="value")
    levels = [row[centile] for row in bands.values() for centile in FEWEST_FOR_CENTILE if np.isfinite(row[centile])]
    y_ticks = _ticks(min([0.0, *drawn["value"], *levels]), max([0.0, *drawn["value"], *levels]))
    about_her = data.notes[(data.notes["topic"] == "pregnancies") & data.notes["session"].isin(own["session"])]
    corrections = data.corrections[data.corrections["session"].isin(own["session"])]
    return _template().render(
        woman=woman,
        study=data.title,
        cohort=None if data.name == "all" else data.name,
        simulated=context.SIMULATED if data.simulated else "",
        notice=context.NOTICE,
        version=__version__,
        label=outcome.label,
        rater=outcome.rater,
        rows=rows,
        placed=bool(bands),
        cautions=about_her["text"].unique(),
        with_value=len(drawn),
        by_week=_by_week(drawn.dropna(subset="gestational_age"), stretches, weeks, y_ticks),
        smooth=by_day is not None,
        by_date=_by_date(drawn.dropna(subset="day"), y_ticks),
        has_outer=any(np.isfinite(row[10]) for row in bands.values()),
        corrections=int(((corrections["status"] == "applied") & corrections["rater"].isin(["", outcome.rater])).sum())
        if outcome.rater
        else 0,
        some_unread=bool((data.left_out["rater"] == "").any()),
        box={"left": _LEFT, "right": _RIGHT, "top": _TOP, "bottom": _BOTTOM},
    )


def _row(session: Any, outcome: Outcome, band: dict[Any, float] | None, doubted: bool) -> dict[str, Any]:
    write = outcome.centile if session.censored else outcome.number
    return {
        "date": "–" if np.isnan(session.day) else _date(date.fromordinal(int(session.day)), year=True),
        "age": "–" if np.isnan(session.gestational_age) else words.weeks_and_days(session.gestational_age),
        "hours": "–" if np.isnan(session.scorable_h) else words.number(session.scorable_h, 2),
        "movements": "–" if np.isnan(session.movements) else words.number(session.movements, 0),
        "value": "–" if np.isnan(session.value) else write(session.value),
        "cohort": f"{outcome.centile(band[50])} ({outcome.centile(band[25])} to {outcome.centile(band[75])})"
        if band
        else "–",
        "women": f"{band['women']:,.0f}" if band else "–",
        "centile": _position(session.value, band, session.censored),
        "reason": session.reason,
        "doubted": doubted,
    }


def _position(value: float, band: dict[Any, float] | None, censored: bool) -> str:
    if band is None or np.isnan(value):
        return "–"
    given = [centile for centile in FEWEST_FOR_CENTILE if np.isfinite(band[centile])]
    if censored:
        passed = [centile for centile in given if band[centile] < value]
        return f"above {passed[-1]}th" if passed else "–"
    if equal := [f"{centile}th" for centile in given if band[centile] == value]:
        return " to ".join(dict.fromkeys([equal[0], equal[-1]]))
    below = sum(band[centile] < value for centile in given)
    if below in (0, len(given)):
        return f"below {given[0]}th" if below == 0 else f"above {given[-1]}th"
    return f"{given[below - 1]}th to {given[below]}th"


def _by_week(
    sessions: pd.DataFrame, stretches: Sequence[pd.DataFrame], weeks: Sequence[float], y_ticks: Sequence[float]
) -> dict[str, Any] | None:
    """`stretches` hold centiles by age in weeks, and each is drawn unbroken where it has them."""
    if sessions.empty:
        return None
    first, last = math.floor(min(weeks)), math.ceil(max(weeks))
    ticks = {week: str(week) for week in range(first, last + 1, math.ceil((last - first + 1) / _MOST_WEEKS_LABELLED))}
    chart = _chart(sessions["gestational_age"], sessions["value"], (first, last), ticks, y_ticks)

    def path(run: pd.DataFrame, centile: int) -> str:
        across, up = _place(run.index, (first, last), (_LEFT, _RIGHT)), _place(run[centile], y_ticks, (_BOTTOM, _TOP))
        return " ".join(f"{x},{y}" for x, y in zip(across, up, strict=True))

    def runs(*needed: int) -> list[pd.DataFrame]:
        given = [(table, table[list(needed)].notna().all(axis=1)) for table in stretches]
        return [run for table, known in given for _, run in table[known].groupby((~known).cumsum()[known])]

    for name, (low, high) in {"outer": (10, 90), "inner": (25, 75)}.items():
        chart[name] = [f"{path(run, low)} {path(run[::-1], high)}" for run in runs(low, high)]
    return chart | {"medians": [path(run, 50) for run in runs(50)], "x_title": "weeks of pregnancy"}


def _by_date(sessions: pd.DataFrame, y_ticks: Sequence[float]) -> dict[str, Any] | None:
    if sessions.empty:
        return None
    first, last = int(sessions["day"].min()), int(sessions["day"].max())
    step = math.ceil((last - first + 1) / _MOST_DATES_LABELLED)
    step = step if step < 5 else 7 * math.ceil(step / 7)
    ticks = {day: _date(date.fromordinal(day)) for day in range(first, last + 1, step)}
    margin = max(1.0, 0.06 * (last - first))
    years = dict.fromkeys(str(date.fromordinal(day).year) for day in (first, last))
    chart = _chart(sessions["day"], sessions["value"], (first - margin, last + margin), ticks, y_ticks)
    return chart | {"outer": [], "inner": [], "medians": [], "x_title": f"date ({' to '.join(years)})"}


def _chart(
    x: pd.Series, y: pd.Series, limits: Sequence[float], x_ticks: dict[int, str], y_ticks: Sequence[float]
) -> dict[str, Any]:
    across, up = (_LEFT, _RIGHT), (_BOTTOM, _TOP)
    y_labels = (f"{tick:z,.10g}".replace("-", "−") for tick in y_ticks)
    return {
        "points": sorted(zip(_place(x, limits, across), _place(y, y_ticks, up), strict=True)),
        "x_ticks": list(zip(_place(list(x_ticks), limits, across), x_ticks.values(), strict=True)),
        "y_ticks": list(zip(_place(y_ticks, y_ticks, up), y_labels, strict=True)),
    }


def _place(values: Any, limits: Sequence[float], pixels: tuple[int, int]) -> list[float]:
    return list(np.interp(values, (limits[0], limits[-1]), pixels).round(1).tolist())


def _ticks(low: float, high: float) -> list[float]:
    """Return round numbers that span the range in about five steps."""
    high = high if high > low else low + 1
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= (high - low) / 6)
    return [step * n for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _date(day: date, year: bool = False) -> str:
    return f"{day.day} {_MONTHS[day.month - 1]}" + (f" {day.year}" if year else "")


@functools.cache
def _template() -> jinja2.Template:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    options: dict[str, Any] = {"autoescape": True, "trim_blocks": True, "undefined": jinja2.StrictUndefined}
    return jinja2.Environment(loader=loader, **options).get_template("page.html")
