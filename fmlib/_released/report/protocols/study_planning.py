"""The pilot, sentences, tables and figures of the released `study_planning`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from fmlib._released.report.shared import outcomes
from fmlib.problems import InputError
from fmlib.report import Report, words
from fmlib.report.figures import GREY, PALETTE
from fmlib.stats.confidence.over_women import exact_proportion
from fmlib.stats.power.designs import MORE_VARIANCE, Assumption, Design, Plan
from fmlib.stats.power.pilot import agreement_variances, count_dispersion, trend_variances
from fmlib.stats.power.simulation import FEWEST_PLANNED, MOST_PLANNED, GroupDesign, Needed, TrendDesign
from fmlib.stats.repeated.visits import usual_visits, visit_table

_COUNTED = "movements_per_hour"
_MEANINGS = {
    "rate_per_hour": "Movements per hour",
    "between_sd": "SD of women's own levels",
    "within_sd": "SD of a woman's visits about her own course, without counting noise",
    "slope_sd": "SD of women's own changes per week",
    "dispersion": "Variance of a session's count over its mean (1 if movements come at random)",
    "rate_cv": "SD of women's rates over their mean",
    "sensitivity": "Expected sensitivity",
    "sensitivity_icc": "Correlation between catching two of one woman's movements",
    "prevalence": "Share of 10 s epochs with movement",
    "kappa": "Expected kappa",
    "kappa_sd": "SD of women's own kappas",
}
_SPREADS = ("between_sd", "within_sd", "rate_cv", "sensitivity_icc", "kappa_sd")
_MORE_VISITS = (
    " Other numbers of visits are spread evenly over the same weeks. Visits in the middle show the shape of a change, "
    "but add little power to find a straight one, and can cost the headline test some."
)
_SOURCES = {"given": "given", "pilot": "estimated from the pilot", "example": "a made-up example"}
_TESTS = {"headline": "the headline test of a difference between visits", "slope": "the test of a straight-line change"}


def trend_pilot(
    report: Report, plan: Plan, outcome: str | None, rater: str | None, labels: Sequence[str] | None
) -> dict[str, float]:
    """Estimate the trend's assumptions from the cohort, at its own visits."""
    measured = outcomes.measure(report, outcome or _COUNTED, rater, labels)
    weeks = usual_visits(measured.sessions["gestational_age"])
    sessions = outcomes.at_visits(report, measured, weeks, 2.0).sort_values("gestational_age", kind="stable")
    again = sessions.duplicated(["participant", "visit"])
    report.leave_out(sessions["session"][again], "It repeats a visit, and the plan is for one session at each.")
    sessions = sessions[~again]
    wide = visit_table(sessions, weeks)
    report.analysed(
        f"The pilot's variances come from {words.count(len(sessions), 'session')} of {words.women(len(wide))}."
    )

    dispersion = counting_variance = 0.0
    if measured.rater and measured.name == _COUNTED:
        used = set(sessions["session"])
        timelines = [timeline for timeline in report.data.timelines([measured.rater]) if timeline.session in used]
        dispersion = count_dispersion(timelines, measured.rater, labels)
        counting_variance = dispersion * (sessions["value"] / sessions["scorable_h"]).mean()
    else:
        report.caution(
            f"The pilot's outcome is {measured.subject}, so rates and SDs here are in its units. Counting "
            f"noise cannot be "
            "told apart in it, so the plan holds only for sessions as long as the pilot's."
        )
    means, first = wide.mean().dropna(), np.nan
    if len(means):
        first = float(np.interp(plan.visits[0], means.index, means))
    return {"rate_per_hour": first, "dispersion": dispersion, **trend_variances(wide, counting_variance)}


def agreement_pilot(
    report: Report, reference: str, rater: str, reference_labels: Sequence[str] | None
) -> dict[str, float]:
    """Estimate the assumptions for kappa and sensitivity from the sessions that both raters watched."""
    report.methods(
        f"In the pilot, {rater} was judged against {reference} by the agreement protocols' default rules: one-to-one "
        "matching from 3.5 s before to 1.5 s after, 10 s epochs, and no lag."
    )
    return agreement_variances(report.timelines([reference, rater]), reference, rater, reference_labels)


