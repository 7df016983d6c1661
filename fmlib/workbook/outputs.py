"""The files of one cohort's folder: each report, and what gathers them."""

import functools
import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from fmlib import __version__
from fmlib.report import context, words
from fmlib.report.completeness import completeness
from fmlib.storage import OWN, file_digest
from fmlib.study.cache import Cache, versions
from fmlib.study.checks import Analysis
from fmlib.study.cleaned import cleaned_tables
from fmlib.study.cohort import Cohort
from fmlib.study.definition import Study
from fmlib.study.parameters import SET_BY_THE_RUN
from fmlib.workbook import criteria, exports, figure_files
from fmlib.workbook.document import read_document
from fmlib.workbook.excel import results_xlsx
from fmlib.workbook.folder import OUTDATED, OutputFolder
from fmlib.workbook.outsiders import without_outsiders
from fmlib.workbook.pages import render
from fmlib.workbook.privacy import scrubber
from fmlib.workbook.reuse import Key
from fmlib.workbook.word import tables_docx

_PROVENANCE_FORMAT = 1


class Edition:
    """The next state of a cohort's folder. Nothing shows until it is published."""

    def __init__(self, folder: OutputFolder, study: Study, cohort: Cohort) -> None:
        self.folder, self.study, self.cohort = folder, study, cohort
        self._scrub = scrubber({study.folder: ".", Cache.open().folder: "<cache>", folder.path: "<reports>"})
        self._entries: dict[str, dict[str, Any]] = {}

    def add(self, analysis: Analysis, data: Cohort, key: Key, notebook: dict[str, Any], failure: str) -> str:
        """Stage the files of an executed notebook. Return why it failed, if it did."""
        name, notebook = analysis.name, self._scrub(notebook)
        document = read_document(notebook, name)
        if document.unfinished and not failure:
            failure = "it never called report.finish(), so its results are not whole."
        failure, summary = self._scrub(failure), {} if failure else document.summary
        parameters = {key: value for key, value in analysis.values.items() if key not in SET_BY_THE_RUN}
        entry = {
            "protocol": analysis.protocol.name,
            "notebook_sha256": file_digest(analysis.protocol.path),
            "parameters": self._scrub(parameters),
            "created": _now(),
            "title": document.title or name,
            "failure": failure,
            "findings": summary.get("finding", []),
            "cautions": summary.get("caution", []),
            "main": _main_results(summary),
        }
        if not document.figures:
            entry["figures"] = []  # the key says that none is left to save
        if data.name != "all" and not summary and not failure and "cohort" not in analysis.protocol.types:
            entry["cautions"] = [
                "This notebook was not told the cohort, so its numbers may be for the whole study. Declare `cohort` in "
                'a cell with the tag "parameters", and use it.'
            ]
        left_out = dict(summary.get("left_out", {}))
        for session, _, reason in data.left_out[data.left_out["rater"] == ""].itertuples(index=False):
            left_out[self._scrub(f"The recording could not be read. {reason}")] = [session]
        methods = [" ".join(summary["methods"]), *context.detector_methods(data)] if summary else []
        page = render(
            "failed.html" if failure else "report.html",
            name=name,
            entry=entry,
            document=document,
            about=self._about(data),
            analysed=summary.get("analysed", []),
            left_out=left_out,
            data_notes=self._scrub(context.about_the_data(data)),
            methods=list(filter(None, methods)),
            provenance=self._provenance(data),
        )
        files = {f"{name}.html": page, f"{name}.ipynb": json.dumps(notebook).encode()}
        if not failure:
            same_women = [detector for detector, about in data.detectors.items() if about.get("same_women")]
            labels = [["", "", detector, "split_by_session", 1.0, None, None] for detector in same_women]
            stored = {"results": [*summary.get("results", []), *labels], "tables": document.tables, "methods": methods}
            files |= {**document.files, _stored_at(name): json.dumps(stored).encode()}
        self._entries[name] = {**entry, "key": key, "files": self.folder.stage(files)}
        return failure

    def publish(
        self,
        current: Mapping[str, bool],
        events_key: Key,
        unreadable: Iterable[str],
        pending: Sequence[str],
        training: Sequence[str],
        *,
        figures: bool = False,
        cannot_run: Mapping[str, str] | None = None,
    ) -> list[str]:
        """Replace the folder's contents, and return what the user should be told.

        `current` tells, for each analysis, whether its old report still holds. `unreadable` names the sessions whose
        recordings the run could not read. The `pending` analyses wait for the detectors in `training`. With `figures`,
        those that have no files yet are saved. `cannot_run` gives the reason for each analysis that does not suit the
        cohort.
        """
        folder, before, cannot_run = self.folder, self.folder.state.get("analyses", {}), dict(cannot_run or {})
        entries = {
            name: self._entries.get(name) or before[name]
            for name in current
            if name not in cannot_run and (name in self._entries or current[name])
        }
        self._retire_replaced(entries)
        stored = {name: json.loads(self._read(_stored_at(name))) for name in entries if not entries[name]["failure"]}
        said = self._save_figures(entries) if figures else []
        results = {name: one["results"] for name, one in stored.items()}
        judged = criteria.judge(criteria.declared(self.study), results, failed=entries.keys() - stored.keys())
        for name, rows in results.items():
            rows += criteria.result_rows(judged, name)
        awaited = folder.state.get("pending", {})
        state = {
            "about": self._about(self.cohort),
            "completeness": completeness(self.cohort),
            "analyses": entries,
            "not_run": [name for name in current if name not in [*entries, *pending, *cannot_run]],
            "cannot_run": self._scrub(cannot_run),
            "pending": {name: list(before.get(name, {}).get("files", awaited.get(name, ()))) for name in pending},
            "training": list(training),
            "criteria": judged,
            "detectors": list(self.cohort.detectors),
            "detectors_not_run": [
                name for name in self.study.detectors if name not in [*self.cohort.detectors, *training]
            ],
            "events": {"key": events_key, "files": self._stage_events()},
            "unreadable": list(unreadable),
            "outdated": False,
        }
        lines = _about_the_exports(state)
        gathered = {
            "results.csv": exports.results_csv(stored),
            "results.xlsx": results_xlsx(stored, lines),
            "tables.docx": tables_docx(stored, self._pictures(entries), [*lines, *_figures_left_out(entries)]),
            "provenance.json": self._provenance_json(entries, pending),
        }
        for name, table in cleaned_tables(self.cohort).items():
            gathered[f"data/{name}.csv"] = exports.table_csv(table)
        folder.publish({**state, "files": folder.stage({**gathered, "index.html": _index(state, gathered)})})
        return said

    def _retire_replaced(self, entries: Mapping[str, Mapping[str, Any]]) -> None:
        """Keep an earlier report in the `outdated` folder only while no sound one takes its place."""
        folder = self.folder
        for name, old in folder.state.get("analyses", {}).items():
            if (new := entries.get(name)) is not old:
                folder.retire(old["files"], keep=not old["failure"] and (new is None or bool(new["failure"])))
        for name, files in folder.state.get("pending", {}).items():
            if name in entries and not entries[name]["failure"]:
                folder.retire((f"{OUTDATED}/{file}" for file in files), keep=False)

    def _stage_events(self) -> dict[str, str]:
        events = {"events.csv": exports.events_csv(self.cohort.events)}
        if len(self.cohort.corrections):
            events["events-uncorrected.csv"] = exports.events_csv(self.cohort.uncorrected_events)
        self.folder.retire(self.folder.state.get("events", {}).get("files", {}).keys() - events.keys(), keep=False)
        return self.folder.stage(events)

    def _read(self, name: str) -> bytes:
        return self.folder.upcoming(name).read_bytes()

    def _save_figures(self, entries: dict[str, dict[str, Any]]) -> list[str]:
        """Draw figures from the stored notebooks, so that none is run again, and add their files to `entries`."""
        lacking = [name for name, entry in entries.items() if not entry["failure"] and "figures" not in entry]
        blocks = {name: read_document(json.loads(self._read(f"{name}.ipynb")), name).figures for name in lacking}
        try:
            drawn = figure_files.draw(blocks)
        except figure_files.NotDrawnError as error:
            which = words.listing(name for name in blocks if blocks[name])
            return [f"{self.cohort.name}: the figures of {which} were left out of the files, because {error}."]
        for name, files in drawn.items():
            captions = [{"number": block["number"], "caption": block["caption"]} for block in blocks[name]]
            entry = entries[name]
            entries[name] = {**entry, "figures": captions, "files": entry["files"] | self.folder.stage(files)}
        return []

    def _pictures(self, entries: Mapping[str, Mapping[str, Any]]) -> dict[str, list[figure_files.Picture]]:
        return {
            name: [
                figure_files.Picture(**figure, png=self._read(figure_files.address(name, figure["number"], "png")))
                for figure in entry.get("figures", ())
            ]
            for name, entry in entries.items()
        }

    def _about(self, data: Cohort) -> dict[str, Any]:
        return {
            "title": data.title,
            "cohort": data.name,
            "conditions": self.study.config.cohorts.get(data.name, {}),
            "simulated": data.simulated,
            "sessions": len(data.sessions),
            "women": data.sessions["participant"].nunique(),
            "enrolled": len(data.participants),
            "cautions": self._scrub(context.cautions(data)),
            "created": _now(),
        }

    @functools.cached_property
    def _inputs_sha256(self) -> dict[str, str]:
        return without_outsiders(self.study.by_shown_name(self.study.inputs), self.study, self.cohort.name)

    def _provenance(self, data: Cohort) -> dict[str, Any]:
        recordings = self.study.by_shown_name({source.path: source.sha256 for source in data.sources.values()})
        provenance = {
            "versions": {"fmlib": __version__, **versions()},
            "detectors": {name: {k: v for k, v in d.items() if k != "summary"} for name, d in data.detectors.items()},
            "inputs_sha256": self._inputs_sha256,
            "recordings_sha256": recordings,
        }
        return dict(self._scrub(provenance))

    def _provenance_json(self, entries: Mapping[str, Mapping[str, Any]], pending: Sequence[str]) -> bytes:
        data, shown = self.cohort, ("protocol", "notebook_sha256", "parameters", "created", "failure")
        devices = {source.device.model_dump_json(exclude_defaults=True) for source in data.sources.values()}
        settings = self.study.config.model_dump(mode="json", exclude={"analyses", "detectors"}, exclude_defaults=True)
        if data.name != "all" and "cohorts" in settings:  # another cohort may be a list of women
            settings["cohorts"] = {data.name: settings["cohorts"].get(data.name)}
        provenance = {
            "format": _PROVENANCE_FORMAT,
            **{key: value for key, value in self._about(data).items() if key != "cautions"},
            "settings": settings,
            "devices": list(map(json.loads, sorted(devices))),
            "analyses": {name: {key: entry[key] for key in shown} for name, entry in entries.items()},
            **({"pending": list(pending)} if pending else {}),
            **self._provenance(data),
            "left_out": data.left_out.to_dict("records"),
            "notes": data.notes.to_dict("records"),
            "corrections": json.loads(data.corrections.to_json(orient="records", date_format="iso")),
        }
        return json.dumps(self._scrub(provenance), indent=1, ensure_ascii=False, default=str).encode(errors="replace")


