"""Problems by name: finding and adding them, and the files that name one."""

from mec_gym.registry.problems import get_problem

__all__ = ["get_problem"]  # the earliest pickles of a problem name it here
