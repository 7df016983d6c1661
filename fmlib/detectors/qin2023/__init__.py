"""Qin et al. 2023: a Kalman filter, an amplitude gate and sparse coding, block by block."""

from fmlib.detectors.qin2023.detector import Qin2023, Stream

__all__ = ["Qin2023", "Stream"]
