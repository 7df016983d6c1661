"""The parameters of `study_planning`, and the designs that they describe."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import Field

from fmlib.problems import InputError
from fmlib.settings import Count, NonNegative, Positive, Settings, validate_block
from fmlib.stats.power.precision import KappaDesign, SensitivityDesign, women_for_precision
from fmlib.stats.power.simulation import GroupDesign, Needed, PlannedTest, TrendDesign, women_for_power

Design: TypeAlias = TrendDesign | GroupDesign | SensitivityDesign | KappaDesign

_RATES = {"rate_per_hour": 100.0, "between_sd": 30.0, "within_sd": 30.0, "dispersion": 3.0}
_EXAMPLES = {
    "trend": _RATES,
    "groups": _RATES,
    "sensitivity": {"rate_per_hour": 100.0, "rate_cv": 0.3, "sensitivity": 0.7, "sensitivity_icc": 0.1},
    "kappa": {"prevalence": 0.15, "kappa": 0.6, "kappa_sd": 0.1},
}
"""What each goal must assume, with the made-up value that stands in when neither the user nor a pilot gives one."""
_MEANINGS = {
    "between_sd": "SD of women's own levels",
    "slope_sd": "SD of women's own changes per week",
    "within_sd": "SD of a woman's sessions about her own course, without counting noise",
    "dispersion": "Variance of a session's count over its mean (1 if movements come at random)",
    "rate_cv": "SD of women's rates over their mean",
    "sensitivity": "Expected sensitivity",
    "sensitivity_icc": "Correlation between catching two of one woman's movements",
    "prevalence": "Share of 10 s epochs with movement",
    "kappa": "Expected kappa",
    "kappa_sd": "SD of women's own kappas",
    "change_pct": "Change worth finding (%)",
    "group_share": "Share of women in the second group",
    "dropout": "Share of women who have left by the last session",
    "missed": "Chance that a woman who has not left misses a session",
}
_RATE_MEANINGS = {
    "trend": "Mean at the first visit",
    "groups": "Mean of the first group (from a pilot, that of all its sessions)",
}
_SOURCES = {"given": "given", "pilot": "the pilot", "example": "a made-up example"}
MORE_VARIANCE = 1.5

_Share = Annotated[float, Field(gt=0, lt=1)]
_Loss = Annotated[float, Field(ge=0, le=0.9)]


class Assumption(NamedTuple):
    value: float
    source: Literal["given", "pilot", "example"]


class Plan(Settings):
    """A study to plan. Its fields are the parameters of `study_planning`, whose page says what each means.

    >>> plan = Plan(goal="groups", change_pct=-50, simulations=200)
    >>> plan.assumptions()["between_sd"]
    Assumption(value=30.0, source='example')
    >>> plan.women(plan.design()).women < 50
    True
    """

    goal: Literal["trend", "groups", "kappa", "sensitivity"] = "trend"
    test: Literal["headline", "slope"] = "headline"
    power: float = Field(0.8, ge=0.5, le=0.99)
    half_width: float = Field(0.05, gt=0, le=0.5)
    visits: tuple[Positive, ...] = Field((24, 28, 32, 36), min_length=2, max_length=20)
    sessions_per_woman: Count = 1
    group_share: _Share = 0.5
    session_min: float = Field(60.0, ge=1)
    dropout: _Loss = 0.15
    missed: _Loss = 0.05
    change_pct: float = Field(-25.0, ge=-100)
    rates_per_hour: tuple[NonNegative, ...] | None = None
    rate_per_hour: Positive | None = None
    between_sd: NonNegative | None = None
    within_sd: NonNegative | None = None
    slope_sd: NonNegative | None = None
    dispersion: NonNegative | None = None
    rate_cv: NonNegative | None = None
    sensitivity: _Share | None = None
    sensitivity_icc: Annotated[float, Field(ge=0, lt=1)] | None = None
    prevalence: _Share | None = None
    kappa: _Share | None = None
    kappa_sd: NonNegative | None = None
    compare_sessions: tuple[Annotated[int, Field(ge=1, le=20)], ...] | None = None
    compare_session_min: tuple[Annotated[float, Field(ge=1)], ...] | None = None
    simulations: int = Field(1000, ge=200)
    seed: int = Field(0, ge=0)

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> Self:
        """Pick the plan out of a notebook's parameters, or raise an `InputError`."""
        plan = validate_block(cls, {name: parameters[name] for name in cls.model_fields if name in parameters})
        if plan.goal == "trend" and 1 in (plan.compare_sessions or ()):
            raise InputError("compare_sessions: one visit shows no trend. Give numbers from 2 up.")
        if plan.goal in ("trend", "groups"):
            if plan.rates_per_hour is None and plan.change_pct == 0:
                raise InputError("change_pct: no study can find a change of 0. Give the smallest change worth finding.")
            if plan.rates_per_hour is not None and len(set(plan.rates_per_hour)) < 2:
                raise InputError("rates_per_hour: they do not change. Give the smallest change worth finding.")
        return plan

    @property
    def sessions(self) -> int:
        """The sessions planned for each woman."""
        return len(self.visits) if self.goal == "trend" else self.sessions_per_woman

    def assumptions(self, pilot: Mapping[str, float] | None = None) -> dict[str, Assumption]:
        """Take each assumption as given, or else from the pilot. Examples stand in only where there is no pilot."""
        found = {}
        for name, example in _EXAMPLES[self.goal].items():
            if name == "rate_per_hour" and self.goal != "sensitivity" and self.rates_per_hour:
                continue
            if (given := getattr(self, name)) is not None:
                found[name] = Assumption(given, "given")
            else:
                found[name] = Assumption(example, "example") if pilot is None else Assumption(pilot[name], "pilot")
        if self.goal == "trend" and self.slope_sd is not None:
            found["slope_sd"] = Assumption(self.slope_sd, "given")
        elif self.goal == "trend" and pilot is not None and "slope_sd" in pilot:
            found["slope_sd"] = Assumption(pilot["slope_sd"], "pilot")
        piloted = {name: value for name, (value, source) in found.items() if source == "pilot"}
        if unknown := [name for name, value in piloted.items() if math.isnan(value)]:
            needs = {"trend": "at two visits each", "groups": "with a value and a gestational age"}.get(
                self.goal, "with timed marks from both raters"
            )
            raise InputError(
                f"pilot: this cohort cannot show {', '.join(unknown)}; that takes at least three women {needs}. "
                "Give what it lacks as parameters."
            )
        try:
            Plan.of(self.model_dump() | piloted)
        except InputError as error:
            raise InputError(*(f"pilot: its {text} Give a value of your own." for text in error.problems)) from None
        return found

    def table(self, assumed: Mapping[str, Assumption]) -> pd.DataFrame:
        """List what the plan rests on: each `assumption` in words, with its `parameter`, `value` and `source`."""
        applies = {
            "change_pct": self.goal in ("trend", "groups") and not self.rates_per_hour,
            "group_share": self.goal == "groups",
            "dropout": self.sessions > 1,
            "missed": True,
        }
        rows = [(name, value, _SOURCES[source]) for name, (value, source) in assumed.items()]
        rows += [(name, getattr(self, name), "the plan") for name, used in applies.items() if used]
        meanings = _MEANINGS | {"rate_per_hour": _RATE_MEANINGS.get(self.goal, "Movements an hour")}
        columns = ["assumption", "parameter", "value", "source"]
        return pd.DataFrame([(meanings[row[0]], *row) for row in rows], columns=columns)

    def cautions(self, assumed: Mapping[str, Assumption]) -> list[str]:
        """Warn of made-up values, of a spread that the pilot put at 0, and of a trend with no `slope_sd`."""
        found = []
        if examples := [name for name, one in assumed.items() if one.source == "example"]:
            found.append(
                f"This plan rests on made-up example values for {', '.join(examples)}. Before you rely on it, give "
                "your own, or estimate them from a pilot study."
            )
        spreads = ["between_sd", "within_sd", "rate_cv", "sensitivity_icc", "kappa_sd"]
        if zeros := [name for name in spreads if assumed.get(name) == (0, "pilot")]:
            found.append(
                f"The pilot's estimate of {' and '.join(zeros)} is 0. That is common in a small pilot and seldom true, "
                "and it can make the plan too small. Give a value of your own."
            )
        if self.goal == "trend" and "slope_sd" not in assumed:
            found.append(
                "The plan takes every woman's course as parallel to the mean. If women change at rates of their own, "
                "it needs more of them: give slope_sd, or a pilot with three visits of each woman."
            )
        return found

    def design(
        self, assumed: Mapping[str, Assumption] | None = None, sessions: int | None = None, minutes: float | None = None
    ) -> Design:
        """Return the planned design, or one with other sessions or minutes.

        Another number of visits is spread evenly over the same weeks, and loses the same share of women in all.
        """
        sessions, assumed = sessions or self.sessions, assumed or self.assumptions()
        values: dict[str, Any] = {name: assumption.value for name, assumption in assumed.items()}
        each_time = 1 - (1 - self.dropout) ** (1 / (sessions - 1)) if sessions > 1 else 0.0
        values |= {"session_min": minutes or self.session_min, "dropout": min(each_time, 0.9), "missed": self.missed}
        if self.goal == "kappa":
            return validate_block(KappaDesign, values | {"visits": sessions})
        if self.goal == "sensitivity":
            return validate_block(SensitivityDesign, values | {"visits": sessions})
        rates = self.rates_per_hour
        if rates is None:
            ends = values.pop("rate_per_hour") * np.array([1, 1 + self.change_pct / 100])
            line = np.interp(self.visits, [min(self.visits), max(self.visits)], ends)
            rates = tuple(ends if self.goal == "groups" else line)
        if self.goal == "groups":
            groups = {"visits": sessions, "rates_per_hour": rates, "group_share": self.group_share}
            return validate_block(GroupDesign, values | groups)
        planned = validate_block(TrendDesign, values | {"visits": self.visits, "rates_per_hour": rates})
        if sessions == self.sessions:
            return planned
        weeks = np.linspace(self.visits[0], self.visits[-1], sessions)
        others = {"visits": weeks.tolist(), "rates_per_hour": np.interp(weeks, self.visits, rates).tolist()}
        return validate_block(TrendDesign, values | others)

    def options(self, design: Design) -> list[tuple[int, float]]:
        """Return each number of sessions with each length to compare, the planned ones among them."""
        usual = (2, self.sessions + 2) if self.goal == "trend" else (1, 2, 4)
        sessions = {self.sessions, *(usual if self.compare_sessions is None else self.compare_sessions)}
        lengths = (
            (max(self.session_min / 2, 1), 2 * self.session_min)
            if self.compare_session_min is None
            else self.compare_session_min
        )
        if isinstance(design, TrendDesign | GroupDesign) and not design.dispersion:
            lengths = ()  # with no counting noise, length plays no part
        return [(count, minutes) for count in sorted(sessions) for minutes in sorted({self.session_min, *lengths})]

    def women(self, design: Design, test: PlannedTest | None = None, alpha: float = 0.05) -> Needed:
        """Find the `women` to recruit for this plan's goal, with the simulation's noise from `low` to `high`."""
        if isinstance(design, TrendDesign | GroupDesign):
            usual = self.test if self.goal == "trend" else "groups"
            return women_for_power(design, self.power, self.simulations, self.seed, test or usual, alpha)
        return women_for_precision(design, self.half_width, self.simulations, self.seed)


def noisier(design: Design, times: float = MORE_VARIANCE) -> Design:
    """Return the design with each assumed variance this many `times` as large, or as large as it can be.

    >>> noisier(Plan(between_sd=10).design(), 4).between_sd
    20.0
    """
    update = {
        name: value * (math.sqrt(times) if name.endswith(("_sd", "_cv")) else times)
        for name, value in design
        if name.endswith(("_sd", "_cv", "_icc", "dispersion"))
    }
    if isinstance(design, SensitivityDesign):
        update["sensitivity_icc"] = min(update["sensitivity_icc"], 0.999)
    if isinstance(design, KappaDesign):
        update["kappa_sd"] = min(update["kappa_sd"], 0.999 * math.sqrt(design.kappa * (1 - design.kappa)))
    return design.model_copy(update=update)
