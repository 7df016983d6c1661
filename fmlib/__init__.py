"""A workbook for clinical studies of fetal movement. Research software, not a medical device."""

import sys

from fmlib._released import OldPaths

__version__ = "0.3.0"

sys.meta_path.insert(0, OldPaths())
