"""The tables that describe each column of the sessions and the participants."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from fmlib.report import Report, words
from fmlib.stats.sessions.description import covariate, covariate_names
from fmlib.study import Cohort, Variable

_MOST_LEVELS = 10
_INDENT = "\u2003"

Row = tuple[str, str, str, str, str]


def show_all(report: Report) -> None:
    """Describe the sessions, and then each of the study's own columns."""
    data, sessions, rows = report.data, report.data.sessions, []
    if len(sessions):
        visits, ages = sessions.groupby("participant").size().astype(float), sessions["gestational_age"]
        rows += [
            _numeric_row(report, "sessions_per_woman", "Sessions per woman", visits, "women"),
            _numeric_row(report, "duration_min", "Length of a session (min)", sessions["duration_s"] / 60, "sessions"),
            _numeric_row(
                report, "gestational_age", "Gestational age (weeks+days)", ages, "sessions", words.weeks_and_days
            ),
        ]
    for name in covariate_names(sessions):
        rows += _rows(report, data.variable(name))
    note = (
        "A column that never changes within a woman is counted once for her, and any other once for each session. "
        "Percentages are of the known values. The mean and SD of a gestational age are in decimal weeks."
    )
    if identifying := [variable.label for variable in data.variables.values() if variable.identifying]:
        note += f" Not shown, as the study calls it identifying: {words.listing(identifying)}."
    titles = ["Characteristic", "Known for", "Mean (SD), or n (%)", "Median (quartiles)", "Range"]
    report.table(pd.DataFrame(rows, columns=titles), "The cohort", note=note)


def show_by_group(report: Report, group: str) -> None:
    """Describe the women within each level of one of their columns."""
    data, by = report.data, report.data.variable(group)
    groups = data.levels(group, per_woman=True).fillna("not given")
    if by.withheld or groups.nunique() > _MOST_LEVELS:
        return
    levels = [level for level in dict.fromkeys([*by.levels, *sorted(groups)]) if (groups == level).any()]
    rows = [["Women", *(f"{(groups == level).sum():,}" for level in levels)]]
    for name in covariate_names(data.sessions):
        variable = data.variable(name)
        described = name in data.participants and name != group and variable.type != "date"
        if not described or _is_only_counted(variable, len(variable.levels)):
            continue
        if variable.levels:
            values = data.levels(name, per_woman=True)
            for value in variable.levels[-1:] if variable.binary else variable.levels:
                shares = (_share(values[groups == level].dropna() == value) for level in levels)
                rows += [[f"{variable.label}: {value}", *shares]] if variable.codes or (values == value).any() else []
        elif len(values := data.numbers(name, per_woman=True, at_limit=True).dropna()):
            write = _writer(variable, values, _limit(data, variable))
            rows.append(
                [_title(variable), *(_quartiles(values[groups[values.index] == level], write) for level in levels)]
            )
    note = "Median (quartiles), or n (%) of the women with a value. The protocol baseline_table gives a full Table 1."
    table = pd.DataFrame(rows, columns=["Characteristic", *(f"{by.label}: {level}" for level in levels)])
    report.table(table, f"The women, by {by.label}", note=note)


