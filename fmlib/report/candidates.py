"""Tidy frames of a detector's events with their types and acoustic features, and of each type's rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.detectors.lai2018 import Lai2018
from fmlib.detectors.lai2018_features import FEATURES, SPECTRUM_HZ, describe_candidates
from fmlib.events import Timeline
from fmlib.problems import InputError
from fmlib.report.report import Report
from fmlib.report.tables import spreadsheet_csv
from fmlib.stats.agreement.candidates import NO_MARK, SEVERAL_TYPES, typed_candidates
from fmlib.stats.sessions.description import covariate, covariate_names, fewest_holding_half
from fmlib.stats.sessions.indices import index_table
from fmlib.study import Cohort

__all__ = ["Candidates", "find_candidates", "rates_and_covariates"]

NO_SIGNAL = "(no signal)"


class Candidates(NamedTuple):
    """A detector's events, as `find_candidates` gives them.

    `table` has a row for each: `session`, `participant`, `start_s`, `stop_s`, `type` and, if it is of a wanted type,
    the 12 features. One that has no type is "(no mark)", "(several types)" or "(no signal)". `spectra` has the same
    rows, of power density in 0.5 Hz bins.

    >>> table = pd.DataFrame({"participant": list("AAB"), "type": "startle"})
    >>> Candidates(table, np.empty((3, 0))).counts(["startle"]).iloc[0].to_dict()
    {'term': 'startle', 'candidates': 3, 'women': 2, 'women_holding_half': 1.0}
    """

    table: pd.DataFrame
    spectra: NDArray[np.float64]

    def features(self) -> pd.DataFrame:
        """Return the features of the candidates that have them, with the index of `table`."""
        return self.table[list(FEATURES)].astype(float).loc[lambda values: np.isfinite(values).all(axis=1)]

    def power(self) -> pd.DataFrame:
        """Return their spectra, with a column for each bin's centre in Hz."""
        return pd.DataFrame(self.spectra, columns=pd.Index(SPECTRUM_HZ, name="hz")).loc[self.features().index]

    def counts(self, types: Sequence[str]) -> pd.DataFrame:
        """Return each type as `term`, `types` first, with its `candidates`, `women` and `women_holding_half`."""
        unused, rows = (NO_MARK, SEVERAL_TYPES, NO_SIGNAL), []
        for name in [*types, *sorted(set(self.table["type"]) - {*types, *unused}), *unused]:
            women = self.table.loc[self.table["type"] == name, "participant"].value_counts()
            rows.append((name, int(women.sum()), len(women), fewest_holding_half(women) if len(women) else np.nan))
        return pd.DataFrame(rows, columns=["term", "candidates", "women", "women_holding_half"])

    def csv(self) -> bytes:
        """Return the candidates that have features, as a file for `Report.attach`."""
        columns = ["session", "participant", "start_s", "stop_s", "type", *FEATURES]
        return spreadsheet_csv(self.table.loc[self.features().index, columns])


def find_candidates(
    report: Report, reference: str, detector: str, types: Sequence[str], window_s: Sequence[float]
) -> Candidates:
    """Give each of a detector's events the type of the marks that it meets, and find the features of those of `types`.

    An event meets a mark if it touches `window_s`, in seconds round it. The report is told who is left out.

    >>> from fmlib.study import load_cohort
    >>> report = Report(load_cohort("example:made-up"))  # doctest: +ELLIPSIS
    {...}
    >>> found = find_candidates(report, "ultrasound", "mother", [], (-3.5, 1.5))  # doctest: +ELLIPSIS
    {...}
    >>> "(no mark)" in set(found.table["type"])
    True
    """
    settings = report.data.detector(detector) if detector in report.data.detectors else None
    cleaner = settings if isinstance(settings, Lai2018) else Lai2018()
    found = []
    for timeline in report.timelines([reference, detector]):
        table = typed_candidates(timeline, reference, detector, window_s)
        try:
            found.append(_described(report.data, timeline, table, types, cleaner))
        except InputError as error:
            report.leave_out(timeline.session, f"Its candidates could not be described: {error}")
    channels = report.data.channels
    if (
        len(rates_hz := channels.loc[channels["kind"] == "acoustic", "rate_hz"])
        and rates_hz.max() > 1.05 * rates_hz.min()
    ):
        report.caution(
            f"The acoustic channels are sampled at {rates_hz.min():g} to {rates_hz.max():g} Hz. Entropy and the "
            "wavelet levels are not comparable between rates. Analyse each rate as its own cohort."
        )
    if not found:
        columns = ["session", "participant", "start_s", "stop_s", "type", *FEATURES]
        return Candidates(pd.DataFrame(columns=columns), np.empty((0, len(SPECTRUM_HZ))))
    tables, spectra = zip(*found, strict=True)
    return Candidates(pd.concat(tables, ignore_index=True), np.concatenate(spectra))


