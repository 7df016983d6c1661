"""What a fit's formula uses: its columns, its rows, and its design matrix at other values of a variable."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fmlib.problems import InputError
from fmlib.stats.models.sandwich import Array


def columns_in(code: str, rows: pd.DataFrame, among: str | None = None) -> list[str]:
    """Return the columns that part of a formula names, bare or as Q("…"), in its order.

    With `among`, only those that it names too. That passes over a term which the formula removes with a minus.
    """
    found = re.findall(r"""Q\(["'](.*?)["']\)|(?<![\w.])([^\W\d]\w*)(?![\w(])""", code)
    known = rows.columns if among is None else columns_in(among, rows)
    return [name for name in dict.fromkeys(quoted or bare for quoted, bare in found) if name in known]


def patsy_design(model: Any) -> Any:
    """Return patsy's description of the right side."""
    design = getattr(model.data, "model_spec", None) or model.data.design_info
    if not hasattr(design, "term_name_slices"):
        raise InputError(
            "statsmodels read the formula with formulaic, and fmlib can only follow patsy. Remove the environment "
            'variable SM_FORMULA_ENGINE, or set it to "patsy".'
        )
    return design


def rows_fitted(model: Any, given: pd.DataFrame | None) -> pd.DataFrame:
    """Return the rows that entered the fit, with the other columns of `given` if they are evidently rows of that."""
    rows = _rows_kept(model)
    if given is None or given.columns.difference(rows.columns).empty:
        return rows
    shared = rows.columns.intersection(given.columns)
    if not given.index.is_unique or shared.empty or not given[shared].reindex(rows.index).equals(rows[shared]):
        return rows
    return rows.join(given.drop(columns=shared))


def _rows_kept(model: Any) -> pd.DataFrame:
    """Each kind of model records differently which rows it dropped."""
    rows = pd.DataFrame(model.data.frame)
    if len(rows) == len(model.endog):
        return rows
    if rows.index.is_unique:
        return rows.loc[model.data.row_labels]
    kept = np.setdiff1d(np.arange(len(rows)), getattr(model.data, "missing_row_idx", []))
    if len(kept) != len(model.endog):
        raise InputError("The model dropped some rows, and their index does not say which. Use `reset_index()` first.")
    return rows.iloc[kept]


def mean_design(design: Any, rows: pd.DataFrame, fitted: Array, grid: pd.DataFrame) -> Array:
    """Return for each row of `grid` the mean of the design matrix `fitted`, had every row of the data those values."""
    from patsy import PatsyError, build_design_matrices

    means = np.tile(fitted.mean(axis=0), (len(grid), 1))
    moved = [name for name in design.term_names if set(columns_in(name, rows)) & set(grid)]
    if not moved:
        return means
    columns = _columns_of(design, moved)
    used = columns_in(" ".join(design.term_names), rows)
    crossed = [name for name in columns_in(" ".join(moved), rows) if name not in grid]
    kinds = rows[crossed].assign(_share=1 / len(rows))
    kinds = kinds.groupby(crossed, observed=True, as_index=False).sum() if crossed else kinds.sum().to_frame().T
    # Patsy reads a categorical column at once, and any other a cell at a time.
    typed = {name: rows[name].dtype for name in grid if rows[name].dtype == "category"}
    wanted = grid.astype(typed).merge(kinds, how="cross")
    rest = [name for name in used if name not in wanted]  # patsy needs them, and any value will do
    wanted = wanted.join(rows[rest].iloc[np.zeros(len(wanted), int)].reset_index(drop=True))

    # A term such as `x - x.mean()` is worked out afresh from whatever rows patsy is given. So the fitted rows go in,
    # too, and the linear map that turns their new columns back into the fitted ones is applied to the wanted rows.
    mend = "Work it out as a column of the data first, or use patsy's `center()` or `standardize()`."
    try:
        both = np.asarray(build_design_matrices([design], pd.concat([rows[used], wanted[used]], ignore_index=True))[0])
    except PatsyError as error:
        raise InputError(f"The model's means cannot be worked out from its formula. {error} {mend}") from None
    again, new = both[: len(rows)], both[len(rows) :]
    if np.allclose(again[:, columns], fitted[:, columns], rtol=1e-10, atol=0):
        found = new[:, columns]
    else:
        known = _columns_of(design, [name for name in design.term_names if not set(columns_in(name, rows)) & set(rest)])
        again, new = (np.column_stack([np.ones(len(matrix)), matrix[:, known]]) for matrix in (again, new))
        back = np.linalg.lstsq(again, fitted[:, columns])[0]
        if not np.allclose(again @ back, fitted[:, columns], atol=1e-7 * np.abs(fitted[:, columns]).max()):
            raise InputError(f"In the formula, {' + '.join(moved)} changes with the other rows of the data. {mend}")
        found = new @ back
    means[:, columns] = kinds["_share"].to_numpy() @ found.reshape(len(grid), len(kinds), -1)
    return means


def _columns_of(design: Any, terms: list[str]) -> list[int]:
    return [place for name in terms for place in range(len(design.column_names))[design.term_name_slices[name]]]
