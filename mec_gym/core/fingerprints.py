"""Digests that tell whether a cached result still holds."""

import functools
import hashlib
import json
from pathlib import Path

import numpy as np

from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.generation import draw_batch, sample_ranges
from mec_gym.core.model import Model
from mec_gym.core.rollout import play, random_actions
from mec_gym.core.scenario import Scenario
from mec_gym.core.scoring import costs_of
from mec_gym.kernels.arrays import Array, Arrays, Data
from mec_gym.kernels.rng import named_key, subkeys

_SUFFIXES = (".py", ".json", ".toml", ".safetensors")
_PROBES, _PROBED_VALUES = 64, 2**20


def digest_of(*parts: object) -> str:
    """A short digest of plain data."""
    text = json.dumps(parts, sort_keys=True, default=lambda value: np.asarray(value).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def instances_digest(data: Arrays) -> str:
    """Tells a batch of instances from all others."""
    digest = hashlib.sha256()
    for array in data:
        digest.update(str(array.shape).encode() + np.asarray(array, np.float32).tobytes())
    return digest.hexdigest()[:12]


@functools.cache
def source_digest(folder: Path = Path(__file__).parents[1]) -> str:
    """A digest of the code and the data in a package's folder; by default this package's."""
    digest = hashlib.sha256()
    for path in sorted(path for path in folder.rglob("*") if path.suffix in _SUFFIXES):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def behaviour_digest(problem: Model[Data], scenario: Scenario) -> str:
    """Of what a problem does on fixed instances, under random and under greedy play. A user's code
    can read any object or file, so its text does not tell whether it has changed."""
    digest, keys = hashlib.sha256(), subkeys(named_key("probe"), np.arange(_PROBES))
    scenario = sample_ranges(problem, scenario, keys[:1])
    keys = keys[
        : max(1, _PROBED_VALUES // problem.footprint(draw_batch(problem, scenario, keys[:1])))
    ]
    data, rows = draw_batch(problem, scenario, keys), np.arange(len(keys))

    def act(greedy: bool, episodes: Episodes[Data]) -> Array:
        board = episodes.board
        for array in (
            board.observation,
            board.mask,
            board.value,
            board.scale,
            *episodes.raw_state().values(),
        ):
            digest.update(array.tobytes())
        return episodes.myopic_actions() if greedy else random_actions(episodes, keys)

    ranks = open_episodes(problem, data, 1).layout.features and not problem.episodes.continuous
    for greedy in (False, True)[: 2 if ranks else 1]:
        played = play(open_episodes(problem, data, len(rows)), rows, functools.partial(act, greedy))
        assert played.decision is not None
        costs = costs_of(problem, data, rows, played.decision)
        for array in (*data, played.objective, problem.offset(data), costs):
            digest.update(np.asarray(array, np.float64).tobytes())
    return digest_of(digest.hexdigest(), problem.maximise)
