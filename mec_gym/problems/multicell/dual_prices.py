"""Prices for the servers' seats, at which the users still to come would about fill them.

A user's appeal for a server is near exp(SHARPNESS x its gain there in a crowded network), and a
server's scarcity is exp(-SHARPNESS x its price). A user takes a seat, or stays local, with odds of
their product to 1. Each turn moves the prices a little.
"""

from mec_gym.kernels.fast_log import rough_per_nat
from mec_gym.kernels.jit import inline
from mec_gym.problems.multicell.state import State

SHARPNESS = 12.0
_MET = 0.3  # the share of possible interference that a good choice of sub-bands leaves


@inline
def open_market(state: State, e: int) -> None:
    """Set the appeals. What other servers hear of a user counts against it like noise."""
    snr, users, logit_weight, noise = (
        state.snr[e],
        state.users[e],
        state.logit_weight[e],
        state.takers,
    )
    subbands, servers = state.snr.shape[2:]
    share, per_band = _MET * min(1.0 / subbands, servers / len(users)), 1.0 / subbands
    for s in range(servers):
        state.scarcity[e, s] = noise[s] = 1.0
    for v in range(len(users)):
        for s in range(servers):
            total = 0.0
            for j in range(subbands):
                total += snr[v, j, s]
            logit_weight[v, s] = total * per_band
            noise[s] += share * logit_weight[v, s] * (state.best_servers[e, v, 0] != s)
    for v in range(len(users)):
        total, weight, airtime = 0.0, users[v].weight, users[v].airtime
        for s in range(servers):
            total += logit_weight[v, s]
        for s in range(servers):
            signal = logit_weight[v, s]
            met = max(1.0, noise[s] - share * signal * (state.best_servers[e, v, 0] != s))
            gain = weight - airtime * rough_per_nat((met + _MET * (total - signal)) / signal)
            logit_weight[v, s] = (1.0 + min(3.0, max(-1.0, gain)) * (SHARPNESS / 32)) ** 32


@inline
def move_prices(state: State, e: int, turn: int) -> None:
    """One damped Newton step on each price, for the users from this turn on."""
    scarcity, takers, variance = (
        state.scarcity[e],
        state.takers,
        state.takers_variance,
    )
    for s in range(len(scarcity)):
        takers[s] = variance[s] = 0.0
    for v in range(turn, state.logit_weight.shape[1]):
        logit_weight, total = state.logit_weight[e, v], 1.0
        for s in range(len(scarcity)):
            total += logit_weight[s] * scarcity[s]
        total = 1.0 / total
        for s in range(len(scarcity)):
            chance = logit_weight[s] * scarcity[s] * total
            takers[s] += chance
            variance[s] += chance * (1.0 - chance)
    for s in range(len(scarcity)):
        step = (state.free[e, s] - takers[s]) / (0.2 + variance[s])
        factor = (1.0 + min(max(step, 0.0), 2.0)) / (1.0 - max(min(step, 0.0), -4.0))
        scarcity[s] = max(1e-20, min(1.0, scarcity[s] * factor) * (state.free[e, s] > 0))
