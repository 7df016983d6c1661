"""95 % intervals and tests that take the woman, not the event, as the independent unit."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike, NDArray

from fmlib.problems import InputError, suggest
from fmlib.stats.confidence.implied_weights import OwnSums, implied_weights
from fmlib.stats.confidence.jackknife import DIFFERENCE, RATE, Scale, effective_units, jackknife

Statistics: TypeAlias = Callable[[Any], Mapping[str, Any]]
Limits: TypeAlias = Mapping[str, Scale | tuple[float, float]]
Weight: TypeAlias = str | Callable[[Any], Any]
Weights: TypeAlias = Weight | Mapping[str, Weight]
Over: TypeAlias = Literal["women", "sessions", "observations"]
Side: TypeAlias = Literal["above", "below", "across", "no interval", "undefined"]

FEWEST_SESSIONS = 3
"""From this many sessions, one woman's intervals are over her sessions."""
_EXACT_FLIPS_UP_TO = 18
_RANDOM_FLIPS = 20_000

_JACKKNIFE = (
    "a leave-one-{unit}-out jackknife with Student's t, on the logit scale for proportions, atanh for kappa, PABAK and "
    "correlations, and log for rates. {Units} of unequal weight give fewer degrees of freedom, and no interval lies "
    "inside the one that assumes independence."
)
METHODS: Mapping[Over, str] = {
    "women": "Pooled 95 % intervals take women as the units, by " + _JACKKNIFE.format(unit="woman", Units="Women"),
    "sessions": "With one woman, 95 % intervals are for her alone, and say nothing of other women. They take her "
    "sessions as the units, by " + _JACKKNIFE.format(unit="session", Units="Sessions"),
    "observations": "With no sample of women to draw on, 95 % intervals are exact or asymptotic, and treat every "
    "observation as independent; they are likely to be too narrow.",
}
AT_ZERO = "A rate of 0 has Garwood's interval, which assumes that events are independent and all share one rate."
AT_EDGE = "A proportion of 0 or 1 has the Clopper–Pearson interval, with the effective number of units as its trials."


class Estimates(pd.DataFrame):
    """A table of `value`, `low` and `high`, indexed by statistic, that knows how its 95 % intervals were made.

    `over` is what they take as independent: "women", one woman's "sessions", or single "observations". `units` is how
    many women or sessions there were, and `effective` is their effective number for each statistic, which is lower when
    their weights are unequal. `method` is a sentence for the methods paragraph.

    >>> nights = pd.DataFrame({"participant": ["A", "B", "C"], "movements": [400, 520, 90], "hours": [8, 8, 2]})
    >>> found = pooled_rate(nights, "movements", "hours")
    >>> found.over, found.units, round(float(found.effective["rate"]), 1)
    ('women', 3, 2.5)
    """

    _metadata = ["over", "units", "effective", "sentences"]  # noqa: RUF012
    over: Over
    units: int
    effective: pd.Series
    sentences: tuple[str, ...]

    @property
    def method(self) -> str:
        return " ".join(self.sentences)

    def effective_women(self, statistic: str) -> float:
        """Return `effective`, or NaN where the units are not women."""
        return float(self.effective[statistic]) if self.over == "women" else np.nan

    def side(self, statistic: str, null: float = 0.0) -> Side:
        """Say where a statistic's interval lies: "above" `null`, "below" it, or "across" it.

        The answer is "no interval" if it has none, and "undefined" if it has no value.
        """
        value, low, high = self.loc[statistic, ["value", "low", "high"]]
        if np.isnan(value):
            return "undefined"
        if np.isnan(low) or np.isnan(high):
            return "no interval"
        if low > null:
            return "above"
        return "below" if high < null else "across"

    def caution_about(self, events: str) -> str:
        """Return a caution if the intervals are for one woman, or a few women have most of the `events`, or else ""."""
        if self.over == "sessions":
            return f"There is one woman, so intervals are over her {self.units} sessions, and are for her alone."
        worth = self["value"].get("effective_women", np.nan)
        if worth < self.units / 2:
            return (
                f"A few women hold most of the {events}, so the pooled result mostly describes them: the "
                f"{self.units:,} women count as {worth:.1f} of equal weight."
            )
        return ""

    def holding(self, table: pd.DataFrame) -> "Estimates":
        """Wrap another table as `Estimates`, with the same record of how its intervals were made."""
        return _estimates(table, self.over, self.units, self.effective, self.sentences)

    def with_counts(self, counts: Mapping[str, Any]) -> "Estimates":
        """Add numbers that have no interval, such as counts, as the table's first rows."""
        return self.holding(pd.concat([pd.Series(counts, dtype=float).to_frame("value"), self]))

    def joined(self, *others: "Estimates") -> "Estimates":
        """Add the statistics of other results on the same women. If several have a statistic, the first is kept."""
        every = [self, *others]
        table, effective = pd.concat(every), pd.concat([one.effective for one in every])
        table, effective = table[~table.index.duplicated()], effective[~effective.index.duplicated()]
        return _estimates(table, self.over, self.units, effective, [text for one in every for text in one.sentences])


