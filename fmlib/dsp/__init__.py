"""Filters, windows and spectrograms."""
