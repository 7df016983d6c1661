"""The files are written by edfio, which shares no code with the reader."""

import gzip
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest

from fmlib.problems import InputError
from tests.io.recordings.making import MOTHER, cautions, first, onsets, read, said, signal, write

FAST, SLOW = signal(2560) - 1, signal(320, 1)
SCORER = {"rater": "scorer"}


def edf_bytes(annotations=None, *, bdf=False, unit="g", start=time(23, 30), day=date(2024, 3, 14)):
    file, kind = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    signals = [
        kind(np.isin(np.arange(80), [16, 17, 60]) * 1.0, 8, label="button"),
        kind(FAST, 256, label="z", physical_dimension=unit, physical_range=(-2, 2)),
        kind(SLOW, 32, label="Thigh", physical_dimension=unit, physical_range=(-1, 3)),
    ]
    marks = annotations and [edfio.EdfAnnotation(*mark) for mark in annotations]
    return file(signals, annotations=marks, starttime=start, recording=edfio.Recording(startdate=day)).to_bytes()


def patched(data, at, text, width=8):
    return data[:at] + text.ljust(width) + data[at + width :]


@pytest.mark.parametrize(("bdf", "step"), [(False, 4 / 2**16), (True, 4 / 2**24)])
def test_each_signal_keeps_its_own_rate(tmp_path, bdf, step):
    loaded = read(write(tmp_path, edf_bytes(bdf=bdf), "a.rec"), ["z", "thigh"], marks=MOTHER)
    fast, slow = loaded.recording.channels
    assert (fast.rate_hz, slow.rate_hz) == (256, 32)
    np.testing.assert_allclose(fast.values, FAST, atol=step * 0.51, rtol=0)
    np.testing.assert_allclose(slow.values, SLOW, atol=step * 0.51, rtol=0)
    assert onsets(loaded) == [2, 7.5]
    assert loaded.recording.start == datetime(2024, 3, 14, 23, 30)
    assert not loaded.notes


def test_gzip_is_read_too(tmp_path):
    loaded = read(write(tmp_path, gzip.compress(edf_bytes()), "a.edf.gz"))
    np.testing.assert_allclose(first(loaded).values, FAST, atol=1e-4)


def test_an_anonymised_date_is_no_start(tmp_path):
    assert read(write(tmp_path, edf_bytes(day=None))).recording.start is None


@pytest.mark.parametrize("bdf", [False, True])
def test_annotations_become_events_timed_from_the_first_sample(tmp_path, bdf):
    marks = [(1.5, None, "Movement"), (4, 2.5, "excluded"), (9.5, 3, "Maternal Übelkeit"), (12, None, "movement")]
    loaded = read(write(tmp_path, edf_bytes(marks, bdf=bdf, start=time(23, 30, 0, 250_000))), annotations=SCORER)
    assert loaded.marks.to_numpy().tolist() == [
        ["scorer", 1.5, 0, "movement"],
        ["scorer", 4, 2.5, "excluded"],
        ["scorer", 9.5, 0.5, "maternal_übelkeit"],
    ]
    assert "1 mark of scorer after the end" in said(loaded, "ignored mark")
    assert loaded.recording.start == datetime(2024, 3, 14, 23, 30, 0, 250_000)


def test_a_technical_annotation_is_never_counted_silently(tmp_path):
    path = write(tmp_path, edf_bytes([(1, None, "Lights off"), (2, None, "FM")]))
    assert '"lights_off"' in cautions(read(path, annotations=SCORER))
    coded = read(path, annotations=SCORER | {"codes": {"FM": "movement"}})
    assert onsets(coded) == [2]
    assert 'unknown code "Lights off"' in said(coded, "ignored mark")
    assert "2 marks that no rater" in said(read(path), "ignored mark")


def test_prefixes_tell_raters_apart(tmp_path):
    path = write(tmp_path, edf_bytes([(1, None, "US: startle"), (2, None, "kick"), (3, None, "us:general")]))
    marks = read(path, annotations=[{"rater": "mother"}, {"rater": "ultrasound", "prefix": "US:"}]).marks
    assert marks[["rater", "label"]].agg(" ".join, axis=1).tolist() == [
        "ultrasound startle",
        "mother kick",
        "ultrasound general",
    ]


def discontinuous(onsets_s):
    data = patched(edf_bytes([(0.5, None, "padding to make room")]), 192, b"EDF+D")
    size = (len(data) - 1280) // 10
    for record, onset_s in enumerate(onsets_s):
        text = f"+{onset_s}\x14\x14\0" + (f"+{onset_s + 0.5}\x14kick\x14\0" if record == 8 else "")
        data = patched(data, 1280 + record * size + 592, text.encode().ljust(size - 592, b"\0"), size - 592)
    return data


def test_the_breaks_of_a_discontinuous_file_are_gaps(tmp_path):
    path = write(tmp_path, discontinuous([0, 1, 2, 3, 30, 31, 32, 33, 34, 35]))
    loaded = read(path, ["z", "thigh"], marks=MOTHER, annotations=SCORER)
    assert loaded.recording.gaps.tolist() == [[4, 30]]
    np.testing.assert_allclose(first(loaded).values[30 * 256 :], FAST[4 * 256 :], atol=1e-4)
    assert onsets(loaded) == [2, 33.5, 34.5]


@pytest.mark.parametrize(("later_s", "message"), [(2, "record 10 .* starts before"), (10**8, "31 days")])
def test_impossible_record_onsets_are_refused(tmp_path, later_s, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, discontinuous([*range(9), later_s])))


def test_a_truncated_file_gives_its_whole_records(tmp_path):
    loaded = read(write(tmp_path, edf_bytes()[:-1000]))
    np.testing.assert_allclose(first(loaded).values, FAST[: 8 * 256], atol=1e-4)
    assert "8.0 s of the 10.0 s" in cautions(loaded)


@pytest.mark.parametrize(("records", "duration_s"), [(b"-1", 10), (b"99999999", 10), (b"4", 4)])
def test_a_wrong_count_of_records_is_reported(tmp_path, records, duration_s):
    loaded = read(write(tmp_path, patched(edf_bytes(), 236, records)))
    assert loaded.recording.duration_s == duration_s
    assert "10.0 s" in said(loaded, "cut short")


def test_the_header_outranks_the_profile_on_rate_and_unit(tmp_path):
    loaded = read(write(tmp_path, edf_bytes(unit="mg")), rate_hz=100)
    np.testing.assert_allclose(first(loaded).values, FAST / 1000, atol=1e-7)
    assert "header gives 256 Hz" in cautions(loaded)
    assert "in uV" in cautions(read(write(tmp_path, edf_bytes(unit="uV"))))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (edf_bytes()[:500], "inside its header"),
        (edf_bytes()[:1100], "first whole record"),
        (patched(edf_bytes(), 244, b"one"), '"one" for the length of a record'),
        (patched(edf_bytes(), 244, b"0.000001"), "samples a second"),
        (patched(edf_bytes(), 256 + 3 * 112 + 8, b"-2"), "empty range"),
        (patched(edf_bytes(), 256, b"z"), "more than one signal"),
        (b"time,z\n0,1\n", "does not start as .edf files do"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_refused_with_its_cause(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, data, "a.edf"))
