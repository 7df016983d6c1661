"""Data cuts: `fmlib lock`, `fmlib verify` and `fmlib compare`."""
