"""The wrappers that a live Stable-Baselines3 model was trained under, and playing under them."""

import contextlib
import copy
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast

import gymnasium as gym

from mec_gym.envs.batch import Batch
from mec_gym.envs.single import Environment
from mec_gym.errors import InputError

# These change neither what a policy sees nor what its actions do; or, for VecNormalize, the
# policy applies it itself.
_TRANSPARENT = (
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "ActionMasker", "NormalizeReward"),
    *("TransformReward", "ClipReward", "VecNormalize", "VecMonitor", "VecCheckNan"),
    "VecVideoRecorder",
)


class Wrappers(NamedTuple):
    """What lies between a model and one of our environments."""

    options: Mapping[str, Any] = {}
    """The environment's `Batch.options`, if it is within reach."""
    names: tuple[str, ...] = ()
    """The wrappers that may change observations or actions."""
    chain: tuple[gym.Wrapper[Any, Any, Any, Any], ...] = ()
    """All Gymnasium wrappers from the inside out, if some matter and all can be applied."""

    @property
    def inner(self) -> Any:
        """The environment below `chain`."""
        return self.chain[0].env if self.chain else None

    @property
    def unapplied(self) -> str:
        """In words, the wrappers that may matter but cannot be applied."""
        return "" if self.chain else " and ".join(self.names)

    @contextlib.contextmanager
    def around(self, batch: Batch) -> Iterator[gym.Env[Any, Any]]:
        """Copies of the wrappers around another batch, so that training is not disturbed. The
        inner environment stays the same object, since a wrapper's function may hold it."""
        env: Any = self.inner
        inner = env
        copies, kept = {id(inner): inner}, dict(vars(inner))
        for wrapper in self.chain:
            if not _matters(wrapper):
                copies[id(wrapper)] = env
                continue
            try:
                env = cast(Any, copy.deepcopy(wrapper, copies))
            except Exception as error:  # a user's object can raise anything
                raise InputError(
                    f"the model was trained under {type(wrapper).__name__}, which cannot be copied "
                    f"({error}); pass a function that does its work"
                ) from error
            if hasattr(type(env), "update_running_mean"):
                env.update_running_mean = False
        inner._batch, inner._np_random, inner._seeded_by = batch, None, None
        try:
            yield env
        finally:
            vars(inner).clear()
            vars(inner).update(kept)


def _matters(wrapper: object) -> bool:
    return type(wrapper).__name__ not in _TRANSPARENT and not isinstance(wrapper, gym.RewardWrapper)


def batch_of(env: Any) -> Batch | None:
    """The batch behind an environment of any kind, if it is one of ours and in this process."""
    env = env.unwrapped
    return getattr(env.envs[0].unwrapped if hasattr(env, "envs") else env, "_batch", None)


def wrappers_of(envs: Any) -> Wrappers:
    """The wrappers of an SB3 vector environment. None has no wrappers."""
    if envs is None:
        return Wrappers()
    batch, outer, chain = batch_of(envs), [], list[Any]()
    while envs is not envs.unwrapped:
        if _matters(envs):
            outer.append(type(envs).__name__)
        envs = envs.venv
    if hasattr(envs, "remotes") and not envs.closed:  # in other processes, so only names come back
        names = re.findall(r"<(\w+)(?=<)", envs.env_method("__str__", indices=0)[0])[:-1]
        return Wrappers({}, (*outer, *(name for name in names if name not in _TRANSPARENT)))
    env = envs.envs[0] if hasattr(envs, "envs") else None
    while isinstance(env, gym.Wrapper):
        chain.insert(0, env)
        env = env.env
    own = [type(wrapper).__name__ for wrapper in chain if _matters(wrapper)]
    applies = own and not outer and isinstance(env, Environment) and batch and batch.options
    return Wrappers(batch.options if batch else {}, (*outer, *own), tuple(chain) if applies else ())
