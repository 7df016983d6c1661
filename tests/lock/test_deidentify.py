"""The tables of a shared lock. No notebook runs here."""

from datetime import datetime, timedelta

import pandas as pd
import pytest
from scipy.stats import spearmanr

from fmlib.problems import InputError
from fmlib.study import load_cohort
from fmlib.workbook.lock.cut import take_cut
from fmlib.workbook.lock.results import Estimate, Row
from fmlib.workbook.lock.sharing.account import against_the_original, what_was_kept
from fmlib.workbook.lock.sharing.deidentify import deidentified, identifying_words
from fmlib.workbook.lock.sharing.free_text import Replacer
from fmlib.workbook.lock.sharing.new_names import NewNames
from tests.lock.planted import SCORING_DETECTOR, first_visit, leaks, make_study, woman, written
from tests.small_study import append, write_notebook
from tests.studies import write_study

WOMEN = 4
OWN_CODE = f"""
import helper
# Zebrina asked on 14/03/2017 to be left out. See C:\\\\zebra\\\\letters\\\\one.docx
kept = report.data.sessions.query("participant != '{woman(1)}' and posture == 'left'")
name = "name"
"""
COHORTS = {
    "early": {"enrolled": {"max": "2017-03-10"}},
    "late": {"due_date": {"min": "2017-06-15"}},
    "spring": {"start": {"min": "2017-04-01", "max": "2017-04-30"}},
    "two": {"participant": [woman(2), woman(5)]},
    "small": {"small": "yes"},
}


def share(study, to, own_files=None, need_signals=()):
    shared = deidentified(take_cut(str(study), 1), own_files or {}, need_signals)
    return shared, written(shared.cut, to)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    above = tmp_path_factory.mktemp("shared")
    analyses = {
        "groups": {"protocol": "group_comparison", "rater": "device", "covariates": ["BMI"]},
        f"history of {woman(3)}": {"protocol": "participant_history", "rater": "device", "participants": [woman(3)]},
        "tallied": {"protocol": "event_agreement", "tally": "zebratally.csv"},
        "mine": {"protocol": "zebrabook.ipynb"},
        "letters": {"protocol": "zebrabook.ipynb"},
        "review": {"protocol": "session_review", "rater": "device"},
    }
    detectors = {"device": {"method": "nishihara2015"}, "own": {"method": "zebracode.py:Loud"}}
    study = make_study(above, analyses, women=WOMEN, timezone="Europe/London", cohorts=COHORTS, detectors=detectors)
    (study / "zebracode.py").write_text(SCORING_DETECTOR)
    (study / "helper.py").write_text(f"WITHDRAWN = ['{woman(4)}']  # by Quillfeather, 2017-05-02\n")
    (study / "zebratally.csv").write_text(
        "participant,ultrasound,mother,count,remark\n"
        + "".join(f"{woman(n)},1,{n % 2},{n},Zebra\n" for n in range(1, 7))
    )
    write_notebook(study / "zebrabook.ipynb", OWN_CODE)
    append(study / "zebramarks.csv", "zebravisit-1-28,mother,17,0,Zebrina Stripeaworth\n")
    own_files = {"mine": [study / "helper.py"], "letters": [study / "zebratally.csv"]}
    return study, *share(study, above / "lock", own_files, ["review"])


def test_nothing_planted_is_left_in_the_tables_settings_or_code(made):
    study, shared, lock = made
    assert leaks(lock, study, WOMEN) == []
    assert "zebr" not in " ".join(what_was_kept(shared)).lower()
    assert f"participant != '{shared.names.women[woman(1)]}'" in (lock / "notebooks" / "own.ipynb").read_text()
    assert shared.names.women[woman(4)] in (lock / "notebooks" / "helper.py").read_text()


def test_the_search_finds_each_kind_of_thing_in_a_lock_that_is_not_shared(made, tmp_path):
    found = {word for _, word in leaks(written(take_cut(str(made[0]), 1).cut, tmp_path), made[0], WOMEN)}
    assert {"zebra", "quillfeather", "2017-02-24", "20170224", "3 november 2017", "5551304729"} <= found
    assert "8675307919" not in found, "an identifying column is in no lock"


def test_only_the_columns_and_analyses_that_can_be_shared_are_kept(made):
    _, shared, lock = made
    assert sorted(shared.columns) == ["bmi", "group", "posture", "small"]
    assert sorted(shared.columns_left_out) == ["enrolled", "hospital_number", "name", "record", "remarks", "village"]
    assert list(shared.analyses_left_out) == ["letters", "review"]
    assert not {"village", "remarks", "enrolled"} & set(load_cohort(lock).sessions)


def test_her_first_session_is_on_the_first_of_january_and_her_other_dates_move_with_it(made):
    _, shared, lock = made
    data = load_cohort(lock)
    due = data.participants.set_index("participant")["due_date"]
    for number in range(1, WOMEN + 1):  # the clocks went forward between the visits of the first three
        new = shared.names.women[woman(number)]
        first = datetime.combine(datetime(2000, 1, 1), first_visit(number).time())
        starts = data.sessions.loc[data.sessions["participant"] == new, "start"]
        assert list(starts) == [first + timedelta(weeks=weeks) for weeks in (0, 4, 8)]
        assert due[new] == "2000-03-25"
    assert due[shared.names.women[woman(WOMEN + 1)]] == "", "she has no session"


