"""Alarm rules, against counts made by hand and by plain loops over the definitions."""

import statistics
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmlib.problems import InputError
from fmlib.stats.births import AlarmRule, before_birth, every_few_days, raise_alarms, score_alarms

SOME = settings(max_examples=60, deadline=None, derandomize=True)
RULES = st.one_of(
    st.builds(AlarmRule, st.sampled_from(["below", "above"]), st.integers(3, 9), in_a_row=st.integers(1, 3)),
    st.builds(AlarmRule, st.just("ratio_below"), st.sampled_from([0.5, 0.7]), st.integers(1, 4), st.integers(1, 2)),
    st.builds(AlarmRule, st.just("ratio_above"), st.sampled_from([1.1, 2.0]), st.integers(1, 4), st.integers(1, 2)),
)
SESSIONS = st.lists(
    st.tuples(st.sampled_from("abcde"), st.integers(200, 215), st.integers(0, 12), st.booleans()),
    min_size=25,
    max_size=60,
).map(lambda rows: pd.DataFrame(rows, columns=["participant", "day", "value", "censored"]))


def diary(*values):
    """One woman's daily sessions. Text such as ">120" is censored."""
    numbers, censored = [float(str(v).lstrip(">")) for v in values], [isinstance(v, str) for v in values]
    return pd.DataFrame({"participant": "a", "day": range(len(values)), "value": numbers, "censored": censored})


def marked(rule, *values, column="alarm"):
    return np.flatnonzero(raise_alarms(diary(*values), AlarmRule.of(rule))[column]).tolist()


@SOME
@given(SESSIONS, SESSIONS, RULES, st.integers(200, 215))
def test_no_alarm_depends_on_a_later_session(sessions, another_future, rule, today):
    past = sessions[sessions["day"] <= today]
    found = [
        raise_alarms(rows, rule).query("day <= @today", local_dict={"today": today}).to_numpy().tolist()
        for rows in (past, sessions, pd.concat([another_future[another_future["day"] > today], past]))
    ]
    assert found[0] == found[1] == found[2]


def plain_alarms(values, rule):
    """Each session's (alarm, able), in exact arithmetic."""
    relative, threshold, breaches = rule.kind.startswith("ratio"), Fraction(str(rule.threshold)), []
    needed = rule.baseline_sessions if relative else 0
    for i, value in enumerate(values):
        limit = (
            threshold * Fraction(statistics.median(values[i - needed : i])) if relative and i >= needed else threshold
        )
        breaches.append(i >= needed and (value < limit if "below" in rule.kind else value > limit))
    first = needed + rule.in_a_row - 1
    return [(i >= first and all(breaches[i + 1 - rule.in_a_row : i + 1]), i >= first) for i in range(len(values))]


def plain_scores(sessions, women, rule, horizon):
    own = {}
    for name, case, birth in women.itertuples(index=False):
        rows = sorted(
            (r for r in sessions.itertuples() if r.participant == name and r.day <= birth), key=lambda r: r.day
        )
        if rows:
            flags = plain_alarms([r.value for r in rows], rule)
            alarms, able = ([r.day for r, flag in zip(rows, flags, strict=True) if flag[i]] for i in (0, 1))
            episodes = []
            for day in alarms:
                if not episodes or day - episodes[-1][0] >= horizon:
                    episodes.append([])
                episodes[-1].append(day)
            own[name] = (case, birth, alarms, able, episodes, rows[-1].day - rows[0].day + 1)
    cases, others = ([w for w in own.values() if w[0] == case] for case in (True, False))
    warnings, chances, true = [], [], 0
    for _, birth, alarms, able, episodes, _ in cases:
        window = range(birth - horizon, birth + 1)
        warnings += [birth - day for day in alarms if day in window][:1]
        true += sum(any(day in window for day in episode) for episode in episodes)
        hers = sum(day in window for day in able)
        like = [
            (abs(sum(d in window for d in w[3]) - hers), any(d in window for d in w[2]))
            for w in others
            if w[1] >= birth
        ]
        if not hers:
            chances.append(0)
        elif like:
            chances.append(statistics.mean(alarmed for gap, alarmed in like if gap == min(like)[0]))

    def over(a, b):
        return a / b if b else np.nan

    return {
        "sensitivity": over(len(warnings), len(cases)),
        "early_sensitivity": over(sum(days >= 2 for days in warnings), len(cases)),
        "chance_sensitivity": over(sum(chances), len(chances)),
        "warning_days": statistics.median(warnings) if warnings else np.nan,
        "others_alarmed": over(sum(bool(w[2]) for w in others), len(others)),
        "false_alarms_per_100_weeks": over(700 * sum(len(w[4]) for w in others), sum(w[5] for w in others)),
        "ppv": over(true, sum(len(w[4]) for w in own.values())),
    }


