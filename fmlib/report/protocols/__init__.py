"""Sentences, tables and figures: one module or package for each shipped notebook, under its name. Internal."""
