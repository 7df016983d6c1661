from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from fmlib.problems import InputError
from tests.io.recordings.making import MOTHER, cautions, first, onsets, read, said, signal, write

Z = signal(1000)
TIMES_S = np.arange(1000) / 50


def timed(folder, times, values=Z, **profile):
    return read(write(folder, {"time": times, "z": values}), time="time", **profile)


def clock(start, form, count=1000, rate_hz=50, zone=None):
    moments = (start + timedelta(seconds=k / rate_hz) for k in range(count))
    return [(moment.astimezone(ZoneInfo(zone)) if zone else moment).strftime(form) for moment in moments]


def assert_unchanged(loaded, values=Z, rate_hz=50):
    assert first(loaded).rate_hz == rate_hz
    np.testing.assert_array_equal(first(loaded).values, values)
    assert not len(loaded.recording.gaps)


@pytest.mark.parametrize("rate_hz", [32, 50, 128, 256, 280, 512, 750, 1024, 2000])
def test_times_rounded_to_milliseconds_leave_the_samples_alone(tmp_path, rate_hz):
    values = signal(10 * rate_hz)
    assert_unchanged(timed(tmp_path, (np.arange(10 * rate_hz) / rate_hz).round(3), values), values, rate_hz)


def test_jitter_within_a_sample_leaves_the_samples_alone(tmp_path):
    assert_unchanged(timed(tmp_path, TIMES_S + np.random.default_rng(0).uniform(0, 0.012, 1000)))


def test_samples_taken_unevenly_are_interpolated_to_their_true_times(tmp_path):
    times_s = np.r_[0, np.random.default_rng(0).uniform(0.004, 0.016, 3000).cumsum()]
    loaded = timed(tmp_path, times_s, np.sin(2 * np.pi * times_s))
    channel = first(loaded)
    np.testing.assert_allclose(
        channel.values[:-1], np.sin(2 * np.pi * np.arange(len(channel.values) - 1) / channel.rate_hz), atol=0.002
    )
    assert channel.rate_hz == pytest.approx(100, rel=0.02)
    assert "interpolated" in said(loaded, "timestamps")


