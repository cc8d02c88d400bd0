"""Rows of results, their statistics, and how they are shown as tables."""
