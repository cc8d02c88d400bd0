"""Tests that hold for every problem. Each problem's folder imports them, and runs its own cases."""
