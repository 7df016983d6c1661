"""Slips that would pass for data, and ordinary exports that look like slips. All the tables are made up."""

import numpy as np
import pandas as pd
import pytest
import yaml

from fmlib.io.drafts.table import draft_columns
from fmlib.io.formulas import guarded_frame
from fmlib.io.tables.far_values import far_values
from tests.io.tables.files import CASES, cautions, notes, refused, rows
from tests.io.tables.test_cases import marks

KICKS = [31, 17, 28, 20, 29, 44, 36, 25, 52, 33, 38, 27]
EXPORTED = {"columns": {"onset_s": "onset", "duration_s": "duration"}}


def table(**columns):
    names = [f"W{k:02}" for k in range(len(next(iter(columns.values()))))]
    return pd.DataFrame({"session": names, "participant": names} | columns).to_csv(index=False)


def test_a_code_is_named_in_a_column_of_few_digits_and_can_be_declared(case):
    said = cautions(case("sentinel-nine"))
    assert 'smoker has "9" in row 6, "9" in row 23, "9" in row 42' in said
    assert 'height_in has "99" in row 11, "99" in row 35' in said
    mended = case("sentinel-nine", "missing: {smoker: [9], height_in: [99]}")
    assert not cautions(mended)
    assert (mended.sessions[["smoker", "height_in"]] == "").sum().tolist() == [3, 2]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([0, 1] * 6 + [8, 9], "[8, 9]"),
        ([1, 2] * 6 + [7, 9], "[7, 9]"),
        ([1, 2, 3, 4, 5] * 3 + [9], "[9]"),
        ([0, 1] * 6 + ["9.0"], "[9]"),
        ([*range(152, 180, 2), 99], "[99]"),
        ([*range(18, 44, 2), 98], "[98]"),
        ([0, 1, 2, 3, 4] * 3 + [7, 8, 9], None),
        ([0] * 12 + [1, 1, 2, 4, 9], None),
        ([0] * 12 + [1, 1, 2, 4, 9, 9], "[9]"),
        ([8, 9, 9, 9, 8, 9, 10, 7, 9, 9, 9, 3], None),
        ([*range(50, 86, 3), 99], None),
    ],
)
def test_a_short_code_is_doubted_only_beyond_a_gap(read, values, codes):
    said = cautions(read.sessions(table(x=values)))
    assert f"missing: {{x: {codes}}}" in said if codes else not said


def test_a_slip_is_named_with_its_session_and_is_kept(case):
    study = case("outlier-ratio")
    (note,) = study.notes
    assert (note.session, note.caution) == ("W03-1", True)
    assert 'In row 12, kicks is "34000.0"' in note.text
    assert float(study.sessions.set_index("session").loc["W03-1", "kicks"]) == 34000
    assert not case("outlier-ratio", "missing: {kicks: []}").notes
    assert case("outlier-ratio", "missing: {kicks: [-99]}").notes


@pytest.mark.parametrize(
    ("usual", "odd", "far"),
    [
        (KICKS, [398], True),
        (KICKS * 2, [398, 34000], True),
        (range(30, 80, 2), [220], True),
        (KICKS, [-310], True),
        (KICKS, [0], False),
        (KICKS, [4], False),
        (KICKS, [110], False),
        ([0, 1] * 6, [11], True),
        (range(150, 182, 2), [1.65], True),
        (range(150, 182, 2), [0], True),
        (range(2100, 4500, 100), [3.4], True),
        (range(2100, 4500, 100), [640], False),
        ([36.5, 36.6, 36.8, 37.0] * 3, [39.9], False),
        ([0] * 12, [1], False),
        ([2, 5, 9, 30, 41, 120, 300, 800, 1500], [9000], False),
    ],
)
def test_a_value_is_far_only_if_no_long_tail_explains_it(usual, odd, far):
    assert far_values(np.array([*usual, *odd], float)).tolist() == (odd if far else [])


def test_a_slip_that_a_woman_repeats_is_found_in_each_of_her_rows(read):
    women = np.repeat([f"W{k}" for k in range(10)], 4)
    said = read.sessions(table(participant=women, bmi=np.repeat([*range(21, 30), 245], 4))).notes
    assert [note.session for note in said] == ["W36", "W37", "W38", "W39"]


def test_a_length_is_doubted_in_another_unit_but_not_when_it_was_cut_short(read):
    assert "row 12, duration_s" in cautions(read.sessions(table(duration_s=[*range(1790, 1800), 30])))
    assert not cautions(read.sessions(table(duration_s=[*range(1790, 1800), 400])))


def test_every_session_that_is_entered_twice_gets_a_caution(case):
    doubted = [note.session for note in case("duplicate-sessions").notes if note.caution]
    assert len(doubted) == 72
    assert all(name.endswith("b") for name in doubted)


def test_a_copy_is_told_from_a_second_session(read):
    head = "session,participant,start,side,kicks,entry\nc,W2,2025-03-01 21:00,left,12,1\n"
    first = head + "a,W1,2025-03-01 21:00,left,30,2\n"
    assert '"a" has the same woman' in cautions(read.sessions(first + "b,W1,2025-03-01 21:00,left,30,3\n"))
    assert not cautions(read.sessions(first + "b,W1,2025-03-01 22:00,left,30,3\n"))
    assert not cautions(read.sessions(first + "b,W1,2025-03-01 21:00,right,30,3\n"))


