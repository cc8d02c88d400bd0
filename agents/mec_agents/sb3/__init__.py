"""The adapters to Stable-Baselines3."""
