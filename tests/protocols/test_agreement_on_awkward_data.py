"""Awkward data gives a report that says so. The notebooks' cells run in this process, with warnings as errors."""

import re

import pytest
from scipy import stats

from tests.cells import run_cells
from tests.studies import marks_study, women

EVENTS, EPOCHS, CONTEST = PROTOCOLS = ["event_agreement", "epoch_agreement", "detector_comparison"]
USUAL = {"ultrasound": [15, 35, 55, 75], "device": [15, 35, 55, 95]}
BOTH = {"session": {"raters": "ultrasound, device"}}
every_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


@pytest.fixture
def report(tmp_path):
    def run(protocol, sessions, **parameters):
        shown = run_cells(protocol, marks_study(tmp_path, sessions), **parameters)
        assert shown.findings
        assert not re.search(r"\b(nan|inf|None)\b(?! is given)", shown.html.replace("<td", " "))
        return shown

    return run


def left_out(shown):
    return {who: reason for reason, names in shown.summary["left_out"].items() for who in names}


@pytest.mark.parametrize(
    ("protocol", "zero", "undefined"),
    [(EVENTS, "sensitivity", "ppv"), (EPOCHS, "kappa", None), (CONTEST, "kappa", "count_spearman")],
)
def test_a_rater_with_no_events(report, protocol, zero, undefined):
    shown = report(protocol, women(3, ultrasound=[15, 35], **BOTH))
    assert re.search("There is no movement (at all )?from device", shown.findings)
    assert "That counts as having seen nothing" in " ".join(shown.summary["analysed"])
    assert shown.value(zero, "device") == 0
    assert undefined is None or shown.value(undefined, "device") is None


@pytest.mark.parametrize(
    ("protocol", "undefined"), [(EVENTS, "sensitivity"), (EPOCHS, "epoch_sensitivity"), (CONTEST, "sensitivity")]
)
def test_a_reference_with_no_events(report, protocol, undefined):
    shown = report(protocol, women(3, device=[15, 35], **BOTH))
    assert re.search("No movement was marked by ultrasound|no movement from ultrasound", shown.findings)
    assert shown.row(undefined, "device") == [None] * 3


@pytest.mark.parametrize(("protocol", "undefined"), [(EVENTS, "f1"), (EPOCHS, "kappa"), (CONTEST, "kappa")])
def test_nobody_sees_anything(report, protocol, undefined):
    shown = report(protocol, women(11, ultrasound=[(5, 0, "hiccup")], **BOTH), raters=["device"])
    assert re.search("undefined|no detector can be ranked", shown.findings)
    assert shown.row(undefined, "device") == [None] * 3


@pytest.mark.parametrize(
    ("protocol", "statistic", "hits", "trials"),
    [(EVENTS, "sensitivity", 3, 4), (EPOCHS, "observed_agreement", 8, 10), (CONTEST, "ppv", 3, 4)],
)
def test_one_woman_gets_exact_intervals_that_say_what_they_assume(report, protocol, statistic, hits, trials):
    shown = report(protocol, women(1, **USUAL))
    exact = stats.binomtest(hits, trials).proportion_ci()
    assert shown.row(statistic, "device") == pytest.approx([hits / trials, *exact])
    assert "as independent; they are likely to be too narrow" in shown.notes


@every_protocol
def test_two_women_get_a_jackknife_that_stays_in_range(report, protocol):
    shown = report(protocol, {"a/1": {**USUAL, "mother": [15]}, "b/2": {**USUAL, "device": [15], "mother": [15, 35]}})
    statistic = "epoch_sensitivity" if protocol == EPOCHS else "sensitivity"
    assert shown.row(statistic, "device") == pytest.approx([0.5, 0, 1], abs=1e-5)  # a logit of 0 ± 12.7 × ln 3
    assert "jackknife" in shown.notes
    if protocol != EPOCHS:
        assert shown.row("sensitivity_difference", "device vs mother") == [0.125, -1, 1]
    assert ("cannot go below 0.5" in shown.findings) == (protocol == EVENTS)
    assert ("fewer than three women" in shown.findings) == (protocol == CONTEST)


@every_protocol
def test_a_session_without_a_duration(report, protocol):
    shown = report(protocol, women(2, **USUAL) | {"c/x": {**USUAL, "session": {"duration_s": None}}})
    if protocol == EVENTS:
        assert "The duration of 1 of 3 sessions is unknown" in shown.cautions
        assert shown.value("reference_events", "device") == 12
        assert shown.value("false_events_per_hour", "device") == pytest.approx(36)
    else:
        assert "duration is unknown" in left_out(shown)["x"]
        assert (shown.value("epochs", "device"), shown.value("women", "device")) == (20, 2)


