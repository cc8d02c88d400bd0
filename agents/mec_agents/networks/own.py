"""A user's own torch module in our learners, and finding its class again by name."""

import inspect
import sys
from typing import Any

import torch
from torch import Tensor, nn

from mec_gym.errors import InputError, ModelError, brief
from mec_gym.files.modules import import_named

_MASKED = -1e9
_known: dict[str, type[nn.Module]] = {}


def _expect_class(found: object, name: str) -> type[nn.Module]:
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        advice = "; give its class, which a run builds anew" if isinstance(found, nn.Module) else ""
        raise InputError(f"network: {name} is no subclass of torch.nn.Module{advice}")
    return found


def name_of(network: type[nn.Module] | str) -> str:
    """The name that a run stores. A name that the user has just given is imported."""
    if isinstance(network, str):
        find_class(network, trust=True)
        return network
    kind = _expect_class(network, brief(network))
    _known[name := f"{kind.__module__}:{kind.__qualname__}"] = kind
    return name


def find_class(name: str, trust: bool = False) -> type[nn.Module]:
    """The class of a stored name. Its module is imported only with `trust`."""
    module, colon, path = name.partition(":")
    if not (module and colon and path):
        raise InputError(f"network: {brief(name)} is not of the form module:Class")
    found: Any = _known.get(name) or sys.modules.get(module)
    for part in () if name in _known else path.split("."):
        found = getattr(found, "__dict__", {}).get(part)  # and no module's own __getattr__
    if found is None and not trust:
        raise InputError(
            f"its network is the class {name}, which has not been imported. Importing runs that "
            "module's code, so import it yourself, or pass trust=True (--trust on the command line)"
        )
    return _expect_class(import_named(module, path) if found is None else found, name)


class OwnNetwork(nn.Module):
    """Builds a user's module, checks what it gives, and masks its scores.

    Args:
        kind: Its class.
        offered: What its constructor may ask for, by the names of its arguments.
    """

    def __init__(self, kind: type[nn.Module], offered: dict[str, object]) -> None:
        super().__init__()
        asked = (
            inspect.signature(kind).parameters if kind.__init__ is not nn.Module.__init__ else {}
        )
        for name, own in asked.items():
            needed = own.default is own.empty and own.kind not in (
                own.VAR_POSITIONAL,
                own.VAR_KEYWORD,
            )
            if needed and name not in offered:
                raise InputError(
                    f"network: {kind.__name__} needs the argument '{name}'. Give that a default; "
                    f"a run can only supply {', '.join(offered)}"
                )
        self.module = kind(**{name: offered[name] for name in asked if name in offered})
        takes = list(inspect.signature(self.module.forward).parameters.values())
        self._takes_mask = len(takes) > 1 and (
            takes[1].name == "mask" or takes[1].default is takes[1].empty
        )

    def forward(self, observation: Tensor | dict[str, Tensor], mask: Tensor) -> Tensor:
        """The logits. Dropout and the like are on only while gradients are."""
        if self.module.training != torch.is_grad_enabled():
            self.module.train(torch.is_grad_enabled())
        scores = self.module(observation, mask) if self._takes_mask else self.module(observation)
        name = type(self.module).__name__
        if not isinstance(scores, Tensor) or scores.shape != mask.shape:
            given = (
                f"the shape {tuple(scores.shape)}" if isinstance(scores, Tensor) else brief(scores)
            )
            raise ModelError(
                f"network: {name} gave {given}, but a score for each action is needed: "
                f"{tuple(mask.shape)}"
            )
        logits = scores.masked_fill(~mask, _MASKED)
        if not logits.isfinite().all():
            raise ModelError(f"network: {name} gave NaN or infinity for a legal action")
        return logits
