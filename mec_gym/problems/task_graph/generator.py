"""Random layered graphs, in the units of the authors' public data.

There a task takes one cycle for each byte, and speeds are multiples of 2^20.
"""

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.kernels.rng import Draws, below, named_key, subkey, uniform
from mec_gym.problems.task_graph.model import TASKS, Instance
from mec_gym.schema.fields import Field

_MEBI = 2**20
PARAMETERS = {
    "widest_layer": Field(low=1, high=10_000),
    "most_parents": Field(low=0, high=100, whole=True),
    "density": Field(low=0, high=1),
    "result_ratio": Field("", TASKS, low=0),
    "cycles_per_bit": Field("cycles/bit", TASKS, low=0),
    "runtime_s": Field("s", TASKS, low=0, optional=True),
    "runtime_hz": Field("Hz", TASKS),
}
PRESETS: dict[str, dict[str, object]] = {
    "paper": {
        "tasks": 20,
        "servers": 1,
        "widest_layer": 7,
        "most_parents": 4,
        "density": 0.6,
        "input_bits": "uniform(10 MB, 135 MB)",
        "result_ratio": "uniform(0.3, 0.5)",
        "result_bits": None,
        "cycles_per_bit": 0.125,
        "cycles": None,
        "runtime_s": None,
        "runtime_hz": None,
        "server_hz": 10 * _MEBI,
        "uplink_bps": 7 * _MEBI,
        "downlink_bps": 7 * _MEBI,
        "local_hz": _MEBI,
        "backhaul_bps": 20 * _MEBI,
        "radio": "serial",
    },
    "hard": {
        "tasks": 50,
        "servers": 3,
        "widest_layer": 12,
        "cycles_per_bit": "lognormal(0.25, 0.8)",
        "server_hz": [3 * _MEBI, 5 * _MEBI, 20 * _MEBI],
        "uplink_bps": [20 * _MEBI, 12 * _MEBI, 5 * _MEBI],
        "downlink_bps": [30 * _MEBI, 18 * _MEBI, 8 * _MEBI],
    },
}


@kernel
def _layers(
    keys: Array, tasks: int, widest: float, most: int, density: float, edges: Array
) -> None:
    """Each graph has a usual width, and each layer between half of it and half as much again. A
    task's parents are neighbours in the layer before."""
    for i in range(len(keys)):
        width = 1.0 + (widest - 1.0) * uniform(keys[i], 0)
        above = first = count = 0
        while first < tasks:
            size = max(1, round(width * (0.5 + uniform(subkey(keys[i], 1), first))))
            for task in range(first, min(tasks, first + size)):
                key, room = subkey(keys[i], 2 + task), first - above
                parents = min(most, room, 1 + int(uniform(key, 0) * density * room))
                for k in range(parents):
                    edges[i, count, 0] = above + (below(key, 1, room) + k) % room
                    edges[i, count, 1], count = task, count + 1
            above, first = first, first + size


def _edges(scenario: Scenario, draws: Draws) -> Array:
    tasks, most = scenario["tasks"], scenario["most_parents"]
    edges = np.full((len(draws), max(1, most * (tasks - 1)), 2), -1)
    _layers(
        draws.keys ^ named_key("edges"),
        tasks,
        scenario["widest_layer"],
        most,
        scenario["density"],
        edges,
    )
    return edges


def draw(scenario: Scenario, draws: Draws) -> Instance:
    """Unless they are given, results follow from the inputs, and cycles from the run times or the
    inputs. Run times are those on the device, unless their speed is given."""
    derived = {} if scenario.gives("edges") else {"edges": _edges(scenario, draws)}
    if (
        scenario.gives("runtime_s")
        and not np.isnan(runtime_s := scenario.draw(draws, "runtime_s")).any()
    ):
        speed_hz = scenario.draw(
            draws, "runtime_hz" if scenario.gives("runtime_hz") else "local_hz"
        )
        derived["cycles"] = runtime_s * speed_hz.reshape(len(draws), -1)
    for name, factor in (("result_bits", "result_ratio"), ("cycles", "cycles_per_bit")):
        if not scenario.gives(name) and name not in derived:
            derived[name] = scenario.draw(draws, "input_bits") * scenario.draw(draws, factor)
    return scenario.draw_instances(draws, Instance, **derived)
