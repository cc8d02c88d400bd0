"""`online` as a PettingZoo parallel environment, with one agent for each user."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.board import BOUND
from mec_gym.envs.batch import RENDER_MODES, Batch
from mec_gym.envs.observations import pick
from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array

try:
    from pettingzoo import ParallelEnv
except ImportError:
    raise ImportError(
        "parallel_env needs PettingZoo; install mec-gym with its 'multiagent' extra"
    ) from None


class OnlineParallelEnv(ParallelEnv):
    """In a step, all users with a new task choose at once; the others have only action 0.

    If two ask for one sub-band of a server, the task that arrived first within the time slot gets
    it and the other runs on its device. An agent's reward is minus the cost of its own tasks.
    """

    metadata = {"name": "mec_gym_online_v0", "render_modes": RENDER_MODES, "render_fps": 10}

    _masked = False

    def __init__(
        self, observation: str = "features", mask_in_observation: bool = False, **options: Any
    ) -> None:
        if options.keys() & {"reward", "dense", "oracle", "expert", "max_episode_steps"}:
            raise InputError("an agent's reward is always minus the cost of its own tasks")
        self._batch = Batch("online", 1, **options)
        self.render_mode = self._batch.render_mode
        layout, users = self._batch.episodes.layout, self._batch.episodes.data.local_hz.shape[1]
        self._users = self._batch.episodes.open_agents(observation)
        self.layout = self._users.layout
        self.possible_agents = [f"user_{u}" for u in range(users)]
        self.agents: list[str] = []
        self._masked, space = mask_in_observation, self._users.space
        if mask_in_observation:
            legal = spaces.Box(0, 1, (layout.actions,), np.int8)
            space = spaces.Dict(observation=space, action_mask=legal)
        self.observation_spaces = {agent: copy.deepcopy(space) for agent in self.possible_agents}
        self.action_spaces = {
            agent: spaces.Discrete(layout.actions) for agent in self.possible_agents
        }
        self.state_space = spaces.Box(
            -BOUND, BOUND, (layout.rest + 2 * users + self._users.features.size,), np.float32
        )
        self._deciding: list[int] = []
        self._seeded = False

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Discrete:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start the day that `Online-v0` plays with the same seed, or `options["instance"]`."""
        if seed is not None or not self._seeded:
            self._batch.seed(int(np.random.default_rng().integers(2**53)) if seed is None else seed)
        self._seeded = True
        self._batch.restart(self._batch.all_slots, (options or {}).get("instance"))
        self._users.start()
        self.agents = self.possible_agents.copy()
        return self._observe()

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """Place the tasks of this step. Agents without a task may be left out of `actions`."""
        if not self.agents:
            raise InputError("the episode has ended; call reset()")
        for agent in [*actions, *(self.agents[u] for u in self._deciding)]:
            if agent not in self.action_spaces or not self.action_space(agent).contains(
                actions.get(agent)
            ):
                raise InputError(
                    f"{agent}: {brief(actions.get(agent))} is not an action of this agent"
                )
        episodes, endings = self._batch.episodes, None
        before, outcomes = episodes.state.user_cost[0].copy(), {}
        for u in self._deciding:
            action = int(actions[self.agents[u]])
            legal = bool(self._users.masks[u, action])
            endings = self._batch.step(np.array([action]))[1]
            outcomes[u] = {
                "invalid_action": not legal,
                "collided": legal and bool(episodes.board.invalid[0]),
            }
        if not self._deciding:  # a day without tasks
            endings = self._batch.step(np.zeros(1, np.int64))[1]
        rewards = dict(
            zip(self.agents, (before - episodes.state.user_cost[0]).tolist(), strict=True)
        )
        observations, infos = self._observe()
        final = {} if endings is None else self._batch.final_info(endings, 0)
        for u, agent in enumerate(self.agents):
            infos[agent] |= outcomes.get(u, {"invalid_action": False, "collided": False}) | final
        terminated, truncated = (
            dict.fromkeys(self.agents, False),
            dict.fromkeys(self.agents, bool(final)),
        )
        if final:
            self.agents = []
        return observations, rewards, terminated, truncated, infos

    def state(self) -> Array:
        """Server backlogs and upload times left, device backlogs, who sends, and every agent's
        view."""
        episodes = self._batch.episodes
        state, network = episodes.state, episodes.board.observation[0, -episodes.layout.rest :]
        backlog_s = np.clip(state.device_free_s[0] - state.counters[0].now_s, 0, BOUND)
        return np.concatenate(
            [network, backlog_s, state.sending[0], self._users.features.ravel()], dtype=np.float32
        )

    def render(self) -> Any:
        return self._batch.render(0)

    def close(self) -> None:
        """There is nothing to release."""

    def _observe(self) -> tuple[dict[str, Any], dict[str, Any]]:
        deciding, views = self._users.look()
        self._deciding = deciding.tolist()
        infos = {
            agent: {
                "action_mask": self._users.masks[u].copy(),
                "has_task": u in self._deciding,
                "deciding": u if u in self._deciding else -1,
            }
            for u, agent in enumerate(self.agents)
        }
        seen = {agent: pick(views, u) for u, agent in enumerate(self.agents)}
        if self._masked:
            seen = {
                agent: {"observation": view, "action_mask": infos[agent]["action_mask"].copy()}
                for agent, view in seen.items()
            }
        return seen, infos


def parallel_env(**options: Any) -> OnlineParallelEnv:
    """The problem `online` as a PettingZoo `ParallelEnv`, with an agent for each user.

    Args:
        **options: The scenario, its parameters and `observation`, as for `gym.make`. With
            `mask_in_observation=True` an agent observes `{"observation": ..., "action_mask": ...}`,
            as in PettingZoo's own games. Tianshou looks for the mask there.
    """
    return OnlineParallelEnv(**options)
