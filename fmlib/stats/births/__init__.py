"""Statistics of pregnancies: who the women are, what predicts how a pregnancy ends, and how an alarm rule does."""

from fmlib.stats.births.alarm_rule import AlarmRule, every_few_days, raise_alarms
from fmlib.stats.births.alarm_scores import AlarmScores, before_birth, score_alarms
from fmlib.stats.births.description import describe_women, standardised_differences
from fmlib.stats.births.logistic import firth, odds_ratios
from fmlib.stats.births.predictors import auroc, summarise_sessions, welch_tests
from fmlib.stats.births.risks import risk_differences, risks

__all__ = [
    "AlarmRule",
    "AlarmScores",
    "auroc",
    "before_birth",
    "describe_women",
    "every_few_days",
    "firth",
    "odds_ratios",
    "raise_alarms",
    "risk_differences",
    "risks",
    "score_alarms",
    "standardised_differences",
    "summarise_sessions",
    "welch_tests",
]