def _rows(report: Report, variable: Variable) -> Iterator[Row]:
    data, name, term = report.data, variable.name, f"covariate {variable.name}"
    table = data.participants if variable.table == "participants" else data.sessions
    cells = table[name]
    if variable.type == "weeks" or variable.censored:
        cells = data.numbers(name, variable.table == "participants", at_limit=True).set_axis(table.index)
    values, per_woman, stray = covariate(cells, table["participant"])
    unit = "women" if per_woman else "sessions"
    if stray and not (variable.declared or variable.withheld):
        quoted = words.listing((f'"{text[:30]}"' for text in stray), most=4)
        report.finding(
            f"Most values of {variable.label} are numbers, but not {quoted}. Until each is a number or empty, the "
            "column cannot be an outcome or be selected by range."
        )
    known, numeric = values.dropna(), pd.api.types.is_float_dtype(values)
    zero_or_one = len(known) > 0 and known.isin([0, 1]).all()
    if numeric and not (zero_or_one or variable.withheld or variable.type == "category"):
        write = _writer(variable, known, _limit(data, variable))
        yield _numeric_row(report, term, _title(variable), values, unit, write)
        if variable.type == "weeks" or variable.censored:  # a row that results.csv has always had for such text
            report.result("distinct", known.nunique(), term=term)
        if variable.censored:
            over = data.censored(name, variable.table == "participants")[cells.notna().to_numpy()]
            report.result("censored", over.sum(), term=term)
            yield f"{_INDENT}censored, and taken at the limit", "", _share(over), "", ""
        return
    counts = (known.map("{:.15g}".format) if numeric else known).value_counts().sort_index()
    if variable.codes:
        counts = counts.reindex(list(variable.levels), fill_value=0)
    report.numbers(term, known=len(known), missing=len(values) - len(known), distinct=(counts > 0).sum())
    if _is_only_counted(variable, len(counts)) or (len(counts) > 2 and counts.max() == 1 and not variable.declared):
        yield variable.label, _known(values, unit), f"{len(counts):,} different values", "", ""
        return
    yield variable.label, _known(values, unit), "", "", ""
    for level, count in counts.items():
        report.result("count", count, term=f"{term}: {level}")
        yield f"{_INDENT}{level}", "", f"{count:,} ({words.percent(count / max(len(known), 1))})", "", ""


def _is_only_counted(variable: Variable, levels: int) -> bool:
    """Free text, dates and identifiers have no place in a report that is sent on."""
    hidden = variable.withheld or variable.name == "due_date"
    return hidden or (levels > _MOST_LEVELS and not variable.declared)


def _title(variable: Variable) -> str:
    return f"{variable.label} (weeks+days)" if variable.type == "weeks" else variable.title


def _limit(data: Cohort, variable: Variable) -> float:
    """Return the lowest value at which a column is censored."""
    if not variable.censored:
        return math.inf
    per_woman = variable.table == "participants"
    limits = data.numbers(variable.name, per_woman, at_limit=True)[data.censored(variable.name, per_woman)]
    return float(limits.min()) if len(limits) else math.inf


def _writer(variable: Variable, known: pd.Series, limit: float) -> Callable[[float], str]:
    if variable.type == "weeks":
        return words.weeks_and_days
    digits = _digits(known)
    return lambda value: f"over {limit:,g}" if value >= limit else words.number(value, digits)


def _digits(known: pd.Series) -> int:
    scale = float(known.std()) if known.max() > known.min() else abs(known.max())
    if not scale > 0:
        return 1
    digits = int(np.clip(1 - math.floor(math.log10(scale)), 0 if scale >= 100 else 1, 6))
    return min(digits, 1) if (known == known.round()).all() else digits


def _known(values: pd.Series, unit: str) -> str:
    return f"{values.count():,} of {len(values):,} {unit}"


def _share(has: pd.Series) -> str:
    return f"{has.sum():,} ({words.percent(has.mean())})" if len(has) else ""


def _quartiles(known: pd.Series, write: Callable[[float], str]) -> str:
    if not len(known):
        return ""
    first, middle, third = map(write, known.quantile([0.25, 0.5, 0.75]))
    return f"{middle} ({first} to {third})"


def _numeric_row(
    report: Report, term: str, title: str, values: pd.Series, unit: str, write: Callable[[float], str] | None = None
) -> Row:
    known = values.dropna()
    low, first, middle, third, high = known.quantile([0, 0.25, 0.5, 0.75, 1])
    report.numbers(term, known=len(known), missing=len(values) - len(known), mean=known.mean(), sd=known.std())
    report.numbers(term, minimum=low, lower_quartile=first, median=middle, upper_quartile=third, maximum=high)
    if not len(known):
        return title, _known(values, unit), "", "", ""
    plain = functools.partial(words.number, digits=_digits(known))
    write = write or plain
    if low == high:
        only = write(low).removesuffix(".0")
        return title, _known(values, unit), "", "", f"all {only}" if len(known) > 1 else only
    mean = f"{plain(known.mean())} ({plain(known.std())})"
    return title, _known(values, unit), mean, _quartiles(known, write), f"{write(low)} to {write(high)}"
