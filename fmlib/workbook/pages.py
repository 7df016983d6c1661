"""HTML pages that are whole in one file, and need no network."""

import functools
import importlib.resources
import json
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from fmlib import __version__
from fmlib.report import context, words
from fmlib.report.tables import table_html

MOST_ROWS = 300
"""Of one table on a page. results.xlsx has them all."""


def render(template: str, **values: Any) -> bytes:
    return _environment().get_template(template).render(**values).encode(errors="replace")


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals |= {
        "words": words,
        "plotly_js": _plotly_js,
        "version": __version__,
        "NOTICE": context.NOTICE,
        "SIMULATED": context.SIMULATED,
        "MOST_ROWS": MOST_ROWS,
    }
    environment.filters |= {
        "markdown": _markdown,
        "python": _python,
        "table": lambda table: Markup(table_html(table, MOST_ROWS)),
        "script_json": lambda value: Markup(json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")),
        "setting": lambda value: json.dumps(value, ensure_ascii=False),
    }
    return environment


@functools.cache
def _plotly_js() -> Markup:
    return Markup((importlib.resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"))


def _markdown(text: str, computed: bool = False) -> Markup:
    """A notebook's author may write HTML. Text that its code put together may hold a user's, so there it stays text."""
    from markdown_it import MarkdownIt

    return Markup(MarkdownIt("commonmark", {"html": not computed}).enable("table").render(text))


def _python(code: str) -> Markup:
    from pygments import highlight
    from pygments.formatters.html import HtmlFormatter
    from pygments.lexers.python import PythonLexer

    return Markup(highlight(code, PythonLexer(), HtmlFormatter(nowrap=True)))
