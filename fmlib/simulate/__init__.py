"""Made-up cohorts with known truth. They test the software, and are no evidence of clinical accuracy."""

from fmlib.simulate.cohort import SimulatedSession, simulate_cohort
from fmlib.simulate.settings import Simulation
from fmlib.simulate.study import write_study

__all__ = ["SimulatedSession", "Simulation", "simulate_cohort", "write_study"]
