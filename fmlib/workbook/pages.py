"""HTML pages that are whole in one file, and need no network."""

import functools
import importlib.resources
import itertools
import json
import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from fmlib import __version__
from fmlib.report import context, words
from fmlib.report.tables import table_html

MOST_ROWS = 300
"""Of one table on a page. results.xlsx has them all."""

_FEWEST_LISTED = 6
"""A page with this many sections after its findings gets a list of them."""
_HEADING = re.compile(r"<h2>(.+?)</h2>")
_ONE_PIECE = r"\d %(?: CI)?|\bp (?:=|<|&lt;) (?=\d)"
_IN_PROSE = re.compile(rf"(?s:<code.*?</code>)|({_ONE_PIECE})")
_IN_A_TABLE = re.compile(rf"({_ONE_PIECE}|(?<=[\d%]) to (?=[−\d])|&[lg]t; (?=\d))")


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
        finalize=lambda value: _unbroken(value) if type(value) is str else value,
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
        "with_contents": _with_contents,
        "table": lambda table: Markup(_unbroken(table_html(table, MOST_ROWS), _IN_A_TABLE)),
        "script_json": lambda value: Markup(json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")),
        "setting": lambda value: json.dumps(value, ensure_ascii=False),
    }
    return environment


def _unbroken(text: str, pieces: re.Pattern[str] = _IN_PROSE) -> str:
    """Keep a line from breaking inside 81 % or p = 0.02, or inside a table's interval. Code stays as it is."""
    return pieces.sub(lambda found: found[0].replace(" ", "\xa0") if found[1] else found[0], text)


def _with_contents(body: Markup) -> Markup:
    """Put links to its sections before a long page's body."""
    titles = [re.sub(r"<[^>]+>", "", title) for title in _HEADING.findall(body)]
    if len(titles) < _FEWEST_LISTED:
        return body
    links = "".join(f'<li><a href="#section-{n}">{title}</a></li>' for n, title in enumerate(titles, 1))
    numbers = itertools.count(1)
    anchored = _HEADING.sub(lambda found: f'<h2 id="section-{next(numbers)}">{found[1]}</h2>', str(body))
    return Markup(f'<nav class="contents" aria-label="Contents"><b>Contents</b><ol>{links}</ol></nav>{anchored}')


@functools.cache
def _plotly_js() -> Markup:
    return Markup((importlib.resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"))


def _markdown(text: str, computed: bool = False) -> Markup:
    """A notebook's author may write HTML. Text that its code put together may hold a user's, so there it stays text."""
    from markdown_it import MarkdownIt

    return Markup(_unbroken(MarkdownIt("commonmark", {"html": not computed}).enable("table").render(text)))


def _python(code: str) -> Markup:
    from pygments import highlight
    from pygments.formatters.html import HtmlFormatter
    from pygments.lexers.python import PythonLexer

    return Markup(highlight(code, PythonLexer(), HtmlFormatter(nowrap=True)))