def flag_outdated(folder: OutputFolder, outdated: bool) -> None:
    """Put on a folder's index, or take off it, the warning that it no longer matches the study."""
    state = {"pending": {}, "training": [], "cannot_run": {}, "criteria": {}, **folder.state, "outdated": outdated}
    folder.publish({**state, "files": state["files"] | folder.stage({"index.html": _index(state, state["files"])})})


def _index(state: Mapping[str, Any], files: Iterable[str]) -> bytes:
    return render("index.html", **{**state, "files": list(files)}, judging=criteria)


def _main_results(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the rows that a notebook marked as its main ones, each with its numbers."""
    pooled = exports.pooled_rows(summary.get("results", ()))
    return [
        {**main, **dict(zip(("value", "low", "high"), pooled[main["term"], main["statistic"]], strict=True))}
        for main in summary.get("main", ())
    ]


def _about_the_exports(state: Mapping[str, Any]) -> list[str]:
    """Return the lines that open the Excel and Word files."""
    about = state["about"]
    lines = [f"{about['title']}. Cohort: {about['cohort']}."]
    if about["simulated"]:
        lines.append(context.SIMULATED)
    if lacking := [name for name, entry in state["analyses"].items() if entry["failure"]] + state["not_run"]:
        lines.append(f"Not included, having failed or not been run: {', '.join(lacking)}.")
    if state["cannot_run"]:
        lines.append(f"Not included, as they cannot run in this cohort: {', '.join(state['cannot_run'])}.")
    if state["pending"]:
        lines.append(f"Not included yet, waiting for training: {', '.join(state['pending'])}.")
    return [*lines, *about["cautions"], context.NOTICE]


def _figures_left_out(entries: Mapping[str, Mapping[str, Any]]) -> list[str]:
    if lacking := [name for name, entry in entries.items() if not entry["failure"] and "figures" not in entry]:
        return [f"The figures of {', '.join(lacking)} are left out. `fmlib run --figures` adds them, with a browser."]
    return []


def _stored_at(name: str) -> str:
    return f"{OWN}/analyses/{name}.json"


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
