"""What a study of one's own costs: scoring populations, raw observations and variants."""

from typing import Any

import gymnasium as gym
import numpy as np

import mec_gym
from mec_experiments.bench import reference
from mec_experiments.bench.environments import BATCH, compiled_problems, vector_timer
from mec_experiments.bench.timing import seconds, spread, verdict
from mec_experiments.tables.table import Table, duration
from mec_gym.kernels.arrays import Array
from mec_gym.registry.registering import unregister

_POPULATION = 1000
_KEPT_SHARE = 0.5


def evaluate_table(repeats: int) -> Table:
    """A population of random choices on one `multicell` instance, against a loop in NumPy."""
    problem = mec_gym.get_problem("multicell")
    one = problem.generate(1)
    choices = np.stack([problem.solve(one, "random", seed=k).choice for k in range(_POPULATION)], 1)

    def loop() -> list[float]:
        return [reference.multicell_utility(one.data, 0, choice) for choice in choices[0]]

    if not np.allclose(problem.evaluate(one, choices).objective[0], loop(), rtol=1e-5):
        raise RuntimeError("evaluate and its reference differ")
    ours_s, theirs_s = np.array(
        [
            (
                seconds(lambda: [problem.evaluate(one, choices) for _ in range(20)]) / 20,
                seconds(loop),
            )
            for _ in range(repeats)
        ]
    ).T
    times = (duration(float(np.median(side))) for side in (ours_s, theirs_s))
    row = ["evaluate", *times, spread(theirs_s / ours_s), verdict(theirs_s / ours_s, 100)]
    return Table(
        f"A population of {_POPULATION:,}",
        ["call", "ours", "NumPy loop", "speed-up", "target"],
        [row],
    )


def _worst_user(outcomes: dict[str, Array]) -> Any:
    if "latency_s" in outcomes:
        return outcomes["latency_s"].max(axis=-1)
    return -outcomes["rate_bps"].min(axis=-1)


def forms_table(repeats: int) -> Table:
    """The vector rate with raw observations, and with the worst user as the objective, over the
    usual."""
    rows = []
    for name, (env_id, *_) in compiled_problems().items():
        variant, variant_id = f"bench-{name}", f"bench/{name}-v0"
        mec_gym.register_variant(name, variant, variant_id, objective=_worst_user)
        try:
            forms = [(env_id, "features"), (env_id, "raw"), (variant_id, "features")]
            timers = [vector_timer(gym.make_vec(i, BATCH, observation=o)) for i, o in forms]
            usual, *others = np.array([[timer(0.3) for timer in timers] for _ in range(repeats)]).T
        finally:
            unregister(variant)
        shares = [rate / usual for rate in others]
        rows.append(
            [name, *(cell for s in shares for cell in (spread(s), verdict(s, _KEPT_SHARE)))]
        )
    return Table(
        "Share of the usual vector rate",
        ["problem", "raw observations", "target", "a variant", "target"],
        rows,
    )