def test_no_session_has_a_duration(report):
    marks = [(15, 0, "general"), (35, 0, "startle")]
    shown = report(EVENTS, women(2, ultrasound=marks, device=[15], session={"duration_s": None}))
    assert "are undefined. Give duration_s" in shown.cautions
    assert shown.value("sensitivity", "device, general") == 1
    assert shown.value("chance_sensitivity", "device") is shown.value("false_events_per_hour", "device") is None


@every_protocol
def test_a_wholly_excluded_session_is_named_and_its_woman_is_not_counted(report, protocol):
    shown = report(protocol, women(2, **USUAL) | {"c/x": {**USUAL, "ultrasound": [15, (0, 100, "excluded")]}})
    assert "excluded" in left_out(shown)["x"]
    assert "leaves 2 sessions of 2 women" in " ".join(shown.summary["analysed"])
    assert shown.value("women", "device") == 2


@every_protocol
def test_every_session_is_excluded(report, protocol):
    shown = report(protocol, women(2, ultrasound=[15, (0, 100, "excluded")], device=[15], mother=[15]))
    assert re.search("cannot be compared|No comparison could be made", shown.findings)
    assert set(left_out(shown)) == {"s0", "s1"}


@every_protocol
def test_raters_who_watched_different_sessions(report, protocol):
    sessions = women(2, **USUAL, mother=[15], session={"raters": "ultrasound, device, mother"})
    shown = report(protocol, sessions | {"c/x": {"ultrasound": [15, 35], **BOTH}})
    assert left_out(shown)["x"] == "Not watched by mother."
    assert (shown.value("women", "device"), shown.value("women", "mother")) == (2 if protocol == CONTEST else 3, 2)
    assert re.search("did not all watch the same sessions|compared on the same 2 of the 3 sessions", shown.cautions)
    if protocol != EPOCHS:  # the difference leaves out the session in which the device missed everything
        assert shown.value("sensitivity_difference", "device vs mother") == 0.5


@every_protocol
def test_raters_who_never_watched_together(report, protocol):
    mother = {"ultrasound": [15], "mother": [15], "session": {"raters": "ultrasound, mother"}}
    shown = report(protocol, women(2, **USUAL, **BOTH) | {"c/x": mother})
    assert re.search(
        "cannot be compared|No comparison could be made|did not all watch", shown.findings + shown.cautions
    )
    if protocol != CONTEST:
        difference = "sensitivity_difference" if protocol == EVENTS else "kappa_difference"
        assert shown.value(difference, "device vs mother") is None


@every_protocol
def test_a_rater_who_never_watched_with_the_reference_does_not_spoil_the_others(report, protocol):
    marks = [(15, 0, "general"), (35, 0, "startle")]
    alone = {"mother": [15], "session": {"raters": "mother"}}
    shown = report(protocol, women(2, ultrasound=marks, device=[15], **BOTH) | {"c/x": alone})
    assert re.search(
        "mother and ultrasound scored, so they cannot|Not compared.*mother", shown.findings + shown.cautions
    )
    assert shown.value("women", "device") == 2
    assert protocol != EVENTS or shown.value("pattern_events", "ultrasound + device") == 2


def test_a_session_shorter_than_an_epoch_is_named(report):
    shown = report(EPOCHS, women(1, **USUAL) | {"c/x": {"ultrasound": [3], "session": {"duration_s": 9}}})
    assert left_out(shown) == {"x": "It is shorter than one epoch of 10 s."}


@every_protocol
def test_the_findings_say_when_some_of_the_references_movements_do_not_count(report, protocol):
    sessions = women(3, ultrasound=[(15, 0, "startle"), (35, 0, "breathing"), (55, 0, "hiccup")], device=[15, 35])
    said = "Only the startle marks of ultrasound count as movement here, and not its breathing marks."
    shown = report(protocol, sessions, reference_labels=["startle"])
    assert shown.summary["finding"][0] == said
    assert shown.value("hours_scored", "device and ultrasound") == pytest.approx(300 / 3600)


@pytest.mark.parametrize("matching", ["one_to_one", "any_overlap"])
def test_counts_that_do_not_add_up_are_explained(report, matching):
    shown = report(EVENTS, women(3, ultrasound=[15, 16], device=[15]), matching=matching)
    assert ("do not add up" in shown.notes) == (matching == "any_overlap")
    assert "count as movement here" not in shown.findings


def test_a_tally_that_names_no_women_gets_an_interval_for_the_difference_between_raters():
    shown = run_cells(EVENTS, "example:delay-2021-table", tally="tally.csv", false_events_recorded=False)
    # By hand, with half added to each cell: (14 ± 1.96 × √(15 − 14² / 92)) / 92.
    assert shown.row("sensitivity_difference", "device vs mother") == pytest.approx([14 / 90, 0.0757, 0.2286], abs=1e-4)
    assert "adjusted Wald" in shown.notes
