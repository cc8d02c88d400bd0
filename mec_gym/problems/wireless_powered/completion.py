"""The best shares of the frame for a given set of senders.

Put a price on the frame's time. Each sender then uses the spectral efficiency x, in nats/s/Hz, at
which x - 1 + e^-x = price / `sending`, and those fix all shares. At the best price, a moment more
of harvesting is worth just that price.
"""

import math

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.shannon import safeguarded
from mec_gym.problems.wireless_powered.model import TERMS, Instance, load


@inline
def _excess(x: float, rise: float) -> float:
    """x - 1 + e^-x from `rise` = 1 - e^-x, by its series where the subtraction would cancel."""
    if x < 0.01:
        return x * x * (0.5 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x / 720))))
    return x - rise


@routine
def efficiency_at(cost: float) -> tuple[float, float, float]:
    """The x with x - 1 + e^-x = `cost`, with e^-x and 1 - e^-x. It is 1 + cost + W(-e^(-1 - cost)),
    found by Halley's method since W has its branch point at a cost of 0."""
    root = math.sqrt(2.0 * cost)
    x = root + cost * (1 / 3 + root / 18) if cost < 3.0 else cost + 1.0
    for _ in range(20):
        fade = math.exp(-x)
        rise = 1.0 - fade if x > 0.01 else x - _excess(x, 0.0)
        miss = _excess(x, rise) - cost
        step = miss / (rise - 0.5 * miss * fade / rise)
        x -= step
        if abs(step) < 1e-4 * min(x, 1.0):
            change = fade * step * (1.0 + 0.5 * step * (1.0 + step / 3))
            return x, fade + change, rise - change
    return x, fade, rise


@routine
def best_price(terms: Array, sends: Array) -> tuple[float, float, float]:
    """The price of time, the harvest share and the objective, for these senders."""
    local = snr = sending = 0.0
    for u in range(len(terms)):
        local += terms[u].local * (sends[u] == 0)
        snr += terms[u].snr * (sends[u] != 0)
        sending += terms[u].snr * terms[u].sending * (sends[u] != 0)
    if not sending > 0.0:
        return local / 3, 1.0, local
    # With equal weights all senders have one efficiency. Start from roughly that.
    x = math.log1p(math.sqrt(2.0 * snr) + snr / (1.0 + 0.4 * math.log1p(snr)))
    log_price = math.log(sending / snr * _excess(x, -math.expm1(-x)) + local / 3)
    low, high = -math.inf, math.inf
    for _ in range(100):
        price = math.exp(log_price)
        time = worth = time_slope = worth_slope = sent = 0.0  # for each moment of harvesting
        for u in range(len(terms)):
            if sends[u] != 0:
                user, cost = terms[u], price / terms[u].sending
                user.nats, user.fade, rise = efficiency_at(cost)
                share = user.snr * user.fade / rise
                time, worth = time + share, worth + user.sending * user.snr * user.fade
                time_slope += share * cost / (rise * rise)
                worth_slope += share * price
                sent += share * user.sending * user.nats
        stretch = np.cbrt(1.0 + time)
        by_local = local / 3 * stretch * stretch
        miss = math.log((worth + by_local) / price)
        low, high = (log_price, high) if miss > 0.0 else (low, log_price)
        slope = 1.0 + (worth_slope + by_local * 2 / 3 * time_slope / (1.0 + time)) / (
            worth + by_local
        )
        if not abs(miss / slope) > 1e-7:  # the objective's error is of the order of its square
            break
        log_price = safeguarded(log_price, miss / slope, low, high)
    return price, 1.0 / (1.0 + time), local / stretch + sent / (1.0 + time)


@kernel
def _complete(
    inst: Instance, rows: Array, sends: Array, terms: Array, harvest: Array, share: Array
) -> None:
    for k in range(len(rows)):
        if k == 0 or rows[k] != rows[k - 1]:
            load(inst, rows[k], terms)
        harvest[k] = best_price(terms, sends[k])[1]
        for u in range(len(terms)):
            if sends[k, u] != 0 and harvest[k] < 1.0:
                share[k, u] = harvest[k] * terms[u].snr / math.expm1(terms[u].nats)


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The best shares for each set of senders."""
    harvest, share = np.empty(len(rows)), np.zeros(choice.shape)
    _complete(inst, rows, choice, np.zeros(choice.shape[1], TERMS), harvest, share)
    return {"offload": choice.copy(), "harvest_share": harvest, "offload_share": share}
