"""The tables, figures and sentences of the window_classifiers protocol, whose findings are now in its notebook."""

import pandas as pd

from fmlib._released.report.shared import agreement
from fmlib.report import words
from fmlib.report.protocols.windows import *  # noqa: F403
from fmlib.report.protocols.windows import BY_TRIAL, Estimates, name
from fmlib.report.shared.classifiers import BY_WOMAN


def findings(estimates: Estimates, unskilled: pd.DataFrame, tests: pd.DataFrame, splits: int) -> list[str]:
    """Say which model did best on unseen women, what the paper's split gives for it, and what the tests bear out."""
    auroc = pd.Series({key[:2]: t.loc["auroc", "value"] for key, t in estimates.items() if key[2] == BY_WOMAN}).dropna()
    if auroc.empty:
        return ["AUROC is undefined, as no test set had windows both with and without movement."]
    model, signals = auroc.idxmax()
    honest, paper = (estimates[model, signals, kind] for kind in (BY_WOMAN, BY_TRIAL))
    said = [
        f"On women it had not learned from, over {words.count(splits, 'split')}, the {name(model, signals)} had a "
        "mean AUROC (0.5 is a coin toss, and 1 is perfect) of "
        f"{agreement.said(honest, 'auroc')} and a mean window F1 of {agreement.said(honest, 'f1')}. Calling "
        f"every window movement would give an F1 of {words.number(unskilled.loc[(model, BY_WOMAN), 'always_f1'])}."
        + f" This model was picked for the highest AUROC of {len(auroc)}, which flatters it."
        * (len(auroc) > 1),
        f"Under the paper's split by trial, which can put one woman on both sides, its mean AUROC was "
        f"{agreement.said(paper, 'auroc')}.",
    ]
    tested = tests[(tests["split"] == BY_WOMAN) & (tests["metric"] == "auroc")].dropna(subset="p_holm")
    if len(tested):
        clear = tested[tested["p_holm"] < 0.05]
        pairs = (
            (row.first, row.second) if row.difference > 0 else (row.second, row.first) for row in clear.itertuples()
        )
        which = "; ".join(f"the {name(*higher)} was above the {name(*lower)}" for higher, lower in pairs)
        said.append(
            f"Of {words.count(len(tested), 'comparison')} of AUROC on unseen women, {len(clear) or 'none'} differed at "
            "the 5 % level after correction for overlapping splits and for their number"
            + (f": {which}." if which else ". That does not show the models to be equal.")
        )
    return said
