"""What differs between the data of two cuts. No notebook runs here."""

import copy
import math
import shutil

import pytest

from fmlib.workbook.lock.cut import take_cut
from fmlib.workbook.lock.data_changes import data_changes, names_match, setting_changes
from fmlib.workbook.lock.main_results import main_results
from fmlib.workbook.lock.results import Estimate, Row
from fmlib.workbook.lock.sharing.deidentify import deidentified
from tests.lock.planted import make_study, written
from tests.small_study import append, edit, write_recording
from tests.studies import write_study

ANALYSES = {"groups": {"protocol": "group_comparison", "outcome": "kicks", "group": "arm"}}
WOMEN = [
    {
        "participant": f"P{n}",
        "arm": "ab"[n % 2],
        "bmi": 20 + n,
        "gestation_at_birth": "39+2",
        "nhs": 4857773450 + 91 * n,
    }
    for n in range(4)
]
VISITS = [{"session": f"P{n}-1", "participant": f"P{n}", "gestational_age": "28+0", "kicks": 10 + n} for n in range(4)]


def cut_of(folder, women=WOMEN, visits=VISITS, **keys):
    folder.mkdir()
    rows = [",".join(map(str, row)) for row in [women[0].keys(), *(row.values() for row in women)]]
    (folder / "women.csv").write_text("\n".join(rows))
    write_study(folder, visits, **{"participants": "women.csv", "analyses": ANALYSES, **keys})
    return take_cut(str(folder), 1).cut


def test_another_order_spelling_or_folder_is_no_change(tmp_path):
    old = cut_of(tmp_path / "march")
    new = cut_of(
        tmp_path / "june",
        [row | {"bmi": float(row["bmi"])} for row in reversed(WOMEN)],
        [row | {"gestational_age": 28} for row in reversed(VISITS)],
    )
    assert data_changes(old, new) + setting_changes(old, new) == []


def test_women_and_sessions_that_came_went_or_changed_are_listed_with_their_values(tmp_path):
    women, visits = copy.deepcopy(WOMEN[1:]), copy.deepcopy(VISITS[1:])
    women[0] |= {"bmi": "", "gestation_at_birth": "39+3", "nhs": 4857779999}
    women.append(WOMEN[0] | {"participant": "P9"})
    visits[1] |= {"kicks": ">120"}
    visits.append({"session": "P3-2", "participant": "P3", "gestational_age": "32+0", "kicks": 4})
    changes = data_changes(cut_of(tmp_path / "old"), cut_of(tmp_path / "new", women, visits))
    assert {" | ".join(filter(None, change)) for change in changes} == {
        "woman | removed | P0",
        "woman | added | P9",
        "woman | changed | P1 | bmi | 21",
        "woman | changed | P1 | gestation_at_birth | 39+2 | 39+3",
        "woman | changed | P1 | nhs | (withheld) | (withheld)",
        "session | removed | P0 | P0-1",
        "session | added | P3 | P3-2",
        "session | changed | P2 | P2-1 | kicks | 12 | >120",
    }


def test_a_withheld_cell_that_was_only_filled_in_is_not_taken_for_an_altered_one(tmp_path):
    old = cut_of(tmp_path / "old", [WOMEN[0] | {"nhs": ""}, *WOMEN[1:]])
    (change,) = data_changes(old, cut_of(tmp_path / "new"))
    assert change.fills_a_blank and change.new == "(withheld)"


def test_a_number_of_women_has_no_decimals():
    main = {"term": "", "statistic": "participants", "label": "Women", "null": None}
    report = {"all": {"analyses": {"table": {"main": [main]}}, "criteria": {}}}
    results = [{Row("all", "table", "", "", "", "participants"): Estimate(n, math.nan, math.nan)} for n in (43.0, 74.0)]
    (found,) = main_results([report, report], results)
    assert (found.old, found.new) == ("43", "74")


def test_changed_settings_are_named_by_their_keys(tmp_path):
    analyses = {"groups": ANALYSES["groups"] | {"covariates": ["bmi"]}}
    new = cut_of(tmp_path / "new", visits=[row | {"site": "x"} for row in VISITS], analyses=analyses, missing=["99"])
    assert {change[1:2] + change[4:] for change in setting_changes(cut_of(tmp_path / "old"), new)} == {
        ("added", "site", "", ""),
        ("added", "analyses.groups.covariates", "", '["bmi"]'),
        ("added", "missing", "", '["99"]'),
    }


def test_recordings_corrections_and_detectors_are_compared_and_a_lock_equals_its_study(tmp_path):
    study = make_study(tmp_path, {"quality": {"protocol": "data_quality"}}, women=3)
    taken = take_cut(str(study), 1)
    locked = take_cut(str(written(taken.cut, tmp_path / "lock")), 1).cut
    assert data_changes(locked, taken.cut) + setting_changes(locked, taken.cut) == []
    assert not names_match(locked, deidentified(taken, {}, []).cut)

    later = shutil.copytree(study, tmp_path / "later")
    write_recording(next(later.glob("zebrascans/zebrafile_2_20170307.csv")), [])
    append(later / "corrections.csv", "e,2017-11-24,A,why,undo,,,,,zebra-a\n")
    edit(later / "study.yml", "method: nishihara2015", "method: nishihara2015\n    signal_quality: false")
    new = take_cut(str(later), 1).cut
    assert {(change.session, change.what) for change in data_changes(locked, new)} == {
        ("zebravisit-1-28", "correction"),
        ("zebravisit-2-28", "the recording's SHA-256"),
        ("zebravisit-2-28", "events of device"),
    }
    assert [change[4:] for change in setting_changes(locked, new)] == [
        ("detectors.device.signal_quality", "true", "false")
    ]


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ((1.4, 1.1, 1.8), (1.3, 0.9, 1.8), True),
        ((1.4, 1.1, 1.8), (0.7, 0.5, 0.9), True),
        ((1.4, 1.1, 1.8), None, True),
        ((1.4, 1.1, 1.8), (1.4, math.nan, math.nan), True),
        ((1.4, 1.1, 1.8), (9.0, 5.0, 14.0), False),
        ((1.3, 0.9, 1.8), (0.8, 0.5, 1.2), False),
        (None, (1.4, 1.1, 1.8), False),
    ],
)
def test_a_verdict_changes_when_the_interval_changes_sides(old, new, changed):
    main = {"term": "b over a", "statistic": "ratio", "label": "Ratio", "null": 1.0}
    reports = {"all": {"analyses": {"groups": {"main": [main]}}, "criteria": {}}}
    row = Row("all", "groups", "", "", "b over a", "ratio")
    (found,) = main_results([reports, reports], [{row: Estimate(*side)} if side else {} for side in (old, new)])
    assert found.verdict_changed == changed
