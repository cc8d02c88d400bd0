"""The named algorithms in plain NumPy and SciPy, for one instance at a time.

They follow the papers line by line and share no code with the kernels, so they serve both as the
yardstick for speed and as an independent check of the results.
"""

from typing import Any

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.problems.makespan import model as makespan
from mec_gym.problems.multicell import model as multicell
from mec_gym.problems.vm_rate import model as vm_rate
from mec_gym.problems.wireless_powered import model as wireless


def johnson(inst: makespan.Instance, i: int) -> float:
    """The completion time of Algorithm 2 of Kobayashi and Adachi."""
    bits, local_bps = inst.task_bits[i], inst.local_hz[i] / inst.cycles_per_bit[i]
    per_bit_s = np.stack(
        [
            1 / inst.uplink_bps[i],
            inst.cycles_per_bit[i] / inst.server_hz[i],
            inst.result_ratio[i] / inst.downlink_bps[i],
        ]
    )

    def passes(time_s: float) -> bool:
        a, b, c = stages = per_bit_s * np.maximum(0, bits - time_s * local_bps)
        if b.max() >= time_s or (a / (time_s - b)).sum() > 1 or (c / (time_s - b)).sum() > 1:
            return False
        a, b, c = stages[:, np.lexsort((np.where(a < c, a + b, -(b + c)), a >= c))]
        computed = np.maximum.accumulate(a.cumsum() - b.cumsum() + b) + b.cumsum()
        end_s = (computed - c.cumsum() + c).max() + c.sum()
        return bool(max(end_s, a.sum() + c.sum() if inst.duplex[i] == 0 else 0) < time_s)

    low_s, high_s = 0.0, (bits / local_bps).max()
    while high_s - low_s > 1e-6 * high_s:
        time_s = (low_s + high_s) / 2
        low_s, high_s = (low_s, time_s) if passes(time_s) else (time_s, high_s)
    return float(high_s)


def dinkelbach(inst: vm_rate.Instance, i: int) -> float:
    """The sum rate of Algorithm 1 of Liang et al."""
    served = inst.weight[i] * inst.service_bps[i]
    radio = (
        1 / inst.uplink_bps[i] + inst.result_ratio[i] / inst.downlink_bps[i]
    ) * inst.service_bps[i]
    best = 0.0
    for size in range(1, len(served) + 1):
        rate, previous = 0.0, -1.0
        while rate > previous:
            chosen = np.argsort(rate * radio - served)[:size]
            previous, rate = (
                rate,
                served[chosen].sum()
                / ((1 + inst.degradation[i]) ** (size - 1) + radio[chosen].sum()),
            )
        best = max(best, previous)
    return float(best)


def multicell_utility(inst: multicell.Instance, i: int, channel: Array) -> float:
    """The utility (29) of a choice, with powers by the bisection of Algorithm 1."""
    users = np.flatnonzero(channel >= 0)
    server, band = np.divmod(channel[users], inst.subbands[i])
    cap_w, weight, for_time, local_hz, cycles = (
        getattr(inst, name)[i, users]
        for name in ("max_power_w", "weight", "time_preference", "local_hz", "cycles")
    )
    gain = inst.gain[i][users[:, None], server, band]  # from each user to each user's channel
    interferes = (band[:, None] == band) & (users[:, None] != users)
    theta = gain.diagonal() / (cap_w @ (gain * interferes) + inst.noise_w[i])
    per_hz = weight * inst.input_bits[i, users] * inst.subbands[i] / inst.bandwidth_hz[i]
    phi = per_hz * for_time * local_hz / cycles
    psi = per_hz * (1 - for_time) / (inst.kappa[i, users] * local_hz**2 * cycles)

    def omega(power_w: Array) -> Array:
        return psi * np.log2(1 + theta * power_w) - theta * (phi + psi * power_w) / (
            (1 + theta * power_w) * np.log(2)
        )

    low_w, power_w = np.zeros(len(users)), cap_w
    for _ in range(30 if (omega(cap_w) > 0).any() else 0):
        middle_w = (low_w + power_w) / 2
        rising = omega(middle_w) > 0
        low_w, power_w = np.where(rising, low_w, middle_w), np.where(rising, middle_w, power_w)
    roots = np.bincount(server, np.sqrt(weight * for_time * local_hz), inst.server_hz.shape[1])
    overhead = ((phi + psi * power_w) * np.log(2) / np.log1p(theta * power_w)).sum()
    return float(weight.sum() - overhead - (roots**2 / inst.server_hz[i]).sum())


def hjtora(inst: multicell.Instance, i: int) -> float:
    """The utility of Algorithm 2 of Tran and Pompili."""
    users, channels = inst.gain.shape[1], inst.gain[0, 0].size

    def exchange(choice: Array, user: int, channel: int) -> Array:
        changed = np.where(choice == channel, -1, choice)
        changed[user] = channel
        return changed

    def moves(choice: Array) -> Any:
        yield from (exchange(choice, u, -1) for u in range(users) if choice[u] >= 0)
        yield from (
            exchange(choice, u, channel)
            for u in range(users)
            for channel in range(channels)
            if choice[u] != channel
        )

    choice = max(moves(np.full(users, -1)), key=lambda single: multicell_utility(inst, i, single))
    if (utility := multicell_utility(inst, i, choice)) <= 0:
        return 0.0
    while True:
        needed = utility * (1 + 1e-3 / (users * channels) ** 2)
        for moved in moves(choice):
            if (value := multicell_utility(inst, i, moved)) > needed:
                choice, utility = moved, value
                break
        else:
            return utility


def wireless_rate(inst: wireless.Instance, i: int, sends: Array) -> float:
    """The best weighted sum rate of a set of senders: Brent's method on the price of time, with a
    Lambert W for each sender."""
    from scipy.optimize import brentq
    from scipy.special import lambertw

    power_w, away = inst.efficiency[i] * inst.charger_w[i] * inst.gain[i], sends > 0
    local = (inst.weight[i] * np.cbrt(power_w / inst.kappa[i]) / inst.cycles_per_bit[i])[
        ~away
    ].sum()
    if not away.any():
        return local
    sending = (inst.weight[i] * inst.bandwidth_hz[i] / inst.overhead[i] / np.log(2))[away]
    signal = (power_w * inst.gain[i] / inst.noise_w[i])[away]

    def shares(log_price: float) -> tuple[float, Array]:
        fade = np.maximum(-lambertw(-np.exp(-1 - np.exp(log_price) / sending)).real, 1e-200)
        snr = 1 / fade - 1
        return 1 / (1 + (signal / snr).sum()), snr

    def surplus(log_price: float) -> float:
        harvest, snr = shares(log_price)
        return (
            local / 3 * harvest ** (-2 / 3)
            + (sending * signal / (1 + snr)).sum()
            - np.exp(log_price)
        )

    ends = np.log([1e-12 * sending.max(), 100 * sending.max() + local])
    harvest, snr = shares(brentq(surplus, *ends, xtol=1e-8))
    return local * np.cbrt(harvest) + harvest * (sending * signal / snr * np.log1p(snr)).sum()
