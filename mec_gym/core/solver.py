"""What a solver is given and gives back, and the scored result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data, Decision, stacked

PROOF_TOLERANCE = 1e-7
"""A proven optimum is within this fraction of the true one."""

UNLIMITED = 2**62


class History(NamedTuple):
    """A search's progress: `objective[i, k]` is its best on instance i after `evaluations[k]`
    choices were scored, or NaN if none was feasible yet."""

    evaluations: Array
    objective: Array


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
    history: History | None = None


@dataclass(frozen=True)
class Effort:
    """A random key for each instance, and a factor on the work that a search may do."""

    keys: Array
    budget: float = 1.0
    scenario: Scenario | None = None
    """Where the instances were drawn from, if that is known."""
    seed: int = 0
    """What the keys were made with, for a solver that must not depend on all of an instance."""

    def work(self, usual: int) -> int:
        """The budget for a search that usually gets `usual` units of work."""
        return max(1, int(usual * self.budget))


@dataclass(frozen=True)
class Solver(Generic[Data]):
    """An algorithm: `run(data, effort)` gives a `Proposal`, or just the array of choices.

    From `threads_from` instances up, the batch is split over threads; `None` keeps it whole.
    `limits` is the largest size it takes along each axis.
    """

    run: Callable[[Data, Effort], Proposal | Array]
    threads_from: int | None = None
    limits: dict[str, int] = field(default_factory=dict)
    refusal: Callable[[dict[str, int]], str | None] | None = None
    """Why instances of these sizes are too large, where no single axis says so."""
    act: Callable[[Any, Scenario | None], Array] | None = None
    """For a rule that decides step by step: its next action in each slot of some episodes."""
    usual: bool = True
    """Whether a comparison includes it unasked."""
    foreign: bool = False
    """Whether it was written for another objective, so that its proofs and bounds do not hold."""

    def why_not(self, sizes: dict[str, int]) -> str | None:
        """The reason that it cannot take instances of these sizes, if there is one."""
        for axis, limit in self.limits.items():
            if sizes[axis] > limit:
                return f"takes at most {limit:,} {axis}, not {sizes[axis]:,}"
        return self.refusal(sizes) if self.refusal else None

    def admit(self, name: str, sizes: dict[str, int]) -> None:
        """Refuse instances past the limits."""
        if reason := self.why_not(sizes):
            raise InputError(f"solver '{name}' {reason}; 'best' works at any size")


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
    history: History | None = None
    """The progress of `anneal`, `genetic` and `swarm`."""
    rejected: Array | None = None
    """Where a decision was handed in ready-made, and breaks a constraint."""

    @property
    def feasible(self) -> Array:
        """Whether each result meets every constraint."""
        return ~np.isnan(self.objective)

    @staticmethod
    def join(parts: list["Solution"]) -> "Solution":
        """One solution from those of consecutive batches."""
        decision = {k: stacked([part.decision[k] for part in parts]) for k in parts[0].decision}
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("objective", "choice", "bound", "optimal")
        }
        histories = [part.history for part in parts if part.history is not None]
        rejections = [part.rejected for part in parts if part.rejected is not None]
        history = None
        if len(histories) == len(parts):
            progress = np.concatenate([history.objective for history in histories])
            history = History(histories[0].evaluations, progress)
        rejected = np.concatenate(rejections) if len(rejections) == len(parts) else None
        return Solution(decision=decision, history=history, rejected=rejected, **arrays)
