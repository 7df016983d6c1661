"""The sentences, tables and results rows of `gestational_trend`."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import scipy

from fmlib._released.report.protocols.gestational_trend.figures import residual_plots, trajectories
from fmlib._released.stats.robust import Contrast, FTest, fitted_means, headline_test, robust_slope, robust_test
from fmlib._released.stats.trend import EDIT_THE_CURRENT, MixedModel, missed_visit_gap, participant_effect
from fmlib.problems import InputError
from fmlib.report import Report, words
from fmlib.report.data import Outcome
from fmlib.report.words import week_list
from fmlib.report.words import weeks as span
from fmlib.stats import models
from fmlib.stats.repeated import describe_visits, obstacle
from fmlib.stats.repeated.visits import fewest_tested, nearest_visit, visit_table, well_attended

_UNEDITED: WeakKeyDictionary[Report, pd.DataFrame] = WeakKeyDictionary()
"""The table that a notebook tests, if it has not been edited."""
_GREENHOUSE = "repeated-measures ANOVA with the Greenhouse–Geisser correction"
_BOX = "Box-type cluster-robust test"
_HOTELLING = "cluster-robust Hotelling test"
_SMALL_VISIT = 6
_LARGE_VISIT = 100


def show_visits(
    report: Report, outcome: Outcome, sessions: pd.DataFrame, wide: pd.DataFrame, window_weeks: float, *, planned: bool
) -> None:
    """Say who came when, and describe each visit. The visits are `planned` if the study named them."""
    every = outcome.rows.assign(visit=nearest_visit(outcome.rows["week"], list(wide.columns), window_weeks))
    unedited = visit_table(every, list(wide.columns))
    _UNEDITED[report] = unedited.loc[:, well_attended(unedited)].dropna(how="all")
    least = fewest_tested(wide.count().max())
    made, possible = int(wide.count().sum()), wide.size
    report.analysed(
        f"{words.count(len(sessions), 'session')} of {words.women(len(wide))} had an outcome and belonged to a visit "
        f"at {week_list(wide.columns)}. They fill {made:,} of these women's {possible:,} possible visits."
    )
    report.methods(
        f"Each session went to the nearest of the visits at {week_list(wide.columns)}, if within {span(window_weeks)} "
        "(the earlier, in a tie). A woman's sessions within one visit were averaged. Means and SDs use all who came."
    )
    if not planned:
        report.analysed("The study names no visits, so every fourth week with a session near it was taken as one.")
    _results(
        report, "", participants=len(wide), sessions=len(sessions), visits_made=made, visits_missed=possible - made
    )
    for week, women in wide.count()[~well_attended(wide)].items():
        fate = "is empty" if women == 0 else f"has only {words.women(women)}, too few to test (at least {least})"
        report.caution(f"The visit at {week:g} weeks {fate}, and is left out of the tests between visits.")

    summary = describe_visits(wide)
    for week, row in summary.iterrows():
        report.result("mean", row["mean"], row["low"], row["high"], term=f"{week:g}")
        _results(report, f"{week:g}", participants=row["women"], **row[["sd", "median", "q1", "q3"]])
    if made:
        report.figure(
            trajectories(wide, summary, outcome.label),
            "Each thin line is one woman, and passes over any visit that she missed. "
            "The thick line joins the means of all who came, with their 95 % intervals.",
        )
    names = {"women": "Women", "mean": "Mean", "low": "95 % CI from", "high": "to", "sd": "SD", "median": "Median"}
    names |= {"q1": "Lower quartile", "q3": "Upper quartile"}
    table = summary.rename(columns=names, index="{:g}".format).rename_axis("Week")
    report.table(table, f"Each visit's {outcome.subject}", dict.fromkeys(table.columns[1:], _format(outcome)))

    repeats = sessions[sessions.duplicated(["participant", "visit"], keep=False)].sort_values("gestational_age")
    if len(repeats):
        named = repeats["session"] + " (" + repeats["gestational_age"].map(words.weeks_and_days) + ")"
        listed = named.groupby([repeats["participant"], repeats["visit"]]).agg(", ".join).reset_index()
        report.analysed(
            f"{words.count(len(listed), 'visit is', 'visits are')} the mean of several sessions, as listed below."
        )
        report.table(
            listed.set_axis(["Woman", "Week", "Sessions"], axis=1), "Sessions averaged within a visit", {"Week": "g"}
        )


def show_headline(report: Report, outcome: Outcome, tested: pd.DataFrame, test: FTest, slope: Contrast) -> None:
    """State the main finding: whether the visits differ, and by how much a week."""
    name = _name_of(test, tested)
    _refuse_another("slope", slope, robust_slope(tested, tested.columns) if tested.size else Contrast())
    robust = None if tested.empty else name != _GREENHOUSE
    _results(report, "week", headline_participants=len(tested), headline_is_robust=robust)
    # The slope by visits is too flat. Only a table that is the outcome's own can be traced to each session's age.
    if by_age := report in _UNEDITED and tested.equals(_UNEDITED[report]):
        slope = _slope_by_age(outcome)
    _results(report, "week", **{f"headline_{key}": value for key, value in test._asdict().items()})
    report.result("slope_per_week", slope.value, slope.low, slope.high, term="week")
    _results(report, "week", slope_f=_as_f(slope).f, slope_df=slope.df, slope_p=slope.p)
    _explain_headline(report, name, by_age)

    if np.isnan(test.p):
        why = obstacle(tested) or "there are too few women, or too few different values, for this many visits"
        report.finding(f"Change in {outcome.subject} over the weeks cannot be tested: {why}.")
    else:
        where = f"between the visits at {week_list(tested.columns)} in {words.women(len(tested))} ({name}: {_f(test)})"
        report.finding(
            f"The mean of {outcome.subject} differed {where}."
            if test.p < 0.05
            else f"The data do not show that the mean of {outcome.subject} differed {where}. That is no proof that "
            f"it stays the same."
        )
        _caution_headline(report, tested)
    if tested.shape[1] > 1:
        means = fitted_means(tested)
        ends = [f"{outcome.number(means[end])} at {tested.columns[end]:g} weeks" for end in (0, -1)]
        through = "the sessions" if by_age else "the visits"
        line = words.estimate(slope.value, slope.low, slope.high, digits=outcome.digits + 1)
        change = (
            f" As a second test, a straight line through {through} changes by {line} a week."
            if np.isfinite(slope.p)
            else ""
        )
        if slope.p < 0.05 <= test.p:
            change += " That is not corrected for being a second test, so it is weaker evidence than it looks."
        if change and slope.value * (means[-1] - means[0]) < 0:
            change = " The slope in the table goes against these means, so no steady change is shown."
        lead = "Allowing for who missed visits, the" if tested.isna().any(axis=None) else "The"
        report.finding(f"{lead} mean was {ends[0]} and {ends[1]}.{change}")
    rows = {f"Any difference between visits ({name})": test, "A straight-line change": _as_f(slope)}
    _test_table(report, rows, "Tests that do not assume sphericity", "The first row is the headline test.")


def show_pairs(report: Report, outcome: Outcome, pairs: pd.DataFrame, by_scheffe: pd.DataFrame) -> None:
    """Show paired contrasts, with Scheffé's beside them."""
    if pairs.empty:
        report.note("There are no two visits to compare.")
        return
    both = pairs.merge(by_scheffe.set_index("term").add_prefix("scheffe_").reset_index(), on="term", how="left")
    for row in both.itertuples():
        report.result("paired_difference", row.difference, row.low, row.high, term=row.term)
        report.result("scheffe_difference", row.scheffe_difference, row.scheffe_low, row.scheffe_high, term=row.term)
        _results(
            report,
            row.term,
            paired_participants=row.women,
            paired_p=row.p,
            paired_p_holm=row.p_holm,
            scheffe_p=row.scheffe_p,
        )

    def change(prefix: str) -> list[str | None]:
        found = both[[f"{prefix}difference", f"{prefix}low", f"{prefix}high"]].to_numpy(float)
        return [
            None if np.isnan(v) else words.estimate(v, lo, hi, digits=outcome.digits).replace("95 % CI ", "")
            for v, lo, hi in found
        ]

    table = {"Weeks": both["term"], "Women": both["women"], "Paired change (95 % CI)": change(""), "p": both["p"]}
    table |= {
        "Holm's p": both["p_holm"],
        "Scheffé's change (95 % CI)": change("scheffe_"),
        "Scheffé's p": both["scheffe_p"],
    }
    report.table(
        pd.DataFrame(table),
        "The later visit minus the earlier",
        dict.fromkeys(["p", "Holm's p", "Scheffé's p"], words.p_cell),
        note="A paired change uses the women who came to both visits, and its interval is for that pair "
        "alone. Scheffé's "
        "uses those who came to every visit, assumes sphericity, and has intervals that hold for all pairs at once.",
    )
    if tested := int(pairs["p"].notna().sum()):
        report.methods("Visits were compared in pairs by paired t tests with Holm's correction.")
    if tested and len(pairs) > 1:
        clear = pairs[pairs["p_holm"] < 0.05]
        said = [
            f"{'lower' if lower else 'higher'} at {later:g} than at {week_list(list(earlier))}"
            for (later, lower), earlier in clear.groupby(["later", clear["difference"] < 0])["earlier"]
        ]
        lead = f"Of {words.count(tested, 'pair')} of visits compared within women, "
        report.finding(
            f"{lead}{len(clear)} differed after Holm's correction: the outcome was {'; '.join(said)}."
            if said
            else f"{lead}none was shown to differ after Holm's correction."
        )


