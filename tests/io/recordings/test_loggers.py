"""Files as loggers and their programs write them. All are made up: those in cases/ in the shape of a real program's."""

import gzip
import io
import wave
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import edfio
import h5py
import numpy as np
import pytest
import scipy.io

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording, recording_files
from fmlib.io.yaml_files import read_yaml
from fmlib.problems import InputError
from tests.io.recordings.making import ACCELERATION, cautions, csv_text, first, onsets, read, said, signal, write
from tests.io.recordings.test_hdf5_and_parquet import opal
from tests.io.recordings.test_matlab import save_5, save_73

CASES = Path(__file__).parent / "cases"
Z = signal(200)
ROWS = csv_text({"z": Z})
PRESS = (np.arange(200) == 50) * 1.0


def case(name, **changes):
    path = max(path for path in (CASES / name).iterdir() if path.name != "device.yml")
    return read_recording(path, load_device(read_yaml(CASES / name / "device.yml") | changes))


def peaks_s(channel, over):
    return (np.flatnonzero(channel.values > over) / channel.rate_hz).round(6).tolist()


@pytest.mark.parametrize(
    ("name", "rate_hz", "samples", "marks_s"),
    [
        ("arduino-monitor", 50, 100, []),
        ("bdf-status-codes", 10, 200, [3, 8, 15]),
        ("coded-button", 10, 300, [3, 8, 13, 18, 23]),
        ("dot-lost-packets", 60, 272, []),
        ("edf-nihon-kohden", 10, 100, [1.84]),
        ("edf-same-label", 10, 200, []),
        ("labchart-comments", 100, 200, []),
        ("matlab-cell", 10, 100, [5]),
        ("rate-in-first-rows", 32, 128, []),
        ("shimmer-unit", 50, 100, []),
        ("signal-bp-pair", 10, 100, [5]),
    ],
)
def test_each_case_has_its_rate_length_and_marks(name, rate_hz, samples, marks_s):
    loaded = case(name)
    assert (first(loaded).rate_hz, len(first(loaded).values), onsets(loaded)) == (rate_hz, samples, marks_s)
    assert bool(cautions(loaded)) == (name in ("bdf-status-codes", "coded-button", "dot-lost-packets"))
    if first(loaded).unit == "g" and name != "dot-lost-packets":
        np.testing.assert_allclose(first(loaded).values, 1, atol=0.05)


def test_the_cases_that_need_a_word_get_it():
    assert "45% of the samples are missing" in cautions(case("dot-lost-packets"))
    assert "The file was followed" in said(case("shimmer-unit"), "units")
    assert "001_bp.mat" in said(case("signal-bp-pair"), "marks")
    assert not case("edf-nihon-kohden").notes
    with pytest.raises(InputError, match=r"GENEActiv \.bin file\. Export it as CSV"):
        case("geneactiv-bin")


def test_a_title_checks_the_profile_or_stands_in_for_it():
    assert "30 Hz, which was used, but the rate in the file's title is 90 Hz" in cautions(case("rate-in-title"))
    for rate_hz in (None, 90):
        loaded = case("rate-in-title", rate_hz=rate_hz)
        assert (loaded.recording.duration_s, loaded.recording.start) == (3, datetime(2020, 1, 2, 9))
        assert not cautions(loaded)


@pytest.mark.parametrize(
    "title",
    [
        "Measurement Frequency,200 Hz",
        "# Sampling rate (Hz): 200",
        "sample_rate=0.2 kHz",
        '# {"mode": 0, "sampling rate": 200, "bits": 16}',
        "% fs = 200",
        "OutputRate:,200Hz",
        "Interval=\t0.005 s",
        "Sample interval (ms);5",
        "AcqKnowledge\n5 msec/sample",
        "Recorded at 200 Hz, low-pass filter frequency: 20 Hz",
    ],
)
def test_a_rate_in_a_title_is_found_however_it_is_worded(tmp_path, title):
    path = write(tmp_path, f"{title}\n{ROWS}")
    assert first(read(path)).rate_hz == 200
    assert "title is 200 Hz" in cautions(read(path, rate_hz=50))
    assert not read(path, rate_hz=200).notes