def _estimates(
    table: pd.DataFrame, over: Over, units: int, effective: pd.Series, sentences: Iterable[str]
) -> Estimates:
    made = Estimates(table.rename_axis("statistic"))
    made.over, made.units, made.effective, made.sentences = over, units, effective, tuple(dict.fromkeys(sentences))
    return made


def interval_methods(results: Iterable[Estimates]) -> str:
    """Say how the intervals of several results were made, giving each sentence once.

    >>> night = pd.DataFrame({"participant": ["A"], "movements": [400], "hours": [8]})
    >>> interval_methods([pooled_rate(night, "movements", "hours")])[:35]
    'With no sample of women to draw on,'
    """
    return " ".join(dict.fromkeys(text for result in results for text in result.sentences))


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Any:
    """Divide, giving NaN where the denominator is zero.

    >>> ratio([3, 0], [4, 0]).tolist()
    [0.75, nan]
    """
    above, below = np.asarray(numerator, dtype=float), np.asarray(denominator, dtype=float)
    quotient = above / np.where(below == 0, np.nan, below)
    if isinstance(numerator, OwnSums) or isinstance(denominator, OwnSums):
        own = np.asarray(quotient).view(OwnSums)
        own.denominator = np.broadcast_to(below, own.shape)
        return own
    return quotient


def pooled_rate(sessions: pd.DataFrame, events: str, hours: str) -> Estimates:
    """Return the statistic `rate`, events per hour, with its 95 % interval over women.

    `sessions` has a row for each session, with `participant` and the two columns that are named.

    >>> nights = pd.DataFrame({"participant": list("ABCD"), "movements": [400, 520, 310, 450], "hours": 8})
    >>> pooled_rate(nights, "movements", "hours").loc["rate"].round(1).tolist()
    [52.5, 37.6, 73.3]
    """
    counts = sessions.set_index("participant")[[events, hours]].dropna()
    return pooled(counts, lambda sums: {"rate": ratio(sums[events], sums[hours])}, limits={"rate": RATE}, weights=hours)


def pooled(
    counts: pd.DataFrame,
    statistics: Statistics,
    *,
    seed: int = 0,
    limits: Limits | None = None,
    weights: Weights | None = None,
) -> Estimates:
    """Work out statistics of summed counts, with 95 % intervals over women by the transformed jackknife.

    `counts` is indexed by participant, with a row for each woman or each session. In a study of one woman, the
    intervals are over her rows if she has three or more, and otherwise are exact ones. `statistics` takes a mapping
    from column to an array of sums, and returns one from name to an array of values. `limits` gives each its range: (0,
    1) for a proportion, from 0 up for a rate; any other is taken for a difference. Nothing here is random, and `seed`
    has no effect.

    `weights` names the column that is the denominator, such as the trials of a proportion or the hours of a rate. It
    sets the degrees of freedom, and the exact interval, which the result is never narrower than. It may also be a
    function of the sums, or a mapping that gives each statistic its own; women weigh equally in one that the mapping
    leaves out. With no `weights` at all, a statistic written as `ratio(k, n)`, or as 1 minus that, is weighted by `n`.

    >>> counts = pd.DataFrame({"caught": [18, 40, 7, 22], "marked": [30, 52, 20, 25]}, index=list("ABCD"))
    >>> share = lambda n: {"share": ratio(n["caught"], n["marked"])}
    >>> found = pooled(counts, share, limits={"share": (0, 1)}, weights="marked")
    >>> found.loc["share"].round(2).tolist()
    [0.69, 0.33, 0.9]
    """
    units, over = unit_labels(counts.index)
    return estimated(_left_out(counts.groupby(units).sum(), statistics, limits or {}, weights), over)


