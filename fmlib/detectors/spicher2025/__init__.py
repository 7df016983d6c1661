"""A forest, a BiLSTM or a CNN on windows of inertial signals (Spicher et al. 2025, doi:10.3390/s25092944)."""

from fmlib.detectors.spicher2025.detector import Spicher2025

__all__ = ["Spicher2025"]
