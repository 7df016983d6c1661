"""Whom a rule's alarms would have warned, how early, and how often falsely."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from fmlib.stats.births.alarm_rule import in_order, openings
from fmlib.stats.confidence.over_women import exact_proportion, pooled, pooled_rate, ratio

EARLY_DAYS = 2
"""An alarm is early if it comes at least this many days before birth."""
FEWEST_FOR_A_RANGE = 10
"""On a day of gestation when fewer of the other women had a session, no usual range is given."""

_METHOD = (
    "An alarm opened an episode, and the next alarm {horizon} or more after that opening started a new one. A case was "
    "caught by an alarm from {horizon} before her birth to the day of birth. Her chance of that was the share with an "
    "alarm on the same days of gestation, among the other women who were still pregnant and had most nearly as many "
    "sessions on those days. A rule was said to beat chance if a one-sided exact test, with each case and those women "
    "as a stratum, gave p < 0.025. Shares of women have Clopper–Pearson 95 % intervals. False alarms and the positive "
    "predictive value count episodes, and have intervals from a leave-one-woman-out jackknife."
)


@dataclass(frozen=True, eq=False)
class AlarmScores:
    """How one rule did. `score_alarms` makes it.

    Attributes
    ----------
    table
        `value`, `low` and `high`, indexed by statistic: `cases`, `caught`, `sensitivity`, `early_sensitivity`,
        `chance_sensitivity`, `chance_p` (one-sided), `warning_days`, `others`, `others_alarmed`,
        `false_alarms_per_100_weeks`, `episodes` and `ppv`.
    cases
        Indexed by participant: her `birth_day`; the `sessions` in her window, and how many were `able` to raise an
        alarm; her `warning_days`, NaN for a miss; and her `chance`, NaN if no other woman was still pregnant.
    method
        Sentences for the methods.
    """

    table: pd.DataFrame
    cases: pd.DataFrame
    method: str

    @property
    def value(self) -> pd.Series:
        """Each statistic without its interval."""
        return self.table["value"]

    @property
    def beats_chance(self) -> bool:
        """Whether it caught more cases than chance explains, at the level of a 95 % interval."""
        return bool(self.value["chance_p"] < 0.025)

    def caution(self, name: str) -> str:
        """Say which cases the rule of this name had no chance to catch, or whose chance level is unknown."""
        unable, alone, said = (self.cases["able"] == 0).sum(), self.cases["chance"].isna().sum(), []
        if unable:
            said.append(
                f"In {unable:,} of the {len(self.cases):,} cases, “{name}” could not have given a warning: she had no "
                "session in her last days, or too few before. Each counts as a miss."
            )
        if alone:
            said.append(
                f"For {alone:,} of the cases, no other woman was still pregnant at her birth, so the chance level of "
                f"“{name}” is that of the rest."
            )
        return " ".join(said)


def score_alarms(sessions: pd.DataFrame, women: pd.DataFrame, horizon_days: int = 7) -> AlarmScores:
    """Compare a rule's alarms with how the pregnancies ended, for its sensitivity, false alarms and PPV.

    Parameters
    ----------
    sessions
        What `raise_alarms` returns, or any rows with `participant`, `day`, `alarm` and `able`. Those after a woman's
        day of birth are not used.
    women
        A row for each woman, with `participant`, `case` (true or false) and `birth_day`, her day of gestation at birth.
        Only those in both tables are used.
    horizon_days
        How long before birth an alarm still counts as a warning, and how long an episode lasts.

    Examples
    --------
    >>> women = pd.DataFrame({"participant": ["a", "b"], "case": [True, False], "birth_day": [250, 280]})
    >>> sessions = pd.DataFrame({"participant": ["a", "b"], "day": 247, "alarm": [True, False], "able": True})
    >>> score_alarms(sessions, women).value[["sensitivity", "chance_sensitivity", "warning_days"]].tolist()
    [1.0, 0.0, 3.0]
    """
    rows, women = _followed(sessions[["participant", "day", "alarm", "able"]], women)
    to_birth = rows["birth_day"] - rows["day"]
    rows["in_window"] = rows["case"] & (to_birth <= horizon_days)
    rows["warning_days"] = to_birth.where(rows["in_window"] & rows["alarm"])

    alarms = rows[rows["alarm"]]
    episode = np.cumsum(openings(alarms["woman"].to_numpy(), alarms["day"].to_numpy(), horizon_days))
    episodes = alarms.groupby(episode).agg(woman=("woman", "first"), true=("in_window", "any"))
    by_woman = rows.groupby("woman")
    women = women.assign(
        episodes=np.bincount(episodes["woman"], minlength=len(women)),
        true=np.bincount(episodes["woman"], episodes["true"], minlength=len(women)),
        hundreds_of_weeks=(by_woman["day"].max() - by_woman["day"].min() + 1) / 700,
        sessions=by_woman["in_window"].sum(),
        able=np.bincount(rows["woman"], rows["in_window"] & rows["able"], minlength=len(women)).astype(int),
        warning_days=by_woman["warning_days"].max(),
    )
    cases, others = women[women["case"]], women[~women["case"]]
    cases = cases.join(_chance(rows[~rows["case"]], others, cases, horizon_days))
    warned = cases["warning_days"].dropna()
    found = {
        "cases": (len(cases),),
        "caught": (len(warned),),
        "sensitivity": _share(len(warned), len(cases)),
        "early_sensitivity": _share((warned >= EARLY_DAYS).sum(), len(cases)),
        "chance_sensitivity": (cases["chance"].mean(),),
        "chance_p": (_chance_p(cases),),
        "warning_days": (warned.median() if len(warned) else np.nan,),
        "others": (len(others),),
        "others_alarmed": _share((others["episodes"] > 0).sum(), len(others)),
        "false_alarms_per_100_weeks": _false_alarms(others),
        "episodes": (len(episodes),),
        "ppv": _ppv(women),
    }
    padded = [(*numbers, np.nan, np.nan)[:3] for numbers in found.values()]
    table = pd.DataFrame(padded, pd.Index(found, name="statistic"), ["value", "low", "high"], float)
    horizon = "1 day" if horizon_days == 1 else f"{horizon_days} days"
    kept = ["birth_day", "sessions", "able", "warning_days", "chance"]
    return AlarmScores(table, cases.set_index("participant")[kept], _METHOD.format(horizon=horizon))


def before_birth(diary: pd.DataFrame, women: pd.DataFrame, days: int = 28) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Align the cases' last `days` on birth, and find what was usual for the other women at the same ages.

    The first two arguments are those of `raise_alarms` and `score_alarms`.

    Returns
    -------
    cases
        Their sessions, with `from_birth`, which is 0 on the day of birth and negative before.
    usual
        For each `from_birth`, the other women's median (`value`) and 10th and 90th centiles (`low`, `high`). These are
        taken at each case's own day of gestation and averaged over the cases, since movement changes with age.

    Examples
    --------
    >>> women = pd.DataFrame({"participant": ["a"], "case": [True], "birth_day": [250]})
    >>> before_birth(pd.DataFrame({"participant": "a", "day": [200, 247], "value": 9}), women)[0]["from_birth"].tolist()
    [-3]
    """
    rows, women = _followed(diary, women)
    cases = rows[rows["case"]].assign(from_birth=lambda own: own["day"] - own["birth_day"])
    by_day = rows[~rows["case"]].groupby("day")["value"]
    centiles = pd.DataFrame({name: by_day.quantile(q) for name, q in {"low": 0.1, "value": 0.5, "high": 0.9}.items()})
    centiles = centiles[by_day.size() >= FEWEST_FOR_A_RANGE]
    births = women["birth_day"][women["case"]]
    usual = [centiles.reindex(births + day).mean().to_dict() | {"from_birth": day} for day in range(-days, 1)]
    return cases[cases["from_birth"] >= -days], pd.DataFrame(usual).dropna()


