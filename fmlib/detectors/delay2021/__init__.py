"""Delay et al. 2021: a convolutional network on the spectrograms of peaks."""

from fmlib.detectors.delay2021.detector import Delay2021

__all__ = ["Delay2021"]