def pooled_differences(
    first: pd.DataFrame,
    second: pd.DataFrame,
    statistics: Statistics,
    *,
    seed: int = 0,
    limits: Limits | None = None,
    weights: Weights | None = None,
) -> Estimates:
    """Return each statistic of `first` minus that of `second`, leaving the same woman out of both.

    The arguments are those of `pooled`, and `limits` are of the statistics themselves. One woman's rows must be the
    same sessions on both sides, in the same order.

    >>> new, old = (pd.DataFrame({"k": k, "n": 20}, index=list("ABCD")) for k in ([9, 15, 12, 18], [7, 14, 9, 16]))
    >>> found = pooled_differences(new, old, lambda n: {"share": ratio(n["k"], n["n"])}, weights="n")
    >>> found.loc["share"].round(3).tolist()
    [0.1, 0.035, 0.165]
    """
    if first.index.equals(second.index):
        units, over = unit_labels(first.index)
        sides = [counts.groupby(units).sum() for counts in (first, second)]
    else:
        women = first.index.union(second.index).unique()
        sides = [counts.groupby(level=0).sum().reindex(women, fill_value=0) for counts in (first, second)]
        over = unit_labels(women)[1]
    ours, theirs = (_left_out(side, statistics, limits or {}, weights) for side in sides)
    return estimated({name: ours[name].less(theirs[name]) for name in ours}, over)


def unit_labels(participants: pd.Index) -> tuple[NDArray[np.intp], Over]:
    """Number the independent units, given the woman of each session, and say what they are."""
    codes, women = participants.factorize(sort=True)
    if len(women) == 1 and len(codes) >= FEWEST_SESSIONS:
        return np.arange(len(codes)), "sessions"
    return codes, "women" if len(women) > 1 else "observations"


class LeftOut(NamedTuple):
    """A statistic, and all that its interval needs."""

    value: float
    without: NDArray[np.float64]
    """With each unit left out in turn."""
    effective: float
    scale: Scale
    independent: tuple[Any, Any] = (np.nan, np.nan)

    def less(self, other: "LeftOut") -> "LeftOut":
        effective = min(self.effective, other.effective)
        return LeftOut(self.value - other.value, self.without - other.without, effective, self.scale.of_difference())


def estimated(statistics: Mapping[str, LeftOut], over: Over) -> Estimates:
    """Give each statistic its interval, and say how."""
    units = len(next(iter(statistics.values())).without)
    rows, sentences = [], [METHODS[over]] if units else []
    for one in statistics.values():
        low, high = jackknife(*one) if units > 1 else one.independent
        rows.append((one.value, low, high))
        if units > 1 and not np.isnan(low) and one.value in (one.scale.least, one.scale.most):
            sentences += [AT_EDGE] if one.scale.is_proportion else [AT_ZERO] if one.scale.transform == "log" else []
    table = pd.DataFrame(np.array(rows, dtype=float), list(statistics), ["value", "low", "high"])
    effective = pd.Series({name: min(one.effective, units) for name, one in statistics.items()}, dtype=float)
    return _estimates(table, over, units, effective, sentences)


def _left_out(
    units: pd.DataFrame, statistics: Statistics, limits: Limits, weights: Weights | None
) -> dict[str, LeftOut]:
    rows = units.to_numpy(float)
    totals = rows.sum(axis=0)
    own, whole, rest = (
        dict(zip(units.columns, sums.T, strict=True)) for sums in (rows, totals, np.vstack([totals, totals - rows]))
    )
    with np.errstate(all="ignore"):
        each = statistics(own)
    sizes = implied_weights(statistics, own) if weights is None else _named_weights(weights, list(each), own)
    found = {}
    for name, values in statistics(rest).items():
        size = sizes.get(name)
        scale = _scale(limits.get(name, DIFFERENCE), None if size is None else np.nan_to_num(each[name] * size))
        independent = scale.independent(whole) if scale.independent else (np.nan, np.nan)
        if scale.counted and size is not None:
            independent = _exact(np.round(values[0] * size.sum(), 9), size.sum(), scale)
        effective = effective_units(np.ones(len(rows)) if size is None else size)
        found[name] = LeftOut(values[0], np.asarray(values[1:], dtype=float), effective, scale, independent)
    return found


def _named_weights(weights: Weights, statistics: list[str], own: Mapping[str, Any]) -> dict[str, Any]:
    """Return each unit's weight, for the statistics that have one."""
    found = {}
    for name, weight in (weights if isinstance(weights, Mapping) else dict.fromkeys(statistics, weights)).items():
        if name not in statistics:
            raise InputError(f'weights: "{name}" is not one of the statistics. {suggest(name, statistics)}')
        if isinstance(weight, str) and weight not in own:
            raise InputError(f'weights: "{weight}" is not a column of the counts. {suggest(weight, own)}')
        found[name] = own[weight] if isinstance(weight, str) else np.asarray(weight(own), dtype=float)
    return found


