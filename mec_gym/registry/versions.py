"""Environment ids, and the arguments that each one stands for.

A newer version is the same class as the older one, with other defaults for its arguments.
"""

from typing import Any

from mec_gym.errors import InputError, brief

Ids = dict[str, dict[str, Any]]
"""By id, the arguments that it gives `gym.make`, beside the problem's name."""

_MASK = {"sampling_mask": True}
_OVER_TIME = _MASK | {"horizon_terminates": True}
_ONE_SHOT = _MASK | {"compress_losses": True}


def _versions(name: str, newer: dict[str, Any] | None = None, continuous: bool = False) -> Ids:
    """Version 0 of a built-in id, and version 1 if that differs."""
    first = {"continuous": continuous}
    return {f"mec_gym/{name}-v0": first} | ({f"mec_gym/{name}-v1": first | newer} if newer else {})


BUILT_IN: dict[str, Ids] = {
    "makespan": _versions("Makespan") | _versions("MakespanSplit", _MASK, continuous=True),
    "flowshop-energy": _versions("FlowShopEnergy")
    | _versions("FlowShopTimes", _MASK, continuous=True),
    "vm-rate": _versions("VmRate"),
    "vm-energy": _versions("VmEnergy"),
    "multicell": _versions("MultiCell", _ONE_SHOT),
    "cooperative": _versions("Cooperative"),
    "wireless-powered": _versions("WirelessPowered"),
    "task-graph": _versions("TaskGraph"),
    "online": _versions("Online"),
    "harvesting": _versions("Harvesting", _OVER_TIME),
    "task-queues": _versions("TaskQueues", _OVER_TIME),
    "stable-queues": _versions("StableQueues", _OVER_TIME),
    "power-control": _versions("PowerControl", _OVER_TIME),
    "uav": _versions("Uav", _OVER_TIME),
}


def own_ids(over_time: bool, version: int, env_id: str, continuous_env_id: str | None) -> Ids:
    """The ids of a user's problem, with the defaults of a version of the built-in ones."""
    if version not in (0, 1):
        raise InputError(f"version: give 0 or 1, not {brief(version)}")
    newer = {} if version == 0 else _OVER_TIME if over_time else _ONE_SHOT
    ids = {env_id: {"continuous": False} | newer}
    return ids | ({continuous_env_id: {"continuous": True} | newer} if continuous_env_id else {})
