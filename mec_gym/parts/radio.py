"""Channels and their rates. A gain is a ratio of powers, and never in decibels."""

import math

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Reals
from mec_gym.kernels.rng import Draws
from mec_gym.parts.batches import by_user, lined_up
from mec_gym.parts.sharing import at, split

THERMAL_W_HZ = 10**-20.4  # -174 dBm/Hz
_LIGHT_M_S = 299_792_458.0


def power_law_gain(distance_m: Reals, exponent: Reals, gain_at_1m: Reals) -> Array:
    """g = g0 d^-exponent (Goldsmith, *Wireless Communications*, 2005, section 2.6).

    Args:
        distance_m: Less than 1 m counts as 1 m, where the law ends.
        exponent: 2 in free space, and 3 to 4 in a town.
        gain_at_1m: g0.
    """
    distance_m, exponent, gain_at_1m = lined_up(distance_m, exponent, gain_at_1m)
    return gain_at_1m / np.maximum(distance_m, 1.0) ** exponent


def cell_gain(distance_m: Reals, at_km_db: float = 128.1, per_decade_db: float = 37.6) -> Array:
    """A loss of 128.1 + 37.6 log10(d / 1 km) dB: the macro cell at 2 GHz of 3GPP TR 36.814.

    Args:
        distance_m: Less than 1 m counts as 1 m.
        at_km_db: The loss at 1 km. That report's pico cell has 140.7.
        per_decade_db: The further loss at ten times the distance. The pico cell has 36.7.
    """
    at_1m = 10 ** ((3 * per_decade_db - at_km_db) / 10)
    return at_1m / np.maximum(distance_m, 1.0) ** (per_decade_db / 10)


def air_to_ground_gain(
    ground_m: Reals,
    height_m: Reals,
    carrier_hz: float = 2e9,
    town: tuple[float, float, float, float] = (9.61, 0.16, 1.0, 20.0),
) -> Array:
    """The loss of free space, plus P e1 + (1 - P) e2 dB. A line of sight has the chance
    P = 1 / (1 + a exp(-b (elevation in degrees - a))) (Al-Hourani, Kandeepan and Lardner, 2014).

    Args:
        ground_m: The distance along the ground.
        height_m: The drone's height above the user.
        carrier_hz: The carrier's frequency.
        town: a, b, e1 and e2. By default those of an urban area.
    """
    (ground_m, height_m), (a, b, clear_db, blocked_db) = lined_up(ground_m, height_m), town
    clear = 1 / (1 + a * np.exp(-b * (np.degrees(np.arctan2(height_m, ground_m)) - a)))
    free = power_law_gain(
        np.hypot(ground_m, height_m), 2, (_LIGHT_M_S / (4 * np.pi * carrier_hz)) ** 2
    )
    return free * 10 ** (-(clear * clear_db + (1 - clear) * blocked_db) / 10)


def _remembering(fresh: Array, previous: Array | None, correlation: Reals) -> Array:
    if previous is None:
        return fresh
    fresh, previous, kept = lined_up(fresh, previous, correlation)
    if (np.abs(kept) > 1).any():
        raise InputError("correlation: it must lie between -1 and 1")
    return kept * previous + np.sqrt(1 - kept**2) * fresh


def shadowing(
    draws: Draws,
    label: str,
    *shape: int,
    sigma_db: Reals = 8.0,
    previous: Array | None = None,
    correlation: Reals = 0.0,
) -> Array:
    """A gain 10^(x / 10) with normal x. With a memory, x' = r x + sqrt(1 - r^2) x0 for a fresh x0
    (Gudmundson, 1991).

    Args:
        draws: Those that `noise` is given.
        label: The quantity's.
        *shape: Of one row.
        sigma_db: The standard deviation of x.
        previous: The last slot's gain, if it is remembered.
        correlation: r. For a user who moves by s, it is exp(-s / the distance of decorrelation).
    """
    fresh, sigma_db = lined_up(draws.normal(label, *shape), sigma_db)
    last_db = None if previous is None else 10 * np.log10(previous)
    return 10 ** (_remembering(fresh * sigma_db, last_db, correlation) / 10)


def fading(
    draws: Draws, label: str, *shape: int, previous: Array | None = None, correlation: Reals = 0.0
) -> Array:
    """The complex amplitude h of scattered paths, for `fading_gain`. With a memory,
    h' = r h + sqrt(1 - r^2) h0 for a fresh h0 (Baddour and Beaulieu, 2005).

    Args:
        draws: Those that `noise` is given.
        label: The quantity's.
        *shape: Of one row.
        previous: The last slot's amplitude, if it is remembered.
        correlation: r. In Jakes's model it is J0(2 pi x the Doppler shift x the slot's length).
    """
    return _remembering(draws.complex_normal(label, *shape), previous, correlation)


