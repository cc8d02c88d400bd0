"""The frame: what a problem states, what users call on it, and how it is played."""
