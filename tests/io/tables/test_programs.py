"""Made-up exports in the layouts of coding tools, REDCap and spreadsheets, and the drafts that read them."""

import zipfile
from datetime import datetime

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from fmlib.io import limits
from fmlib.io.drafts.table import draft_columns
from fmlib.io.tables import TableOptions, read_events, read_sessions
from tests.io.tables.files import CASES, SESSIONS, cautions, notes, refused, rows
from tests.io.tables.test_units_and_codes import few
from tests.io.tables.test_workbooks import edit_sheet

MARK = ("onset_s", "duration_s", "label")
EXPORTS = {
    "BORIS 8": "Observation id,Observation duration,Time offset (s),FPS,Subject,Behavior,Behavior type,"
    "Time,Image index\n"
    "s1,600,0,25,us,general,START,20.500,512\ns1,600,0,25,us,startle,POINT,30.000,750\n"
    "s1,600,0,25,us,general,STOP,45.250,1131\n",
    "BORIS 7": "Observation id,s1,,,,,\n,,,,,,\nTime,Total length,FPS,Subject,Behavior,Comment,Status\n"
    "20.5,600,25,us,general,,START\n30,600,25,us,startle,,POINT\n45.25,600,25,us,general,,STOP\n",
    "BORIS, aggregated": "Observation id\tSubject\tBehavior\tBehavior type\tStart (s)\tStop (s)\tDuration (s)\n"
    "s1\tus\tgeneral\tSTATE\t20.5\t45.25\t24.75\ns1\tus\tstartle\tPOINT\t30\t30\tNA\n",
    "Observer": "Time_Relative_hms;Time_Relative_f;Time_Relative_sf;Duration_sf;Observation;Behavior;Event_Type\n"
    "00:00:20;500;20,5;24,75;s1;general;State start\n00:00:30;0;30;0;s1;startle;State point\n"
    "00:00:45;250;45,25;0;s1;general;State stop\n",
    "ELAN": '"#file:///scan.mp4 -- offset: 0"\n'
    "us\t\t00:00:20.500\t20.5\t00:00:45.250\t45.25\t00:00:24.750\t24.75\tgeneral\n"
    "us\t\t00:00:30.000\t30.0\t00:00:30.000\t30.0\t00:00:00.000\t0.0\tstartle\n",
    "Audacity": "20,500000\t45,250000\tgeneral\n\\\t10,0\t40,0\n30,000000\t30,000000\tstartle\n",
    "BIDS": "onset\tduration\ttrial_type\n20.5\t24.75\tgeneral\n30\tn/a\tstartle\n",
}


@pytest.mark.parametrize("program", EXPORTS)
def test_an_export_is_read_rightly_with_its_own_draft(read, program):
    path = read.file("s1.txt", EXPORTS[program])
    draft = draft_columns(path)
    assert "# guess" in draft
    options = yaml.safe_load(draft.replace("UNIT", "s"))
    assert options.pop("events") == "s1.txt"
    table = read_events(path, SESSIONS, TableOptions(**options, events_rater="us"), {"session": "s1"})
    assert rows(table, "rater", *MARK) == [["us", 20.5, 24.75, "general"], ["us", 30, 0, "startle"]]
    assert not cautions(table)


def test_a_draft_leaves_an_unstated_unit_to_the_user_and_maps_sessions(read):
    assert yaml.safe_load(draft_columns(CASES / "datavyu-ms/events.csv"))["units"]["move.onset"] == "UNIT"
    path = read.file("v.csv", "Study no.;Scan ID;GA (days);Length (min);BMI\n1;a;228;20;22\n")
    assert yaml.safe_load(draft_columns(path)) == {
        "sessions": "v.csv",
        "columns": {
            "session": "Scan ID",
            "participant": "Study no.",
            "duration_s": "Length (min)",
            "gestational_age": "GA (days)",
        },
    }


@few
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=5), st.randoms())
def test_starts_and_stops_give_the_events_back_in_any_order(read, steps, random):
    events, now = [], 1
    for gap, lasting in steps:
        events += [[now + gap, lasting, "general"], [now + gap + 1, lasting, "breathing"]]
        now += gap + lasting
    lines = [f"s1,a,{t},{label},{state}" for s, d, label in events for t, state in ((s, "START"), (s + d, "STOP"))]
    random.shuffle(lines)
    assert sorted(rows(read.events("\n".join(["session,rater,onset_s,label,status", *lines])), *MARK)) == sorted(events)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ("START START STOP", 'row 2, status: "START" has no stop'),
        ("START STOP START", 'row 4, status: "START" has no stop'),
        ("STOP START STOP", 'row 2, status: "STOP" has no start'),
        ("START STOP STOP", 'row 4, status: "STOP" has no start'),
        ("START STOP PAUSE", "row 4, status: .*neither"),
    ],
)
def test_a_start_or_a_stop_without_its_partner_is_refused(read, states, message):
    lines = "".join(f"s1,a,{k},{state}\n" for k, state in enumerate(states.split(), start=1))
    with refused(message):
        read.events(f"session,rater,onset_s,status\n{lines}")
    assert "do not pair up" in cautions(read.events(f"session,rater,onset_s,remark\n{lines}"))


