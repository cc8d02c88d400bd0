"""A few weighted samples that stand for one slot's noise."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from mec_gym.declared.dynamics import Dynamics, slot_keys
from mec_gym.declared.model import read_only, rows_of
from mec_gym.declared.structure import agent_axes
from mec_gym.kernels.arrays import Array, NamedArrays, Reals
from mec_gym.kernels.rng import Draws, named_key, subkeys
from mec_gym.schema.fields import fields_of

_MANY, _LABELS, _FEW = 4096, 32, 32
_PROBES, _PROBED_SLOTS = 64, 24
_CORRELATION = 6 / _MANY**0.5  # standard errors of a correlation between independent samples


@functools.lru_cache(64)
def _ranks(count: int, column: int, entries: int) -> Array:
    """For each entry of a label, the part of its distribution that each row takes."""
    from scipy.stats import qmc

    sobol = qmc.Sobol(max(_LABELS, column + 1), seed=0).random_base2((count - 1).bit_length())
    rows = Draws(_keys(count)).uniform("rows", entries).argsort(axis=0)
    return sobol[:count, column].argsort().argsort().astype(np.int32)[rows]


def _keys(count: int) -> Array:
    return subkeys(named_key("quadrature"), np.arange(count))


class StratifiedDraws(Draws):
    """A Latin hypercube: over `count` rows, each quantity takes each equal part of its distribution
    once. The same entries of different labels are paired by a Sobol sequence, since pairing them at
    random moves the value of `dp` by several percent.

    Without `shifts`, each takes the middle of its part. With them there is a hypercube for each of
    their rows, moved at random, so that means are right on average.
    """

    def __init__(self, count: int, shifts: Draws | None = None) -> None:
        super().__init__(np.tile(_keys(count), 1 if shifts is None else len(shifts)))
        self._count, self._shifts, self._labels = count, shifts, dict[str, int]()

    def uniform(self, label: str, *shape: int, low: Reals = 0.0, high: Reals = 1.0) -> Array:
        column, count = self._labels.setdefault(label, len(self._labels)), self._count
        parts = (ranks := _ranks(count, column, math.prod(shape))) + 0.5
        if self._shifts is not None:
            shift = self._shifts.uniform(label, 1, math.prod(shape), high=count)
            whole = shift.astype(np.int32)
            turned = (ranks + whole) % count if count & (count - 1) else ranks ^ whole
            parts = turned + (shift % 1).clip(1e-9)
        return low + (high - low) * parts.reshape(len(self), *shape) / count

    def normal(self, label: str, *shape: int, sigma: Reals = 1.0) -> Array:
        from scipy.special import ndtri

        return sigma * ndtri(self.uniform(label, *shape))


class Quadrature(NamedTuple):
    """`table` has a row for each seen sample and each hidden one beside it. Their weights are by
    sample and agent. For a policy, `hidden` holds samples of the hidden fields alone."""

    table: NamedArrays
    seen_weights: Array
    hidden_weights: Array
    hidden: dict[str, Array]
    exact: bool
    """Whether the noise has so few values that each is listed."""


def is_by_agent(dynamics: Dynamics) -> bool:
    """Whether each entry of the noise belongs to one agent, so that each can have its own
    samples."""
    model = dynamics.model
    return all(f.axes.count(model.agents) == 1 for f in fields_of(model.noise_type).values())


def _sample(dynamics: Dynamics, own: NamedArrays, draws: Draws) -> NamedArrays:
    noise = dynamics.draw(read_only(rows_of(own, np.zeros(len(draws), np.int64))), None, draws)
    return dynamics.checked(dynamics.noise, noise, len(draws))


def _flat(noise: NamedArrays, names: list[str], count: int) -> Array:
    parts = (np.ascontiguousarray(getattr(noise, name)).reshape(count, -1) for name in names)
    real = (part.view(np.float64) if part.dtype.kind == "c" else part for part in parts)
    return np.hstack([np.zeros((count, 1)), *real])


def mixed(dynamics: Dynamics, noise: NamedArrays, rows: Array) -> NamedArrays:
    """Noise in which agent i has its part of row `rows[k, i]`. Unless the noise `is_by_agent`, all
    have the row of the first."""
    if not is_by_agent(dynamics):
        return rows_of(noise, rows[:, 0])
    axes, agents = agent_axes(dynamics.model, dynamics.model.noise_type), np.arange(rows.shape[1])
    return noise._make(
        np.moveaxis(np.moveaxis(array, axis, 1)[rows, agents], 1, axis)
        for array, axis in zip(noise, cast(list[int], axes), strict=True)
    )


def _by_agent(dynamics: Dynamics, noise: NamedArrays) -> Iterator[NamedArrays]:
    """Each agent's part of the noise; or the whole once, if it has no such parts."""
    if not is_by_agent(dynamics):
        yield noise
        return
    axes = agent_axes(dynamics.model, dynamics.model.noise_type)
    for agent in range(dynamics.agents):
        yield noise._make(a.take(agent, axis) for a, axis in zip(noise, axes, strict=True))


