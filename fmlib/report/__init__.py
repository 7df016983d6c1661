"""What notebooks show: findings, tables, figures and results rows."""

from fmlib.report import words
from fmlib.report.report import Report

__all__ = ["Report", "words"]
