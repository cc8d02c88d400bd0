"""One frame: the most of sum(worth x bits - price x energy), for a choice of senders or over all.

A sender has a best power of its own, and with it a gain for each share of the frame. At a higher
price of time than that gain it does not send. At a lower one it sends its whole queue, at the power
that makes a bit cheapest. The price is the one at which the shares fill the frame.
"""

import math

import numpy as np

from mec_gym.kernels.arrays import Array, Arrays, Record, record
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.shannon import efficiency_at, safeguarded
from mec_gym.problems.stable_queues import model
from mec_gym.schema.conforming import Shapes

MOST_CHOICES = 1024
_DEVICE = record(
    *("need", "worth", "price", "snr", "most_nats", "log_saving", "best_nats", "log_gain"),
    *("local", "nats", "time", "margin"),
    flags=("sends", "best_sends", "tried"),
)
"""In a frame of length 1, at a power of at most 1. It must send `need` nats for each hertz, of
which each has the `worth`; a frame at full power has the `price`. `local` is what it gains by
computing."""


@inline
def _gain(device: Record, nats: float) -> float:
    return device.worth * nats - device.price * math.expm1(nats) / device.snr


@routine
def _nats_at(device: Record, log_price: float) -> tuple[float, float]:
    """The rate at which a bit is cheapest, and its derivative by the log price of time."""
    if log_price >= device.log_saving:
        return device.most_nats, 0.0
    return efficiency_at(log_price + math.log(device.snr / device.price))


@routine
def _time_at(devices: Array, log_price: float, least_gain: float) -> tuple[float, float]:
    """The time that the senders with a higher log gain than `least_gain` take, and its
    derivative."""
    total = slope = 0.0
    for device in devices:
        device.time = 0.0
        if device.sends and device.log_gain > least_gain:
            device.nats, rise = _nats_at(device, log_price)
            device.time = device.need / device.nats
            total, slope = total + device.time, slope - device.time * rise / device.nats
    return total, slope


@routine
def _complete(devices: Array) -> float:
    """Share the frame among those who send. Returns the value of the frame."""
    # The price lies between two neighbouring gains. Any gain between the ends halves their range.
    low, high = -math.inf, math.inf
    for device in devices:
        if device.sends and low < device.log_gain < high:
            if _time_at(devices, device.log_gain, device.log_gain)[0] > 1:
                low = device.log_gain
            else:
                high = device.log_gain
    price = high
    total, slope = _time_at(devices, price, low)
    if total > 1:  # those whose gain is the price get what is left
        rest = 1 - _time_at(devices, price, price)[0]
        for device in devices:
            if device.sends and device.log_gain == price:
                device.nats, device.time = (
                    device.best_nats,
                    min(rest, device.need / device.best_nats),
                )
                rest -= device.time
    elif total > 0:
        least, free = low, True
        for device in devices:
            free &= device.time == 0 or device.price == 0
        for _ in range(0 if free else 100):
            miss = math.log(total)
            if abs(miss) < 1e-11 or high - low < 1e-11:
                break
            low, high = (price, high) if miss > 0 else (low, price)
            price = safeguarded(price, -miss * total / min(slope, -1e-9), low, high)
            total, slope = _time_at(devices, price, least)
    value = 0.0
    for device in devices:
        value += device.time * _gain(device, device.nats) if device.sends else device.local
    return value


@routine
def _dual(devices: Array, log_price: float) -> tuple[float, float]:
    """Let each device choose for itself at a price of time. Returns a bound on the frame's value,
    and the time that they take. A device's `margin` is what its other choice would take off the
    bound."""
    bound, time = math.exp(log_price), 0.0
    for device in devices:
        sending = share = 0.0
        if device.log_gain > log_price:
            nats = _nats_at(device, log_price)[0]
            share = min(1.0, device.need / nats)
            if share == 1:  # it cannot send all, so it takes the frame
                nats = min(device.best_nats, device.need)
            sending = share * (_gain(device, nats) - math.exp(log_price))
        device.sends, device.margin = sending > device.local, abs(sending - device.local)
        bound, time = bound + max(sending, device.local), time + share * device.sends
    return bound, time


