"""Finding the parameters of a scenario that change nothing."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from mec_gym.core.generation import draw_batch
from mec_gym.core.model import Model
from mec_gym.core.scenario import Scenario
from mec_gym.kernels.arrays import Data
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.schema.fields import Field

_INSTANCES = 8
_VALUES = 2**20  # the most that is drawn for one parameter


class NotedValues(dict[str, Any]):
    """Parameters that note which of them a generator reads."""

    def __init__(self, values: dict[str, object]) -> None:
        super().__init__(values)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        return super().__getitem__(name)


def idle_parameters(
    model: Model[Data], scenario: Scenario, usual: dict[str, object], size: int
) -> dict[str, str]:
    """Those that differ from their `usual` values to no effect, each with the reason. An instance
    has `size` values.

    A number is idle if the same instances are drawn without it. A word may matter only in rare
    draws, so it is idle only if the generator never reads it.
    """
    changed = [
        name
        for name, value in usual.items()
        if isinstance(scenario.specs[name], Field)
        and name not in (*scenario.sizes, *scenario.loose_sizes)
        and scenario[name] != value
    ]
    idle = {name: why for name, why in model.unused(scenario).items() if name in changed}
    if not changed or size > _VALUES:
        return idle
    keys = subkeys(named_key("effects"), np.arange(min(_INSTANCES, _VALUES // size)))

    def drawn(values: dict[str, Any]) -> Any:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                return draw_batch(
                    model, dataclasses.replace(scenario, values=values, ranges={}), keys
                )
        except (ValueError, IndexError, TypeError):  # bad values are refused when they are used
            return None

    noted = NotedValues(scenario.values)
    data = drawn(noted)
    for name in changed if data is not None else ():
        if getattr(scenario.specs[name], "choices", ()) and name in noted.read:
            continue
        other = drawn(scenario.values | {name: usual[name]})
        pairs = zip(data, other or (), strict=False)
        if other is not None and all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
            idle.setdefault(name, f"the other parameters of '{scenario.name}' take its place")
    return idle
