"""Whatever Python's own writers produce, our parsers read back."""

import csv
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from fmlib.io.tables import TableOptions, read_table
from fmlib.io.values import parse_age, try_numbers
from fmlib.io.yaml_files import read_yaml
from tests.io.tables.files import Reader, rows

quick = settings(max_examples=20, derandomize=True, database=None, deadline=None)
texts = st.text("ab07 ,;|\t\"'é胎", max_size=6).map(str.strip)
moments = st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)).map(lambda t: t.replace(microsecond=0, fold=0))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return Reader(tmp_path_factory.mktemp("round_trips"))


@quick
@given(
    st.lists(st.tuples(texts, texts), max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_text_cells(read, cells, delimiter, quoting, newline, encoding):
    written, text = [["add", *row] for row in cells], io.StringIO(newline="")
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=newline)
    writer.writerows([["action", "who", "why"], *written])
    assert rows(read_table(read.file("t.csv", text.getvalue().encode(encoding)), TableOptions())) == written


@quick
@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=8),
    st.integers(0, 5),
    st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), (" ", ",")]),
)
def test_numbers(values, digits, marks):
    cells = [f"{value:,.{digits}f}".translate({ord(","): marks[0], ord("."): marks[1]}) for value in values]
    numbers, unclear = try_numbers(pd.Series(cells), marks[1])
    assert list(numbers) == [round(value, digits) for value in values]
    assert not unclear.any()


@quick
@given(
    st.integers(4, 45), st.integers(0, 6), st.sampled_from(["{}+{}", "{}w{}d", "{}W {}D", "{} {}/7", "{} wk + {} d"])
)
def test_ages(weeks, days, form):
    assert parse_age(form.format(weeks, days)) * 7 == pytest.approx(7 * weeks + days)


@quick
@given(
    st.lists(moments, min_size=1, max_size=4),
    st.sampled_from(
        [("%d/%m/%Y", "dmy"), ("%m-%d-%y", "mdy"), ("%y.%m.%d", "ymd"), ("%d %B %Y", None), ("%Y-%m-%d", "mdy")]
    ),
    st.sampled_from(["%H:%M:%S", "%I:%M:%S %p"]),
)
def test_dates(read, starts, form, clock):
    text = "session,participant,start\n" + "".join(f"{k},w,{t:{form[0]} {clock}}\n" for k, t in enumerate(starts))
    assert list(read.sessions(text, date_order=form[1]).frame["start"]) == starts


@quick
@given(
    st.sampled_from(
        [("Europe/Berlin", 3, 29), ("America/New_York", 3, 8), ("Australia/Sydney", 10, 4), ("Asia/Tokyo", 1, 1)]
    ),
    st.integers(0, 5 * 3600),
    st.lists(st.integers(0, 36_000), min_size=1, max_size=6),
    st.sampled_from(["%H:%M:%S", "%I:%M:%S %p", "%Y-%m-%d %H:%M:%S", "%H:%M:%S%z"]),
)
def test_clock_times_over_midnight_and_the_change_to_summer_time(read, night, late_s, onsets_s, form):
    zone = ZoneInfo(night[0])
    start = datetime(2025, *night[1:], 19, tzinfo=zone) + timedelta(seconds=late_s)
    shown = [(start.astimezone(UTC) + timedelta(seconds=s)).astimezone(zone) for s in onsets_s]
    table = read.events(
        "session,rater,onset_s\n" + "".join(f"s,a,{t:{form}}\n" for t in shown),
        f"session,participant,start,duration_s\ns,w,{start:%Y-%m-%d %H:%M:%S},36000\n",
        timezone=night[0],
        onsets="clock",
    )
    assert list(table.frame["onset_s"]) == onsets_s


@quick
@given(st.lists(st.integers(1000, 36_000_000), min_size=1, max_size=6), st.booleans())
def test_elapsed_times(read, onsets_ms, hours):
    cells = [timedelta(milliseconds=ms) if hours else f"{ms // 60_000}:{ms % 60_000 / 1000:06.3f}" for ms in onsets_ms]
    table = read.events("session,rater,onset_s\n" + "".join(f"s1,a,{cell}\n" for cell in cells))
    assert list(table.frame["onset_s"]) == [ms / 1000 for ms in onsets_ms]


SESSIONS = ["a;W1;01/02/2025 22:00:05;32.4;3.250", "b;w1;13/02/2025 21:30:00;28.1;980,5", "c;7;;30+2;"]
EVENTS = ["a;mother;23:00:01;1.250", "a;Mother.;01:00:02;0,5", "b;mother;02:00:03;", "b;mother;02:00:03;"]


@settings(quick, max_examples=5)
@given(st.permutations(SESSIONS), st.permutations(EVENTS))
def test_the_order_of_rows_changes_neither_values_nor_notes(read, sessions, events):
    def result(sessions, events):
        text = "\n".join(["session;participant;start;gestational_age;weight", *sessions])
        listed, marked = (
            read.sessions(text),
            read.events("\n".join(["session;rater;onset_s;duration_s", *events]), text),
        )
        return listed.frame.to_csv(), listed.notes, sorted(rows(marked)), marked.notes

    assert result(sessions, events) == result(SESSIONS, EVENTS)


@quick
@given(
    st.recursive(
        st.none() | st.booleans() | st.integers(-999, 999) | st.sampled_from([0.5, -2.25, "007", "no", "1:30", "é: #"]),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "1", "b c"]), inner),
        max_leaves=8,
    ),
    st.booleans(),
)
def test_yaml(read, value, flow):
    assert read_yaml(read.file("study.yml", yaml.safe_dump({"k": value}, default_flow_style=flow))) == {"k": value}