def show_anova(report: Report, tested: pd.DataFrame, anova: pd.DataFrame | None) -> None:
    """Show the result of `pingouin.rm_anova(..., correction=True)` on the complete cases, or say why there is none."""
    complete = tested.dropna()
    if dropped := list(tested.index.difference(complete.index)):
        report.leave_out(
            dropped, "Out of the ANOVA, Scheffé's contrasts and Friedman's test only, for want of a visit."
        )
    found = pd.Series(dtype=float) if anova is None else anova.iloc[0]
    week = FTest(*(found.get(key, np.nan) for key in ("F", "ddof1", "ddof2", "p_unc")))
    women = FTest() if anova is None else participant_effect(complete)
    epsilon = found.get("eps", np.nan)
    if anova is not None:
        _refuse_another("ANOVA", [week.f], [headline_test(complete).f])
    # pingouin gives no corrected p with two visits, or unless it is asked.
    df1, df2 = epsilon * week.df1, epsilon * week.df2
    corrected = FTest(week.f, df1, df2, float(scipy.special.fdtrc(df1, df2, week.f)))
    has_mauchly = 2 < complete.shape[1] <= len(complete)
    w, w_p = (found.get(key, np.nan) if has_mauchly else np.nan for key in ("W_spher", "p_spher"))
    partial, general = week.f * week.df1 / (week.f * week.df1 + week.df2), found.get("ng2", np.nan)
    for term, test in (("week", week), ("participant", women)):
        _results(report, term, **{f"anova_{key}": value for key, value in test._asdict().items()})
    _results(
        report,
        "week",
        anova_participants=len(complete),
        gg_epsilon=epsilon,
        anova_df1_gg=corrected.df1,
        anova_df2_gg=corrected.df2,
        anova_p_gg=corrected.p,
        mauchly_w=w,
        mauchly_p=w_p,
    )
    _results(report, "week", partial_eta_squared=partial, generalised_eta_squared=general)
    if anova is None:
        report.note(f"There is no repeated-measures ANOVA, because {obstacle(complete)}.")
        return
    if has_mauchly and np.isnan(w):
        sphericity = f"Mauchly's test was not asked for; ε = {words.number(epsilon)}."
    elif has_mauchly:
        sphericity = f"Mauchly's W = {words.number(w)}, {words.p_value(w_p)}; ε = {words.number(epsilon)}."
    elif complete.shape[1] == 2:
        sphericity = "With two visits sphericity always holds, and this is a paired t test."
    else:
        sphericity = f"Mauchly's test needs at least as many women as visits; ε = {words.number(epsilon)}."
    _test_table(
        report,
        {"Week, assuming sphericity": week, "Week, Greenhouse–Geisser": corrected, "Woman": women},
        f"Repeated-measures ANOVA of the {words.women(len(complete))} who came to every visit",
        f"{sphericity} Effect of week: partial η² = {words.number(partial)}, generalised η² = {words.number(general)}."
        + (f" Dropped for a missed visit: {words.listing(dropped)}." if dropped else ""),
    )
    report.methods(
        f"A repeated-measures ANOVA (pingouin) of the {words.women(len(complete))} with every visit is given "
        f"with and without "
        "the Greenhouse–Geisser correction, with Scheffé's contrasts on its pooled error term and Friedman's test."
    )


