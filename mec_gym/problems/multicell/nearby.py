"""The episode in which each user sees only its strongest servers, and its rivals for them.

What a policy reads has the same size in a village and in a city. It holds the state, and what an
action would do at once: nothing looks ahead. Utilities are in units of the mean weight, and every
sender counts at full power.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.board import BOUND
from mec_gym.core.choice_episodes import AssignmentEpisodes
from mec_gym.core.layout import Layout
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.fast_log import rough_per_nat
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.sorting import fill
from mec_gym.problems.multicell.model import TERMS, Instance, load
from mec_gym.schema.scaling import ActionAxes, Scaling

NEAR = 6
_RIVALS = 10  # with the user itself, and two more for each sub-band
_LISTED = 32  # the loudest users that a server remembers, and eight more for each sub-band
_AFFINITY = 0.5  # how much more a rival counts at a server that the user hears better

_USER = record("weight", "airtime", "time_share", "root", "per_noise", "best", "leak", "turn")
_SEAT = record("noise", "airtime", "snr", "overhead")
_BY_USER, _BY_SEAT = ("rivals",), ("near", "subbands")
_BY_LINK = (*_BY_USER, *_BY_SEAT)
RAW = {
    "deciding": Scaling(_BY_USER),
    **dict.fromkeys(("weight", "time_share", "best", "leak"), Scaling(_BY_USER, "asinh")),
    "airtime": Scaling(_BY_USER, "asinh", typical=0.01),
    "best_gain": Scaling(_BY_USER, "asinh", typical=0.3),
    "shortfall": Scaling(_BY_USER, "asinh", typical=0.01),
    "harm": Scaling(("rivals", "subbands"), "asinh", typical=0.003),
    "crowding": Scaling(("rivals", "near"), "asinh", typical=0.01),
    "snr": Scaling(_BY_LINK, "asinh", typical=0.1),
    "gain": Scaling(_BY_LINK, "asinh", typical=0.3),
    "behind": Scaling(_BY_LINK, "asinh", typical=0.003),
    "interference": Scaling(_BY_SEAT, "log"),
    "seat_snr": Scaling(_BY_SEAT, "asinh"),
    "seat_overhead": Scaling(_BY_SEAT, "asinh", typical=0.01),
    "server_load": Scaling(("near",), "asinh", typical=0.01),
    "demand": Scaling((), "asinh"),
}
_WORST = -3.0  # gains are cut off here


class State(NamedTuple):
    order: Array  # (envs, users): who decides at each turn
    users: Array  # (envs, users) of _USER
    near: Array  # (envs, users, NEAR): each user's strongest servers
    loud: Array  # (envs, servers, listed): each server's strongest users
    seats: Array  # (envs, servers, subbands) of _SEAT; noise is over the thermal noise
    roots: Array  # (envs, servers)
    unit: Array
    harm: Array  # (envs, subbands): what the deciding user would cost those on each
    gains: Array  # (envs, actions)


@inline
def _snr(inst: Instance, i: int, users: Array, u: int, s: int) -> float:
    """On the user's best sub-band of a server."""
    gain = 0.0
    for j in range(inst.gain.shape[3]):
        gain = max(gain, inst.gain[i, u, s, j])
    return gain * users[u].per_noise


@inline
def _insert(names: Array, levels: Array, name: int, level: float) -> None:
    """Into a list by falling level, whose last entry drops out."""
    if level > levels[-1]:
        k = len(names) - 1
        while k > 0 and level > levels[k - 1]:
            names[k], levels[k] = names[k - 1], levels[k - 1]
            k -= 1
        names[k], levels[k] = name, level


