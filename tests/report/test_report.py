"""What `Report` records, and how it writes estimates."""

import pandas as pd
import pytest

from fmlib.problems import InputError
from fmlib.report import Report, words
from fmlib.stats import models
from fmlib.stats.agreement import pooled, ratio
from fmlib.study import load_cohort


@pytest.fixture
def shown(monkeypatch):
    bundles = []
    monkeypatch.setattr("fmlib.report.report.display", lambda bundle, **_: bundles.append(bundle["text/html"]))
    return bundles


@pytest.fixture
def report(shown):
    return Report(load_cohort("example:made-up"))


def test_estimates_of_a_model_and_of_agreement_are_both_shown_and_recorded(report, shown):
    counts = pd.DataFrame({"k": [1, 2, 3, 4], "n": 5}, index=[*"abcd"])
    share = pooled(counts, lambda sums: {"share": ratio(sums["k"], sums["n"])}, weights="n")
    table = pd.DataFrame({"value": [1.8], "low": [1.004], "high": [3.3], "p": [0.048]}, index=["smoking"])
    odds = models.Estimates(table, "odds_ratio", "")
    report.estimates({"Share": share, "Odds ratio": odds}, "Both")
    assert "0.50" in shown[-1] and "1.800 (1.004 to 3.300)" in shown[-1]

    report.record(share, term="device")
    report.record(odds)
    values = report.results.set_index(["term", "statistic"])["value"]
    assert (values["device", "share"], values["smoking", "odds_ratio"]) == (0.5, 1.8)


def test_only_a_recorded_row_can_be_a_main_result(report):
    report.result("kappa", 0.4, term="device")
    report.main("kappa", "device")
    with pytest.raises(InputError, match=r'Did you mean "kappa \(device\)"'):
        report.main("kapa", "device")


def test_a_small_ratio_is_not_written_as_zero():
    assert words.effect({"value": 0.3, "low": 0.002, "high": 40}, null=1) == "0.300 (95 % CI 0.002 to 40.000)"
