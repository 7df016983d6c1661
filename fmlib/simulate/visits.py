"""The made-up women, their visits, and the random numbers that belong to each."""

import zlib
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.random import Generator

from fmlib.simulate.settings import Simulation

_FIRST_DAY = datetime(2024, 1, 8)


def _stream(*keys: object) -> Generator:
    """Give each purpose its own generator, so that no setting disturbs what it does not concern."""
    return np.random.default_rng([zlib.crc32(str(key).encode()) for key in keys])


def mean_one(random: Generator, spread: float) -> float:
    """Draw a log-normal factor whose mean is 1."""
    return float(np.exp(spread * random.normal() - spread**2 / 2))


@dataclass(frozen=True)
class Woman:
    name: str
    age_years: int
    bmi: float
    placenta: str
    activity: float
    """Her baby's rate of movement, relative to the cohort's."""
    transmission: float
    """How well her abdominal wall passes movement to a sensor."""
    feels_from_g: float
    """The strength of movement that she feels half of the time."""
    reaction_s: float
    heart_hz: float
    heartbeat_g: float
    breath_s: float
    restless_legs: bool


@dataclass(frozen=True)
class Visit:
    """One session of one woman."""

    simulation: Simulation
    woman: Woman
    session: str
    gestational_age: float
    start: datetime

    def random(self, purpose: str) -> Generator:
        return _stream(self.simulation.seed, self.session, purpose)


def plan_visits(simulation: Simulation) -> list[Visit]:
    """List the sessions that take place, by woman and week."""
    weeks, missed = sorted(simulation.weeks), _missed(simulation)
    hour = 23 if simulation.rig == "nishihara" else 10
    visits = []
    for number in range(simulation.women):
        woman = _woman(simulation, f"sim{number + 1:02}")
        random = _stream(simulation.seed, woman.name, "dates")
        late_weeks, enrolled_day = random.uniform(-1, 1) * simulation.weeks_spread, int(random.integers(120))
        for index, week in enumerate(weeks):
            if (number, index) in missed:
                continue
            age_days = round(7 * (week + late_weeks))
            first = _FIRST_DAY + timedelta(days=enrolled_day + age_days - 16 * 7, hours=hour)
            for repeat in range(simulation.sessions_per_visit):
                name = f"{woman.name}-{week:g}w".replace(".", "_")
                name += f"-{repeat + 1}" if simulation.sessions_per_visit > 1 else ""
                nightly = simulation.rig == "nishihara"
                start = first + repeat * timedelta(seconds=86_400 if nightly else simulation.session_s + 300)
                visits.append(Visit(simulation, woman, name, (age_days + (start - first).days) / 7, start))
    return visits


def _missed(simulation: Simulation) -> set[tuple[int, int]]:
    random, visits = _stream(simulation.seed, "missed"), len(simulation.weeks)
    spare = [(woman, int(visit)) for woman in range(simulation.women) for visit in random.permutation(visits)[1:]]
    return {spare[index] for index in random.permutation(len(spare))[: simulation.missed_visits]}


def _woman(simulation: Simulation, name: str) -> Woman:
    random = _stream(simulation.seed, name)
    bmi = float(np.clip(23 * random.lognormal(0, 0.14), 17, 40))
    anterior = bool(random.random() < 0.45)
    return Woman(
        name=name,
        age_years=int(np.clip(random.normal(31, 4.5), 18, 45)),
        bmi=round(bmi, 1),
        placenta="anterior" if anterior else "posterior",
        activity=mean_one(random, simulation.spread_between_women),
        transmission=(23 / bmi) ** 0.7 * (0.93 if anterior else 1.06) * random.lognormal(0, 0.15),
        feels_from_g=0.04 * (1.1 if anterior else 0.92) * random.lognormal(0, 0.25),
        reaction_s=random.lognormal(0, 0.25),
        heart_hz=random.uniform(62, 88) / 60,
        heartbeat_g=0.002 * random.lognormal(0, 0.3),
        breath_s=random.uniform(3.2, 4.4),
        restless_legs=bool(random.random() < 0.26),
    )