def show_mixed(report: Report, outcome: Outcome, tested: pd.DataFrame, mixed: MixedModel) -> None:
    """Show the random-intercept model, or say why it gives no numbers."""
    _results(report, "week", **{f"mixed_{key}": value for key, value in mixed.test._asdict().items()})
    share = mixed.between_sd**2 / (mixed.between_sd**2 + mixed.within_sd**2)
    _results(report, "", mixed_between_sd=mixed.between_sd, mixed_within_sd=mixed.within_sd, mixed_icc=share)
    if mixed.means is None:
        for week in tested.columns:
            report.result("mixed_mean", None, term=f"{week:g}")
        if mixed.status == "not converged":
            report.caution("The mixed model did not converge, so its numbers are withheld. No other test rests on it.")
        why = (
            "it did not converge" if mixed.status == "not converged" else obstacle(tested) or "too few women came twice"
        )
        report.note(f"There is no mixed model, because {why}.")
        return
    if mixed.status == "boundary":
        report.caution(
            "The mixed model ended on the boundary: it finds next to no variance between women, and so "
            "treats a woman's "
            "visits as independent. Its F is approximate. No other test rests on it."
        )
    _test_table(
        report,
        {"Week, assuming sphericity": mixed.test},
        f"Random-intercept model of all {tested.count().sum():,} visits of {words.women(len(tested))}",
        f"The SD is {outcome.number(mixed.between_sd)} between women and {outcome.number(mixed.within_sd)} "
        f"within a woman, "
        f"so {words.percent(share)} of the variance lies between women.",
    )
    for week, row in mixed.means.iterrows():
        report.result("mixed_mean", *row, term=f"{week:g}")
    means = mixed.means.set_axis(["Model's mean", "95 % CI from", "to"], axis=1).rename(index="{:g}".format)
    report.table(
        means.rename_axis("Week"), "Means that allow for who missed each visit", dict.fromkeys(means, _format(outcome))
    )
    report.methods(
        "A random-intercept model of all visits was fitted by REML (statsmodels). Its Wald F uses the generalised "
        "least-squares covariance and N − women − (visits − 1) denominator degrees of freedom, as R's nlme does."
    )


