"""A workbook for clinical studies of fetal movement. Research software, not a medical device."""

__version__ = "0.1.0"
