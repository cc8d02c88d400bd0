"""Counter-based random numbers.

A draw is a pure function of a 64-bit key and a counter (the SplitMix64 mixer). An instance
therefore depends on its key alone: not on the batch, the thread or the NumPy version.
"""

import functools
import hashlib
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from mec_gym.kernels.arrays import Array, Key, Reals
from mec_gym.kernels.jit import inline, kernel, small_kernel

_TAIL = 0.02425
_LARGEST_INVERTED = 500.0  # beyond this mean, the chance of 0 would underflow


@inline
def _mix(state: Key) -> Key:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inline
def subkey(key: Any, counter: Any) -> Any:
    """The key of child number `counter`."""
    return _mix(key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1))


@inline
def uniform(key: Key, counter: int | Key) -> float:
    """A draw from the open interval (0, 1)."""
    return float(np.int64(subkey(key, counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def below(key: np.uint64, counter: int | Key, count: int) -> int:
    """A draw from 0 to `count` - 1."""
    return int(uniform(key, counter) * count)


# Acklam's rational approximation of the normal quantile: relative error below 1.2e-9.
@inline
def _central_quantile(p: float) -> float:
    q = p - 0.5
    r = q * q
    top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r
    top = ((top + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239
    bottom = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r
    bottom = ((bottom + 66.80131188771972) * r - 13.28068155288572) * r + 1.0
    return top * q / bottom


@inline
def _tail_quantile(p: float) -> float:
    q = math.sqrt(-2.0 * math.log(min(p, 1.0 - p)))
    top = ((-7.784894002430293e-3 * q - 0.3223964580411365) * q - 2.400758277161838) * q
    top = ((top - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783
    bottom = ((7.784695709041462e-3 * q + 0.3224671290700398) * q + 2.445134137142996) * q
    bottom = (bottom + 3.754408661907416) * q + 1.0
    return math.copysign(top / bottom, p - 0.5)


@inline
def normal(key: Key, counter: int | Key) -> float:
    """A standard normal draw."""
    p = uniform(key, counter)
    return _central_quantile(p) if abs(p - 0.5) < 0.5 - _TAIL else _tail_quantile(p)


@inline
def interleaved_normals(keys: tuple[Any, Any, Any, Any], count: int, out: Array) -> None:
    """Write `normal(keys[c], k)` at 4 k + c, for k below `count`. The rest of `out` is padding.

    The first pass has no branch and is vectorised. It marks the tails.
    """
    for n in range(len(out)):
        even, odd = (keys[2], keys[3]) if n & 2 else (keys[0], keys[1])
        p = uniform(odd if n & 1 else even, n >> 2)
        central = _central_quantile(p)
        out[n] = central if abs(p - 0.5) < 0.5 - _TAIL else math.inf
    for n in range(4 * count):
        if out[n] == math.inf:
            out[n] = _tail_quantile(uniform(keys[n & 3], n >> 2))


@small_kernel
def _fill_uniform(keys: Array, label: object, low: float, span: float, out: Array) -> None:
    for i in range(len(keys)):
        key = subkey(keys[i], label)
        for k in range(out.shape[1]):
            out[i, k] = low + span * uniform(key, k)


@small_kernel
def _fill_normal(keys: Array, label: object, sigma: float, out: Array) -> None:
    # Two passes, so that the first has no branch and is vectorised. It marks the tails.
    count = out.shape[1]
    for i in range(len(keys)):
        key, row = subkey(keys[i], label), out[i]
        for k in range(count):
            p = uniform(key, k)
            central = sigma * _central_quantile(p)
            row[k] = central if abs(p - 0.5) < 0.5 - _TAIL else math.inf
        k = 0
        while k < count:
            while k < count and row[k] != math.inf:
                k += 1
            if k < count:
                row[k] = sigma * _tail_quantile(uniform(key, k))
                k += 1


@kernel
def _absorb(keys: Array, words: Array) -> None:
    for i in range(len(keys)):
        for k in range(words.shape[1]):
            keys[i] = subkey(keys[i], words[i, k])


@small_kernel
def _invert_poisson(chances: Array, means: Array, first: Array, out: Array) -> None:
    for k in range(len(out)):
        count, term, total = 0, first[k], first[k]
        while total < chances[k] and term > 1e-18 * total:
            count += 1
            term *= means[k] / count
            total += term
        out[k] = count


def named_key(*parts: object) -> np.uint64:
    """A key from a stream's name, a seed and the like."""
    digest = hashlib.blake2b("/".join(map(str, parts)).encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


_label_key = functools.lru_cache(maxsize=4096)(named_key)


def subkeys(keys: Any, counters: Array) -> Array:
    """`subkey` for arrays."""
    return subkey(keys, counters.astype(np.uint64))


def content_keys(arrays: Sequence[Array], seed: int) -> Array:
    """A key for each instance of a batch, from its values, so that its place does not matter."""
    keys = np.full(len(arrays[0]), named_key("solver", seed))
    for array in arrays:
        if array.size:
            values = array.astype(np.float32, order="C")
            values = values if np.isfinite(values).all() else np.nan_to_num(values)
            _absorb(keys, values.view(np.uint32).reshape(len(keys), -1))
    return keys


class Draws:
    """Random arrays for a batch. Each has the shape `(rows, *shape)`.

    Every quantity has a label, and its draws depend on nothing but that label and the row's key. So
    one label gives the same numbers twice, and a new quantity leaves the others as they were.

    Args:
        keys: A whole number for each row.
        sizes: The length of each axis by its name. A problem's `draw`, `initial`, `noise` and
            `bound` find them there, as in `draws.sizes["users"]`.
    """

    sizes: Mapping[str, int] = MappingProxyType({})

    def __init__(self, keys: Array, sizes: Mapping[str, int] | None = None) -> None:
        if sizes is not None:
            self.sizes = sizes
        self.keys = np.ascontiguousarray(keys, np.uint64)
        if self.keys.ndim != 1:
            raise ValueError(f"keys: give one whole number for each row, not {self.keys.shape}")

    def __len__(self) -> int:
        return len(self.keys)

    def uniform(self, label: str, *shape: int, low: Reals = 0.0, high: Reals = 1.0) -> Array:
        """Uniform draws.

        Args:
            label: The quantity's.
            *shape: Of one row.
            low: The lower end: a number, or an array that broadcasts.
            high: The upper end.
        """
        if isinstance(low, np.ndarray) or isinstance(high, np.ndarray):
            return low + (high - low) * self.uniform(label, *shape)
        out = np.empty((len(self.keys), math.prod(shape)))
        _fill_uniform(self.keys, _label_key(label), float(low), float(high - low), out)
        return out.reshape(len(self.keys), *shape)

    def normal(self, label: str, *shape: int, sigma: Reals = 1.0) -> Array:
        """Normal draws with mean 0.

        Args:
            label: The quantity's.
            *shape: Of one row.
            sigma: The standard deviation: a number, or an array that broadcasts.
        """
        if isinstance(sigma, np.ndarray):
            return sigma * self.normal(label, *shape)
        out = np.empty((len(self.keys), math.prod(shape)))
        _fill_normal(self.keys, _label_key(label), float(sigma), out)
        return out.reshape(len(self.keys), *shape)

    def exponential(self, label: str, *shape: int) -> Array:
        """Exponential draws with mean 1: the power gain of Rayleigh fading.

        Args:
            label: The quantity's.
            *shape: Of one row.
        """
        return -np.log(self.uniform(label, *shape))

    def integers(self, label: str, count: int, *shape: int) -> Array:
        """Whole numbers from 0 to `count` - 1.

        Args:
            label: The quantity's.
            count: How many values there are.
            *shape: Of one row.
        """
        return self.uniform(label, *shape, high=count).astype(np.int64)

    def poisson(self, label: str, *shape: int, mean: Reals = 1.0) -> Array:
        """Poisson draws, such as the arrivals of a slot.

        Args:
            label: The quantity's.
            *shape: Of one row.
            mean: A number, or an array that broadcasts.
        """
        chances = self.uniform(label, *shape)
        means = np.broadcast_to(np.asarray(mean, np.float64), chances.shape).flatten()
        if not ((means >= 0) & (means < 2**52)).all():
            raise ValueError(
                f"the mean of the Poisson draws '{label}' must be finite, and at least 0"
            )
        out, large = np.empty(len(means), np.int64), means > _LARGEST_INVERTED
        small = np.where(large, 0.0, means)
        _invert_poisson(chances.ravel(), small, np.exp(-small), out)
        if large.any():
            from scipy.stats import poisson

            out[large] = poisson.ppf(chances.ravel()[large], means[large])
        return out.reshape(chances.shape)

    def complex_normal(self, label: str, *shape: int) -> Array:
        """Circular complex normal draws, whose mean square is 1.

        Args:
            label: The quantity's.
            *shape: Of one row.
        """
        return self.normal(label, *shape, 2, sigma=math.sqrt(0.5)).view(np.complex128)[..., 0]

    def rician(self, label: str, *shape: int, k_factor: Reals = 1.0) -> Array:
        """The power gain of Rician fading, with mean 1.

        Args:
            label: The quantity's.
            *shape: Of one row.
            k_factor: The power of the line of sight over that of all other paths.
        """
        return np.abs(np.sqrt(k_factor) + self.complex_normal(label, *shape)) ** 2 / (1 + k_factor)

    def again(self, rows: Array, attempt: int) -> "Draws":
        """Fresh draws for some of the instances, for a generator that rejects and redraws."""
        keys = subkeys(self.keys[rows] ^ named_key("again"), np.full(len(rows), attempt))
        return Draws(keys, self.sizes)


def sized(draws: Draws, sizes: Mapping[str, int]) -> Draws:
    """The same draws, which now know the lengths of the axes."""
    draws.sizes = sizes
    return draws
