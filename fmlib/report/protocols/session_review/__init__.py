"""What `session_review` shows: its tables, its figures, and the widget for making corrections."""