def show_answer(
    report: Report, plan: Plan, assumed: Mapping[str, Assumption], needed: Needed, if_noisier: Needed
) -> None:
    """State how many women the plan needs, and how many if women vary more than assumed."""
    design = plan.design(assumed)
    report.result("women", *needed)
    report.result("women_if_noisier", *if_noisier)
    sessions = needed.women * design.expected_visits(plan.sessions)
    report.result("sessions_expected", sessions)
    report.result("hours_expected", sessions * plan.session_min / 60)
    schedule = f"{words.count(plan.sessions, 'session')} of {plan.session_min:g} min"
    if isinstance(design, TrendDesign):
        means = words.listing((f"{rate:,.4g}" for rate in design.rates_per_hour), most=20)
        unit = " movements an hour" if design.dispersion else ""  # with no counting noise, it may be any outcome
        aim = (
            f"{words.percent(plan.power)} power in {_TESTS[plan.test]}, if the means at "
            f"{outcomes.week_list(design.visits)} are {means}{unit}"
        )
    elif isinstance(design, GroupDesign):
        raise InputError("goal: this copy of study_planning cannot plan two groups. Copy the notebook again.")
    else:
        aim = f"a 95 % interval of ±{plan.half_width:g}, on average, if the true {plan.goal} is {design.truth:.2f}"
    if np.isnan(needed.women):
        report.finding(
            f"With {schedule} for each woman, the search found no study of up to {words.women(MOST_PLANNED)} "
            f"with {aim}."
        )
        return
    noise = (
        f" The simulation's own noise leaves a range of {needed.low:,.0f} to {words.women(needed.high)}."
        if needed.low < needed.high
        else ""
    )
    floor = f" No plan here asks for fewer than {FEWEST_PLANNED}." if needed.women == FEWEST_PLANNED else ""
    lead = "On made-up example values, recruit" if _examples(assumed) else "Recruit"
    report.finding(f"{lead} {words.women(needed.women)}, each for {schedule}, for {aim}.{noise}{floor}")
    report.finding(
        f"That allows for {_losses(plan)}. Expect about {sessions:,.0f} sessions, or "
        f"{sessions * plan.session_min / 60:,.0f} h."
    )
    report.finding(
        f"The answer is only as good as its assumptions. If the assumed variances were {MORE_VARIANCE:g} "
        f"times as large, "
        + (
            f"no study of up to {words.women(MOST_PLANNED)} was found to do."
            if np.isnan(if_noisier.women)
            else f"it would be {words.women(if_noisier.women)}."
        )
    )


def show_assumptions(report: Report, plan: Plan, assumed: Mapping[str, Assumption]) -> None:
    """List what is assumed and where it comes from."""
    meanings = _MEANINGS | ({"rate_per_hour": "Mean at the first visit"} if plan.goal == "trend" else {})
    rows = [(meanings[name], name, value, _SOURCES[source]) for name, (value, source) in assumed.items()]
    if plan.goal == "trend" and plan.rates_per_hour is None:
        rows.append(
            ("Change worth finding, from the first visit to the last (%)", "change_pct", plan.change_pct, "the plan")
        )
    if plan.sessions > 1:
        rows.append(("Share of women who have left by the last session", "dropout", plan.dropout, "the plan"))
    rows.append(("Chance that a woman who has not left misses a session", "missed", plan.missed, "the plan"))
    for _, name, value, _ in rows:
        report.result(name, value, term="assumed")
    report.table(
        pd.DataFrame(rows, columns=["Assumption", "Parameter", "Value", "Source"]),
        "What the plan assumes",
        {"Value": ".4g"},
    )

    if examples := _examples(assumed):
        report.caution(
            f"This plan rests on made-up example values for {words.listing(examples)}. Before you rely on it, give "
            "your own, or estimate them from a pilot study."
        )
    if nil := [name for name in _SPREADS if assumed.get(name) == (0, "pilot")]:
        report.caution(
            f"The pilot's estimate of {words.listing(nil)} is 0. That is common in a small pilot and seldom true, and "
            "it can make the plan too small. Give a value of your own."
        )
    if not any(source == "pilot" for _, source in assumed.values()):
        report.analysed("No woman's data enter this plan. Every study in it is simulated from the assumptions below.")


