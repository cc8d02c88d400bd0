"""Tools for the `bound` of a problem over time.

A bound solves an easier problem exactly. `priced` lets agents buy what they share, so that each
can be solved alone. `revealed` and `revealed_queue` solve an agent that knows all of its noise in
advance. Everything here minimises; negate an objective that is maximised.
"""

from mec_gym.bounds.finite import revealed
from mec_gym.bounds.pricing import priced
from mec_gym.bounds.queue import revealed_queue, under_convex

__all__ = ["priced", "revealed", "revealed_queue", "under_convex"]
