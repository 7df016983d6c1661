"""The tables, figures and sentences of the `gestational_trend` protocol."""
