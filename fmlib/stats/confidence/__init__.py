"""Confidence intervals and tests that take women as the units."""