@routine
def _next_choice(devices: Array, order: Array, slack: float) -> bool:
    """Count on in binary over who departs from the first choice, past all whose margins add up to
    the slack. Returns whether a choice is left."""
    for device in devices:
        slack -= device.margin if device.tried else 0.0
    for k in order:
        device = devices[k]
        if device.tried or device.margin < slack:
            device.sends, device.tried = not device.sends, not device.tried
            if device.tried:
                return True
            slack += device.margin
    return False


@routine
def _choose(devices: Array, order: Array) -> None:
    """Branch and bound around the choice that is best at the dual price."""
    high = -math.inf
    for device in devices:
        high = max(high, device.log_gain)
    if high == -math.inf:
        return
    low = high - 20
    for _ in range(12):
        middle = (low + high) / 2
        if _dual(devices, middle)[1] > 1:
            low = middle
        else:
            high = middle
    bound, best = _dual(devices, high)[0], -math.inf
    for k in range(len(devices)):  # by rising margin
        place = k
        while place > 0 and devices[order[place - 1]].margin > devices[k].margin:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
    for _ in range(MOST_CHOICES):
        value = _complete(devices)
        if value > best:
            best = value
            for device in devices:
                device.best_sends = device.sends
        if not _next_choice(devices, order, bound - best * (1 + 1e-10)):
            break
    for device in devices:
        device.sends = device.best_sends


@kernel
def _solve(frames: Array, order: Array, chooses: bool) -> None:
    for e in range(len(frames)):
        for device in frames[e]:
            device.most_nats = device.best_nats = math.log1p(device.snr)
            device.log_saving = -math.inf  # the log price of time from which it takes full power
            if device.price > 0:
                own = math.log(device.worth * device.snr / device.price)
                device.best_nats = min(max(own, 0.0), device.most_nats)
                saving = (1 + device.snr) * device.most_nats - device.snr
                device.log_saving = math.log(max(saving, 1e-300) * device.price / device.snr)
            gain = _gain(device, device.best_nats)
            device.log_gain = math.log(gain) if gain > 0 and device.need > 0 else -math.inf
        if chooses:
            _choose(frames[e], order)
        _complete(frames[e])


def allocate(
    data: Arrays,
    queue_bits: Array,
    gain: Array,
    worth: Array,
    price: Array,
    sends: Array | None = None,
) -> dict[str, Array]:
    """The best action, if a bit has the `worth` and a joule the `price`, by episode and device: for
    these senders, or else over all choices. That search stops after `MOST_CHOICES`."""
    shapes = Shapes()
    data = shapes.fields(model.Instance, data)
    given = {"queue_bits": queue_bits, "gain": gain, "worth": worth, "price": price}
    queue_bits, gain, worth, price = (shapes.array(*pair, "users") for pair in given.items())
    per_nat, (most_bits, most_j) = (
        model.bits_per_nat(data)[:, None],
        (x[:, None] for x in model.full_speed(data)),
    )
    frames, full_w = np.zeros(gain.shape, _DEVICE), data.max_send_w[:, None]
    frames["need"], frames["worth"] = queue_bits / per_nat, worth * per_nat
    frames["price"], frames["snr"] = (
        price * full_w * data.frame_s[:, None],
        full_w * model.snr_per_w(data, gain),
    )
    gained, spent = worth * most_bits, price * most_j
    speed = np.minimum(
        np.sqrt(gained / np.maximum(3 * spent, gained + 1e-300)), queue_bits / most_bits
    )
    frames["local"] = speed * (gained - spent * speed * speed)
    if sends is not None:
        frames["sends"] = shapes.array("sends", sends, "users", dtype=np.bool_)
    _solve(frames, np.zeros(shapes["users"], np.int64), sends is None)
    power = np.minimum(1, np.expm1(frames["nats"]) / frames["snr"]) * (frames["time"] > 0)
    effort = np.where(frames["sends"], power, speed)
    return {"sends": frames["sends"], "effort": effort, "time": frames["time"].clip(0, 1)}
