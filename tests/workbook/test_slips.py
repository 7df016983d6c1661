"""Ordinary slips and layouts that once gave a wrong result, a needless refusal or a misleading message."""

import json

import pytest

from fmlib.problems import InputError, Problems, RunError
from fmlib.report import Report
from fmlib.shipped import NOTEBOOKS, STUDIES
from fmlib.study import load_cohort
from fmlib.study.checks import load_analyses
from fmlib.study.cohort import store_cohort
from fmlib.study.corrections import why_read_only
from fmlib.study.definition import load_study
from fmlib.study.loading import SNAPSHOT
from fmlib.study.parameters import find_protocol
from fmlib.study.workers import Workers
from fmlib.workbook.check import check_study
from fmlib.workbook.detect import detect_files
from tests.small_study import DEVICE, append, configure, edit, run_here, write_notebook

CORRECTION = "who,when,why,action,session,rater,onset_s\nAB,2026-01-05,missed,add,a,device,100\n"


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setattr(Workers, "_count", 1)


def refusal_of(folder):
    with pytest.raises(InputError) as refusal:
        check_study(str(folder), jobs=1)
    return str(refusal.value)


def test_a_file_missing_from_another_cohort_does_not_fail_this_run(small_study, tmp_path, capsys):
    configure(small_study, analyses=None)
    run_here(small_study, tmp_path / "out", capsys)
    (small_study / "c.csv").unlink()
    run = run_here(small_study, tmp_path / "out", capsys, cohorts=["north"])
    assert run.status == 0 and "Left out" not in run.stderr
    assert "all no longer matches the study" in run.stderr


def test_nobody_is_told_to_run_a_cohort_that_was_removed(small_study, tmp_path, capsys):
    configure(small_study, analyses=None)
    run_here(small_study, tmp_path / "out", capsys, cohorts=["north"])
    configure(small_study, cohorts=None)
    said = run_here(small_study, tmp_path / "out", capsys).stderr
    assert "north is of a cohort that the study no longer has" in said and "Run that cohort" not in said


def test_a_glob_of_events_passes_over_the_outputs(small_study, capsys):
    configure(small_study, analyses=None, events="**/events.csv")
    run_here(small_study, small_study / "reports", capsys)
    assert (load_cohort(small_study).events["rater"] == "ultrasound").sum() == 6


def test_a_glob_passes_over_the_studys_other_tables(small_study):
    (small_study / "corrections.csv").write_text(CORRECTION)
    (small_study / "sessions.csv").unlink()
    configure(small_study, sessions="*.csv", cohorts=None)
    assert list(load_cohort(small_study).sessions["session"]) == ["a", "b", "c"]


def test_a_button_that_a_session_lacks_did_not_watch_it(small_study):
    for name in "ab":
        header, *lines = (small_study / f"{name}.csv").read_text().splitlines()
        pressed = [f"{line},{int(400 <= row < 410)}" for row, line in enumerate(lines)]
        (small_study / f"{name}.csv").write_text("\n".join([f"{header},button", *pressed, ""]))
    (small_study / "plain.yml").write_text(json.dumps(DEVICE))
    (small_study / "sessions.csv").write_text(
        "session,participant,recording,device,duration_s,raters\n"
        "a,A,a.csv,,,\nb,B,b.csv,,,\nc,C,c.csv,plain.yml,,\nd,D,,,120,\ne,E,,,120,mother\n"
    )
    configure(small_study, device={**DEVICE, "marks": {"button": {"rater": "mother"}}}, cohorts=None)
    cohort = load_cohort(small_study)
    assert [timeline.session for timeline in cohort.timelines(["mother"])] == ["a", "b", "e"]
    assert list(cohort.left_out.query("rater == 'mother'")["session"]) == ["c", "d"]
    append(small_study / "events.csv", "c,mother,5,\n")  # her marks are typed too, so any session may have some
    assert len(load_cohort(small_study).timelines(["mother"])) == 5


