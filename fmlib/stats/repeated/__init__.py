"""What pingouin leaves out of a classical repeated-measures analysis.

`wide` is always a table of women by visits (in weeks), with NaN for a missed visit. `complete` is one with none missed.
"""

from fmlib.stats.repeated.anova import (
    Anova,
    checked_anova,
    describe_visits,
    long_form,
    missed_visit_gap,
    obstacle,
    paired_contrasts,
    participant_effect,
    scheffe,
)

__all__ = [
    "Anova",
    "checked_anova",
    "describe_visits",
    "long_form",
    "missed_visit_gap",
    "obstacle",
    "paired_contrasts",
    "participant_effect",
    "scheffe",
]
