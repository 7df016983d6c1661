"""Raters that know nothing, as rows of counts that can stand beside a real rater's."""

import pandas as pd

from fmlib.stats.scoring.epochs import shifted_cells


def never_fires(counts: pd.DataFrame) -> pd.DataFrame:
    """Return a rater's epoch and event counts as they would be had it reported nothing."""
    return counts.assign(
        both=0,
        reference_only=counts["both"] + counts["reference_only"],
        rater_only=0,
        neither=counts["rater_only"] + counts["neither"],
        matched=0.0,
        rater_events=0.0,
        false_events=0.0,
        scorable_hours=counts["hours"],
        chance_matched=counts["chance_matched"] * 0,
        chance_false=counts["chance_false"] * 0,
    )


def shifted(counts: pd.DataFrame) -> pd.DataFrame:
    """Return a rater's mean epoch and event counts when it is shifted circularly within each session.

    For epochs this is the exact mean over every shift by whole epochs. It keeps how often the rater fires
    in each session, so its pooled kappa exceeds 0 if the rater fires more in the busier sessions.
    """
    return counts.assign(**shifted_cells(counts), matched=counts["chance_matched"], false_events=counts["chance_false"])
