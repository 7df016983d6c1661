import pandas as pd
import pytest

from fmlib.report import context
from fmlib.study import load_cohort


@pytest.mark.parametrize(("count", "last"), [(6, "Caution 6."), (7, "2 more cautions are in the data quality report")])
def test_cautions_are_cut_short_only_where_that_saves_a_line(small_study, count, last):
    cohort = load_cohort(small_study, "all")
    texts = [f"Caution {number}." for number in range(1, count + 1)]
    vars(cohort)["notes"] = pd.DataFrame({"session": "", "topic": "rate", "text": texts, "caution": True})
    shown = context.cautions(cohort)
    assert shown[:5] == texts[:5] and len(shown) == 6 and shown[5].startswith(last)
