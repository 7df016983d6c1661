"""The Opal files are built to the maker's documented layout. None is real."""

from datetime import UTC, datetime

import h5py
import numpy as np
import pandas as pd
import pytest

from fmlib.problems import InputError
from tests.io.recordings.making import MOTHER, cautions, first, onsets, read, signal, write

Z = signal(1280)
START_US = 1_700_000_000_000_000


def opal(path, rows_by_sensor):
    with h5py.File(path, "w") as file:
        for number, (label, rows) in enumerate(rows_by_sensor.items(), start=1201):
            sensor = file.create_group(f"Sensors/{number}")
            sensor["Time"] = (START_US + rows * 7812.5).astype("u8")
            sensor["Accelerometer"] = np.outer(Z[rows], [0, 0, 9.80665])
            sensor["Gyroscope"] = np.outer(Z[rows], [np.pi / 180, 0, 0])
            sensor.create_group("Configuration").attrs["Label 0"] = np.bytes_(label)
        kinds = [("Time", "u8"), ("Sensor ID", "u4"), ("Annotation", "S64")]
        file["Annotations"] = np.array([(START_US + 2_500_000, 1201, b"kick")], kinds)
    return path


def axis(sensor):
    return {"source": f"{sensor}/Accelerometer", "column": 3, "unit": "m/s2"}


def test_opal_sensors_are_named_by_number_or_by_label(tmp_path):
    path = opal(tmp_path / "a.h5", {"Navel": np.arange(1280), "Chest": np.arange(1280)})
    turning = {"source": "/Sensors/1202/Gyroscope", "column": 1, "kind": "angular_rate", "unit": "rad/s"}
    loaded = read(path, {"a": axis("navel"), "b": axis("/Sensors/1202"), "c": turning}, annotations={"rater": "mother"})
    np.testing.assert_allclose([c.values for c in loaded.recording.channels], [Z] * 3)
    assert {c.rate_hz for c in loaded.recording.channels} == {128}
    assert loaded.recording.start == datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC)
    assert onsets(loaded) == [2.5]
    assert not loaded.notes


def test_opal_sensors_that_start_late_or_drop_out_stay_in_step(tmp_path):
    late = np.r_[128:640, 768:1280]
    path = opal(tmp_path / "a.h5", {"Navel": late, "Chest": np.arange(1280)})
    loaded = read(path, {"a": axis("Navel"), "b": axis("Chest")})
    np.testing.assert_allclose(loaded.recording.gaps, [[0, 1], [5, 6]])
    np.testing.assert_allclose(first(loaded).values[late], Z[late])


def test_an_absent_or_unnamed_opal_is_refused(tmp_path):
    path = opal(tmp_path / "a.h5", {"Navel": np.arange(1280), "Chest": np.arange(1280)})
    with pytest.raises(InputError, match=r'no dataset "1203/Accelerometer".*Did you mean'):
        read(path, {"a": axis("1203")})
    with pytest.raises(InputError, match="could be"):
        read(path, {"a": {"source": "Accelerometer", "column": 1}})


def test_plain_datasets_are_read_but_not_other_files_or_endless_ones(tmp_path):
    write(tmp_path, Z.tobytes(), "other.bin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["belt/z"], file["belt/t"] = Z, np.arange(1280) / 64
        file.create_dataset("outside", (1280,), "f8", external=[(str(tmp_path / "other.bin"), 0, Z.nbytes)])
        file.create_dataset("endless", (10**9,), "f8", chunks=(1000,))
    channel = first(read(tmp_path / "a.h5", time="t"))
    assert (channel.rate_hz, channel.values.tolist()) == (64, Z.tolist())
    for name, message in {"outside": "another file", "endless": "times the packed size"}.items():
        with pytest.raises(InputError, match=message):
            read(tmp_path / "a.h5", [name], rate_hz=64)


LOCAL = pd.Series(pd.date_range("2024-10-27 02:59:50", periods=1280, freq="20ms", unit="us"))
ZONED = (LOCAL - pd.Timedelta(hours=2)).dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (np.arange(1280, dtype="f4") / 50, None),
        (START_US + 20_000 * np.arange(1280, dtype="u8"), datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC)),
        (LOCAL, datetime(2024, 10, 27, 2, 59, 50)),
        (LOCAL.dt.strftime("%Y-%m-%d %H:%M:%S.%f"), datetime(2024, 10, 27, 2, 59, 50)),
        (ZONED, datetime(2024, 10, 27, 0, 59, 50, tzinfo=UTC)),
        (LOCAL - LOCAL[0], None),
        (LOCAL.dt.time, None),
    ],
    ids=["seconds", "epoch", "local", "text", "zoned", "duration", "time of day"],
)
def test_parquet_times_of_every_type(tmp_path, times, start):
    columns = {"time": times, "z": pd.array(Z, "Float64"), "button": np.arange(1280) == 700}
    frame = pd.DataFrame(columns).set_index("time")
    frame.iloc[100:200, 0] = pd.NA
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=500)
    loaded = read(tmp_path / "a.parquet", time="time", marks=MOTHER)
    np.testing.assert_array_equal(first(loaded).values[200:], Z[200:])
    assert (first(loaded).rate_hz, loaded.recording.start, onsets(loaded)) == (50, start, [14])
    np.testing.assert_allclose(loaded.recording.gaps, [[2, 4]])


def test_parquet_faults_are_named(tmp_path):
    path = tmp_path / "a.parquet"
    pd.DataFrame({"time": LOCAL, "z": Z, "word": "high", "list": [[1]] * 1280}).to_parquet(path)
    assert "gives 50 Hz" in cautions(read(path, rate_hz=100))
    for name, message in {"word": 'row 1, word: "high" is not a number', "list": "not numbers"}.items():
        with pytest.raises(InputError, match=message):
            read(path, [name], rate_hz=50)
    with pytest.raises(InputError, match="damaged or cut short"):
        read(write(tmp_path, path.read_bytes()[:-50], "b.parquet"), rate_hz=50)
