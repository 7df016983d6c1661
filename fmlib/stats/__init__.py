"""The statistics that our libraries lack. Knows only arrays and events."""
