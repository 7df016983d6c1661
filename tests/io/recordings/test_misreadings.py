"""Is it a sensor, is that its rate, and is that the time? All the files are made up, in the shape of real loggers'."""

from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import yaml

from fmlib.detectors.nishihara2015 import Nishihara2015
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.problems import InputError
from fmlib.workbook.inspection import inspect_file
from tests.io.recordings.making import cautions, csv_text, first, onsets, read, said, signal, write

CASES = Path(__file__).parent / "misreadings"
EVENING = datetime(2025, 2, 4, 22, 10, 30)
COUNT = 1000
TIMES_S = np.arange(COUNT) / 50
Z = signal(COUNT)
COUNTS = {"kind": "piezo", "unit": "counts"}
BELT = {"belt": {"axes": ["x", "y", "z"]}}


def case(name):
    return read_recording(next((CASES / name).glob("rec.*")), load_device("device.yml", CASES / name))


@pytest.fixture
def draft(capsys):
    def drafted(path, **filled):
        inspect_file(path)
        profile = yaml.safe_load(capsys.readouterr().out)
        return profile, read_recording(path, load_device(profile | filled))

    return drafted


@pytest.mark.parametrize(
    ("name", "channels", "rate_hz", "duration_s", "start", "caution"),
    [
        ("counter-off-body", 1, 40, 300, None, ""),
        ("counter-openlog", 3, 25, 40, datetime(2025, 2, 24, 22, 10, 30), ""),
        ("counter-opensignals", 1, 100, 60, EVENING, "16% of the samples are missing"),
        ("epoch-activpal", 3, 20, 60, datetime(2025, 2, 4, 21), ""),
        ("hourmark-wfdb", 2, 25, 60, None, ""),
        ("interleaved-witmotion", 6, 25, 30, None, ""),
        ("isotime-actigraph", 3, 30, 40, EVENING.replace(tzinfo=UTC), ""),
        ("misdraft-movesense", 1, 100, 40, EVENING.replace(microsecond=250_000, tzinfo=UTC), ""),
        ("stale-physics-toolbox", 4, 50, 40, None, "gFx, gFy, gFz repeat from row to row"),
        ("unpadded-milliseconds", 3, 50, 30, EVENING, ""),
    ],
)
def test_each_case_is_drafted_rightly(draft, name, channels, rate_hz, duration_s, start, caution):
    _, loaded = draft(next((CASES / name).glob("rec.*")))
    recording = loaded.recording
    assert (len(recording.channels), first(loaded).rate_hz, recording.start) == (channels, rate_hz, start)
    assert recording.duration_s == pytest.approx(duration_s, abs=0.05)
    assert caution in cautions(loaded) if caution else not cautions(loaded)


@pytest.mark.parametrize(
    ("name", "caution"),
    [
        ("counter-off-body", "column_1 climbs in even steps and starts again, as a counter does"),
        ("counter-openlog", "output_Hz follows the sampling rate"),
        ("counter-opensignals", "skips 960 numbers, so 16% of the samples are missing"),
        ("interleaved-witmotion", '2 sensors seem to take turns, told apart by "Device name"'),
        ("isotime-actigraph", '21:45:00, which was used, but the column "TimeStamp" begins at 2025-02-04 22:10:30'),
        ("stale-physics-toolbox", "reports at about 12."),
    ],
)
def test_a_profile_that_misreads_its_case_gets_a_caution(name, caution):
    assert caution in cautions(case(name))


@pytest.mark.parametrize(("period", "step"), [(4, 1), (16, 1), (100, 1), (256, 2), (4096, 20)])
def test_a_counter_in_any_column_is_no_sensor(tmp_path, draft, period, step):
    path = write(tmp_path, {"time": TIMES_S, "a1": (100 * Z).round(), "a2": np.arange(COUNT) * step % period})
    assert list(draft(path)[0]["channels"]) == ["a1"]
    assert "a2 climbs" in cautions(read(path, {"a1": COUNTS, "a2": COUNTS}, time="time"))


