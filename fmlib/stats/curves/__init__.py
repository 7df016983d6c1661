"""Centile curves that are smooth in gestational age: Cole and Green's Box–Cox normal (LMS) model."""

from fmlib.stats.curves.lms import CentileCurves, fit_centiles, held_out_centiles

__all__ = ["CentileCurves", "fit_centiles", "held_out_centiles"]