@pytest.mark.parametrize("cohort", ["all", *COHORTS])
def test_a_cohort_keeps_its_members_and_their_events(made, cohort):
    study, shared, lock = made
    old, new = load_cohort(study, cohort), load_cohort(lock, cohort)
    assert set(new.participants["participant"]) == set(old.participants["participant"].map(shared.names.women))
    assert set(new.sessions["session"]) == set(old.sessions["session"].map(shared.names.sessions))
    columns = ["session", "rater", "onset_s", "duration_s", "score"]
    renamed = old.events.assign(session=old.events["session"].map(shared.names.sessions))
    expected, found = (table[columns].sort_values(columns, ignore_index=True) for table in (renamed, new.events))
    pd.testing.assert_frame_equal(found, expected)
    assert sorted(new.corrections["status"]) == sorted(old.corrections["status"])


def test_a_lock_can_be_shared_later_though_it_has_no_identifying_column(made, tmp_path):
    taken = take_cut(str(made[0]), 1)
    taken.cut.origin["identifying"] = identifying_words(taken)
    assert "Stripecworth" not in taken.cut.origin["identifying"], "it stands nowhere but in her own row"
    _, lock = share(written(taken.cut, tmp_path / "cut"), tmp_path / "shared")
    assert leaks(lock, made[0], WOMEN) == []


def test_the_new_names_do_not_follow_the_old_order_or_repeat_between_locks():
    women = [f"P{number:04}" for number in range(2000)]
    sessions = pd.DataFrame({"session": women, "participant": women, "start": ""})
    first, second = (NewNames.draw(women, sessions).women for _ in range(2))
    assert len(set(first.values())) == len(women)
    assert abs(spearmanr(range(2000), pd.Series(first).rank())[0]) < 0.2  # nine standard errors
    assert sum(first[name] == second[name] for name in women) < 3


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-05", "5/3/2024", "05.03.24", "03-05-2024", "20240305", "5 March 2024", "5th Mar 2024"),
        *("March 5, 2024", "05MAR2024", "05-Mar-24", "scan_2024_03_05", "2024-03-05T10:15"),
        *("/Users/ada/2024", "~/ada/2024", r"D:\ada\2024", r"\\server\ada\2024"),
    ],
)
def test_dates_and_paths_are_taken_out_of_text(text):
    assert "24" not in Replacer({}, [], [])(f"See {text}.")


@pytest.mark.parametrize(
    "text", ["32+4", "x = a / b", "Lai et al. 2018, doi:10.1371/journal.pone.0195728", "kg/m²", "None"]
)
def test_other_text_is_left_alone(text):
    assert Replacer({"1": "WBBBBBB", "2018": "WCCCCCC"}, ["None", "32", "Mai Lai"], [])(text) == text


def dated_study(folder, dates, **keys):
    rows = [
        {"participant": f"P{n}", "start": f"2024-03-0{n + 1}", "y": n, "booked": booked}
        for n, booked in enumerate(dates)
    ]
    return write_study(folder, rows, analyses={"q": {"protocol": "data_quality", "group": "booked"}}, **keys)


def test_a_column_of_dates_that_an_analysis_uses_moves_too(tmp_path):
    study = dated_study(tmp_path / "study", ["28/02/2024", "28/02/2024", "01/03/2024", ""])
    shared, lock = share(study, tmp_path / "lock")
    booked = load_cohort(lock).sessions.set_index("participant")["booked"]
    assert [booked[shared.names.women[f"P{n}"]] for n in range(4)] == ["1999-12-30", "1999-12-29", "1999-12-30", ""]


def test_dates_that_could_be_read_in_two_ways_are_never_guessed(tmp_path):
    with pytest.raises(InputError, match="booked: its dates cannot all be read in one way"):
        share(dated_study(tmp_path / "study", ["01/02/2024", "03/02/2024"]), tmp_path / "lock")


def test_a_pooled_result_that_is_not_the_originals_is_a_warning(made):
    def results(kappa, chance):
        rows = {"kappa": kappa, "chance_sensitivity": chance, "women": 4}
        return {Row("all", "groups", "", "", "", name): Estimate(value, 0, 1) for name, value in rows.items()}

    assert against_the_original(made[1], results(0.5, 0.1), results(0.5, 0.2)) == [
        "2 pooled results equal the original's. Chance levels are drawn anew, which changes 1 more."
    ]
    _, warning, which = against_the_original(made[1], results(0.5, 0.1), results(0.6, 0.1))
    assert warning.startswith("Warning: 1 pooled result differs")
    assert "all/groups: kappa: was 0.5 (0 to 1), and is 0.6 (0 to 1)" in which


def test_a_year_that_only_a_cohort_uses_goes_and_a_level_that_is_also_a_surname_stays(tmp_path):
    rows = [
        {
            "participant": f"P{n}",
            "name": f"Ada {surname}",
            "group": ("White", "Other")[n % 2],
            "month": f"2024-0{n // 2 + 1}",
        }
        for n, surname in enumerate(["Quill", "White", "Reed", "Moss"])
    ]
    keys = {"variables": {"name": {"identifying": True}}, "cohorts": {"first": {"month": "2024-01"}}}
    study = write_study(
        tmp_path / "study", rows, analyses={"q": {"protocol": "data_quality", "group": "group"}}, **keys
    )
    shared, lock = share(study, tmp_path / "lock")
    first = load_cohort(lock, "first").sessions.set_index("participant")
    assert dict(first["group"]) == {shared.names.women["P0"]: "White", shared.names.women["P1"]: "Other"}
    assert "month" not in first
