"""How a mark, which comes late, is tied to a peak in the signal, and how often that happens by chance."""

from collections.abc import Sequence

from fmlib.detectors.interface import Example
from fmlib.events import covered_s, difference, intersection, to_spans
from fmlib.problems import InputError

SEARCH_S = (-3.5, 0.5)
"""Where a mark's movement is sought: from this long after its onset to this long after its end."""

FEWEST_IN_CLASS = 5


def check_search(search_s: tuple[float, float]) -> None:
    if search_s[0] >= search_s[1]:
        raise InputError(
            f"search_s: {list(search_s)} is not a window. Give its start and then its end, as {list(SEARCH_S)}."
        )


def above_chance(examples: Sequence[Example], search_s: tuple[float, float]) -> float:
    """Return the probability of being marked at which the odds are twice those of a random instant.

    A detector that accepts less would report whatever passes its amplitude test, even if the marks
    were unrelated to the signal. One that asks for 0.5 would be silent whenever the rater notices
    under half of the movements, as mothers often do.
    """
    marked_s = usable_s = 0.0
    for example in examples:
        usable = difference([0.0, example.duration_s], example.excluded)
        marked_s += covered_s(intersection(to_spans(example.targets) + search_s, usable))
        usable_s += covered_s(usable)
    return 2 * marked_s / (usable_s + marked_s)
