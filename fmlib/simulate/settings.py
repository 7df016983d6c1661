"""What to simulate."""

from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

from pydantic import Field, model_validator

from fmlib.settings import Count, NonNegative, Settings

RigName: TypeAlias = Literal["nishihara", "lai", "delay", "qin", "spicher"]
Rater: TypeAlias = Literal["truth", "ultrasound", "mother", "scorer", "observer"]
MovementType: TypeAlias = Literal["general", "startle", "limb", "breathing", "hiccup"]
Artefact: TypeAlias = Literal[
    "heartbeat", "breathing", "laughs", "turning", "legs", "periodic_legs", "waking", "probe", "noise"
]
Episode: TypeAlias = Literal[
    "hiccup", "fetal_breathing", "irregular_breathing", "laughs", "turning", "legs", "periodic_legs", "waking", "probe"
]
Fault: TypeAlias = Literal["off_body", "walking", "saturated", "flat", "noisy", "crackling", "hum"]


class _Usual(NamedTuple):
    """A rig's sessions as its paper describes them."""

    rate_hz: float
    duration_s: float
    raters: tuple[Rater, ...]
    artefacts: tuple[Artefact, ...]


_ALWAYS: tuple[Artefact, ...] = ("heartbeat", "breathing", "noise")
_ASLEEP: tuple[Artefact, ...] = (*_ALWAYS, "turning", "legs", "periodic_legs", "waking")
_AWAKE: tuple[Artefact, ...] = (*_ALWAYS, "turning", "legs", "laughs")
_USUAL = {
    "nishihara": _Usual(40.0, 4 * 3600.0, ("truth", "scorer"), _ASLEEP),
    "lai": _Usual(1024.0, 1200.0, ("truth", "ultrasound"), (*_AWAKE, "probe")),
    "delay": _Usual(280.0, 1200.0, ("truth", "ultrasound", "mother", "observer"), _AWAKE),
    "qin": _Usual(100.0, 3600.0, ("truth", "mother", "observer"), _AWAKE),
    "spicher": _Usual(128.0, 720.0, ("truth", "mother", "observer"), _AWAKE),
}
_MOST_SAMPLES = 50_000_000


class Simulation(Settings):
    """A made-up cohort. A setting left at None takes the value that is usual for the rig."""

    rig: RigName = "nishihara"
    women: Annotated[int, Field(ge=1, le=10_000)] = 6
    weeks: Annotated[tuple[Annotated[float, Field(ge=20, le=42)], ...], Field(min_length=1)] = (32.0,)
    """The gestational week of each visit."""
    weeks_spread: Annotated[float, Field(ge=0, le=10)] = 0.4
    """A woman's visits all fall early or late by up to this many weeks."""
    sessions_per_visit: Count = 1
    missed_visits: Annotated[int, Field(ge=0)] = 0
    """How many visits of the whole cohort do not take place. Every woman keeps at least one."""
    duration_s: Annotated[int, Field(ge=60, le=86_400)] | None = None
    rate_hz: Annotated[int, Field(ge=20, le=4096)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    raters: Annotated[tuple[Rater, ...], Field(min_length=1)] | None = None
    artefacts: tuple[Artefact, ...] | None = None
    movement_types: tuple[MovementType, ...] | None = None
    """All but breathing by default. An empty list switches fetal movement off."""
    movements_per_hour: Annotated[float, Field(ge=0, le=400)] | None = None
    """General, startle and limb movements together, in the mean at 30 weeks: 105, or 240 if `plain`."""
    change_per_week: Annotated[float, Field(ge=-0.2, le=0.2)] = -0.027
    """The fraction by which that rate changes each week. 0 gives no trend."""
    spread_between_women: Annotated[float, Field(ge=0, le=1)] = 0.3
    """The SD of the logarithm of a woman's rate."""
    spread_between_sessions: Annotated[float, Field(ge=0, le=1)] = 0.2
    episodes_per_hour: dict[Episode, Annotated[NonNegative, Field(le=300)]] = Field(default_factory=dict)
    """Rates that replace the usual ones, for every woman alike."""
    faults: dict[Fault, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)
    """The share of a session that each fault takes, in one stretch at a random time.

    `noisy`, `crackling` and `hum` spoil one abdominal channel, and the others spoil them all.
    """
    faulty_sessions: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The chance that a session has these faults."""
    turns_in_bed: Annotated[int, Field(ge=0, le=500)] = 0
    """How often in a session she rolls between her back and a side, on any rig. Each turn shifts the sensors."""
    plain: bool = False
    """Clear, separate kicks and laughs at a steady rate, and raters who miss none: an easy case, for learning."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({f"{week:g}" for week in self.weeks}) < len(self.weeks):
            raise ValueError("weeks names a week twice. Use sessions_per_visit for repeated sessions.")
        if min(self.weeks) - self.weeks_spread < 16 or max(self.weeks) + self.weeks_spread > 44:
            raise ValueError("weeks_spread takes some visits outside weeks 16 to 44. Make it smaller.")
        if self.missed_visits > (most := self.women * (len(self.weeks) - 1)):
            raise ValueError(f"missed_visits would leave a woman with no visit. It can be at most {most}.")
        if sum(self.faults.values()) > 1 + 1e-9:
            raise ValueError("faults together take more than the whole session. Make their shares add up to 1 or less.")
        if self.turns_in_bed > self.session_s / 60:
            raise ValueError("turns_in_bed is more than one a minute. Lower it, or raise duration_s.")
        if self.session_s * self.sampling_hz > _MOST_SAMPLES:
            raise ValueError(f"duration_s × rate_hz is over {_MOST_SAMPLES:,} samples a channel. Lower one of them.")
        return self

    @property
    def session_s(self) -> float:
        return float(self.duration_s or _USUAL[self.rig].duration_s)

    @property
    def sampling_hz(self) -> float:
        return float(self.rate_hz or _USUAL[self.rig].rate_hz)

    @property
    def watching(self) -> tuple[Rater, ...]:
        """The raters whose marks the cohort has."""
        usual = _USUAL[self.rig].raters + (("mother", "observer") if self.plain else ())
        return tuple(dict.fromkeys(self.raters or usual))

    @property
    def artefacts_on(self) -> tuple[Artefact, ...]:
        if self.artefacts is not None:
            return self.artefacts
        return (*_ALWAYS, "laughs") if self.plain else _USUAL[self.rig].artefacts

    @property
    def movement_types_on(self) -> tuple[MovementType, ...]:
        if self.movement_types is not None:
            return self.movement_types
        return ("limb",) if self.plain else ("general", "startle", "limb", "hiccup")