def _followed(sessions: pd.DataFrame, women: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the sessions up to birth in order, with `woman`, `case` and `birth_day`, and their women in order."""
    women = women[["participant", "case", "birth_day"]].dropna().astype({"case": bool, "birth_day": int})
    place = pd.Index(women["participant"]).get_indexer(pd.Index(sessions["participant"]))
    rows = sessions[place >= 0].assign(
        **{key: women[key].to_numpy()[place[place >= 0]] for key in ("case", "birth_day")}
    )
    rows, woman = in_order(rows[rows["day"] <= rows["birth_day"]])
    first = rows[np.diff(woman, prepend=-1) > 0]
    return rows.assign(woman=woman), first[["participant", "case", "birth_day"]].reset_index(drop=True)


def _chance(rows: pd.DataFrame, others: pd.DataFrame, cases: pd.DataFrame, horizon_days: int) -> pd.DataFrame:
    """For each case, find the other women who counted as often in her window: how many, and the share with an alarm."""
    woman, day, able, alarm = (rows[name].to_numpy() for name in ("woman", "day", "able", "alarm"))
    births, counted = cases["birth_day"].to_numpy(), cases["able"].to_numpy()
    names, their_births, found = (
        others.index.to_numpy(),
        others["birth_day"].to_numpy(),
        np.full((len(cases), 2), np.nan),
    )
    for birth_day in np.unique(births):
        if len(pregnant := names[their_births >= birth_day]):
            window = (day >= birth_day - horizon_days) & (day <= birth_day)
            sessions, alarms = (np.bincount(woman[window & x], minlength=names.max() + 1) for x in (able, alarm))
            for own in np.unique(counted[births == birth_day]):
                distance = np.abs(sessions[pregnant] - own)
                alarmed = alarms[pregnant][distance == distance.min()] > 0
                found[(births == birth_day) & (counted == own)] = len(alarmed), alarmed.mean()
    found[counted == 0] = 0
    return pd.DataFrame(found, cases.index, ["matched", "chance"])


def _chance_p(cases: pd.DataFrame) -> float:
    """Return the probability of catching as many, if a case were no likelier to alarm than the women matched to her.

    She is counted among them, so that a chance level from a few women is not taken as known.
    """
    cases = cases.dropna(subset="chance")
    caught = cases["warning_days"].notna()
    shares = (cases["chance"] * cases["matched"] + caught) / (cases["matched"] + 1)
    spread = reduce(np.convolve, ([1 - share, share] for share in shares), np.ones(1))
    return min(float(spread[caught.sum() :].sum()), 1.0) if len(cases) else np.nan


def _share(some: int, women: int) -> tuple[float, ...]:
    return (float(ratio(some, women)), *exact_proportion(some, women))


def _false_alarms(others: pd.DataFrame) -> tuple[float, ...]:
    return tuple(pooled_rate(others, "episodes", "hundreds_of_weeks").loc["rate"]) if len(others) else (np.nan,)


def _ppv(women: pd.DataFrame) -> tuple[float, ...]:
    if not women["episodes"].any():
        return (np.nan,)
    counts = women.set_index("participant")[["true", "episodes"]]
    found = pooled(
        counts, lambda n: {"ppv": ratio(n["true"], n["episodes"])}, limits={"ppv": (0, 1)}, weights="episodes"
    )
    return tuple(found.loc["ppv"])
