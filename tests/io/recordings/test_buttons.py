from pathlib import Path

import numpy as np
import pytest

from fmlib.io.devices import load_device
from fmlib.io.recordings import recording_files, session_name
from fmlib.problems import InputError
from tests.io.recordings.making import ACCELERATION, MOTHER, cautions, onsets, read, said, signal, write

Z = signal(2000)
TIMES_S = np.arange(2000) / 100
BESIDE = {"button": {"rater": "mother", "file": "{stem}_button.csv"}}


def held(*rows, count=2000):
    return np.isin(np.arange(count), np.r_[rows]).astype(int)


PRESSES = held(slice(200, 450), slice(1000, 1020))


def pressed(folder, button, **settings):
    path = write(folder, {"z": Z, "button": button})
    return read(path, rate_hz=100, marks={"button": {"rater": "Mother", **settings}})


@pytest.mark.parametrize(
    "button",
    [
        PRESSES,
        1 - PRESSES,
        PRESSES * 1023,
        PRESSES * 3.3 + signal(2000) - 1,
        held(200, 202, 205, slice(207, 450), 453, 1000),
        np.where(np.isin(np.arange(2000), np.r_[300:308]), np.nan, PRESSES),
    ],
    ids=["held", "low when pressed", "converter", "noisy", "bouncing", "values lost while held"],
)
def test_each_press_is_one_event(tmp_path, button):
    marks = pressed(tmp_path, button).marks
    assert marks.to_numpy().tolist() == [["mother", 2, 0, "movement"], ["mother", 10, 0, "movement"]]


def test_presses_at_the_very_ends_and_in_quick_succession_all_count(tmp_path):
    assert onsets(pressed(tmp_path, held(0, 500, 510, 1999))) == [0, 5, 5.1, 19.99]


def test_a_button_never_pressed_gives_an_empty_table(tmp_path):
    loaded = pressed(tmp_path, PRESSES * 0)
    assert list(loaded.marks) == ["rater", "onset_s", "duration_s", "label"]
    assert loaded.marks.empty
    assert not loaded.notes


def test_reserved_labels_last_while_held_and_postures_calibrate(tmp_path):
    loaded = pressed(tmp_path, PRESSES, label="maternal_standing")
    np.testing.assert_allclose(loaded.marks["duration_s"], [2.5, 0.2])
    np.testing.assert_allclose(loaded.recording.calibration["maternal_standing"], [[2, 4.5], [10, 10.2]])
    np.testing.assert_allclose(pressed(tmp_path, PRESSES, keep_duration=True).marks["duration_s"], [2.5, 0.2])


def test_a_button_held_most_of_the_time_is_not_inverted_silently(tmp_path):
    button = held(slice(300, 1900))
    assert "Set `pressed`" in cautions(pressed(tmp_path, button))
    assert onsets(pressed(tmp_path, button, pressed="high")) == [3]


@pytest.mark.parametrize(
    "button", [Z, np.arange(2000) // 300, PRESSES + 9 * held(1500)], ids=["noise", "counter", "two codes"]
)
def test_what_is_not_a_button_gives_no_invented_presses(tmp_path, button):
    with pytest.raises(InputError, match="two levels"):
        pressed(tmp_path, button)


def test_a_threshold_settles_which_values_are_presses(tmp_path):
    assert onsets(pressed(tmp_path, PRESSES + 9 * held(1500), threshold=0.5)) == [2, 10, 15]


def test_time_with_no_button_values_is_unscorable_for_its_rater(tmp_path):
    marks = pressed(tmp_path, np.where(TIMES_S < 15, PRESSES, np.nan)).marks
    assert marks.iloc[-1].tolist() == ["mother", 15, 5, "unscorable"]


@pytest.mark.parametrize("extra", [-1, 0, 1])
@pytest.mark.parametrize("clock", [{"rate_hz": 100}, {"time": "time"}], ids=["untimed", "timed"])
def test_a_second_file_may_differ_by_a_sample(tmp_path, extra, clock):
    write(tmp_path, {"button": held(200, 1000, count=2000 + extra)}, "night_button.csv")
    loaded = read(write(tmp_path, {"time": TIMES_S, "z": Z}), marks=BESIDE, **clock)
    assert onsets(loaded) == [2, 10]
    assert loaded.recording.duration_s == 20
    assert not loaded.notes


def test_a_second_file_goes_row_by_row_across_a_gap(tmp_path):
    write(tmp_path, {"button": held(200, 1000, count=2001)}, "night_button.csv")
    path = write(tmp_path, {"time": TIMES_S + 7 * (TIMES_S > 5), "z": Z})
    assert onsets(read(path, time="time", marks=BESIDE)) == [2, 17]


def test_a_second_file_with_times_is_lined_up_by_them(tmp_path):
    stamps = 1_700_000_000_000 + 10 * np.arange(2000)
    write(tmp_path, {"time": (stamps - 3000)[::2], "button": PRESSES[::2]}, "night_button.csv")
    loaded = read(write(tmp_path, {"time": stamps, "z": Z}), time="time", marks=BESIDE)
    assert loaded.marks.round(3).to_numpy().tolist() == [["mother", 7, 0, "movement"], ["mother", 17, 3, "unscorable"]]
    assert "1 mark of mother outside the signal" in said(loaded, "ignored mark")


def test_a_second_file_of_another_length_is_a_caution(tmp_path):
    write(tmp_path, {"button": held(200, 3000, count=4000)}, "night_button.csv")
    loaded = read(write(tmp_path, {"z": Z}), rate_hz=100, marks=BESIDE)
    assert onsets(loaded) == [2]
    assert "belong together" in cautions(loaded)


def test_a_missing_second_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"^night_button\.csv: there is no such file"):
        read(write(tmp_path, {"z": Z}), rate_hz=100, marks=BESIDE)


def test_names_and_companions_need_no_reading():
    names = ["P07.v2.csv.gz", "P07.v2.EDF", "P07.v2.CSV.GZ"]
    assert {session_name(Path(name)) for name in names} == {"P07.v2"}
    device = load_device({"channels": {"z": ACCELERATION}, "marks": BESIDE | {"other": MOTHER["button"]}})
    assert recording_files(Path("a/n.csv.gz"), device) == [Path("a/n.csv.gz"), Path("a/n_button.csv")]
