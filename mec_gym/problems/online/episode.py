"""The episode in which each step places one arriving task."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from mec_gym.core.board import Board, accept, bounded, clear, finish
from mec_gym.core.episodes import Episodes, Layout
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.kernels.prefetch import prefetch
from mec_gym.kernels.threads import private_copy
from mec_gym.problems.online import rules, viewer
from mec_gym.problems.online.estimates import (
    left_s,
    running_cost,
)
from mec_gym.problems.online.model import TRACE, Instance
from mec_gym.problems.online.outlook import (
    CONTEXT,
    CONTEXT_WIDTH,
    FEATURES,
    WIDTH,
    offer,
)
from mec_gym.problems.online.simulator import (
    State,
    new_state,
    next_tasks,
    open_day,
    place_task,
)
from mec_gym.problems.online.survey import Survey, new_room, survey_in
from mec_gym.problems.online.world import most_tasks
from mec_gym.schema.limits import BATCH_VALUES, at_most


@routine
def _observe(inst: Instance, board: Board, state: State, e: int, survey: Survey) -> None:
    counters, observation = state.counters[e], board.observation[e]
    q = counters.head if counters.waiting > 0 else -1
    offer(inst, board.row[e], state, e, q, survey, observation, board.mask[e])
    board.deciding[e] = int(state.waiting[e, q].user) if q >= 0 else -1
    subbands, servers = state.noise_w.shape[1:]
    start = board.mask.shape[1] * WIDTH + CONTEXT_WIDTH
    for s in range(servers):
        observation[start + s] = bounded(max(0.0, state.server_free_s[e, s] - counters.now_s))
        for j in range(subbands):
            observation[start + servers + s * subbands + j] = bounded(
                left_s(state.uploads[e, j, s])
            )
    board.value[e] = counters.cost + running_cost(inst, board.row[e], state, e)


@inline
def _fetch(inst: Instance, board: Board, state: State, e: int) -> None:
    prefetch((state.counters, state.upcoming, state.uploads, state.upload_gain, state.noise_w), e)
    prefetch((state.sending, state.device_free_s, state.last_heard_w, state.homes), e)
    prefetch((board.observation, state.user_cost, state.server_free_s), e)
    i = board.row[e]
    prefetch((inst.route_xy_m, inst.speed_mps, inst.server_xy_m, inst.max_power_w), i)
    prefetch((inst.task_rate, inst.input_bits, inst.cycles, inst.local_hz, inst.kappa), i)


@kernel
def _play(
    inst: Instance, board: Board, state: State, room: Array, starting: Array, actions: Array
) -> None:
    """Open the days of the `starting` slots, and play the `actions`. Either may be empty."""
    survey = survey_in(room)
    for e in starting:
        clear(board, e, -1)
        open_day(inst, board.row[e], state, e)
        next_tasks(inst, board.row[e], state, e)
        _observe(inst, board, state, e, survey)
    for e in range(len(actions)):
        if board.done[e]:
            continue
        _fetch(inst, board, state, min(e + 1, len(actions) - 1))
        i, counters, action = board.row[e], state.counters[e], accept(board, e, actions[e])
        if counters.waiting > 0:  # a day without tasks still has one step
            place_task(inst, i, state, e, action)
        going = counters.head < counters.waiting or next_tasks(inst, i, state, e)
        _observe(inst, board, state, e, survey)
        if not going:
            finish(board, e)


@kernel
def offer_to_users(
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
    survey = survey_in(room)
    for u in range(len(masks)):
        offer(inst, i, state, 0, -1, survey, observations[u], masks[u])
    count = 0
    for q in range(state.counters[0].head, state.counters[0].waiting):
        u = int(state.waiting[0, q].user)
        for earlier in users[:count]:
            if earlier == u:
                return count
        offer(inst, i, state, 0, q, survey, observations[u], masks[u])
        users[count], count = u, count + 1
    return count


_NONE = np.zeros(0, np.int64)


class OnlineEpisodes(Episodes):
    """Action 0 keeps the task local, and action 1 + server x subbands + sub-band offloads it."""

    truncates = True
    thread_slots = 64
    scratch = ("draws",)

    def describe(self) -> tuple[Layout, int]:
        servers, subbands = self.data.server_hz.shape[1], self.data.fading_db.shape[1]
        return Layout(1 + servers * subbands, FEATURES, CONTEXT, servers * (1 + subbands)), 0

    def allocate(self, slots: int) -> State:
        servers, users = self.data.server_hz.shape[1], self.data.local_hz.shape[1]
        at_most(
            "environments x links",
            slots * (self.layout.actions - 1) * (servers + users),
            BATCH_VALUES,
        )
        self.survey = new_room(self.data)
        return new_state(self.data, slots)

    def part(self, slots: slice) -> Self:
        part = super().part(slots)
        part.survey = private_copy(self.survey)
        return part

    def begin(self, slots: Array) -> None:
        if self.trace:
            trace = self.state.trace
            tasks = max(1, most_tasks(self.data, self.board.row[slots]), trace.shape[1])
            at_most("the size of the task traces", len(trace) * tasks * len(TRACE), BATCH_VALUES)
            if tasks > trace.shape[1]:
                longer = np.full((len(trace), tasks), np.nan, trace.dtype)
                longer[:, : trace.shape[1]] = trace
                trace = longer
            trace[slots] = np.nan
            self.state = self.state._replace(trace=trace)
        _play(self.data, self.board, self.state, self.survey, slots, _NONE)

    def step(self, actions: Array) -> None:
        self._run(_play, self.data, self.board, self.state, self.survey, _NONE, actions)

    def rule_actions(self, rule: int) -> Array:
        """A baseline's action in every slot."""
        actions = np.zeros(len(self.board.done), np.int64)
        rules.decide(self.data, self.board, self.state, rule, rules.new_work(self.state), actions)
        return actions

    def planned(self, plan: Array) -> Array:
        return self.rule_actions(rules.HJTORA)

    def expert_actions(self, plan: Callable[[], Array]) -> Array:
        return self.planned(self.board.choice)  # it plans afresh for each task

    def outcome(self, slots: Array) -> tuple[Array, Decision]:
        counters = self.state.counters[slots]
        decision = {
            "tasks": counters["tasks"].copy(),
            "drops": counters["drops"].copy(),
        }
        if self.trace:
            trace = self.state.trace[slots, : max(1, decision["tasks"].max())]
            decision |= {name: trace[name].copy() for name in TRACE}
        return counters["cost"].copy(), decision

    def picture(self, axes: Any, slot: int) -> None:
        viewer.live_map(axes, self.data, self.board.row[slot], self.state, slot)

    def text(self, slot: int) -> str:
        return viewer.live_text(self.state, slot)
