"""The user's interface to a problem: generate, solve, evaluate and check."""

import dataclasses
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

from mec_gym.api import scoring
from mec_gym.api.guards import (
    GUARDS,
    as_numbers,
    check_instances,
    guarded,
    read_decision,
)
from mec_gym.api.members import check_members
from mec_gym.api.partial import read_fixed, solver_from
from mec_gym.api.provenance import Provenance
from mec_gym.api.scenarios import build_scenario, parameter_specs
from mec_gym.api.scoring import relative_gap, solve_on_threads
from mec_gym.api.streams import generate_batches
from mec_gym.core.choice_episodes import PLAIN
from mec_gym.core.model import Model, OneShotModel, Origin
from mec_gym.core.scenario import Scenario
from mec_gym.core.scores import ScoreEpisodes
from mec_gym.core.scoring import run_audit
from mec_gym.core.solver import Effort, Proposal, Solution, Solver
from mec_gym.errors import InputError, unknown, warn, within
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.arguments import read_count, thread_count
from mec_gym.schema.fields import Field, fields_of
from mec_gym.schema.instances import Instances, instance_keys
from mec_gym.schema.limits import BATCH_VALUES
from mec_gym.search.standard import rules, searches


class BaseProblem(Provenance, Model[Data]):
    """What problems of both kinds offer. Its methods check their arguments, and then call
    `model`."""

    _guessed: Collection[str] = ()  # parameters of solvers that no preset states

    def __init__(self) -> None:
        check_members(self)
        self.data_type = self._data_type()
        self.fields = fields_of(self.data_type)
        self.origin = self._inherit(Origin((self.name,)))
        scenarios = {**self.presets, **self.further_scenarios}
        self.scenarios = {name: dict(values) for name, values in scenarios.items()}
        self.expert = next(iter(self.algorithms))
        self.solvers: dict[str, Solver[Data]] = {}
        self.actions = self._usual_actions() | dict(self.actions)
        self._assemble()

    def _data_type(self) -> type[Data]:
        return self.instance_type

    @abstractmethod
    def _usual_actions(self) -> dict[str, type]:
        """The classes of episodes that every problem of this kind has, by action."""

    @abstractmethod
    def _general_solvers(self) -> dict[str, Solver[Data]]:
        """The solvers that every problem of this kind has."""

    def _assemble(self) -> None:
        """Make the plain model, give it its solvers, and guard the hooks that users can call."""
        model = object.__new__(type(self))
        vars(self)["model"] = model
        vars(model).update(vars(self))
        author: Any = "problem" if self.trusted else "user"
        own = self.solvers or {
            name: dataclasses.replace(solver.bound_to(model), author=author)
            for name, solver in self.algorithms.items()
        }
        general = {
            name: dataclasses.replace(solver, author="frame")
            for name, solver in model._general_solvers().items()
        }
        solvers = dict(own)
        for name, solver in general.items():
            if name not in own:
                solvers[name] = solver
            elif own[name].author == "frame":
                solvers[name] = dataclasses.replace(solver, usual=own[name].usual)
            elif own[name].foreign and name in ("exact", "best", "anneal"):
                solvers[name] = dataclasses.replace(solver, usual=name != "anneal")
        self.solvers = solvers
        for name in GUARDS if self.variables is not None else ():
            if hasattr(type(self), name):
                vars(self)[name] = guarded(model, name)

    @property
    def family(self) -> tuple[str, ...]:
        """Its own name, and those of the problems that it was derived from."""
        return self.origin.family

    @property
    def default_scenario(self) -> str:
        """The name of the first scenario."""
        return next(iter(self.scenarios))

    def __repr__(self) -> str:
        return f"<problem {self.name}>"

    def scenario(self, scenario: Any = None, /, **overrides: Any) -> Scenario:
        """A checked set of parameters. Read one with `scenario["users"]`.

        Args:
            scenario: The name of a scenario, or the path of a scenario file. By default the
                problem's first.
            **overrides: Parameters that differ from the scenario's, such as `users=8` or
                `noise_w="-90 dBm"`. A plain number is in SI units.
        """
        if isinstance(scenario, Scenario):
            if not overrides and scenario.specs == parameter_specs(self):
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
        return Instances.join(
            list(generate_batches(self, count, settings, seed, stream, BATCH_VALUES))
        )

    def solve(
        self,
        instances: Instances[Data],
        solver: str = "expert",
        *,
        seed: int = 0,
        budget: float = 1.0,
        threads: int | None = None,
        fixed: object = None,
    ) -> Solution:
        """Run a solver on a batch.

        Args:
            instances: From `generate` or `load_instances`.
            solver: Its name. "expert" is the paper's algorithm, and "best" the strongest search.
            seed: For solvers that draw random numbers.
            budget: Multiplies the work that a search may do.
            threads: The most to use; by default, one for each core. The results do not depend on
                it, nor on the other instances of the batch.
            fixed: Partial choices of shape (instances, length), or one for all, with None or NaN
                where an entry is open. An order may be just its beginning. The result keeps the
                other entries, and its `bound` and `optimal` are about such choices.
        """
        check_instances(self, instances)
        data = instances.data
        if fixed is None:
            algorithm = self.solver(solver)
            algorithm.admit(solver, instances.sizes)
        else:
            fixed = read_fixed(cast(OneShotModel[Data], self.model), data, fixed)
            algorithm = solver_from(self, solver, data, fixed)
        with within("budget"):
            budget = Field(high=1e6).read(budget)
        effort = Effort(instance_keys(data, seed), budget, instances.origin, seed, fixed)
        return solve_on_threads(self.model, solver, algorithm, data, effort, thread_count(threads))

    def assess(self, instances: Instances[Data], proposal: Proposal | Array) -> Solution:
        """Score the answer of an algorithm of yours, as `solve` scores that of a solver.

        Args:
            instances: The batch that it is for.
            proposal: Choices of shape (instances, length), or a `Proposal`.
        """
        check_instances(self, instances)
        data = instances.data
        return scoring.to_solution(
            self.model, data, *scoring.read_proposal(self.model, data, proposal, True)
        )

    def check(self, instances: Instances[Data], decision: Mapping[str, Any]) -> list[list[str]]:
        """For each instance, the constraints that its decision breaks, in words. An empty list
        means that it is valid.

        Args:
            instances: The batch.
            decision: Arrays by name in SI units, like `Solution.decision`.
        """
        check_instances(self, instances)
        read = read_decision(self, instances.data, decision, (len(instances),), indices=False)
        kept = run_audit(self, instances.data, read)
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
        check_instances(self, instances)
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

    def solver(self, name: str, also: Sequence[str] = ()) -> Solver[Data]:
        """A solver by name. An error lists `also` among the choices."""
        if not isinstance(name, str) or (name != "expert" and name not in self.solvers):
            if cause := self._why_no_solver(str(name)):
                raise InputError(f"{self.name} has no solver '{name}': {cause}")
            raise unknown(f"{self.name} solver", name, [*self.solvers, "expert", *also])
        return self.solvers[self.expert if name == "expert" else name]


class Problem(BaseProblem[Data], OneShotModel[Data]):
    """An optimisation problem that is decided in one go. `get_problem` gives the built-in ones.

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
        choices: The shape of a choice.
        episodes: A subclass of `Episodes` that plays it step by step, if you want features or masks
            of your own. Without `choices` it is needed.
        presets: The parameters of each scenario, by name. The first is the default.
        algorithms: A `Solver` by name. The first is the expert.
    """

    def _usual_actions(self) -> dict[str, type]:
        if self.episodes is None:
            if self.choices is None:
                raise InputError(f"{self.name}: give it `choices`, or `episodes` of its own")
            self.episodes = PLAIN[self.choices.kind]
        return {"discrete": self.episodes} | ({} if self.sequential else {"scores": ScoreEpisodes})

    def _general_solvers(self) -> dict[str, Solver[Data]]:
        searchable = not (self.sequential or self.episodes.continuous)
        return rules(self, self.scenario) | (searches(self) if searchable else {})

    def evaluate(
        self, instances: Instances[Data], choices: object = None, *, decision: Any = None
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
        check_instances(self, instances)
        return scoring.evaluate(self.model, instances.data, choices, decision)
