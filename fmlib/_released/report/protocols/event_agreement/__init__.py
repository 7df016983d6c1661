"""The tables and sentences of the `event_agreement` protocol."""
