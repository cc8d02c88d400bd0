"""The trade between the time and the energy of a transfer at the Shannon rate.

Sending n nats per hertz in t seconds takes x = n / t nats/s/Hz, and t (e^x - 1) joules for each
watt of noise at the transmitter. One more second saves e^x (x - 1) + 1 of those joules.
"""

import math

from mec_gym.kernels.jit import inline, routine

LN2 = math.log(2.0)


@inline
def transfer_j(nats_per_hz: float, seconds: float, noise_over_gain_w: float) -> float:
    """The energy of a transfer."""
    if nats_per_hz == 0.0:
        return 0.0
    return noise_over_gain_w * seconds * math.expm1(nats_per_hz / seconds)


@inline
def _saving_ratio(x: float) -> float:
    """(x - 1 + e^-x) / x, by its series where the subtraction would cancel."""
    if x < 0.01:
        return x * (0.5 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x / 720))))
    return (x - 1.0 + math.exp(-x)) / x


@inline
def log_saving(x: float) -> float:
    """The logarithm of e^x (x - 1) + 1."""
    return x + math.log(x * _saving_ratio(x))


@routine
def efficiency_at(log_price: float) -> tuple[float, float]:
    """The x whose `log_saving` is `log_price`, and its derivative by `log_price`.

    This is 1 + W((price - 1) / e). Solving for it in logarithms avoids both the branch point of
    Lambert's W at -1/e and overflow.
    """
    if log_price > 2.0:
        x = log_price - math.log(log_price - 1.0) * (1.0 - 1.0 / log_price)
    else:
        root = math.exp(0.5 * (max(log_price, -1400.0) + LN2))
        x = root * (1.0 + 0.125 * root) / (1.0 + 0.4583 * root)
        if root < 1e-8:
            return x, 0.5 * x
    slope = 1.0
    for _ in range(20):
        slope = _saving_ratio(x)
        miss = x + math.log(x * slope) - log_price
        step = miss * slope / (1.0 - 0.5 * miss * (slope * (1.0 + 1.0 / x) - 1.0))  # Halley
        x -= step
        if abs(step) < 1e-4 * x:
            break
    return x, slope


@routine
def efficiency_within(budget: float) -> float:
    """The x at which a transfer takes `budget` times its least energy: (e^x - 1) / x = budget."""
    target = math.log(budget)
    if target < 1e-5:
        return 2.0 * target * (1.0 - target / 6.0)
    x = 2.0 * target if target < 1.0 else target + math.log(1.0 + 1.5 * target)
    for _ in range(30):
        rise = -math.expm1(-x)
        step = (x + math.log(rise / x) - target) / (1.0 / rise - 1.0 / x)
        x -= step
        if abs(step) < 1e-7 * x:
            break
    return x


@inline
def safeguarded(point: float, step: float, low: float, high: float) -> float:
    """A Newton step on a log price, cut to a sane length; bisection if it leaves the bracket."""
    reach = 8.0 + 0.5 * abs(point)
    proposed = point + max(-reach, min(reach, step))
    if low < proposed < high:
        return proposed
    if math.isinf(low):
        return high - reach
    return low + reach if math.isinf(high) else 0.5 * (low + high)
