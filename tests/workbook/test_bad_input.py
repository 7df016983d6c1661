import pytest

from fmlib.problems import InputError
from fmlib.workbook.check import check_study
from tests.helpers import fmlib, run_study
from tests.small_study import DEVICE, append, configure, edit, run_here

EPOCHS = {"protocol": "epoch_agreement", "reference": "ultrasound", "raters": ["device"]}


def epochs(**changes):
    return {"analyses": {"epochs": {**EPOCHS, **changes}}}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"titel": "x", "title": None}, ['"titel"', 'Did you mean "title"?']),
        ({"format": 2}, ["Upgrade fmlib"]),
        ({"sessions": "sesions.csv"}, ["sesions.csv", 'Did you mean "sessions.csv"?']),
        ({"sessions": "nights/*.edf"}, ["no file matches"]),
        ({"device": "imperial"}, ['Did you mean "imperial-fmm"?']),
        ({"detectors": {"device": {"method": "lai2019"}}}, ["detectors.device", 'Did you mean "lai2018"?']),
        ({"detectors": {"device": {"method": "lai2018", "noise_facter": 3}}}, ['Did you mean "noise_factor"?']),
        ({"detectors": {"device": {"method": "lai2018"}}}, ["detectors.device", "acoustic"]),
        ({"detectors": {"device": {"method": "qin2023"}}}, ["train", "model_file"]),
        ({"detectors": {"ultrasound": {"method": "nishihara2015"}}}, ["another name"]),
        ({"cohorts": {"north": {"sight": ["north"]}}}, ['no column "sight"']),
        ({"cohorts": {"../up": {"site": ["north"]}}}, ["cannot name a file"]),
        ({"analyses": {"../../up": EPOCHS}}, ["cannot name a file"]),
        ({"analyses": {"index": EPOCHS}}, ["another name"]),
        (epochs(protocol="epoch_agrement"), ['Did you mean "epoch_agreement"?']),
        (epochs(raters=["devise"]), ["analyses.epochs", 'Did you mean "device"?']),
        (epochs(epoch=5), ['Did you mean "epoch_s"?']),
        (epochs(epoch_s="ten"), ["epoch_s", '"ten"']),
        (epochs(epoch_s=0), ["greater than 0"]),
        (epochs(reference_labels=["genral"]), ['Did you mean "general"?']),
        ({"analyses": {"count": {"protocol": "count.ipynb", "facter": 2}}}, ['Did you mean "factor"?']),
    ],
)
def test_one_mistake_in_study_yml_gets_one_message_and_no_report(small_study, tmp_path, capsys, changes, said):
    configure(small_study, **changes)
    with pytest.raises(InputError) as refusal:
        run_here(small_study, tmp_path / "out", capsys)
    (message,) = refusal.value.problems
    assert message.startswith("study.yml")
    assert all(part in message for part in said), message
    assert not list(tmp_path.rglob("*.html"))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"cohorts": ["nort"]}, 'Did you mean "north"?'),
        ({"cohorts": ["west"]}, "the cohort is empty"),
        ({"only": ["cont"]}, 'Did you mean "count"?'),
    ],
)
def test_a_wrong_choice_on_the_command_line_is_named(small_study, tmp_path, capsys, options, said):
    configure(small_study, cohorts={"north": {"site": ["north"]}, "west": {"site": ["west"]}})
    with pytest.raises(InputError, match=said.replace("?", "")):
        run_here(small_study, tmp_path / "out", capsys, **options)


def test_invalid_input_ends_with_status_2_and_nothing_on_stdout(small_study):
    edit(small_study / "sessions.csv", "participant", "woman")
    done = fmlib("run", small_study, cwd=small_study)
    assert (done.returncode, done.stdout) == (2, "")
    assert "sessions.csv" in done.stderr and "participant" in done.stderr
    assert not (small_study / "reports").exists()


def test_check_lists_every_problem_in_one_pass(small_study):
    configure(small_study, titel="x", cohorts={"west": {"site": ["west"]}}, **epochs(epoch_s=-1))
    append(small_study / "events.csv", "a,ultrasound,soon,general\n")
    (small_study / "a.csv").unlink()
    (small_study / "b.csv").write_text("x,y\n1,2\n")
    with pytest.raises(InputError) as refusal:
        check_study(str(small_study), jobs=1)
    for part in ('"titel"', "cohorts.west", "epoch_s", "events.csv, row 8", '"a.csv"', "b.csv"):
        assert part in str(refusal.value)


def test_check_passes_a_sound_study_and_finds_a_detector_that_cannot_run(small_study, capsys):
    check_study(str(small_study), jobs=1)
    assert "No problems found (sessions: 3; women: 3;" in capsys.readouterr().err
    configure(small_study, detectors={"device": {"method": "lai2018"}})
    with pytest.raises(InputError, match="acoustic"):
        check_study(str(small_study), jobs=1)


def test_a_copied_recording_is_noticed(small_study, capsys):
    (small_study / "c.csv").write_bytes((small_study / "a.csv").read_bytes())
    check_study(str(small_study), jobs=1)
    assert "listed twice" in capsys.readouterr().err


@pytest.mark.slow
def test_keep_going_analyses_the_rest_names_the_file_and_ends_with_1(small_study, tmp_path, capsys):
    (small_study / "b.csv").write_bytes(b"\x00\x01\x02 not a recording")
    with pytest.raises(InputError, match=r"(?s)b\.csv.*--keep-going"):
        run_here(small_study, tmp_path / "out", capsys)
    run = run_study(small_study, tmp_path / "out", "--keep-going", "--jobs", "1")
    assert run.status == 1
    assert run.value("count", "movements", "ultrasound") == 3
    assert "b.csv" in run.text("count")
    assert "could not be read: b" in run.text("index")
    again = run_here(small_study, tmp_path / "out", capsys, keep_going=True)
    assert again.status == 1 and "reused" in again.stderr
    with pytest.raises(InputError, match=r"b\.csv"):
        run_here(small_study, tmp_path / "out", capsys)


@pytest.mark.slow
def test_a_cohort_with_an_unreadable_recording_is_outdated_only_once_that_is_mended(small_study, tmp_path, capsys):
    whole = (small_study / "c.csv").read_bytes()
    (small_study / "c.csv").write_bytes(b"\x00\x01\x02 not a recording")
    run_here(small_study, tmp_path / "out", capsys, keep_going=True)
    north = run_here(small_study, tmp_path / "out", capsys, ["north"])
    assert north.status == 0 and "no longer matches" not in north.stderr
    (small_study / "c.csv").write_bytes(whole)
    assert "all no longer matches" in run_here(small_study, tmp_path / "out", capsys, ["north"]).stderr


@pytest.mark.slow
def test_a_glob_names_each_session_and_woman_by_its_file(small_study, capsys):
    from fmlib.study import load_cohort

    configure(small_study, sessions="?.csv", device=DEVICE, cohorts=None)
    assert load_cohort(small_study).sessions[["session", "participant"]].to_numpy().tolist() == [[x, x] for x in "abc"]
