"""What released notebooks import from `fmlib.stats`."""
