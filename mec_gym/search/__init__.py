"""Solvers that need only a problem's scorer and episodes, so every problem gets them."""
