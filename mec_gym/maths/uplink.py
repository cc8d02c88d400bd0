"""The uplink and device physics of Tran and Pompili, shared by `multicell` and `online`."""

import math

from mec_gym.kernels.jit import inline
from mec_gym.maths.shannon import LN2, efficiency_at

LOSS_DB = (140.7, 36.7)
"""The path loss at 1 km, and its growth for each tenfold distance."""


@inline
def local_energy_j(kappa: float, local_hz: float, cycles: float) -> float:
    """The energy of computing on the device: (1)."""
    return kappa * local_hz**2 * cycles


@inline
def rate_bps(subband_hz: float, sinr: float) -> float:
    """The rate on one sub-band: (4)."""
    return subband_hz / LN2 * math.log1p(sinr)


@inline
def best_power(
    time_cost: float, power_cost: float, quality: float, max_power_w: float
) -> tuple[float, float]:
    """The power p that minimises (time_cost + power_cost p) / ln(1 + quality p), and that minimum.

    This is problem (23); `quality` is the gain over interference and noise. Algorithm 1 bisects
    (24), whose root is also that of e^x (x - 1) + 1 = quality x time_cost / power_cost with
    x = ln(1 + quality p). That takes two Halley steps.
    """
    sinr = quality * max_power_w
    nats = math.log1p(sinr) if sinr < 0.1 else math.log(1.0 + sinr)
    power_w = max_power_w
    if power_cost * ((1.0 + sinr) * nats - sinr) > quality * time_cost:
        nats = min(nats, efficiency_at(math.log(quality * time_cost / power_cost))[0])
        power_w = min(max_power_w, math.expm1(nats) / quality)
    return power_w, (time_cost + power_cost * power_w) / nats
