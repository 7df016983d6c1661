"""Writes notebooks/digests.json, by which fmlib knows that a shipped protocol has not been edited."""

import json

from fmlib.shipped import DIGESTS, NOTEBOOKS, protocol_names
from fmlib.study.shipped_protocols import cells_digest


def digests() -> dict[str, str]:
    return {name: cells_digest((NOTEBOOKS / f"{name}.ipynb").read_bytes()) for name in protocol_names()}


if __name__ == "__main__":
    DIGESTS.write_text(json.dumps(digests(), indent=1) + "\n")