def test_provenance_keeps_apart_outside_files_of_one_name(small_study, tmp_path, capsys):
    for name in "ab":
        (tmp_path / name).mkdir()
        (small_study / f"{name}.csv").rename(tmp_path / name / "night.csv")
        edit(small_study / "sessions.csv", f",{name}.csv", f",{tmp_path / name / 'night.csv'}")
        (tmp_path / name / "marks.csv").write_text(f"session,rater,onset_s\n{name},ultrasound,5\n")
    configure(small_study, analyses=None, events=str(tmp_path / "?" / "marks.csv"))
    run_here(small_study, tmp_path / "out", capsys)
    provenance = json.loads((tmp_path / "out/all/provenance.json").read_text())
    assert len(set(provenance["recordings_sha256"].values())) == 3
    assert len(set(provenance["inputs_sha256"].values())) == 4
    assert str(tmp_path) not in json.dumps(provenance)


@pytest.mark.parametrize("set_by_hand", [{"study": "example:made-up"}, {"cohort": "all"}])
def test_a_report_cannot_show_other_data_than_the_run_chose(small_study, monkeypatch, set_by_hand):
    store_cohort(load_cohort(small_study, "north"), "snapshot")
    monkeypatch.setenv(SNAPSHOT, "snapshot")
    with pytest.raises(InputError, match='tag "parameters"'):
        Report.start({"study": str(small_study), "cohort": "north", **set_by_hand})


def test_a_notebook_with_no_parameters_cell_is_told_of_the_tag(small_study):
    edit(small_study / "count.ipynb", '"tags": ["parameters"]', '"tags": []')
    configure(small_study, analyses={"count": {"protocol": "count.ipynb", "factor": 2}})
    assert 'tag "parameters"' in refusal_of(small_study)


@pytest.mark.parametrize(
    "line", ["x: 'in g' = 1", "x: Literal[ONE] = 1", "x: str[3] = 'a'", "x = {'a', 'b'}", "x = 1j"]
)
def test_any_valid_parameters_cell_can_be_read_and_stored(tmp_path, line):
    write_notebook(tmp_path / "mine.ipynb", parameters=line)
    protocol = find_protocol("mine.ipynb", tmp_path)
    assert list(protocol.types) == ["x"]
    json.dumps(protocol.defaults)


def test_an_unusable_cache_is_named_as_the_cause(small_study, monkeypatch):
    monkeypatch.setenv("FMLIB_CACHE", str(small_study / "events.csv"))
    with pytest.raises(RunError, match="FMLIB_CACHE"):
        check_study(str(small_study), jobs=1)


def test_check_refuses_a_study_that_would_run_nothing(small_study):
    configure(small_study, analyses=None, detectors=None)
    assert "analyses: there is none" in refusal_of(small_study)


def test_check_names_the_cohort_that_a_session_is_not_in(small_study, capsys):
    edit(small_study / "sessions.csv", "south", "")
    check_study(str(small_study), jobs=1)
    assert 'session c: Not in cohort "north"' in capsys.readouterr().err


def test_a_misspelt_file_of_corrections_is_not_passed_over(small_study, capsys):
    (small_study / "corections.csv").write_text(CORRECTION)
    check_study(str(small_study), jobs=1)
    assert '"corections.csv" is not read' in capsys.readouterr().err


def test_a_study_file_with_another_ending_is_pointed_out(small_study):
    (small_study / "study.yml").rename(small_study / "study.yml.txt")
    assert 'Rename "study.yml.txt"' in refusal_of(small_study)


def test_a_range_of_dates_blames_the_cohort_and_not_the_table(small_study):
    configure(small_study, cohorts={"recent": {"site": {"min": "2026-01-01"}}})
    problems = Problems()
    load_study(small_study, problems)
    (message,) = problems
    assert "cohorts.recent: site: a range of dates needs a column of dates" in message


def test_a_doubt_about_a_tally_is_passed_on(tmp_path, capsys):
    (tmp_path / "tally.csv").write_text("participants,ultrasound,device,count\nA,1,1,5\nB,1,0,2\n")
    analyses = {"events": {"protocol": "event_agreement", "tally": "tally.csv"}}
    (tmp_path / "study.yml").write_text(json.dumps({"format": 1, "analyses": analyses}))
    check_study(str(tmp_path), jobs=1)
    assert "names the women" in capsys.readouterr().err


def test_a_copy_of_a_protocol_has_its_raters_checked_and_respelt(small_study):
    (small_study / "mine.ipynb").write_bytes((NOTEBOOKS / "epoch_agreement.ipynb").read_bytes())
    configure(
        small_study, analyses={"mine": {"protocol": "mine.ipynb", "reference": "Ultrasound", "raters": ["devise"]}}
    )
    problems = Problems()
    analyses = load_analyses(load_study(small_study, problems), ["all"], problems)
    assert analyses["mine"].parameters["reference"] == "ultrasound"
    assert 'Did you mean "device"?' in problems[0]


