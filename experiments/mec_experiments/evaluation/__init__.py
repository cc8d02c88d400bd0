"""Scoring solvers and policies, and the statistics of their results."""