def test_elans_column_for_each_tier(read, monkeypatch):
    text = "session\tBegin Time - msec\tEnd Time - msec\tScan\tMother\n"
    text += "s1\t1000\t3000\tgeneral\tfelt\ns1\t5000\t6000\t\trest\n"
    columns = {"onset_s": "Begin Time - msec", "end_s": "End Time - msec"}
    table = read.events(text, columns=columns, tiers=["Scan", "Mother"])
    assert rows(table, "rater", *MARK) == [["scan", 1, 2, "general"], ["mother", 1, 2, "felt"]]
    assert "`tiers`" in cautions(read.events(text, columns=columns | {"label": "Scan"}, events_rater="scan"))
    monkeypatch.setattr(limits, "TABLE_ROWS", limits.TABLE_ROWS._replace(most=2))
    with refused("over the limit"):
        read.events(text, columns=columns, tiers=["Scan", "Mother"])


@pytest.mark.parametrize("label", ["none", "probe off", "general stop", "artefact", "not sure", "quiet sleep"])
def test_a_label_that_may_be_no_movement_counts_with_a_caution_until_it_is_declared(read, label):
    text = f"session,rater,onset_s,label\ns1,a,5,{label}\n"
    assert "counts as fetal movement" in cautions(table := read.events(text)) and len(table.frame) == 1
    assert not cautions(table := read.events(text, labels={label: "Kick"})) and rows(table, "label") == [["kick"]]


REDCAP = "record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,"


def test_values_of_an_event_stay_with_its_nights_and_a_womans_reach_them_all(read):
    table = read.sessions(
        f"{REDCAP}site,gestational_age,weight,duration_s,drug\n1,a,,,north,28,60,,\n1,a,night,1,,,,900,\n1,b,,,,32,63,,\n"
        "1,b,night,1,,,,800,\n1,b,drugs,1,,,,,iron\n1,b,drugs,2,,,,,aspirin\n1,c,,,,36,,,\n"
    )
    assert rows(table, "session", "site", "gestational_age", "weight", "drug") == [
        ["1-a-1", "north", 28, "60", ""],
        ["1-b-1", "north", 32, "63", ""],
    ]
    assert "Not carried: drug" in notes(table) and not cautions(table)


def test_forms_that_nothing_tells_apart_get_a_caution_until_one_is_named(read):
    text = f"{REDCAP}gestational_age,per_hour\n1,a,,,28,\n1,a,night,1,,80\n1,a,night,2,,70\n"
    assert "session_forms" in cautions(read.sessions(text))
    table = read.sessions(text, session_forms=["Night"])
    assert rows(table, "gestational_age", "per_hour") == [[28, "80"], [28, "70"]] and not cautions(table)
    with refused('Did you mean "night"'):
        read.sessions(text, session_forms=["nihgt"])


def test_what_redcap_fills_in_itself_makes_no_visit(read):
    head = (
        "record_id,redcap_event_name,redcap_data_access_group,duration_s,felt___1,why,scan_complete\n"
        "1,a,x,600,1,,2\n2,b,x,600,0,,2\n"
    )
    assert rows(read.sessions(head + "1,b,x,,0,,0\n"), "session") == [["1-a"], ["2-b"]]
    assert rows(read.sessions(head + "1,b,x,NASK,0,,0\n", missing=["NASK"]), "session") == [["1-a"], ["2-b"]]
    for row in ("1,b,x,,0,,2\n", "1,b,x,,0,ill,0\n"):
        assert "If a visit was missed" in cautions(read.sessions(head + row))


def test_a_number_from_the_first_visit_is_carried_with_a_caution_but_never_an_outcome(read):
    path = read.file("s.csv", "record_id,redcap_event_name,gestational_age,bmi\n1,late,32,\n1,early,24,22\n")
    assert rows(table := read.sessions(path), "bmi") == [["22"], ["22"]] and "per_woman: [bmi]" in cautions(table)
    assert rows(table := read.sessions(path, per_woman=["BMI"]), "bmi") == [["22"], ["22"]] and not cautions(table)
    assert rows(read_sessions(path, TableOptions(), ["bmi"]), "bmi") == [["22"], [""]]


