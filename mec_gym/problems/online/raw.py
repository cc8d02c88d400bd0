"""The network's state as it could be measured: no estimate, and nothing from the future."""

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.problems.online.model import USERS
from mec_gym.problems.online.simulator import FREE, State
from mec_gym.schema.scaling import Scaling

_CHANNELS = ("servers", "subbands")
_NO_GAIN = 1e-14
LAYOUT = {
    "deciding": Scaling(USERS),
    "task_bits": Scaling((), "asinh", "bit", 1e6),
    "task_cycles": Scaling((), "asinh", "cycles", 1e9),
    "task_gain": Scaling(_CHANNELS, "log", "gain", _NO_GAIN),
    "time_s": Scaling((), "asinh", "s", 10.0),
    "waiting_tasks": Scaling((), "asinh"),
    "sending": Scaling(USERS),
    "device_backlog_s": Scaling(USERS, "asinh", "s"),
    "server_backlog_s": Scaling(("servers",), "asinh", "s", 0.1),
    "taken": Scaling(_CHANNELS),
    "interference_w": Scaling(_CHANNELS, "log", "W", 1e-13),
    "upload_left_bits": Scaling(_CHANNELS, "asinh", "bit", 1e6),
    "upload_cycles": Scaling(_CHANNELS, "asinh", "cycles", 1e9),
    "upload_power_w": Scaling(_CHANNELS, "asinh", "W", 0.1),
    "upload_rate_bps": Scaling(_CHANNELS, "asinh", "bit/s", 1e7),
    "upload_age_s": Scaling(_CHANNELS, "asinh", "s"),
}


def task_state(state: State, envs: Array, tasks: Array) -> dict[str, Array]:
    """Waiting task `tasks[k]` of slot `envs[k]`; with -1, that there is none."""
    task, present = state.waiting[envs, tasks], tasks >= 0
    gain = state.waiting_gain[envs, tasks].swapaxes(1, 2)
    return {
        "deciding": np.where(present, task["user"], -1)[:, None]
        == np.arange(state.sending.shape[1]),
        "task_bits": task["input_bits"] * present,
        "task_cycles": task["cycles"] * present,
        "task_gain": np.where(present[:, None, None], gain, _NO_GAIN),
    }


def network_state(state: State) -> dict[str, Array]:
    """The queues and the running uploads of every environment."""
    counters, uploads = state.counters, state.uploads.swapaxes(1, 2)
    now_s, taken = counters["now_s"][:, None], uploads["user"] != FREE
    return {
        "time_s": now_s,
        "waiting_tasks": counters["waiting"] - counters["head"],
        "sending": state.sending,
        "device_backlog_s": np.maximum(0, state.device_free_s - now_s),
        "server_backlog_s": np.maximum(0, state.server_free_s - now_s),
        "taken": taken,
        "interference_w": state.noise_w.swapaxes(1, 2),
        "upload_left_bits": (uploads["input_bits"] - uploads["sent_bits"]) * taken,
        "upload_cycles": uploads["cycles"] * taken,
        "upload_power_w": uploads["power_w"] * taken,
        "upload_rate_bps": uploads["rate_bps"] * taken,
        "upload_age_s": (now_s[..., None] - uploads["arrival_s"]) * taken,
    }
