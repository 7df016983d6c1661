"""What one session holds: indices of activity, lost time, and a description of the sessions table."""
