"""The kernels against plain NumPy and against CVXPY."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.bench import reference
from mec_experiments.bench.timing import figure, seconds, spread, verdict
from mec_experiments.tables.table import Table, duration
from mec_gym.kernels.arrays import Array
from mec_gym.problems.cooperative import relaxation
from mec_gym.schema.instances import Instances

_INSTANCES = 1000
_ASSIGNMENTS = 200
_AGREEMENT = 1e-5
_ALGORITHMS = (
    ("makespan", reference.johnson),
    ("vm-rate", reference.dinkelbach),
    ("multicell", reference.hjtora),
)


def cvxpy_latency_s(instance: Instances, node: Array) -> float:
    """The best latency of one `cooperative` assignment by CVXPY and Clarabel; NaN if that fails."""
    import cvxpy as cp

    tasks, nodes = instance.cycles_per_bit.shape[1:]
    program = relaxation.build(tasks, nodes, True)
    unit_s = relaxation.set_instance(program, instance.data, 0, np.eye(nodes)[node])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(solver="CLARABEL", warm_start=False)
    except cp.SolverError:
        return np.nan
    return program.value * unit_s if program.status == cp.OPTIMAL else np.nan


def _row(
    name: str, ours_s: Array, theirs_s: Array, target: float, ours: Array, theirs: Array
) -> list[str]:
    difference = np.nanmax(np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1e-300))
    if not difference <= _AGREEMENT:
        raise RuntimeError(f"{name} and its reference differ by {difference:.2g}")
    ratios = theirs_s / ours_s
    times = (duration(float(np.median(side))) for side in (ours_s, theirs_s))
    return [name, *times, spread(ratios), verdict(ratios, target), f"{difference:.0e}"]


def _algorithm_row(name: str, plain: Callable[[Any, int], float], repeats: int) -> list[str]:
    """Each repeat times the kernel on all instances, and plain NumPy on its share of them."""
    problem = mec_gym.get_problem(name)
    instances = problem.generate(_INSTANCES)
    ours, theirs, ours_s, theirs_s = (
        problem.solve(instances).objective,
        np.zeros(_INSTANCES),
        [],
        [],
    )
    for share in np.array_split(np.arange(_INSTANCES), repeats):
        ours_s.append(
            np.mean([seconds(lambda: problem.solve(instances)) for _ in range(3)]) / _INSTANCES
        )
        began = time.perf_counter()
        theirs[share] = [plain(instances.data, i) for i in share]
        theirs_s.append((time.perf_counter() - began) / len(share))
    return _row(problem.expert, np.array(ours_s), np.array(theirs_s), 100, ours, theirs)


def _completion_row(repeats: int) -> tuple[list[str], float]:
    problem = mec_gym.get_problem("cooperative")
    instances = problem.generate(_ASSIGNMENTS)
    choices = problem.solve(instances, "random").choice
    cases, rows = list(zip(instances, choices, strict=True)), np.zeros(1, np.int64)
    complete = problem.model.complete
    theirs = np.array([cvxpy_latency_s(*case) for case in cases])
    ours_s, theirs_s = (
        np.array(
            [
                (
                    seconds(lambda: [complete(one.data, rows, node[None]) for one, node in cases]),
                    seconds(lambda: [cvxpy_latency_s(*case) for case in cases]),
                )
                for _ in range(repeats)
            ]
        ).T
        / _ASSIGNMENTS
    )
    ours = problem.assess(instances, choices).objective
    return _row("one cooperative completion", ours_s, theirs_s, 50, ours, theirs), float(
        np.isnan(theirs).mean()
    )


def _wireless_rows(repeats: int) -> list[list[str]]:
    problem = mec_gym.get_problem("wireless-powered")
    instances, rows = problem.generate(_INSTANCES), np.arange(_INSTANCES)
    data, choices, complete = (
        instances.data,
        problem.solve(instances, "random").choice,
        problem.model.complete,
    )

    def plain() -> list[float]:
        return [reference.wireless_rate(data, i, choices[i]) for i in range(_INSTANCES)]

    works = (
        lambda: complete(data, rows, choices),
        lambda: [complete(data, rows[i : i + 1], choices[i : i + 1]) for i in rows],
        plain,
    )
    values = problem.evaluate(instances, choices).objective, np.array(plain())
    *ours_s, theirs_s = np.array([list(map(seconds, works)) for _ in range(repeats)]).T / _INSTANCES
    names = ("a wireless-powered completion in a batch", "the same, one call each")
    return [
        _row(name, own_s, theirs_s, 100, *values) for name, own_s in zip(names, ours_s, strict=True)
    ]


def solver_table(repeats: int) -> Table:
    """Speed-ups, after a check that both sides give the same objectives."""
    completion, failed = _completion_row(repeats)
    rows = [_algorithm_row(name, plain, repeats) for name, plain in _ALGORITHMS] + [completion]
    rows += _wireless_rows(repeats)
    note = f"Clarabel did not converge on {figure(100 * failed)}% of the assignments."
    return Table(
        "Solvers",
        ["algorithm", "ours", "reference", "speed-up", "target", "largest difference"],
        rows,
        [note],
    )
