"""Our own detector that needs no marks, for any abdominal channels."""

from fmlib.detectors.pretrained.detector import Pretrained

__all__ = ["Pretrained"]
