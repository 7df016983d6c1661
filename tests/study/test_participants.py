"""The participants table, `variables`, and diaries: what is read, and what is refused."""

import io
import json

import pandas as pd
import pyreadstat
import pytest

from fmlib.problems import InputError, Problems
from fmlib.study import load_cohort
from fmlib.study.checks import load_analyses
from fmlib.study.cleaned import cleaned_tables
from fmlib.study.definition import load_study
from tests.small_study import write_notebook
from tests.studies import write_study

WOMEN = """\
participant,Site,smoker,due_date,gestation_at_birth,nhs
A,north,0,2025-06-01,39+4,4857773456.0
B,south,1,2025-07-01,35+0,9434765919
C,north,1,,,4010232137
"""
DIARY = "participant,date,kicks\nA,2025-04-06,12\nA,2025-04-07,9\nB,2025-05-07,20\n"
SMOKING = {"smoker": {"label": "Smoking", "levels": {0: "never", 1: "current"}}}


def study(folder, women=WOMEN, diary=DIARY, **keys):
    for key, name, text in (("participants", "women.csv", women), ("sessions", "diary.csv", diary)):
        if text is not None:
            (folder / name).write_text(text)
            keys.setdefault(key, name)
    sessions = {"sessions": keys.pop("sessions")} if "sessions" in keys else {}
    config = write_study(folder, **keys) / "study.yml"
    config.write_text(json.dumps(json.loads(config.read_text()) | sessions))
    return folder


def refusal(folder, **keys):
    problems = Problems()
    load_analyses(load_study(study(folder, **keys), problems), ["all"], problems)
    return "\n".join(problems)


def cautions(cohort):
    return " ".join(cohort.notes["text"][cohort.notes["caution"]])


def test_sessions_get_their_womans_columns_and_their_age_from_her_due_date(tmp_path):
    data = load_cohort(study(tmp_path, variables=SMOKING))
    # 6 April is 56 days before 1 June, and 7 May is 55 days before 1 July.
    assert data.sessions["gestational_age"].tolist() == pytest.approx([32, 32 + 1 / 7, 32 + 1 / 7])
    assert data.sessions["session"].tolist() == ["A-2025-04-06", "A-2025-04-07", "B-2025-05-07"]
    assert data.sessions[["Site", "smoker"]].iloc[2].tolist() == ["south", "current"]
    births = data.numbers("gestation_at_birth", per_woman=True)
    assert births.dropna().to_dict() == pytest.approx({"A": 39 + 4 / 7, "B": 35})
    assert (list(births.index), data.variable("SMOKER").levels) == (["A", "B", "C"], ("never", "current"))
    assert cautions(data) == ""


def test_made_up_session_names_do_not_depend_on_the_order_of_the_rows(tmp_path):
    rows = ["A,30+1,5", "A,30+1,7", "A,30+2,6", "B,,8", "B,,9", "B-1,,3"]
    found = [
        load_cohort(study(tmp_path, None, "participant,gestational_age,kicks\n" + "\n".join(order))).sessions
        for order in (rows, rows[::-1])
    ]
    pd.testing.assert_frame_equal(*found)
    assert found[0]["session"].is_unique
    assert found[0]["session"][:3].tolist() == ["A-30+1-1", "A-30+1-2", "A-30+2"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"diary": DIARY + "D,2025-05-07,3\n"}, 'diary.csv, row 5, participant: "D" is not in women.csv'),
        ({"women": WOMEN + "A,north,0,,,\n"}, 'row 5, participant: "A" is listed twice: she is also in row 2'),
        (
            {"diary": "participant,site\nA,North\nB,north\n"},
            'diary.csv, row 3, Site: "north" disagrees with women.csv, row 3, which gives "south"',
        ),
        ({"diary": DIARY + "B,2024-05-07,3\n"}, 'diary.csv, row 5: its date and the due date of "B" give'),
        ({"women": WOMEN.replace("35+0", "245")}, 'row 3, gestation_at_birth: "245" is not between 4 and 46 weeks'),
        ({"women": WOMEN.replace("h,1,,", "h,9,,"), "variables": SMOKING}, 'row 4, smoker: "9" is none of the levels'),
        ({"diary": DIARY + "B,2025-05-08,2.5\n", "variables": {"kicks": {"type": "count"}}}, '"2.5" is not a count'),
        ({"variables": {"smokr": {"label": "Smoking"}}}, 'has a column "smokr". Did you mean "smoker"?'),
        ({"variables": {"participant": {"identifying": True}}}, "the reports need it as the participant"),
        ({"variables": {"nhs": {"identifying": True}}, "cohorts": {"one": {"nhs": [1]}}}, '"nhs" is identifying'),
        ({"criteria": {"good": {"analysis": "a", "statistic": "ppv"}}}, "criteria.good: it sets no limit"),
    ],
)
def test_a_fault_is_refused_with_its_place(tmp_path, keys, message):
    assert message in refusal(tmp_path, **keys)


