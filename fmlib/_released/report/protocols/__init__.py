"""What released notebooks import from `fmlib.report.protocols`."""
