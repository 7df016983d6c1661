"""However a statistician edits a protocol's model, the findings, counts and methods are of the model that was fitted.

Each edit is made to every call of statsmodels in the notebook, so it does not depend on how the cells are written.
"""

import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from fmlib.shipped import NOTEBOOKS
from tests.cells import run_cells
from tests.helpers import ROOT

CASES = ROOT / "tests" / "cases" / "edits"
RELEASED = ROOT / "tests" / "released" / "0.2.0" / "notebooks"
STUDIES = {
    "gestational_trend": (CASES / "complete", {"outcome": "y"}),
    "group_comparison": (CASES / "complete", {"outcome": "y"}),
    "reliability": (CASES / "complete", {"outcome": "y"}),
    "condition_comparison": (ROOT / "tests" / "reference" / "designs", {"outcome": "to_ten", "condition": "posture"}),
    "birth_outcomes": (
        ROOT / "tests" / "reference" / "diaries",
        {"endpoint": "weight_g", "predictor": "sga", "covariates": ["smoker", "bmi"]},
    ),
    "detection_factors": (
        ROOT / "tests" / "reference" / "models" / "scans",
        {"rater": "device", "factors": ["bmi", "gestational_age"]},
    ),
}
REAL = {name: getattr(smf, name) for name in ("mixedlm", "gee", "glm", "ols", "wls")}


def mixed(formula, rows, **more):
    model = REAL["mixedlm"](formula, rows, **{"groups": "participant"} | more)
    return model.fit(method="powell", ftol=1e-10)


def number_of(rows):
    return pd.factorize(rows["participant"], sort=True)[0]


def age_of(formula):
    return next(iter(re.findall(r"visit|week|x2", formula)), None)


def log_link(formula, rows, same):
    positive = (rows[formula.split()[0]] > 0).all()
    family = sm.families.Gamma(sm.families.links.Log()) if positive else sm.families.Poisson()
    return REAL["gee"](formula, "participant", rows, family=family).fit()


def terms_dropped(formula, rows, same):
    return same(formula.split(" + ")[0], rows)


def covariate_with_blanks(formula, rows, same):
    height = np.where(number_of(rows) % 3 == 0, np.nan, number_of(rows) ** 2 % 11)
    return same(f"{formula} + height", rows.assign(height=height), missing="drop")


def centred(formula, rows, same):
    return same(re.sub(r"C\((visit)\)|(week|x2)", r"I(\1\2 - \1\2.mean())", formula), rows)


def uncentred(formula, rows, same):
    return same(formula.replace("C(visit)", "visit"), rows)


def random_slope(formula, rows, same):
    """It needs an age and repeated rows. Of the models of detection only the first gets one, as each takes a second."""
    if age_of(formula) is None or formula.startswith(("endpoint", "by_chance", "beyond", "false")):
        return same(formula, rows)
    return mixed(formula, rows, re_formula=f"~{age_of(formula)}")


def log1p(formula, rows, same):
    return same(re.sub(r"^(\w+)", r"np.log1p(\1)", formula), rows)


def nested_sites(formula, rows, same):
    rows = rows.assign(site=number_of(rows) % 6)
    if rows["participant"].is_unique:
        return mixed(formula, rows, groups="site")
    return mixed(formula, rows, groups="site", re_formula="1", vc_formula={"participant": "0 + C(participant)"})


EDITS = [log_link, terms_dropped, covariate_with_blanks, centred, random_slope, log1p, nested_sites]


@pytest.fixture(scope="module")
def edited():
    """Gives what a protocol shows under an edit, with its first `fit` and the rows `given` to that. Each runs once."""
    done = {}

    def run(protocol, edit, study=None, source=NOTEBOOKS):
        key, fits = (protocol, edit, study, source), []

        def stand_in(name):
            def make(formula, *arguments, **options):
                rows = next(one for one in arguments if isinstance(one, pd.DataFrame))

                def fit(**settings):
                    def same(formula, other, **more):
                        given = [other if one is rows else one for one in arguments]
                        return REAL[name](formula, *given, **options | more).fit(**settings)

                    fits.append((edit(formula, rows, same), rows))
                    return fits[-1][0]

                return SimpleNamespace(fit=fit)

            return make

        if key not in done:
            with pytest.MonkeyPatch.context() as patch:
                for name in REAL:
                    patch.setattr(smf, name, stand_in(name))
                shown = run_cells(source / f"{protocol}.ipynb", study or STUDIES[protocol][0], **STUDIES[protocol][1])
            (shown.fit, shown.given), shown.methods = fits[0], " ".join(shown.summary["methods"])
            done[key] = shown
        return done[key]

    return run


