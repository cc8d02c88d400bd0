"""The frozen benchmark sets."""
