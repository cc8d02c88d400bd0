"""The settings of Section V-B. Instances that cannot meet the deadline are drawn again."""

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError
from mec_gym.kernels.rng import Draws
from mec_gym.maths.virtual_machines import RADIO
from mec_gym.problems.vm_energy.model import Instance, feasible, least_deadline_s
from mec_gym.schema.fields import Field

PARAMETERS = {"infeasible": Field(choices=("redraw", "keep"))}
PRESETS: dict[str, dict[str, object]] = {
    "paper": {
        "users": 10,
        **RADIO,
        "degradation": 0.2,
        "deadline_s": "45 ms",
        "task_bits": "uniform(50 kbit, 100 kbit)",
        "cycles_per_bit": "uniform(500, 1000)",
        "local_hz": "uniform(200 MHz, 600 MHz)",
        "kappa": 1e-28,
        "tx_power_w": 0.1,
        "infeasible": "redraw",
    },
    "hard": {
        "users": 20,
        "deadline_s": "35 ms",
        "task_bits": "loguniform(5 kbit, 50 kbit)",
        "local_hz": "loguniform(0.1 GHz, 2 GHz)",
        "uplink_bps": "loguniform(10 Mbit/s, 200 Mbit/s)",
        "service_bps": "loguniform(4 Mbit/s, 60 Mbit/s)",
    },
}
_KEEP = 1
_ATTEMPTS = 1000


def draw(scenario: Scenario, draws: Draws) -> Instance:
    """Draw instances, and redraw the infeasible ones unless the scenario keeps them."""
    inst = fresh = scenario.draw_instances(draws, Instance)
    rows = np.arange(len(draws))
    for attempt in range(_ATTEMPTS):
        rows = rows[~feasible(fresh, fresh.deadline_s)]
        if len(rows) == 0 or scenario["infeasible"] == _KEEP:
            return inst
        fresh = scenario.draw_instances(draws.again(rows, attempt), Instance)
        for array, new in zip(inst, fresh, strict=True):
            array[rows] = new
    raise InputError(
        f"deadline_s: {_ATTEMPTS} draws in a row could not meet it; these settings need about "
        f"{np.median(least_deadline_s(fresh)):.3g} s. Raise it, or set infeasible=keep"
    )