def show_checks(report: Report, tested: pd.DataFrame, mixed: MixedModel, friedman: pd.DataFrame | None) -> None:
    """Show the residuals and Friedman's test, and warn where the tests' assumptions look unsafe."""
    ranks = pd.Series(dtype=float) if friedman is None else friedman.iloc[0]
    q, df, p, w = (ranks.get(key, np.nan) for key in ("Q", "ddof1", "p_unc", "W"))
    _results(report, "week", friedman_q=q, friedman_df=df, friedman_p=p, kendall_w=w)
    report.note(
        f"There is no Friedman test, because {obstacle(tested.dropna())}."
        if friedman is None
        else f"Friedman's test, which uses only the order of each woman's visits, gives χ²({df:g}) = "
        f"{words.number(q)}, {words.p_value(p)}, "
        f"in the {words.women(len(tested.dropna()))} with every visit (Kendall's W = {words.number(w)})."
    )
    spreads = tested.std()
    ratio = spreads.max() / spreads.min() if spreads.min() > 0 else np.nan
    standard = ((tested - tested.mean()) / spreads.where(spreads > 0)).stack().dropna()
    skewness = standard.skew() if len(standard) else np.nan
    normal_p = np.nan
    if mixed.residuals is not None:
        normal_p = scipy.stats.shapiro(mixed.residuals["residual"]).pvalue if len(mixed.residuals) <= 5000 else np.nan
        report.figure(
            residual_plots(mixed.residuals),
            "The mixed model's residuals. It assumes an even band on the left, and points near the line on the right "
            f"(Shapiro–Wilk {words.p_value(normal_p)}, a rough guide, as residuals are not independent).",
        )
    _results(report, "", sd_ratio=ratio, skewness=skewness, residual_shapiro_p=normal_p)
    if np.isfinite(ratio):
        report.note(
            f"The largest SD of a visit is {words.number(ratio, 1)} times the smallest. "
            f"The skewness within visits is {words.number(skewness, 1)}."
        )
    if abs(skewness) > 1 and tested.count().min() < _LARGE_VISIT:
        report.caution(
            f"The outcome is skewed (skewness {words.number(skewness, 1)}). With few women and unequal "
            f"spreads, even the "
            "headline test then rejects too often. Compare it with Friedman's test."
        )


def show_disagreement(report: Report, headline: FTest, anova: pd.DataFrame | None, mixed: MixedModel) -> None:
    """Say so where a classical test falls on the other side of 5 % from the headline."""
    found = {} if anova is None else anova.iloc[0]
    classical = {
        "the uncorrected ANOVA": found.get("p_unc", np.nan),
        "the corrected ANOVA of complete cases": found.get("p_GG_corr", np.nan),
        "the mixed model": mixed.test.p,
    }
    others = [f"{name} ({words.p_value(p)})" for name, p in classical.items() if (p - 0.05) * (headline.p - 0.05) < 0]
    if others:
        report.finding(
            f"At the 5 % level the headline test disagrees with {words.listing(others)}. The headline is the one to "
            "report: it uses every visit and does not assume sphericity."
        )


