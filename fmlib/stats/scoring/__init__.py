"""Scoring a rater against a reference. Detectors use this in training, so it imports no slow library."""
