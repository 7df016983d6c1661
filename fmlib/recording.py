"""A recording: channels, each with its own rate, kind, site and unit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fmlib.events import Spans, as_spans
from fmlib.problems import InputError

__all__ = ["Channel", "Recording"]

Kind: TypeAlias = Literal["acceleration", "angular_rate", "acoustic", "piezo"]
Site: TypeAlias = Literal["abdomen", "reference"]

STANDARD_UNIT: Mapping[str, str] = {"acceleration": "g", "angular_rate": "deg/s", "acoustic": "V", "piezo": "V"}
CALIBRATION_LABELS = ("maternal_standing", "maternal_hinge")


@dataclass(frozen=True, eq=False)
class Channel:
    """One evenly sampled signal, whose first sample is at the start of the session."""

    name: str
    values: NDArray[np.floating]
    """Always finite. Samples inside the recording's `gaps` only bridge them and mean nothing."""
    rate_hz: float
    kind: Kind
    site: Site
    unit: str
    """The standard unit of its kind (g, deg/s or V), or "counts" where no scale is known."""
    sensor: str | None = None
    axis: str | None = None

    @property
    def duration_s(self) -> float:
        """The length in seconds."""
        return len(self.values) / self.rate_hz


@dataclass(frozen=True, eq=False)
class Recording:
    """The signals of one session. It holds no rater's marks, so a detector cannot see them."""

    channels: tuple[Channel, ...]
    gaps: Spans = field(default_factory=as_spans)
    """Time with no signal. It becomes excluded time."""
    start: datetime | None = None
    hum_hz: float | None = None
    """The fundamental of the device's own interference, from its profile."""
    calibration: Mapping[str, Spans] = field(default_factory=dict)
    """When the mother held the postures of `CALIBRATION_LABELS`, which orient the sensors."""

    @property
    def duration_s(self) -> float:
        """The length of the longest channel, in seconds."""
        return max(channel.duration_s for channel in self.channels)

    def select(self, kind: str | Collection[str] | None = None, site: Site | None = None) -> list[Channel]:
        """Return the channels of a kind (or of several) at a site. None stands for any."""
        kinds = [kind] if isinstance(kind, str) else kind
        return [c for c in self.channels if (kinds is None or c.kind in kinds) and site in (None, c.site)]

    def require(self, kind: str | Collection[str], site: Site, needed_by: str) -> list[Channel]:
        """Like `select`, but say what is missing where no channel fits."""
        if found := self.select(kind, site):
            return found
        wanted = kind if isinstance(kind, str) else " or ".join(kind)
        present = ", ".join(dict.fromkeys(f"{c.kind} at the {c.site} site" for c in self.channels))
        raise InputError(
            f"{needed_by} needs a channel of kind {wanted} at the {site} site, and the recording has only "
            f"{present}. Check the device profile, or choose another method."
        )
