"""A day as its users see it, when each decides for itself."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.agents import Agents
from mec_gym.core.board import BOUND
from mec_gym.core.episodes import Episodes
from mec_gym.core.layout import Layout
from mec_gym.envs.observations import Raw, open_observer
from mec_gym.kernels.arrays import Array, Parts
from mec_gym.kernels.jit import kernel
from mec_gym.problems.online.features import offer
from mec_gym.problems.online.model import Instance
from mec_gym.problems.online.raw import task_state
from mec_gym.problems.online.scratch import scratch_in
from mec_gym.problems.online.simulator import State


@kernel
def _offer_to_users(
    inst: Instance,
    i: int,
    state: State,
    room: Array,
    observations: Array,
    masks: Array,
    users: Array,
) -> int:
    """Give each user of day 0 its own view, for the longest run of waiting tasks in which no user
    comes twice. Writes that run's users, and returns its length."""
    scratch = scratch_in(room)
    for u in range(len(masks)):
        offer(inst, i, state, 0, -1, scratch, observations[u], masks[u])
    count = 0
    for q in range(state.counters[0].head, state.counters[0].waiting):
        u = int(state.waiting[0, q].user)
        for earlier in users[:count]:
            if earlier == u:
                return count
        offer(inst, i, state, 0, q, scratch, observations[u], masks[u])
        users[count], count = u, count + 1
    return count


class Users(Agents):
    """All who have a new task look at the same moment, so none sees what another is about to
    choose. If two ask for one sub-band of a server, the task that arrived first gets it, and the
    other runs on its device."""

    def __init__(self, episodes: Episodes[Instance], room: Array, observation: str | None) -> None:
        self._episodes, self._room = episodes, room
        self._observer, whole = open_observer(episodes, observation), episodes.layout
        own, users = (
            Layout(whole.actions, whole.features, whole.context),
            episodes.data.local_hz.shape[1],
        )
        self.features = np.zeros((users, own.size), np.float32)
        self.masks = np.zeros((users, own.actions), np.int8)
        self.layout, self.space = self._observer.layout, self._observer.space
        if not isinstance(self._observer, Raw):
            self.layout, self.space = own, spaces.Box(-BOUND, BOUND, (own.size,), np.float32)

        self.names = [f"user_{u}" for u in range(users)]
        self.action_space = spaces.Discrete(own.actions)
        size = whole.rest + 2 * users + self.features.size
        self.state_space = spaces.Box(-BOUND, BOUND, (size,), np.float32)

    def start(self) -> None:
        """Take note that a new day has begun."""
        self._observer.start(np.zeros(1, np.int64))

    def look(self) -> tuple[Array, Parts]:
        """The users who decide now, in the order of their tasks, and every user's observation."""
        episodes, users = self._episodes, np.zeros(len(self.masks), np.int64)
        state, row = episodes.state, episodes.board.row[0]
        count = _offer_to_users(
            episodes.data, row, state, self._room, self.features, self.masks, users
        )
        if not isinstance(self._observer, Raw):
            return users[:count], self.features.copy()
        everyone, tasks = np.zeros(len(users), np.int64), np.full(len(users), -1)
        tasks[users[:count]] = state.counters[0].head + np.arange(count)
        own = self._observer.scaled(task_state(state, everyone, tasks))
        return users[:count], self._observer.observe(everyone) | own

    def first_infos(self) -> list[dict[str, object]]:
        return [{"invalid_action": False, "collided": False} for _ in self.masks]

    def play(
        self, deciding: Array, actions: Any, step: Callable[[Any], Any]
    ) -> list[dict[str, object]]:
        infos = self.first_infos()
        for u, action in zip(deciding, actions, strict=True):
            step(np.array([action]))
            legal, replaced = bool(self.masks[u, action]), bool(self._episodes.board.invalid[0])
            infos[u] = {"invalid_action": not legal, "collided": legal and replaced}
        if not len(deciding):  # a day without tasks still has one step
            step(np.zeros(1, np.int64))
        return infos

    def infos(self, deciding: Array) -> list[dict[str, object]]:
        turns = set(deciding.tolist())
        return [
            info | {"has_task": u in turns, "deciding": u if u in turns else -1}
            for u, info in enumerate(super().infos(deciding))
        ]

    def objectives(self) -> Array:
        return self._episodes.state.user_cost[0]

    def state(self) -> Array:
        """Server backlogs and upload times left, device backlogs, who sends, and every view."""
        episodes = self._episodes
        state, network = episodes.state, episodes.board.observation[0, -episodes.layout.rest :]
        backlog_s = np.clip(state.device_free_s[0] - state.counters[0].now_s, 0, BOUND)
        parts = [network, backlog_s, state.sending[0], self.features.ravel()]
        return np.concatenate(parts, dtype=np.float32)
