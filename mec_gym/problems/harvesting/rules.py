"""LODCO, and the rules that spend all that they can."""

import functools

import numpy as np

from mec_gym import Controller
from mec_gym.problems.harvesting.model import (
    DROP,
    LOCAL,
    OFFLOAD,
    Array,
    Instance,
    Noise,
    State,
    available_j,
    in_time,
    local,
    offloaded,
)

_V, _THETA_J, _LEAST_J = 1e-5, 3e-3, 2e-5
_V_GRID = [float(f"{1e-8 * 1.25**k:.2g}") for k in range(10, 60)]


def _action(data: Instance, state: State, mode: Array, energy_j: Array) -> dict[str, Array]:
    share = energy_j / np.maximum(available_j(data, state), 1e-300)
    return {"mode": mode, "spend": np.sqrt(np.minimum(share, 1))[:, None]}


def _cheapest_nats(worth: Array) -> Array:
    """The root of e^u (u - 1) + 1 = worth, at which an upload's price and delay are least."""
    nats = np.log1p(np.sqrt(2 * worth) + worth / np.log(np.exp(1) + worth))
    for _ in range(4):
        nats = nats - (nats + np.expm1(-nats) - worth * np.exp(-nats)) / nats
    return nats


def lodco(data: Instance, state: State, noise: Noise, v: float, least_j: float) -> dict[str, Array]:
    """The least of max(theta - battery, 0) x energy + V x cost. Each mode's sum falls and then
    rises with its energy, so the best one is the unconstrained one, moved into range."""
    price = np.maximum(np.minimum(_THETA_J, data.battery_j) - state.charge * data.battery_j, 1e-15)
    quality, most_j = np.maximum(noise.gain / data.noise_w, 1e-9), available_j(data, state)
    speed_hz = np.maximum(np.cbrt(v / (2 * price * data.kappa)), data.cycles / data.deadline_s)
    nat_s = data.task_bits * np.log(2) / data.bandwidth_hz
    nats = np.maximum(
        _cheapest_nats(np.maximum(v * quality / price, 1e-8)), nat_s / data.deadline_s
    )
    wanted_j = data.kappa * data.cycles * speed_hz**2, np.expm1(nats) / (quality * nats) * nat_s
    offered_j = [np.minimum(np.maximum(energy_j, least_j), most_j) for energy_j in wanted_j]
    sums = [v * data.drop_cost_s]
    for delay_s, energy_j in (local(data, offered_j[0]), offloaded(data, noise.gain, offered_j[1])):
        possible = in_time(data, delay_s) & (most_j >= least_j)
        sums.append(np.where(possible, price * energy_j + v * delay_s, np.inf))
    mode = np.argmin(sums, axis=0) * noise.task
    return _action(data, state, mode, np.choose(mode, [0, *offered_j]))


def _tuned(data: Instance, state: State, noise: Noise, lodco_v: float) -> dict[str, Array]:
    return lodco(data, state, noise, lodco_v, 0.0)


def _greedy(modes: tuple[int, ...], data: Instance, state: State, noise: Noise) -> dict[str, Array]:
    most_j = available_j(data, state)
    delays_s = {LOCAL: local(data, most_j)[0], OFFLOAD: offloaded(data, noise.gain, most_j)[0]}
    quickest = np.array(modes)[np.argmin([delays_s[mode] for mode in modes], axis=0)]
    return _action(data, state, np.where(noise.task, quickest, DROP), most_j)


ALGORITHMS = {
    "lodco": Controller(functools.partial(lodco, v=_V, least_j=_LEAST_J)),
    "lodco-tuned": Controller(_tuned, parameters={"lodco_v": _V_GRID}),
    "greedy": Controller(functools.partial(_greedy, (LOCAL, OFFLOAD))),
    "greedy-local": Controller(functools.partial(_greedy, (LOCAL,))),
    "greedy-offload": Controller(functools.partial(_greedy, (OFFLOAD,))),
}
