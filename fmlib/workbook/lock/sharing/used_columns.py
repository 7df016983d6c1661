"""Which columns of a study its analyses use, by what their notebooks declare and name."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from fmlib.io.values import fold_name
from fmlib.study.checks import Analysis
from fmlib.study.variables import Variable

_OF_COLUMNS = {
    *("Column", "NumericColumn", "Outcome", "Group", "Covariates", "Baselines", "Predictor"),
    *("ParticipantColumn", "ParticipantColumns"),
}
_QUOTED = re.compile(r"""(?<=["'])[^"'\n]+(?=["'])""")
_ATTRIBUTE = re.compile(r"\b(?:sessions|participants)\.(\w+)")


def used_columns(analysis: Analysis, variables: Mapping[str, Variable], own_code: Iterable[str]) -> set[str]:
    """Return the columns that its parameters name, and any others that the user's own code names in quotes.

    A withheld column counts only if a parameter of a column's type names it, since `"name"` is common in any code.
    """
    values, words = analysis.values, analysis.protocol.words
    typed = [key for key in words if _OF_COLUMNS & {word.name for word in words[key]}]
    described = [key for key, _ in analysis.protocol.typed("ParticipantColumns")]  # which shows no withheld column
    named = {fold_name(text) for key in typed if key not in described for text in texts_in(values.get(key))}
    mentioned = {fold_name(text) for key in described for text in texts_in(values.get(key))}
    for code in own_code:
        texts = [*_QUOTED.findall(code), *(text for key in values.keys() - words for text in texts_in(values[key]))]
        in_formulas = [word for text in texts if re.search(r"[~=<>]", text) for word in re.findall(r"\w+", text)]
        mentioned.update(map(fold_name, [*texts, *in_formulas, *_ATTRIBUTE.findall(code)]))
    takes_all = any(values.get(key) is None for key in described)
    return {
        name
        for name, variable in variables.items()
        if fold_name(name) in named
        or (not variable.withheld and fold_name(name) in mentioned)
        or (not variable.withheld and takes_all and variable.per_woman and variable.type != "date")
    }


def texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for inner in value:
            yield from texts_in(inner)
