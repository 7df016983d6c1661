import time

import numpy as np
import pytest

from fmlib.io.recordings import read_recording
from fmlib.problems import InputError, Problems
from fmlib.simulate import Simulation, simulate_cohort, write_study
from fmlib.study.checks import load_analyses
from fmlib.study.definition import load_study

RIGS = [{"rig": rig} for rig in ("nishihara", "lai", "delay", "qin", "spicher")]
OTHER_RATES = [{"rig": "lai", "rate_hz": 256}, {"rig": "delay", "rate_hz": 70}, {"rig": "spicher", "rate_hz": 60}]
BUSY = {"women": 1, "duration_s": 60, "plain": True, "movements_per_hour": 400, "episodes_per_hour": {"laughs": 60}}


def named(settings):
    return "-".join(map(str, settings.values()))


def checked(folder):
    problems = Problems()
    study = load_study(folder, problems)
    analyses = load_analyses(study, ["all"], problems)
    assert problems == []
    return study, analyses


@pytest.mark.parametrize("rig", RIGS + OTHER_RATES, ids=named)
def test_the_files_read_back_as_what_was_simulated(tmp_path, rig):
    simulation = Simulation(**rig, **BUSY)
    write_study(simulation, tmp_path)
    made, (study, _) = next(simulate_cohort(simulation)), checked(tmp_path)
    recording, marks, notes = read_recording(*study.recordings[made.session])

    assert (notes, study.notes, len(recording.gaps), study.simulated) == ([], [], 0, True)
    assert study.sessions["gestational_age"].item() == pytest.approx(made.gestational_age)
    assert recording.hum_hz == made.recording.hum_hz
    for read, written in zip(recording.channels, made.recording.channels, strict=True):
        assert vars(read) | {"values": 0} == vars(written) | {"values": 0, "rate_hz": pytest.approx(written.rate_hz)}
        np.testing.assert_allclose(read.values, written.values, rtol=1e-5, atol=2e-5)

    found = sorted(row for table in (study.typed_events, marks) for row in events_of(table))
    wanted = sorted(events_of(made.events))
    assert {"mother", "observer"} <= {row[0] for row in wanted}
    assert [row[:2] for row in found] == [row[:2] for row in wanted]
    one_sample_s = 1.001 / simulation.sampling_hz if rig["rig"] == "delay" else 1e-9  # its buttons are in the file
    np.testing.assert_allclose([row[2:] for row in found], [row[2:] for row in wanted], atol=one_sample_s)


def events_of(table):
    return table[["rater", "label", "onset_s", "duration_s"]].itertuples(index=False, name=None)


def test_writing_again_at_another_time_and_place_gives_the_same_bytes(tmp_path):
    for copy in ("first", "second"):
        for rig in RIGS:
            write_study(Simulation(**rig, **BUSY), tmp_path / copy / rig["rig"])
        time.sleep(1.1 if copy == "first" else 0)  # MATLAB and HDF5 files would hold the time, to the second
    first, second = (
        {path.relative_to(root): path.read_bytes() for path in root.rglob("*.*")}
        for root in (tmp_path / "first", tmp_path / "second")
    )
    assert len(first) == 4 * len(RIGS)
    assert first == second


@pytest.mark.parametrize(
    ("settings", "detectors", "analyses"),
    [
        ({"weeks": [28, 32], "women": 2}, ["device"], ["quality", "events", "epochs", "trend"]),
        ({"rig": "qin", "women": 3}, ["device"], ["quality", "events", "epochs"]),
        ({"rig": "qin", "women": 1}, [], ["quality", "events", "epochs"]),
        ({"rig": "delay", "women": 3, "raters": ["observer"]}, [], ["quality"]),
    ],
)
def test_the_study_asks_only_for_what_its_cohort_allows(tmp_path, settings, detectors, analyses):
    done = []
    write_study(Simulation(duration_s=60, **settings), tmp_path, done.append)
    study, found = checked(tmp_path)
    assert (list(study.detectors), list(found)) == (detectors, analyses)
    assert done == pytest.approx(np.arange(1, len(study.sessions) + 1) / len(study.sessions))


def test_a_simulate_block_finds_the_profile_of_an_unusual_rate(tmp_path):
    (tmp_path / "study.yml").write_text("format: 1\nsimulate: {rig: qin, women: 1, duration_s: 60, rate_hz: 50}")
    ((path, device),) = checked(tmp_path)[0].recordings.values()
    assert read_recording(path, device).recording.duration_s == 60


def test_a_folder_that_holds_something_is_left_alone(tmp_path):
    (tmp_path / "sessions.csv").write_text("mine")
    with pytest.raises(InputError, match="not an empty folder"):
        write_study(Simulation(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
