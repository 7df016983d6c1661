"""YAML that stays plain data, and the limits on what is read."""

import gzip

import pytest

from fmlib.io import limits
from fmlib.io.yaml_files import read_yaml
from tests.io.tables.files import refused


def test_yaml_keeps_names_as_text(read):
    text = "ids: [007, 7, NO, 12:30, 2024-01-02, 1_000, 1.5, true, ~]\n1: a\nbase: &b {x: 1}\nmore: {<<: *b, y: 2}\n"
    assert read_yaml(read.file("study.yml", text)) == {
        "ids": ["007", 7, "NO", "12:30", "2024-01-02", "1_000", 1.5, True, None],
        "1": "a",
        "base": {"x": 1},
        "more": {"x": 1, "y": 2},
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_yaml_as_notepad_saves_it(read, encoding):
    assert read_yaml(read.file("study.yml", "title:\xa0Zürich \t\r\n".encode(encoding))) == {"title": "Zürich"}


ALIASES = "a0: &a0 [x]\n" + "".join(f"a{k}: &a{k} [{f'*a{k - 1},' * 9}]\n" for k in range(1, 12))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{k}: &a{k} [*a{k - 1}]\n" for k in range(1, 40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", 'line 3: "a" is also given on line 1'),
        ("a: !!python/name:print\n", "line 1: tags"),
        ("a:\n\tb: 1\n", "line 2: .*not tabs"),
        ("sessions: *.csv\n", "in quotes"),
        ('sessions: "C:\\Users\\x"\n', "with / in place"),
        ('title: "\\UFFFFFFFF"\n', "with / in place"),
        ('title: "\\ud800"\n', "with / in place"),
        ("a: 1\n---\nb: 2\n", "line 2"),
        ("a: \x07\n", "control character"),
        ("a: &a [*a]\n", "lies inside"),
        ("a: " + "[" * 5000, "20 levels"),
        (CHAIN, "20 levels"),
        (ALIASES, "100,000 values"),
        ("#" * 1_000_001, "1,000,000 bytes"),
    ],
    ids=lambda value: value[:25],
)
def test_faulty_or_oversized_yaml_is_refused(read, text, message):
    with refused(f"^study.yml.*{message}"):
        read_yaml(read.file("study.yml", text))


SESSIONS = "session,participant,a,b\n" + "".join(f"s{k},w,1,2\n" for k in range(50))


@pytest.mark.parametrize("name", ["TABLE_BYTES", "TABLE_ROWS", "TABLE_COLUMNS", "TABLE_CELLS", "SESSIONS"])
@pytest.mark.parametrize("form", ["text", "xlsx"])
def test_each_limit_on_tables_is_enforced(read, monkeypatch, name, form):
    content = SESSIONS if form == "text" else read.workbook([line.split(",") for line in SESSIONS.split()])
    limit = getattr(limits, name)
    monkeypatch.setattr(limits, name, limit._replace(most=3))
    with refused(f"over the limit of 3 {limit.unit}"):
        read.sessions(content)


def test_a_packed_table_is_measured_as_it_unpacks(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", limits.TABLE_BYTES._replace(most=10_000))
    with refused("once unpacked"):
        read.sessions(gzip.compress(SESSIONS.encode() + b"\n" * 20_000))


def test_a_session_longer_than_31_days_is_refused(read):
    with refused("row 2, duration_s: .*31 days"):
        read.sessions("session,participant,duration_s\ns,w,28800000\n")


def test_ten_thousand_week_long_sessions_are_within_the_limits(read):
    text = "session,participant,duration_s\n" + "".join(f"s{k},w{k},604800\n" for k in range(10_000))
    assert read.sessions(text).frame["duration_s"].sum() == 10_000 * 604_800
    limits.SAMPLES.check(604_800 * 256 * 16)
