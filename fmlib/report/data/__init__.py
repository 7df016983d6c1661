"""Tidy frames of a cohort's sessions. Each function says in the report who was left out, and why."""

from fmlib.report.data.design import Design, model_frame
from fmlib.report.data.outcomes import Outcome, measure
from fmlib.report.data.visits import at_visits

__all__ = ["Design", "Outcome", "at_visits", "measure", "model_frame"]
