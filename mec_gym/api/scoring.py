"""Scoring what callers and solvers hand in."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.api.guards import as_numbers, check_population, read_choices, read_decision
from mec_gym.core.encoding import Encoding
from mec_gym.core.generation import tunables_of
from mec_gym.core.model import Model
from mec_gym.core.rollout import random
from mec_gym.core.scoring import as_losses, costs_of, is_trusted, score_choices, score_decisions
from mec_gym.core.solver import BOUND, PROOF_TOLERANCE, Effort, Proposal, Solution, Solver
from mec_gym.errors import InputError, within
from mec_gym.kernels.arrays import Array, Data, Decision, NamedArrays, Outcomes, take
from mec_gym.kernels.threads import shared_out
from mec_gym.schema.fields import Field
from mec_gym.schema.instances import Instances, instance_keys, sizes_of
from mec_gym.schema.limits import BATCH_VALUES, at_most
from mec_gym.search.repair import are_kept

_NEAR_ZERO = 0.05


@dataclass(frozen=True)
class Evaluation:
    """What `Problem.evaluate` found. Every array starts with the axes (instances,) or (instances,
    population).

    Attributes:
        objective: In the problem's unit. NaN where a constraint is broken.
    """

    objective: Array
    _decide: Callable[[], Decision] = field(repr=False)
    _details: Callable[[], tuple[Outcomes, Array | None]] = field(repr=False)

    @property
    def feasible(self) -> Array:
        """Whether each result meets every constraint."""
        return ~np.isnan(self.objective)

    @functools.cached_property
    def decision(self) -> Decision:
        """The powers, shares and times behind each result: arrays by name, in SI units."""
        return self._decide()

    @functools.cached_property
    def _found(self) -> tuple[Outcomes, Array | None]:
        return self._details()

    @property
    def outcomes(self) -> Outcomes:
        """Latency, energy and the like: arrays by name in SI units, whose last axis is that of the
        users or tasks. They are NaN or False where a result is infeasible.
        """
        return self._found[0]

    @property
    def cost(self) -> Array | None:
        """A variant's cost, if it has one."""
        return self._found[1]


def blanked(outcomes: Outcomes, feasible: Array) -> Outcomes:
    """The outcomes, with none for the infeasible results."""
    if feasible.all():
        return outcomes
    return {
        name: np.where(
            feasible.reshape(-1, *[1] * (values.ndim - 1)),
            values,
            False if values.dtype == np.bool_ else np.nan,
        )
        for name, values in outcomes.items()
    }


def _score_given(
    problem: Any, data: Data, rows: Array, choice: Array, replay: bool = True
) -> tuple[Array, Decision]:
    """Complete and score choices whose entries are in range, but which may be illegal.

    If the problem does not declare its choices, `replay` takes those for legal that an episode can
    follow.
    """
    if problem.choices is not None:
        legal = problem.choices.space(sizes_of(data)).legal(choice)
    elif replay:
        encoding = Encoding(problem, data)
        try:
            followed = encoding.choices(rows, encoding.codes(rows, choice))
        except IndexError as error:
            raise InputError(f"choice: an entry is out of range ({error})") from None
        legal = (followed == choice).all(axis=1)
        choice = np.where(legal[:, None], choice, followed)
    else:
        legal = np.ones(len(rows), np.bool_)
    objective, decision = score_choices(problem, data, rows, choice)
    return np.where(legal, objective, np.nan), decision


def evaluate(
    problem: Model[Data], data: Data, choices: object, decision: Mapping[str, ArrayLike]
) -> Evaluation:
    """`Problem.evaluate`."""
    count = len(data[0])
    if (choices is None) == (decision is None):
        raise InputError("give either choices or a decision")
    if decision is None:
        choices = read_choices(problem, data, choices, count, population=True)
        batch = choices.shape[:-1]
    else:
        batch = _batch_of(problem, data, decision)
        check_population(math.prod(batch), 1)
        size = math.prod(batch) * problem.footprint(data)
        at_most("the size of the population's instances", size, BATCH_VALUES)
    rows = np.arange(count).repeat(batch[1] if len(batch) > 1 else 1)
    if len(rows) == 0:
        raise InputError("there is nothing to evaluate: the batch or the population is empty")
    kept, found = take(data, np.arange(count)), None
    if decision is None:
        choices = choices.reshape(len(rows), -1).copy()
        unchanged = is_trusted(problem) and not problem.origin.restated
        if unchanged and problem.choices is not None and (quick := problem.shortcut()) is not None:
            legal = problem.choices.space(sizes_of(data)).legal(choices)
            objective = np.where(legal, quick(data, rows, choices), np.nan)
        else:
            objective, found = _score_given(problem, data, rows, choices)
    else:
        found = {k: v.copy() for k, v in read_decision(problem, data, decision, batch).items()}
        objective = score_decisions(problem, data, rows, found)
    feasible = ~np.isnan(objective)

    @functools.cache
    def decided() -> Decision:
        return problem.complete(kept, rows, choices) if found is None else found

    def shaped(arrays: dict[str, Array]) -> dict[str, Array]:
        return {name: v.reshape(*batch, *v.shape[1:]) for name, v in arrays.items()}

    def details() -> tuple[Outcomes, Array | None]:
        flat = decided()
        with np.errstate(all="ignore"):
            outcomes = blanked(problem.outcomes(kept, rows, flat), feasible)
        valid = {name: values[feasible] for name, values in flat.items()}
        costs, cost = costs_of(problem, kept, rows[feasible], valid), None
        if costs is not None:
            cost = np.full(batch, np.nan)
            cost.ravel()[feasible] = costs
        return shaped(outcomes), cost

    return Evaluation(objective.reshape(batch), lambda: shaped(decided()), details)