def test_every_protocol_that_calls_statsmodels_is_edited_here():
    def code(path):
        return "".join("".join(cell["source"]) for cell in json.loads(path.read_text())["cells"])

    assert {path.stem for path in NOTEBOOKS.glob("*.ipynb") if "smf." in code(path)} == set(STUDIES)


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS, ids=lambda edit: edit.__name__)
@pytest.mark.parametrize("protocol", STUDIES)
def test_the_findings_counts_and_methods_follow_an_edit(protocol, edit, edited):
    shown = edited(protocol, edit)
    model, findings, methods = shown.fit.model, shown.findings, shown.methods
    women = shown.given.loc[model.data.row_labels, "participant"].nunique()
    size = rf"used ({len(model.endog)} \w+ of )?{women} women"
    assert re.search(size, methods)
    assert re.search(size, " ".join(shown.summary["analysed"]))
    assert ("log1p(" in methods) == (edit is log1p)
    assert not re.search(r"\b(nan|inf|None)\b", shown.html)

    assert ("log link" in methods.split("It used")[0]) == (edit is log_link)
    assert ("slope on" in methods) == (getattr(model, "k_re", 0) == 2)
    assert ("for each site" in methods) == (edit is nested_sites)
    if edit is log_link:
        assert not re.search(r"difference|minus|changes by [−\d]", findings)
    if edit is terms_dropped and protocol != "reliability":
        assert "adjusted for" not in findings
        assert "gestation" not in findings.lower()
    if edit is covariate_with_blanks:
        assert "height" in findings
        assert any("its fit left them out" in reason for reason in shown.summary["left_out"])
    if edit is log1p:
        assert not re.search(r"(?<!log1p\()“(y|to_ten|weight_g)”", findings)
        assert "log1p(" in findings
    if edit is nested_sites:
        assert "clustered by woman" not in methods
        assert "for each woman" not in methods


@pytest.mark.slow
def test_a_log_link_says_that_means_which_fell_are_lower(edited):
    shown = edited("gestational_trend", log_link)
    assert "lower at 36 than at 24 weeks, a ratio of 0.53" in shown.findings
    assert "changes by a factor of 0.950" in shown.findings
    assert shown.value("slope_f", "week") == pytest.approx(77, abs=1)
    assert [main["null"] for main in shown.summary["main"]] == [1, 1]


@pytest.mark.parametrize("source", [NOTEBOOKS, RELEASED], ids=["current", "released"])
def test_a_term_centred_by_hand_gives_the_means_of_the_same_model_uncentred(source, edited):
    shown = edited("gestational_trend", centred, CASES / "leaving", source)
    assert [shown.value("model_mean", week) for week in ("24", "36")] == pytest.approx([101.3, 49.0], abs=0.05)


@pytest.mark.slow
def test_centring_changes_no_number_of_the_comparison_of_groups(edited):
    one, other = (edited("group_comparison", edit) for edit in (centred, uncentred))
    assert one.findings == other.findings
    assert one.row("difference", "group: healthy vs fgr") == pytest.approx(
        other.row("difference", "group: healthy vs fgr")
    )


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "prefix"), [("gestational_trend", "mixed_"), ("reliability", "")])
def test_with_a_random_slope_the_sd_between_women_is_at_an_age_in_the_data(protocol, prefix, edited):
    shown = edited(protocol, random_slope)
    at = np.array([1, shown.fit.model.exog_re[:, 1].mean()])
    assert shown.value(f"{prefix}between_sd") == pytest.approx(np.sqrt(at @ shown.fit.cov_re.to_numpy() @ at))
    assert 23 < shown.value(f"{prefix}between_sd") < 30  # it is 26.6 without the slope
    assert re.search(r"SD between women, at \w+ = 30", shown.html)
    assert shown.value(f"{prefix}icc") is None


@pytest.mark.slow
def test_sites_as_the_groups_are_said_to_be_the_clusters(edited):
    shown = edited("group_comparison", nested_sites)
    assert "clustered by site (6 clusters)" in shown.methods
    assert shown.value("participants") == 36
    assert "by site and not by woman" in edited("reliability", nested_sites).findings


def test_a_covariate_with_blanks_added_in_the_cell_is_counted_and_named():
    added = (
        'bmi = report.data.numbers("bmi").set_axis(report.data.sessions["session"])\n'
        'nights["bmi"] = nights["session"].map(bmi)\n'
        'terms = "group + week + bmi"'
    )
    edits = {'terms = " + ".join(design.terms)': added, 'groups="participant"': 'groups="participant", missing="drop"'}
    shown = run_cells("group_comparison", CASES / "complete", edits=edits, outcome="y")
    assert [shown.value("sessions"), shown.value("participants")] == [96, 24]
    assert "adjusted for gestational age and bmi" in shown.findings
    assert "The unadjusted model used 96 sessions of 24 women." in shown.summary["analysed"]
    assert [len(who) for who in shown.summary["left_out"].values()] == [48]


def test_a_logarithm_written_by_hand_still_gives_a_detectable_ratio():
    shown = run_cells(
        "reliability", CASES / "complete", edits={'else "value"': 'else "np.log(value / 60)"'}, outcome="y"
    )
    assert shown.value("smallest_detectable_ratio") == pytest.approx(np.exp(shown.value("smallest_detectable_change")))
    assert "a factor of" in shown.findings


def test_a_count_without_its_offset_is_not_passed_off_as_a_rate():
    study, edits = ROOT / "tests" / "reference" / "designs", {', "offset": np.log(rows["exposure_h"])': ""}
    kept, removed = (run_cells("group_comparison", study, edits=e, outcome="kicks", scale="ratio") for e in ({}, edits))
    assert ["has no offset" in shown.cautions for shown in (kept, removed)] == [False, True]
    assert ["The offset was" in " ".join(shown.summary["methods"]) for shown in (kept, removed)] == [True, False]
