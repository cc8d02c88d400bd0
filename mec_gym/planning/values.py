"""The agents' values as a function of what they have seen, fitted on training episodes.

Values that were found with all noise known use the future, so a planner may only take their mean.
This is a ridge regression, for all points of the grid at once, on the time that is left and on
piecewise linear functions of each of an agent's entries of the instance and of the seen noise.
"""

from collections.abc import Sequence

import numpy as np

from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.model import each
from mec_gym.declared.planners import repeated
from mec_gym.declared.structure import agent_axes
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.planning.relaxation import Relaxation

_KNOTS, _ENTRIES, _SAMPLES = 12, 24, 20_000
_TIMES = np.log([1.0, 3.0, 9.0, 27.0])  # slots left, between which the functions are blended
_PENALTIES = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
_FOLDS = 3


def _entries(dynamics: Dynamics, own: NamedArrays, noise: NamedArrays | None) -> Array:
    """What each agent knows: a row for each agent of each row."""
    model, shape, parts = dynamics.model, (len(own[0]), dynamics.agents), []
    kinds = [(own, model.instance_type)] + ([] if noise is None else [(noise, model.noise_type)])
    for arrays, kind in kinds:
        for name, array, axis in zip(kind._fields, arrays, agent_axes(model, kind), strict=True):
            if name not in dynamics.hidden:
                part = array[:, None] if axis is None else np.moveaxis(array, axis, 1)
                part = part.reshape(*part.shape[:2], -1)
                part = np.abs(part) if np.iscomplexobj(part) else part
                parts.append(np.broadcast_to(part, (*shape, part.shape[2])))
    return np.nan_to_num(np.concatenate(np.concatenate(parts, axis=2, dtype=np.float64)))


def _hats(values: Array, knots: Array) -> Array:
    """Each value's weight on each knot."""
    place = np.interp(values, knots, np.arange(len(knots)))
    return np.maximum(0, 1 - np.abs(place[:, None] - np.arange(len(knots))))


class FittedValues:
    """Fitted to the solved relaxations of some training episodes."""

    def __init__(self, relaxed: Sequence[Relaxation]) -> None:
        dynamics, parts = relaxed[0].dynamics, []
        self._reads_noise = relaxed[0].method.revealed
        for k, one in enumerate(relaxed):
            noise = one.noise.table if self._reads_noise else None
            entries = _entries(dynamics, repeated(one.own, one.slots), noise)
            values = np.concatenate(one.solved.values[1:].transpose(0, 2, 1))
            left = np.arange(one.slots)[::-1].repeat(dynamics.agents)
            # Only the differences between points matter, unless an episode can end early.
            base = 0 if "done" in dynamics.outcomes else values.mean(axis=1, keepdims=True)
            parts.append((entries, left, values - base, np.full(len(left), k % _FOLDS)))
        entries, left, values, fold = each(lambda *arrays: np.concatenate(arrays), *parts)
        rows = np.random.default_rng(0).permutation(np.flatnonzero(left))[:_SAMPLES]
        entries, left, values, fold = entries[rows], left[rows], values[rows], fold[rows]
        self._knots = self._telling(entries, values) if len(rows) else {}
        basis, folds = self._basis(entries, left), [fold == k for k in range(_FOLDS)]
        squares = np.array([basis[own].T @ basis[own] for own in folds])
        crosses = np.array([basis[own].T @ values[own] for own in folds])

        def fitted(penalty: float, kept: Array) -> Array:
            ridge = np.full(basis.shape[1], penalty * len(rows) / _KNOTS + 1e-9)
            ridge[: len(_TIMES)] = 1e-9
            return np.linalg.solve(squares[kept].sum(0) + np.diag(ridge), crosses[kept].sum(0))

        def error(penalty: float) -> float:
            others = (fitted(penalty, np.arange(_FOLDS) != k) for k in range(_FOLDS))
            pairs = zip(folds, others, strict=True)
            return sum(float(((basis[own] @ w - values[own]) ** 2).sum()) for own, w in pairs)

        self._weights = fitted(min(_PENALTIES, key=error), np.arange(_FOLDS))

    @staticmethod
    def _telling(entries: Array, values: Array) -> dict[int, Array]:
        """The knots of the entries that explain most of the values, each taken by itself."""
        found = []
        for k, column in enumerate(entries.T):
            distinct = np.unique(column)
            count = int(np.clip(len(distinct) ** (1 / 3), 3, _KNOTS))
            spread = np.unique(np.quantile(column, np.linspace(0, 1, count)))
            if len(knots := distinct if len(distinct) <= _KNOTS // 2 else spread) > 1:
                hats = _hats(column, knots)
                explained = ((hats.T @ values) ** 2).sum(axis=1) / (hats.sum(axis=0) + 1)
                found.append((-explained.sum(), k, knots))
        return {k: knots for _, k, knots in sorted(found)[:_ENTRIES]}

    def _basis(self, entries: Array, left: Array) -> Array:
        hats = [_hats(entries[:, k], knots) for k, knots in self._knots.items()]
        shapes = np.hstack([np.ones((len(left), 1)), *hats])
        times = _hats(np.log(np.maximum(left, 1)), _TIMES) * (left > 0)[:, None]
        return (shapes[:, :, None] * times[:, None]).reshape(
            len(left), shapes.shape[1] * len(_TIMES)
        )

    def later(self, dynamics: Dynamics, own: NamedArrays, noise: NamedArrays, left: Array) -> Array:
        """The values after this slot, with so many slots `left` then: shape (rows, points,
        agents)."""
        entries = _entries(dynamics, own, noise if self._reads_noise else None)
        basis = self._basis(entries, left.repeat(dynamics.agents))
        values = np.einsum("rb,bp->rp", basis, self._weights)  # whose bits depend on no other row
        return np.ascontiguousarray(
            values.reshape(len(left), dynamics.agents, -1).transpose(0, 2, 1)
        )