def _scale(limits: Scale | tuple[float, float], numerators: Any) -> Scale:
    if isinstance(limits, Scale):
        return limits
    least, most = limits
    counted = numerators is not None and np.allclose(numerators, np.round(numerators), rtol=1e-12, atol=1e-9)
    if least == 0:
        return Scale("logit", 0.0, 1.0, counted) if most == 1 else Scale("log", 0.0, most, counted)
    return Scale("none", least, most)


def _exact(above: float, below: float, scale: Scale) -> tuple[Any, Any]:
    if scale.transform == "log":
        return exact_rate(above, below)
    span = scale.most - scale.least
    low, high = exact_proportion((above - scale.least * below) / span, below)
    return scale.least + span * low, scale.least + span * high


def with_intervals(rows: pd.DataFrame, intervals: Mapping[str, tuple[Any, Any]]) -> pd.DataFrame:
    """Add each statistic's interval, as columns that end `_low` and `_high`."""
    ends = {f"{name}_{side}": pair[i] for name, pair in intervals.items() for i, side in enumerate(["low", "high"])}
    return rows.assign(**ends)


def exact_proportion(successes: ArrayLike, trials: ArrayLike) -> tuple[Any, Any]:
    """Return the Clopper–Pearson interval, which treats trials as independent. NaN with no trials."""
    k, n = np.asarray(successes, dtype=float), np.asarray(trials, dtype=float)
    low = np.where(k > 0, scipy.special.betaincinv(k, n - k + 1, 0.025), 0.0)
    high = np.where(k < n, scipy.special.betaincinv(k + 1, n - k, 0.975), 1.0)
    return np.where(n > 0, low, np.nan)[()], np.where(n > 0, high, np.nan)[()]


def exact_rate(events: ArrayLike, exposure: ArrayLike) -> tuple[Any, Any]:
    """Return Garwood's interval for a Poisson rate, which treats events as independent."""
    k = np.asarray(events, dtype=float)
    low = np.where(k == 0, 0.0, scipy.special.gammaincinv(k, 0.025))
    return ratio(low, exposure), ratio(scipy.special.gammaincinv(k + 1, 0.975), exposure)


def paired_proportions(first_only: ArrayLike, second_only: ArrayLike, trials: ArrayLike) -> tuple[Any, Any]:
    """Return the adjusted Wald interval (half added to each cell) for a difference of paired proportions.

    It treats trials as independent. NaN with no trials.
    """
    b, c, n = (np.asarray(count, dtype=float) for count in (first_only, second_only, trials))
    n = np.where(n > 0, n + 2, np.nan)
    half = scipy.special.ndtri(0.975) * np.sqrt(b + c + 1 - (b - c) ** 2 / n)
    return np.maximum((b - c - half) / n, -1), np.minimum((b - c + half) / n, 1)


def sign_flip_p(differences: ArrayLike, *, seed: int = 0) -> float:
    """Test whether paired differences, one for each woman, are symmetric about zero. Two-sided, on their sum.

    Exact up to 18 women who differ, and from 20,000 seeded flips beyond. NaN with fewer than two women.
    """
    given = np.asarray(differences, dtype=float)
    given = given[~np.isnan(given)]
    if len(given) < 2:
        return float("nan")
    sizes = np.sort(np.abs(given[given != 0]))
    observed = abs(given.sum()) - 1e-9 * sizes.sum()
    if len(sizes) <= _EXACT_FLIPS_UP_TO:
        sums = np.zeros(1)
        for size in sizes:
            sums = np.concatenate([sums + size, sums - size])
        return float(np.mean(np.abs(sums) >= observed))
    random = np.random.default_rng(seed)
    sums = np.zeros(_RANDOM_FLIPS)
    for size in sizes:
        sums += size * (2 * random.integers(0, 2, _RANDOM_FLIPS, dtype=np.int8) - 1)
    return float((1 + np.sum(np.abs(sums) >= observed)) / (1 + _RANDOM_FLIPS))


def mcnemar_p(first_only: int, second_only: int) -> float:
    """Return the two-sided p of the exact McNemar test, which treats events as independent."""
    fewer, discordant = int(min(first_only, second_only)), int(first_only + second_only)
    return float(min(1.0, 2 * scipy.special.bdtr(fewer, discordant, 0.5))) if discordant else 1.0


def holm(p: pd.Series) -> pd.Series:
    """Correct p-values for their number. Those that are undefined stay so, and are not counted."""
    from statsmodels.stats.multitest import multipletests

    tested = p.dropna()
    corrected = multipletests(tested, method="holm")[1] if len(tested) else []
    return pd.Series(corrected, tested.index, float).reindex(p.index)
