"""Sentences, tables and figures that several shipped notebooks share. Internal."""
