"""Running statistics that bring the agents' views to a common scale."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mec_agents.networks.shared import ViewShape
from mec_gym.kernels.arrays import Array


class Normaliser:
    """Running means and deviations of the views, of which items share theirs. An input that has
    never varied becomes 0, so that it has no effect in another setting."""

    _CLIP, _MEMORY = 8.0, 2000

    def __init__(self, shape: ViewShape) -> None:
        self.moments = {
            name: np.zeros((2, size))
            for name, size in zip(
                ("own", "items", "extra"), (shape.own, shape.features, shape.extra), strict=True
            )
        }
        self.updates = 0

    def stored(self, as_tensor: Callable[[Array], object]) -> dict[str, object]:
        """What a weights file keeps of it."""
        moments = {name: as_tensor(values) for name, values in self.moments.items()}
        return {"moments": moments, "updates": self.updates}

    def load(self, stored: Mapping[str, Any]) -> None:
        """Take over what `stored` gave."""
        self.moments = {name: stored["moments"][name].numpy() for name in self.moments}
        self.updates = stored["updates"]

    def update(self, views: tuple[Array, Array, Array]) -> None:
        """Take in one step."""
        self.updates += 1
        rate = 1 / min(self.updates, self._MEMORY)
        for (mean, variance), values in zip(self.moments.values(), views, strict=True):
            if values.size:
                values = values.reshape(-1, len(mean))
                values = values[:: 1 + len(values) // 256 * 2].astype(np.float64)
                shift = values.mean(axis=0) - mean
                variance += rate * (values.var(axis=0) + (1 - rate) * shift**2 - variance)
                mean += rate * shift

    def rows(self, views: tuple[Array, Array, Array], masks: Array, critic: bool = True) -> Array:
        """The observations of a `ViewShape`."""
        parts = []
        for (mean, variance), values in list(zip(self.moments.values(), views, strict=True))[
            : 2 + critic
        ]:
            factor = np.where(variance > 1e-10, 1 / np.sqrt(variance + 1e-10), 0)
            scaled = (values - mean.astype(np.float32)) * factor.astype(np.float32)
            parts.append(scaled.reshape(len(scaled), -1).clip(-self._CLIP, self._CLIP))
        return np.concatenate([*parts[:2], masks, *parts[2:]], axis=1, dtype=np.float32)
