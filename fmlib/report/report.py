"""The report that a notebook writes. Everything is kept in the notebook's own outputs."""

import base64
import html
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import pandas as pd
from IPython.display import display

from fmlib.events import Timeline, movements
from fmlib.problems import InputError, suggest
from fmlib.report import context, words
from fmlib.report.figures import rater_colour, styled
from fmlib.report.start import start
from fmlib.report.tables import Format, stored_table, table_html
from fmlib.stats.results import Estimates, FTest
from fmlib.storage import digest
from fmlib.study import Cohort
from fmlib.study.loading import SNAPSHOT

MIME = "application/vnd.fmlib+json"
PLOTLY_MIME = "application/vnd.plotly.v1+json"
_KEY = ["participant", "session", "term", "statistic"]
_NUMBERS = ["value", "low", "high"]


class Report:
    """Shows each part in the notebook, and stores it for the HTML page, results.csv and the exports.

    All text is plain. Findings, cautions, who was analysed and methods move to their own places on
    the page; headings, notes, tables and figures stay in the notebook's order.

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> report.result("women", report.data.sessions["participant"].nunique())
    >>> report.results["value"].tolist()
    [12.0]
    """

    def __init__(self, data: Cohort) -> None:
        self.data = data
        self._texts: dict[str, dict[str, None]] = {kind: {} for kind in ("finding", "caution", "analysed", "methods")}
        self._left_out: dict[str, dict[str, None]] = {}
        self._results: dict[tuple[str, ...], tuple[float | None, ...]] = {}
        self._main: dict[tuple[str, str], dict[str, Any]] = {}
        self._files: dict[str, dict[str, str]] = {}
        flags = [context.SIMULATED, *context.cautions(data)] if data.simulated else context.cautions(data)
        _show({"kind": "start"}, "".join(_callout(text, "#b45309") for text in flags))

    @classmethod
    def start(cls, namespace: dict[str, Any], protocol: str | None = None) -> Self:
        """Load the cohort that the notebook's `study` and `cohort` name. Pass `globals()`.

        The other parameters are checked as their cell declares. `protocol` is only for notebooks that declare no
        checks, and names the shipped protocol whose checks apply.
        """
        data, cautions = start(namespace, protocol)
        report = cls(data)
        for text in cautions:
            report.caution(text)
        return report

    def rater(self, name: str | None) -> str:
        """Return `name`, or where it is None the cohort's only detector, or else its only rater, or else "device"."""
        if name is not None:
            return name
        raters = self.data.raters
        for choices in ([r for r in raters if r in self.data.detectors], raters, [r for r in raters if r == "device"]):
            if len(choices) == 1:
                return choices[0]
        raise InputError(f"rater: say whose events to use. The raters here: {words.listing(self.data.raters)}.")

    def colour(self, rater: str) -> str:
        """Return the colour that a rater has in every report of the study."""
        return rater_colour(rater, self.data.study_raters)

    def finding(self, text: str) -> None:
        """Add a sentence to the findings, which open the page."""
        self._say("finding", text, "#0072B2")

    def caution(self, text: str) -> None:
        """Add a caution, which is shown beside the findings. Empty text is ignored."""
        self._say("caution", text, "#b45309")

    def analysed(self, text: str) -> None:
        """Say who was analysed."""
        self._say("analysed", text, "#9aa5b1")

    def methods(self, text: str) -> None:
        """Add a sentence to the methods paragraph."""
        self._say("methods", text, "#9aa5b1")

    def leave_out(self, who: str | Iterable[str], reason: str) -> None:
        """Record that one or more women or sessions are left out of the analysis, and why."""
        for name in [who] if isinstance(who, str) else who:
            self._left_out.setdefault(reason, {})[str(name)] = None

    def timelines(self, raters: Sequence[str]) -> list[Timeline]:
        """Return the sessions that all these raters watched. Report those left out, and raters who saw no movement."""
        if unknown := [rater for rater in raters if rater not in self.data.study_raters]:
            raise InputError(
                f'"{unknown[0]}" is not a rater in this study. {suggest(unknown[0], self.data.study_raters)}'
            )
        data, found = self.data, self.data.timelines(raters)
        watched = set(data.watched.itertuples(index=False, name=None))
        reasons = {(session, rater): reason for session, rater, reason in data.left_out.itertuples(index=False)}
        for rater in raters:
            for session in data.sessions["session"]:
                if (session, rater) in reasons:
                    self.leave_out(session, f"Not scored by {rater}: {reasons[session, rater]}")
                elif (session, rater) not in watched:
                    self.leave_out(session, f"Not watched by {rater}.")
        women = len({timeline.participant for timeline in found})
        seen = f"{words.count(len(found), 'session')} of {words.women(women)}"
        hours = math.fsum(timeline.duration_s for timeline in found) / 3600
        for statistic, size in {"sessions_scored": len(found), "women_scored": women, "hours_scored": hours}.items():
            self.result(statistic, size, term=" and ".join(sorted(set(raters))))
        self.analysed(f"{seen}{f' ({hours:,.1f} h)' if hours > 0 else ''}, scored by {words.listing(raters)}.")
        moved = set(movements(data.events)[["session", "rater"]].drop_duplicates().itertuples(index=False, name=None))
        for rater in raters:
            if silent := [timeline.session for timeline in found if (timeline.session, rater) not in moved]:
                where = "any session" if len(silent) == len(found) else words.listing(silent)
                self.analysed(f"There is no movement from {rater} in {where}. That counts as having seen nothing.")
        return found

    def heading(self, text: str) -> None:
        """Add a heading from code. Use it for a section that only some studies get."""
        _show({"kind": "heading", "text": text}, f"<h2>{html.escape(text)}</h2>")

    def note(self, text: str) -> None:
        """Show a sentence here, among the tables and figures. Empty text is ignored."""
        if text:
            _show({"kind": "note", "text": text}, f"<p>{html.escape(text)}</p>")

    def table(
        self,
        frame: pd.DataFrame,
        caption: str,
        formats: Mapping[Any, Format] | None = None,
        note: str = "",
        links: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """Show a table. `formats` gives a column a format such as ".2f" or ".0%", or a function.

        A cell may hold a list, which the page shortens and results.xlsx gives in full. `links` gives a column the
        addresses that `attach` returned.
        """
        table = {"kind": "table", "caption": caption, "note": note, **stored_table(frame, formats or {}, links or {})}
        cut = f"The first 40 of {len(frame):,} rows. " if len(frame) > 40 else ""
        _show(table, f"<p><b>{html.escape(caption)}</b></p>{table_html(table, 40)}<p>{cut}{html.escape(note)}</p>")

    def tests(self, tests: Mapping[str, FTest], caption: str, note: str = "") -> None:
        """Show F tests in a table, with a row for each. Each key says what is tested."""
        made = {what: test for what, test in tests.items() if not math.isnan(test.p)}
        rows = [[what, test.name, test.f, test.df1, test.df2, test.p] for what, test in made.items()]
        table = pd.DataFrame(rows, columns=["Of", "Test", "F", "df1", "df2", "p"])
        if made:
            self.table(table, caption, {"F": ",.2f", "df1": _df, "df2": _df, "p": words.p_cell}, note)

    def estimates(
        self,
        found: Mapping[str, Estimates | pd.DataFrame],
        caption: str,
        note: str = "",
        *,
        of: str = "Term",
        names: Mapping[str, str] | None = None,
        df: bool = False,
    ) -> None:
        """Show estimates side by side, each with its interval and any p-value, under its key.

        They may come from a model or from `fmlib.stats.agreement`. `of` is the heading of the column of terms, and
        `names` maps a term to the words to show for it. `df` adds the degrees of freedom. Estimates with no values are
        skipped.
        """
        columns: dict[str, pd.Series] = {}
        formats: dict[str, Any] = {}
        tables = {name: one if isinstance(one, pd.DataFrame) else one.table for name, one in found.items()}
        tables = {name: table for name, table in tables.items() if table["value"].notna().any()}
        for name, table in tables.items():
            null = getattr(found[name], "null", None)
            texts = [words.effect(row, null).replace("95 % CI ", "") for _, row in table.iterrows()]
            columns[f"{name} (95 % CI)"] = pd.Series(texts, table.index).where(table["value"].notna())
            extras = {"women": ",.0f", **({"df": _df} if df else {}), "p": words.p_cell, "p_holm": words.p_cell}
            for key in (key for key in extras if key in table):
                heading = {"women": "Women", "p_holm": "Holm's p"}.get(key, key)
                while heading in columns:
                    heading += "\xa0"
                columns[heading], formats[heading] = table[key], extras[key]
        if tables:
            terms = pd.Index(dict.fromkeys(term for table in tables.values() for term in table.index), name=of)
            self.table(pd.DataFrame(columns, index=terms).rename(index=names or {}), caption, formats, note)

    def figure(self, figure: Any, caption: str) -> None:
        """Show a plotly figure in the house style."""
        display(
            {PLOTLY_MIME: styled(figure), "text/plain": caption}, metadata={"fmlib": {"caption": caption}}, raw=True
        )
        _show({"kind": "caption"}, f"<p><i>{html.escape(caption)}</i></p>")

    def result(
        self,
        statistic: str,
        value: float | None,
        low: float | None = None,
        high: float | None = None,
        *,
        term: str = "",
        participant: str = "",
        session: str = "",
    ) -> None:
        """Add one row to results.csv. An undefined value is None or NaN."""
        key = (str(participant), str(session), str(term), statistic)
        numbers = tuple(None if pd.isna(x) or math.isinf(x) else float(x) for x in (value, low, high))  # type: ignore[arg-type]
        if self._results.get(key, numbers) != numbers and os.environ.get(SNAPSHOT):  # by hand, a cell may be run again
            raise ValueError(f"results.csv would get two values for {key}. Give one of them another term.")
        self._results[key] = numbers

    def numbers(self, term: str = "", /, **values: float | None) -> None:
        """Add a row to results.csv for each keyword, which names its statistic."""
        for statistic, value in values.items():
            self.result(statistic, value, term=term)

    def record(self, frame: pd.DataFrame | Estimates, term: str = "") -> None:
        """Add rows to results.csv, from estimates of a model or of agreement, or from a frame.

        A frame has `statistic` (as a column or as its index), `value`, and any of participant, session, term, low and
        high. `term` names the rows that have no term of their own.
        """
        frame = pd.DataFrame(frame) if isinstance(frame, pd.DataFrame) else frame.rows()
        if "statistic" not in frame and len(frame):
            if pd.api.types.is_numeric_dtype(frame.index):
                raise KeyError('These rows do not say which statistic each is. Add a column named "statistic".')
            frame = frame.rename_axis("statistic").reset_index()
        if odd := set(frame.columns) - {*_KEY, *_NUMBERS} if len(frame) else set():
            raise KeyError(f"results.csv has no column {sorted(odd)[0]!r}.")
        rows = frame.reindex(columns=_KEY + _NUMBERS)
        keys, numbers = (
            rows[_KEY].astype(object).fillna("").to_numpy(),
            rows[_NUMBERS].astype(float).to_numpy().tolist(),
        )
        for (participant, session, own_term, statistic), values in zip(keys, numbers, strict=True):
            named = term if own_term == "" else own_term
            self.result(statistic, *values, term=named, participant=participant, session=session)

    def main(self, statistic: str, term: str = "", label: str = "", null: float | None = None) -> None:
        """Mark a recorded row as one of the main results, which are compared between cohorts and between data cuts.

        `label` says what it is in plain words, and `null` is the value that would mean no effect, if there is one.
        """
        if ("", "", str(term), statistic) not in self._results:
            pooled = [f"{key[3]} ({key[2]})" for key in self._results if key[:2] == ("", "")]
            raise InputError(
                f'No row with the statistic "{statistic}" and the term "{term}" has been recorded, so it cannot be a '
                f"main result. Record it first. {suggest(f'{statistic} ({term})', pooled)}"
            )
        label = label or (f"{term}: {statistic}" if term else statistic)
        null = None if null is None or math.isnan(null) else float(null)
        self._main[str(term), statistic] = {"term": str(term), "statistic": statistic, "label": label, "null": null}

    def attach(self, name: str, content: str | bytes, label: str = "") -> str:
        """Put a file beside the page, listed there if it has a label. Return its address, for `table`'s links."""
        stem, dot, suffix = name.rpartition(".") if "." in name else (name, "", "")
        safe = re.sub(r"[^A-Za-z0-9_-]+", "_", stem)[:60] or "file"
        taken = {other.casefold() for other, file in self._files.items() if file["name"] != name}
        suffix = dot + re.sub(r"\W", "", suffix)
        if (
            safe != stem
            or (safe + suffix).casefold() in taken
            or re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", safe)
        ):
            safe = f"{safe}-{digest(name)[:8]}"
        encoded = base64.b64encode(content.encode() if isinstance(content, str) else content).decode()
        self._files[safe + suffix] = {"name": name, "label": label, "base64": encoded}
        return f"files/{safe}{suffix}"

    def finish(self) -> None:
        """Store the results. A report that is never finished counts as failed."""
        summary = {
            "kind": "finish",
            "format": 1,
            **{kind: list(texts) for kind, texts in self._texts.items()},
            "left_out": {reason: list(who) for reason, who in self._left_out.items()},
            "results": [[*key, *numbers] for key, numbers in self._results.items()],
            "main": list(self._main.values()),
            "files": self._files,
        }
        lines = [f"Left out: {words.listing(who)}. {reason}" for reason, who in self._left_out.items()]
        lines += [*context.about_the_data(self.data), f"{words.count(len(self._results), 'result')} recorded."]
        _show(summary, "".join(f"<p>{html.escape(line)}</p>" for line in [*lines, context.NOTICE]))

    @property
    def results(self) -> pd.DataFrame:
        """The rows recorded so far."""
        return pd.DataFrame([[*key, *numbers] for key, numbers in self._results.items()], columns=_KEY + _NUMBERS)

    def _say(self, kind: str, text: str, colour: str) -> None:
        if text and (text not in self._texts[kind] or kind != "analysed"):
            self._texts[kind][text] = None
            _show({"kind": kind}, _callout(text, colour))


def _df(df: float) -> str:
    return f"{df:,.1f}".removesuffix(".0")


def _callout(text: str, colour: str) -> str:
    return f'<p style="border-left: 4px solid {colour}; padding-left: 0.7em">{html.escape(text)}</p>'


def _show(stored: dict[str, Any], shown_html: str) -> None:
    # The classes stop JupyterLab from reading text between dollar signs as mathematics.
    display({MIME: stored, "text/html": f'<div class="tex2jax_ignore mathjax_ignore">{shown_html}</div>'}, raw=True)