def show_missed(report: Report, tested: pd.DataFrame) -> None:
    """Say whether the women who missed a visit were like the others at the visits that they made."""
    gap = missed_visit_gap(tested)
    report.result("missed_visit_gap", gap.value, gap.low, gap.high)
    if np.isnan(gap.p):
        return
    said = (
        f"At the visits that they made, the {words.women(tested.isna().any(axis=1).sum())} who missed one lay "
        f"{words.estimate(gap.value, gap.low, gap.high)} SDs from the others, where a minus sign means lower"
    )
    report.note(f"{said}. Nothing can show what the missed visits themselves would have given.")
    if gap.p < 0.05:
        report.caution(f"{said}. So visits may not have been missed at random, which can bias every result here.")


def _name_of(test: FTest, tested: pd.DataFrame) -> str:
    if np.allclose(test, headline_test(tested), rtol=1e-6, atol=0, equal_nan=True):
        return _GREENHOUSE if tested.notna().all(axis=None) else _BOX
    _refuse_another("test", test, robust_test(tested))
    return _HOTELLING


def _refuse_another(what: str, given: Sequence[float], own: Sequence[float]) -> None:
    if not np.allclose(given, own, rtol=1e-6, atol=1e-12, equal_nan=True):
        raise InputError(f"This {what} is not that of the table given, and would be misnamed. {EDIT_THE_CURRENT}")


def _slope_by_age(outcome: Outcome) -> Contrast:
    import statsmodels.formula.api as smf

    rows = outcome.rows.dropna(subset="week")
    if rows["week"].nunique() < 2:
        return Contrast()
    if rows.duplicated("participant").any():
        model = smf.mixedlm("value ~ week", rows, groups="participant")
        line = models.checked_fit(lambda: model.fit(reml=True, method="powell", ftol=1e-10))
    else:
        line = models.checked_fit(smf.ols("value ~ week", rows).fit)
    return Contrast(*models.mean_slope(line, "week").table.loc["week"])


def _explain_headline(report: Report, name: str, by_age: bool) -> None:
    how = "of means estimated by generalised least squares, with the bias-reduced (CR2) covariance clustered by woman"
    tests = {
        _GREENHOUSE: "the repeated-measures F with the Greenhouse–Geisser correction",
        _BOX: f"Box's F {how}",
        _HOTELLING: f"a Wald test {how} and the approximate Hotelling (HTZ) reference distribution",
    }
    report.methods(
        f"The headline test was {tests[name]}. It does not assume sphericity. It assumes that why a visit was missed "
        "has nothing to do with its outcome."
    )
    line = (
        "is from a random-intercept model (least squares, if no woman came twice) of every session at its own age, "
        "even one that belongs to no tested visit"
        if by_age
        else "is the least-squares slope of the visits' estimated means, at the visits' nominal ages"
    )
    report.methods(
        f"The change per week {line}, with the CR2 covariance and Satterthwaite's degrees of freedom. Tests are "
        "two-sided at 5 %."
    )


def _caution_headline(report: Report, tested: pd.DataFrame) -> None:
    if small := list(tested.columns[tested.count() < _SMALL_VISIT]):
        report.caution(
            f"Fewer than {_SMALL_VISIT} women came at {week_list(small)}, so the tests are weak and approximate."
        )
    if (once := int((tested.count(axis=1) == 1).sum())) > len(tested) / 2:
        report.caution(
            f"{once:,} of the {words.women(len(tested))} came only once, so the weeks are compared "
            f"{'wholly' if once == len(tested) else 'largely'} between different women, who may differ in other ways."
        )


def _test_table(report: Report, tests: dict[str, FTest], caption: str, note: str) -> None:
    table = pd.DataFrame(tests.values(), index=pd.Index(tests, name="Test"), dtype=float)
    table.columns = ["F", "Numerator df", "Denominator df", "p"]
    report.table(table, caption, {"F": ".2f", "Numerator df": _df, "Denominator df": _df, "p": words.p_cell}, note=note)


def _as_f(contrast: Contrast) -> FTest:
    if np.isnan(contrast.p):
        return FTest()
    t = contrast.value / (contrast.high - contrast.value) * scipy.stats.t.ppf(0.975, contrast.df)
    return FTest(t**2, 1, contrast.df, contrast.p)


def _results(report: Report, term: str, **values: float | None) -> None:
    for statistic, value in values.items():
        report.result(statistic, value, term=term)


def _f(test: FTest) -> str:
    return f"F({_df(test.df1)}, {_df(test.df2)}) = {words.number(test.f)}, {words.p_value(test.p)}"


def _df(df: float) -> str:
    return f"{df:.1f}".removesuffix(".0")


def _format(outcome: Outcome) -> str:
    return f",.{outcome.digits}f"
