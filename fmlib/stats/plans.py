"""The parameters of `study_planning`, and the designs that they describe."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field

from fmlib.problems import InputError
from fmlib.settings import Count, NonNegative, Positive, Settings, validate_block
from fmlib.stats.planning import Needed, TrendDesign, women_for_power
from fmlib.stats.precision import KappaDesign, SensitivityDesign, women_for_precision

Design: TypeAlias = TrendDesign | SensitivityDesign | KappaDesign

_EXAMPLES = {
    "trend": {"rate_per_hour": 100.0, "between_sd": 30.0, "within_sd": 30.0, "dispersion": 3.0},
    "sensitivity": {"rate_per_hour": 100.0, "rate_cv": 0.3, "sensitivity": 0.7, "sensitivity_icc": 0.1},
    "kappa": {"prevalence": 0.15, "kappa": 0.6, "kappa_sd": 0.1},
}
"""What each goal must assume, with the made-up value that stands in when neither the user nor a pilot gives one."""
MORE_VARIANCE = 1.5

_Share = Annotated[float, Field(gt=0, lt=1)]
_Loss = Annotated[float, Field(ge=0, le=0.9)]


class Assumption(NamedTuple):
    value: float
    source: Literal["given", "pilot", "example"]


class Plan(Settings):
    """The notebook's parameters cell says what each field means."""

    goal: Literal["trend", "kappa", "sensitivity"]
    test: Literal["headline", "slope"]
    power: float = Field(ge=0.5, le=0.99)
    half_width: float = Field(gt=0, le=0.5)
    visits: tuple[Positive, ...] = Field(min_length=2, max_length=20)
    sessions_per_woman: Count
    session_min: float = Field(ge=1)
    dropout: _Loss
    missed: _Loss
    change_pct: float = Field(ge=-100)
    rates_per_hour: tuple[NonNegative, ...] | None
    rate_per_hour: Positive | None
    between_sd: NonNegative | None
    within_sd: NonNegative | None
    dispersion: NonNegative | None
    rate_cv: NonNegative | None
    sensitivity: _Share | None
    sensitivity_icc: Annotated[float, Field(ge=0, lt=1)] | None
    prevalence: _Share | None
    kappa: _Share | None
    kappa_sd: NonNegative | None
    compare_sessions: tuple[Annotated[int, Field(ge=1, le=20)], ...] | None
    compare_session_min: tuple[Annotated[float, Field(ge=1)], ...] | None
    simulations: int = Field(ge=200)
    seed: int = Field(ge=0)

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> Self:
        """Pick the plan out of a notebook's parameters, or raise an `InputError`."""
        plan = validate_block(cls, {name: parameters[name] for name in cls.model_fields})
        if plan.goal == "trend":
            if 1 in (plan.compare_sessions or ()):
                raise InputError("compare_sessions: one visit shows no trend. Give numbers from 2 up.")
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
            if name == "rate_per_hour" and self.goal == "trend" and self.rates_per_hour:
                continue
            if (given := getattr(self, name)) is not None:
                found[name] = Assumption(given, "given")
            else:
                found[name] = Assumption(example, "example") if pilot is None else Assumption(pilot[name], "pilot")
        piloted = {name: value for name, (value, source) in found.items() if source == "pilot"}
        if unknown := [name for name, value in piloted.items() if math.isnan(value)]:
            needs = "at two visits each" if self.goal == "trend" else "with timed marks from both raters"
            raise InputError(
                f"pilot: this cohort cannot show {', '.join(unknown)}; that takes at least three women {needs}. "
                "Give what it lacks as parameters."
            )
        try:
            Plan.of(self.model_dump() | piloted)
        except InputError as error:
            raise InputError(*(f"pilot: its {text} Give a value of your own." for text in error.problems)) from None
        return found

    def design(
        self, assumed: Mapping[str, Assumption], sessions: int | None = None, minutes: float | None = None
    ) -> Design:
        """Return the planned design, or one with other sessions or minutes.

        Another number of visits is spread evenly over the same weeks, and loses the same share of women in all.
        """
        sessions = sessions or self.sessions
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
            rates = tuple(np.interp(self.visits, [min(self.visits), max(self.visits)], ends))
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
        if isinstance(design, TrendDesign) and not design.dispersion:
            lengths = ()  # with no counting noise, length plays no part
        return [(count, minutes) for count in sorted(sessions) for minutes in sorted({self.session_min, *lengths})]

    def women(self, design: Design) -> Needed:
        """Find the women to recruit for this plan's goal."""
        if isinstance(design, TrendDesign):
            return women_for_power(design, self.power, self.simulations, self.seed, self.test)
        return women_for_precision(design, self.half_width, self.simulations, self.seed)


def noisier(design: Design) -> Design:
    """Return the design with each assumed variance `MORE_VARIANCE` times as large, or as large as it can be."""
    wider = math.sqrt(MORE_VARIANCE)
    if isinstance(design, TrendDesign):
        update = {"between_sd": wider * design.between_sd, "within_sd": wider * design.within_sd}
        update["dispersion"] = MORE_VARIANCE * design.dispersion
    elif isinstance(design, SensitivityDesign):
        update = {
            "rate_cv": wider * design.rate_cv,
            "sensitivity_icc": min(MORE_VARIANCE * design.sensitivity_icc, 0.999),
        }
    else:
        update = {"kappa_sd": min(wider * design.kappa_sd, 0.999 * math.sqrt(design.kappa * (1 - design.kappa)))}
    return design.model_copy(update=update)
