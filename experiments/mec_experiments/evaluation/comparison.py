"""Solvers and policies on the same held-out instances."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import mec_gym
from mec_agents.players.rollout_env import open_rollout_env
from mec_experiments.evaluation.accumulator import MetricAccumulator, in_batches
from mec_experiments.evaluation.methods import named_method, policy_method, select_pretrained
from mec_experiments.evaluation.request import MOST_INSTANCES
from mec_experiments.evaluation.results import Results
from mec_experiments.evaluation.selection import (
    Players,
    policy_accumulators,
    pool_seeds,
    solver_names,
    why_no_bound,
)
from mec_experiments.tables.rows import NO_BOUND, SHIPPED, Row
from mec_gym.api.streams import generate_batches
from mec_gym.api.variants import for_action
from mec_gym.benchmark.sets import Benchmark
from mec_gym.core.generation import tunables_of
from mec_gym.core.scenario import Scenario, ScenarioSource
from mec_gym.core.solver import BOUND, Solution
from mec_gym.envs.soundness import check_quickly
from mec_gym.errors import InputError, NoBoundError, notice, within
from mec_gym.kernels.arrays import Arrays
from mec_gym.schema.arguments import read_count
from mec_gym.schema.instances import Instances
from mec_gym.schema.limits import at_most
from mec_gym.views.progress import LARGE, progress_bar

MOST_RESULTS = 4_000_000
"""Instances times rows. So many fit in memory with their metrics, and in a results file."""
USUAL_COUNT, USUAL_SAMPLES = 200, 16
_KEPT_VALUES = 2**26  # up to this size, results keep their instances and every row's decisions


def source_of(scenario: Scenario, seed: int) -> str:
    """Where drawn instances came from, in words."""
    return f"a given set, seed {seed}" if scenario.set_size else f"seed {seed}"


class Comparison:
    """A comparison whose every argument has been checked, and which has not run yet. It shares
    the memory with the other `points` of a study."""

    def __init__(
        self,
        problem: str,
        players: Players,
        scenario: ScenarioSource,
        overrides: Mapping[str, object],
        solvers: Sequence[str] | None,
        count: int | None,
        seed: int,
        benchmark: Benchmark | None,
        samples: int | None,
        expert: str,
        points: int = 1,
    ) -> None:
        model = mec_gym.get_problem(problem)
        if benchmark is None:
            self.scenario: Scenario = model.scenario(scenario, **overrides)
            members = self.scenario.set_size
            self.count = read_count((members or USUAL_COUNT) if count is None else count)
            self._source = source_of(self.scenario, seed)
            at_most("count", self.count, MOST_INSTANCES)
            first = model.generate(
                1, dataclasses.replace(self.scenario, ranges={}), seed
            )  # largest
            self._parts = generate_batches(model, self.count, self.scenario, seed, "test")
        elif overrides:
            raise InputError("a benchmark set is fixed; leave out its parameters")
        else:
            first, self._parts = benchmark.instances[:1], iter([benchmark.instances])
            self.count, self._source = len(benchmark.instances), f"benchmark {benchmark.name}"
            assert benchmark.instances.origin is not None
            self.scenario = benchmark.instances.origin
        check_quickly(model, self.scenario)
        model._expect_room_for_logs(first.data)
        for name, seeds in players.items():
            with within(name):
                for policy in seeds:
                    form = policy.form(model, first.data)
                    policy.admit(open_rollout_env(model, first.data, 1, form), 1)
                    model = for_action(
                        model, form.action
                    )  # one policy's action can change every row's score
        if model.origin.action and benchmark is not None:
            raise InputError(
                f"the benchmark's values do not hold for {model.origin.action} actions; use a count"
            )
        # Version 1 shows a preset's own policy at other sizes.
        pinned = benchmark is not None and benchmark.name.startswith("v1/")
        played = select_pretrained(model, self.scenario, first.sizes, pinned)[0]
        names = solver_names(model, played, first.sizes, solvers, players, expert)
        self._needs_bound, self._no_bound = solvers is not None or expert == BOUND, ""
        if (
            solvers is None
            and model.sequential
            and not model.trusted
            and not {BOUND, "dp"} & {*names}
        ):
            self._no_bound = why_no_bound(model, first.sizes)
        if expert in SHIPPED:
            raise InputError("expert: gaps must refer to a solver, and not to a policy")
        if model.expert in names and model.footprint(first.data) > LARGE and not model.sequential:
            notice(f"{model.expert} may take hours at this size; see --expert and --solver.")
        named = {n: named_method(model, n, self.scenario, first.sizes, pinned) for n in names}
        if benchmark is not None and not pinned:  # version 2 tuned these for each of its sets
            record: Any = functools.partial(dict, tuned_for=benchmark.name)
            named |= {
                n: named[n]._replace(record=record)
                for n in named.keys() & tunables_of(model).keys()
            }
        self._groups = [
            [MetricAccumulator(n, "solver", m)] for n, m in named.items() if m.policy is None
        ]
        shipped = {name: [method] for name, method in named.items() if method.policy}
        given = {name: list(map(policy_method, seeds)) for name, seeds in players.items()}
        self._task, self._players = model, players
        self._samples = 1 if model.sequential else USUAL_SAMPLES if samples is None else samples
        asked = samples is not None
        self._groups += policy_accumulators(shipped | given, self._samples, shipped, asked)
        for name, rows in Counter(group[0].name for group in self._groups).items():
            if rows > 1:
                raise InputError(f"two rows would be named '{name}'; rename the policy")
        runs = sum(map(len, self._groups))
        at_most(f"count x {runs} rows", self.count * runs, MOST_RESULTS)
        at_most(f"count x {runs} rows x values", points * self.count * runs, 10 * MOST_RESULTS)
        self._keeps = points * self.count * runs * model.footprint(first.data) <= _KEPT_VALUES
        self._keeps &= not self.scenario.loose_sizes

    def _added(
        self, group: list[MetricAccumulator], row: MetricAccumulator, batch: Instances[Arrays]
    ) -> Solution | None:
        """Play a batch. A bound that nobody asked for, and that fails its test, leaves the
        table."""
        try:
            return row.add(batch)
        except NoBoundError as error:
            if self._needs_bound or row.name != BOUND:
                raise
            self._groups.remove(group)
            self._no_bound = str(error)
            return None

    def run(self, progress: bool) -> Results:
        """Play every row on every instance."""
        model, accumulators = (
            self._task,
            [accumulator for group in self._groups for accumulator in group],
        )
        offsets, kept, done = [], [], 0
        solutions: dict[str, list[Solution]] = {group[0].name: [] for group in self._groups}
        with progress_bar(f"compare {model.name}", self.count * len(accumulators), progress) as bar:
            for batch in in_batches(model, self._parts):
                for group in list(self._groups):
                    for accumulator in group:
                        bar(done, accumulator.name)
                        solution, done = self._added(group, accumulator, batch), done + len(batch)
                        if self._keeps and accumulator is group[0] and solution is not None:
                            solutions[accumulator.name].append(solution)
                offsets.append(model.offset(batch.data))
                kept += [batch] * self._keeps
            bar(done, "")
        rows = [
            Row.pooled(group[0].name, [accumulator.row() for accumulator in group])
            for group in self._groups
        ]
        if self._no_bound:
            rows[0] = dataclasses.replace(rows[0], ran=rows[0].ran | {NO_BOUND: self._no_bound})
            solutions.pop(BOUND, None)
        rows += pool_seeds(self._players, {row.name: row for row in rows}, self._samples)
        results = Results(
            model.name,
            self.scenario.name,
            dict(self.scenario.overrides),
            self._source,
            np.concatenate(offsets),
            rows,
            Instances.join(kept) if kept else None,
            {name: Solution.join(parts) for name, parts in solutions.items() if parts},
        )
        results.check_references()
        return results
