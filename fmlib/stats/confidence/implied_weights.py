"""The weights of a call to `pooled` that names none: the denominator of any statistic that is written as a `ratio`.

Calls written for fmlib 0.1 and 0.2 rely on this rule. fmlib's own calls all name their weights.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


class OwnSums(np.ndarray):
    """A number for each woman. Whatever is worked out from it has this type too, and `ratio` sets `denominator`."""

    denominator: Any = None

    def __rsub__(self, other: Any) -> Any:
        """One less a proportion is of the same trials."""
        rest: Any = super().__rsub__(other)
        rest.denominator = self.denominator if np.array_equal(other, 1) else None
        return rest


def implied_weights(statistics: Callable[[Any], Mapping[str, Any]], own: Mapping[str, Any]) -> dict[str, Any]:
    """Return each woman's denominator, for the statistics that have one."""
    with np.errstate(all="ignore"):
        each = statistics({name: sums.view(OwnSums) for name, sums in own.items()})
    denominators = {name: values.denominator for name, values in each.items() if isinstance(values, OwnSums)}
    return {name: below for name, below in denominators.items() if below is not None}
