"""Rules for `uav`. All but `chase` stay in the middle."""

import functools

import numpy as np

from mec_gym import Controller
from mec_gym.declared.model import rows_of
from mec_gym.kernels.arrays import Array
from mec_gym.problems.uav.model import (
    WAIT,
    Instance,
    Noise,
    State,
    flight_j,
    moved,
    seconds_per_bit,
)

_HEADINGS = 12
_PATIENCES = [0, 0.5, 1, 2, 3, 4, 6, 9, 15, 25, 50]


def _service(
    data: Instance, noise: Noise, drone: Array, share: object = None
) -> tuple[Array, Array]:
    """By user: what a bit takes from this place, and with which share. That is the given one, or
    the one that ends both parts together."""
    local, remote = seconds_per_bit(data, noise.places - drone[:, None], noise.blocked)
    shares = local / (local + remote) if share is None else np.full(local.shape, share)
    return np.maximum((1 - shares) * local, shares * remote), shares


def hover(
    data: Instance, state: State, noise: Noise, hover_patience: float = 2.0, share: object = None
) -> dict[str, Array]:
    """Serve the best user. Where tasks vanish, that is the quickest for each bit. Where
    they wait, it is the one who gains most against being served `hover_patience` slots later,
    unblocked."""
    drone = state.drone
    now, shares = _service(data, noise, drone, share)
    clear = _service(data, noise._replace(blocked=np.zeros_like(noise.blocked)), drone, share)[0]
    bits, tasks = state.waiting_bits + noise.task_bits, state.waiting + (noise.task_bits > 0)
    waited = bits * (now - clear) - hover_patience * data.wait_s[:, None] * tasks
    slots_left = (data.horizon - state.slot - 1)[:, None]
    # Near the end, a task that is put off may be left to its user.
    waited -= 0.5**slots_left * bits * (data.cycles_per_bit[:, None] / data.cpu_hz - clear)
    user = np.where(
        (data.unserved == WAIT)[:, None], waited, np.where(bits > 0, now, np.inf)
    ).argmin(axis=1)
    return {
        "user": user,
        "flight": 0 * drone,
        "share": np.take_along_axis(shares, user[:, None], 1),
    }


def chase(
    data: Instance, state: State, noise: Noise, patience: float, thrift: float, pull: float
) -> dict[str, Array]:
    """Try a ring of flights at three speeds, and with each the best user to serve after it. A
    flight counts what that service saves against a typical one, the waiting that it ends, `pull`
    times what the other users' bits and the next slot's tasks would take from there, and its energy
    at the price `thrift`. The drone always keeps enough to stay up until the horizon."""
    turns, paces = np.meshgrid(np.arange(_HEADINGS) / _HEADINGS, [1 / 3, 2 / 3, 1])
    flights = np.vstack([[0, 0], np.column_stack([turns.ravel(), paces.ravel()])])
    count, tried = len(state.slot), len(flights)
    data, state, noise = rows_of((data, state, noise), np.arange(count).repeat(tried))
    flights = np.tile(flights, (count, 1))
    drone = moved(state.drone, flights[:, 0], flights[:, 1] * data.flight_m / data.side_m)
    now, shares = _service(data, noise, drone)
    unblocked = noise._replace(blocked=np.zeros_like(noise.blocked))
    clear = _service(data, unblocked, drone)[0]
    overhead = _service(data, unblocked._replace(places=0 * noise.places), 0 * drone)[0]
    bits, tasks = state.waiting_bits + noise.task_bits, state.waiting + (noise.task_bits > 0)
    slots_left = data.horizon - state.slot - 1
    later = bits * (overhead + pull * (clear - overhead)) + patience * data.wait_s[:, None] * tasks
    later += (
        0.5 ** slots_left[:, None] * bits * (data.cycles_per_bit[:, None] / data.cpu_hz - overhead)
    )
    coming_bits = data.task_chance * (data.least_bits + data.most_bits) / 2
    nearness = pull * coming_bits * clear.sum(axis=1)
    waited = bits * now - later + (later.sum(axis=1) + nearness)[:, None]
    vanishing = (
        np.where(bits > 0, now + pull * clear.mean(axis=1, keepdims=True), 1.0)
        * data.most_bits[:, None]
    )
    costs = np.where((data.unserved == WAIT)[:, None], waited, vanishing)
    spent_j = flight_j(data, flights[:, 1] * data.flight_m)
    least_j = np.minimum(flight_j(data, 0 * data.flight_m), flight_j(data, data.flight_m / 3))
    lacking_j = np.maximum(
        0, spent_j + slots_left * least_j - state.charge * data.battery_j * (1 - 1e-9)
    )
    totals = costs.min(axis=1) + thrift * spent_j / data.battery_j + 1e6 * lacking_j
    best = totals.reshape(count, tried).argmin(axis=1) + tried * np.arange(count)
    user = costs[best].argmin(axis=1)
    return {"user": user, "flight": flights[best], "share": shares[best, user, None]}


ALGORITHMS = {
    "hover": Controller(hover, parameters={"hover_patience": _PATIENCES}),
    "chase": Controller(
        chase,
        parameters={
            "patience": _PATIENCES,
            "thrift": [0, 1, 2, 4, 7, 10, 15, 22, 33, 50, 75],
            "pull": [0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1],
        },
    ),
    "all-local": Controller(functools.partial(hover, share=0.0)),
    "all-offload": Controller(functools.partial(hover, share=1.0)),
}
