"""The user's face of a problem: generate, solve, evaluate and check."""

import copy
import dataclasses
import inspect
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np

from mec_gym.api import scoring
from mec_gym.api.guards import GUARDS, Guarded, as_numbers, check_data, read_decision
from mec_gym.api.scenarios import build_scenario, parameter_specs
from mec_gym.core import catalogue
from mec_gym.core.definition import Definition
from mec_gym.core.model import function_of, is_built_in, unchecked
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import UNTUNED, Effort, Proposal, Solution, Solver, Tuning
from mec_gym.errors import InputError, unknown, warn, within
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.schema.arguments import read_count, read_seed, thread_count
from mec_gym.schema.fields import Field, Table
from mec_gym.schema.instances import Instances, instance_keys
from mec_gym.schema.limits import BATCH_VALUES, at_most
from mec_gym.search.standard import standard_solvers

STREAMS = ("test", "validation", "train", "benchmark")
ACTIONS = ("discrete", "continuous", "scores", "hybrid", "flat-hybrid", "nearby")
_STATEMENT = ("score", "complete", "audit", "offset", "maximise")  # all that a proof rests on
_ADDED = ("fields", "scenarios", "default_scenario", "family", "expert", "_standard", "solvers")
_CHUNK_VALUES = 2**20


class Problem(Definition[Data]):
    """An optimisation problem. `get_problem` gives the built-in ones.

    A solver or a policy makes a *choice*, such as who offloads where. The problem *completes* it
    with the best powers and times, which gives a *decision*, and scores that.

    To use a problem, call `generate`, `solve`, `evaluate`, `check` and `gap`. To add one, subclass
    it, set the attributes below, and write `complete`, `score` and `audit`.

    Attributes:
        name: What `get_problem` and the command line call it.
        title: What tables and figures call its objective.
        unit: The objective's SI unit.
        maximise: Whether a larger objective is better.
        instance_type: A named tuple of arrays, each annotated with a `Field`.
        episodes: The subclass of `Episodes` that plays it step by step.
        presets: The parameters of each scenario, by name. The first is the default.
        algorithms: A `Solver` by name. The first is the expert.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in GUARDS if cls.variables is not None else ():
            method = inspect.getattr_static(cls, name)
            if not isinstance(method, Guarded) and not getattr(
                method, "__isabstractmethod__", False
            ):
                setattr(cls, name, Guarded(name, method))

    def __init__(self) -> None:
        super().__init__()
        scenarios = {**self.presets, **self.further_scenarios}
        self.scenarios = {name: dict(values) for name, values in scenarios.items()}
        self.default_scenario = next(iter(self.scenarios))
        self.family: tuple[str, ...] = (self.name,)
        """Its own name, and those of the problems that it was derived from."""
        self.expert = next(iter(self.algorithms))
        self._standard = standard_solvers(self, self.scenario)
        self.solvers = dict(self.algorithms)
        for name, solver in self._standard.items():
            self.solvers.setdefault(name, solver)

    def own_attributes(self) -> dict[str, Any]:
        """What a subclass has set on this object, without what `Problem` adds."""
        return {name: value for name, value in vars(self).items() if name not in _ADDED}

    @classmethod
    def rebuilt(cls, own: dict[str, Any]) -> Self:
        """The problem that had these `own_attributes`, in another process."""
        problem = object.__new__(cls)
        vars(problem).update(own)
        Problem.__init__(problem)
        return problem

    def __repr__(self) -> str:
        return f"<problem {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A copied environment shares its problem, whose registered solvers may not be picklable.
        return catalogue.find, (self.name,)

    def scenario(self, scenario: Any = None, /, **overrides: Any) -> Scenario:
        """A checked set of parameters. Read one with `scenario["users"]`.

        Args:
            scenario: The name of a scenario, or the path of a scenario file. By default the
                problem's first.
            **overrides: Parameters that differ from the scenario's, such as `users=8` or
                `noise_w="-90 dBm"`. A plain number is in SI units.
        """
        if isinstance(scenario, Scenario):
            if not overrides and scenario.specs == self.parameter_specs():
                return scenario
            scenario, overrides = scenario.name, scenario.overrides | overrides
        name = self.default_scenario if scenario is None else scenario
        return build_scenario(self, self.family, self.scenarios, name, overrides)

    def generate(
        self,
        count: int,
        scenario: Any = None,
        seed: int = 0,
        stream: str = "test",
        **overrides: Any,
    ) -> Instances[Data]:
        """Draw a batch of instances. Instance k is the same whatever `count` is.

        Args:
            count: How many.
            scenario: The name of a scenario, or the path of a scenario file. By default the
                problem's first.
            seed: Different seeds share no instances.
            stream: "test", "validation" or "train". Different streams share no instances either, so
                tune on "validation". If the scenario has an `instance_set`, "test" takes its
                members in order, and the others pick them at random.
            **overrides: Parameters that differ from the scenario's, such as `users=8` or
                `noise_w="-90 dBm"`. A plain number is in SI units.
        """
        settings = self.scenario(scenario, **overrides)
        if read_count(count) > 1:
            settings.expect_one_size("a batch")
        return Instances.join(list(self.batches(count, settings, seed, stream, BATCH_VALUES)))

    def batches(
        self, count: int, scenario: Scenario, seed: int, stream: str, most_values: int | None = None
    ) -> Iterator[Instances[Data]]:
        """The instances of `generate`, a few at a time."""
        count, seed = read_count(count), read_seed(seed)
        if stream not in STREAMS:
            raise unknown("stream", stream, STREAMS)
        key, in_order = named_key(stream, seed), stream == "test"
        if in_order and count > (scenario.set_size or count):
            raise InputError(
                f"count: it is {count:,}, but the set has {scenario.set_size:,} instances"
            )
        values = sum(array.size for array in self.drawn(scenario, np.array([key])))
        if most_values is not None:
            at_most("count x values of an instance", count * values, most_values)
        size = 1 if scenario.loose_sizes else max(1, _CHUNK_VALUES // values)
        for first in range(0, count, size):
            rows = np.arange(first, min(count, first + size))
            data = self.drawn(scenario, subkeys(key, rows), rows if in_order else None)
            with within("the scenario draws a bad value"):
                self.validate(data)
            yield Instances(self.name, data, scenario)

    def solve(
        self,
        instances: Instances[Data],
        solver: str = "expert",
        *,
        seed: int = 0,
        budget: float = 1.0,
        threads: int | None = None,
    ) -> Solution:
        """Run a solver on a batch.

        Args:
            instances: From `generate` or `load_instances`.
            solver: Its name. "expert" is the paper's algorithm, and "best" the strongest search.
            seed: For solvers that draw random numbers.
            budget: Multiplies the work that a search may do.
            threads: The most to use; by default, one for each core. The results do not depend on
                it, nor on the other instances of the batch.
        """
        self.expect(instances)
        algorithm = self.solver(solver)
        algorithm.admit(solver, instances.sizes)
        with within("budget"):
            budget = Field(high=1e6).read(budget)
        count, threads = len(instances), thread_count(threads)
        if threads == 1 or algorithm.threads_from is None or count < algorithm.threads_from:
            return self.run(instances, solver, seed, budget)
        pieces = min(8 * threads, max(threads, count // algorithm.threads_from), count)
        parts = [instances[rows] for rows in np.array_split(np.arange(count), pieces)]
        # A pool of its own, so that an interrupt cancels the pieces that have not begun.
        pool = ThreadPoolExecutor(threads)
        try:
            return Solution.join(list(pool.map(lambda p: self.run(p, solver, seed, budget), parts)))
        finally:
            pool.shutdown(cancel_futures=True)

    def run(
        self, instances: Instances[Data], name: str, seed: int = 0, budget: float = 1.0
    ) -> Solution:
        """`solve` on one thread, for instances and a size that were checked already."""
        solver, data = self.solver(name), instances.data
        answer = solver.run(data, Effort(instance_keys(data, seed), budget, instances.origin, seed))
        proposal = answer if isinstance(answer, Proposal) else Proposal(answer)
        if solver.foreign:
            proposal = dataclasses.replace(proposal, objective=None, bound=None, optimal=None)
        if is_built_in(solver.run) and (self.completes_validly or not solver.foreign):
            return scoring.settle(self, data, proposal)
        with within(f"solver '{name}'"):
            return scoring.settle(self, data, *scoring.read_proposal(self, data, proposal, False))

    def evaluate(
        self, instances: Instances[Data], choices: Any = None, *, decision: Any = None
    ) -> scoring.Evaluation:
        """Score your own choices, or your own decisions.

        Whatever breaks a constraint gets an objective of NaN, and leaves the others as they are.

        Args:
            instances: The batch that they are for.
            choices: Whole numbers of shape (instances, length) or (instances, population, length).
                Each choice gets its best powers and times.
            decision: In place of `choices`: arrays by name in SI units, like `Solution.decision`.

        Raises:
            InputError: If a shape is wrong or an index is out of range.
        """
        self.expect(instances)
        return scoring.evaluate(self, instances.data, choices, decision)

    def assess(self, instances: Instances[Data], proposal: Proposal | Array) -> Solution:
        """Score the answer of an algorithm of yours, as `solve` scores that of a solver.

        Args:
            instances: The batch that it is for.
            proposal: Choices of shape (instances, length), or a `Proposal`.
        """
        self.expect(instances)
        data = instances.data
        return scoring.settle(self, data, *scoring.read_proposal(self, data, proposal, True))

    def check(self, instances: Instances[Data], decision: Mapping[str, Any]) -> list[list[str]]:
        """For each instance, the constraints that its decision breaks, in words. An empty list
        means that it is valid.

        Args:
            instances: The batch.
            decision: Arrays by name in SI units, like `Solution.decision`.
        """
        self.expect(instances)
        read = read_decision(self, instances.data, decision, (len(instances),), indices=False)
        with np.errstate(all="ignore"):
            kept = unchecked(self.audit)(instances.data, read)
        return [[rule for rule, ok in kept.items() if not ok[i]] for i in range(len(instances))]

    def gap(self, instances: Instances[Data], objective: Array, reference: Array) -> Array:
        """How much worse each objective is than a reference, as a fraction of the reference.

        It is NaN if either is infeasible. Against a reference of zero it is the plain difference,
        with a warning.

        Args:
            instances: The batch.
            objective: Of shape (..., instances), in the problem's unit.
            reference: The same, usually the objective of "best".
        """
        self.expect(instances)
        sides = as_numbers("objective", objective), as_numbers("reference", reference)
        for name, side in zip(("objective", "reference"), sides, strict=True):
            if side.ndim and side.shape[-1] != len(instances) and len(instances) > 1:
                raise InputError(
                    f"{name}: its shape is {side.shape}, but there are {len(instances)} instances"
                )
        offset = self.offset(instances.data)
        if ((sides[1] == offset) & (sides[0] != offset)).any():
            warn("gap: where the reference is zero, it is a difference and no share of anything")
        return relative_gap(*sides, offset, self.maximise)

    # Lookups.

    def solver(self, name: str, also: Sequence[str] = ()) -> Solver[Data]:
        """A solver by name. An error lists `also` among the choices.

        Under a changed objective, the algorithms written for the old one lose their proofs and
        bounds, and `exact`, `best` and `anneal` are those that work for any objective. They prove
        nothing either while the completion is the one that was written for the old objective.
        """
        if not isinstance(name, str) or (name != "expert" and name not in self.solvers):
            raise unknown(f"{self.name} solver", name, [*self.solvers, "expert", *also])
        solver = self.solvers[self.expert if name == "expert" else name]
        if solver.foreign or self._outdates(solver):
            if name in ("exact", "best", "anneal") and name in self._standard:
                usual = name != "anneal"
                own = self._completes_for_itself(solver)
                return dataclasses.replace(self._standard[name], usual=usual, foreign=not own)
            return dataclasses.replace(solver, foreign=True)
        if self.hybrid or (len(self.family) > 1 and self.is_standard(name)):
            # A proof would cover the choices, and not the powers.
            return dataclasses.replace(solver, foreign=True)
        return solver

    def _completes_for_itself(self, solver: Solver[Data]) -> bool:
        owner = self._owner_of(solver)
        return len(self.family) == 1 and (
            owner is None or function_of(self.complete) != function_of(owner.complete)
        )

    def tuning(self, name: str, scenario: Scenario | None) -> Tuning | None:
        """What a solver with parameters was tuned for. One that fits itself does so now."""
        solver, name = self.solver(name), self.expert if name == "expert" else name
        if solver.tune is not None:
            return solver.tune(scenario)
        if name not in self.tunables:
            return None
        if scenario is None:
            return Tuning("unknown", "plays the instances' own parameters, which may be untuned")
        base = scenario.name if scenario.name in self.presets else self.default_scenario
        preset = self.scenario(base)
        if given := [key for key in scenario.changes_from(preset) if key in self.tunables[name]]:
            return Tuning("unknown", f"plays the given {' and '.join(given)}, and is not retuned")
        if not self.changes(scenario, preset) and len(self.family) == 1:
            return Tuning(base)
        return Tuning(
            base,
            f"{UNTUNED} for this setting: it has the parameters of {self.family[-1]} '{base}'. "
            "`mec-gym tune` finds better ones",
        )

    def is_standard(self, name: str) -> bool:
        """Whether a solver is one that the frame gives every problem."""
        return name in self._standard and self.solvers.get(name) is self._standard[name]

    def _owner_of(self, solver: Solver[Data]) -> Any:
        """The first class that listed a solver."""
        for kind in reversed(type(self).__mro__):
            if any(own.run is solver.run for own in vars(kind).get("algorithms", {}).values()):
                return kind
        return None

    def _outdates(self, solver: Solver[Data]) -> bool:
        """Whether this problem's statement differs from that of the class that has the solver."""
        kind = self._owner_of(solver)
        if kind is None or (kind is type(self) and vars(self).keys().isdisjoint(_STATEMENT)):
            return False
        return any(
            function_of(getattr(self, name)) != function_of(getattr(kind, name))
            for name in _STATEMENT
        )

    def expect(self, instances: Instances[Data]) -> None:
        """Refuse anything but sound instances of this problem, or of one with the same fields."""
        if not isinstance(instances, Instances) or not isinstance(
            instances.data, self.instance_type
        ):
            raise InputError(f"expected instances of {self.name}, not {_name_of(instances)}")
        check_data(self, instances.data)

    def parameter_specs(self) -> dict[str, Field | Table]:
        """What each scenario parameter may hold."""
        return parameter_specs(self)

    def for_action(self, action: str) -> Self:
        """The problem as it is scored when it is played with this kind of action."""
        if action not in ACTIONS:
            raise unknown("action", action, ACTIONS)
        if self.hybrid or not action.endswith("hybrid"):
            return self
        if self.hybrid_episodes is None:
            raise InputError(f"{self.name} has no hybrid action")
        return self.derive(
            type(self), self.name + catalogue.HYBRID, hybrid=True, **self.hybrid_traits
        )

    def derive(self, kind: type[Self], name: str, **traits: Any) -> Self:
        """A problem with this one's instances, scenarios and solvers, but another objective."""
        derived = object.__new__(kind)
        vars(derived).update(vars(self), name=name, family=(name, *self.family), **traits)
        derived.scenarios = copy.copy(self.scenarios)
        derived._standard = standard_solvers(derived, derived.scenario)
        derived.solvers = {
            key: derived._standard[key]
            if self.is_standard(key)
            else dataclasses.replace(solver, foreign=True)
            for key, solver in self.solvers.items()
        }
        return derived


def _name_of(value: Any) -> str:
    return f"those of {value.problem}" if isinstance(value, Instances) else f"{value!r:.80}"


def relative_gap(objective: Array, reference: Array, offset: Array, maximise: bool) -> Array:
    """`Problem.gap`, given the instances' offsets."""
    base = np.abs(reference - offset)
    worse_by = reference - objective if maximise else objective - reference
    return worse_by / np.where(base == 0, 1.0, base)
