"""Made-up scans in which two of twelve women hold 60 % of the movements, and `blind` knows only each session's rate.

The expected values come with the study, and were not worked out by fmlib. Last come one woman's many sessions.
"""

import re

import numpy as np
import pytest

from tests.cells import run_cells
from tests.helpers import ROOT
from tests.stats.by_hand import by_hand
from tests.studies import marks_study

STUDY = ROOT / "tests" / "reference" / "uneven-women"


@pytest.fixture(scope="module")
def events():
    return run_cells("event_agreement", STUDY, raters=["device", "mother"])


def test_a_blind_raters_kappa_stands_beside_its_chance_level_and_earns_no_praise():
    shown = run_cells("epoch_agreement", STUDY, raters=["blind", "device"])
    assert [shown.value(name, "blind") for name in ("kappa", "chance_kappa")] == pytest.approx([0.18, 0.18], abs=0.005)
    blind, device = shown.summary["finding"]
    assert "against 0.18 by chance. So blind is not shown" in blind
    assert "slight" not in blind
    assert "substantial agreement" in device


def test_the_interval_allows_for_uneven_women_and_the_report_says_so(events):
    assert events.row("sensitivity", "device")[1:] == pytest.approx([0.53, 0.72], abs=0.005)
    assert events.value("effective_women", "device") == pytest.approx(4.7, abs=0.05)
    assert "the 12 women count as 4.7" in events.cautions


def test_limits_are_ratios_where_differences_grow_with_the_rate(events):
    limits = [events.value(f"rate_{side}_limit", "device") for side in ("lower", "upper")]
    assert limits == pytest.approx([-115, 40], abs=0.5)
    assert events.value("rate_bias_correlation", "device") == pytest.approx(-0.91, abs=0.005)
    assert "For device and mother the differences grow with the rate" in events.notes
    counts = np.loadtxt(STUDY / "events.csv", str, delimiter=",", skiprows=1, usecols=(0, 1))
    sizes = [np.unique(counts[counts[:, 1] == rater, 0], return_counts=True)[1] for rater in ("device", "ultrasound")]
    logs = np.log(np.divide(*sizes))
    found = [events.value(f"rate_ratio{end}", "device") for end in ("", "_lower_limit", "_upper_limit")]
    assert found == pytest.approx(np.exp(logs.mean() + np.array([0, -1.96, 1.96]) * logs.std(ddof=1)))


def test_limits_stay_differences_where_those_do_not_grow(tmp_path):
    marks = [np.arange(5, 5 + 5 * count, 5) for count in range(4, 16)]
    sessions = {f"w{i}/s{i}": {"ultrasound": own, "device": own[1 + i % 2 :]} for i, own in enumerate(marks)}
    shown = run_cells("event_agreement", marks_study(tmp_path, sessions))
    assert "the limits to quote" not in shown.notes
    assert shown.value("rate_bias", "device") == pytest.approx(-1.5 * 36)


def test_no_sentence_of_the_findings_has_two_estimates(events):
    assert max(sentence.count("CI") for sentence in re.split(r"\. ", events.findings)) == 1


@pytest.mark.parametrize("protocol", ["event_agreement", "epoch_agreement", "detector_comparison"])
def test_one_woman_gets_intervals_over_her_sessions_that_are_for_her_alone(tmp_path, protocol):
    marks, caught = np.arange(5, 400, 20), np.array([3, 18, 9, 15])
    sessions = {
        f"her/s{i}": {"ultrasound": marks, "device": marks[:k], "mother": marks[::2], "session": {"duration_s": 400}}
        for i, k in enumerate(caught)
    }
    shown = run_cells(protocol, marks_study(tmp_path, sessions))
    expected = by_hand(caught.sum() / 80, (caught.sum() - caught) / 60, [20] * 4, "logit")
    statistic = "epoch_sensitivity" if protocol == "epoch_agreement" else "sensitivity"
    assert shown.row(statistic, "device") == pytest.approx(expected)
    assert "over her 4 sessions, and are for her alone" in shown.cautions
    assert "take women as the units" not in shown.html
    assert not re.search("intervals? over women", shown.html)
