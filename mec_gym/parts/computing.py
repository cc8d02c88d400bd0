"""The time and energy of computing (Mao, You, Zhang, Huang and Letaief, 2017, section II)."""

from typing import NamedTuple

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Reals
from mec_gym.kernels.jit import kernel
from mec_gym.parts.batches import by_row, by_user, lined_up


def duration_s(work: Reals, speed: Reals) -> Array:
    """work / speed: bits at a rate, or cycles at a frequency. No work takes no time, even at no
    speed. Any other work then takes infinitely long.

    Args:
        work: In bits or cycles.
        speed: In bit/s or Hz.
    """
    work, speed = lined_up(work, speed)
    with np.errstate(divide="ignore"):
        return work / (speed + (work == 0))


def compute_j(cycles: Reals, speed_hz: Reals, kappa: Reals = 1e-27) -> Array:
    """kappa f^2 x cycles (Burd and Brodersen, 1996).

    Args:
        cycles: Of the work.
        speed_hz: f.
        kappa: The chip's effective switched capacitance.
    """
    cycles, speed_hz, kappa = lined_up(cycles, speed_hz, kappa)
    return kappa * speed_hz**2 * cycles


class SplitTask(NamedTuple):
    """What `split_task` gives.

    Attributes:
        latency_s: Until both parts are done.
        upload_s: The time for which the device sends.
        local_cycles: Of the part that is kept.
        remote_cycles: Of the part that is sent.
    """

    latency_s: Array
    upload_s: Array
    local_cycles: Array
    remote_cycles: Array


def split_task(
    bits: Reals,
    share: Reals,
    cycles_per_bit: Reals,
    local_hz: Reals,
    rate_bps: Reals,
    server_hz: Reals,
    wait_s: Reals = 0.0,
) -> SplitTask:
    """A task of which one part is computed on the device while the other is sent and computed:
    max(local time, upload + wait + remote time) (Wang, Sheng, Wang, Wang and Li, 2016). The
    result's download takes no time.

    Args:
        bits: The task's size.
        share: The part that is sent, from 0 to 1.
        cycles_per_bit: Its work.
        local_hz: The device's speed.
        rate_bps: The device's rate of sending.
        server_hz: Its slice of the server.
        wait_s: Any further delay of the part that is sent, if there is one.
    """
    bits, share, density, local_hz, rate_bps, server_hz, wait_s = lined_up(
        bits, share, cycles_per_bit, local_hz, rate_bps, server_hz, wait_s
    )
    sent = share * bits
    local, remote, nothing = density * (bits - sent), density * sent, sent == 0
    with np.errstate(divide="ignore"):
        upload_s = sent / (rate_bps + nothing)
        remote_s = upload_s + wait_s * ~nothing + remote / (server_hz + nothing)
        latency_s = np.maximum(local / (local_hz + (local == 0)), remote_s)
    return SplitTask(latency_s, upload_s, local, remote)


@kernel
def _first_come(ready_s: Array, work_s: Array, order: Array, cores: Array, free_s: Array) -> None:
    for row in range(len(order)):
        count = int(min(cores[row], len(free_s)))
        for core in range(count):
            free_s[core] = 0.0
        for user in order[row]:
            if not ready_s[row, user] < np.inf:
                break
            first = 0
            for core in range(count):
                first = core if free_s[core] < free_s[first] else first
            start_s = max(free_s[first], ready_s[row, user]) if count else np.inf
            ready_s[row, user] = free_s[first] = start_s + work_s[row, user]


def first_come(ready_s: Array, work_s: Reals, cores: Reals = 1) -> Array:
    """When each task is done, if each in the order of arrival takes the core that is free first
    (Kiefer and Wolfowitz, 1955).

    Args:
        ready_s: When each arrives, of shape (batch, users); infinite for one that does not.
        work_s: How long each takes on a core.
        cores: How many there are.
    """
    done_s, work_s = by_user("first_come", ready_s=ready_s, work_s=work_s)
    if not ((counts := by_row("first_come", "cores", cores, len(done_s))) >= 0).all():
        raise InputError("first_come: the number of cores cannot be negative")
    _first_come(
        done_s, work_s, done_s.argsort(axis=1, kind="stable"), counts, np.zeros(done_s.shape[1])
    )
    return done_s
