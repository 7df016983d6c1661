"""The tables, figures and sentences of the `data_quality` protocol."""

import pandas as pd

from fmlib.report import Report


def record_columns(report: Report, frame: pd.DataFrame, keys: list[str]) -> None:
    """Add a results row for each cell of each column that is not one of `keys`."""
    report.record(frame.melt(keys, var_name="statistic", value_name="value"))
