"""The episode in which each step places one arriving task."""

from typing import TYPE_CHECKING, Self

import numpy as np

from mec_gym.core.board import Board, accept, bounded, clear, finish
from mec_gym.core.layout import Layout
from mec_gym.core.model import Model
from mec_gym.core.sequential import SequentialEpisodes
from mec_gym.kernels.arrays import Array, Decision, Outcomes
from mec_gym.kernels.jit import inline, kernel, prefetch
from mec_gym.kernels.threads import private_copy
from mec_gym.moved import renamed_attributes
from mec_gym.problems.online import raw, rules, viewer
from mec_gym.problems.online.estimates import (
    left_s,
    likely_drops,
    running_cost,
)
from mec_gym.problems.online.features import (
    CONTEXT,
    CONTEXT_WIDTH,
    FEATURES,
    WIDTH,
    offer,
)
from mec_gym.problems.online.model import LOG, Instance
from mec_gym.problems.online.scratch import FeatureScratch, new_room, scratch_in
from mec_gym.problems.online.simulator import (
    State,
    new_state,
    next_tasks,
    open_day,
    place_task,
)
from mec_gym.problems.online.users import Users
from mec_gym.problems.online.world import most_tasks
from mec_gym.schema.limits import BATCH_VALUES, at_most
from mec_gym.schema.scaling import ActionAxes, Scaling

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@inline
def _observe(inst: Instance, board: Board, state: State, e: int, scratch: FeatureScratch) -> None:
    counters, observation = state.counters[e], board.observation[e]
    q = counters.head if counters.waiting > 0 else -1
    offer(inst, board.row[e], state, e, q, scratch, observation, board.mask[e])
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
    prefetch((state.sending, state.device_free_s, state.last_heard_w, state.best_servers), e)
    prefetch((board.observation, state.user_cost, state.server_free_s), e)
    i = board.row[e]
    prefetch((inst.route_xy_m, inst.speed_mps, inst.server_xy_m, inst.max_power_w), i)
    prefetch((inst.task_rate, inst.input_bits, inst.cycles, inst.local_hz, inst.kappa), i)


@kernel
def _play(
    inst: Instance, board: Board, state: State, room: Array, starting: Array, actions: Array
) -> None:
    """Open the days of the `starting` environments, and play the `actions`. Either may be empty."""
    scratch = scratch_in(room)
    for e in starting:
        clear(board, e, -1)
        open_day(inst, board.row[e], state, e)
        next_tasks(inst, board.row[e], state, e)
        _observe(inst, board, state, e, scratch)
    for e in range(len(actions)):
        if board.done[e]:
            continue
        _fetch(inst, board, state, min(e + 1, len(actions) - 1))
        i, counters, action = board.row[e], state.counters[e], accept(board, e, actions[e])
        if counters.waiting > 0:  # a day without tasks still has one step
            place_task(inst, i, state, e, action)
        going = counters.head < counters.waiting or next_tasks(inst, i, state, e)
        _observe(inst, board, state, e, scratch)
        if not going:
            finish(board, e)


@kernel
def _add_likely_drops(inst: Instance, board: Board, state: State, value: Array) -> None:
    for e in range(len(value)):
        if not board.done[e]:
            value[e] += likely_drops(inst, board.row[e], state, e)


_NONE = np.zeros(0, np.int64)


