"""Typed corrections, from the study's folder to the reports."""

import pandas as pd
import pytest

from fmlib.study import load_cohort
from tests.helpers import run_study

HEADER = "id,when,who,why,action,session,rater,onset_s,duration_s,label,new_label,undoes\n"

pytestmark = pytest.mark.slow


def type_in(folder, *rows):
    (folder / "corrections.csv").write_text(HEADER + "".join(f"c{k},today,AB,seen,{r}\n" for k, r in enumerate(rows)))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two half hours in which both raters mark 105, 205, 305 and 405 s, and then the mother's marks are corrected."""
    folder = tmp_path_factory.mktemp("marks")
    (folder / "sessions.csv").write_text("session,participant,duration_s,gestational_age\na,1,1800,30\nb,2,1800,30\n")
    rows = [f"{s},{r},{t}\n" for s in "ab" for r in ("ultrasound", "mother") for t in (105, 205, 305, 405)]
    (folder / "events.csv").write_text("session,rater,onset_s\n" + "".join(rows))
    (folder / "study.yml").write_text(
        "format: 1\nsessions: sessions.csv\nevents: events.csv\nanalyses:\n"
        "  review: {protocol: session_review, rater: mother, sessions: [a]}\n"
        "  events: {protocol: event_agreement, reference: ultrasound}\n"
        "  epochs: {protocol: epoch_agreement, reference: ultrasound}\n"
    )
    type_in(
        folder,
        "delete,a,Mother,105,,,,",
        "relabel,a,mother,205,,,hiccup,",
        "add,a,mother,705,,,,",
        "exclude,a,,400,100,,,",
        "delete,a,mother,305,,,,",
        "undo,,,,,,,c4",
        "delete,a,mother,999,,,,",
        "add,a,mother,1801,,,,",
        "exclude,a,,1800,50,,,",
    )
    done = run_study(folder, folder / "out", "--jobs", "1")
    assert done.status == 0, done.stderr
    return done


def test_every_analysis_counts_the_corrected_events(run):
    """In session a, ultrasound keeps 105, 205 and 305, and the mother 305 and 705, in 1,700 s."""
    assert run.value("review", "movements", "mother") == 2
    assert run.value("review", "uncorrected_movements", "mother") == 4
    assert run.value("review", "movements_per_hour", "mother") == pytest.approx(2 * 3600 / 1700)
    assert run.value("events", "sensitivity", "mother") == pytest.approx(5 / 7)
    assert run.value("events", "ppv", "mother") == pytest.approx(5 / 6)
    assert run.value("epochs", "pabak", "mother") == pytest.approx(2 * 347 / 350 - 1)


@pytest.mark.parametrize("analysis", ["review", "events", "epochs"])
def test_every_report_says_what_applied_and_flags_what_lies_past_the_end(run, analysis):
    text = run.text(analysis)
    assert "4 manual corrections applied, 1 undone; 3 no longer apply (delete at 999.0 s in a" in text
    assert 'The "add" in row 9 of the corrections is not counted. It starts at 1,801.0 s' in text
    assert 'The "exclude" in row 10 of the corrections is not counted' in text


def test_the_events_are_exported_both_corrected_and_not(run):
    for name, onsets_s in (("events", [205, 305, 405, 705]), ("events-uncorrected", [105, 205, 305, 405])):
        events = pd.read_csv(run.out / "all" / f"{name}.csv").query("session == 'a' and rater == 'mother'")
        assert list(events["onset_s"]) == onsets_s


def test_corrections_survive_new_settings_and_those_that_lose_their_event_are_listed(nights):
    def moved(data):
        return data.events.query("session == 'sim02-32w' and rater == 'Belt' and label == 'movement'")

    def with_settings(settings):
        (nights / "study.yml").write_text(study.replace("nishihara2015", f"nishihara2015, {settings}"))
        return load_cohort(nights)

    study, before = (nights / "study.yml").read_text(), moved(load_cohort(nights))
    shifted = len(moved(with_settings("ratio: 2.1")))
    first = before.iloc[0]
    type_in(nights, f"delete,sim02-32w,belt,{first.onset_s},{first.duration_s},,,", "exclude,sim01-32w,,10,5,,,")
    data = with_settings("ratio: 2.1")
    assert list(data.corrections["status"]) == ["applied", "applied"]
    assert len(moved(data)) == shifted - 1
    assert (moved(data)["onset_s"] - first.onset_s).abs().min() > 1
    assert list(with_settings("level: 5").corrections["status"]) == ["no longer applies", "applied"]


def test_an_exclusion_made_for_one_rater_holds_where_that_rater_is_not_used(nights):
    study = (nights / "study.yml").read_text()
    type_in(nights, "exclude,sim01-32w,Belt,10,5,,,")
    (nights / "study.yml").write_text(study.split("detectors:")[0])
    assert load_cohort(nights).timelines(["truth"])[0].excluded.tolist() == [[10, 15]]


def test_an_addition_for_a_rater_who_did_not_watch_is_flagged_and_not_counted(nights):
    sessions, events = pd.read_csv(nights / "sessions.csv"), pd.read_csv(nights / "events.csv")
    sessions.assign(raters=["truth", "truth;scorer"]).to_csv(nights / "sessions.csv", index=False)
    events.query("session != 'sim01-32w' or rater != 'scorer'").to_csv(nights / "events.csv", index=False)
    type_in(nights, "add,sim01-32w,scorer,10,,,,")
    data = load_cohort(nights)
    assert data.events.query("session == 'sim01-32w' and rater == 'scorer'").empty
    assert "not scored by scorer" in data.notes.query("caution")["text"].item()
