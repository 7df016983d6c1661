"""Our own trainable detector, for any abdominal channels."""

from fmlib.detectors.adaptive.detector import Adaptive

__all__ = ["Adaptive"]
