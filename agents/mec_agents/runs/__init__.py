"""Training into a run folder, and loading policies."""
