"""Running one solver or policy, checking its decisions and timing it."""

import dataclasses
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import mec_gym
from mec_agents.players.decoding import rehearse
from mec_agents.records.curves import Curve
from mec_experiments.evaluation.methods import Method
from mec_experiments.evaluation.series import Series
from mec_experiments.tables.rows import INVALID, MEAN, PRESENT, Row, mean_of
from mec_gym.api.problem import Problem
from mec_gym.core.model import overrides
from mec_gym.core.scoring import costs_of
from mec_gym.core.sequential import is_bound
from mec_gym.core.solver import Solution
from mec_gym.declared.limits import Usage
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Arrays, Data
from mec_gym.kernels.jit import stop_interpreting
from mec_gym.schema.instances import Instances

_BATCH_VALUES = 2**22
_NO_MEAN = ("user", "weight", "objective", "done", "offloaded")
_LATENCIES = 200_000  # those of the first instances, which are as good a sample as any


def in_batches(
    model: Problem[Arrays], parts: Iterator[Instances[Arrays]]
) -> Iterator[Instances[Any]]:
    """The instances in batches of bounded memory, under the name of `task`."""
    for part in parts:
        size = max(1, _BATCH_VALUES // model.footprint(part.data))
        for first in range(0, len(part), size):
            yield dataclasses.replace(part[first : first + size], problem=model.name)


def verify(instances: Instances[Data], solution: Solution, name: str) -> None:
    """Refuse to report a result that the problem's validity check rejects."""
    if is_bound(problem := mec_gym.get_problem(instances.problem), name) and not solution.decision:
        return
    broken = problem.check(instances, solution.decision)
    claimed = solution.feasible | (False if solution.rejected is None else solution.rejected)
    for k in np.flatnonzero(claimed):
        if broken[k]:
            raise InputError(
                f"'{name}' gave an invalid decision on instance {k}; it breaks: "
                f"{'; '.join(broken[k])}"
            )


def figures_of(instances: Instances[Data], solution: Solution) -> tuple[dict[str, Array], Array]:
    """The metrics and mean outcomes of each instance, NaN if it is infeasible, and the latencies of
    all users or tasks of the feasible ones."""
    problem, rows = mec_gym.get_problem(instances.problem), np.arange(len(instances))
    data, decision, feasible = instances.data, solution.decision, solution.feasible
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # infeasible decisions hold NaN
        figures = dict(problem.model.metrics(data, decision))
        if (costs := costs_of(problem, data, rows, decision)) is not None:
            figures["cost"] = costs
        outcomes = problem.model.outcomes(data, rows, decision)
        stated = overrides(problem, "outcomes")  # the default is the decision
        for name, values in outcomes.items() if stated else ():
            averaged = values.ndim == 2 or (values.ndim > 2 and problem.sequential)
            if averaged and values.dtype.kind == "f" and name not in _NO_MEAN:
                figures[MEAN + name] = np.nanmean(values.reshape(len(values), -1), axis=1)
    latency_s = outcomes.get("latency_s", np.zeros(len(rows)) + np.nan)[feasible].ravel()
    known = {name: np.where(feasible, values, np.nan) for name, values in figures.items()}
    return known, latency_s[~np.isnan(latency_s)]


class MetricAccumulator:
    """The row of one solver or policy, gathered batch by batch."""

    def __init__(self, name: str, kind: str, method: Method) -> None:
        self.name, self._kind, self._method = name, kind, method
        self._ran: dict[str, Any] = {}
        self._proven, self._evaluations = True, 0
        self._seconds, self._objectives = 0.0, list[Array]()
        self._figures: list[dict[str, Array]] = []
        self._latency_s, self._series, self._usage = np.zeros(0), Series(), Usage()
        self._actions, self._invalid = 0, 0

    def add(self, instances: Instances[Data]) -> Solution:
        """Play a batch. At first one instance is run alone, so that no compilation is timed."""
        problem = mec_gym.get_problem(instances.problem)
        if not self._objectives:
            stop_interpreting()
            self._ran = {"sees": PRESENT} if problem.sequential else {}
            self._ran |= self._method.record()
            if self._method.policy is None:
                self._method.run(instances[:1])
            else:
                rehearse(self._method.policy, instances[:1])
        began = time.process_time()
        solution = self._method.run(instances)
        self._seconds += time.process_time() - began
        self._objectives.append(solution.objective)
        if solution.steps is not None and solution.invalid_actions is not None:
            self._actions += int(solution.steps.sum())
            self._invalid += int(solution.invalid_actions.sum())
        if self._kind == "solver" and is_bound(problem, self.name):
            self._figures.append({})
            return solution
        verify(instances, solution, self.name)
        if problem.episodes.pays_by_slot:  # so its decision is a log by slot
            self._series.add(solution.decision)
            self._usage.add(problem, instances.data, solution.decision)
        self._proven &= bool((solution.optimal | ~solution.feasible).all() & solution.optimal.any())
        if solution.history is not None:
            self._evaluations = max(self._evaluations, int(solution.history.evaluations[-1]))
        figures, latency_s = figures_of(instances, solution)
        self._figures.append(figures)
        self._latency_s = np.append(self._latency_s, latency_s[: _LATENCIES - len(self._latency_s)])
        return solution

    def row(self) -> Row:
        """The row so far, with the record of a policy's training if it has one."""
        objective = np.concatenate(self._objectives)
        samples = {
            key: np.concatenate([f[key] for f in self._figures])[None] for key in self._figures[0]
        }
        policy, metrics = self._method.policy, {key: mean_of(v) for key, v in samples.items()}
        ran = self._ran | (self._method.record() if policy else {})  # a doubt may show in play
        ran |= {"evaluations": self._evaluations, "proven": self._proven}
        ran["excess"] = self._usage.largest()
        if over := [str(excess) for excess in self._usage.excesses() if excess.beyond_error]:
            note = f"exceeds a limit, and is not ranked: the mean {' and '.join(over)}"
            ran |= {"over_limit": True, "note": "; it ".join(filter(None, (note, ran.get("note"))))}
        elif ran["excess"]:
            note = f"is up to {ran['excess']:.2%} above a limit, which is within sampling error"
            ran["note"] = "; it ".join(filter(None, (ran.get("note"), note)))
        if self._kind == "policy" or self._invalid:
            metrics[INVALID] = self._invalid / max(1, self._actions)
        row = Row(
            self.name,
            self._kind,
            objective[None],
            self._seconds / len(objective),
            metrics,
            samples=samples,
            series=self._series.by_name(),
            limits=self._usage.mean_limits(),
            ran={key: value for key, value in ran.items() if value},
            latency_s=self._latency_s if len(self._latency_s) else None,
        )
        if policy and policy.stored:
            row = dataclasses.replace(row, command=policy.stored.config.command)
        curve = policy and (policy.curve or (policy.stored and policy.stored.learning_curve()))
        return _with_curve(row, curve) if curve and curve.points else row


def _with_curve(row: Row, curve: Curve) -> Row:
    row = dataclasses.replace(row, training_s=curve.points[-1].get("seconds", row.training_s))
    if ", best of" in row.name:
        return row
    doubtful = [bool(p.get("infeasible") or p.get("excess")) for p in curve.points]
    about = {name: value for name, value in vars(curve).items() if name != "points"}
    points = [[point["steps"], point["objective"]] for point in curve.points]
    return dataclasses.replace(row, curves=[points], validations=[about | {"doubtful": doubtful}])
