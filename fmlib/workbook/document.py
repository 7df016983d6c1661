"""Takes an executed notebook apart into what a page and the exports need."""

import base64
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from fmlib.report.report import MIME, PLOTLY_MIME

Block = dict[str, Any]

_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_HOW_TO_COPY = re.compile(r"Studies use this notebook as it was shipped\..*?(?:\n\n|\Z)", re.DOTALL)
"""The paragraph that opens each shipped protocol for JupyterLab's user, and means nothing to a report's reader."""


@dataclass
class Document:
    title: str = ""
    lead: str = ""
    """The Markdown that follows the title in its cell."""
    blocks: list[Block] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    """What `Report.finish` stored."""
    unfinished: bool = False
    files: dict[str, bytes] = field(default_factory=dict)
    """Attachments, by their path from the page."""
    downloads: dict[str, str] = field(default_factory=dict)
    """The label of each attachment that the page lists, by its address."""

    @property
    def tables(self) -> list[Block]:
        return [block for block in self.blocks if block["kind"] == "table"]

    @property
    def figures(self) -> list[Block]:
        """Those with a caption, and so with a number."""
        return [block for block in self.blocks if block["kind"] == "figure" and "number" in block]


def read_document(notebook: Mapping[str, Any], name: str) -> Document:
    """Read a notebook. Its attachments move out of it, to the folder `files/<name>`."""
    document = Document()
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown" and "notebook-only" not in cell["metadata"]["tags"]:
            text = _HOW_TO_COPY.sub("", _with_pictures(cell))
            if not document.title and (heading := re.match(r"\s*# +(.+)", text)):
                document.title, document.lead = heading[1].strip(), text[heading.end() :].strip()
            else:
                document.blocks.append({"kind": "markdown", "text": text})
        elif cell["cell_type"] == "code" and cell["source"].strip():
            document.blocks.append({"kind": "code", "text": cell["source"]})
            for block in _outputs(cell):
                _add(document, block, name)
    number_blocks(document.blocks)
    return document


def number_blocks(blocks: Sequence[Block]) -> None:
    for kind in ("table", "figure"):
        captioned = (block for block in blocks if block["kind"] == kind and block.get("caption"))
        for number, block in enumerate(captioned, start=1):
            block["number"] = number


def _add(document: Document, block: Block, name: str) -> None:
    def address(link: str) -> str:
        return link and f"files/{quote(name)}/{link.removeprefix('files/')}"

    if block["kind"] == "start":
        document.unfinished = True
    elif block["kind"] == "finish":
        for file_name, file in block.pop("files", {}).items():
            if re.fullmatch(r"[\w-]+(\.\w*)?", file_name):
                document.files[f"files/{name}/{file_name}"] = base64.b64decode(file["base64"])
                document.downloads |= {address(file_name): file["label"]} if file["label"] else {}
        document.summary, document.unfinished = block, False
    elif block["kind"] == "table":
        columns = [{**c, "links": c["links"] and list(map(address, c["links"]))} for c in block["columns"]]
        document.blocks.append({**block, "columns": columns})
    elif block["kind"] not in ("finding", "caution", "analysed", "methods", "caption"):
        document.blocks.append(block)


def _with_pictures(cell: Mapping[str, Any]) -> str:
    text: str = cell["source"]
    for name, pictures in cell.get("attachments", {}).items():
        for kind, data in pictures.items():
            text = text.replace(f"attachment:{name}", f"data:{kind};base64,{''.join(data.split())}")
    return text


def _outputs(cell: Mapping[str, Any]) -> Iterator[Block]:
    """Give each output in the richest form that works with no kernel and no network."""
    for output in cell["outputs"]:
        data = output.get("data", {})
        if output["output_type"] == "stream":
            yield {"kind": output["name"], "text": _COLOUR_CODES.sub("", output["text"])}
        elif output["output_type"] == "error":
            yield {"kind": "stdout", "text": _COLOUR_CODES.sub("", "\n".join(output["traceback"]))}
        elif MIME in data:
            yield data[MIME]
        elif PLOTLY_MIME in data:
            caption = output["metadata"].get("fmlib", {}).get("caption", "")
            yield {"kind": "figure", "figure": data[PLOTLY_MIME], "caption": caption}
        elif "application/vnd.jupyter.widget-view+json" in data:
            yield {"kind": "note", "text": "This part is interactive. Open the notebook in JupyterLab to use it."}
        elif "text/html" in data:
            yield {"kind": "html", "text": data["text/html"]}
        elif "text/markdown" in data:
            yield {"kind": "markdown", "text": data["text/markdown"], "computed": True}
        elif "image/svg+xml" in data:
            encoded = base64.b64encode(data["image/svg+xml"].encode()).decode()
            yield {"kind": "image", "source": f"data:image/svg+xml;base64,{encoded}"}
        elif kind := next((kind for kind in ("image/png", "image/jpeg") if kind in data), None):
            yield {"kind": "image", "source": f"data:{kind};base64,{''.join(data[kind].split())}"}
        elif "text/plain" in data:
            yield {"kind": "stdout", "text": _COLOUR_CODES.sub("", data["text/plain"])}
