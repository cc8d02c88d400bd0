"""Grids of runs, here or on Dask."""
