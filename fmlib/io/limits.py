"""The most that fmlib reads. Each limit is well above real use, and is checked before the work it would cause."""

from typing import NamedTuple

from fmlib.problems import InputError


class Limit(NamedTuple):
    most: int
    unit: str
    mend: str

    def check(self, found: float) -> None:
        if not found <= self.most:
            raise InputError(f"this is over the limit of {self.most:,} {self.unit}. {self.mend}")


_RIGHT_FILE = "Check that it is the right file."
_SPLIT_TABLE = "Check that it is the right file, or split it into several."
_SPLIT_RECORDING = "Split the recording into shorter sessions."

YAML_BYTES = Limit(1_000_000, "bytes for a YAML file", _RIGHT_FILE)
YAML_DEPTH = Limit(20, "levels of nesting", "Check the indentation and the brackets.")
YAML_VALUES = Limit(100_000, "values, counting each use of an alias", "Use fewer aliases.")

TABLE_BYTES = Limit(500_000_000, "bytes for a table, once unpacked", _SPLIT_TABLE)
TABLE_ROWS = Limit(5_000_000, "rows in a table", _SPLIT_TABLE)
TABLE_COLUMNS = Limit(5_000, "columns in a table", "Export only the columns that the study needs.")
TABLE_CELLS = Limit(50_000_000, "cells in a table", _SPLIT_TABLE)
SESSIONS = Limit(5_000_000, "sessions", "Split the study.")
TALLY_COUNT = Limit(100_000_000, "movements in a tally", "Check the count column.")

RECORDING_BYTES = Limit(64_000_000_000, "bytes for a recording, once unpacked", _SPLIT_RECORDING)
_EXPANSION = Limit(
    200, "times the packed size, which no real signal reaches", "If the file is sound, save it uncompressed."
)
DURATION_S = Limit(31 * 86_400, "seconds (31 days) in a session", "Check the times, their unit and the rate.")
RATE_HZ = Limit(200_000, "samples a second", "Check the times, their unit and the rate.")
CHANNELS = Limit(512, "channels", "Keep only the channels that the study needs.")
SAMPLES = Limit(4_000_000_000, "samples in a recording, over all channels", _SPLIT_RECORDING)
MISSING_SAMPLES = Limit(500_000_000, "samples missing in gaps", "Check the times, or split the recording at its gaps.")

_EXPANSION_FROM_BYTES = 256_000_000
"""A file that unpacks to less than this may be packed as tightly as it likes."""


def check_unpacked(packed_bytes: int, unpacked_bytes: float, limit: Limit = RECORDING_BYTES) -> None:
    """Refuse a compressed file that expands too far."""
    limit.check(unpacked_bytes)
    if unpacked_bytes > _EXPANSION_FROM_BYTES:
        _EXPANSION.check(unpacked_bytes / max(packed_bytes, 1))
