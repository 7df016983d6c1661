import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics
from statsmodels.stats.inter_rater import cohens_kappa

from fmlib.problems import InputError
from fmlib.study.workers import Workers
from tests.cells import run_cells
from tests.helpers import assert_draws_offline, run_study
from tests.stats.by_hand import by_hand
from tests.studies import marks_study, write_study

WOMEN, EPOCHS = 6, 40
random = np.random.default_rng(0)
TRUTH = random.random((WOMEN, EPOCHS)) < np.linspace(0.1, 0.6, WOMEN)[:, None]
SCORES = {
    name: (skill * TRUTH + (1 - skill) * random.random(TRUTH.shape)).round(3)
    for name, skill in {"weak": 0.1, "good": 0.35}.items()
}


def contest(folder, detectors, participant=None, **parameters):
    sessions, events = [], []
    for i in range(WOMEN):
        pd.DataFrame({name: s[i].repeat(100) for name, s in SCORES.items()}).to_csv(folder / f"{i}.csv", index=False)
        sessions.append({"session": f"s{i}", "participant": participant or f"w{i}", "recording": f"{i}.csv"})
        events += [{"session": f"s{i}", "rater": "ultrasound", "onset_s": 10 * k + 5} for k in np.flatnonzero(TRUTH[i])]
    channels = {name: {"kind": "piezo", "site": "abdomen", "unit": "V"} for name in SCORES}
    detectors = {name: block | {"signal_quality": False} for name, block in detectors.items()}
    write_study(folder, sessions, events, device={"rate_hz": 10, "channels": channels}, detectors=detectors)

    shutil.copy(Path(__file__).with_name("contestants.py"), folder / "mine.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Workers, "_count", 1)
        return run_cells("detector_comparison", folder, **parameters)


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    detectors = {name: {"method": "mine.py:Column", "name": name} for name in SCORES} | {
        "acoustic": {"method": "lai2018"}
    }
    return contest(tmp_path_factory.mktemp("contest"), detectors, caveat="It was designed on these women.")


def jackknife(statistic, scale="none", independent=None):
    """The value and its 95 % interval, given a function of the women kept."""
    without = [statistic(np.arange(WOMEN) != i) for i in range(WOMEN)]
    return pytest.approx(by_hand(statistic(slice(None)), without, TRUTH.sum(axis=1), scale, independent), abs=1e-6)


def kappa(name, kept):
    return metrics.cohen_kappa_score(TRUTH[kept].ravel(), SCORES[name][kept].ravel() > 0.5)


def test_kappa_and_its_paired_difference_leave_out_women(shown):
    fleiss = cohens_kappa(metrics.confusion_matrix(TRUTH.ravel(), SCORES["good"].ravel() > 0.5))
    independent = fleiss.kappa_low, fleiss.kappa_upp
    assert shown.row("kappa", "good") == jackknife(lambda kept: kappa("good", kept), "atanh", independent)
    assert shown.row("kappa_difference", "good vs weak") == jackknife(lambda k: kappa("good", k) - kappa("weak", k))
    assert "kappa between good and ultrasound" in shown.findings
    assert "show a lead over weak" in shown.findings


def test_events_are_counted_for_the_pool_and_for_each_woman(shown):
    fired = SCORES["weak"] > 0.5
    assert shown.value("sensitivity", "weak") == pytest.approx(fired[TRUTH].mean())
    assert shown.value("ppv", "weak") == pytest.approx(TRUTH[fired].mean())
    assert shown.value("false_events_per_hour", "weak") == pytest.approx(360 * (fired & ~TRUTH).mean())
    assert [shown.value("kappa", "weak", f"w{i}") for i in range(WOMEN)] == pytest.approx(
        [kappa("weak", i) for i in range(WOMEN)]
    )


def test_the_baselines_are_silence_and_the_mean_over_every_shift(shown):
    assert shown.value("kappa", "never fires") == 0
    assert shown.row("sensitivity", "never fires") == [0, None, None]
    assert shown.value("pabak", "never fires") == pytest.approx(1 - 2 * TRUTH.mean())
    fired = SCORES["good"] > 0.5
    shifts = [metrics.cohen_kappa_score(TRUTH.ravel(), np.roll(fired, k, axis=1).ravel()) for k in range(EPOCHS)]
    assert shown.value("kappa", "good, shifted") == pytest.approx(np.mean(shifts))
    gain = 2 * ((fired == TRUTH).mean() - (~TRUTH).mean())
    assert shown.value("pabak_difference", "good vs never fires") == pytest.approx(gain)


def test_counts_are_ranked_over_women(shown):
    expected = stats.spearmanr(TRUTH.sum(axis=1), (SCORES["weak"] > 0.5).sum(axis=1)).statistic
    assert shown.value("count_spearman", "weak") == pytest.approx(expected)


def test_scores_give_roc_precision_and_calibration(shown):
    truth, scores = TRUTH.ravel(), SCORES["weak"].ravel()
    assert shown.row("auroc", "weak") == jackknife(
        lambda kept: metrics.roc_auc_score(TRUTH[kept].ravel(), SCORES["weak"][kept].ravel()), "logit"
    )
    assert shown.value("average_precision", "weak") == pytest.approx(metrics.average_precision_score(truth, scores))
    assert shown.value("brier", "weak") == pytest.approx(metrics.brier_score_loss(truth, scores))
    tenth = (scores >= 0.3) & (scores < 0.4)
    assert shown.value("positive_share", "weak, scores 0.3 to 0.4") == pytest.approx(truth[tenth].mean())


def test_a_detector_that_cannot_run_is_listed_with_the_reason_and_costs_no_session(shown):
    [reason] = [reason for reason, who in shown.summary["left_out"].items() if who == ["acoustic"]]
    assert "needs a channel of kind acoustic" in reason
    assert "Not compared" in shown.cautions
    assert "designed on these women" in shown.cautions
    assert shown.value("epochs", "good") == WOMEN * EPOCHS


def test_when_no_detector_can_run_the_report_says_so(tmp_path):
    assert "No comparison could be made" in contest(tmp_path, {"acoustic": {"method": "lai2018"}}).findings


@pytest.mark.parametrize("folds", [3, 2])
def test_different_folds_are_pointed_out(tmp_path, folds):
    detectors = {
        name: {"method": "mine.py:Trained", "name": name, "train": {"rater": "ultrasound", "folds": k}}
        for name, k in {"good": 3, "weak": folds}.items()
    }
    shown = contest(tmp_path, detectors)
    assert ("the same 3 folds of 6 women" in " ".join(shown.summary["methods"])) == (folds == 3)
    assert ("not all trained on the same women and folds" in shown.cautions) == (folds == 2)


def test_a_rater_may_not_bear_the_name_of_a_baseline(tmp_path):
    with pytest.raises(InputError, match="name of a baseline"):
        contest(tmp_path, {"never fires": {"method": "mine.py:Column", "name": "good"}})


@pytest.mark.slow
def test_the_pages_draw_offline_and_show_markup_in_names_as_text(tmp_path, browser):
    rater, label, woman = "<b>belt<img/src=x>", "<i>kick&amp;", "<script>alert(1)<script>"
    marks = [(15, 0, label), (35, 0, "roll"), (55, 0, label)]
    sessions = {
        f"{woman}{i}/$s{i}$": {"ultrasound": marks, rater: [15, 35 + 4 * i], "session": {"gestational_age": 30 + i}}
        for i in range(3)
    }
    protocols = {"events": "event_agreement", "epochs": "epoch_agreement", "contest": "detector_comparison"}
    study = marks_study(tmp_path / "study", sessions, analyses={k: {"protocol": p} for k, p in protocols.items()})
    run = run_study(study, tmp_path / "out", "--jobs", 1)
    assert run.status == 0, run.stderr
    assert label in run.text("events")
    for name in protocols:
        assert rater in run.text(name)
        assert woman in run.text(name)
        assert assert_draws_offline(browser, run.out / "all" / f"{name}.html") >= 3


def test_a_detector_split_by_session_is_labelled_where_it_wins(tmp_path):
    train = {"rater": "ultrasound", "folds": 3, "split": "session"}
    detectors = {name: {"method": "mine.py:Trained", "name": name, "train": train} for name in SCORES}
    shown = contest(tmp_path, detectors, participant="her")
    assert "kappa between good (split by session) and ultrasound" in shown.findings
    assert "may not hold for a new woman: good and weak" in shown.notes
    assert "the same 3 folds of 6 sessions" in " ".join(shown.summary["methods"])


def test_when_one_rater_leaves_women_out_each_is_also_given_on_all_its_sessions(tmp_path):
    usual = {"ultrasound": [15, 35], "device": [15, 35], "session": {"raters": "ultrasound, device, mother"}}
    other = {"ultrasound": [15, 35], "session": {"raters": "ultrasound, device"}}
    sessions = {"a/1": usual | {"mother": [15]}, "b/2": usual, "c/3": other}
    shown = run_cells("detector_comparison", marks_study(tmp_path, sessions))
    assert (shown.value("kappa", "device"), shown.value("women", "device, all its sessions")) == (1, 3)
    assert shown.value("pabak", "device, all its sessions") == pytest.approx(2 * 28 / 30 - 1)