class OnlineEpisodes(SequentialEpisodes[Instance]):
    """Action 0 keeps the task local, and action 1 + server x subbands + sub-band offloads it."""

    thread_envs = 64
    scratch = ("draws",)

    takes_turns = True

    def __init__(self, problem: Model[Instance], data: Instance, envs: int, trace: bool) -> None:
        # The simulator adds up the usual cost. Any other objective is read from the trace.
        self._usual_cost = not problem.origin.restated
        super().__init__(problem, data, envs, trace or not self._usual_cost)
        self.varies = self.trace and data.arrival_s.shape[1] == 0

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(renamed_attributes(state))

    def describe(self) -> tuple[Layout, int]:
        servers, subbands = self.data.server_hz.shape[1], self.data.fading_db.shape[1]
        return Layout(1 + servers * subbands, FEATURES, CONTEXT, servers * (1 + subbands)), 0

    def allocate(self, envs: int) -> State:
        servers, users = self.data.server_hz.shape[1], self.data.local_hz.shape[1]
        at_most(
            "environments x links",
            envs * (self.layout.actions - 1) * (servers + users),
            BATCH_VALUES,
        )
        self.room = new_room(self.data)
        return new_state(self.data, envs)

    def part(self, envs: slice) -> Self:
        part = super().part(envs)
        part.room = private_copy(self.room)
        return part

    def reserve(self, rows: Array) -> None:
        trace = self.state.log
        tasks = max(1, most_tasks(self.data, rows)) if self.trace else 0
        if tasks > trace.shape[1]:
            at_most("the size of the task traces", len(trace) * tasks * len(LOG), BATCH_VALUES)
            longer = np.full((len(trace), tasks), np.nan, trace.dtype)
            longer[:, : trace.shape[1]] = trace
            self.state = self.state._replace(log=longer)

    def begin(self, envs: Array) -> None:
        if self.trace:
            self.state.log.view(np.float64)[envs] = np.nan
        _play(self.data, self.board, self.state, self.room, envs, _NONE)

    def step(self, actions: Array) -> None:
        self._run(_play, self.data, self.board, self.state, self.room, _NONE, actions)

    def rule_actions(self, rule: int) -> Array:
        """A baseline's action in every environment."""
        actions = np.zeros(len(self.board.done), np.int64)
        rules.decide(self.data, self.board, self.state, rule, rules.new_work(self.state), actions)
        return actions

    def log(self, envs: Array) -> Decision:
        counters = self.state.counters[envs]
        log = {"tasks": counters["tasks"].copy(), "drops": counters["drops"].copy()}
        if self.trace:
            tasks = self.state.log[envs, : max(1, log["tasks"].max())]
            log |= {name: tasks[name].copy() for name in LOG}
        return log

    def outcome(self, envs: Array) -> tuple[Array, Decision]:
        log = self.log(envs)
        if self._usual_cost:
            return self.state.counters["cost"][envs], log
        return self.problem.score(self.data, self.board.row[envs], log), log

    def outcomes(self, envs: Array, decision: Decision) -> Outcomes:
        if self.trace:
            return super().outcomes(envs, decision)
        return {"user_cost": self.state.user_cost[envs]}

    def reach(self, envs: Array) -> Array:
        """The tasks that arrive within a deadline, at the usual rate or a higher recent one."""
        if not self._usual_cost:
            return super().reach(envs)
        rows = self.board.row[envs]
        rate = np.maximum(self.data.task_rate[rows].sum(axis=1), self.state.counters["load"][envs])
        return rate * self.data.deadline_s[rows]

    def cost_so_far(self) -> Array:
        """The dense reward charges no drop until it happens, which would make hopeless uploads
        look cheap to a learner that stops looking before their deadline."""
        value = self.board.value.copy()
        _add_likely_drops(self.data, self.board, self.state, value)
        return value

    def action_axes(self) -> ActionAxes:
        return ActionAxes(("servers", "subbands"), declines=True)

    def raw_layout(self) -> dict[str, Scaling]:
        return raw.LAYOUT

    def raw_state(self) -> dict[str, Array]:
        counters = self.state.counters
        head = np.where(counters["head"] < counters["waiting"], counters["head"], -1)
        return raw.task_state(self.state, np.arange(len(head)), head) | raw.network_state(
            self.state
        )

    def open_agents(self, observation: str | None, action: str | None = None) -> Users:
        return Users(self, self.room, observation)

    def picture(self, axes: "Axes", env: int) -> None:
        viewer.live_map(axes, self.data, self.board.row[env], self.state, env)

    def text(self, env: int) -> str:
        return viewer.live_text(self.state, env)
