"""Seeded properties: what is written comes back, and what is damaged is read or refused in plain words."""

import gzip

import edfio
import numpy as np
import pandas as pd
import pytest
import scipy.io

from fmlib.events import contains
from fmlib.io.recordings.formats import mat5
from fmlib.problems import InputError
from tests.io.recordings.making import MOTHER, csv_text, first, onsets, read, signal, write


@pytest.mark.parametrize("seed", range(60))
def test_text_with_gaps_and_presses_comes_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rate_hz, count = float(rng.choice([10, 25, 40, 62.5, 100, 128, 256, 280])), 1500
    values, kept = signal(count, seed), np.ones(count, bool)
    for start in rng.choice(np.arange(100, 1400, 200), rng.integers(4), replace=False):
        kept[start : start + rng.integers(40, 150)] = False
    presses = np.sort(rng.choice(np.flatnonzero(kept)[::25], 5, replace=False))
    per_second, base = [(1, 0), (1, 1_700_000_000), (1000, 1_700_000_000), (10**6, 1_700_000_000)][rng.integers(4)]
    stamps = (np.arange(count) / rate_hz + base) * per_second
    columns = {
        "time": [f"{stamp:.{4 if per_second == 1 else 0}f}" for stamp in stamps[kept]],
        "z": values[kept],
        "button": np.isin(np.flatnonzero(kept), presses).astype(int),
    }
    delimiter = rng.choice([",", ";", "\t", " ", "|"])
    text = "# made up\n" * rng.integers(3) + csv_text(
        {str(k): columns[k] for k in rng.permutation(list(columns))}, delimiter
    )
    text = text.replace(".", ",") if delimiter != "," and rng.integers(2) else text
    data = text.replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))

    loaded = read(write(tmp_path, gzip.compress(data, 1) if rng.integers(2) else data), time="time", marks=MOTHER)

    assert first(loaded).rate_hz == rate_hz
    np.testing.assert_array_equal(first(loaded).values[kept], values[kept])
    np.testing.assert_array_equal(contains(loaded.recording.gaps, (np.arange(count) + 0.5) / rate_hz), ~kept)
    assert onsets(loaded) == pytest.approx(presses / rate_hz, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_edf_and_bdf_come_back_as_edfio_reads_them(tmp_path, seed):
    rng = np.random.default_rng(seed)
    file, kind, reader = [(edfio.Edf, edfio.EdfSignal, edfio.read_edf), (edfio.Bdf, edfio.BdfSignal, edfio.read_bdf)][
        seed % 2
    ]
    record_s, records = float(rng.choice([0.25, 1, 5])), rng.integers(2, 9)
    signals = [
        kind(rng.normal(rng.normal(), 0.3, samples * records), samples / record_s, label=f"s{k}")
        for k, samples in enumerate(rng.integers(1, 200, rng.integers(1, 6)))
    ]
    times_s = np.sort(rng.uniform(0, 0.9 * record_s * records, 6)).round(3).tolist()
    marks = [edfio.EdfAnnotation(onset_s, None, "kick") for onset_s in times_s]
    path = write(tmp_path, file(signals, data_record_duration=record_s, annotations=marks).to_bytes(), "a.edf")

    loaded = read(path, [s.label for s in signals], annotations={"rater": "mother"})

    for channel, theirs in zip(loaded.recording.channels, reader(path).signals, strict=True):
        assert channel.rate_hz == pytest.approx(theirs.sampling_frequency)
        np.testing.assert_allclose(channel.values, theirs.data, atol=1e-6)
    assert onsets(loaded) == times_s


@pytest.mark.parametrize("seed", range(20))
def test_matlab_variables_come_back_as_scipy_wrote_them(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def value(depth):
        sort = rng.integers(4 if depth < 3 else 2)
        if sort == 0:
            return rng.uniform(0, 100, rng.integers(1, 5, rng.integers(2, 4))).astype(rng.choice(list("dfbBhHiIqQ")))
        if sort == 1:
            return "".join(rng.choice(list("ab :é胎"), rng.integers(9)))
        if sort == 2:
            return {"f" * (k + 1): value(depth + 1) for k in range(rng.integers(1, 4))}
        return np.fromiter((value(depth + 1) for _ in range(6)), object).reshape(2, 3)

    def plain(item):
        if isinstance(item, dict):
            return {name: plain(inner) for name, inner in item.items()}
        return (
            item
            if isinstance(item, str)
            else (item.shape, [plain(x) if item.dtype == object else x for x in item.flat])
        )

    written = {name: value(0) for name in ("a", "four", "longer_name")}
    scipy.io.savemat(tmp_path / "a.mat", written, do_compression=bool(seed % 2))
    assert plain(mat5.variables(tmp_path / "a.mat")) == plain(written)


@pytest.mark.parametrize("name", ["a.csv", "a.edf", "a.mat", "a.parquet"])
def test_a_damaged_file_is_read_to_finite_values_or_refused(tmp_path, name):
    frame = pd.DataFrame({"time": np.arange(60) / 20, "z": signal(60), "button": (np.arange(60) == 9) * 1.0})
    {
        "a.csv": frame.to_csv,
        "a.parquet": frame.to_parquet,
        "a.mat": lambda path: scipy.io.savemat(path, {"s": {key: frame[key].to_numpy() for key in frame}}),
        "a.edf": edfio.Edf([edfio.EdfSignal(frame[key].to_numpy(), 20, label=key) for key in frame]).write,
    }[name](tmp_path / name)
    whole, rng, outcomes = (tmp_path / name).read_bytes(), np.random.default_rng(0), set()
    for _ in range(80):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        path = write(tmp_path, data[: rng.choice([len(data), rng.integers(len(data))])].tobytes(), name)
        try:
            outcomes.add(bool(np.isfinite(first(read(path, time="time", marks=MOTHER)).values).all()))
        except InputError as error:
            outcomes.add(str(error)[: len(name)])
    assert outcomes == {True, name}
