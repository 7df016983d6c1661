"""Tidy frames of a cohort's sessions. Each function says in the report who was left out, and why."""

from fmlib.report.data.conditions import pairs_of_conditions
from fmlib.report.data.design import Design, model_frame
from fmlib.report.data.fitted import adjusted_for, check_influence, describe_fit
from fmlib.report.data.follow_up import follow_up
from fmlib.report.data.hours import first_hours
from fmlib.report.data.outcomes import Outcome, measure
from fmlib.report.data.predictors import predictor_frame, predictor_terms
from fmlib.report.data.pregnancies import Endpoint, endpoints, followed_to_birth, woman_columns
from fmlib.report.data.slips import check_missing
from fmlib.report.data.visits import by_visit, describe_missed, traits

__all__ = [
    "Design",
    "Endpoint",
    "Outcome",
    "adjusted_for",
    "by_visit",
    "check_influence",
    "check_missing",
    "describe_fit",
    "describe_missed",
    "endpoints",
    "first_hours",
    "follow_up",
    "followed_to_birth",
    "measure",
    "model_frame",
    "pairs_of_conditions",
    "predictor_frame",
    "predictor_terms",
    "traits",
    "woman_columns",
]