def show_options(
    report: Report, plan: Plan, designs: Mapping[tuple[int, float], Design], needed: Mapping[tuple[int, float], Needed]
) -> None:
    """Set the women needed against the sessions and minutes asked of each."""
    rows = []
    for (sessions, minutes), found in needed.items():
        term = f"{sessions} x {minutes:g} min"
        expected = found.women * designs[sessions, minutes].expected_visits(sessions)
        report.result("women", *found, term=term)
        report.result("sessions_expected", expected, term=term)
        report.result("hours_expected", expected * minutes / 60, term=term)
        reach = None if np.isnan(found.women) else f"{found.low:,.0f} to {found.high:,.0f}"
        mark = "planned" if (sessions, minutes) == (plan.sessions, plan.session_min) else ""
        rows.append((sessions, minutes, found.women, reach, expected, expected * minutes / 60, mark))
    columns = [
        "Sessions a woman",
        "Minutes each",
        "Women to recruit",
        "Simulation's 95 % range",
        "Sessions expected",
        "Hours expected",
        "",
    ]
    spread = _MORE_VISITS if plan.goal == "trend" else ""
    report.table(
        pd.DataFrame(rows, columns=columns),
        "Designs that reach the same goal",
        {"Minutes each": "g", "Sessions expected": ",.0f", "Hours expected": ",.0f"},
        note=f"Each design of several sessions loses the same share of women.{spread} A dash: none of up to "
        f"{words.women(MOST_PLANNED)} was found.",
    )


