"""The episode in which each step places one arriving task."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mec_gym.arrays import Array, Decision
from mec_gym.board import Board, accept, bounded, clear, finish, put
from mec_gym.episodes import Episodes, Layout
from mec_gym.jit import kernel, routine
from mec_gym.limits import BATCH_VALUES, at_most
from mec_gym.maths.fast_log import rough_log, rough_log1p
from mec_gym.maths.shannon import LN2
from mec_gym.maths.sorting import fill
from mec_gym.problems.online import rules, viewer
from mec_gym.problems.online.estimates import (
    harm,
    left_s,
    local_cost,
    running_cost,
    server_wait_s,
    survey_band,
)
from mec_gym.problems.online.model import BITS, CYCLES, POWER, TRACE, USER, Instance
from mec_gym.problems.online.simulator import (
    DROPS,
    FREE,
    HEAD,
    NOW,
    TASKS,
    TOTAL_COST,
    WAITING,
    State,
    new_state,
    next_tasks,
    open_day,
    place_task,
    subband_hz,
    task_cost,
)
from mec_gym.problems.online.world import most_tasks

FEATURES = (
    "gain",
    "local",
    "latency",
    "upload",
    "upload_alone",
    "harm",
    "footprint",
    "interferer_left",
    "band_senders",
    "server_free",
    "demand",
    "other_band_noise",
)
CONTEXT = (
    "local_cost",
    "local_wait",
    "local_time",
    "also_waiting",
    "busy_share",
    "load",
    "task_rate",
)
_WIDTH, _CONTEXT_WIDTH = len(FEATURES), len(CONTEXT)


@routine
def _offer_band(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    q: int,
    j: int,
    stay: float,
    survey: Array,
    observation: Array,
    mask: Array,
) -> None:
    """The rows of the free slots of sub-band j, estimated at full power."""
    task, gain, noise_w = state.waiting[e, q], state.waiting_gain[e, q, j], state.noise_w[e, j]
    subbands, servers = state.noise_w.shape[1:]
    power_w, deadline_s = inst.max_power_w[i, int(task[USER])], inst.deadline_s[i]
    senders = survey_band(inst, i, state, e, j, power_w, gain, survey)
    nats = task[BITS] * LN2 / subband_hz(inst, i)
    footprint = 0.0  # the noise that it would add where tasks have lately arrived
    for s in range(servers):
        survey[2, s] = state.demand[e, s] * rough_log1p(power_w * gain[s] / noise_w[s])
        footprint += survey[2, s]
    for s in range(servers):
        if state.uploads[e, j, s, USER] != FREE:
            continue
        upload_s = nats / rough_log1p(power_w * gain[s] / noise_w[s])
        held_s, alone_s = (
            min(upload_s, deadline_s),
            min(nats / rough_log1p(power_w * gain[s] / inst.noise_w[i]), deadline_s),
        )
        latency_s = (
            upload_s
            + server_wait_s(inst, i, state, e, s, upload_s)
            + task[CYCLES] / inst.server_hz[i, s]
        )
        harmed = harm(survey, senders, held_s)
        gained = stay - task_cost(inst, i, latency_s, power_w * upload_s) - harmed
        lasting = others_free = other_noise = 0.0
        for source in range(servers):
            if state.uploads[e, j, source, USER] != FREE:
                heard_w = state.uploads[e, j, source, POWER] * state.upload_gain[e, j, source, s]
                lasting += heard_w * min(left_s(state.uploads[e, j, source]), deadline_s)
        for k in range(subbands):
            if k != j and state.uploads[e, k, s, USER] == FREE:
                others_free, other_noise = others_free + 1.0, other_noise + state.noise_w[e, k, s]
        other_level = rough_log(other_noise / others_free / inst.noise_w[i]) if others_free else 5.0
        own = (
            gained,
            0.0,
            min(latency_s, 2.0 * deadline_s),
            held_s,
            alone_s,
            harmed,
            0.1 * (footprint - survey[2, s]),
        )
        around = (
            lasting / noise_w[s],
            senders / servers,
            others_free / subbands,
            0.25 * state.demand[e, s],
            0.25 * other_level,
        )
        put(observation, (1 + s * subbands + j) * _WIDTH, own + around)
        mask[1 + s * subbands + j] = 1


@routine
def offer(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    q: int,
    survey: Array,
    observation: Array,
    mask: Array,
) -> None:
    """Write the rows, context and mask of waiting task q; with q = -1, those of having no task."""
    subbands, servers = state.noise_w.shape[1:]
    fill(observation[: len(mask) * _WIDTH + _CONTEXT_WIDTH], 0.0)
    fill(mask, 0)
    observation[1], mask[0] = 1.0, 1
    if q < 0:
        return
    task, counters = state.waiting[e, q], state.counters[e]
    u, busy, load = int(task[USER]), 0.0, 0.0
    stay, latency_s = local_cost(inst, i, state, e, task, 0.0)
    observation[2] = bounded(latency_s)
    for j in range(0 if state.sending[e, u] else subbands):
        _offer_band(inst, i, state, e, q, j, stay, survey, observation, mask)
    for s in range(servers):
        load += state.demand[e, s]
        for j in range(subbands):
            busy += state.uploads[e, j, s, USER] != FREE
    local_s, slots = task[CYCLES] / inst.local_hz[i, u], subbands * servers
    crowd = (
        (counters[WAITING] - counters[HEAD] - 1.0) / servers,
        busy / slots,
        load / slots,
        inst.task_rate[i, u],
    )
    put(observation, len(mask) * _WIDTH, (stay, latency_s - local_s, local_s) + crowd)


@routine
def _observe(inst: Instance, board: Board, state: State, e: int, survey: Array) -> None:
    counters, observation = state.counters[e], board.observation[e]
    q = int(counters[HEAD]) if counters[WAITING] > 0 else -1
    offer(inst, board.row[e], state, e, q, survey, observation, board.mask[e])
    subbands, servers = state.noise_w.shape[1:]
    start = board.mask.shape[1] * _WIDTH + _CONTEXT_WIDTH
    for s in range(servers):
        observation[start + s] = bounded(max(0.0, state.server_free_s[e, s] - counters[NOW]))
        for j in range(subbands):
            observation[start + servers + s * subbands + j] = bounded(
                left_s(state.uploads[e, j, s])
            )
    board.value[e] = counters[TOTAL_COST] + running_cost(inst, board.row[e], state, e)


@kernel
def _play(
    inst: Instance, board: Board, state: State, survey: Array, starting: Array, actions: Array
) -> None:
    """Open the days of the `starting` slots, and play the `actions`. Either may be empty."""
    for e in starting:
        clear(board, e, -1)
        open_day(inst, board.row[e], state, e)
        next_tasks(inst, board.row[e], state, e)
        _observe(inst, board, state, e, survey)
    for e in range(len(actions)):
        if board.done[e]:
            continue
        i, counters, action = board.row[e], state.counters[e], accept(board, e, actions[e])
        if counters[WAITING] > 0:  # a day without tasks still has one step
            place_task(inst, i, state, e, action)
        going = counters[HEAD] < counters[WAITING] or next_tasks(inst, i, state, e)
        _observe(inst, board, state, e, survey)
        if not going:
            finish(board, e)


@kernel
def offer_to_users(
    inst: Instance,
    i: int,
    state: State,
    survey: Array,
    observations: Array,
    masks: Array,
    users: Array,
) -> int:
    """Give each user of day 0 its own view, for the longest run of waiting tasks in which no user
    comes twice. Writes that run's users, and returns its length."""
    for u in range(len(masks)):
        offer(inst, i, state, 0, -1, survey, observations[u], masks[u])
    count = 0
    for q in range(int(state.counters[0, HEAD]), int(state.counters[0, WAITING])):
        u = int(state.waiting[0, q, USER])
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
        self.survey = np.zeros((3, servers))
        return new_state(self.data, slots)

    def begin(self, slots: Array) -> None:
        if self.trace:
            trace = self.state.trace
            tasks = max(1, most_tasks(self.data, self.board.row[slots]), trace.shape[1])
            at_most("the size of the task traces", len(trace) * tasks * len(TRACE), BATCH_VALUES)
            if tasks > trace.shape[1]:
                trace = np.pad(
                    trace, ((0, 0), (0, tasks - trace.shape[1]), (0, 0)), constant_values=np.nan
                )
            trace[slots] = np.nan
            self.state = self.state._replace(trace=trace)
        _play(self.data, self.board, self.state, self.survey, slots, _NONE)

    def step(self, actions: Array) -> None:
        _play(self.data, self.board, self.state, self.survey, _NONE, actions)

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
            "tasks": counters[:, TASKS].astype(np.int64),
            "drops": counters[:, DROPS].astype(np.int64),
        }
        if self.trace:
            trace = self.state.trace[slots, : max(1, decision["tasks"].max())]
            decision |= {name: trace[..., k].copy() for k, name in enumerate(TRACE)}
        return counters[:, TOTAL_COST].copy(), decision

    def picture(self, axes: Any, slot: int) -> None:
        viewer.live_map(axes, self.data, self.board.row[slot], self.state, slot)

    def text(self, slot: int) -> str:
        return viewer.live_text(self.state, slot)
