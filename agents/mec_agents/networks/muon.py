"""Muon (Jordan et al., 2024) for a network of many small matrices.

torch's own takes one matrix at a time in bfloat16, which most processors only emulate. On the axis
network that took twice as long as the gradients.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.9
_POLYNOMIAL = (3.4445, -4.775, 2.0315)
_ROUNDS = 5
_SIZE = 0.2  # the root mean square of a step of Adam, at a rate of 1


def _orthogonalised(stack: Tensor) -> Tensor:
    """Matrices with the same singular vectors, and singular values near 1."""
    if stack.shape[1] > stack.shape[2]:
        return _orthogonalised(stack.mT).mT
    a, b, c = _POLYNOMIAL
    stack = stack / stack.norm(dim=(1, 2), keepdim=True).clamp(min=1e-7)
    for _ in range(_ROUNDS):
        gram = stack @ stack.mT
        stack = stack.baddbmm(gram.baddbmm(gram, gram, beta=b, alpha=c), stack, beta=a)
    return stack


class StackedMuon(torch.optim.Optimizer):
    """Matrices of one shape take their step together."""

    def __init__(self, matrices: Iterable[Tensor]) -> None:
        super().__init__(matrices, {"lr": 0.0})

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Also takes the state of torch's Muon, which earlier checkpoints hold."""
        buffers = {
            k: own["momentum_buffer"]
            for k, own in state_dict["state"].items()
            if "momentum_buffer" in own
        }
        if buffers:
            by_shape = defaultdict(list)
            for k in sorted(buffers):
                by_shape[buffers[k].shape].append(k)
            state = {
                ks[0]: {"mean": torch.stack([buffers[k] for k in ks])} for ks in by_shape.values()
            }
            state_dict = self.state_dict() | {"state": state}
        super().load_state_dict(state_dict)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,), by_shape = self.param_groups, defaultdict(list)
        for matrix in (matrix for matrix in group["params"] if matrix.grad is not None):
            by_shape[matrix.shape].append(matrix)
        for shape, matrices in by_shape.items():
            gradients = torch.stack([matrix.grad for matrix in matrices])
            mean = self.state[matrices[0]].setdefault("mean", torch.zeros_like(gradients))
            steps = _orthogonalised(gradients.lerp(mean.lerp_(gradients, 1 - _MOMENTUM), _MOMENTUM))
            for matrix, change in zip(matrices, steps, strict=True):
                matrix.sub_(change, alpha=group["lr"] * _SIZE * max(shape) ** 0.5)


class AdamWithMuon(torch.optim.Adam):
    """Both as one optimizer, for a library that steps only one. Muon takes the `matrices`, at
    `ratio` times Adam's rate. Its momentum, of about ten steps, is not saved."""

    def __init__(
        self, parameters: Iterable[Tensor], matrices: list[Tensor], ratio: float, **options: Any
    ) -> None:
        super().__init__(parameters, **options)
        self._muon, self._ratio = StackedMuon(matrices), ratio

    def step(self, closure: Any = None) -> Any:
        self._muon.param_groups[0]["lr"] = self._ratio * self.param_groups[0]["lr"]
        self._muon.step()
        self._muon.zero_grad()  # Adam leaves out what has no gradient
        return super().step()
