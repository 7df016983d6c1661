"""Version 5 files are written by SciPy. Those of 7.3 are built here, to MATLAB's layout."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.io.recordings.formats import mat5
from fmlib.problems import InputError
from tests.io.recordings.making import cautions, first, read, said, signal, write

ADC = signal(8 * 4096).reshape(-1, 8)
IMU = np.tile([0.0, 0.6, 0.8], (255, 1))
EMPTY = np.empty((0, 0))
ROWS = [
    [1, "10.4.1", "b"],
    [1.25, "G ", "10:4:1"],
    [EMPTY, EMPTY, EMPTY],
    [2, " 10:04:02", " s"],
    [2.5, "10:4:2", "Move"],
    [3, "10:4:3", "bb"],
    [3, "10:4:3", "g s"],
    [3.1, "uiopen('C:\\Users\\someone\\a.mat',1)", "10:4:3"],
    [3.2, "10:4:3", ""],
    [EMPTY, "10:4:3", "g"],
    [4.5, "10:4:4", "g"],
]


def cells(rows):
    table = np.empty((len(rows), 3), object)
    for at in np.ndindex(table.shape):
        table[at] = rows[at[0]][at[1]]
    return table


def save_5(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)
    return path


def save_73(path, variables):
    def put(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            return [put(inner, *item) for item in value.items()]
        text = isinstance(value, str)
        array = np.atleast_2d(np.array(list(map(ord, value)), "u2") if text else value)
        if not array.size:
            group[name] = np.array(array.shape, "u8")
            group[name].attrs["MATLAB_empty"] = np.uint8(1)
        elif array.dtype == object:
            links = [put(refs, str(len(refs)), cell).ref for cell in array.flat]
            group.create_dataset(name, data=np.array(links).reshape(array.shape).T, dtype=h5py.ref_dtype)
        else:
            group[name] = array.T
        group[name].attrs["MATLAB_class"] = np.bytes_("char" if text else "cell" if array.dtype == object else "double")
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")
        for item in variables.items():
            put(file, *item)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def imperial(path):
    return read_recording(path, load_device("imperial-fmm"))


@pytest.mark.parametrize("save", [save_5, save_73])
def test_every_quirk_of_the_imperial_files_is_read_under_any_name(tmp_path, save):
    loaded = imperial(save(tmp_path / "renamed.mat", {"SUBJECT_099": {"IMU": IMU, "ADC": ADC, "US": cells(ROWS)}}))
    np.testing.assert_array_equal([c.values for c in loaded.recording.select("acoustic")], ADC.T)
    assert [c.rate_hz for c in loaded.recording.select(site="reference")] == [64] * 3
    assert loaded.marks[["onset_s", "label"]].to_numpy().tolist() == [
        [1, "breathing"],
        [1.25, "general"],
        [2, "startle"],
        [2.5, "maternal_disturbance"],
    ]
    ignored = said(loaded, "ignored mark")
    for cause in ('"bb"', '"g s"', "uiopen", "2 marks of ultrasound with no code", "no time", "after the end"):
        assert cause in ignored
    assert "someone" not in ignored
    assert {note.topic for note in loaded.notes} == {"ignored mark"}
    assert not len(loaded.recording.gaps)


@pytest.mark.parametrize("save", [save_5, save_73])
@pytest.mark.parametrize(("marks", "count"), [(cells([]), 0), (EMPTY, 0), (cells(ROWS[:1]), 1)])
def test_no_marks_or_one_and_no_struct(tmp_path, save, marks, count):
    loaded = imperial(save(tmp_path / "a.mat", {"IMU": IMU.T, "ADC": ADC.astype("f4"), "US": marks}))
    assert len(loaded.marks) == count
    assert not loaded.notes


@pytest.mark.parametrize("save", [save_5, save_73])
def test_times_may_be_a_column_of_the_matrix(tmp_path, save):
    kept = np.r_[:100, 200:500]
    path = save(tmp_path / "a.mat", {"data": np.column_stack([kept / 50, ADC[kept, 0]])})
    loaded = read(path, {"z": {"source": "data", "column": 2}}, time={"source": "data", "column": 1})
    np.testing.assert_allclose(loaded.recording.gaps, [[2, 4]])
    np.testing.assert_array_equal(first(loaded).values[kept], ADC[kept, 0])


def test_a_rate_stored_beside_the_signal_checks_the_profile(tmp_path):
    path = save_5(tmp_path / "a.mat", {"z": ADC[:, 0], "Fs": 256})
    assert "Fs is 256" in cautions(read(path, rate_hz=100))
    assert not read(path, rate_hz=256).notes


@pytest.mark.parametrize("save", [save_5, save_73])
@pytest.mark.parametrize("step", [{"dt": 0.004}, {"isi": 4.0, "isi_units": "ms"}, {"sample_period_us": 4000.0}])
def test_a_step_stored_beside_the_signal_checks_the_profile_and_never_stands_in_for_it(tmp_path, save, step):
    path = save(tmp_path / "a.mat", {"z": ADC[:, 0], **step})
    assert "would mean 250 Hz" in cautions(read(path, rate_hz=100))
    assert not read(path, rate_hz=250).notes
    with pytest.raises(InputError, match="rate is unknown"):
        read(path)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": {"z": ADC[:, 0]}, "b": {"z": ADC[:, 1]}}, r'could be "a\.z" or "b\.z"'),
        ({"z": ADC}, "8 columns"),
        ({"z": ADC[:, 0] * 1j}, "real numbers"),
        ({"z": "text"}, "real numbers"),
        ({"z": EMPTY}, "no signal"),
        ({"zz": ADC}, 'Did you mean "zz"'),
        ({"s": np.zeros(2, [("z", "f8")])}, "arrays of structs are not read"),
    ],
)
def test_the_wrong_variables_are_refused(tmp_path, variables, message):
    with pytest.raises(InputError, match=message):
        read(save_5(tmp_path / "a.mat", variables), rate_hz=50)


@pytest.mark.parametrize("save", [save_5, save_73])
def test_a_file_cut_short_is_refused(tmp_path, save):
    data = save(tmp_path / "a.mat", {"z": ADC[:, 0]}).read_bytes()
    with pytest.raises(InputError, match=r"^b\.mat: .*damaged or cut short"):
        read(write(tmp_path, data[:-5000], "b.mat"), rate_hz=50)


def test_a_variable_that_claims_gigabytes_is_refused_before_it_is_unpacked(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 4_000_000_000) + bytes(1000))
    data = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    with pytest.raises(InputError, match="times the packed size"):
        read(write(tmp_path, data, "a.mat"), rate_hz=50)


def test_a_big_endian_file_that_stores_doubles_as_bytes_is_read(tmp_path):
    body = struct.pack(">IIII IIii HH4s HH4B", 6, 8, 6, 0, 5, 8, 4, 1, 1, 1, b"z", 4, 2, 1, 2, 3, 200)
    data = b"MATLAB 5.0".ljust(124) + b"\1\0MI" + struct.pack(">II", 14, len(body)) + body
    path = write(tmp_path, data, "a.mat")
    assert mat5.variables(path)["z"].tolist() == scipy.io.loadmat(path)["z"].tolist() == [[1], [2], [3], [200]]
