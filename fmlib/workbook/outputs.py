"""The files of one cohort's folder: each report, and what gathers them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from fmlib import __version__
from fmlib.report import context
from fmlib.storage import OWN, file_digest
from fmlib.study.cache import Cache, versions
from fmlib.study.checks import Analysis
from fmlib.study.cohort import Cohort
from fmlib.study.definition import Study
from fmlib.study.parameters import SET_BY_THE_RUN
from fmlib.workbook import exports
from fmlib.workbook.document import read_document
from fmlib.workbook.folder import OUTDATED, OutputFolder
from fmlib.workbook.pages import render
from fmlib.workbook.privacy import scrubber
from fmlib.workbook.reuse import Key

_PROVENANCE_FORMAT = 1


class Edition:
    """The next state of a cohort's folder. Nothing shows until it is published."""

    def __init__(self, folder: OutputFolder, study: Study, cohort: Cohort) -> None:
        self.folder, self.study, self.cohort = folder, study, cohort
        self._scrub = scrubber({study.folder: ".", Cache.open().folder: "<cache>", folder.path: "<reports>"})
        self._entries: dict[str, dict[str, Any]] = {}
        self._stored: dict[str, dict[str, Any]] = {}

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
        }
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
            self._stored[name] = stored
        self._entries[name] = {**entry, "key": key, "files": self.folder.stage(files)}
        return failure

    def publish(
        self,
        current: Mapping[str, bool],
        events_key: Key,
        unreadable: Iterable[str],
        pending: Sequence[str],
        training: Sequence[str],
    ) -> None:
        """Replace the folder's contents. `current` tells, for each analysis, whether its old report still holds.

        `unreadable` names the sessions whose recordings the run could not read. The `pending` analyses wait for
        the detectors in `training`.
        """
        folder, before = self.folder, self.folder.state.get("analyses", {})
        entries = {
            name: self._entries.get(name) or before[name] for name in current if name in self._entries or current[name]
        }
        for name, old in before.items():
            if (new := entries.get(name)) is not old:
                folder.retire(old["files"], keep=not old["failure"] and (new is None or bool(new["failure"])))
        awaited = folder.state.get("pending", {})
        for name, files in awaited.items():  # the earlier report was set aside only until this one came
            if name in entries and not entries[name]["failure"]:
                folder.retire((f"{OUTDATED}/{file}" for file in files), keep=False)
        stored = {
            name: self._stored.get(name) or json.loads((folder.path / _stored_at(name)).read_bytes())
            for name, entry in entries.items()
            if not entry["failure"]
        }
        events = {"events.csv": exports.events_csv(self.cohort.events)}
        if len(self.cohort.corrections):
            events["events-uncorrected.csv"] = exports.events_csv(self.cohort.uncorrected_events)
        folder.retire(folder.state.get("events", {}).get("files", {}).keys() - events.keys(), keep=False)
        about = self._about(self.cohort)
        state = {
            "about": about,
            "analyses": entries,
            "not_run": [name for name in current if name not in entries and name not in pending],
            "pending": {name: list(before.get(name, {}).get("files", awaited.get(name, ()))) for name in pending},
            "training": list(training),
            "detectors": list(self.cohort.detectors),
            "detectors_not_run": [
                name for name in self.study.detectors if name not in [*self.cohort.detectors, *training]
            ],
            "events": {"key": events_key, "files": folder.stage(events)},
            "unreadable": list(unreadable),
            "outdated": False,
        }
        lacking = [name for name in current if name not in stored and name not in pending]
        lines = [f"{about['title']}. Cohort: {about['cohort']}.", *[context.SIMULATED] * about["simulated"]]
        lines += [f"Not included, having failed or not been run: {', '.join(lacking)}."] * bool(lacking)
        lines += [f"Not included yet, waiting for training: {', '.join(pending)}."] * bool(pending)
        lines += [*about["cautions"], context.NOTICE]
        gathered = {
            "results.csv": exports.results_csv(stored),
            "results.xlsx": exports.results_xlsx(stored, lines),
            "tables.docx": exports.tables_docx(stored, lines),
            "provenance.json": self._provenance_json(entries, pending),
            "index.html": render("index.html", **state),
        }
        folder.publish({**state, "files": folder.stage(gathered)})

    def _about(self, data: Cohort) -> dict[str, Any]:
        return {
            "title": data.title,
            "cohort": data.name,
            "conditions": self.study.config.cohorts.get(data.name, {}),
            "simulated": data.simulated,
            "sessions": len(data.sessions),
            "women": data.sessions["participant"].nunique(),
            "cautions": self._scrub(context.cautions(data)),
            "created": _now(),
        }

    def _provenance(self, data: Cohort) -> dict[str, Any]:
        recordings = self.study.by_shown_name({source.path: source.sha256 for source in data.sources.values()})
        provenance = {
            "versions": {"fmlib": __version__, **versions()},
            "detectors": {name: {k: v for k, v in d.items() if k != "summary"} for name, d in data.detectors.items()},
            "inputs_sha256": self.study.by_shown_name(self.study.inputs),
            "recordings_sha256": recordings,
        }
        return dict(self._scrub(provenance))

    def _provenance_json(self, entries: Mapping[str, Mapping[str, Any]], pending: Sequence[str]) -> bytes:
        data, shown = self.cohort, ("protocol", "notebook_sha256", "parameters", "created", "failure")
        devices = {source.device.model_dump_json(exclude_defaults=True) for source in data.sources.values()}
        settings = self.study.config.model_dump(mode="json", exclude={"analyses", "detectors"}, exclude_defaults=True)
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
    state = {"pending": {}, "training": [], **folder.state, "outdated": outdated}
    folder.publish({**state, "files": state["files"] | folder.stage({"index.html": render("index.html", **state)})})


def _stored_at(name: str) -> str:
    return f"{OWN}/analyses/{name}.json"


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
