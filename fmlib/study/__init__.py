"""study.yml, sessions, cohorts, and the cached events of each rater."""

from fmlib.study.cohort import Cohort
from fmlib.study.loading import load_cohort

__all__ = ["Cohort", "load_cohort"]
