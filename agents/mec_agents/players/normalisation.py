"""Detecting that an SB3 model was trained on normalised observations, and would get plain ones."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.kernels.arrays import Array, Parts


def _flat(observations: Parts) -> Array:
    parts = observations.values() if isinstance(observations, dict) else [observations]
    return np.concatenate([np.ravel(part) for part in parts])


def _bounds(space: object) -> Array:
    boxes: Any = space.values() if isinstance(space, spaces.Dict) else [space]
    return np.concatenate([np.ravel([box.low, box.high]) for box in boxes])


def lost_wrapper(model: Any, space: spaces.Space[object]) -> str:
    """The wrapper that the model shows signs of, and no longer has. `space` is the plain one."""
    if not np.array_equal(_bounds(model.observation_space), _bounds(space)):
        return "a wrapper that changes the observations' space, such as NormalizeObservation"
    last, original = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if model.get_vec_normalize_env() is not None or original is None:
        return ""
    if hasattr(model, "replay_buffer") and last is not None:
        # These algorithms always keep both. Centring leaves no flag at 1, and half of all negative.
        plain, seen = _flat(original), _flat(last)
        lost_flags = (plain == 1).any() and not (seen == 1).any()
        if not lost_flags and (seen < 0).mean() < (plain < 0).mean() + 0.2:
            return ""
    return "VecNormalize, whose statistics a zip does not hold"
