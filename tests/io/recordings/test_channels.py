import numpy as np
import pandas as pd
import pytest

from fmlib.io.devices import built_in_devices, load_device
from fmlib.problems import InputError
from tests.io.recordings.making import ACCELERATION, cautions, first, read, said, signal, write

Z = signal(500)
GRAVITY = {"x": Z * 0.6, "y": Z * 0, "z": Z * 0.8}


@pytest.mark.parametrize(
    ("profile", "stored", "value", "unit"),
    [
        ({"unit": "m/s²"}, 9.80665, 1, "g"),
        ({"unit": "mg"}, 500, 0.5, "g"),
        ({"unit": "counts", "scale": 1 / 4096, "offset": 8192}, 12_288, 1, "g"),
        ({"unit": "counts"}, 4096, 4096, "counts"),
        ({"kind": "Angular rate", "site": "ABDOMEN", "unit": "rad/s"}, np.pi / 18, 10, "deg/s"),
        ({"kind": "piezo", "unit": "µV"}, 250, 0.00025, "V"),
    ],
)
def test_values_come_in_standard_units(tmp_path, profile, stored, value, unit):
    loaded = read(write(tmp_path, {"z": [stored] * 9}), {"z": profile}, rate_hz=50)
    assert (first(loaded).values[0], first(loaded).unit) == (pytest.approx(value), unit)
    assert not loaded.notes


def test_the_unit_that_a_file_states_outranks_the_profile(tmp_path):
    loaded = read(write(tmp_path, {"z (mg)": Z * 1000}), rate_hz=50)
    np.testing.assert_allclose(first(loaded).values, Z)
    assert "in mg" in said(loaded, "units")


@pytest.mark.parametrize(
    ("factor", "declared", "axes", "message"),
    [
        (9.81, "g", "xyz", "likely in m/s2"),
        (9.81, "g", "z", "likely in m/s2"),
        (1000, "g", "xyz", "likely in mg"),
        (1, "m/s2", "xyz", "likely in g"),
        (4096, "m/s2", "xyz", "Gravity is 1 g"),
        (0.5, "g", "xyz", "Gravity is 1 g"),
        (1, "g", "xyz", None),
        (9.81, "m/s2", "xyz", None),
        (0.1, "g", "z", None),
    ],
)
def test_gravity_reveals_a_wrong_unit(tmp_path, factor, declared, axes, message):
    path = write(tmp_path, {axis: GRAVITY[axis] * factor for axis in axes})
    loaded = read(path, {axis: {"unit": declared} for axis in axes}, rate_hz=50)
    assert message in cautions(loaded) if message else not loaded.notes


def test_a_signal_with_gravity_filtered_out_raises_no_doubt(tmp_path):
    path = write(tmp_path, {axis: (signal(500, seed) - 1) * 12 for seed, axis in enumerate("xyz")})
    assert not read(path, {axis: {"unit": "m/s2"} for axis in "xyz"}, rate_hz=50).notes


def test_counts_declared_as_volts_are_doubted(tmp_path):
    loaded = read(write(tmp_path, {"z": Z * 2048}), {"z": {"kind": "acoustic", "unit": "V"}}, rate_hz=50)
    assert "implausibly large" in cautions(loaded)


@pytest.mark.parametrize("missing", ["NaN", "", "NA", "inf", "#N/A", "3.4028235e38"])
def test_missing_values_in_one_channel_are_a_gap_and_never_stillness(tmp_path, missing):
    values = np.where(np.isin(np.arange(500), np.r_[:25, 100:200, 300]), missing, Z.astype(str))
    loaded = read(write(tmp_path, {"z": values, "x": Z}), ["z", "x"], rate_hz=50)
    np.testing.assert_allclose(loaded.recording.gaps, [[0, 0.5], [2, 4]])
    assert np.isfinite(first(loaded).values).all()
    assert first(loaded).values[300] == pytest.approx((Z[299] + Z[301]) / 2)
    assert "1 in z" in said(loaded, "missing values")


def test_missing_values_at_the_end_are_a_gap_too(tmp_path):
    loaded = read(write(tmp_path, {"n": range(500), "z": [*Z[:400], *["NaN"] * 100]}), rate_hz=50)
    np.testing.assert_allclose(loaded.recording.gaps, [[8, 10]])


def test_an_empty_channel_does_not_cost_the_others_their_time(tmp_path):
    loaded = read(write(tmp_path, {"z": Z, "x": [""] * 500}), ["z", "x"], rate_hz=50)
    assert not len(loaded.recording.gaps)
    assert "no values in x" in cautions(loaded)


def test_a_channel_that_is_mostly_interpolated_is_a_caution(tmp_path):
    values = np.where(np.arange(500) % 4, "", Z.astype(str))
    assert "375 in x" in cautions(read(write(tmp_path, {"z": Z, "x": values}), ["z", "x"], rate_hz=50))


def test_channels_that_end_apart_reveal_a_wrong_rate(tmp_path):
    loaded = read(write(tmp_path, {"z": Z, "x": Z}), {"z": {}, "x": {"rate_hz": 100}}, rate_hz=50)
    assert loaded.recording.gaps.tolist() == [[5, 10]]
    assert "x lasts 5.0 s and z 10.0 s" in cautions(loaded)


def test_a_long_uneven_recording_has_no_seams(tmp_path):
    times_s = np.r_[0, np.random.default_rng(0).uniform(0.004, 0.016, 250_000).cumsum()]
    pd.DataFrame({"time": times_s, "z": times_s / 2500}).to_parquet(tmp_path / "a.parquet")
    channel = first(read(tmp_path / "a.parquet", time="time"))
    ramp = np.arange(len(channel.values)) / channel.rate_hz / 2500
    np.testing.assert_allclose(channel.values[:-1], ramp[:-1], rtol=0, atol=1e-12)


def test_a_profiles_description_may_be_left_empty(tmp_path):
    (tmp_path / "belt.yml").write_text(f"description:\nrate_hz: 50\nchannels:\n  z: {ACCELERATION}\n")
    assert load_device("belt.yml", tmp_path).description == ""


def test_a_rate_must_come_from_somewhere(tmp_path):
    with pytest.raises(InputError, match="rate is unknown"):
        read(write(tmp_path, {"z": Z}))


@pytest.mark.parametrize("name", built_in_devices())
def test_every_built_in_profile_loads_and_has_an_abdominal_channel(name):
    assert any(channel.site == "abdomen" for channel in load_device(name).channels.values())


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ("imperial_fm", 'Did you mean "imperial-fmm"'),
        ({"rate": 50}, 'Did you mean "rate_hz"'),
        ({"timezone": "Berlin"}, "not a known time zone"),
        ({"time_unit": "ms"}, "without time"),
        ({"channels": {"z": ACCELERATION | {"unit": "V"}}}, "V is not a unit of acceleration"),
        ({"channels": {"z": ACCELERATION | {"scale": 2}}}, "scale goes with"),
        ({"channels": {name: ACCELERATION | {"sensor": "belt", "axis": "z"} for name in "ab"}}, "two acceleration"),
        ({"marks": {"z": {"rater": "mother"}}}, "both channels and marks"),
        ({"marks": {"b": {"rater": "mother", "file": "../{stem}.csv"}}}, "in the recording's folder"),
    ],
)
def test_a_faulty_profile_is_explained(profile, message):
    with pytest.raises(InputError, match=message):
        load_device(profile if isinstance(profile, str) else {"channels": {"z": ACCELERATION}} | profile)
