"""Validation for any learner: a fixed set of instances, each played once."""

import dataclasses
import functools
import math
import os
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

import mec_gym
from mec_agents.networks.torch_state import kept_random_state
from mec_agents.players.decoding import as_policy, run_policy
from mec_agents.players.wrappers import batch_of
from mec_agents.records.curves import FILE_NAME, Curve, Point
from mec_agents.records.run_settings import validation_count
from mec_gym.api.guards import check_instances
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import bears_shares, gaps_to, reference_of
from mec_gym.api.variants import for_action
from mec_gym.core.fingerprints import instances_digest
from mec_gym.core.scenario import Scenario, ScenarioSource
from mec_gym.core.sequential import is_bound
from mec_gym.declared.limits import Usage
from mec_gym.envs.batch import Batch
from mec_gym.errors import InputError, brief
from mec_gym.files.atomic import write_json
from mec_gym.files.outputs import claim_folder
from mec_gym.kernels.arrays import Array, Arrays, Data
from mec_gym.registry.problems import named_by
from mec_gym.schema.arguments import whole_number
from mec_gym.schema.instances import Instances

_KEPT_RESULTS = 64
_solved: dict[tuple[object, ...], tuple[Array, bool]] = {}


def solved(problem: Problem[Data], instances: Instances[Data], solver: str) -> tuple[Array, bool]:
    """A solver's objectives, and whether all are proven optimal. The seeds of a study share their
    validation instances, so the last results are kept."""
    key = problem, problem.solver(solver).run, instances_digest(instances.data)
    if key not in _solved:
        if len(_solved) >= _KEPT_RESULTS:
            del _solved[next(iter(_solved))]
        solution = problem.solve(instances, solver)
        _solved[key] = solution.objective, bool(solution.optimal.all())
    return _solved[key]


