"""Each woman's page: what it shows, and what it must not."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fmlib.report.context import NOTICE, SIMULATED
from fmlib.stats.curves.centiles import band_start, centiles_by_band
from tests.cells import run_cells
from tests.helpers import ROOT, assert_draws_offline, run_study
from tests.studies import cohort, marks_study, visits_made, write_study


def history(folder, sessions, **parameters):
    return run_cells("participant_history", write_study(folder, sessions), outcome="y", **parameters)


def dated(values):
    rows = visits_made(values)
    return [
        row | {"start": f"{2001 + int(row['participant'][1:])}-0{row['gestational_age'] // 4}-15 22:00"} for row in rows
    ]


def table_rows(page):
    return [re.findall(r"<td[^>]*>(?:<b>)?(.*?)(?:</b>)?</td>", row) for row in page.split("<tr>")[2:]]


def band(values, **others):
    names = [f"w{n}" for n in range(len(values))]
    return pd.DataFrame({"session": names, "participant": names, "gestational_age": 28.0, "value": values} | others)


@pytest.mark.slow
def test_the_report_links_to_pages_that_print_on_one_sheet_with_no_network(tmp_path, browser):
    made_up = ROOT / "studies" / "made-up"
    tables = [pd.read_csv(made_up / f"{name}.csv") for name in ("sessions", "events")]
    analyses = {"history": {"protocol": "participant_history"}}
    run = run_study(
        write_study(tmp_path / "study", *tables, simulated=True, analyses=analyses), tmp_path, "--jobs", "1"
    )
    assert run.status == 0, run.stderr
    links = re.findall(r'href="([^"]*history-W\d+\.html)"', (tmp_path / "all" / "history.html").read_text())
    pages = [(tmp_path / "all" / link).resolve() for link in links]
    assert len(set(pages)) == 12
    assert all(page.is_file() for page in pages)
    assert_draws_offline(browser, pages[0])

    tab = browser.new_page()
    tab.goto(pages[0].as_uri())
    assert NOTICE in tab.inner_text("body")
    assert SIMULATED in tab.inner_text("body")
    assert tab.locator("svg circle").count() == 8
    assert len(re.findall(rb"/Type /Page\b", tab.pdf(format="A4"))) == 1
    manual = (ROOT / "docs" / "protocols" / "participant_history.md").read_text()
    assert [name for name in run.results()["statistic"].unique() if f"`{name}`" not in manual] == []


def test_a_page_names_no_other_woman_nor_her_dates(tmp_path):
    pages = history(tmp_path, dated(cohort())).pages
    assert len(pages) == 12
    for woman in range(12):
        page = pages[f"history-W{woman:02}.html"]
        assert set(re.findall(r"W\d\d", page)) == {f"W{woman:02}"}
        assert set(re.findall(r"\b20[01]\d\b", page)) == {str(2001 + woman)}
        assert "<script" not in page
        assert SIMULATED not in page


def test_in_a_small_cohort_her_page_is_the_same_whatever_the_others_did(tmp_path):
    values, others = cohort(9), 2 * cohort(9, seed=1)
    others[0] = values[0]
    first, second = (history(tmp_path, dated(table)).pages for table in (values, others))
    assert first["history-W00.html"] == second["history-W00.html"]
    assert first["history-W01.html"] != second["history-W01.html"]
    assert "too few women" in first["history-W00.html"]


def test_in_a_large_cohort_her_page_does_not_depend_on_who_had_which_value(tmp_path):
    values = cohort(25)
    shuffled = np.vstack([values[:1], np.random.default_rng(0).permuted(values[1:], axis=0)])
    first, second = (history(tmp_path, dated(table), participants=["W00"]).pages for table in (values, shuffled))
    assert first == second
    assert list(first) == ["history-W00.html"]
    assert "10th to the 90th" in first["history-W00.html"]


def test_her_table_gives_her_own_values_and_where_they_lie(tmp_path):
    values = np.tile(10.0 * np.arange(11), (4, 1)).T  # the median is 50 by symmetry
    values[[0, 4], 1], values[[0, 5], 2], values[[0, 10], 3] = (40, 0), (50, 0), (100, 0)
    sessions = [*dated(values), {"session": "x", "participant": "W00", "gestational_age": "40+1", "y": ""}]
    rows = table_rows(history(tmp_path, sessions).pages["history-W00.html"])
    assert [(row[0], row[1], row[2], row[3][:4], row[4], row[5]) for row in rows[:4]] == [
        ("15 Jun 2001", "24+0", "0.0", "50.0", "11", "below 25th"),
        ("15 Jul 2001", "28+0", "40.0", "50.0", "11", "25th to 50th"),
        ("15 Aug 2001", "32+0", "50.0", "50.0", "11", "50th"),
        ("15 Sep 2001", "36+0", "100.0", "50.0", "11", "above 75th"),
    ]
    assert rows[4:] == [["–", "40+1", "–", "–", "–", "–"], ["The session above has no value. Its “y” is empty."]]


def test_against_smooth_curves_half_lie_under_the_median_in_every_week_of_a_band():
    # Against four-week bands, 30 % lay under it in a band's first week, and 62 % in its last.
    pages = run_cells(
        "participant_history", ROOT / "tests" / "cases" / "statistics" / "weekly-ages", outcome="rate"
    ).pages
    rows = pd.DataFrame([row for page in pages.values() for row in table_rows(page)])
    rows = rows[rows[3] != "–"].replace("−", "-", regex=True)
    week, under = rows[1].str[:2].astype(int), rows[2].astype(float) < rows[3].str.split().str[0].astype(float)
    assert len(rows) > 350
    assert under.groupby((week - 2) % 4).mean().tolist() == pytest.approx([0.5] * 4, abs=0.08)


def test_a_steady_baby_keeps_her_centile(tmp_path):
    weeks, others = np.arange(28, 41), np.random.default_rng(0).normal(0, 10, 60)
    levels = {f"W{n:02}": level for n, level in enumerate([others.mean() + 3.4, *others])}
    sessions = [
        {"session": f"{woman}-{week}", "participant": woman, "gestational_age": week, "y": 260 - 4 * week + level}
        for woman, level in levels.items()
        for week in weeks
    ]
    page = history(tmp_path, sessions, participants=["W00"]).pages["history-W00.html"]
    assert [row[5] for row in table_rows(page)] == ["50th to 75th"] * 13


def test_a_curve_is_withheld_at_weeks_that_few_women_reached(tmp_path):
    late = [{"session": f"x{n}", "participant": f"W0{n}", "gestational_age": 41, "y": 90 + n} for n in range(3)]
    rows = table_rows(history(tmp_path, [*dated(cohort(25)), *late]).pages["history-W00.html"])
    assert [row[5] == "–" for row in rows] == [False] * 4 + [True]


def test_a_rate_from_part_of_a_night_has_its_caution_beside_it_on_her_page_alone(tmp_path):
    nights = {"a/1": {"belt": [5, (50, 50, "unscorable")]}, "b/2": {"belt": [5, 60]}}
    pages = run_cells("participant_history", marks_study(tmp_path, nights)).pages
    assert "50 %" in table_rows(pages["history-a.html"])[1][0]
    assert "Caution" not in pages["history-b.html"]


def test_dates_that_imply_two_pregnancies_are_said_to_on_her_page(tmp_path):
    sessions = [
        {"session": f"{woman}{n}", "participant": woman, "gestational_age": week, "start": f"{day} 22:00", "y": 50}
        for woman, second in (("a", "2025-03-29"), ("b", "2023-03-29"))
        for n, (week, day) in enumerate([(28, "2023-03-01"), (32, second)])
    ]
    assert ["analysed as one pregnancy" in page for page in history(tmp_path, sessions).pages.values()] == [True, False]


def test_no_page_passes_judgement(tmp_path):
    for page in history(tmp_path, dated(cohort())).pages.values():
        assert "It cannot tell whether a baby is well." in page
        body = page.partition("<body>")[2]
        assert not re.search(r"(?i)normal|healthy|reassur|\bfine\b|\bgood\b|\brisk|concern|\blow\b|\bhigh\b", body)


def test_markup_in_a_name_stays_text_and_makes_no_path(tmp_path):
    names = ["<script>alert(1)</script>", "../../up", "w1", "W1"]
    shown = history(tmp_path, [{"session": f"s{n}", "participant": name, "y": n} for n, name in enumerate(names)])
    assert len({name.casefold() for name in shown.summary["files"]}) == 4
    assert not any("/" in name or "<" in name for name in shown.summary["files"])
    assert not any("<script" in page for page in shown.pages.values())
    assert "No session has both a value and a gestational age" in shown.findings


def test_a_woman_outside_the_cohort_gets_no_page_and_is_counted_but_not_named(tmp_path):
    study = write_study(tmp_path, visits_made(cohort(3)), cohorts={"one": {"participant": ["W00"]}})
    shown = run_cells("participant_history", study, outcome="y", cohort="one", participants=["W01"])
    assert (shown.pages, list(shown.summary["left_out"].values())) == ({}, [["1 woman outside this cohort"]])


@pytest.mark.parametrize(
    ("women", "given"), [(9, []), (10, [25, 50, 75]), (19, [25, 50, 75]), (20, [10, 25, 50, 75, 90])]
)
def test_a_centile_needs_enough_women(women, given):
    assert list(centiles_by_band(band(np.arange(women)), 4).loc[26].dropna().index) == ["women", *given]


def test_one_womans_many_nights_make_no_cohort():
    assert centiles_by_band(band(np.arange(40), participant="w"), 4).loc[26].dropna().to_dict() == {"women": 1}


def test_a_value_that_nearly_all_share_is_not_given_away():
    assert centiles_by_band(band([0.0] * 28 + [1, 2]), 4).loc[26].dropna().to_dict() == {"women": 30}


def test_centiles_are_harrell_and_daviss_weighted_means_and_no_womans_own_value():
    values = np.sort(cohort(21)[:, 0])
    found = centiles_by_band(band(values), 4).loc[26].drop("women")
    for centile, value in found.items():
        weights = np.diff(stats.beta.cdf(np.arange(22) / 21, 22 * centile / 100, 22 * (1 - centile / 100)))
        assert value == pytest.approx(weights @ values)
    assert not np.isin(found, values).any()


def test_each_woman_gives_a_band_her_session_nearest_its_middle():
    near, far = band(np.arange(11.0), gestational_age=28.3), band(1000.0 + np.arange(11), gestational_age=26.5)
    assert centiles_by_band(pd.concat([far, near]), 4).loc[26, 50] == pytest.approx(5)


def test_bands_start_on_whole_weeks():
    assert band_start([25 + 6 / 7, 26, 29 + 6 / 7], 4).tolist() == [22, 26, 26]
    assert band_start([28, 28 + 6 / 7], 1).tolist() == [28, 28]


@pytest.mark.slow
def test_her_page_fits_a_phone_and_its_labels_can_be_read(tmp_path, browser):
    sessions = [
        {"session": f"{woman}-{day}", "participant": f"W{woman:02}", "duration_s": 3600}
        | {
            "gestational_age": f"{24 + day // 7}+{day % 7}",
            "start": pd.Timestamp("2026-03-01 22:00") + pd.Timedelta(days=day),
        }
        for woman in range(22)
        for day in range(0, 113, 16)
    ]
    random = np.random.default_rng(0)
    marks = [(row["session"], 40 * n, 1, "kick") for row in sessions for n in range(random.integers(10, 60))]
    events = pd.DataFrame(
        [*marks, ("0-0", 2500, 1000, "unscorable")], columns=["session", "onset_s", "duration_s", "label"]
    )
    study = write_study(tmp_path, sessions, events.assign(rater="mother"))
    tab = browser.new_page(viewport={"width": 390, "height": 844})
    tab.set_content(run_cells("participant_history", study, participants=["W00"]).pages["history-W00.html"])

    assert "Caution, for the session above" in tab.inner_text("body")
    assert tab.locator("td[data-label=Centile]:visible").count() == 8
    boxes = "found => found.map(one => one.getBoundingClientRect().toJSON())"
    assert tab.evaluate("document.documentElement.scrollWidth") == 390
    assert all(box["left"] >= 0 and box["right"] <= 390 for box in tab.locator("td, p, text").evaluate_all(boxes))
    sizes_px = "found => found.map(one => parseFloat(getComputedStyle(one).fontSize) * one.getScreenCTM().a)"
    assert min(tab.locator("svg text").evaluate_all(sizes_px)) >= 12
    for a, b in itertools.combinations(tab.locator("svg text").evaluate_all(boxes), 2):
        assert a["right"] <= b["left"] or b["right"] <= a["left"] or a["bottom"] <= b["top"] or b["bottom"] <= a["top"]


def test_a_censored_time_is_over_its_limit_on_her_page(tmp_path):
    sessions = visits_made(np.tile(10.0 * np.arange(1, 12), (4, 1)).T)
    sessions[0]["y"] = ">120"
    first, second, *_ = table_rows(history(tmp_path, sessions).pages["history-W00.html"])
    assert (first[2], first[5], second[2]) == ("over 120", "above 75th", "10.0")