def test_per_woman_works_in_any_table_and_refuses_two_values(read):
    text = "session,participant,site\na,1,\nb,1,north\nc,2,\n"
    assert rows(read.sessions(text, per_woman=["site"]), "site") == [["north"], ["north"], [""]]
    with refused('row 5, site: "south" is not the value in her other rows'):
        read.sessions(text + "d,1,south\n", per_woman=["site"])


def test_a_header_of_two_rows_in_text(read):
    table = read.sessions(",Visit 1,,Visit 2,\nparticipant,gestational_age,n,gestational_age,n\nW,28,5,32,6\n")
    assert rows(table, "gestational_age", "n") == [[28, "5"], [32, "6"]]
    table = read.sessions("participant,early,,late,\n,m,n,m,n\nW,1,5,2,6\n", wide={"visits": ["early", "late"]})
    assert rows(table, "session", "m", "n") == [["W-early", "1", "5"], ["W-late", "2", "6"]]


def test_an_old_xls_workbook(read):
    assert rows(read.sessions(CASES / "old.xls"), "participant", "start", "duration_s", "bmi") == [
        ["007", datetime(2025, 3, 15, 22, 45, 37), 93600, "22.125"],
        ["007", datetime(2025, 4, 14, 9, 5, 1), 1200, "1.234"],
    ]


def ods(path, *table_rows):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f'<office:spreadsheet><table:table table:name="A">{"".join(table_rows)}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>",
        )
    return path


def ods_row(*cells, times=1, each=1):
    kinds = ['"string"' if isinstance(c, str) else f'"float" office:value="{c}"' for c in cells]
    written = "".join(
        f'<table:table-cell table:number-columns-repeated="{each}" office:value-type={kind}>'
        f"<text:p>{cell}</text:p></table:table-cell>"
        for kind, cell in zip(kinds, cells, strict=True)
    )
    return f'<table:table-row table:number-rows-repeated="{times}">{written or "<table:table-cell/>"}</table:table-row>'


def test_an_ods_workbook_and_what_its_hidden_formulas_may_have_done(read, tmp_path):
    table_rows = ods_row("session", "participant", "gestational_age"), ods_row("s", "007", 36), ods_row(times=1_048_000)
    table = read.sessions(ods(tmp_path / "s.ods", *table_rows))
    assert rows(table, "participant", "gestational_age") == [["007", 36]] and "=32+4" in cautions(table)


def test_a_vast_sheet_is_refused_before_it_is_built(read, tmp_path):
    with refused("over the limit"):
        read.sessions(ods(tmp_path / "s.ods", ods_row(1, times=100_000, each=1_000)))
    book = edit_sheet(read.workbook([["session", "participant"], [1, 2]]), b'<c r="A2"', b'<c s="99" r="A2"')
    with refused("over the limit"):
        read.sessions(edit_sheet(book, b'r="B2"', b'r="CV600000"'))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.eaf", '<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT>', "ELAN's own file. Export"),
        ("a.boris", '{"time_format": "s"}', "BORIS project. Export"),
        ("a.rds", b"\x1f\x8b\x08\x00", "write.csv"),
        ("a.xpt", "**COMPRESSED** **COMPRESSED** ", "CPORT"),
    ],
)
def test_another_programs_own_file_is_named_and_not_called_damaged(read, name, content, message):
    with refused(message):
        read.events(read.file(name, content))


def test_starts_and_stops_under_another_header_pair_up_with_a_caution_unless_durations_deny_it(read):
    table = read.events("session,rater,onset_s,label\ns1,a,5,start\ns1,a,9,stop\n")
    assert rows(table, *MARK) == [[5, 4, "movement"]] and "one event" in cautions(table)
    text = "session,rater,onset_s,duration_s,remark\ns1,a,5,2,start\ns1,a,900,3,end\n"
    assert rows(read.events(text), "onset_s", "duration_s") == [[5, 2], [900, 3]]
    with refused("row 2, status: .*does not reach to its stop"):
        read.events(text.replace("remark", "status"))


def test_a_missed_visit_is_not_taken_for_the_first(read):
    text = "record_id,redcap_event_name,site,gestational_age\n1,v1,n,24\n1,v2,,\n2,v1,,\n2,v2,s,28\n2,v3,,32\n"
    assert rows(read.sessions(text), "session", "site") == [["1-v1", "n"], ["2-v2", "s"], ["2-v3", "s"]]


def test_a_time_in_two_columns_gets_a_caution(read):
    assert '"sec" was not added' in cautions(
        read.events("session,rater,min,sec\ns1,a,7,30\n", columns={"onset_s": "min"})
    )


def test_a_row_of_totals_is_no_woman(read):
    with refused('row 3, participant: "Total" looks like a total'):
        read.sessions("participant,duration_s_1,duration_s_2\nW,600,600\nTotal,600,600\n")