def feasible_mean(values: Array) -> float:
    """The mean of the values that are not NaN."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def _batch_behind(env: Any) -> Batch:
    batch = batch_of(env) if hasattr(env, "unwrapped") else None
    if batch is None and hasattr(getattr(env, "unwrapped", None), "remotes"):
        batch = getattr(env.get_attr("unwrapped", 0)[0], "_batch", None)
    if batch is None:
        raise InputError(f"give a problem's name, or an environment of mec-gym; not {brief(env)}")
    return batch


class Validation:
    """Plays a policy once on each of a fixed set of validation instances, and keeps the results as
    a learning curve. Call it now and then in your training loop, and give it to `compare`.

    Args:
        env: The environment that you train on. The instances are then of its scenario, and a
            function gets its observations and masks. Or an id, or a problem's name.
        scenario: With an id or a name: as for `compare`.
        overrides: Likewise.
        count: The number of instances. By default as many as `train` takes.
        instances: A batch of your own, in place of drawn ones.
        expert: The solver that `gap` refers to.
        reference: The solver that `gap_to_best` refers to. By default "best", or over time the
            bound or "dp", if the problem has one.
        out: A folder, which gets the curve as `curve.json` and for TensorBoard.
        overwrite: Whether it may hold files already.

    Attributes:
        instances: The batch that is played.
    """

    def __init__(
        self,
        env: object,
        *,
        scenario: ScenarioSource = None,
        overrides: Mapping[str, object] | None = None,
        count: int | None = None,
        instances: Instances[Data] | None = None,
        expert: str = "expert",
        reference: str | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> None:
        self._folder = None if out is None else claim_folder(out, overwrite)
        source: Scenario | Instances[Arrays]
        if isinstance(env, str):
            name, self._options = named_by(env)
            problem = mec_gym.get_problem(name)
            source = problem.scenario(scenario, **(overrides or {}))
        elif scenario is not None or overrides:
            raise InputError("an environment has its scenario; to choose another, give its id")
        else:
            batch = _batch_behind(env)
            problem, source, self._options = batch.problem, batch.source, dict(batch.options)
        if instances is None:
            if not isinstance(source, Scenario):
                raise InputError(
                    "the environment trains on given instances, so give others to validate on, as "
                    "`instances`"
                )
            size = validation_count(problem) if count is None else count
            instances, drawn = problem.generate(size, source, 0, "validation"), source
        elif count is not None or scenario is not None or overrides:
            raise InputError("give either instances, or a count and a scenario")
        else:
            check_instances(problem, instances)
            drawn = None
        self.instances = dataclasses.replace(instances, problem=problem.name)
        self._problem = problem
        self._expert = problem.expert if expert == "expert" else expert
        self._reference = reference or self._usual_reference()
        names = dict.fromkeys(filter(None, (self._expert, self._reference)))
        self._solved = {name: solved(problem, self.instances, name) for name in names}
        self.record = Curve(
            problem.name,
            drawn.name if drawn else "",
            dict(drawn.overrides) if drawn else {},
            len(instances),
            instances_digest(instances.data),
            {name: feasible_mean(objective) for name, (objective, _) in self._solved.items()},
            bool(self._reference and self._solved[self._reference][1]),
        )
        self._save()
        self._since = time.perf_counter()

    def _save(self) -> None:
        if self._folder is not None:
            write_json(self._folder / FILE_NAME, self.record.as_document())

    def _usual_reference(self) -> str | None:
        name = reference_of(self._problem)
        if self._problem.solver(name).why_not(self.instances.sizes):
            return None
        try:
            solved(self._problem, self.instances, name)
        except InputError:  # as dp refuses a trace
            return None
        return name

    @property
    def curve(self) -> list[Point]:
        """What each call has returned."""
        return self.record.points

    def __call__(self, policy: object, steps: int) -> Point:
        """Validate a policy, and add the result to the curve.

        Args:
            policy: An SB3 model, or a function `act(observation, mask)`.
            steps: The environment steps that it has been trained for.

        Returns:
            The `steps`; the wall `seconds` of training so far; the mean `objective`; the mean `gap`
            to the expert and `gap_to_best`, as fractions; the shares of `infeasible` results and
            of `invalid_actions`; and if the model has limits, the largest `excess` over one.
        """
        steps, last = whole_number("steps", steps, 0, 2**53), (self.curve or [{}])[-1]
        if steps < last.get("steps", 0):
            raise InputError(
                f"steps: {steps:,} is less than the curve's last, {last['steps']:,}; give each run "
                "a Validation of its own"
            )
        seconds = last.get("seconds", 0.0) + time.perf_counter() - self._since
        point = {"steps": steps, "seconds": seconds} | self._figures(policy)
        self.curve.append(point)
        self._save()
        if self._folder is not None:
            for name in point.keys() - {"steps"}:
                self._board.add_scalar(f"validation/{name}", point[name], steps)
            self._board.flush()
        self._since = time.perf_counter()
        return dict(point)

    @functools.cached_property
    def _board(self) -> Any:
        from torch.utils.tensorboard import SummaryWriter

        assert self._folder is not None
        for stale in self._folder.glob("events.out.tfevents.*"):
            stale.unlink()
        return SummaryWriter(str(self._folder))

    def _figures(self, candidate: object) -> Point:
        problem, data = self._problem, self.instances.data
        policy = as_policy(candidate).assuming(self._options)
        if for_action(problem, policy.form(problem, data).action) is not problem:
            raise InputError("this policy's action changes the score; validate on its environment")
        with kept_random_state():  # so that training goes the same way with or without it
            solution = run_policy(policy, self.instances)
        assert solution.steps is not None and solution.invalid_actions is not None
        figures = {"objective": feasible_mean(solution.objective)}
        for key, name in (("gap", self._expert), ("gap_to_best", self._reference)):
            if name is None:
                continue
            reference, bound = self._solved[name][0], is_bound(problem, name)
            if not bound or bears_shares(reference, self.record.baselines[self._expert]):
                sides = solution.objective, reference, problem.offset(data)
                figures[key] = feasible_mean(gaps_to(*sides, problem.maximise, bound))
        figures["infeasible"] = float(1 - solution.feasible.mean())
        figures["invalid_actions"] = float(solution.invalid_actions.sum() / solution.steps.sum())
        usage = Usage().add(problem, data, solution.decision)
        return figures | ({"excess": usage.largest()} if usage.excesses() else {})