def test_a_session_after_birth_and_an_age_that_contradicts_the_due_date_are_named(tmp_path):
    diary = "participant,date,gestational_age\nB,2025-05-27,35+0\nB,2025-05-28,35+1\nA,2025-04-06,30+0\n"
    said = cautions(load_cohort(study(tmp_path, diary=diary)))
    assert 'row 3: this session, at 35+1, comes after the birth of "B", at 35+0' in said
    assert "row 4: the gestational age is 30+0, but its date and her due date give 32+0" in said
    assert "row 2" not in said


def test_births_in_the_sessions_that_cannot_be_read_stay_a_plain_column(tmp_path):
    data = load_cohort(study(tmp_path, None, "session,participant,gestation_at_birth\na,A,277\nb,B,245\n"))
    assert data.numbers("gestation_at_birth").tolist() == [277, 245]
    assert data.participants["gestation_at_birth"].isna().all()
    assert "Births and due dates are not taken from it" in cautions(data)


def test_a_cohort_of_women_keeps_those_with_no_session(tmp_path):
    cohorts = {
        "north": {"site": ["north"]},
        "by code": {"smoker": [1]},
        "by label": {"smoker": ["current"]},
        "preterm": {"gestation_at_birth": {"max": "36+6"}},
        "april": {"start": {"min": "2025-04-07", "max": "2025-04-30"}},
    }
    loaded = load_study(study(tmp_path, variables=SMOKING, cohorts=cohorts), problems := Problems())
    assert problems == []
    assert ["".join(loaded.women[name]) for name in cohorts] == ["AC", "BC", "BC", "B", "A"]
    assert loaded.members("april") == ["A-2025-04-07"]


def test_a_cohorts_notes_name_no_woman_outside_it(tmp_path):
    women = "participant,site,bmi\n" + "".join(f"W{n:02},{'ab'[n % 2]},{20 + n}\n" for n in range(20)) + "OUT,b,-99\n"
    diary = "session,participant,gestational_age\nin,W00,30\nundated,OUT,\n"
    folder = study(tmp_path, women, diary, cohorts={"a": {"site": ["a"]}, "late": {"gestational_age": {"min": 29}}})
    assert '"-99" in row 22' in cautions(load_cohort(folder))
    for cohort in ("a", "late"):
        notes = load_cohort(folder, cohort).notes.to_csv()
        assert not any(secret in notes for secret in ("OUT", "undated", "-99"))
    assert "For 1 of other women's sessions: Not in this cohort" in notes


