"""The widget's side in Python: what it sends to be drawn, and what it writes."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

from fmlib.events import as_spans, movements
from fmlib.report.protocols.session_review.editing import current
from fmlib.report.protocols.session_review.signals import thinned
from fmlib.report.protocols.session_review.widget import ReviewWidget
from fmlib.shipped import example_folder
from fmlib.simulate import Simulation, write_study
from fmlib.study import load_cohort

SESSION = "sim02-32w"


def ask(widget, kind, rater="Belt", session=SESSION, **request):
    reply, buffers = widget.answer({"type": kind, "rater": rater, "session": session, **request})
    json.dumps(reply, allow_nan=False)
    return reply | {"points": [np.frombuffer(buffer, "<f4") for buffer in buffers]}


def correct(widget, action, **request):
    return ask(widget, "correct", action=action, who="AB", why="seen", **request)


def lane(reply, name):
    return next((lane["events"] for lane in reply["lanes"] if lane["name"] == name), [])


@pytest.fixture
def widget(nights):
    return ReviewWidget(load_cohort(nights), "Belt")


def test_thinning_keeps_every_peak_at_its_time_and_blanks_gaps():
    values = np.zeros(1_000_003)
    values[[123_456, 999_999]] = 5, -7
    first_s, step_s, points = thinned(values, 100, (0, 20_000), 500, as_spans([5000, 6000]))
    time_s = first_s + step_s * np.arange(len(points))
    assert len(points) == 1000
    assert (np.nanmax(points), np.nanmin(points)) == (5, -7)
    assert time_s[[np.nanargmax(points), np.nanargmin(points)]] == pytest.approx([1234.56, 9999.99], abs=20)
    assert list(np.isnan(points)) == list((time_s >= 5000) & (time_s < 6000))
    assert len(thinned(values, 100, (30_000, 30_010), 500, as_spans())[2]) == 0


def test_a_close_view_is_the_recordings_own_samples(widget, nights):
    names = [trace["name"] for trace in ask(widget, "open")["traces"]]
    view = ask(widget, "view", window_s=[100, 110], bins=800, traces=[names.index("FM"), names.index("FM integral")])
    assert [(line["guide"], line["first_s"]) for line in view["lines"]] == [
        (guide, 100) for guide in ("", "", "minimum level", "threshold")
    ]
    samples = load_cohort(nights).recording(SESSION).channels[0].values[4000:4401]
    np.testing.assert_array_equal(view["points"][0], samples.astype(np.float32))


def test_another_detector_and_a_person_get_signals_and_lanes_too(tmp_path):
    write_study(Simulation(rig="lai", women=1, duration_s=60, plain=True), tmp_path)
    widget = ReviewWidget(load_cohort(tmp_path), "device")
    for rater in ("device", "ultrasound"):
        opened = ask(widget, "open", rater, "sim01-32w")
        assert sum(trace["role"] == "raw" for trace in opened["traces"]) == 11
        assert lane(opened, f"{rater}: movements")
    at = [trace["name"] for trace in opened["traces"]].index("abdomen integral")
    (integral,) = ask(widget, "view", rater, "sim01-32w", window_s=[0, 60], bins=800, traces=[at])["points"]
    for kick in lane(opened, "truth: movements"):
        assert integral[round(20 * kick["onset_s"]) :][:20].max() > 5 * np.median(integral)


def test_changing_a_corrected_event_undoes_the_earlier_correction(widget, nights):
    original = lane(ask(widget, "open"), "Belt: movements")
    (laugh,) = lane(correct(widget, "relabel", event=original[0], new_label="Maternal_Laugh"), "maternal laugh")
    restored = correct(widget, "relabel", event=laugh, new_label="movement")
    assert lane(restored, "Belt: movements") == original
    (laugh,) = lane(correct(widget, "relabel", event=original[0], new_label="maternal_laugh"), "maternal laugh")
    assert lane(correct(widget, "delete", event=laugh), "Belt: movements") == original[1:]
    assert "meanwhile" in correct(widget, "delete", event=laugh)["error"]
    (excluded,) = lane(correct(widget, "exclude", onset_s=5, duration_s=10), "excluded")
    assert lane(correct(widget, "delete", event=excluded), "excluded") == []
    actions = ["relabel", "undo", "relabel", "undo", "delete", "exclude", "undo"]
    assert list(pd.read_csv(nights / "corrections.csv")["action"]) == actions


def test_what_would_not_apply_is_explained_and_not_written(widget, nights):
    event = lane(ask(widget, "open"), "Belt: movements")[0]
    assert "already a" in correct(widget, "add", onset_s=event["onset_s"], duration_s=0)["error"]
    assert "ends at 1,200.0 s" in correct(widget, "add", onset_s=1300, duration_s=0)["error"]
    assert 'action "exclude"' in correct(widget, "relabel", event=event, new_label="Excluded")["error"]
    assert "who you are" in ask(widget, "correct", action="delete", event=event, who="AB", why=" ")["error"]
    assert not (nights / "corrections.csv").exists()


def test_a_movement_added_in_unscorable_time_is_said_not_to_count(widget):
    opened = ask(widget, "open")
    added = correct(widget, "add", onset_s=lane(opened, "unscorable")[0]["onset_s"] + 5, duration_s=1)
    assert "not counted" in added["message"]
    assert added["count"] == opened["count"]


def test_two_reviewers_see_each_others_corrections(widget, nights):
    other, events = ReviewWidget(load_cohort(nights), "Belt"), lane(ask(widget, "open"), "Belt: movements")
    correct(widget, "delete", event=events[0])
    assert lane(correct(other, "delete", event=events[1]), "Belt: movements") == events[2:]


def test_a_shipped_example_can_be_browsed_but_not_corrected():
    folder = example_folder("made-up")
    before, data = sorted(folder.iterdir()), load_cohort("example:made-up")
    widget = ReviewWidget(data, "mother")
    where = {"rater": "mother", "session": widget.study["session"]}
    assert lane(ask(widget, "open", **where), "mother: movements")
    assert "shipped" in widget.study["read_only"]
    assert "shipped" in correct(widget, "exclude", onset_s=0, duration_s=5, **where)["error"]
    assert sorted(folder.iterdir()) == before


def test_a_session_of_unknown_length_has_a_count_but_no_rate():
    data = load_cohort("example:made-up")
    widget = ReviewWidget(dataclasses.replace(data, sessions=data.sessions.assign(duration_s=np.nan)), "mother")
    opened = ask(widget, "open", "mother", widget.study["session"])
    assert opened["count"].endswith("movements")
    assert opened["duration_s"] > lane(opened, "mother: movements")[-1]["onset_s"]


def test_typed_clock_times_stand_in_the_widget_where_the_run_put_them(tmp_path):
    """The other cohort's row shows that these are times of day. Alone, 01:00:05 could be 3,605 s as well."""
    files = {
        "study.yml": "format: 1\nsessions: sessions.csv\nevents: events.csv\ncohorts: {one: {participant: [A]}}\n",
        "sessions.csv": "session,participant,duration_s,start\na,A,30000,2026-05-01 22:00:01\nb,B,900,2026-05-01 23:00",
        "events.csv": "session,rater,onset_s\na,mother,5\n",
        "corrections.csv": "when,who,why,action,session,rater,onset_s\n"
        "today,AB,felt,add,a,mother,01:00:05\ntoday,AB,felt,add,b,mother,23:00:05\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    data = load_cohort(tmp_path, "one")
    assert list(data.events["onset_s"]) == list(current(data, "a").events["onset_s"]) == [5, 3 * 3600 + 4]


def marked_study(folder, corrections="", labels="{}"):
    """Ten minutes with three movements of two seconds."""
    files = {
        "study.yml": f"format: 1\nsessions: sessions.csv\nevents: events.csv\nlabels: {labels}\n",
        "sessions.csv": "session,participant,duration_s\na,A,600\n",
        "events.csv": "session,rater,onset_s,duration_s\na,scorer,50,2\na,scorer,150,2\na,scorer,250,2\n",
        "corrections.csv": "when,who,why,action,session,rater,onset_s,duration_s,label,new_label\n" + corrections,
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return load_cohort(folder)


@pytest.mark.parametrize(
    ("action", "label", "count", "said"),
    [
        ("relabel", "rest", 2, "so the event was deleted. The count went from 3 to 2."),
        ("relabel", "not visible", 2, 'read as "unscorable". The count went from 3 to 2. Scorable time fell by 2.0 s.'),
        ("relabel", "Hiccups", 3, 'Nothing was saved. The label "hiccups" counts as fetal movement. If "hiccup"'),
        ("relabel", "artefact", 3, 'Nothing was saved. The label "artefact" counts as fetal movement.'),
        ("relabel", "probe", 2, "so the event was deleted"),
        ("relabel", "roll", 3, "The count stays at 3."),
        ("add", "unscoreable", 3, "The count stays at 3. Scorable time fell by 60.0 s."),
        ("add", "rest", 3, "there is no event to add"),
        ("add", "kick", 4, "The count went from 3 to 4."),
    ],
)
def test_a_label_given_in_the_widget_means_what_it_would_in_a_table(tmp_path, action, label, count, said):
    widget, where = ReviewWidget(marked_study(tmp_path, labels="{probe: ignore}"), "scorer"), {"rater": "scorer"}
    event = lane(ask(widget, "open", "scorer", "a"), "scorer: movements")[0]
    reply = correct(widget, action, **where, session="a", event=event, new_label=label, onset_s=400, duration_s=60)
    assert said in reply.get("message", reply.get("error"))
    rerun = load_cohort(tmp_path)
    assert len(movements(rerun.events)) == count
    assert not rerun.notes["caution"].any()


@pytest.mark.parametrize(
    ("row", "labels", "count", "caution"),
    [
        ("relabel,a,scorer,50,,,Rest", "{}", 2, '"rest" are not counted as movement'),
        ("relabel,a,scorer,50,,,not visible", "{}", 2, "were read as unscorable time"),
        ("relabel,a,scorer,50,,,Hiccups", "{}", 3, 'If "hiccup" is meant, write that.'),
        ("relabel,a,scorer,50,,,Hiccups", "{hiccups: hiccup}", 2, ""),
        ("relabel,a,scorer,50,,,artefact", "{}", 3, '"artefact" counts as fetal movement'),
        ("relabel,a,scorer,50,,,artefact", "{artefact: ignore}", 2, ""),
        ("add,a,scorer,400,60,unscoreable,", "{}", 3, "were read as unscorable time"),
        ("add,a,scorer,400,60,rest,", "{}", 3, "there is no event to add"),
    ],
)
def test_a_label_typed_in_the_corrections_means_what_it_would_in_a_table(tmp_path, row, labels, count, caution):
    data = marked_study(tmp_path, f"today,AB,seen,{row}\n", labels)
    cautions = " ".join(data.notes.loc[data.notes["caution"], "text"])
    assert len(movements(data.events)) == count
    assert caution in cautions and bool(cautions) == bool(caution)