def test_a_counter_with_no_telling_name_or_place_shows_lost_rows(tmp_path):
    kept = np.flatnonzero(np.arange(COUNT) % 50 < 45)
    assert "skips 95 numbers" in cautions(read(write(tmp_path, {"z": Z[kept], "k": kept % 256}), rate_hz=50))


def test_a_pin_and_a_loop_time_are_no_sensors(tmp_path, draft):
    columns = {
        "time": TIMES_S,
        "accZ": Z,
        "d2": (signal(COUNT, 1) > 1) * 1,
        "took": (20_000 * signal(COUNT, 2)).round(),
    }
    assert list(draft(path := write(tmp_path, columns))[0]["channels"]) == ["accZ"]
    assert "d2 holds only 0 and 1" in cautions(read(path, {"d2": COUNTS}, time="time"))


def test_a_sensor_that_rests_at_the_number_of_its_rate_is_a_sensor(tmp_path, draft):
    path = write(tmp_path, {"time": np.arange(COUNT) / 512, "a1": (512 * Z).round(), "a2": (300 * Z).round()})
    profile, loaded = draft(path)
    assert (list(profile["channels"]), cautions(loaded)) == (["a1", "a2"], "")


@pytest.mark.parametrize("rows", [1.5, 2, 4, 10])
def test_held_values_give_the_sensor_s_own_rate(tmp_path, rows):
    loaded = read(write(tmp_path, {"z": signal(6000)[(np.arange(6000) / rows).astype(int)]}), rate_hz=60)
    assert f"at about {60 / rows:g} Hz, and not at 60 Hz" in cautions(loaded)


@pytest.mark.parametrize("noise_counts", [0.2, 0.4, 0.7, 1.5])
def test_a_coarse_sensor_at_rest_is_not_taken_for_a_slow_one(tmp_path, noise_counts):
    breathing = 3 * np.sin(np.arange(6000) / 30)
    values = np.random.default_rng(0).normal(100 + breathing, noise_counts).round()
    assert not cautions(read(write(tmp_path, {"z": values}), {"z": COUNTS}, rate_hz=50))


def test_a_coarse_sensor_that_is_slow_too_is_found(tmp_path):
    values = np.random.default_rng(0).normal(100, 0.6, 1500).round().repeat(4)
    assert "about 12.5 Hz" in cautions(read(write(tmp_path, {"z": values}), {"z": COUNTS}, rate_hz=50))


