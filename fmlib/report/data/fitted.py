"""What a report says of any fitted model. It is read from the fit, so it stays true when a notebook is edited."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from fmlib.report import words
from fmlib.report.data.design import Design
from fmlib.report.report import Report
from fmlib.stats.models.fits import Model
from fmlib.stats.models.influence import FarRow, far_rows
from fmlib.stats.results import Estimate, Estimates, FTest

_HOURS = {
    "scorable_h": "the scorable hours",
    "scorable_hours": "the scorable hours",
    "exposure_h": "the session's hours",
}
_COUNTS = ("count", "false_events")
_MOST_CHANGES = 2

Result = Estimates | FTest


def adjusted_for(model: Model | Sequence[str], term: str, design: Design | None = None) -> str:
    """Name a model's variables other than `term`, as a clause such as ", adjusted for age and BMI". Or return "".

    `model` is what `checked_fit` made, or the list of a model's variables. `design` gives their labels.

    Examples
    --------
    >>> adjusted_for(["group", "week", "bmi"], "group"), adjusted_for(["group"], "group")
    (', adjusted for gestational age and bmi', '')
    """
    label = (design or Design(pd.DataFrame(), {}, [])).label
    others = [label(name) for name in (model.variables if isinstance(model, Model) else model) if name != term]
    return f", adjusted for {words.listing(others)}" if others else ""


def describe_fit(
    report: Report,
    model: Model,
    name: str,
    given: pd.DataFrame | None = None,
    *,
    spell: Callable[[str], str] = str,
    row: str = "session",
) -> None:
    """Say how many rows and women a model used, give its methods sentence and its caution, or say why there is none.

    Parameters
    ----------
    model
        What `checked_fit` made.
    name
        What the report calls it, such as "adjusted model".
    given
        The rows that were meant for it. Any that it did not use are listed as left out.
    spell
        A function that puts the columns' own names into the formula, such as `Design.spell`.
    row
        What one row is: "session", "visit" or "woman".

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> describe_fit(report, Model("no woman came twice"), "mixed model")  # doctest: +ELLIPSIS
    {...There is no mixed model, because no woman came twice...}
    """
    if model.problem:
        report.note(f"There is no {name}, because {model.problem}.")
        if "converge" in model.problem:
            report.caution(f"The {name} did not converge, so its numbers are withheld.")
        return
    size = words.women(model.women)
    if row != "woman":
        size = f"{words.count(len(model.rows), row)} of {size}"
    report.analysed(f"The {name} used {size}.")
    report.methods(f"The {name}, {spell(model.formula)}, was {spell(model.method)}.{_offset(model)} It used {size}.")
    report.caution(spell(model.caution))
    hours = model.rows.filter(list(_HOURS))
    if model.response in _COUNTS and model.offset is None and len(hours.columns) and hours.nunique().min() > 1:
        report.caution(f"The {name} has no offset, so it is of counts in sessions of unequal length, and not of rates.")
    if given is not None and len(given) > len(model.rows):
        used = set(_row_names(model.rows))
        dropped = [each for each in _row_names(given.filter(model.rows.columns)) if each not in used]
        report.leave_out(dropped, f"Not in the {name}: its fit left them out, as it does where a value is missing.")


def check_influence(
    report: Report,
    model: Model,
    result: Callable[[Model], Result | list[Result]],
    alpha: float = 0.05,
    *,
    names: Mapping[str, str] | None = None,
) -> None:
    """Caution if a result rests on one woman who stands far from the rest. She stays in every reported number.

    She is far if one of her rows lies over 5 SDs from the other women's, and twice as far as any of theirs, in its
    residual or in a numeric term. The same model is then fitted without her. A result rests on her if its p-value
    crosses `alpha`, or if its estimate lies outside the interval that the others give.

    Parameters
    ----------
    model
        What `checked_fit` made.
    result
        A function that gives estimates, a test or a list of these from a model, such as `effects`.
    names
        What to call some terms, such as `Design.titles`.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from fmlib.stats.models import checked_fit, effects
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> rows = pd.DataFrame({"participant": [*"abcdefgh"], "week": range(8), "value": [9, 8, 8, 6, 5, 5, 3, 99]})
    >>> check_influence(report, checked_fit(smf.ols("value ~ week", rows).fit()), effects)  # doctest: +ELLIPSIS
    {...A finding rests on one woman, h...}
    """
    for far in far_rows(model):
        pairs = zip(_listed(result(model)), _listed(result(far.without)), strict=True)
        changes = [change for pair in pairs for change in _changes(*pair, alpha, names or {})][:_MOST_CHANGES]
        if changes:
            report.caution(
                f"A finding rests on one woman, {far.row['participant']}. {_where(far)} Without her, "
                f"{'; '.join(changes)}. She is in every number reported. Check her values against their source."
            )


def _listed(found: Result | list[Result]) -> list[Result]:
    return found if isinstance(found, list) else [found]


def _changes(everyone: Result, others: Result, alpha: float, names: Mapping[str, str]) -> Iterator[str]:
    if isinstance(everyone, FTest) and isinstance(others, FTest) and (everyone.p - alpha) * (others.p - alpha) < 0:
        yield f"the {everyone.name} gives {words.p_value(others.p)}, in place of {words.p_value(everyone.p)}"
    if isinstance(everyone, Estimates) and isinstance(others, Estimates):
        for term in everyone.table.index:
            one, other = everyone.at(term), others.at(term)
            if _differs(one, other, alpha):
                label = f"“{names.get(term, everyone.labels.get(term, term))}”"
                what = label if one.statistic == "mean" else f"the {one.noun} for {label}"
                yield f"{what} is {words.effect(other)}, in place of {words.effect(one)}"


def _differs(one: Estimate, other: Estimate, alpha: float) -> bool:
    return (one.p - alpha) * (other.p - alpha) < 0 or one.value < other.low or one.value > other.high


def _where(far: FarRow) -> str:
    place = f"Her session {far.row['session']}" if "session" in far.row else "She"
    if "session" not in far.row and "visit" in far.row:
        place = f"Her visit at {far.row['visit']:g} weeks"
    return f"{place} lies far from the other women in {'a covariate' if far.column else 'the outcome'}."


def _offset(model: Model) -> str:
    for column, meaning in _HOURS.items():
        if model.offset is not None and column in model.rows and np.allclose(np.exp(model.offset), model.rows[column]):
            return f" The offset was the log of {meaning}."
    return ""


def _row_names(rows: pd.DataFrame) -> list[str]:
    if "session" in rows:
        return list(rows["session"])
    if "visit" in rows:
        return [f"{woman} at {visit:g} weeks" for woman, visit in zip(rows["participant"], rows["visit"], strict=True)]
    return list(rows["participant"])
