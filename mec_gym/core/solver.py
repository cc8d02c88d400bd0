"""What a solver is given and gives back, and the scored result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Literal, NamedTuple

import numpy as np

from mec_gym.core.choices import OPEN
from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data, Decision, stacked

PROOF_TOLERANCE = 1e-7
"""A proven optimum is within this fraction of the true one."""

UNLIMITED = 2**62
BOUND = "bound"
"""The row of a problem over time that is no policy, but a bound on the mean of all causal ones."""
UNTUNED = "is not tuned"
"""How the note of a `Tuning` begins, if the solver has the parameters of another setting."""


class History(NamedTuple):
    """A search's progress: `objective[i, k]` is its best on instance i after `evaluations[k]`
    choices were scored, or NaN if none was feasible yet."""

    evaluations: Array
    objective: Array


@dataclass(frozen=True)
class Proposal:
    """A solver's answer for a batch, if it is more than its choices.

    Attributes:
        choice: Whole numbers of shape (instances, length).
        decision: The solver's own powers and times, in SI units. Without it, the problem finds the
            best ones for the choice.
        objective: Only for an algorithm whose result does not follow from its decision.
        bound: Of shape (instances,): a value that no feasible result can beat, or NaN.
        optimal: Booleans of shape (instances,): where the choice is proven optimal.
        history: A search's progress, as in `Solution`.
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
    fixed: Array | None = None
    """Choices whose entries must be kept, but for those that are `OPEN`. Only a solver that
    `takes_fixed` is given any."""
    start: Array | None = None
    """Whole choices that keep `fixed`, from which a search may start."""
    played: Array | None = None
    """For a problem without `choices`: the actions that each episode begins with, and then -1."""
    threads: int = 1
    """How many threads a solver may use, if it shares out its work itself."""

    def partial(self, shape: tuple[int, ...]) -> Array:
        """The partial choices to go on from. If nothing is fixed, all their entries are open."""
        return np.full(shape, OPEN) if self.fixed is None else self.fixed

    def first(self, otherwise: Callable[[], Array]) -> Array:
        """A copy of `start`, or else the choices that a function gives."""
        return otherwise() if self.start is None else self.start.copy()

    def of_rows(self, rows: Array | slice) -> "Effort":
        """That for some of the instances."""
        arrays = {name: getattr(self, name) for name in ("keys", "fixed", "start", "played")}
        return replace(self, **{name: a[rows] for name, a in arrays.items() if a is not None})

    def work(self, usual: int) -> int:
        """The budget for a search that usually gets `usual` units of work."""
        return max(1, int(usual * self.budget))


class Tuning(NamedTuple):
    """The setting that a solver's parameters were tuned for, and what a reader must be told unless
    that is simply the preset at hand."""

    setting: str
    note: str = ""
    figures: Mapping[str, float] = {}


@dataclass(frozen=True)
class Solver(Generic[Data]):
    """An algorithm, as a problem lists it in `algorithms`.

    Attributes:
        run: A function `run(data, effort)`. `data` is a batch of instances, as a named tuple of
            arrays. `effort.keys` holds a random seed for each instance, and `effort.budget` scales
            a search's work. It returns choices of shape (instances, length), or a `Proposal`.
        threads_from: From so many instances up, the batch is split over threads. `None` keeps it
            whole.
        limits: The largest size that it takes along each axis.
        refusal: Given the sizes, says why they are too large, where no single axis does.
        act: For a rule that decides step by step: `act(episodes, scenario)` gives its next action
            in each environment.
        usual: Whether a comparison includes it unasked.
        foreign: Whether it was written for another objective, so that its proofs and bounds do not
            hold.
        tune: For a solver that fits itself: `tune(scenario)` does so, and says for what. It is
            also given the `budget`, if it has an argument of that name.
        parameters: The scenario parameters that only it reads, each with rising values for
            `mec-gym tune` to try.
        author: Set by the frame: "frame" for a solver that every problem has, and "problem" for an
            algorithm of a `trusted` problem. The answers of any other are audited.
        takes_fixed: Whether it keeps the entries of `effort.fixed` that are not -2. Its bounds and
            proofs are then about the choices that keep them.
    """

    run: Callable[[Data, Effort], Proposal | Array]
    threads_from: int | None = None
    limits: dict[str, int] = field(default_factory=dict)
    refusal: Callable[[dict[str, int]], str | None] | None = None
    act: Callable[[Any, Scenario | None], Array] | None = None
    usual: bool = True
    foreign: bool = False
    tune: Callable[..., Tuning] | None = None
    parameters: Mapping[str, Sequence[float]] = field(default_factory=dict)
    author: Literal["user", "problem", "frame"] = "user"
    takes_fixed: bool = False

    def bound_to(self, model: Any) -> "Solver[Data]":
        """The solver as it runs on a problem."""
        return self

    def why_not(self, sizes: dict[str, int]) -> str | None:
        """The reason that it cannot take instances of these sizes, if there is one."""
        for axis, limit in self.limits.items():
            if sizes[axis] > limit:
                return f"takes at most {limit:,} {axis}, not {sizes[axis]:,}"
        return self.refusal(sizes) if self.refusal else None

    def admit(self, name: str, sizes: dict[str, int]) -> None:
        """Refuse instances past the limits."""
        if reason := self.why_not(sizes):
            advice = "; 'best' works at any size" if self.act is None and name != BOUND else ""
            raise InputError(f"solver '{name}' {reason}{advice}")


@dataclass(frozen=True)
class Solution:
    """A solver's or a policy's results on a batch.

    Attributes:
        objective: Of shape (instances,), in the problem's unit. NaN where the result is infeasible.
        decision: The choice with its powers and times: arrays of shape (instances, ...) by name, in
            SI units. The problem's page lists them.
        choice: Whole numbers of shape (instances, length).
        bound: Of shape (instances,): a value that no feasible result can beat, or NaN if the solver
            gives none.
        optimal: Booleans of shape (instances,): where the result is proven optimal.
        history: For "anneal", "genetic" and "swarm": the numbers of choices scored so far, of shape
            (points,), and the best objective by then, of shape (instances, points).
        rejected: Where a decision was handed in ready-made, and breaks a constraint.
        steps: For a policy, of shape (instances,): the number of actions that it gave.
        invalid_actions: How many of those were masked, and were replaced by a legal one.
        actions: For a policy that gives whole numbers on a one-shot problem, of shape (instances,
            steps): those numbers, and NaN after an episode's end.
    """

    objective: Array
    decision: Decision
    choice: Array
    bound: Array
    optimal: Array
    history: History | None = None
    rejected: Array | None = None
    steps: Array | None = None
    invalid_actions: Array | None = None
    actions: Array | None = None

    @property
    def feasible(self) -> Array:
        """Booleans of shape (instances,): whether each result meets every constraint."""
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
        for name in ("rejected", "steps", "invalid_actions", "actions"):
            if all(getattr(part, name) is not None for part in parts):
                arrays[name] = stacked([getattr(part, name) for part in parts])
        history = None
        if len(histories) == len(parts):
            progress = np.concatenate([history.objective for history in histories])
            history = History(histories[0].evaluations, progress)
        return Solution(decision=decision, history=history, **arrays)
