"""The names under which released notebooks know `fmlib.report.data`."""

from fmlib.report.data import Outcome, measure
from fmlib.report.data.visits import at_visits
from fmlib.report.words import week_list
from fmlib.report.words import weeks as span

__all__ = ["Outcome", "at_visits", "measure", "span", "week_list"]
