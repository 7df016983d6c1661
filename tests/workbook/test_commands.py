import io
import subprocess
import sys

import pandas as pd
import pytest
import yaml

from fmlib.problems import InputError
from fmlib.shipped import NOTEBOOKS, example_names
from fmlib.workbook.check import check_study
from fmlib.workbook.detect import detect_files
from fmlib.workbook.new import new_study
from tests.helpers import fmlib
from tests.small_study import DEVICE, KICKS_S


@pytest.fixture
def profile(tmp_path):
    (tmp_path / "device.yml").write_text(yaml.safe_dump(DEVICE))
    return tmp_path / "device.yml"


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "fmlib", "--help"], capture_output=True, text=True)
    assert "detect" in done.stdout
    assert not {"numpy", "pandas", "pydantic"} & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


@pytest.mark.slow
def test_detect_writes_every_files_events_to_stdout(small_study, profile):
    files = [small_study / f"{session}.csv" for session in KICKS_S]
    done = fmlib("detect", *files, "--method", "nishihara2015", "--device", profile, "--jobs", 2)
    events = pd.read_csv(io.StringIO(done.stdout)).query("label == 'movement'")
    assert done.returncode == 0 and set(events["rater"]) == {"nishihara2015"}
    for session, kicks_s in KICKS_S.items():
        assert list(events.loc[events["session"] == session, "onset_s"]) == pytest.approx(kicks_s, abs=1)


def test_detect_takes_the_settings_of_a_method(small_study, profile, capsys):
    def movements(*settings):
        detect_files([small_study / "a.csv"], "nishihara2015", str(profile), None, jobs=1, settings=settings)
        return capsys.readouterr().out.count(",movement,")

    assert movements() == len(KICKS_S["a"]) and movements("level=1000", "signal_quality=false") == 0
    wrong = {"level": "KEY=VALUE", "levl=1": "level", "level=[": "cannot be read", "level=x": "number"}
    for setting, said in wrong.items():
        with pytest.raises(InputError, match=said):
            movements(setting)
    with pytest.raises(InputError, match="twice"):
        movements("level=1", "level=2")


@pytest.mark.parametrize(("method", "said"), [("lai2018", "acoustic"), ("qin2023", "fmlib train"), ("lai", "lai2018")])
def test_detect_says_why_a_method_cannot_run(small_study, profile, capsys, method, said):
    with pytest.raises(InputError, match=said):
        detect_files([small_study / "a.csv"], method, str(profile), None, jobs=1)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("example", [None, "delay-2021-table", "made-up"])
def test_a_new_study_is_sound_and_overwrites_nothing(tmp_path, capsys, example):
    new_study(tmp_path, example)
    check_study(str(tmp_path), jobs=1)
    assert "No problems" in capsys.readouterr().err
    with pytest.raises(InputError, match="already holds"):
        new_study(tmp_path, example)


def test_an_unknown_example_gets_the_list(tmp_path):
    with pytest.raises(InputError, match=example_names()[0]):
        new_study(tmp_path, "zzz")


def test_a_simulated_study_can_be_checked(tmp_path, capsys):
    assert (
        fmlib("simulate", tmp_path / "s", "--women", 2, "--duration-s", 120, "--week", 28, "--week", 32).returncode == 0
    )
    check_study(str(tmp_path / "s"), jobs=1)
    assert "sessions: 4; women: 2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("parameters", "status", "said"),
    [
        ([], 0, "kappa"),
        (["-p", "epoch", "5"], 1, 'Did you mean "epoch_s"'),
        (["-p", "cohort", "007"], 1, "papermill -r"),
    ],
)
@pytest.mark.slow
def test_a_protocol_runs_under_bare_papermill_and_refuses_its_traps(small_study, tmp_path, parameters, status, said):
    command = [
        "-m",
        "papermill",
        NOTEBOOKS / "epoch_agreement.ipynb",
        tmp_path / "out.ipynb",
        "-p",
        "study",
        small_study,
    ]
    done = subprocess.run([sys.executable, *command, *parameters], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == status, done.stderr
    assert said in (done.stderr if status else (tmp_path / "out.ipynb").read_text())
