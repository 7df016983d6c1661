"""The tables, figures and sentences of the `movement_types` protocol."""