def _listed(
    dynamics: Dynamics, noise: NamedArrays, count: int, names: list[str], most: int
) -> tuple[NamedArrays, Array] | None:
    """Each agent's values of some fields with their chances, if it has few."""
    found = []
    for own in _by_agent(dynamics, noise):
        kinds = np.zeros(count, np.int64)
        for column in _flat(own, names, count).T[1:]:
            if len(values := np.unique(column)) > most:
                return None
            kinds = kinds * len(values) + np.searchsorted(values, column)
            if len(used := np.flatnonzero(np.bincount(kinds))) > most:
                return None
            kinds = np.searchsorted(used, kinds)
        rows = np.empty(kinds.max() + 1, np.int64)
        rows[kinds] = np.arange(count)
        found.append((rows, np.bincount(kinds) / count))
    shape = max(len(rows) for rows, _ in found), dynamics.agents
    picked, weights = np.zeros(shape, np.int64), np.zeros(shape)
    for agent in range(dynamics.agents):
        rows, chances = found[agent % len(found)]
        picked[: len(rows), agent], weights[: len(rows), agent] = rows, chances
    return mixed(dynamics, noise, picked), weights


def quadrature(
    dynamics: Dynamics,
    own: NamedArrays,
    seen: int,
    hidden: int,
    shift: int | None = None,
    many: int = _MANY,
) -> Quadrature:
    """For the one instance `own`, with about so many samples of each part. The chances of noise
    with few values are counted in `many` samples. A key as `shift` moves the others at random."""

    def sampled(count: int, part: int) -> NamedArrays:
        shifts = None if shift is None else Draws(subkeys(np.uint64(shift), np.array([part])))
        return _sample(dynamics, own, StratifiedDraws(count, shifts))

    def equal(count: int) -> Array:
        return np.full((count, dynamics.agents), 1 / count)

    names = [spec.name for spec in dynamics.noise if spec.name not in dynamics.hidden]
    noise = _sample(dynamics, own, StratifiedDraws(many))
    few_seen = _listed(dynamics, noise, many, names, max(seen, _FEW))
    few_hidden = _listed(dynamics, noise, many, dynamics.hidden, max(hidden, _FEW))
    shown, seen_weights = few_seen or (sampled(seen, 0), equal(seen))
    unseen, weights = few_hidden or (sampled(hidden, 1), equal(hidden))
    count, draws = len(seen_weights), len(weights)
    if few_hidden:
        beside = rows_of(unseen, np.tile(np.arange(draws), count))
    else:
        beside = _dealt(dynamics, sampled(count * draws, 2), count, draws)
    table = rows_of(shown, np.arange(count).repeat(draws))
    table = table._replace(**{name: getattr(beside, name) for name in dynamics.hidden})
    alone = {name: getattr(unseen, name) for name in dynamics.hidden}
    return Quadrature(table, seen_weights, weights, alone, bool(few_seen and few_hidden))


def _dealt(dynamics: Dynamics, noise: NamedArrays, count: int, draws: int) -> NamedArrays:
    """Give each of `count` seen samples other hidden ones, one from each part of their range."""
    rows = []
    for agent, own in enumerate(_by_agent(dynamics, noise)):
        parts = _flat(own, dynamics.hidden, count * draws)[:, 1].argsort().reshape(draws, count)
        rows.append(np.random.default_rng(agent).permuted(parts, axis=1).T.ravel())
    return mixed(dynamics, noise, np.stack(rows, axis=1))


def has_memory(dynamics: Dynamics, own: NamedArrays) -> bool:
    """Whether the noise of the one instance `own` depends on `previous`, as far as samples show."""
    own, noise = read_only(rows_of(own, np.zeros(_PROBES, np.int64))), None
    for slot in range(_PROBED_SLOTS):
        draws = Draws(slot_keys(_keys(_PROBES), slot))
        noise = read_only(
            dynamics.checked(dynamics.noise, dynamics.draw(own, noise, draws), _PROBES)
        )
        if not all(map(np.array_equal, noise, dynamics.draw(own, None, draws))):
            return True
    return False


def hidden_is_independent(dynamics: Dynamics, own: NamedArrays) -> bool:
    """Whether the ranks of no hidden entry go with those of a seen one, or with their extremes."""
    from scipy.stats import rankdata

    noise = _sample(dynamics, own, Draws(_keys(_MANY)))
    seen = [spec.name for spec in dynamics.noise if spec.name not in dynamics.hidden]
    sides = []
    for names in (seen, dynamics.hidden):
        ranks = rankdata(_flat(noise, names, _MANY)[:, :256], axis=0) / _MANY - 0.5
        both = np.hstack([ranks, np.abs(ranks)])
        both = both[:, both.std(axis=0) > 0.05]  # rare events would seem to go together by chance
        sides.append((both - both.mean(axis=0)) / both.std(axis=0))
    return bool((np.abs(sides[0].T @ sides[1]) / _MANY < _CORRELATION).all())