def test_epoch_nanoseconds_keep_their_precision(tmp_path):
    stamps = 1_730_919_141_976_875_501 + 10_000 * np.arange(1000)  # as floats, these are multiples of 256
    loaded = timed(tmp_path, stamps, time_unit="ns")
    assert_unchanged(loaded, rate_hz=100_000)
    assert abs(loaded.recording.start - datetime(2024, 11, 6, 18, 52, 21, 976875, UTC)) <= timedelta(microseconds=1)


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_the_unit_of_epoch_times_is_recognised(tmp_path, per_second):
    stamps = [1_700_000_000 * per_second + (k * per_second // 50 if per_second > 1 else k / 50) for k in range(1000)]
    loaded = timed(tmp_path, stamps)
    assert_unchanged(loaded)
    assert loaded.recording.start == datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC)


def test_milliseconds_need_a_second_sign(tmp_path):
    stamps = np.arange(1000) * 20
    with pytest.raises(InputError, match=r"0\.05 samples a second.*time_unit"):
        timed(tmp_path, stamps)
    assert_unchanged(timed(tmp_path, stamps, rate_hz=50))
    assert_unchanged(timed(tmp_path, stamps, time_unit="ms"))
    assert_unchanged(read(write(tmp_path, {"time (ms)": stamps, "z": Z}), time="time"))
    assert_unchanged(read(write(tmp_path, {"time_min": stamps / 60_000, "z": Z}), time="time_min"))


def test_lost_rows_become_a_gap_and_later_marks_keep_their_time(tmp_path):
    kept = np.r_[:200, 450:1000]
    path = write(tmp_path, {"time": TIMES_S[kept], "z": Z[kept], "button": (kept == 600).astype(int)})
    loaded = read(path, time="time", marks=MOTHER)
    np.testing.assert_allclose(loaded.recording.gaps, [[4, 9]])
    np.testing.assert_array_equal(first(loaded).values[kept], Z[kept])
    assert onsets(loaded) == [12]
    assert "5.0 s" in said(loaded, "gap")


def test_single_lost_rows_are_interpolated_and_counted(tmp_path):
    kept = np.delete(np.arange(1000), [100, 500, 501])
    loaded = timed(tmp_path, TIMES_S[kept], Z[kept])
    np.testing.assert_array_equal(first(loaded).values[kept], Z[kept])
    assert not len(loaded.recording.gaps)
    assert "3 samples" in said(loaded, "missing values")


@pytest.mark.parametrize(
    "order",
    [
        np.r_[:300, 299:1000],
        np.repeat(np.arange(1000), 2),
        np.r_[:600, 400:1000],
        np.r_[:300, 301, 300, 302:1000],
        np.r_[500:1000, :500],
        np.arange(1000)[::-1],
        np.random.default_rng(0).permutation(1000),
    ],
    ids=["row twice", "all twice", "block sent again", "swapped", "halves swapped", "reversed", "shuffled"],
)
def test_rows_repeated_or_out_of_order_give_the_clean_result(tmp_path, order):
    loaded = timed(tmp_path, TIMES_S[order], Z[order])
    assert_unchanged(loaded)
    assert said(loaded, "timestamps")


@pytest.mark.parametrize("skipped", [0, 17])
@pytest.mark.parametrize("tick", [5, 50])
def test_samples_that_share_a_stamp_are_spread_out(tmp_path, tick, skipped):
    steps = Z.round(1)[skipped:]  # many equal neighbours, which are no duplicates
    assert_unchanged(timed(tmp_path, (np.arange(1000) // tick * tick / 50)[skipped:], steps), steps)


@pytest.mark.parametrize("within_packet_s", [0, 5e-5])
def test_packets_stamped_on_arrival_leave_the_samples_alone(tmp_path, within_packet_s):
    arrivals_s = TIMES_S[::10] + np.random.default_rng(0).uniform(0, 0.02, 100)
    assert_unchanged(timed(tmp_path, np.add.outer(arrivals_s, np.arange(10) * within_packet_s).ravel()))


def test_many_lost_rows_are_not_taken_for_a_slower_rate_than_the_stated(tmp_path):
    kept = np.flatnonzero(np.arange(1000) % 7 != 3)
    loaded = timed(tmp_path, TIMES_S[kept], Z[kept], rate_hz=50)
    np.testing.assert_array_equal(first(loaded).values[kept], Z[kept])
    assert "143 samples" in cautions(loaded)


def test_a_counter_that_wraps_is_not_sorted_into_the_wrong_order(tmp_path):
    loaded = timed(tmp_path, (np.arange(1000) - 500) * 20_000 % 2**32, time_unit="us")
    assert (first(loaded).rate_hz, first(loaded).values.tolist()) == (50, Z.tolist())
    with pytest.raises(InputError, match=r"goes back by 1,073\.7 s at sample 501"):
        timed(tmp_path, (np.arange(1000) - 500) * 20_000 % 2**30, time_unit="us")


def test_a_gap_shows_under_a_clock_of_whole_seconds(tmp_path):
    kept = np.r_[:210, 480:1000]
    loaded = timed(tmp_path, kept // 50, Z[kept])
    np.testing.assert_allclose(loaded.recording.gaps, [[4.2, 9.6]])
    np.testing.assert_array_equal(first(loaded).values[kept], Z[kept])


def test_times_cut_to_minutes_need_the_rate_and_are_checked_against_it(tmp_path):
    start, values = datetime(2024, 3, 14, 22, 0, 45), signal(2000)
    stamps = clock(start, "%d/%m/%Y %H:%M", 2000, 10)
    with pytest.raises(InputError, match="cut them to minutes"):
        timed(tmp_path, stamps, values)
    with pytest.raises(InputError, match="give 10 Hz, but the device profile gives 20"):
        timed(tmp_path, stamps, values, rate_hz=20)
    loaded = timed(tmp_path, stamps, values, rate_hz=10)
    assert_unchanged(loaded, values, 10)
    assert loaded.recording.start == start


@pytest.mark.parametrize("stray", [0, 9e5, "", "??"])
def test_one_wild_stamp_neither_moves_the_start_nor_adds_a_gap(tmp_path, stray):
    stamps = [*(TIMES_S[:400] + 5000), stray, *(TIMES_S[401:] + 5000)]
    loaded = timed(tmp_path, stamps)
    np.testing.assert_array_equal(np.delete(first(loaded).values, 400), np.delete(Z, 400))
    assert "1 row with no usable time" in said(loaded, "timestamps")


def test_a_clock_that_restarts_is_refused(tmp_path):
    for restart in (500, 700):
        with pytest.raises(InputError, match=f"goes back by .* at sample {restart + 1}"):
            timed(tmp_path, np.r_[TIMES_S[:restart], TIMES_S[: 1000 - restart]])


def test_time_that_a_corrected_clock_repeats_is_a_gap(tmp_path):
    loaded = timed(tmp_path, TIMES_S - 0.51 * (TIMES_S >= 10))
    np.testing.assert_allclose(loaded.recording.gaps, [[9.49, 9.98]], atol=0.02)


@pytest.mark.parametrize(
    ("form", "dated"),
    [
        ("%H:%M:%S.%f", False),
        ("%H:%M:%S:%f", False),
        ("%I:%M:%S.%f %p", False),
        ("%M:%S.%f", False),
        ("0 days %H:%M:%S.%f", False),
        ("%H:%M:%S", False),
        ("%Y-%m-%dT%H:%M:%S.%f", True),
        ("%Y/%m/%d %H:%M:%S.%f", True),
        ("%d.%m.%Y %H:%M:%S.%f", True),
        ("%m/%d/%y %I:%M:%S.%f %p", True),
        ("%d-%b-%Y %H:%M:%S.%f", True),
    ],
)
def test_clock_times_run_on_across_midnight(tmp_path, form, dated):
    start = datetime(2024, 1, 31, 23, 59, 50)
    loaded = timed(tmp_path, clock(start, form))
    assert_unchanged(loaded)
    assert loaded.recording.start == (start if dated else None)


def test_day_and_month_are_never_guessed(tmp_path):
    stamps = clock(datetime(2024, 2, 1, 22), "%d/%m/%Y %H:%M:%S.%f")
    with pytest.raises(InputError, match="date_order"):
        timed(tmp_path, stamps)
    assert timed(tmp_path, stamps, date_order="dmy").recording.start == datetime(2024, 2, 1, 22)
    assert timed(tmp_path, stamps, date_order="mdy").recording.start == datetime(2024, 1, 2, 22)


@pytest.mark.parametrize("day", [(3, 31), (10, 27)], ids=["spring", "autumn"])
@pytest.mark.parametrize(
    ("form", "profile", "doubted"),
    [
        ("%Y-%m-%d %H:%M:%S.%f", {"timezone": "Europe/Berlin"}, False),
        ("%Y-%m-%d %H:%M:%S.%f%z", {}, False),
        ("%d.%m.%Y %H:%M:%S.%f %z", {}, False),
        ("%Y-%m-%d %H:%M:%S.%f", {}, True),
        ("%H:%M:%S.%f", {}, True),
    ],
)
def test_a_change_of_summer_time_is_neither_a_gap_nor_an_overlap(tmp_path, day, form, profile, doubted):
    stamps = clock(datetime(2024, *day, 0, 59, 50, tzinfo=UTC), form, zone="Europe/Berlin")
    loaded = timed(tmp_path, stamps, **profile)
    assert_unchanged(loaded)
    assert ("summer time" in cautions(loaded)) == doubted


def test_a_gap_that_spans_the_change_has_its_true_length(tmp_path):
    starts = [datetime(2024, 10, 27, 0, 50, tzinfo=UTC), datetime(2024, 10, 27, 1, 10, tzinfo=UTC)]
    stamps = [text for start in starts for text in clock(start, "%Y-%m-%d %H:%M:%S.%f", 500, zone="Europe/Berlin")]
    np.testing.assert_allclose(timed(tmp_path, stamps, timezone="Europe/Berlin").recording.gaps, [[10, 1200]])


def test_a_logger_that_ignores_summer_time_is_left_alone(tmp_path):
    stamps = clock(datetime(2024, 3, 31, 1, 59, 50), "%Y-%m-%d %H:%M:%S.%f")
    assert_unchanged(timed(tmp_path, stamps, timezone="Europe/Berlin"))


def test_an_hour_lost_by_day_is_a_gap(tmp_path):
    starts = [datetime(2024, 3, 31, 13, 59, 50), datetime(2024, 3, 31, 15)]
    stamps = [text for start in starts for text in clock(start, "%Y-%m-%d %H:%M:%S.%f", 500)]
    np.testing.assert_allclose(timed(tmp_path, stamps).recording.gaps, [[10, 3610]])


def test_timestamps_outrank_a_wrong_rate_with_a_caution(tmp_path):
    loaded = timed(tmp_path, TIMES_S, rate_hz=100)
    assert_unchanged(loaded)
    assert "timestamps give 50 Hz" in cautions(loaded)


def test_timestamps_that_the_profile_ignores_still_reveal_a_wrong_rate_or_a_gap(tmp_path):
    assert "gives 50 Hz" in cautions(read(write(tmp_path, {"Time": TIMES_S, "z": Z}), rate_hz=100))
    assert "1 gap" in cautions(read(write(tmp_path, {"Time": TIMES_S + 5 * (TIMES_S > 9), "z": Z}), rate_hz=50))
    assert not read(write(tmp_path, {"Time": range(1000), "z": Z}), rate_hz=50).notes
    assert not read(write(tmp_path, {"Time": ["night"] * 1000, "z": Z}), rate_hz=50).notes


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["1.73092E+18"] * 1000, "too coarse"),
        (TIMES_S + 40 * 86_400 * (TIMES_S > 9), "31 days"),
        (np.arange(1000) / 1e5 + 86_400 * (TIMES_S > 9), "samples missing in gaps"),
        (np.arange(1000) / 1e6, "200,000 samples a second"),
    ],
    ids=["mangled", "long", "sparse", "fast"],
)
def test_impossible_times_are_refused(tmp_path, stamps, message):
    with pytest.raises(InputError, match=message):
        timed(tmp_path, stamps, time_unit="s")
