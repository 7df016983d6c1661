"""Which event a correction hits, and when it no longer applies."""

import itertools

import pandas as pd
import pytest

from fmlib.events import make_events
from fmlib.io.tables import TableOptions
from fmlib.study.corrections import apply_corrections, read_corrections

HEADER = "when,who,why,session,rater,id,action,onset_s,duration_s,label,new_label,undoes"
FIRST, SECOND = (10.0, 1.0, "movement"), (20.0, 2.0, "movement")
STALE = "no longer applies"


@pytest.fixture
def correct(tmp_path):
    """Correct (onset, duration, label) events with rows typed from the `id` column on."""

    def run(events, *rows):
        path = tmp_path / "corrections.csv"
        path.write_text("\n".join([HEADER, *(f"today,AB,seen,n1,device,{row}" for row in rows)]))
        table = make_events(*zip(*events, strict=True)).assign(session="n1", rater="device")
        corrected, listing = apply_corrections(table, read_corrections(path, TableOptions()))
        assert list(table["label"]) == [label for *_, label in events]
        triples = corrected[["onset_s", "duration_s", "label"]].itertuples(index=False, name=None)
        return list(triples), list(listing["status"])

    return run


def test_each_action_does_what_it_says(correct):
    rows = ",delete,10,1,,,", ",relabel,20,2,,Maternal_Laugh,", ",add,30,,,,", ",exclude,40,60,,,"
    events, status = correct([FIRST, SECOND], *rows)
    assert sorted(events) == [(20, 2, "maternal_laugh"), (30, 0, "movement"), (40, 60, "excluded")]
    assert status == ["applied"] * 4


@pytest.mark.parametrize(
    ("now", "applies"),
    [
        ([(10.3, 1.2, "movement")], True),  # moved a little
        ([(10.0, 1.0, "movement"), (11.0, 0.4, "movement")], True),  # unchanged, beside a neighbour
        ([(10.0, 6.0, "movement")], False),  # merged with the next movement
        ([(11.1, 0.3, "movement")], False),  # gone, and a neighbour is close
        ([(10.0, 0.4, "movement"), (10.6, 0.4, "movement")], False),  # split in two
        ([(10.0, 1.0, "maternal_movement")], False),  # now rejected
        ([], False),
    ],
)
def test_a_deletion_follows_its_event_through_new_settings_but_hits_no_other(correct, now, applies):
    assert correct(now, ",delete,10,1,movement,,") == ((now[1:], ["applied"]) if applies else (now, [STALE]))


def test_a_time_typed_in_whole_seconds_names_the_only_movement_near_it(correct):
    assert correct([(10.4, 3, "startle"), SECOND], ",delete,10,,,,") == ([SECOND], ["applied"])
    assert correct([(10.6, 3, "startle")], ",delete,10,,,,")[1] == [STALE]
    assert correct([(9.7, 0, "startle"), (10.4, 0, "startle")], ",delete,10,,,,")[1] == [STALE]


def test_a_movement_is_never_counted_twice(correct):
    assert correct([(10.5, 1, "startle")], ",add,10,0,,,") == ([(10.5, 1, "startle")], [STALE])
    assert correct([], "a,add,10,1,,,", "b,add,10.5,1,,,") == ([FIRST], ["applied", STALE])
    rejected = (10.0, 1.0, "maternal_breathing")
    accept = ",relabel,10,1,maternal_breathing,movement,"
    assert correct([rejected], accept, ",add,10,1,,,") == ([FIRST], ["applied", STALE])
    assert correct([rejected, (10.5, 1, "movement")], accept)[1] == [STALE]


def test_an_event_can_be_replaced_by_deleting_it_and_adding_another(correct):
    assert correct([FIRST], ",add,10,3,,,", ",delete,10,1,,,") == ([(10, 3, "movement")], ["applied"] * 2)


def test_two_deletions_of_one_event_do_not_take_its_neighbour(correct):
    events, status = correct([(10, 0, "movement"), (10.3, 0, "movement")], "a,delete,10,,,,", "b,delete,10,,,,")
    assert (events, status) == ([(10.3, 0, "movement")], ["applied", STALE])


def test_one_of_two_identical_marks_can_be_deleted(correct):
    assert correct([FIRST, FIRST], ",delete,10,1,,,") == ([FIRST], ["applied"])


def test_relabellings_that_disagree_are_both_listed(correct):
    assert correct([FIRST], ",relabel,10,1,,hiccup,", ",relabel,10,1,,startle,") == ([FIRST], [STALE, STALE])


def test_the_order_of_the_rows_changes_nothing(correct):
    rows = {
        "a,delete,10,1,,,": "undone",
        "b,undo,,,,,A": "undo",
        "c,relabel,20,2,,hiccup,": STALE,
        "d,delete,20,2,,,": "applied",
    }
    for order in itertools.permutations(rows):
        assert correct([FIRST, SECOND], *order) == ([FIRST], [rows[row] for row in order])


def test_other_sessions_raters_and_columns_are_left_alone(tmp_path):
    path = tmp_path / "corrections.csv"
    path.write_text(f"{HEADER}\ntoday,AB,seen,n1,device,,delete,10,,,,\ntoday,AB,loose,n2,device,,exclude,5,1,,,")
    events = pd.concat(
        make_events([10.2], score=0.5).assign(session=session, rater=rater)
        for session in ("n1", "n2")
        for rater in ("device", "mother")
    )
    corrected, listing = apply_corrections(events, read_corrections(path, TableOptions()))
    assert corrected[["session", "rater", "label"]].to_numpy().tolist() == [
        ["n1", "mother", "movement"],
        ["n2", "", "excluded"],
        ["n2", "device", "movement"],
        ["n2", "mother", "movement"],
    ]
    assert corrected["score"].sum() == 1.5
    assert "10.20" in listing["detail"].iloc[0]
