"""How fmlib tells its user about bad input, and about what it set aside."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

__all__ = ["InputError"]


class InputError(ValueError):
    """Input that cannot be used. Each problem says where it is, what is wrong and how to fix it."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)

    def _render_traceback_(self) -> list[str]:
        """Make Jupyter show the messages in place of a traceback."""
        return list(self.problems)


class RunError(RuntimeError):
    """Something failed while running, for a cause that the message gives in full."""


class Note(NamedTuple):
    """Something ignored, repaired or doubted while reading, which the reports pass on."""

    topic: str
    """A short, fixed heading such as "ignored mark", "gap" or "units"."""
    text: str
    session: str = ""
    caution: bool = False
    """Whether results may be wrong because of it. Cautions stand at the top of every report."""


class Problems(list[str]):
    """Gathers problems, so that one pass can list them all."""

    @contextmanager
    def gather(self, place: str = "") -> Iterator[None]:
        """Keep the problems of an `InputError` raised in the block, each after `place`."""
        try:
            yield
        except InputError as error:
            self.extend(f"{place}: {text}" if place else text for text in error.problems)

    def raise_any(self) -> None:
        if self:
            raise InputError(*dict.fromkeys(self))


def nearest(wrong: object, choices: Iterable[object], cutoff: float = 0.6) -> str | None:
    """Return the choice that `wrong` is most likely a misspelling of, if any is alike enough."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    near = difflib.get_close_matches(str(wrong).casefold(), names, n=1, cutoff=cutoff)
    return names[near[0]] if near else None


def suggest(wrong: object, choices: Iterable[object], most: int = 12) -> str:
    """Return a sentence that offers the nearest of `choices`, or else lists them."""
    names = list(dict.fromkeys(map(str, choices)))
    if near := nearest(wrong, names):
        return f'Did you mean "{near}"?'
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:most])}{', …' if len(names) > most else '.'}"
