"""study.yml, sessions, cohorts, and the cached events of each rater."""

from fmlib.study.cohort import Cohort
from fmlib.study.loading import load_cohort
from fmlib.study.variables import Variable

__all__ = ["Cohort", "Variable", "load_cohort"]