@pytest.mark.parametrize(
    "title",
    ["Heart rate: 140", "Baud rate: 9600", "Cut-off frequency: 20 Hz", "Notch at 60 Hz", "FS: 2 g", "Samples: 200"],
)
def test_other_numbers_in_a_title_are_not_rates(tmp_path, title):
    assert not read(write(tmp_path, f"{title}\n{ROWS}"), rate_hz=50).notes


@pytest.mark.parametrize(
    "title", ["Rate: 200", "# gain=2, rate=200, bits=16", "dt = 0.005", "Sample interval;5", '# {"time_step": "5 ms"}']
)
def test_a_number_with_no_sure_unit_checks_the_profile_and_never_stands_in_for_it(tmp_path, title):
    path = write(tmp_path, f"{title}\n{ROWS}")
    assert "would mean 200 Hz" in cautions(read(path, rate_hz=50))
    assert not read(path, rate_hz=200).notes
    with pytest.raises(InputError, match="rate is unknown"):
        read(path)


def test_a_step_in_an_hdf5_attribute_checks_the_profile(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["z"] = Z
        file["z"].attrs["dt"] = 0.005
    assert "dt is 0.005, which would mean 200 Hz" in cautions(read(tmp_path / "a.h5", rate_hz=50))
    assert not read(tmp_path / "a.h5", rate_hz=200).notes


def test_an_export_of_sums_over_epochs_is_not_taken_for_samples(tmp_path):
    title = "date format M/d/yyyy at 30 Hz\nEpoch Period (hh:mm:ss) 00:00:10\n"
    assert "title is 0.1 Hz" in cautions(read(write(tmp_path, title + ROWS), rate_hz=30))


@pytest.mark.parametrize(
    ("title", "settings", "start"),
    [
        ("Start Time,2025-02-01 09:00:00:500", {}, datetime(2025, 2, 1, 9, 0, 0, 500_000)),
        ("Download Date 3/3/2025\nDate: 13.02.2025\nTime: 9:05 PM", {}, datetime(2025, 2, 13, 21, 5)),
        ("# started: 2025-02-01T09:00:00Z", {}, datetime(2025, 2, 1, 9, tzinfo=UTC)),
        ("Start: 01/02/2025 09:00", {"date_order": "dmy"}, datetime(2025, 2, 1, 9)),
        ("Start: 01/02/2025 09:00", {}, None),
        ("Export date: 2025-02-01 09:00:00", {}, None),
    ],
)
def test_a_start_in_a_title_is_taken_only_where_it_is_sure(tmp_path, title, settings, start):
    assert read(write(tmp_path, f"{title}\n{ROWS}"), rate_hz=50, **settings).recording.start == start


@pytest.mark.parametrize(
    "head",
    ["# Units: mg\n", "t,z\ns,mg\n", "t (s),z (mg)\n", "UnitName=,mg\nTopValue=,2000\nBottomValue=,-2000\n"],
)
def test_a_stated_unit_outranks_the_profile_for_numbered_columns_too(tmp_path, head):
    path = write(tmp_path, head + "".join(f"{k / 50},{1000 * z:.2f}\n" for k, z in enumerate(Z)))
    loaded = read(path, {"z": {"column": 2}}, rate_hz=50)
    np.testing.assert_allclose(first(loaded).values, Z)
    assert not cautions(loaded)


@pytest.mark.parametrize(("unit", "per_g"), [("m/(s^2)", 9.80665), ("cm/s²", 980.665), ("ft/s^2", 32.17405)])
def test_units_are_known_in_their_other_spellings(tmp_path, unit, per_g):
    loaded = read(write(tmp_path, {f"z ({unit})": Z * per_g}), rate_hz=50)
    np.testing.assert_allclose(first(loaded).values, Z, rtol=1e-6)


def test_a_unit_of_time_that_the_header_contradicts_is_doubted(tmp_path):
    path = write(tmp_path, {"time (ms)": np.arange(200) * 2000, "z": Z})
    assert "named as if in ms" in cautions(read(path, time="time", time_unit="us"))
    assert not cautions(read(path, time="time", time_unit="us", rate_hz=500))


@pytest.mark.parametrize(
    ("head", "width"),
    [
        ("1700000000.000000\n50.000000\n", 1),
        ("1700000000,1700000000\n", 2),
        ("0,1,2\n", 3),
        ("a,b,c\nGain,2,2\nSample rate,50,50\nOffset,0,0\n", 3),
    ],
)
def test_numbers_in_a_header_are_not_samples(tmp_path, head, width):
    path = write(tmp_path, head + "".join(",".join([str(z)] * width) + "\n" for z in Z))
    loaded = read(path, {"z": {"column": width}}, rate_hz=50)
    assert (first(loaded).values.tolist(), loaded.notes) == (Z.tolist(), [])


@pytest.mark.parametrize(("opening", "gain"), [(1.7e9, 1), (200, 1), (50, 1000)])
def test_an_opening_value_unlike_all_the_rest_is_doubted_in_any_format(tmp_path, opening, gain):
    path = save_5(tmp_path / "a.mat", {"z": np.append(opening, Z * gain)})
    loaded = read(path, {"z": {"unit": "counts"}}, rate_hz=50)
    assert "may be a header" in cautions(loaded)
    assert first(loaded).values[0] == Z[0] * gain


@pytest.mark.parametrize("seed", range(12))
def test_lost_packets_leave_the_rest_in_their_places(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rate_hz, share = rng.choice([30, 60, 100, 128]), rng.uniform(0.15, 0.5)
    rows = np.unique([0, *np.flatnonzero(rng.random(1000) > share)])
    values = signal(1000, seed)
    columns = {"time_us": np.round(rows * 1e6 / rate_hz).astype(int), "n": (rows + 250) % 256, "z": values[rows]}
    path = write(tmp_path, columns)
    for clock in ({"time": "time_us"}, {"time": "n", "time_unit": "samples", "rate_hz": int(rate_hz)}):
        loaded = read(path, **clock)
        assert first(loaded).rate_hz == rate_hz
        np.testing.assert_allclose(first(loaded).values[rows], values[rows])
        assert "of the samples are missing" in cautions(loaded)


@pytest.mark.parametrize(("rate_hz", "tick_s"), [(700, 0.001), (64, 0.01), (40, 1 / 64)])
def test_a_coarse_clock_is_not_taken_for_lost_packets(tmp_path, rate_hz, tick_s):
    times_s = np.floor(np.arange(2000) / rate_hz / tick_s + 1e-9) * tick_s
    loaded = read(write(tmp_path, {"time": times_s.round(6), "z": signal(2000)}), time="time")
    assert (first(loaded).rate_hz, cautions(loaded)) == (rate_hz, "")


@pytest.mark.parametrize(
    ("name", "step", "period"), [("PacketCounter", 1, 10**6), ("nSeq", 1, 16), ("SampleTimeFine", 20_000, 2**32)]
)
def test_a_column_that_the_profile_omits_still_shows_lost_packets(tmp_path, name, step, period):
    whole, rows = np.arange(200), np.flatnonzero(np.arange(250) % 5 != 3)
    assert not read(write(tmp_path, {name: whole * step % period, "z": Z}), rate_hz=50).notes
    assert (
        f"Add `time: {name}`".lower()
        in cautions(read(write(tmp_path, {name: rows * step % period, "z": Z}), rate_hz=50)).lower()
    )


def test_comments_become_marks_or_a_note():
    at_s = [0.2, 0.6, 1.0, 1.4, 1.8]
    assert peaks_s(first(loaded := case("labchart-comments")), 0.39) == at_s
    assert "Not counted: 5 marks" in said(loaded, "ignored mark")
    marked = case("labchart-comments", annotations={"rater": "mother"})
    assert (onsets(marked), set(marked.marks["label"])) == (at_s, {"kick"})


@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
@pytest.mark.parametrize("form", ["{d}#* kick ", "{d}#1 kick", " # kick", "{d}kick", "{d}// kick"])
def test_a_remark_after_a_row_keeps_the_row_and_its_time(tmp_path, delimiter, form):
    lines = csv_text({"time": np.arange(200) / 50, "z": Z}, delimiter).splitlines()
    for row in range(10, 200, 20):
        lines[1 + row] += form.format(d=delimiter)
    lines.insert(5, lines[4])  # written twice, so that rows and samples differ
    loaded = read(write(tmp_path, "\n".join(lines) + "\n"), time="time", annotations={"rater": "mother"})
    assert first(loaded).values.tolist() == Z.tolist()
    assert onsets(loaded) == pytest.approx(np.arange(10, 200, 20) / 50)
    assert set(loaded.marks["label"]) == {"kick"}


def test_a_column_of_remarks_gives_marks(tmp_path):
    path = write(tmp_path, {"note": np.where(PRESS, "FM", ""), "z": Z})
    codes = {"rater": "mother", "codes": {"FM": "movement"}}
    assert onsets(read(path, rate_hz=50, annotations=codes | {"source": "note"})) == [1]
    assert 'no column "notes"' in cautions(read(path, rate_hz=50, annotations=codes | {"source": "notes"}))


@pytest.mark.parametrize("stamp", ["23:59:{:06.3f} -> ", "[2025-02-01 23:59:{:06.3f}] "])
@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_a_serial_monitor_s_stamps_are_the_times_and_shift_no_column(tmp_path, stamp, delimiter):
    lines = ["Sensor ready", *csv_text({"z": Z, "y": -Z}, delimiter).splitlines()]
    path = write(tmp_path, "".join(stamp.format(k / 50) + line + "\n" for k, line in enumerate(lines)))
    for channels in ({"z": {}, "y": {}}, {"z": {"column": 1}, "y": {"column": 2}}):
        for clock in ({"time": {"column": 1}}, {"rate_hz": 50}):
            z, y = read(path, channels, **clock).recording.channels
            assert (z.rate_hz, z.values.tolist(), y.values.tolist()) == (50, Z.tolist(), (-Z).tolist())


def test_column_picks_among_series_of_one_name(tmp_path):
    signals = [edfio.EdfSignal(Z * k, 50, label=label) for k, label in enumerate(["ECG", "P", "P"], start=1)]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    text = write(tmp_path, "ECG,P,P\n" + "".join(f"{z},{2 * z},{3 * z}\n" for z in Z))
    for path in (tmp_path / "a.edf", text):
        picked = read(path, {f"p{k}": {"source": "P", "column": k} for k in (1, 2)}, rate_hz=50).recording.channels
        np.testing.assert_allclose([channel.values for channel in picked], [2 * Z, 3 * Z], atol=1e-4)
        with pytest.raises(InputError, match=r"which of the 2 .*source: P, column: 1"):
            read(path, ["P"], rate_hz=50)


def test_the_amplifier_s_own_status_bits_are_not_presses(tmp_path):
    status = (1 << 20) + (np.arange(200) >= 120) * (1 << 22) + (np.arange(200) // 5 == 10)
    whole = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(Z, 50, label="z"),
        edfio.BdfSignal(status * 1.0, 50, label="Status", physical_range=whole),
    ]
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert onsets(read(tmp_path / "a.bdf", marks={"Status": {"rater": "mother"}})) == [1]


@pytest.mark.parametrize("save", [save_5, save_73])
def test_cells_are_counted_as_matlab_counts_them(tmp_path, save):
    cells = np.fromiter(((Z * k)[:, None] for k in (1, 2, 3, 4, 5, 6)), object).reshape(2, 3)
    path = save(tmp_path / "a.mat", {"c": cells})
    for source, k in {"c{1}": 1, "c{2}": 4, "c{3}": 2, "c{1,3}": 3, "c{2, 2}": 5}.items():
        assert first(read(path, {"z": {"source": source}}, rate_hz=50)).values.tolist() == (Z * k).tolist()
    for source, message in {"c": "Name one of its cells", "c{7}": "it is 2 by 3", "c{1}{1}": "has no"}.items():
        with pytest.raises(InputError, match=message):
            read(path, {"z": {"source": source}}, rate_hz=50)


def test_a_struct_in_a_cell_is_reached(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"c": np.fromiter([{"acc": Z}], object)})
    assert first(read(tmp_path / "a.mat", {"z": {"source": "c{1}.acc"}}, rate_hz=50)).values.tolist() == Z.tolist()


def test_each_sensor_follows_its_own_times(tmp_path):
    assert [peaks_s(channel, 1.1) for channel in case("opal-old-layout").recording.channels] == [[5], [5]]
    groups = {
        "belly": {"t": np.arange(200) / 50, "z": PRESS},
        "chest": {"t": 0.4 + np.arange(200) / 50, "z": np.roll(PRESS, -20)},
    }
    scipy.io.savemat(tmp_path / "a.mat", groups)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({f"{group}/{name}": values for group in groups for name, values in groups[group].items()})
    for name, mark in {"a.mat": ".", "a.h5": "/"}.items():
        loaded = read(tmp_path / name, {group: {"source": f"{group}{mark}z"} for group in groups}, time=f"belly{mark}t")
        assert [peaks_s(channel, 0.5) for channel in loaded.recording.channels] == [[1], [1]]


def test_hdf5_attributes_give_the_rate_and_the_unit_even_while_the_file_is_open(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["belt/z"] = Z * 1000
        file["belt"].attrs["SampleRate"], file["belt/z"].attrs["units"] = 128, "mg"
    with h5py.File(tmp_path / "a.h5"):
        loaded = read(tmp_path / "a.h5")
    assert first(loaded).rate_hz == 128
    np.testing.assert_allclose(first(loaded).values, Z)
    assert "SampleRate is 128 Hz" in cautions(read(tmp_path / "a.h5", rate_hz=100))


def test_an_unknown_compression_is_named_and_not_called_damage(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        packed = file.create_dataset("z", (200,), "f8", chunks=(200,), compression=32015, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0,), b"packed")
    with pytest.raises(InputError, match="compressed with the filter 32015"):
        read(tmp_path / "a.h5", rate_hz=50)


def test_spicher_opal_gives_the_mother_s_button(tmp_path):
    path = opal(tmp_path / "a.h5", {str(number): np.arange(1280) for number in range(1, 6)})
    assert read_recording(path, load_device("spicher-opal")).marks.to_numpy().tolist() == [["mother", 2.5, 0, "kick"]]


def test_a_pair_is_declared_or_else_taken_only_where_it_is_the_only_one(tmp_path):
    def paired(name, **button):
        device = load_device({"rate_hz": 50, "channels": {"z": ACCELERATION}, "marks": {"b": {"rater": "m", **button}}})
        return recording_files(tmp_path / name, device)[1].name, onsets(read_recording(tmp_path / name, device))

    for name in ("07_day.csv", "07_night.csv", "acc-07.csv", "07_2.csv"):
        write(tmp_path, ROWS, name)
    for name in ("07_bp.csv", "bp-07.csv"):
        write(tmp_path, {"b": PRESS}, name)
    assert paired("acc-07.csv", file="bp-{stem}.csv", beside="acc-{stem}.csv") == ("bp-07.csv", [1])
    assert paired("07_day.csv", file="{stem}_bp.csv", beside="{stem}_day.csv") == ("07_bp.csv", [1])
    with pytest.raises(InputError, match=r"not clear which recording 07_bp\.csv goes with"):
        paired("07_day.csv", file="{stem}_bp.csv")
    with pytest.raises(InputError, match=r"07_2_bp\.csv: there is no such file"):
        paired("07_2.csv", file="{stem}_bp.csv")
    with pytest.raises(InputError, match="in the recording's folder"):
        paired("07_day.csv", file="{stem}_bp.csv", beside="../{stem}.csv")


def made_by(writer):
    writer(stream := io.BytesIO())
    return stream.getvalue()


def gt3x(stream):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("log.bin", b"")


def sound(stream):
    with wave.open(stream, "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("a.dat", made_by(gt3x), "ActiGraph"),
        ("a.dat", made_by(sound), "sound file"),
        ("a.csv", made_by(lambda stream: np.save(stream, Z)), "NumPy"),
        ("a.gz", gzip.compress(b"MD\xfc\x03" + bytes(900), mtime=0), "Axivity"),
        ("a.acq", bytes(range(256)), "BIOPAC"),
        ("a.mat", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.csv", b"<!DOCTYPE html>\n<html>", "web page"),
        ("a.txt", b'[{"z": 1.0},\n{"z": 1.1}]', "JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, named):
    with pytest.raises(InputError, match=f"this is .*{named}"):
        read(write(tmp_path, content, name), rate_hz=50)


LABCHART = "Interval=\t0.02 s\nChannelTitle=\tP\tAux\nRange=\t500.0 mV\t10.000 V\nTopValue=\t*\t56.44\n"
PIEZO = {"P": {"kind": "piezo", "unit": "V"}}


@pytest.mark.parametrize("timed", [True, False])
def test_labchart_s_headings_stand_over_their_own_columns(tmp_path, timed):
    rows = "".join(f"{k / 50}\t" * timed + f"{z}\t7" + "\t#* kick " * (k == 0) + "\n" for k, z in enumerate(Z))
    for channels in (PIEZO, {"P": PIEZO["P"] | {"column": 1 + timed}}):
        loaded = read(write(tmp_path, LABCHART + rows), channels)
        np.testing.assert_allclose(first(loaded).values, Z / 1000)
        assert (first(loaded).rate_hz, cautions(loaded)) == (50, "")
    assert "titles start again on line 205" in cautions(read(write(tmp_path, (LABCHART + rows) * 2), PIEZO))
    with pytest.raises(InputError, match="line 205: the titles start again"):
        read(write(tmp_path, LABCHART + rows + LABCHART * 3 + rows), PIEZO)


def test_units_are_found_under_other_headings(tmp_path):
    rows = "".join(f"{20 * k}\t{z * 9.80665}\n" for k, z in enumerate(Z))
    loaded = read(write(tmp_path, "Timestamp\tz\nCAL\tCAL\nmSecs\tm/(sec^2)\n" + rows), time="Timestamp")
    assert first(loaded).rate_hz == 50
    np.testing.assert_allclose(first(loaded).values, Z)


@pytest.mark.parametrize(
    "head", ["2023-11-14 22:13:20,2023-11-14 22:13:20\n50.0,50.0\n", "50,50\n1700000000000,1700000000000\n"]
)
def test_the_opening_start_and_rate_may_come_in_other_forms(tmp_path, head):
    loaded = read(write(tmp_path, head + "".join(f"{-z},{z}\n" for z in Z)), {"z": {"column": 2}})
    assert (first(loaded).rate_hz, first(loaded).values.tolist()) == (50, Z.tolist())
    assert loaded.recording.start.replace(tzinfo=None) == datetime(2023, 11, 14, 22, 13, 20)


def test_an_unnamed_first_column_checks_the_rate_too(tmp_path):
    def doubts(cells, rate_hz):
        path = write(tmp_path, "".join(f"{cell},{z}\n" for cell, z in zip(cells, Z, strict=False)))
        return cautions(read(path, {"z": {"column": 2}}, rate_hz=rate_hz))

    assert "gives 100 Hz. Add `time: {column: 1}`" in doubts((f"09:00:{k / 100:06.3f}" for k in range(200)), 50)
    assert "skips 20 numbers" in doubts((k % 16 for k in range(200) if k % 10 != 3), 50)
    assert not doubts((k * 1000 // 700 for k in range(200)), 700)


def test_loss_that_the_times_leave_in_doubt_gets_a_caution(tmp_path):
    rows = np.flatnonzero(np.arange(300) % 3 != 2)
    path = write(tmp_path, {"time_us": rows * 16_667, "z": Z})
    assert "33% of the samples at 60 Hz are missing" in cautions(read(path, time="time_us"))
    arrivals_s = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.03, 200))
    path = write(tmp_path, {"time": arrivals_s, "seq": rows, "z": Z})
    assert "33% of the samples are missing. The timestamps hide that" in cautions(read(path, time="time"))


def test_a_channel_is_not_put_on_another_s_times(tmp_path):
    path = write(tmp_path, "X[s],a,X[s],b\n" + "".join(f"{k / 100},{z},{k / 50},{z}\n" for k, z in enumerate(Z)))
    assert first(read(path, ["b"], time={"source": "X[s]", "column": 2})).rate_hz == 50
    with pytest.raises(InputError, match="b has times of its own, in column 3"):
        read(path, ["a", "b"], time={"column": 1})


@pytest.mark.parametrize("form", ["y:{},z:{}", "y = {}\tz = {}", "09:00:00.000 -> y: {} z: {}"])
def test_values_may_each_carry_their_label(tmp_path, form):
    path = write(tmp_path, "Ready\n" + "".join(form.format(-z, z) + "\n" for z in Z))
    assert first(read(path, rate_hz=50)).values.tolist() == Z.tolist()


def test_a_rate_written_as_a_time_is_never_taken_for_hertz(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["z"] = Z
        file["z"].attrs["sample_rate"] = "5 ms"
    for path in (tmp_path / "a.h5", write(tmp_path, f"Sample rate: 5 ms\n{ROWS}")):
        assert not read(path, rate_hz=200).notes
        assert "would mean 200 Hz" in cautions(read(path, rate_hz=50))
        with pytest.raises(InputError, match="rate is unknown"):
            read(path)