def _batch_of(
    problem: Model[Data], data: Data, decision: Mapping[str, ArrayLike]
) -> tuple[int, ...]:
    """Whether a decision is one for each instance, or a population for each."""
    count = len(data[0])
    if not hasattr(decision, "items") or not decision:
        return (count,)
    if problem.variables is not None:
        ranks = {name: len(variable.axes) for name, variable in problem.variables.items()}
    else:
        sample = (
            random(problem, take(data, slice(1)), Effort(np.zeros(1, np.uint64))).decision or {}
        )
        ranks = {name: values.ndim - 1 for name, values in sample.items()}
        for name, values in sample.items():
            found = as_numbers(name, decision.get(name, 0)).shape
            if name not in decision or found[len(found) - ranks[name] :] != values.shape[1:]:
                raise InputError(
                    f"decision: {name} must have the shape {(count, *values.shape[1:])}"
                )
    for name in (name for name in ranks if name in decision):
        if len(shape := as_numbers(name, decision[name]).shape) == ranks[name] + 2:
            return count, shape[1]
    return (count,)


def read_proposal(
    problem: Model[Data], data: Data, answer: Proposal | Array, replay: bool
) -> tuple[Proposal, Array | None]:
    """Check and score an answer from outside. Also returns where its own decision was invalid."""
    proposal = answer if isinstance(answer, Proposal) else Proposal(answer)
    count, rejected = len(data[0]), None
    rows = np.arange(count)

    def column(name: str) -> Array | None:
        value = getattr(proposal, name)
        if value is not None and (value := as_numbers(name, value)).shape != (count,):
            raise InputError(f"{name}: its shape is {value.shape}, but ({count},) is needed")
        return value

    if proposal.decision is None:
        choice = read_choices(problem, data, proposal.choice, count)
        objective, decision = _score_given(problem, data, rows, choice, replay)
    else:
        choice = as_numbers("choice", proposal.choice)
        if choice.shape[:1] != (count,):
            raise InputError(
                f"choice: its shape is {choice.shape}, but there are {count} instances"
            )
        decision = read_decision(problem, data, proposal.decision, (count,))
        objective = score_decisions(problem, data, rows, decision)
        rejected = np.isnan(objective)
        if not problem.sequential:  # NaN is how a solver says that it found nothing
            for values in decision.values():
                rejected &= ~np.isnan(values.reshape(count, -1)).any(axis=1)
    if (claimed := column("objective")) is not None:
        if (as_losses(problem, claimed) < as_losses(problem, objective) - 1e-9 * np.abs(claimed))[
            ~np.isnan(objective)
        ].any():
            raise InputError("objective: it is better than the decision scores; leave it out")
        objective = np.where(np.isnan(objective), np.nan, claimed)
    optimal = column("optimal")
    optimal = None if optimal is None else optimal.astype(np.bool_)
    return Proposal(
        choice, decision, objective, column("bound"), optimal, proposal.history
    ), rejected