def test_detect_takes_the_device_of_a_study(small_study, capsys):
    detect_files([small_study / "b.csv"], "nishihara2015", str(small_study / "study.yml"), None, 1)
    assert capsys.readouterr().out.count(",movement,") == 3


def test_a_plain_notebook_imports_its_helpers_and_says_that_it_ignores_the_cohort(small_study, tmp_path, capsys):
    (small_study / "mine").mkdir()
    (small_study / "mine" / "beside.py").write_text("SIX = 6")
    (small_study / "on_top.py").write_text("SEVEN = 7")
    code = "import beside, on_top\nprint('Product', beside.SIX * on_top.SEVEN)"
    write_notebook(small_study / "mine" / "plain.ipynb", code, parameters="labels = {'a', 'b'}")
    configure(small_study, detectors=None, analyses={"plain": {"protocol": "mine/plain.ipynb"}})
    run = run_here(small_study, tmp_path / "out", capsys, cohorts=["north"])
    page = (tmp_path / "out/north/plain.html").read_text()
    assert run.status == 0 and "Product 42" in page and "was not told the cohort" in page


def test_a_study_of_ones_own_beside_the_examples_can_be_corrected():
    assert not why_read_only(STUDIES / "mine" / "corrections.csv")
    assert why_read_only(STUDIES / "clinic" / "corrections.csv")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"events": "~$events.xlsx"}, 'there is no file "~$events.xlsx"'),
        ({"analyses": {"quality": "data_quality"}}, "Write `{protocol: data_quality}`"),
        ({"detectors": {"device": "lai2018"}}, "Write `{method: lai2018}`"),
        ({"detectors": {"": {"method": "nishihara2015"}}}, "no name"),
        ({"detectors": {"x": {"method": "adaptive", "train": {"rater": "ultrasound", "seed": -1}}}}, "train.seed"),
        ({"cohorts": {"late": {"gestational_age": {"min": "32+9"}}}}, 'gestational_age.min: "32+9" has more'),
    ],
)
def test_a_slip_in_study_yml_is_named(small_study, changes, said):
    configure(small_study, **changes)
    assert said in refusal_of(small_study)


def test_paths_may_have_backslashes_or_start_at_home(small_study, monkeypatch):
    monkeypatch.setenv("HOME", str(small_study.parent))
    (small_study.parent / "fixes.csv").write_text(CORRECTION)
    (small_study.parent / "tally.csv").write_text("ultrasound,device,count\n1,1,5\n")
    configure(small_study, corrections="~/fixes.csv", events="..\\study\\events.csv")
    cohort = load_cohort(small_study)
    assert len(cohort.corrections) == len(cohort.tally("~/tally.csv")) == 1


def test_a_misspelt_name_in_the_raters_column_gets_a_caution(small_study):
    (small_study / "sessions.csv").write_text(
        "session,participant,recording,raters\na,A,a.csv,ultrasound;devise\nb,B,b.csv,ultrasound;mother\nc,C,c.csv,\n"
    )
    configure(small_study, cohorts=None)
    (note,) = load_study(small_study, Problems()).notes
    assert note.caution and '"devise"' in note.text and '"device"' in note.text


def test_a_missing_recording_a_false_notebook_and_a_folder_get_their_mends(small_study, capsys):
    with pytest.raises(InputError, match=r"a\.csv is a file"):
        run_here(small_study, small_study / "a.csv" / "out", capsys)
    with pytest.raises(InputError, match="this is a folder"):
        detect_files([small_study], "lai2018", "imperial-fmm", None, 1)
    (small_study / "b.csv").unlink()
    (small_study / "count.ipynb").write_text('{"cells": []}')
    with pytest.raises(InputError, match=r"(?s)--keep-going.*not a Jupyter notebook"):
        run_here(small_study, small_study / "out", capsys)


def test_a_notebook_that_asks_for_an_unknown_rater_gets_no_count_of_zero(small_study):
    report = Report.start({"study": str(small_study)})
    assert len(report.timelines(["ultrasound", "device"])) == 3
    with pytest.raises(InputError, match='Did you mean "ultrasound"'):
        report.timelines(["Ultrasound"])
