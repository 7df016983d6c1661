"""A logger that loses its sensor may go on writing zeros, or its last value."""

import numpy as np
import pytest

from fmlib.detectors import make_detector
from fmlib.events import movements
from tests.io.recordings.making import cautions, first, read, said, signal, write


def filled(values, start_s, stop_s, value=0.0):
    return np.where((np.arange(len(values)) >= start_s * 50) & (np.arange(len(values)) < stop_s * 50), value, values)


Z, X = signal(6000), signal(6000, seed=1)


@pytest.mark.parametrize("span_s", [[40, 43], [0, 30], [25, 120]])
@pytest.mark.parametrize("value", [0.0, 1.012345])
def test_time_in_which_no_abdominal_channel_changes_is_a_gap(tmp_path, span_s, value):
    columns = {"z": filled(Z, *span_s, value), "dead": Z * 0, "thigh": X}
    loaded = read(write(tmp_path, columns), {"z": {}, "dead": {}, "thigh": {"site": "reference"}}, rate_hz=50)
    np.testing.assert_allclose(loaded.recording.gaps, [span_s])
    assert f"flat in 1 place, first at {span_s[0]}.0 s" in said(loaded, "flat signal")
    assert first(loaded).values.min() > 0.5
    kept = filled(np.ones(6000), span_s[0] - 0.03, span_s[1] + 0.01) == 1
    np.testing.assert_allclose(first(loaded).values[kept], Z[kept], rtol=1e-6)


def test_the_edges_of_a_dropout_are_no_movements(tmp_path):
    quiet = 1 + (Z - 1) / 100
    quiet[1000:1015] += 0.05 * np.sin(np.arange(15) * 2 * np.pi / 15)
    loaded = read(write(tmp_path, {"z": filled(quiet, 60, 70)}), rate_hz=50)
    found = movements(make_detector("nishihara2015").detect(loaded.recording).events)
    assert list(found["onset_s"]) == pytest.approx([20], abs=1)


@pytest.mark.parametrize(
    "columns",
    [
        pytest.param({"z": filled(Z, 40, 60), "x": X}, id="another channel works"),
        pytest.param({"z": filled(Z, 40, 41)}, id="one second"),
        pytest.param({"z": Z * 0}, id="dead throughout"),
    ],
)
def test_a_flat_channel_alone_is_no_gap(tmp_path, columns):
    loaded = read(write(tmp_path, columns), list(columns), rate_hz=50)
    assert not len(loaded.recording.gaps) and not loaded.notes


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(filled(1 + np.round((Z - 1) * 5) / 64, 40, 60, 1), id="a coarse sensor at rest"),
        pytest.param(filled(Z, 40, 60, 2), id="saturated"),
    ],
)
def test_flat_time_that_may_be_real_is_kept_with_a_caution(tmp_path, values):
    loaded = read(write(tmp_path, {"z": values}), rate_hz=50)
    assert not len(loaded.recording.gaps)
    assert "counts as stillness" in cautions(loaded)
    np.testing.assert_allclose(first(loaded).values, values, rtol=1e-6)


def test_missing_values_at_the_end_are_one_gap_and_not_also_a_flat_signal(tmp_path):
    loaded = read(write(tmp_path, {"z": filled(Z, 100, 120, np.nan), "n": range(6000)}), rate_hz=50)
    np.testing.assert_allclose(loaded.recording.gaps, [[100, 120]])
    assert not said(loaded, "flat signal")
