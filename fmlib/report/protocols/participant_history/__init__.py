"""The tables, figures and sentences of the `participant_history` protocol."""
