"""Centile curves, against distributions whose true centiles are known."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fmlib.problems import InputError
from fmlib.stats.curves import fit_centiles
from tests.cells import run_cells
from tests.helpers import ROOT, run_study
from tests.studies import write_study


def skewed(week):
    """Gamma rates round a curved mean. They are not of the Box–Cox family."""
    return stats.gamma(6, scale=(20 + 55 * np.exp(-(((week - 30) / 5.5) ** 2))) / 6)


def growing(week):
    """Sevenfold from 12 to 42 weeks."""
    mean = 53 + 13.2 * (week - 12) - 0.087 * (week - 12) ** 2
    return stats.norm(mean, 4 + 0.045 * mean)


def drawn(truth, women, first=24, last=40, seed=0, name="w"):
    random = np.random.default_rng(seed)
    week = random.integers(7 * first, 7 * last + 1, women) / 7
    return pd.DataFrame({"participant": [f"{name}{n}" for n in range(women)], "week": week}).assign(
        value=truth(week).rvs(random_state=random)
    )


def study(folder, *groups):
    rows = pd.concat(groups, ignore_index=True)
    ages = [None if np.isnan(week) else "{}+{}".format(*divmod(round(7 * week), 7)) for week in rows["week"]]
    sessions = rows.drop(columns="week").assign(session=rows["participant"], gestational_age=ages)
    return write_study(folder, sessions, cohorts={"healthy": {"group": "healthy"}} if "group" in rows else {})


@pytest.mark.parametrize(("truth", "first", "last"), [(skewed, 24, 40), (growing, 12, 42)])
def test_a_tenth_of_the_true_distribution_lies_in_each_tail_in_every_quarter_of_the_ages(truth, first, last):
    curves, weeks = fit_centiles(drawn(truth, 2000, first, last)), np.linspace(first, last, 80)
    for centile in (10, 90):
        under = truth(weeks).cdf(curves.at(weeks, [centile])["value"])
        assert 100 * under.reshape(4, -1).mean(axis=1) == pytest.approx([centile] * 4, abs=3)


def test_repeating_each_womans_night_neither_narrows_the_intervals_nor_roughens_the_curves():
    once = drawn(skewed, 450)
    first, again = (fit_centiles(rows, spread_df=[1], skew_df=[1]) for rows in (once, pd.concat([once] * 5)))
    widths = [np.diff(curves.at([32], [10])[["low", "high"]]).item() for curves in (first, again)]
    assert widths[1] == pytest.approx(widths[0], rel=0.03)
    assert again.df[0] <= first.df[0]


def test_the_median_of_lognormal_values_has_about_the_textbook_interval():
    rows = drawn(lambda week: stats.lognorm(0.4, scale=50 + 0 * week), 400)
    found = fit_centiles(rows, [1], [1], [1]).at([32], [50]).iloc[0]
    # Estimating the Box–Cox power too raises the variance of the log median from σ²/n to 7σ²/6n.
    assert np.log(found["high"] / found["low"]) == pytest.approx(2 * 1.966 * 0.4 * (7 / 6 / 400) ** 0.5, rel=0.1)
    assert found["low"] < 50 < found["high"]


def test_nights_with_no_movement_are_kept_and_placed_lowest():
    rows = drawn(lambda week: stats.poisson(3 + 0 * week), 600)
    curves = fit_centiles(rows)
    assert curves.sessions == 600
    assert curves.centile([32], [0]).item() == pytest.approx(100 * np.exp(-3) / 2, abs=1.5)


def test_curves_fitted_on_one_cohort_place_the_sessions_of_another(tmp_path):
    small = drawn(lambda week: stats.gamma(6, scale=0.6 * skewed(week).mean() / 6), 300, 25, 39, 1, "f")
    odd = pd.DataFrame({"participant": ["late", "undated"], "week": [42, np.nan], "value": 50, "group": "small"})
    folder = study(tmp_path, drawn(skewed, 600).assign(group="healthy"), small.assign(group="small"), odd)
    shown = run_cells("reference_centiles", folder, outcome="value", fit_on="healthy")

    true = 100 * skewed(small["week"]).cdf(small["value"])
    found = [shown.value("centile", participant=woman, session=woman) for woman in small["participant"]]
    assert np.abs(found - true).mean() < 2.5
    value, low, high = shown.row("share_under_10", "group: small")
    assert low < stats.gamma(6).cdf(stats.gamma(6).ppf(0.1) / 0.6) < high
    assert value == pytest.approx(np.mean(np.array(found) < 10))
    assert shown.value("held_out_share_under_10", "all ages") == pytest.approx(0.1, abs=0.03)
    assert "group: small" in shown.findings
    assert "group: healthy" not in shown.findings  # they shaped the curves
    for name in ("late", "undated"):
        assert shown.value("centile", participant=name, session=name) is None
        assert [name] in shown.summary["left_out"].values()
    manual = (ROOT / "docs" / "protocols" / "reference_centiles.md").read_text()
    assert [row[3] for row in shown.summary["results"] if f"`{row[3]}`" not in manual] == []


def test_a_cohort_can_be_placed_on_curves_that_none_of_its_women_shaped(tmp_path):
    folder = study(
        tmp_path, drawn(skewed, 80).assign(group="healthy"), drawn(skewed, 5, 28, 36, 1, "f").assign(group="x")
    )
    (folder / "study.yml").write_text(
        "{format: 1, sessions: sessions.csv, cohorts: {healthy: {group: healthy}, others: {group: x}}}"
    )
    shown = run_cells("reference_centiles", folder, outcome="value", fit_on="healthy", cohort="others")
    assert [row[1] for row in shown.summary["results"] if row[3] == "centile"] == [f"f{n}" for n in range(5)]
    assert shown.value("participants", "curves") == 80


def test_too_few_women_give_a_report_that_says_so(tmp_path):
    shown = run_cells("reference_centiles", study(tmp_path, drawn(skewed, 6)), outcome="value")
    assert "need 10 women" in shown.findings
    assert [row[4] for row in shown.summary["results"] if row[3] == "centile"] == [None] * 6


def test_values_on_both_sides_of_zero_get_their_centiles():
    curves = fit_centiles(drawn(lambda week: stats.norm(32 - week, 2), 1500))
    assert curves.at([28, 36], [10])["value"].tolist() == pytest.approx([4 - 2.563, -4 - 2.563], abs=0.3)
    assert curves.centile([36], [-4]).item() == pytest.approx(50, abs=4)
    assert "some values were negative" in curves.method


def test_an_unknown_cohort_is_refused_with_the_nearest_name(tmp_path):
    with pytest.raises(InputError, match="healthy"):
        run_cells(
            "reference_centiles",
            study(tmp_path, drawn(skewed, 30).assign(group="healthy")),
            outcome="value",
            fit_on="helthy",
        )


def test_censored_values_shape_the_curves_and_centiles_beyond_the_limit_are_over_it(tmp_path):
    truth = stats.lognorm(0.6, scale=80)  # a quarter of it is over 120
    rows = drawn(lambda week: stats.lognorm(0.6, scale=80 + 0 * week), 1500)
    rows["value"] = rows["value"].round(1).astype(str).where(rows["value"] <= 120, ">120")
    shown = run_cells("reference_centiles", study(tmp_path, rows), outcome="value", max_df=1)
    for centile in (10, 50):
        assert shown.value(f"centile_{centile}", "32+0") == pytest.approx(truth.ppf(centile / 100), rel=0.05)
    assert shown.value("centile_90", "32+0") is None and "over 120" in shown.html
    assert shown.value("held_out_share_under_10", "all ages") == pytest.approx(0.1, abs=0.02)


def test_renaming_the_women_changes_no_pooled_result(tmp_path):
    rows = drawn(skewed, 60)
    renamed = rows.assign(participant=np.random.default_rng(0).permutation(rows["participant"]))
    first, second = (
        run_cells("reference_centiles", study(tmp_path / name, table), outcome="value", max_df=2)
        for name, table in {"first": rows, "second": renamed}.items()
    )
    pooled = [row for row in first.summary["results"] if not row[0]]
    assert any(row[3] == "held_out_share_under_10" for row in pooled)
    for _, _, term, statistic, *numbers in pooled:
        assert second.row(statistic, term) == pytest.approx(numbers)


@pytest.mark.slow
def test_a_sites_folder_names_no_woman_of_another_site_and_wavy_curves_can_be_capped(tmp_path):
    """The true median falls smoothly by 1 % a week, and a free fit to these sessions waves."""
    case = ROOT / "tests" / "cases" / "designs" / "site-report-and-wavy-centiles"
    sessions = pd.read_csv(case / "sessions.csv", dtype=str)
    outside = sessions[sessions["site"] != "Hull"]
    free = {"protocol": "reference_centiles", "outcome": "per_hour", "fit_on": "aga"}
    cohorts = {"Hull": {"site": ["Hull"]}, "aga": {"sga": ["No"]}, "listed": {"participant": [outside.iloc[0, 1]]}}
    analyses = {"free": free, "capped": free | {"max_df": 3}}
    folder = write_study(tmp_path / "study", sessions, cohorts=cohorts, analyses=analyses)
    run = run_study(folder, tmp_path / "out", "--cohort", "Hull", "--jobs", "1")
    assert run.status == 0, run.stderr

    names = re.compile("|".join(rf"\b{woman}\b" for woman in outside["participant"].unique()))
    for path in filter(Path.is_file, (run.out / "Hull").rglob("*")):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                content = b" ".join(map(archive.read, archive.namelist()))
        else:
            content = path.read_bytes()
        assert not names.findall(content.decode(errors="replace")), path
    assert "changes direction" in run.text("free", "Hull") and "changes direction" not in run.text("capped", "Hull")
    medians = [run.value("capped", "centile_50", f"{week}+0", cohort="Hull") for week in (33, 34, 36, 38)]
    assert medians == sorted(medians, reverse=True)