def fading_gain(amplitude: Array, k_factor: Reals = 0.0) -> Array:
    """abs(sqrt(K) + h)^2 / (1 + K), whose mean is 1 (Goldsmith, 2005, section 3.2).

    Args:
        amplitude: h, from `fading`.
        k_factor: K. It is 0 for Rayleigh fading, and for Rician fading the power of the line of
            sight over that of all other paths.
    """
    amplitude, k_factor = lined_up(amplitude, k_factor)
    return np.abs(np.sqrt(k_factor) + amplitude) ** 2 / (1 + k_factor)


def shannon_bps(
    band_hz: Reals, received_w: Reals, noise_w_hz: Reals = THERMAL_W_HZ, interference_w: Reals = 0.0
) -> Array:
    """B log2(1 + S / (N0 B + I)) (Shannon, 1948). Without a band it is 0.

    Args:
        band_hz: B.
        received_w: S: the power that is sent, times the gain.
        noise_w_hz: N0. By default -174 dBm/Hz.
        interference_w: I.
    """
    band_hz, received_w, density, others_w = lined_up(
        band_hz, received_w, noise_w_hz, interference_w
    )
    ratio = received_w / (density * band_hz + others_w + (band_hz == 0))
    return band_hz * np.log1p(ratio) / math.log(2)


def ofdma_bps(
    band_hz: Reals,
    weights: Array,
    received_w: Reals,
    noise_w_hz: Reals = THERMAL_W_HZ,
    cell: Array | None = None,
) -> Array:
    """`shannon_bps` on each user's `split` of the band, so its noise shrinks with its slice (Tse
    and Viswanath, *Fundamentals of Wireless Communication*, 2005, section 6.1).

    Args:
        band_hz: Of shape (batch,); or with `cell`, (batch, cells).
        weights: Flags for who sends, or the users' shares: shape (batch, users).
        received_w: Each user's power, times its gain.
        noise_w_hz: By default -174 dBm/Hz.
        cell: Which cell each user is in.
    """
    return shannon_bps(split(band_hz, weights, cell), received_w, noise_w_hz)


def time_division_bps(
    band_hz: Reals,
    weights: Array,
    received_w: Reals,
    noise_w_hz: Reals = THERMAL_W_HZ,
    time: Reals = 1.0,
) -> Array:
    """t B log2(1 + S / (N0 B)): each user has the whole band for its `split` t of the time (Tse and
    Viswanath, 2005, section 6.1). It uses its power only for that time.

    Args:
        band_hz: B.
        weights: Flags for who sends, or the users' shares: shape (batch, users).
        received_w: S: each user's power while it sends, times its gain.
        noise_w_hz: N0. By default -174 dBm/Hz.
        time: The share of a slot that is split. This is what `shared` names, and not the band.
    """
    turns, whole_bps = lined_up(split(time, weights), shannon_bps(band_hz, received_w, noise_w_hz))
    return turns * whole_bps


def interference_bps(
    band_hz: Reals, power_w: Array, gain: Array, receiver: Array, noise_w_hz: Reals = THERMAL_W_HZ
) -> Array:
    """`shannon_bps` on the whole band, where all that a user's receiver hears from the others is
    interference (Tse and Viswanath, 2005, section 4.3).

    Args:
        band_hz: Which all users send on at once.
        power_w: Of shape (batch, users); 0 for who does not send.
        gain: Of shape (batch, users, receivers).
        receiver: Each user's, as whole numbers of shape (batch, users).
        noise_w_hz: By default -174 dBm/Hz.
    """
    heard_w = np.multiply(*lined_up(power_w, gain))
    own_w = at(heard_w, receiver)
    others_w = np.maximum(at(heard_w.sum(axis=1), receiver) - own_w, 0)
    return shannon_bps(band_hz, own_w, noise_w_hz, others_w)


def noma_bps(band_hz: Reals, received_w: Array, noise_w_hz: Reals = THERMAL_W_HZ) -> Array:
    """An uplink with successive cancellation: the strongest signal is decoded first, so a user is
    disturbed only by weaker ones (Tse and Viswanath, 2005, section 6.1).

    Args:
        band_hz: Which all users send on at once.
        received_w: Of shape (batch, users); 0 for who does not send.
        noise_w_hz: By default -174 dBm/Hz.
    """
    (received_w,) = by_user("noma_bps", received_w=received_w)
    order, weaker_w = received_w.argsort(axis=1, kind="stable"), np.zeros(received_w.shape)
    below = np.take_along_axis(received_w, order[:, :-1], axis=1).cumsum(axis=1)
    np.put_along_axis(weaker_w, order[:, 1:], below, axis=1)
    return shannon_bps(band_hz, received_w, noise_w_hz, weaker_w)
