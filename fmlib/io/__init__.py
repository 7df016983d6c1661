"""Readers for tables and recordings, and device profiles."""
