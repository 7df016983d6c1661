"""The review of a large study of marks alone, whose answers are known by construction."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import assert_draws_offline, run_study


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A thousand nights of 8 h with a mark each half hour. One has a run of hiccups, and two lose time."""
    folder = tmp_path_factory.mktemp("thousand")
    names = [f"n{k:03}" for k in range(1000)]
    sessions = {
        "session": names,
        "participant": np.arange(1000) // 4,
        "gestational_age": np.tile([24, 28, 32, 36], 250),
    }
    pd.DataFrame(sessions | {"duration_s": 28_800}).to_csv(folder / "sessions.csv", index=False)
    rows = [(name, 900 + 1800 * k, 1, "movement") for name in names for k in range(16)]
    rows += [("n777", 1000 + 2 * k, 0.2, "movement") for k in range(40)]
    rows += [("n888", 0, 25_200, "unscorable"), ("n999", 0, 28_800, "excluded")]
    events = pd.DataFrame(rows, columns=["session", "onset_s", "duration_s", "label"])
    events.assign(rater="scorer").to_csv(folder / "events.csv", index=False)
    (folder / "study.yml").write_text(
        "format: 1\nsessions: sessions.csv\nevents: events.csv\nmin_scorable_h: 4\n"
        "analyses:\n  review: {protocol: session_review}\n"
    )
    done = run_study(folder, folder / "out", "--jobs", "1")
    assert done.status == 0, done.stderr
    return done


def test_counts_and_rates_are_on_scorable_time(run):
    movements, hours = 998 * 16 + 40 + 2, 998 * 8 + 1
    assert run.value("review", "movements", "scorer") == movements
    assert run.value("review", "movements_per_hour", "scorer") == pytest.approx(movements / hours)
    assert run.value("review", "movements_per_hour", "scorer", "222", "n888") == 2
    assert np.isnan(run.value("review", "movements", "scorer", "249", "n999"))


def test_the_sessions_that_need_a_look_are_named_and_shown(run):
    text = run.text("review")
    assert "In 1 of 1,000 sessions (n777), the intervals between movements have a peak at 2 s" in text
    assert "minimum of 4 h in 2 of 1,000 sessions (n888 and n999)" in text
    for name in ("n777", "n888", "n999"):
        assert f"{name} from start to end" in text
    intervals = pd.read_csv(run.out / "all/files/review/intervals.csv", index_col="session")
    assert intervals.loc["n777", "2_s"] == intervals.sum().sum() == 39


def test_a_thousand_nights_fit_a_small_page_that_draws_offline(run, browser):
    assert assert_draws_offline(browser, run.out / "all" / "review.html") == 2 + 3 * 2
