"""Tran and Pompili, Figures 2 to 6 and Table I."""

import numpy as np

import mec_gym
from mec_experiments.figures.sampling import add_bars, add_solvers, run_times_s
from mec_experiments.reports.canvas import Claim, Figure, Panel
from mec_gym.kernels.arrays import Array
from mec_gym.schema.instances import Instances

_PROBLEM = mec_gym.get_problem("multicell")
_SCHEMES = ("hjtora", "dora", "gojra", "iojra")
_UTILITY = "Mean system utility (no unit)"
_CELLS = 7


def _small(trials: int, mcycles: int) -> Instances:
    return _PROBLEM.generate(trials, users=6, servers=4, cycles=mcycles * 1e6)


def _hjtora_metrics(instances: Instances) -> dict[str, Array]:
    solution = _PROBLEM.solve(instances, "hjtora")
    return _PROBLEM.metrics(instances.data, solution.decision) | {"utility": solution.objective}


def figure_2(trials: int) -> Figure:
    panels, claims, gains = [], [], []
    for mcycles in (1000, 2000):
        panel, instances = Panel("Scheme", _UTILITY, f"{mcycles} Mcycles"), _small(trials, mcycles)
        add_bars(panel, "6 users", instances, ("exact", *_SCHEMES))
        mean = {solver: panel.value("6 users", solver) for solver in ("exact", *_SCHEMES)}
        claims.append(
            Claim(
                f"hjtora below the optimum, {mcycles} Mcycles",
                "within 2%",
                f"{1 - mean['hjtora'] / mean['exact']:.1%}",
            )
        )
        gains.append([mean["hjtora"] / mean[solver] - 1 for solver in _SCHEMES[1:]])
        panels.append(panel)
    for solver, stated, gain in zip(
        _SCHEMES[1:], ("13%", "17%", "47%"), np.max(gains, axis=0), strict=True
    ):
        claims.append(Claim(f"hjtora above {solver}", f"up to {stated}", f"up to {gain:.0%}"))
    return Figure(panels, tuple(claims))


def table_1(trials: int) -> Figure:
    panel, instances = (
        Panel("Scheme", "CPU time for an instance (ms)", log_y=True),
        _small(trials, 1000),
    )
    stated_ms = {"iojra": "0.2", "gojra": "1.8", "dora": "6.8", "hjtora": "19.3", "exact": "1,923"}
    for solver in stated_ms:
        panel.add("6 users", solver, 1e3 * run_times_s(instances, solver))
    claims = (
        Claim(f"running time of {s}", f"{ms} ms", f"{panel.value('6 users', s):.2g} ms")
        for s, ms in stated_ms.items()
    )
    return Figure([panel], tuple(claims))


def figure_3(trials: int) -> Figure:
    even, uneven = (
        Panel("Users for each cell", _UTILITY, title)
        for title in ("1000 Mcycles", "500 or 2000 Mcycles, by cell")
    )
    for per_cell in range(1, 11):
        instances = _PROBLEM.generate(trials, users=_CELLS * per_cell, subbands=per_cell)
        add_solvers(even, per_cell, instances, _SCHEMES)
        cell = (
            ((instances.user_xy_m[:, :, None] - instances.server_xy_m[:, None]) ** 2)
            .sum(axis=3)
            .argmin(axis=2)
        )
        by_cell = instances.data._replace(cycles=np.where(cell % 2 == 0, 500e6, 2000e6))
        add_solvers(uneven, per_cell, Instances(instances.problem, by_cell), _SCHEMES)
    peak = max(range(1, 11), key=lambda per_cell: even.value("hjtora", per_cell))
    ours = f"peaks at {peak} for each cell" if peak < 10 else "still rises at 10 for each cell"
    return Figure(
        [even, uneven], (Claim("hjtora's utility against users", "rises, then falls", ours),)
    )


def figure_4(trials: int) -> Figure:
    work, size = Panel("Workload (Mcycles)", _UTILITY), Panel("Input size (kB)", _UTILITY)
    for mcycles in range(500, 3001, 500):
        add_solvers(
            work,
            mcycles,
            _PROBLEM.generate(trials, users=28, subbands=4, cycles=mcycles * 1e6),
            _SCHEMES,
        )
    for kb in range(200, 1001, 200):
        add_solvers(
            size, kb, _PROBLEM.generate(trials, users=28, subbands=4, input_bits=kb * 8e3), _SCHEMES
        )
    return Figure([work, size])


def figure_5(trials: int) -> Figure:
    time, energy = (
        Panel("Preference for time (no unit)", label)
        for label in ("Mean time of a user (s)", "Mean energy of a user (J)")
    )
    for users in (14, 21):
        for preference in (0.1, 0.3, 0.5, 0.7, 0.9):
            metrics = _hjtora_metrics(
                _PROBLEM.generate(
                    trials, users=users, subbands=users // _CELLS, time_preference=preference
                )
            )
            time.add(f"{users} users", preference, metrics["time_s"])
            energy.add(f"{users} users", preference, metrics["energy_j"])
    return Figure([time, energy])


def figure_6(trials: int) -> Figure:
    panel = Panel("Power cap (dBm)", _UTILITY)
    for dbm in range(0, 36, 5):
        metrics = _hjtora_metrics(_PROBLEM.generate(trials, max_power_w=f"{dbm} dBm"))
        panel.add("interference at full power", dbm, metrics["utility"])
        panel.add("true interference", dbm, metrics["true_utility"])
    claims = (
        Claim(
            f"true utility above its estimate, {dbm} dBm",
            stated,
            f"{panel.ratio('true interference', 'interference at full power', dbm) - 1:.2%}",
        )
        for dbm, stated in ((25, "almost none"), (35, "a growing gap"))
    )
    return Figure([panel], tuple(claims))


FIGURES = (figure_2, table_1, figure_3, figure_4, figure_5, figure_6)
