"""A problem over time as a PettingZoo parallel environment."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array

from mec_gym.declared.actions import ROUNDING
from mec_gym.envs.batch import RENDER_MODES, Batch
from mec_gym.envs.observations import pick
from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array
from mec_gym.moved import renamed_attributes

try:
    from pettingzoo import ParallelEnv
except ImportError:
    raise ImportError(
        "parallel_env needs PettingZoo; install mec-gym with its 'multiagent' extra"
    ) from None


class ParallelEnvironment(ParallelEnv):
    """All agents with something to decide choose at once. An agent's reward is its own part of the
    objective. A variant's objective has no such parts, so all share it equally at the end."""

    _masked = False

    def __init__(
        self,
        problem: str,
        /,
        observation: str | None = None,
        mask_in_observation: bool = False,
        **options: Any,
    ) -> None:
        if options.keys() & {"reward", "dense", "oracle", "expert", "max_episode_steps"}:
            raise InputError("an agent's reward is always its own part of the objective")
        self._batch = Batch(problem, 1, **options)
        agents = self._agents = self._batch.episodes.open_agents(observation, options.get("action"))
        self.render_mode, self.layout = self._batch.render_mode, agents.layout
        self.possible_agents, self.state_space = list(agents.names), agents.state_space
        self.agents: list[str] = []
        self._masked, space = mask_in_observation, agents.space
        if mask_in_observation and not isinstance(agents.action_space, spaces.Discrete):
            raise InputError(f"mask_in_observation: an action of {problem} is not one Discrete")
        if mask_in_observation:
            legal = spaces.Box(0, 1, agents.masks.shape[1:], np.int8)
            space = spaces.Dict(observation=space, action_mask=legal)
        self.observation_spaces = {name: copy.deepcopy(space) for name in agents.names}
        self.action_spaces = {name: copy.deepcopy(agents.action_space) for name in agents.names}
        self._deciding: list[int] = []
        self._seeded = False
        self._describe()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(renamed_attributes(state))
        self._describe()

    def _describe(self) -> None:
        name = f"mec_gym_{self._batch.problem.name.replace('-', '_')}_v0"
        self.metadata = {"name": name, "render_modes": RENDER_MODES, "render_fps": 10}

    def observation_space(self, agent: str) -> spaces.Space[object]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start the episode that `gym.make` plays with the same seed, or `options["instance"]`."""
        if seed is not None or not self._seeded:
            self._batch.seed(int(np.random.default_rng().integers(2**53)) if seed is None else seed)
        self._seeded = True
        self._batch.restart(self._batch.all_envs, (options or {}).get("instance"))
        self._agents.start()
        self.agents = self.possible_agents.copy()
        seen, infos = self._observe()
        first = zip(infos.items(), self._agents.first_infos(), strict=True)
        return seen, {agent: own | info for (agent, info), own in first}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one step. Agents with nothing to decide may be left out of `actions`."""
        if not self.agents:
            raise InputError("the episode has ended; call reset()")
        deciding = [self.agents[k] for k in self._deciding]
        for agent in dict.fromkeys([*actions, *deciding]):
            if agent not in self.action_spaces or not _holds(
                self.action_space(agent), actions.get(agent)
            ):
                raise InputError(
                    f"{agent}: {brief(actions.get(agent))} is not an action of this agent"
                )
        batch, space, steps = self._batch, self.action_space(self.agents[0]), []
        joint: Any = create_empty_array(space, len(deciding))
        joint = (
            concatenate(space, [actions[agent] for agent in deciding], joint) if deciding else joint
        )
        before = self._agents.objectives().copy()
        told = self._agents.play(
            np.array(self._deciding, int), joint, lambda a: steps.append(batch.step(a))
        )
        gained, endings = self._agents.gains(before), steps[-1][1]
        rewards = gained if batch.problem.maximise else 0.0 - gained
        if not batch.problem.origin.shaped:
            rewards = np.full(len(gained), sum(paid.item() for paid, _ in steps) / len(gained))
        observations, infos = self._observe()
        final = {} if endings is None else batch.final_info(endings, 0)
        for agent, own in zip(self.agents, told, strict=True):
            infos[agent] |= own | final
        cut = endings is not None and bool(np.all(endings.truncated))
        names, self.agents = self.agents, self.agents if endings is None else []
        paid = dict(zip(names, rewards.tolist(), strict=True))
        ended = dict.fromkeys(names, endings is not None and not cut)
        return observations, paid, ended, dict.fromkeys(names, cut), infos

    def state(self) -> Any:
        """All that a central critic may see."""
        return self._agents.state()

    def render(self) -> Array | str | None:
        return self._batch.render(0)

    def close(self) -> None:
        """There is nothing to release."""

    def _observe(self) -> tuple[dict[str, Any], dict[str, Any]]:
        deciding, views = self._agents.look()
        self._deciding = deciding.tolist()
        seen = [pick(views, k) for k in range(len(self.agents))]
        if self._masked:
            pairs = zip(seen, self._agents.masks, strict=True)
            seen = [{"observation": view, "action_mask": mask.copy()} for view, mask in pairs]
        infos = self._agents.infos(deciding)
        return dict(zip(self.agents, seen, strict=True)), dict(zip(self.agents, infos, strict=True))


def _holds(space: spaces.Space[object], action: Any) -> bool:
    """Whether a space contains an action, whose real numbers may have any precision."""
    if isinstance(space, spaces.Dict):
        parts = isinstance(action, dict) and action.keys() == space.keys()
        return parts and all(_holds(space[name], action[name]) for name in space)
    if isinstance(space, spaces.Box):
        try:
            action = np.asarray(action, space.dtype)
        except (TypeError, ValueError):
            return False
        if action.shape == space.shape:  # rounding may carry it just past an end
            slack = ROUNDING * (space.high - space.low + np.abs(space.high))
            return bool((np.abs(action.clip(space.low, space.high) - action) <= slack).all())
    return space.contains(action)


def parallel_env(*, problem: str = "online", **options: Any) -> ParallelEnvironment:
    """A problem over time as a PettingZoo `ParallelEnv`.

    Args:
        problem: The name of a problem with agents, or of a variant of one.
        **options: The scenario, its parameters and `observation`, as for `gym.make`. With
            `mask_in_observation=True` an agent observes `{"observation": ..., "action_mask": ...}`,
            as in PettingZoo's own games. Tianshou looks for the mask there.
    """
    return ParallelEnvironment(problem, **options)
