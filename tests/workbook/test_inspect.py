"""`fmlib inspect` on made-up files. Each draft is tried as a profile."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import yaml

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.problems import InputError, Note
from fmlib.workbook.inspection import inspect_file
from fmlib.workbook.repairs import grouped
from tests.io.recordings.making import onsets, read, signal, write
from tests.io.recordings.test_loggers import CASES

COUNT = 500
XYZ = np.random.default_rng(0).normal([0.6, 0, -0.8], 0.01, (COUNT, 3))
PRESS = (np.arange(COUNT) // 10 == 20) * 1


def drafted(path, capsys, **filled):
    inspect_file(path)
    text = capsys.readouterr().out
    return text, read_recording(path, load_device(yaml.safe_load(text) | filled))


@pytest.mark.parametrize("per_g", [1, 9.80665, 1000, 4096, 16384])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_draft_reads_the_file_back_in_g(tmp_path, capsys, per_g, suffix):
    frame = pd.DataFrame({"participant": "P1", "clock": 5000 + 20 * np.arange(COUNT), "Temp": 30 + signal(COUNT)})
    frame[["AccX", "AccY", "AccZ"]], frame[["gx", "gy", "gz"]] = XYZ * per_g, XYZ - XYZ.mean(axis=0)
    frame["pressed"] = PRESS > 0
    getattr(frame, f"to_{suffix}")(path := tmp_path / f"a.{suffix}", index=False)
    text, loaded = drafted(path, capsys)
    np.testing.assert_allclose([c.values for c in loaded.recording.select("acceleration")], XYZ.T, atol=1e-6)
    assert [c.name for c in loaded.recording.select("angular_rate")] == ["gx", "gy", "gz"]
    assert onsets(loaded) == [4]
    assert "6 channels at 50 Hz, lasts 10.0 s, and has 1 mark" in text


@pytest.mark.parametrize(
    "folder", [path for path in sorted(CASES.iterdir()) if path.name != "geneactiv-bin"], ids=lambda path: path.name
)
def test_every_case_is_drafted_and_no_site_is_guessed_silently(folder, capsys):
    path = max(path for path in folder.iterdir() if path.name != "device.yml")
    text, loaded = drafted(path, capsys, **({"rate_hz": 10} if path.suffix == ".mat" else {}))
    sited = [line for line in text.splitlines() if "site:" in line]
    assert sited
    assert all("# GUESS: site" in line for line in sited)
    seconds = {"arduino": 2, "bdf": 20, "coded": 30, "dot": 272 / 60, "edf-same": 20, "lab": 2, "opal": 12}
    seconds |= {"rate-in-first": 4, "rate-in-title": 3, "shimmer": 2, "": 10}
    assert loaded.recording.duration_s == pytest.approx(
        next(s for n, s in seconds.items() if folder.name.startswith(n))
    )


def test_a_rate_is_never_guessed_and_a_paired_button_is_found(tmp_path, capsys):
    scipy.io.savemat(path := tmp_path / "7_signal.mat", {"ACC": XYZ})
    scipy.io.savemat(tmp_path / "7_bp.mat", {"BP": PRESS})
    with pytest.raises(InputError, match="the sampling rate is unknown"):
        drafted(path, capsys)
    text, loaded = drafted(path, capsys, rate_hz=100)
    assert ("rate_hz:  # FILL IN" in text, onsets(loaded)) == (True, [2])


def test_a_button_s_codes_are_gathered_from_the_files_beside_it(tmp_path, capsys):
    for code in (1, 3):
        write(tmp_path, {"time": np.arange(COUNT) / 50, "az": signal(COUNT), "label": PRESS * code}, f"r{code}.csv")
    write(tmp_path, "session\nr1\n", "sessions.csv")
    assert "codes: {1: button_1, 2: button_2, 3: button_3}" in drafted(tmp_path / "r1.csv", capsys)[0]


def test_awkward_names_survive_as_yaml(tmp_path, capsys):
    names = ["no", "1.0", "a: b #c", "Größe [mV]"]
    path = write(tmp_path, {"time": np.arange(COUNT) / 50} | {n: signal(COUNT, k) - 1 for k, n in enumerate(names)})
    assert [channel.name for channel in drafted(path, capsys)[1].recording.channels] == names


def test_a_table_gets_its_columns_drafted(tmp_path, capsys):
    rows = "".join(f"s1,mother,{3.5 * k},{k % 7 + 0.5}\n" for k in range(300))
    inspect_file(write(tmp_path, "session,rater,onset_s,duration_s\n" + rows))
    text = capsys.readouterr().out
    assert "events" in yaml.safe_load(text)
    assert "channels" not in text


def test_routine_repairs_take_one_line_and_cautions_come_last(tmp_path):
    notes = [Note("units", "Gravity is 1 g.", "s0", caution=True)]
    for seed, lost_s in enumerate([0, 0.5, 0.7, 30]):
        times_s = np.cumsum(np.random.default_rng(seed).uniform(0.02, 0.05, 3000)) + lost_s * (np.arange(3000) > 900)
        loaded = read(write(tmp_path, {"time": times_s, "z": signal(3000)}), time="time")
        notes += [note._replace(session=f"s{seed}") for note in loaded.notes]
    routine, long_gap, caution = grouped(notes)
    assert (
        "in 4 recordings: uneven samples put on an even rate (4); gaps excluded, under 5% of the time (2)"
        in routine.text
    )
    assert (long_gap.session, long_gap.topic, caution) == ("s3", "gap", notes[0])


CHANCE = np.random.default_rng(0)
MINUTES = pd.date_range("2025-02-04 22:00", periods=COUNT, freq="min")
ONSETS_S = CHANCE.exponential(20, COUNT).cumsum().round(2)
KICKS, NOISE = CHANCE.poisson(7, COUNT), CHANCE.normal(0, 50, COUNT).round()
ROWS = np.arange(COUNT)


@pytest.mark.parametrize(
    ("columns", "key"),
    [
        ({"subject": "W1", "time": ROWS / 50, "value": NOISE}, "channels"),
        ({"session": "s1", "timestamp": 20 * ROWS, "value": NOISE}, "channels"),
        ({"time": ROWS / 50, "movement": NOISE}, "channels"),
        ({"sample": ROWS, "belt": NOISE}, "channels"),
        ({"Timestamp": MINUTES, "x": KICKS, "y": KICKS + 40, "z": KICKS * 3}, None),
        ({"time": MINUTES, "acc": NOISE}, None),
        ({"time": 60 * ROWS, "count": KICKS}, None),
        ({"time": ONSETS_S, "strength": NOISE}, "events"),
        ({"timestamp": MINUTES[0] + pd.to_timedelta(ONSETS_S, "s"), "button": 1}, "events"),
        ({"id": ROWS // 20, "day": ROWS % 20, "fm": KICKS + 30}, "sessions"),
        ({"LB": NOISE + 400, "FM": KICKS}, "sessions"),
        ({"PID": ROWS, "GA at delivery": 260 + KICKS, "weight": 3000 + NOISE}, "participants"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else None,
)
def test_a_recording_is_told_from_counts_marks_and_women(tmp_path, capsys, columns, key):
    inspect_file(write(tmp_path, pd.DataFrame(columns).to_csv(index=False)))
    text = capsys.readouterr().out
    assert key in yaml.safe_load(text) if key else "counts for each interval" in text


@pytest.mark.parametrize("name", ["scan.eaf", "scan.xml"])
def test_elan_s_own_file_is_named_with_its_export(tmp_path, name):
    with pytest.raises(InputError, match=f"{name}: this is ELAN's own file. Export it with File > Export As"):
        inspect_file(write(tmp_path, '<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT AUTHOR="">', name))