@pytest.mark.parametrize(("again", "copies"), [(KICKS, 12), ([31, *KICKS[:0:-1]], 0)])
def test_without_a_start_equal_outcomes_are_doubted_only_beyond_chance(case, again, copies):
    text = table(participant=[f"W{k}" for k in range(12)] * 2, kicks=KICKS + again)
    assert sum(note.caution for note in case("duplicate-sessions", files={"sessions.csv": text}).notes) == copies


def test_two_files_for_one_session_and_rater_are_named(case):
    assert "Both derivatives/clean/sub-01/beh/s1_events.tsv and sub-01/beh/s1_events.tsv" in cautions(
        case("bids-derivatives")
    )
    for text, doubted in (("20.1\t5\tGM\n", True), ("300\t5\tbreathing\n", False), ("20\t5\texcluded\n", False)):
        files = {"derivatives/clean/sub-01/beh/s1_events.tsv": "onset\tduration\ttrial_type\n" + text}
        assert bool(cautions(case("bids-derivatives", files=files))) == doubted


def test_a_survey_s_rows_of_labels_are_not_women(case):
    study = case("subheader-qualtrics")
    assert study.sessions["participant"].tolist() == [f"W{k:02}" for k in range(20)]
    assert "were not read: 2, 3" in notes(study)
    assert not cautions(study)


@pytest.mark.parametrize(
    ("row", "doubted"),
    [("Name of the scan,Her study number,Kicks felt", False), (",Open-ended response,Whole number", False),
     ("Sitzung,Frau,Tritte", True)],
)  # fmt: skip
def test_any_row_of_labels_under_the_header_is_passed_over(read, row, doubted):
    header, body = table(kicks=KICKS).split("\n", 1)
    found = read.sessions(f"{header}\n{row}\n{body}")
    assert found.frame["kicks"].tolist() == list(map(str, KICKS))
    assert bool(cautions(found)) == doubted


def test_a_row_that_may_be_data_is_kept(read):
    header, body = table(kicks=KICKS).split("\n", 1)
    assert len(read.sessions(f"{header}\nW99,W99,refused\n{body}").frame) == 13
    assert "read as data: 14" in cautions(read.sessions(f"{header}\n{body}Notes,see the protocol,\n"))


def test_a_unit_in_a_label_is_followed_and_a_row_of_units_is_refused(read):
    header, body = table(duration_s=KICKS).replace("duration_s", "Q3").split("\n", 1)
    options = {"columns": {"duration_s": "Q3"}}
    labelled = read.sessions(f"{header}\nThe scan,Her number,Length (min)\n{body}", **options)
    assert labelled.frame["duration_s"].tolist() == [60 * minutes for minutes in KICKS]
    with refused('row 2, Q3: "min" is not a time'):
        read.sessions(f"{header}\nname,name,min\n{body}", **options)


def test_headers_that_differ_in_case_are_two_columns(case, read):
    first = case("twinheader-case").sessions.set_index("session")
    assert (len(first), first.loc["S1", ["b_1", "b_2", "e_1", "e_2"]].tolist()) == (12, ["56", "1", "702", "0"])
    assert "b" not in first
    chosen = read.sessions("session,id,ID\ns1,7,W1\n", columns={"participant": "ID"})
    assert rows(chosen, "participant", "id_1") == [["W1", "7"]]
    with refused('columns 1, 3 are all "session"'):
        read.sessions("session,participant,Session\ns1,W1,s2\n")


def test_an_export_with_no_subject_or_with_padding_is_read(case):
    assert marks(case("boris-no-subject")) == [["s1", 20.5, 24.5, "general"], ["s1", 30, 0, "startle"]]
    assert marks(study := case("datavyu-all-columns")) == [["s1", 20.5, 24.5, "general"]]
    assert not cautions(study)


def test_a_missing_rater_or_onset_is_still_refused(read):
    with refused("rater is empty in every row. Fill it in, or write `events_rater: NAME`"):
        read.events("session,rater,onset_s\ns1,,1\ns1,,2\n")
    with refused("row 3, rater: an empty cell names no rater"):
        read.events("session,rater,onset_s\ns1,a,1\ns1,,2\n", events_rater="b")
    with refused("gives no onset"):
        read.events("session,rater,onset,duration\ns1,a,1,2\ns1,a,,\n", **EXPORTED)


def test_an_export_may_begin_before_its_session(case, read):
    study = case("bids-negative")
    assert marks(study) == [["s1", 30, 0, "startle"], ["s1", 50, 2, "movement"]]
    assert ("not counted: at -2 s" in notes(study), cautions(study)) == (True, "")
    found = read.events("session,rater,onset,duration,label\ns1,a,-5,12,excluded\ns1,a,-300,1,\n", **EXPORTED)
    assert rows(found, "onset_s", "duration_s", "label") == [[0, 7, "excluded"]]
    assert "at -300 s" in cautions(found)
    for text, options in (("onset,duration\ns1,a,-999,1", EXPORTED), ("onset_s\ns1,a,-2", {})):
        with refused("before the start"):
            read.events(f"session,rater,{text}\n", **options)


def test_columns_separated_by_spaces_are_drafted():
    draft = draft_columns(CASES / "misdraft-spaces/sessions.txt")
    assert 'Rows: 15. Headers: "id", "gestation", "parity", "kicks"' in draft
    assert yaml.safe_load(draft)["columns"]["participant"] == "id"


def test_text_that_was_guarded_against_formulas_is_read_back_unchanged(read):
    texts = ["=1+1", "+44 20", "-left", "@home", "'=x", "'tis", "-", "-5"]
    written = pd.DataFrame({"session": texts, "participant": texts, "=site": texts})
    found = read.sessions(guarded_frame(written).to_csv(index=False))
    assert rows(found, *written) == sorted(written.to_numpy().tolist())