@kernel
def _survey(
    inst: Instance, rows: Array, state: State, envs: Array, terms: Array, near: Array, loud: Array
) -> None:
    for e in envs:
        i, users, unit = rows[e], state.users[e], 0.0
        load(inst, i, terms)
        for u in range(len(users)):
            unit += terms[u].weight / len(users)
        state.unit[e] = unit
        for s in range(len(loud)):
            fill(loud[s], -1.0)
        for u in range(len(users)):
            user, own, total = users[u], terms[u], 0.0
            airtime = own.time_cost + own.power_cost * own.max_power_w
            user.weight, user.airtime = own.weight / unit, airtime / unit
            user.time_share, user.root = own.time_cost / airtime, own.root / math.sqrt(unit)
            user.per_noise = own.max_power_w / inst.noise_w[i]
            fill(near, -1.0)
            for s in range(len(loud)):
                snr = _snr(inst, i, users, u, s)
                total += snr
                _insert(state.near[e, u], near, s, snr)
                _insert(state.loud[e, s], loud[s], u, snr)
            user.best, user.leak = near[0], max(0.0, total - near[0])


class LocalView(NamedTuple):
    """What each episode's deciding user sees of itself, in row 0, and of its rivals."""

    rivals: Array  # (envs, rivals); -1 where there is none
    harm: Array  # (envs, rivals, subbands): what each would cost the senders at its own servers
    best_gain: Array  # (envs, rivals): at any free seat of its own servers
    crowding: Array  # (envs, rivals, near)
    snr: Array  # (envs, rivals, near, subbands)
    gain: Array  # the same


@inline
def _find_rivals(
    inst: Instance, i: int, state: State, e: int, u: int, rivals: Array, levels: Array
) -> None:
    """The users to come who are loudest at this one's servers."""
    users = state.users[e]
    fill(levels, -1.0)
    for s in state.near[e, u]:
        affinity = _snr(inst, i, users, u, s) ** _AFFINITY
        for other in state.loud[e, s]:
            if users[other].turn > users[u].turn:
                level, end = affinity * _snr(inst, i, users, other, s), len(levels)
                if level <= levels[-1]:
                    break
                for k in range(len(levels)):  # a rival is listed once, at its highest level
                    end = k + 1 if rivals[k] == other else end
                _insert(rivals[:end], levels[:end], other, level)


@inline
def _crowding(inst: Instance, i: int, state: State, e: int, u: int, s: int) -> float:
    root = state.users[e, u].root
    return root * (root + 2.0 * state.roots[e, s]) / inst.server_hz[i, s]


@inline
def _gain(inst: Instance, i: int, state: State, e: int, u: int, s: int, j: int) -> float:
    """What a user would gain on a seat, before its harm to others."""
    user, seat = state.users[e, u], state.seats[e, s, j]
    if seat.airtime > 0.0:
        return _WORST
    overhead = user.airtime * rough_per_nat(seat.noise / (inst.gain[i, u, s, j] * user.per_noise))
    return user.weight - overhead - _crowding(inst, i, state, e, u, s)


@kernel
def _look(
    inst: Instance, rows: Array, state: State, user: Array, levels: Array, view: LocalView
) -> None:
    for e in range(len(rows)):
        i, rivals, near = rows[e], view.rivals[e], state.near[e, user[e]]
        rivals[0] = user[e]
        if len(levels):
            _find_rivals(inst, i, state, e, user[e], rivals[1:], levels)
        for k in range(len(rivals)):
            u = rivals[k]
            if u < 0:
                break
            per_noise = state.users[e, u].per_noise
            for j in range(state.seats.shape[2]):
                harm = state.harm[e, j] * (k == 0)
                for s in state.near[e, u, : len(near) * (k > 0)]:
                    seat = state.seats[e, s, j]
                    if seat.airtime > 0.0:
                        louder = seat.noise + inst.gain[i, u, s, j] * per_noise
                        harm += max(
                            0.0, seat.airtime * rough_per_nat(louder / seat.snr) - seat.overhead
                        )
                view.harm[e, k, j] = harm
                for s in state.near[e, u]:
                    gain = _gain(inst, i, state, e, u, s, j) - harm
                    view.best_gain[e, k] = max(view.best_gain[e, k], gain)
                for n in range(len(near)):
                    view.snr[e, k, n, j] = inst.gain[i, u, near[n], j] * per_noise
                    view.gain[e, k, n, j] = max(
                        _WORST, _gain(inst, i, state, e, u, near[n], j) - harm
                    )
                    view.crowding[e, k, n] = _crowding(inst, i, state, e, u, near[n])