def in_turns(name, labels, packet=1):
    """Two sensors at 50 Hz, of which the first reads Z and the second -Z."""
    order = np.argsort(np.tile(np.arange(COUNT) // packet, 2), kind="stable")
    columns = {"time": np.tile(TIMES_S, 2), name: np.repeat(labels, COUNT), "z": np.append(Z, -Z)}
    return pd.DataFrame(columns).iloc[order]


@pytest.mark.parametrize("clock", [{"time": "time"}, {"rate_hz": 50}])
@pytest.mark.parametrize(
    ("name", "labels", "packet", "suffix"),
    [("side", ["L", "R"], 1, "csv"), ("node_id", [1, 2], 25, "csv"), ("k", [7, 8], 1, "parquet")],
)
def test_sensors_that_take_turns_are_found_and_can_be_split(tmp_path, name, labels, packet, suffix, clock):
    getattr(in_turns(name, labels, packet), f"to_{suffix}")(path := tmp_path / f"a.{suffix}", index=False)
    assert f'take turns, told apart by "{name}"' in cautions(read(path, **clock))
    own = {f"z{k}": {"source": "z", "where": {name: label}} for k, label in enumerate(labels)}
    loaded = read(path, own, **clock)
    np.testing.assert_array_equal([channel.values for channel in loaded.recording.channels], [Z, -Z])
    assert (first(loaded).rate_hz, loaded.notes) == (50, [])


def test_the_case_s_two_sensors_each_have_their_own_noise(draft):
    _, loaded = draft(CASES / "interleaved-witmotion/rec.csv")
    assert all(0.005 < channel.values.std() < 0.009 for channel in loaded.recording.channels)


def test_a_sensor_that_no_row_names_is_refused_and_a_flag_is_no_sensor_s_name(tmp_path):
    path = write(tmp_path, in_turns("side", ["left", "right"]).to_csv(index=False))
    with pytest.raises(InputError, match=r'no row has "Left" under "side".*Did you mean "left"'):
        read(path, {"z": {"where": {"side": "Left"}}}, time="time")
    flagged = {"time": TIMES_S, "z": Z, "link": np.where(signal(COUNT, 1) > 1, "good", "weak")}
    assert not cautions(read(write(tmp_path, flagged), time="time"))


@pytest.mark.parametrize("rows", [[0], [0, 1, 2, 3, 4, 5], [400], [400, 403], [COUNT - 1]])
def test_rows_of_zeros_are_missing_and_no_signal(tmp_path, rows):
    values = np.random.default_rng(0).normal([0.02, 0, -1], 0.01, (COUNT, 3)).round(4)
    values[rows] = 0
    loaded = read(write(tmp_path, dict(zip("xyz", values.T, strict=True))), BELT, rate_hz=100)
    assert loaded.recording.channels[2].values.max() < -0.9
    assert f"leapt to zero. The first is sample {rows[0] + 1:,}" in said(loaded, "missing values")


def test_a_signal_that_passes_through_zero_is_left_alone(tmp_path):
    values = np.round(40 * np.sin(np.arange(COUNT) / 3) + np.random.default_rng(0).normal(0, 20, COUNT))
    loaded = read(write(tmp_path, {"z": values}), {"z": COUNTS}, rate_hz=50)
    assert ((values == 0).any(), loaded.notes) == (True, [])


def test_a_first_row_of_zeros_is_no_movement_and_the_title_gives_the_start(tmp_path):
    values = np.random.default_rng(0).normal([0.05, 0.01, -9.65], 0.01, (14_400, 3)).round(5)
    events = []
    for zeros in (0, 1):
        values[:zeros] = 0
        rows = csv_text({"ticks": 74_023_062 + 8333 * np.arange(14_400)} | dict(zip("xyz", values.T, strict=True)))
        path = write(tmp_path, "sep=,\nStartTime: ,2025-03-15_22:05:05_000 GMT+1\n\n" + rows)
        recording = read(path, {"belt": BELT["belt"] | {"unit": "m/s2"}}, time="ticks", time_unit="us").recording
        assert recording.start == datetime(2025, 3, 15, 22, 5, 5)
        events.append(Nishihara2015().detect(recording).events)
    pd.testing.assert_frame_equal(*events)


@pytest.mark.parametrize("day", [45_692.875, 739_652.875, 20_123.875], ids=["spreadsheet", "MATLAB", "1970"])
def test_day_numbers_give_their_date(tmp_path, day):
    loaded = read(write(tmp_path, {"t": day + TIMES_S / 86_400, "z": Z}), time="t", time_unit="d")
    assert (loaded.recording.start.replace(tzinfo=None), first(loaded).rate_hz) == (datetime(2025, 2, 4, 21), 50)


def test_the_wall_clock_s_day_number_is_not_moved_by_the_time_zone():
    assert case("epoch-activpal").recording.start == datetime(2025, 2, 4, 21)


def test_seconds_from_1904_give_no_start_in_2091(tmp_path):
    loaded = read(write(tmp_path, {"t": 3_821_547_600 + TIMES_S, "z": Z}), time="t")
    assert (loaded.recording.start, "would start on 2091-02-05" in cautions(loaded)) == (None, True)


@pytest.mark.parametrize("first_s", [3599.8, 3590, 3580.1])
def test_elapsed_times_may_gain_their_hours_anywhere(tmp_path, first_s):
    minutes, seconds = np.divmod((first_s + TIMES_S).round(2), 60)
    stamps = [f"{'1:' * (m >= 60)}{m % 60:02.0f}:{s:05.2f}" for m, s in zip(minutes.tolist(), seconds, strict=True)]
    loaded = read(write(tmp_path, {"t": stamps, "z": Z}), time="t")
    np.testing.assert_array_equal(first(loaded).values, Z)
    assert (first(loaded).rate_hz, loaded.notes) == (50, [])


@pytest.mark.parametrize(
    "form",
    ["22:10:{s}:{ms}", "22:10:{s}.{ms}", "2025-02-04 22:10:{s:02}.{ms}", "2025-02-04 22:10:{s:02}.{trimmed}"],
)
@pytest.mark.parametrize("first_ms", [0, 7])
def test_milliseconds_with_no_leading_zeros_are_told_from_decimals(tmp_path, form, first_ms):
    parts = (divmod(first_ms + 20 * k, 1000) for k in range(COUNT))
    stamps = [form.format(s=s, ms=ms, trimmed=f"{ms:03}".rstrip("0") or "0") for s, ms in parts]
    loaded = read(write(tmp_path, {"t": stamps, "z": Z}), time="t")
    np.testing.assert_array_equal(first(loaded).values, Z)
    assert (first(loaded).rate_hz, loaded.notes) == (50, [])


def test_a_column_of_dates_places_a_break_of_over_a_day(tmp_path, draft):
    stamps = pd.Timestamp(EVENING) + pd.to_timedelta(np.arange(COUNT) / 5 + 86_400 * (TIMES_S >= 10), "s")
    columns = {"Date": stamps.strftime("%d.%m.%Y"), "Time": stamps.strftime("%H:%M:%S.%f"), "accZ": Z}
    profile, loaded = draft(write(tmp_path, columns), date_order="dmy")
    assert (profile["date_column"], profile["date_order"]) == ("Date", None)
    assert (loaded.recording.start, loaded.recording.gaps.tolist()) == (EVENING, [[100, 86_500]])


def test_many_unreadable_rows_at_the_end_are_a_caution(tmp_path):
    stamps = [*(np.arange(4970) / 50), *["late"] * 30]
    assert "Left out: 30 lines at the end" in cautions(
        read(write(tmp_path, {"t": stamps, "z": signal(5000)}), time="t")
    )


def test_the_first_opal_layout_s_button_is_drafted_or_missed_aloud(tmp_path, draft):
    with h5py.File(path := tmp_path / "v1.h5", "w") as file:
        file.attrs["CaseIdList"], file.attrs["MonitorLabelList"] = ["SI-000123"], ["belly"]
        file["SI-000123/Time"] = 1_600_000_000_000_000 + 40_000 * np.arange(COUNT)
        file["SI-000123/Calibrated/Accelerometers"] = np.random.default_rng(0).normal([0, 0, 9.8], 0.01, (COUNT, 3))
        file["SI-000123/ButtonStatus"] = np.isin(np.arange(COUNT), [250, 251, 252, 585, 586]).astype("u1")
    _, loaded = draft(path)
    assert (onsets(loaded), loaded.notes) == ([10, 23.4], [])
    belt = {"a": {"source": "/belly/Calibrated/Accelerometers", "axes": [1, 2, 3], "unit": "m/s2"}}
    assert 'ButtonStatus" were not read' in cautions(read(path, belt, annotations={"rater": "mother"}))


def test_dead_and_glitching_columns_of_a_matrix_are_neither_clocks_nor_axes(tmp_path, draft):
    matrix = np.column_stack([0.7 * signal(20_000, seed) for seed in range(8)])
    matrix[:, 2:4] = 0
    matrix[::500, 3], matrix[700, 0] = 0.003, 0
    scipy.io.savemat(path := tmp_path / "a.mat", {"ADC": matrix})
    profile, loaded = draft(path, rate_hz=100)
    assert not profile.keys() & {"time", "marks"}
    assert {channel.kind for channel in loaded.recording.channels} == {"piezo"}
    np.testing.assert_array_equal(first(loaded).values, matrix[:, 0])
