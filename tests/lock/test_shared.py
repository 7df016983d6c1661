"""A de-identified lock of a study with recordings, corrections and every protocol, searched byte by byte."""

import re
from types import SimpleNamespace

import pandas as pd
import pytest

from fmlib.shipped import protocol_names
from fmlib.study.lock_files import NO_SIGNALS
from fmlib.workbook.checksums import altered_files
from tests.helpers import Run, fmlib
from tests.lock.planted import SCORING_DETECTOR, every_byte, first_visit, leaks, make_study, woman

pytestmark = pytest.mark.slow

DEVICE = {"rater": "device"}
ANALYSES = {
    "data_quality": DEVICE,
    "baseline_table": {"columns": ["bmi", "record", "gestation_at_birth"], "group": "group"},
    "event_agreement": {},
    "epoch_agreement": {},
    "detector_comparison": {},
    "detection_factors": DEVICE | {"factors": ["bmi"]},
    "count_validity": DEVICE | {"still_s": 5},
    "gestational_trend": DEVICE,
    "group_comparison": DEVICE | {"covariates": ["bmi"]},
    "condition_comparison": DEVICE | {"condition": "posture"},
    "reliability": DEVICE,
    "reference_centiles": DEVICE,
    "participant_history": DEVICE | {"participants": [woman(1), woman(2)]},
    "birth_outcomes": DEVICE
    | {"endpoint": "small", "case": "yes", "predictor": "movements_per_hour", "weeks": [27, 37]},
    "alarm_rules": DEVICE | {"endpoint": "small", "case": "yes", "rules": {"few": {"below": 70}}},
    "study_planning": DEVICE | {"pilot": True, "visits": [28, 32, 36], "simulations": 200},
    "session_review": DEVICE | {"sessions": ["zebravisit-1-28"]},
}
NEED_SIGNALS = {"session_review", "movement_types", "realization_classifiers", "window_classifiers"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The study is locked, and that lock is shared."""
    above = tmp_path_factory.mktemp("shared")
    analyses = {name: {"protocol": name, **parameters} for name, parameters in ANALYSES.items()}
    detectors = {"device": {"method": "nishihara2015"}, "own": {"method": "zebracode.py:Loud"}}
    study = make_study(above, analyses, detectors=detectors)
    (study / "zebracode.py").write_text(SCORING_DETECTOR)
    for arguments in ([study, "--to", "cut"], ["cut", "--to", "shared", "--deidentify", "--key", "key.csv"]):
        done = fmlib("lock", *arguments, cwd=above)
        assert done.returncode == 0, done.stderr
    key = pd.read_csv(above / "key.csv", index_col="old")
    return SimpleNamespace(study=study, cut=above / "cut", shared=above / "shared", key=key, said=done.stderr)


def test_every_protocol_that_can_run_from_a_lock_is_in_it(made):
    pages = {page.stem for page in (made.shared / "reports" / "all").glob("*.html")}
    assert pages - {"index"} == set(protocol_names()) - NEED_SIGNALS
    assert "Left out: the analysis session_review, because it needs the signals." in made.said
    assert NO_SIGNALS in Run(made.cut / "reports", 0, "").text("session_review")
    assert altered_files(made.shared) == altered_files(made.cut) == {}


def test_no_byte_holds_a_planted_name_number_date_or_path(made):
    assert leaks(made.shared, made.study) == []
    names = [name for name, _ in every_byte(made.shared)]
    assert all(any(part in name for name in names) for part in (".xlsx!xl/", ".docx!word/", ".ipynb!base64", ".gz!"))


def test_the_same_search_finds_them_in_every_kind_of_file_of_the_lock_that_is_not_shared(made):
    found = leaks(made.cut, made.study)
    assert {".html", ".ipynb", ".xlsx", ".docx", ".csv", ".json"} <= {
        re.search(r"\.\w+|$", name)[0] for name, _ in found
    }
    assert not [word for _, word in found if word.startswith("86753")], "an identifying column is in no lock"


def test_results_are_the_originals_but_for_chance_levels_and_the_columns_left_out(made):
    old, new = (Run(lock / "reports", 0, "").results() for lock in (made.cut, made.shared))
    old = old[old["analysis"] != "session_review"].replace(
        {column: dict(made.key["new"]) for column in ("participant", "session")}
    )
    both = old.merge(new, how="outer", on=list(old.columns[:5]), suffixes=("", "_new"), indicator="side")
    assert set(both.loc[both["side"] != "both", "analysis"]) <= {"data_quality"}
    both = both[(both["side"] == "both") & ~(both["term"] + both["statistic"]).str.contains("chance|shifted|due_date")]
    assert both["analysis"].nunique() == len(ANALYSES) - 1
    for column in ("value", "low", "high"):
        assert list(both[f"{column}_new"]) == pytest.approx(list(both[column]), rel=1e-6, abs=1e-9, nan_ok=True)
    assert "pooled results equal the original's" in made.said and not re.search("Warning: .* pooled", made.said)


def test_the_command_lists_what_it_kept_and_warns_of_rare_outcomes(made):
    assert "Kept columns: posture; group; small; bmi." in made.said
    assert "A rare outcome in a small study can still identify a woman" in made.said


def test_the_key_leads_back_to_her_name_and_dates(made):
    sessions = pd.read_csv(made.shared / "reports" / "all" / "data" / "sessions.csv", parse_dates=["start"])
    new, days = made.key.loc[woman(7), ["new", "days_earlier"]]
    first = sessions.loc[sessions["participant"] == new, "start"].min()
    assert (str(first.date()), first + pd.Timedelta(days=days)) == ("2000-01-01", first_visit(7))