def _overhead(airtime: Array, snr: Array, noise: Array) -> Array:
    return airtime / np.log1p(np.maximum(snr / noise, 1e-30))


class NearbyEpisodes(AssignmentEpisodes[Instance]):
    """Action 0 keeps the user local, and action 1 + k x subbands + sub-band offloads it to its k-th
    strongest server. Users take turns as in the usual episode."""

    scratch = ()
    shows_fields = False

    def describe(self) -> tuple[Layout, int]:
        users, servers, subbands = self.data.gain.shape[1:]
        return Layout(1 + min(NEAR, servers) * subbands, ("gain",)), users

    def allocate(self, envs: int) -> State:
        users, servers, subbands = self.data.gain.shape[1:]
        seats = np.zeros((envs, servers, subbands), _SEAT)
        seats["noise"] = 1
        return State(
            order=np.tile(np.arange(users), (envs, 1)),
            users=np.ones((envs, users), _USER),
            near=np.zeros((envs, users, min(NEAR, servers)), np.int64),
            loud=np.zeros((envs, servers, min(users, _LISTED + 8 * subbands)), np.int64),
            seats=seats,
            roots=np.zeros((envs, servers)),
            unit=np.ones(envs),
            harm=np.zeros((envs, subbands)),
            gains=np.zeros((envs, self.layout.actions)),
        )

    def begin(self, envs: Array) -> None:
        board, state = self.board, self.state
        scratch = np.empty(state.near.shape[2]), np.empty(state.loud.shape[1:])
        _survey(self.data, board.row, state, envs, np.empty(state.users.shape[1], TERMS), *scratch)
        users = state.users[envs]
        alone = users["weight"] - _overhead(users["airtime"], users["best"], np.ones(1))
        state.order[envs] = order = (-alone).argsort(axis=1, kind="stable")
        state.users["turn"][envs] = order.argsort(axis=1)
        state.seats[envs], state.roots[envs] = 0, 0
        state.seats["noise"][envs] = 1
        board.choice[envs], board.step[envs], board.value[envs] = -1, 0, 0
        board.done[envs], board.invalid[envs] = False, False
        self._offer(envs)

    def _offer(self, envs: Array) -> None:
        """Give the next user its turn."""
        board, state = self.board, self.state
        board.deciding[envs] = u = state.order[envs, board.step[envs]]
        user, seats = state.users[envs, u], state.seats[envs]
        snr = self.data.gain[board.row[envs], u] * user["per_noise"][:, None, None]
        after = _overhead(seats["airtime"], seats["snr"], seats["noise"] + snr)
        state.harm[envs] = (after - seats["overhead"]).sum(axis=1)
        each, near = np.arange(len(envs))[:, None], state.near[envs, u]
        seats, root = seats[each, near], user["root"][:, None]
        crowding = root * (root + 2 * state.roots[envs[:, None], near])
        own = user["weight"][:, None] - crowding / self.data.server_hz[board.row[envs, None], near]
        overhead = _overhead(user["airtime"][:, None, None], snr[each, near], seats["noise"])
        gains, free = own[..., None] - overhead - state.harm[envs, None], seats["airtime"] == 0
        state.gains[envs, 1:] = (gains * free).reshape(len(envs), -1)
        board.mask[envs, 1:] = free.reshape(len(envs), -1)
        board.observation[envs] = state.gains[envs].clip(-BOUND, BOUND)

    def entries(self, envs: Array, actions: Array) -> Array:
        k, subband = np.divmod(actions - 1, self.state.seats.shape[2])
        server = self.state.near[envs, self.board.deciding[envs], k]
        return np.where(actions > 0, server * self.state.seats.shape[2] + subband, -1)

    def step(self, actions: Array) -> None:
        board, state = self.board, self.state
        live = np.flatnonzero(~board.done)
        board.invalid[live] = board.mask[live, actions[live]] == 0
        played = actions[live] * ~board.invalid[live]
        board.choice[live, board.deciding[live]] = entries = self.entries(live, played)
        board.value[live] += state.gains[live, played] * state.unit[live]
        self._seat(live[played > 0], *np.divmod(entries[played > 0], state.seats.shape[2]))
        board.step[live] += 1
        board.done[live] = ended = board.step[live] == board.choice.shape[1]
        board.deciding[live[ended]], board.mask[live[ended], 1:] = -1, 0
        if not ended.all():
            self._offer(live[~ended])

    def _seat(self, envs: Array, server: Array, subband: Array) -> None:
        state, u, each = self.state, self.board.deciding[envs], np.arange(len(envs))
        user, band = state.users[envs, u], state.seats[envs, :, subband]
        snr = self.data.gain[self.board.row[envs], u, :, subband] * user["per_noise"][:, None]
        band["airtime"][each, server], band["snr"][each, server] = (
            user["airtime"],
            snr[each, server],
        )
        snr[each, server] = 0
        band["noise"] += snr
        band["overhead"] = _overhead(band["airtime"], band["snr"], band["noise"])
        state.seats[envs, :, subband] = band
        state.roots[envs, server] += user["root"]

    def planned(self, plan: Array) -> Array:
        """A user whose planned server is not among its strongest stays local."""
        envs, u = np.arange(len(plan)), self.board.deciding
        server, subband = np.divmod(plan[envs, u], self.state.seats.shape[2])
        found = self.state.near[envs, u] == server[:, None]
        return (1 + found.argmax(axis=1) * self.state.seats.shape[2] + subband) * found.any(axis=1)

    def decided(self) -> Array:
        return self.state.users["turn"] < self.board.step[:, None]

    def action_axes(self) -> ActionAxes:
        return ActionAxes(_BY_SEAT, declines=True, turn=_BY_USER[0])

    def later(self) -> Array:
        rivals = self._view().rivals
        rivals[:, 0] = -1
        return rivals

    def _view(self) -> LocalView:
        board, state = self.board, self.state
        (count, users), subbands = board.choice.shape, state.seats.shape[2]
        shape = (count, min(users, _RIVALS + 2 * subbands), state.near.shape[2], subbands)
        view = LocalView(
            rivals=np.full(shape[:2], -1),
            harm=np.zeros((*shape[:2], subbands)),
            best_gain=np.zeros(shape[:2]),
            crowding=np.zeros(shape[:3]),
            snr=np.zeros(shape),
            gain=np.full(shape, _WORST),
        )
        _look(self.data, board.row, state, board.deciding % users, np.empty(shape[1] - 1), view)
        return view

    def raw_layout(self) -> dict[str, Scaling]:
        return RAW

    def raw_state(self) -> dict[str, Array]:
        board, state, view = self.board, self.state, self._view()
        envs, rivals = np.arange(len(board.row))[:, None], view.rivals
        users, near = state.users[envs, rivals], state.near[envs[:, 0], rivals[:, 0]]
        own = ("weight", "time_share", "best", "leak", "airtime")
        seats, present = state.seats[envs, near], rivals >= 0
        return {
            "deciding": rivals == rivals[:, :1],
            **{name: users[name] * present for name in own},
            **{name: getattr(view, name) for name in LocalView._fields[1:]},
            "shortfall": (users["weight"] - view.best_gain) * present,
            "behind": view.best_gain[..., None, None] - view.gain,
            "interference": seats["noise"],
            "seat_snr": seats["snr"],
            "seat_overhead": seats["overhead"],
            "server_load": state.roots[envs, near] ** 2
            / self.data.server_hz[board.row[envs], near],
            "demand": (board.choice.shape[1] - board.step) / state.seats[0].size,
        }
