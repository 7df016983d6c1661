"""The guesses of `fmlib inspect`. The readers import nothing from here: they do what a profile or study declares."""
