"""Rows of results, their statistics, and how they are shown as tables."""

from mec_experiments.tables.table import Table

__all__ = ["Table"]  # the earliest pickles of a table name it here