def to_solution(
    problem: Any, data: Data, proposal: Proposal, rejected: Array | None = None
) -> Solution:
    """The solution of a proposal that is known to be well formed and legal."""
    rows = np.arange(len(data[0]))
    decision, objective = proposal.decision, proposal.objective
    if decision is None:
        objective, decision = score_choices(problem, data, rows, proposal.choice)
    elif objective is None:
        objective = problem.score(data, rows, decision)
    optimal = np.zeros(len(rows), np.bool_) if proposal.optimal is None else proposal.optimal
    bound = np.full(len(rows), np.nan)
    if proposal.bound is not None:
        size = np.abs(objective - problem.offset(data))
        beyond = objective - proposal.bound if problem.maximise else proposal.bound - objective
        rounding = 1e-15 * np.abs(objective)
        # A bound that a feasible result beats is wrong, and proves nothing.
        wrong = beyond > PROOF_TOLERANCE * size + rounding
        optimal = (optimal | (beyond >= -1e-9 * size - rounding)) & ~wrong
        bound = np.where(np.isfinite(proposal.bound) & ~wrong, proposal.bound, np.nan)
    bound = np.where(optimal, objective, bound)
    optimal = optimal & ~np.isnan(objective)
    return Solution(
        objective, decision, proposal.choice, bound, optimal, proposal.history, rejected
    )


def run_solver(
    problem: Any, instances: Instances[NamedArrays], name: str, seed: int = 0, budget: float = 1.0
) -> Solution:
    """`Problem.solve` on one thread, for instances and a size that were checked already."""
    effort = Effort(instance_keys(instances.data, seed), budget, instances.origin, seed)
    return solution_of(problem.model, name, problem.solver(name), instances.data, effort)


def solution_of(
    model: Model[Data], name: str, solver: Solver[Data], data: Data, effort: Effort
) -> Solution:
    """Run a solver, and score its answer."""
    answer = solver.run(data, effort)
    proposal = answer if isinstance(answer, Proposal) else Proposal(answer)
    if effort.fixed is not None:
        choice = as_numbers("choice", proposal.choice)
        if choice.shape != effort.fixed.shape or not are_kept(effort.fixed, choice).all():
            raise InputError(f"solver '{name}' says that it takes `fixed`, but has changed it")
    if solver.foreign:
        proposal = dataclasses.replace(proposal, objective=None, bound=None, optimal=None)
    if is_trusted(model, solver):
        return to_solution(model, data, proposal)
    with within(f"solver '{name}'"):
        return to_solution(model, data, *read_proposal(model, data, proposal, False))


def solve_on_threads(
    model: Model[Data], name: str, solver: Solver[Data], data: Data, effort: Effort, threads: int
) -> Solution:
    """Run a solver and score its answer, with a large batch shared out over threads."""
    count = len(effort.keys)
    if threads == 1 or solver.threads_from is None or count < solver.threads_from:
        return solution_of(model, name, solver, data, dataclasses.replace(effort, threads=threads))
    pieces = min(8 * threads, max(threads, count // solver.threads_from), count)

    def solve(rows: Array) -> Solution:
        return solution_of(model, name, solver, take(data, rows), effort.of_rows(rows))

    parts = np.array_split(np.arange(count), pieces)
    return Solution.join(list(shared_out(solve, parts, threads)))


def split_budget(problem: Any, name: str) -> tuple[str, float | None]:
    """A name such as "best@0.01" as its solver and its budget, if it states one."""
    solver, marked, budget = name.rpartition("@") if isinstance(name, str) else ("", "", "")
    if not marked or name in problem.solvers:
        return name, None
    with within(f"the budget of '{name}'"):
        return solver, Field(high=1e6).read(budget)


def relative_gap(objective: Array, reference: Array, offset: Array, maximise: bool) -> Array:
    """`Problem.gap`, given the instances' offsets."""
    base = np.abs(reference - offset)
    worse_by = reference - objective if maximise else objective - reference
    return worse_by / np.where(base == 0, 1.0, base)


def gaps_to(
    objective: Array, reference: Array, offset: Array, maximise: bool, of_mean: bool = False
) -> Array:
    """The gaps that tables and curves show: NaN where the reference is zero. A bound over time
    holds only for the mean, so with `of_mean` each difference is a share of the reference's
    mean."""
    if of_mean:
        mean = np.full(len(reference), reference.mean())
        objective, reference = objective - reference + mean, mean
    return np.where(
        reference == offset, np.nan, relative_gap(objective, reference, offset, maximise)
    )


def bears_shares(bound: Array, nearest: float) -> bool:
    """Whether gaps can be shares of a bound's mean. They cannot if it has another sign than the
    `nearest` mean that a policy reached, or is close to zero beside that or its own error."""
    mean, error = float(bound.mean()), float(bound.std()) / math.sqrt(len(bound))
    return mean * nearest > 0 and abs(mean) > max(_NEAR_ZERO * abs(nearest), 2 * error)


def reference_of(problem: Any) -> str:
    """The solver whose results a benchmark set stores: over time, the bound or `dp`, or else the
    first rule that is tuned."""
    for name in (BOUND, "dp"):
        if name in problem.solvers and problem.solvers[name].author == "frame":
            return name
    return next(iter(tunables_of(problem)), problem.expert) if problem.sequential else "best"
