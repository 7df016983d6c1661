"""A simulated cohort, one session at a time."""

from collections.abc import Iterator
from typing import NamedTuple

from fmlib.events import Events
from fmlib.recording import Recording
from fmlib.simulate.faults import with_faults
from fmlib.simulate.raters import rate
from fmlib.simulate.rigs import record
from fmlib.simulate.settings import Simulation
from fmlib.simulate.truth import draw_truth
from fmlib.simulate.visits import Visit, plan_visits


class SimulatedSession(NamedTuple):
    """One made-up session: its names, its gestational age in weeks, its signals and its marks."""

    session: str
    participant: str
    gestational_age: float
    recording: Recording
    events: Events
    """Every rater's events, with a `rater` column."""


def simulate_cohort(simulation: Simulation) -> Iterator[SimulatedSession]:
    """Yield the sessions by woman and week. Each is made when it is asked for.

    >>> [night.session for night in simulate_cohort(Simulation(women=1, weeks=[28, 36], duration_s=60))]
    ['sim01-28w', 'sim01-36w']
    """
    return map(simulate_visit, plan_visits(simulation))


def simulate_visit(visit: Visit) -> SimulatedSession:
    truth = draw_truth(visit)
    recording, events = record(visit, truth), rate(visit, truth)
    recording = with_faults(visit, recording, truth.faults)
    return SimulatedSession(visit.session, visit.woman.name, visit.gestational_age, recording, events)
