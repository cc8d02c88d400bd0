"""Copying the state of running episodes: for a planner's snapshots, and between environments."""

from dataclasses import dataclass
from typing import Any

from mec_gym.core.episodes import Episodes
from mec_gym.envs import undeclared_state
from mec_gym.kernels.arrays import Array, Arrays, Data


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What `clone_state` gives and `restore_state` takes. It can be restored any number of
    times."""

    form: tuple[Any, ...]
    instances: Arrays
    episodes: Any
    accounts: Array
    plan: Array | None
    has_plan: Array
    knowledge: object = None


def copy_state(sources: list[Array], targets: list[Array], take: Any = ..., put: Any = ...) -> None:
    """Copy some environments of each array. Of a log, only what both have room for is copied."""
    for source, target in zip(sources, targets, strict=True):
        if source.shape[1:] != target.shape[1:]:
            steps = min(source.shape[1], target.shape[1])
            source, target = source[:, :steps], target[:, :steps]
        target[put] = source[take]


def fork(episodes: Episodes[Data], sources: Array, targets: Array) -> None:
    """Let each target environment go on from where its source stands."""
    declared = undeclared_state.declares_state(episodes)
    arrays = episodes.state_arrays() if declared else undeclared_state.found_arrays(episodes)
    copy_state([episodes.board.row, *arrays], [episodes.board.row, *arrays], sources, targets)


def save_state(episodes: Episodes[Data]) -> object:
    """A copy of all that play changes."""
    if undeclared_state.declares_state(episodes):
        return [array.copy() for array in episodes.state_arrays()]
    return undeclared_state.saved(episodes)


def load_state(episodes: Episodes[Data], state: object) -> None:
    """Go back to what `save_state` gave. The episodes must have started on the same instances."""
    if isinstance(state, list):
        copy_state(state, episodes.state_arrays())
    else:
        undeclared_state.restored(episodes, state)
