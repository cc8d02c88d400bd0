"""A few weighted samples that stand for one slot's noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.model import read_only, rows_of
from mec_gym.kernels.arrays import Array, NamedArrays, Reals
from mec_gym.kernels.rng import Draws, named_key, subkeys

_MANY, _LABELS = 4096, 32
_CORRELATION = 6 / _MANY**0.5  # standard errors of a correlation between independent samples


class StratifiedDraws(Draws):
    """A Latin hypercube: over the rows, each quantity takes the middle of each equal part of its
    distribution once. The same entries of different labels are paired by a Sobol sequence, since
    pairing them at random moves the value of `dp` by several percent."""

    def __init__(self, keys: Array) -> None:
        super().__init__(keys)
        self._labels: dict[str, int] = {}

    def uniform(self, label: str, *shape: int, low: Reals = 0.0, high: Reals = 1.0) -> Array:
        from scipy.stats import qmc

        column, count = self._labels.setdefault(label, len(self._labels)), len(self)
        sobol = qmc.Sobol(max(_LABELS, column + 1), seed=0).random_base2((count - 1).bit_length())
        rows = Draws(self.keys).uniform("rows", math.prod(shape)).argsort(axis=0)
        ranks = sobol[:count, column].argsort().argsort()[rows].reshape(count, *shape)
        return low + (high - low) * (ranks + 0.5) / count

    def normal(self, label: str, *shape: int, sigma: Reals = 1.0) -> Array:
        from scipy.special import ndtri

        return sigma * ndtri(self.uniform(label, *shape))


class Quadrature(NamedTuple):
    """`table` has a row for each seen sample and each hidden one beside it, with those weights. For
    a policy, `hidden` holds samples of the hidden fields alone."""

    table: NamedArrays
    seen_weights: Array
    hidden_weights: Array
    hidden: dict[str, Array]


def _sample(
    dynamics: Dynamics, own: Any, count: int, kind: type[Draws] = StratifiedDraws
) -> NamedArrays:
    draws = kind(subkeys(named_key("quadrature"), np.arange(count)))
    noise = dynamics.draw(read_only(rows_of(own, np.zeros(count, np.int64))), None, draws)
    return dynamics.checked(dynamics.noise, noise, count)


def _flat(noise: NamedArrays, names: list[str], count: int) -> Array:
    parts = (getattr(noise, name).reshape(count, -1) for name in names)
    real = (part.view(np.float64) if part.dtype.kind == "c" else part for part in parts)
    return np.hstack([np.zeros((count, 1)), *real])


def _reduced(
    dynamics: Dynamics, own: Any, names: list[str], most: int
) -> tuple[NamedArrays, Array, bool]:
    """Samples of some fields, with weights: each value once if there are few, which is then
    said."""
    noise = _sample(dynamics, own, _MANY)
    _, first, counts = np.unique(
        _flat(noise, names, _MANY), axis=0, return_index=True, return_counts=True
    )
    if len(first) <= max(most, 32):
        return rows_of(noise, first), counts / _MANY, True
    return _sample(dynamics, own, most), np.full(most, 1 / most), False


def quadrature(dynamics: Dynamics, own: NamedArrays | None, seen: int, hidden: int) -> Quadrature:
    """For the one instance `own`, with about so many samples of each part."""
    names = [spec.name for spec in dynamics.noise if spec.name not in dynamics.hidden]
    shown, seen_weights, _ = _reduced(dynamics, own, names, seen)
    unseen, weights, whole = _reduced(dynamics, own, dynamics.hidden, hidden)
    count, draws = len(seen_weights), len(weights)
    if whole:
        beside = rows_of(unseen, np.tile(np.arange(draws), count))
    else:  # each seen sample gets other hidden ones, one from each part of their range
        beside = _sample(dynamics, own, count * draws)
        parts = _flat(beside, dynamics.hidden, count * draws)[:, 1].argsort().reshape(draws, count)
        shuffled = np.random.default_rng(0).permuted(parts, axis=1)
        beside = rows_of(beside, shuffled.T.ravel())
    table = rows_of(shown, np.arange(count).repeat(draws))
    table = table._replace(**{name: getattr(beside, name) for name in dynamics.hidden})
    return Quadrature(
        table, seen_weights, weights, {n: getattr(unseen, n) for n in dynamics.hidden}
    )


def hidden_is_independent(dynamics: Dynamics, own: NamedArrays) -> bool:
    """Whether the ranks of no hidden entry go with those of a seen one, or with their extremes."""
    from scipy.stats import rankdata

    noise = _sample(dynamics, own, _MANY, Draws)
    seen = [spec.name for spec in dynamics.noise if spec.name not in dynamics.hidden]
    sides = []
    for names in (seen, dynamics.hidden):
        ranks = rankdata(_flat(noise, names, _MANY)[:, :256], axis=0) / _MANY - 0.5
        both = np.hstack([ranks, np.abs(ranks)])
        both = both[:, both.std(axis=0) > 0.05]  # rare events would seem to go together by chance
        sides.append((both - both.mean(axis=0)) / both.std(axis=0))
    return bool((np.abs(sides[0].T @ sides[1]) / _MANY < _CORRELATION).all())
