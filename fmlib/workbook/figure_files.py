"""Saves a report's figures as PNG and SVG files, through kaleido and a browser that is already installed."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_WIDTH_PX = 920
"""That of a figure on the page."""
_PNG_SCALE = 2.5
"""Gives 300 dots an inch at a width of 19 cm."""
_TIMEOUT_S = 180


class Picture(NamedTuple):
    """A figure as the Word document shows it."""

    number: int
    caption: str
    png: bytes


class NotDrawnError(Exception):
    """The figures could not be drawn. The text says why, and what to do."""


def address(analysis: str, number: int, suffix: str) -> str:
    return f"figures/{analysis}-figure-{number}.{suffix}"


def draw(figures: Mapping[str, Sequence[Mapping[str, Any]]]) -> dict[str, dict[str, bytes]]:
    """Return each analysis's files by their address, from the figure blocks of its document."""
    if not any(figures.values()):
        return {analysis: {} for analysis in figures}
    from kaleido.errors import ChromeNotFoundError

    for library in ("kaleido", "choreographer"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        return asyncio.run(_draw(figures))
    except ChromeNotFoundError as error:
        raise NotDrawnError(
            "no browser was found. Install Chrome, Chromium or Edge, or set BROWSER_PATH to one, and run with "
            "--figures again"
        ) from error
    except Exception as error:  # a browser fails in many ways, and none of them may cost the run its results
        cause = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        raise NotDrawnError(f"the browser failed ({cause}). Set BROWSER_PATH to another, and run again") from error


async def _draw(figures: Mapping[str, Sequence[Mapping[str, Any]]]) -> dict[str, dict[str, bytes]]:
    from kaleido import Kaleido

    files: dict[str, dict[str, bytes]] = {analysis: {} for analysis in figures}
    async with Kaleido(mathjax=False, timeout=_TIMEOUT_S) as browser:  # MathJax would come from the network
        for analysis, blocks in figures.items():
            for block in blocks:
                size = {"width": _WIDTH_PX, "height": _height_px(block["figure"])}
                for suffix, scale in (("png", _PNG_SCALE), ("svg", 1)):
                    content = await browser.calc_fig(block["figure"], opts={"format": suffix, "scale": scale, **size})
                    files[analysis][address(analysis, block["number"], suffix)] = content
    return files


def _height_px(figure: Mapping[str, Any]) -> int:
    layout = figure.get("layout", {})
    return int(layout.get("height") or layout.get("template", {}).get("layout", {}).get("height") or 450)