def test_one_workbook_may_hold_both_tables(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.read_csv(io.StringIO(WOMEN), parse_dates=["due_date"]).to_excel(book, sheet_name="Women", index=False)
        pd.read_csv(io.StringIO(DIARY), parse_dates=["date"]).to_excel(book, sheet_name="Diary", index=False)
    data = load_cohort(study(tmp_path, None, None, participants="book.xlsx", sessions="book.xlsx"))
    assert (len(data.participants), data.sessions["gestational_age"][0]) == (3, 32)


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_labels_come_from_spss_and_stata_unless_the_study_gives_its_own(tmp_path, write):
    frame = pd.DataFrame({"id": ["A", "B"], "bmi": [22.5, 31.0], "smoker": [0, 1], "arm": [1, 2], "ga": [277, 245]})
    name = "women.sav" if write is pyreadstat.write_sav else "women.dta"
    labels = {"bmi": "Body mass index", "smoker": "Smokes?", "ga": "Gestation (days)"}
    values = {"smoker": {0: "No", 1: "Yes"}, "arm": {1: "usual care", 2: "counting"}}
    write(frame, str(tmp_path / name), column_labels=labels, variable_value_labels=values)
    columns = {"participant": "id", "gestation_at_birth": "ga"}
    data = load_cohort(study(tmp_path, None, None, participants=name, columns=columns, variables=SMOKING))
    assert [data.variable(name).title for name in ("bmi", "smoker")] == ["Body mass index", "Smoking"]
    assert data.participants[["smoker", "arm", "gestation_at_birth"]].iloc[1].tolist() == ["current", "counting", 35]


def test_a_redcap_export_gives_one_row_for_each_woman(tmp_path):
    export = (
        "record_id,redcap_event_name,bmi,gestation_at_birth,pulse\n"
        "1,enrolment,22,,70\n1,birth,,39+1,80\n2,enrolment,30,,75\n"
    )
    women = load_cohort(study(tmp_path, export, None)).participants
    assert women[["participant", "bmi"]].to_numpy().tolist() == [["1", "22"], ["2", "30"]]
    assert (women["gestation_at_birth"][0], "pulse" in women) == (pytest.approx(39 + 1 / 7), False)


@pytest.mark.parametrize("variables", [{}, {"nhs": {"identifying": True}, "due_date": {"identifying": True}}])
def test_an_identifier_is_in_no_export_whether_or_not_it_is_declared(tmp_path, variables):
    data = load_cohort(study(tmp_path, variables=variables))
    tables = cleaned_tables(data)
    written = "".join(table.to_csv() for table in (*tables.values(), data.notes))
    assert "9434765919" not in written
    assert ("2025-07-01" in written) == (not variables)
    assert tables["dictionary"].set_index("column")["type"]["nhs"] == "withheld"
    assert tables["sessions"]["gestational_age"][0] == 32


def test_the_cleaned_sessions_have_numbers_limits_and_each_raters_indices(tmp_path):
    sessions = [
        {"session": "a", "participant": "A", "duration_s": 1800, "to_ten": "≥ 120"},
        {"session": "b", "participant": "A", "duration_s": 3600, "to_ten": "14"},
    ]
    events = [{"session": "a", "rater": "mother", "onset_s": onset_s} for onset_s in (5, 50, 500)]
    tables = cleaned_tables(load_cohort(write_study(tmp_path, sessions, events)))
    columns = ["to_ten", "to_ten_censored", "mother_scorable_h", "mother_movements_per_hour"]
    assert tables["sessions"][columns].to_numpy().tolist() == [[120, 1, 0.5, 6], [14, 0, 1, 0]]
    listed = tables["dictionary"].groupby("table")["column"].agg(list)
    assert [listed[name] for name in ("sessions", "participants")] == [list(tables[n]) for n in listed.index[::-1]]


def test_a_censored_value_is_never_taken_for_a_plain_number(tmp_path):
    data = load_cohort(study(tmp_path, None, "participant;to_ten;band\nA;>120,5;≥35\nB;14,5;<35\n"))
    assert data.numbers("to_ten", at_limit=True).tolist() == [120.5, 14.5]
    assert data.variable("band").levels == ("<35", "≥35")
    with pytest.raises(InputError, match="is censored"):
        data.numbers("to_ten")


PARAMETERS = """
study: str = "."
endpoint: ParticipantColumn = "site"
case: "Level[endpoint] | None" = "north"
predictor: Predictor[rater, weeks] = "smoker"
rater: "Rater | None" = None
weeks: "list[float] | None" = None
covariates: "Covariates | None" = None
# fmlib: needs participants
"""


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, ""),
        ({"endpoint": "kicks"}, '"kicks" changes from session to session'),
        ({"case": "nort"}, 'Did you mean "north"?'),
        ({"case": None}, "say which of its levels is meant"),
        ({"predictor": "kicks"}, "it needs `weeks`"),
        ({"covariates": ["kicks"]}, "the model has one row a woman"),
    ],
)
def test_parameters_about_women_are_checked_before_any_notebook_runs(tmp_path, given, message):
    write_notebook(tmp_path / "own.ipynb", parameters=PARAMETERS)
    found = refusal(tmp_path, analyses={"own": {"protocol": "own.ipynb", **given}})
    assert message in found if message else found == ""