@SOME
@given(
    SESSIONS,
    RULES,
    st.integers(1, 7),
    st.lists(st.tuples(st.booleans(), st.integers(198, 218)), min_size=5, max_size=5),
)
def test_every_statistic_is_what_plain_loops_give(sessions, rule, horizon, births):
    sessions = sessions.drop(columns="censored")
    women = pd.DataFrame(
        [(n, *b) for n, b in zip("abcde", births, strict=True)], columns=["participant", "case", "birth_day"]
    )
    expected = plain_scores(sessions, women, rule, horizon)
    found = score_alarms(raise_alarms(sessions, rule), women, horizon).value
    assert found[list(expected)].to_dict() == pytest.approx(expected, nan_ok=True)


def test_a_value_on_the_threshold_does_not_breach_even_where_floats_round_up():
    assert marked({"below": 10}, 10, 9) == [1]
    assert 0.55 * 100 > 55
    assert marked({"ratio_below": 0.55, "baseline_sessions": 1}, 100, 55, 100, 54) == [3]


def test_a_censored_time_is_over_its_limit_and_otherwise_undecided():
    times = (">120", 120, ">60", 121, ">180")
    assert marked({"above": 120}, *times) == [0, 3, 4]
    assert marked({"above": 120}, *times, column="undecided") == [2]
    assert marked({"below": 90}, *times) == []
    assert marked({"below": 90}, *times, column="undecided") == [2]


def test_a_baseline_whose_median_is_censored_decides_only_what_it_can():
    rise, fall = {"ratio_above": 2, "baseline_sessions": 3}, {"ratio_below": 0.5, "baseline_sessions": 3}
    assert marked(rise, 20, 30, ">120", 61) == [3]
    assert marked(rise, 20, ">30", ">30", 61) == []
    assert marked(rise, 20, ">30", ">30", 61, column="undecided") == [3]
    assert marked(fall, 20, ">30", ">30", 14) == [3]
    assert marked(fall, 20, ">30", ">30", 16, column="undecided") == [3]


def test_thinning_keeps_whole_days_and_takes_nothing_from_a_woman_who_already_counts_seldom():
    rows = pd.DataFrame({"participant": [*"aaaaabbb"], "day": [0, 0, 1, 7, 7, 3, 11, 18]})
    assert every_few_days(rows, 7)["day"].tolist() == [0, 0, 7, 7, 3, 11, 18]


def test_the_usual_range_is_taken_at_the_cases_own_ages():
    others = [(f"o{i}", day, 300 - day + i) for i in range(11) for day in range(200, 281)]
    sessions = pd.DataFrame([*others, ("a", 229, 5), ("b", 249, 5)], columns=["participant", "day", "value"])
    births = [(f"o{i}", False, 280) for i in range(11)] + [("a", True, 230), ("b", True, 250)]
    cases, usual = before_birth(sessions, pd.DataFrame(births, columns=["participant", "case", "birth_day"]))
    assert cases["from_birth"].tolist() == [-1, -1]
    assert usual.set_index("from_birth").loc[-1].to_dict() == {"low": 62, "value": 66, "high": 70}


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ({"bellow": 10}, 'Did you mean "below"'),
        ({"in_a_row": 2}, "exactly one of"),
        ({"below": 10, "above": 90}, "exactly one of"),
        ({"ratio_below": 50}, "as 0.5"),
        ({"ratio_above": 0.5}, "not a rise"),
        ({"below": "10/h"}, "not a number"),
        ({"below": 10, "in_a_row": 1.5}, "whole number"),
        ({"below": 10, "baseline_sessions": 3}, "plays no part"),
        (10, "not a rule"),
    ],
)
def test_a_rule_that_cannot_be_meant_is_refused(rule, said):
    with pytest.raises(InputError, match=said):
        AlarmRule.of(rule)


@pytest.mark.parametrize(("others", "beats"), [(3, False), (99, True)])
def test_catching_the_one_case_beats_a_chance_of_nil_only_among_many_other_women(others, beats):
    women = pd.DataFrame({"participant": range(others + 1), "birth_day": 250}).eval("case = participant == 0")
    found = score_alarms(women.assign(day=248, alarm=women["case"], able=True), women)
    assert (found.value["chance_p"], found.beats_chance) == (pytest.approx(1 / (others + 1)), beats)
