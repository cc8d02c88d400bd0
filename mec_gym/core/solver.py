"""What a solver is given and gives back, and the scored result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Decision

PROOF_TOLERANCE = 1e-7
"""A proven optimum is within this fraction of the true one."""

UNLIMITED = 2**62


@dataclass(frozen=True)
class Proposal:
    """A solver's answer for a batch: at least the choice, as whole numbers, batch first.

    Without a `decision` the problem completes the choice. An `objective` is for the few
    algorithms whose result is not a function of their decision.
    """

    choice: Array
    decision: Decision | None = None
    objective: Array | None = None
    bound: Array | None = None
    optimal: Array | None = None


@dataclass(frozen=True)
class Effort:
    """A random key for each instance, and a factor on the work that a search may do."""

    keys: Array
    budget: float = 1.0

    def work(self, usual: int) -> int:
        """The budget for a search that usually gets `usual` units of work."""
        return max(1, int(usual * self.budget))


@dataclass(frozen=True)
class Solver:
    """An algorithm: `run(data, effort)` gives a `Proposal`, or just the array of choices.

    From `threads_from` instances up, the batch is split over threads; `None` keeps it whole.
    `limits` is the largest size it takes along each axis.
    """

    run: Callable[[Any, Effort], Proposal | Array]
    threads_from: int | None = None
    limits: dict[str, int] = field(default_factory=dict)

    def admit(self, name: str, sizes: dict[str, int]) -> None:
        """Refuse instances past the limits."""
        for axis, limit in self.limits.items():
            if sizes[axis] > limit:
                raise InputError(
                    f"solver '{name}' takes at most {limit:,} {axis}, not {sizes[axis]:,}; "
                    "'best' works at any size"
                )


@dataclass(frozen=True)
class Solution:
    """Scored results for a batch.

    `objective` is NaN where the result is infeasible, and `bound` is NaN where there is none.
    `optimal` is true where the result is proven optimal.
    """

    objective: Array
    decision: Decision
    choice: Array
    bound: Array
    optimal: Array

    @property
    def feasible(self) -> Array:
        """Whether each result meets every constraint."""
        return ~np.isnan(self.objective)

    @staticmethod
    def join(parts: list["Solution"]) -> "Solution":
        """One solution from those of consecutive batches."""
        decision = {k: _stack([part.decision[k] for part in parts]) for k in parts[0].decision}
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("objective", "choice", "bound", "optimal")
        }
        return Solution(decision=decision, **arrays)


def _stack(arrays: list[Array]) -> Array:
    """Concatenate batches. Rows of unequal length, such as traces, are padded with NaN."""
    if len({array.shape[1:] for array in arrays}) > 1:
        width = max(array.shape[1] for array in arrays)
        arrays = [
            np.pad(a, ((0, 0), (0, width - a.shape[1])), constant_values=np.nan) for a in arrays
        ]
    return np.concatenate(arrays)