def _described(
    data: Cohort, timeline: Timeline, table: pd.DataFrame, types: Sequence[str], cleaner: Lai2018
) -> Candidates:
    wanted = table["type"].isin(types).to_numpy()
    values, spectra = np.full((len(table), len(FEATURES)), np.nan), np.full((len(table), len(SPECTRUM_HZ)), np.nan)
    if wanted.any():
        spans = table.loc[wanted, ["start_s", "stop_s"]].to_numpy()
        features, spectra[wanted] = describe_candidates(data.recording(timeline.session), spans, cleaner)
        values[wanted] = features[list(FEATURES)]
    table = table.join(pd.DataFrame(values, columns=list(FEATURES)))
    table.loc[wanted & ~np.isfinite(values).all(axis=1), "type"] = NO_SIGNAL
    return Candidates(table, spectra)


def rates_and_covariates(report: Report, rater: str, types: Sequence[str]) -> pd.DataFrame:
    """Pair each type's marks per scorable hour with gestational age and each numeric covariate that varies.

    There is a row for each `type`, `covariate` and `session` that `rater` watched, with `participant`, `rate` and the
    covariate's `value`, either of which may be missing.

    >>> from fmlib.study import load_cohort
    >>> report = Report(load_cohort("example:made-up"))  # doctest: +ELLIPSIS
    {...}
    >>> list(rates_and_covariates(report, "ultrasound", ["general"]))
    ['type', 'covariate', 'session', 'participant', 'rate', 'value']
    """
    timelines, covariates = report.data.timelines([rater]), numeric_covariates(report)
    columns, parts = ["type", "covariate", "session", "participant", "rate", "value"], []
    for name in types if len(covariates.columns) else ():
        rates = index_table(timelines, rater, [name]).rename(columns={"movements_per_hour": "rate"})
        parts += [rates.assign(type=name, covariate=c, value=rates["session"].map(covariates[c])) for c in covariates]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def numeric_covariates(report: Report) -> pd.DataFrame:
    """Return gestational age and each numeric covariate that varies, with a row for each session.

    A count over a session is taken per hour. Declared categories and withheld columns are passed over.
    """
    data, sessions = report.data, report.data.sessions
    found = {"gestational_age": sessions["gestational_age"]}
    for name in covariate_names(sessions):
        variable, column = data.variable(name), covariate(sessions[name], sessions["participant"])
        if variable.withheld or variable.type == "date" or (variable.declared and variable.type == "category"):
            continue
        if variable.type == "weeks":
            found[name] = data.numbers(name)
        elif variable.type == "count" and variable.table == "sessions":
            found[name] = data.numbers(name, at_limit=True) / (sessions["duration_s"] / 3600)
        elif pd.api.types.is_float_dtype(column.values):
            found[name] = sessions["participant"].map(column.values) if column.per_woman else column.values
        elif column.stray_text:
            report.note(f"No correlation is given for {variable.label}, because some of its values are not numbers.")
    table = pd.DataFrame(found).set_axis(sessions["session"])
    return table.loc[:, table.nunique() > 1]
