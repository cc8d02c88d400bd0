"""The frame that every problem fills in: generate, complete, score and check."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar

import numpy as np

from mec_gym.core.episodes import Episodes
from mec_gym.core.rollout import myopic, random
from mec_gym.core.scenario import USER_TABLE, Scenario, build_scenario
from mec_gym.core.solver import Effort, Proposal, Solution, Solver
from mec_gym.errors import InputError, unknown, within
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.rng import Draws, content_keys, named_key, subkeys
from mec_gym.kernels.threads import thread_count
from mec_gym.registry import get_problem
from mec_gym.schema.fields import Field, Table, fields_of, size_field
from mec_gym.schema.instances import Instances
from mec_gym.schema.limits import BATCH_VALUES, at_most
from mec_gym.schema.units import with_prefix

STREAMS = ("test", "validation", "train", "benchmark")
SEED = Field(low=0, high=2**53, whole=True)
COUNT = Field(low=1, high=10**8, whole=True)
_CHUNK_VALUES = 2**20


class Problem(ABC):
    """An optimisation problem: a combinatorial choice, completed by a continuous allocation.

    Users call `generate`, `solve`, `check` and `gap`. A subclass sets the class attributes and
    writes `complete`, `score` and `audit`, whose `data` is a named tuple of batch-first arrays.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    unit: ClassVar[str]
    maximise: ClassVar[bool] = False
    instance_type: ClassVar[type]
    episodes: ClassVar[type[Episodes]]
    continuous_episodes: ClassVar[type[Episodes] | None] = None
    algorithms: ClassVar[Mapping[str, Solver]]
    """The solvers by name. The first is the expert."""
    presets: ClassVar[Mapping[str, Mapping[str, Any]]]
    """The scenarios. The first is the default, and the others list what they change in it."""
    parameters: ClassVar[Mapping[str, Field | Table]] = {}
    """The scenario parameters that are neither a size nor a field of the instance."""
    reference: ClassVar[str] = "best"
    """The solver whose results the benchmark stores."""
    size_axis: ClassVar[str] = "users"
    loss_limit: ClassVar[float] = 100.0
    """Returns below minus this are compressed, so that an infeasible ending is the worst."""
    notes: ClassVar[Mapping[str, str]] = {}
    """What a reader of a comparison should know, by scenario."""

    def __init__(self) -> None:
        self.fields = fields_of(self.instance_type)
        self.scenarios = {name: dict(values) for name, values in self.presets.items()}
        self.default_scenario = next(iter(self.scenarios))
        self.solvers = dict(self.algorithms)
        self.expert = next(iter(self.solvers))
        for name, rule in (("myopic", myopic), ("random", random)):
            self.solvers.setdefault(name, Solver(functools.partial(rule, self)))

    def __repr__(self) -> str:
        return f"<problem {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A copied environment shares its problem, whose registered solvers may not be picklable.
        return get_problem, (self.name,)

    # What a problem states.

    def draw(self, scenario: Scenario, draws: Draws) -> Any:
        """One instance for each key of `draws`."""
        return scenario.draw_instances(draws, self.instance_type)

    @abstractmethod
    def complete(self, data: Any, rows: Array, choice: Array, /) -> Decision:
        """The best decision for `choice[k]` on instance `rows[k]`, with NaN if there is none."""

    @abstractmethod
    def score(self, data: Any, rows: Array, decision: Decision, /) -> Array:
        """The objective of decision k on instance `rows[k]`; NaN if infeasible."""

    @abstractmethod
    def audit(self, data: Any, decision: Decision, /) -> dict[str, Array]:
        """For each constraint, in words, whether each instance's decision keeps it."""

    def offset(self, data: Any, rows: Array | slice = slice(None), /) -> Array:
        """The part of the objective that no decision changes. Gaps and rewards leave it out."""
        return np.zeros(len(data[0]))[rows]

    def metrics(self, data: Any, decision: Decision, /) -> dict[str, Array]:
        """Further figures for each instance, such as `offloaded`, the share of users."""
        return {}

    def why_infeasible(self, data: Any, choice: Array) -> str:
        """The reason that a choice fails on a batch of one."""
        return "the choice cannot meet the constraints"

    def picture(self, axes: Any, data: Any, decision: Decision, /) -> None:
        """Draw a batch of one on Matplotlib axes."""
        axes.axis("off")
        lines = (f"{name}: {np.round(values[0], 4)}" for name, values in decision.items())
        axes.text(0, 1, "\n".join(lines), va="top", family="monospace", wrap=True)

    def settle_sizes(self, sizes: dict[str, int]) -> dict[str, int]:
        """Add the lengths of axes that follow from others."""
        return sizes

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, Any]:
        """The overrides that make a scenario `factor` times as large, and keep it feasible."""
        return {self.size_axis: factor * scenario[self.size_axis]}

    def validate(self, data: Any) -> None:
        """Refuse instances whose fields are out of range or do not fit together."""
        for (name, field), array in zip(self.fields.items(), data, strict=True):
            with within(name):
                field.check(array)

    def open_episodes(
        self, data: Any, slots: int, continuous: bool = False, trace: bool = True
    ) -> Episodes:
        """Slots for episodes on `data`. Without `trace`, an outcome may leave out what is
        costly."""
        kind = self.continuous_episodes if continuous else self.episodes
        if kind is None:
            raise InputError(f"{self.name} has no environment with continuous actions")
        return kind(self, data, slots, trace)

    # What users call.

    def scenario(self, scenario: Any = None, /, **overrides: Any) -> Scenario:
        """A scenario by name or from a file, with any parameter overridden."""
        if isinstance(scenario, Scenario):
            scenario, overrides = scenario.name, scenario.overrides | overrides
        return build_scenario(
            self, self.default_scenario if scenario is None else scenario, overrides
        )

    def generate(
        self,
        count: int,
        scenario: Any = None,
        seed: int = 0,
        stream: str = "test",
        **overrides: Any,
    ) -> Instances:
        """Draw instances. Instance k depends on the scenario, stream, seed and k alone."""
        with within("count"):
            count = int(COUNT.read(count))
        with within("seed"):
            seed = int(SEED.read(seed))
        if stream not in STREAMS:
            raise unknown("stream", stream, STREAMS)
        settings = self.scenario(scenario, **overrides)
        key = named_key(stream, seed)
        values = sum(array.size for array in self.draw(settings, Draws(np.array([key]))))
        at_most("count x values of an instance", count * values, BATCH_VALUES)
        keys = subkeys(key, np.arange(count))
        chunks = np.array_split(keys, min(count, 1 + count * values // _CHUNK_VALUES))
        drawn = Instances.join(
            [Instances(self.name, self.draw(settings, Draws(k))) for k in chunks]
        )
        with within("the scenario draws a bad value"):
            self.validate(drawn.data)
        return drawn

    def solve(
        self,
        instances: Instances,
        solver: str = "expert",
        *,
        seed: int = 0,
        budget: float = 1.0,
        threads: int | None = None,
    ) -> Solution:
        """Run a solver on a batch. `budget` multiplies the work that a search may do.

        A result depends on its instance, the seed and the budget: not on the batch or `threads`.
        """
        self.expect(instances)
        algorithm = self.solver(solver)
        algorithm.admit(solver, instances.sizes)
        with within("budget"):
            budget = Field(high=1e6).read(budget)

        def run(part: Instances) -> Solution:
            effort = Effort(content_keys(part.data, seed), budget)
            return self.assess(part, algorithm.run(part.data, effort))

        count, threads = len(instances), thread_count(threads)
        if threads == 1 or algorithm.threads_from is None or count < algorithm.threads_from:
            return run(instances)
        pieces = min(8 * threads, max(threads, count // algorithm.threads_from), count)
        parts = [instances[rows] for rows in np.array_split(np.arange(count), pieces)]
        # A pool of its own, so that an interrupt cancels the pieces that have not begun.
        pool = ThreadPoolExecutor(threads)
        try:
            return Solution.join(list(pool.map(run, parts)))
        finally:
            pool.shutdown(cancel_futures=True)

    def assess(self, instances: Instances, proposal: Proposal | Array) -> Solution:
        """Complete and score choices. The results of solvers and policies all pass through here."""
        if not isinstance(proposal, Proposal):
            proposal = Proposal(np.ascontiguousarray(proposal, np.int64))
        rows = np.arange(len(instances))
        decision, objective = proposal.decision, proposal.objective
        if decision is None:
            decision = self.complete(instances.data, rows, proposal.choice)
        if objective is None:
            objective = self.score(instances.data, rows, decision)
        optimal = np.zeros(len(rows), np.bool_) if proposal.optimal is None else proposal.optimal
        bound = np.full(len(rows), np.nan) if proposal.bound is None else proposal.bound
        # A bound may pass the objective by a rounding error; a larger excess is left to be seen.
        rounding = 1e-9 * np.abs(objective - self.offset(instances.data)) + 1e-15 * np.abs(
            objective
        )
        tight = optimal | (np.abs(bound - objective) <= rounding)
        bound = np.where(tight, objective, np.where(np.isfinite(bound), bound, np.nan))
        return Solution(objective, decision, proposal.choice, bound, tight & ~np.isnan(objective))

    def check(self, instances: Instances, decision: Mapping[str, Any]) -> list[list[str]]:
        """For each instance, the constraints that its decision breaks. Empty means valid."""
        self.expect(instances)
        with np.errstate(all="ignore"):
            kept = self.audit(instances.data, {k: np.asarray(v) for k, v in decision.items()})
        return [[rule for rule, ok in kept.items() if not ok[i]] for i in range(len(instances))]

    def gap(self, instances: Instances, objective: Array, reference: Array) -> Array:
        """The distance from a reference as a fraction of it, positive when worse.

        Against a reference of zero it is the plain difference. It is NaN if either is infeasible.
        """
        return relative_gap(objective, reference, self.offset(instances.data), self.maximise)

    # Lookups.

    def show(self, objective: float) -> str:
        """An objective with its unit, such as "42.6 Mbit/s"."""
        return with_prefix(objective, self.unit)

    def solver(self, name: str, also: Sequence[str] = ()) -> Solver:
        """A solver by name. An error lists `also` among the choices."""
        if name != "expert" and name not in self.solvers:
            raise unknown(f"{self.name} solver", name, [*self.solvers, "expert", *also])
        return self.solvers[self.expert if name == "expert" else name]

    def expect(self, instances: Instances) -> None:
        """Refuse anything but instances of this problem."""
        if not isinstance(instances, Instances) or instances.problem != self.name:
            raise InputError(f"expected instances of {self.name}, not {instances!r:.80}")

    def parameter_specs(self) -> dict[str, Field | Table]:
        """What each scenario parameter may hold."""
        specs: dict[str, Field | Table] = {
            name: self.parameters.get(name) or self.fields.get(name) or size_field(name)
            for name in self.scenarios[self.default_scenario]
        }
        columns = {
            name: spec
            for name, spec in specs.items()
            if isinstance(spec, Field) and spec.axes == (self.size_axis,)
        }
        return specs | {USER_TABLE: Table(self.size_axis, columns)}


def relative_gap(objective: Array, reference: Array, offset: Array, maximise: bool) -> Array:
    """`Problem.gap`, given the instances' offsets."""
    base = np.abs(reference - offset)
    worse_by = reference - objective if maximise else objective - reference
    return worse_by / np.where(base == 0, 1.0, base)