def sizes_round(needed: Needed) -> list[int]:
    """Return study sizes for the curve, the answer among them."""
    if np.isnan(needed.women):
        return [MOST_PLANNED // 8, MOST_PLANNED // 2, MOST_PLANNED]
    return sorted({max(FEWEST_PLANNED, round(needed.women * factor)) for factor in (0.4, 0.7, 1, 1.4, 2)})


def show_curve(report: Report, plan: Plan, curve: Mapping[int, float]) -> None:
    """Draw the power, or the half-width, against the women recruited."""
    sizes, values = list(curve), np.array(list(curve.values()))
    line = go.Scatter(x=sizes, y=values, mode="lines+markers", line_color=PALETTE[0])
    if plan.goal == "trend":
        low, high = exact_proportion(np.round(values * plan.simulations), plan.simulations)
        line.update(error_y={"array": high - values, "arrayminus": values - low, "thickness": 1})
        axis, target = {"title": "power", "tickformat": ".0%", "range": [0, 1.03]}, plan.power
        found = pd.DataFrame({"statistic": "power", "value": values, "low": low, "high": high})
    else:
        axis, target = (
            {"title": f"half-width of the 95 % interval of {plan.goal}", "rangemode": "tozero"},
            plan.half_width,
        )
        found = pd.DataFrame({"statistic": "half_width", "value": values})
    report.record(found.assign(term=[f"{size} women" for size in sizes]))
    figure = go.Figure(line).update_layout(xaxis_title="women recruited", yaxis=axis)
    figure.add_shape(type="line", xref="paper", x0=0, x1=1, y0=target, y1=target, line={"color": GREY, "dash": "dot"})
    bars = ", with the simulation's 95 % interval" if plan.goal == "trend" else ""
    report.figure(
        figure,
        f"The planned design at other sizes. Each point is from {plan.simulations:,} fresh simulated studies{bars}. "
        f"The dotted line is the goal.",
    )


def show_power_checks(report: Report, plan: Plan, women: int, simulated: float, exact: float, null: float) -> None:
    """Set the simulation against the closed form, and its false alarms against 5 %."""
    name = "Hotelling's T²" if plan.test == "headline" else "t test of the women's slopes"
    rows = []
    for statistic, text, share, expected in (
        ("power_no_loss", f"Power with no visit missed ({name}), against the noncentral F", simulated, exact),
        ("false_positive_rate", "Rejections when nothing changes, with the planned losses", null, 0.05),
    ):
        low, high = exact_proportion(round(share * plan.simulations), plan.simulations)
        report.result(statistic, share, low, high, term="check")
        rows.append(
            (
                text,
                words.estimate(share, low, high, percent=True, digits=1).replace("95 % CI ", ""),
                words.percent(expected, 1),
            )
        )
    report.result("power_closed_form", exact, term="check")
    report.table(
        pd.DataFrame(rows, columns=["Check", "Simulated (95 % CI)", "Theory"]),
        f"Checks of the simulation, at {words.women(women)}",
    )
    if abs(simulated - exact) > 4 * np.sqrt(exact * (1 - exact) / plan.simulations) + 2 / plan.simulations:
        report.caution(
            "The simulated power is further from the closed form than chance explains. Do not rely on this plan."
        )
    report.methods(
        f"Power was the share of simulated cohorts in which {_TESTS[plan.test]}, as the gestational_trend protocol "
        f"makes it, gave "
        "p < 0.05. A woman's rate at a visit was the visit's mean plus three normal terms: her own level, that day's "
        "departure, and counting noise with a variance of dispersion × rate ÷ hours recorded. Her own slope was "
        "added where the assumptions give slope_sd."
    )
    _explain_search(report, plan)


def show_precision_checks(
    report: Report, plan: Plan, women: int, simulated_sd: float, exact_sd: float, coverage: float
) -> None:
    """Set the simulation against the closed form, and its intervals' coverage against 95 %."""
    low, high = exact_proportion(round(coverage * plan.simulations), plan.simulations)
    report.result("sd_no_loss", simulated_sd, term="check")
    report.result("sd_closed_form", exact_sd, term="check")
    report.result("coverage", coverage, low, high, term="check")
    covered = words.estimate(coverage, low, high, percent=True, digits=1).replace("95 % CI ", "")
    rows = [
        (
            f"SD of the estimated {plan.goal} with no session missed, against the large-sample formula",
            words.number(simulated_sd, 4),
            words.number(exact_sd, 4),
        ),
        ("Intervals that hold the true value, with the planned losses", covered, words.percent(0.95, 1)),
    ]
    report.table(
        pd.DataFrame(rows, columns=["Check", "Simulated (95 % CI)", "Theory"]),
        f"Checks of the simulation, at {words.women(women)}",
    )
    if high < 0.93:
        report.caution(
            f"At this size only {words.percent(coverage)} of the simulated 95 % intervals held the true value. "
            f"Recruit more women."
        )
    report.methods(
        "Each simulated woman had her own rate (gamma) and sensitivity (beta); her movements were Poisson, and those "
        "caught binomial."
        if plan.goal == "sensitivity"
        else "Each simulated woman had her own kappa (beta). Both raters marked the same share of her 10 s "
        "epochs, which were "
        "independent. Real movements come in bursts, so short sessions will do somewhat worse."
    )
    report.methods(
        "Each simulated study got the transformed jackknife interval over women that the agreement reports give. About "
        "half of all studies will have a wider interval than the average planned for."
    )
    _explain_search(report, plan)


def _explain_search(report: Report, plan: Plan) -> None:
    report.methods(
        f"The simulation allowed for {_losses(plan)}, all at random. The number of women is where a line through five "
        f"sizes near the answer meets the goal ({plan.simulations:,} simulated studies in all, seed "
        f"{plan.seed}), rounded up."
    )


def _examples(assumed: Mapping[str, Assumption]) -> list[str]:
    return [name for name, (_, source) in assumed.items() if source == "example"]


def _losses(plan: Plan) -> str:
    leaving = (
        f"{words.percent(plan.dropout)} of women leaving before the last session and " if plan.sessions > 1 else ""
    )
    return f"{leaving}{words.percent(plan.missed)} of {'the remaining ' if leaving else ''}sessions being missed"
