"""Whether a problem's proofs, bounds and trust still hold, after a user has subclassed it or has
replaced one of its methods.

A new objective voids the proofs of the solvers that were written for the old one. A new completion
voids `trusted`, so that its decisions are audited again.
"""

import dataclasses
import functools
import inspect
from collections.abc import Collection
from typing import Any

from mec_gym.api.guards import GUARDS, guarded
from mec_gym.api.released import Released
from mec_gym.core.model import Origin

_STATEMENT = {"score", "complete", "audit", "offset", "maximise"}  # all that a proof rests on
_VOUCHED = {"complete", "audit", "algorithms"}


def _foreign(solvers: Any, old: Collection[Any]) -> dict[str, Any]:
    """The solvers, with those that were written for the `old` objective marked as such."""
    runs = [getattr(solver, "decide", solver.run) for solver in old]
    return {
        name: dataclasses.replace(solver, foreign=True)
        if getattr(solver, "decide", solver.run) in runs and solver.author != "frame"
        else solver
        for name, solver in solvers.items()
    }


def _after(origin: Origin, changed: Collection[str], has_proofs: bool) -> Origin:
    """What holds of a problem once these members have changed."""
    restated = bool(_STATEMENT & {*changed})
    proves = "complete" in changed or (origin.proves and not (restated and has_proofs))
    return dataclasses.replace(
        origin, built_in=False, restated=origin.restated or restated, proves=proves
    )


class Provenance(Released):
    """The base of every problem that keeps its `origin` true."""

    _inherited = Origin(())
    _derives_solvers = False
    """Whether all its solvers follow from its functions, so that a subclass voids none."""

    def __init_subclass__(cls: Any, **options: object) -> None:
        super().__init_subclass__(**options)
        own = vars(cls)
        parent: Any = next(
            (kind for kind in cls.__mro__[1:] if issubclass(kind, Provenance)), Provenance
        )
        if (
            hasattr(parent, "algorithms")
            and not inspect.isabstract(parent)
            and not cls._derives_solvers
        ):
            look = functools.partial(inspect.getattr_static, default=None)
            changed = {
                name for name in _STATEMENT | _VOUCHED if look(cls, name) is not look(parent, name)
            }
            cls._inherited = _after(parent._inherited, changed, "exact" in parent.algorithms)
            if changed & _STATEMENT:
                cls.algorithms = _foreign(cls.algorithms, parent.algorithms.values())
            if changed & _VOUCHED and "trusted" not in own:
                cls.trusted = False

    def _inherit(self: Any, origin: Origin) -> Origin:
        """The origin of a new problem, given what its class and its attributes have changed."""
        self._adopt_old_attributes()
        origin = dataclasses.replace(self._inherited, family=origin.family)
        if changed := _STATEMENT & vars(self).keys():
            self.algorithms = _foreign(
                self.algorithms, getattr(type(self), "algorithms", {}).values()
            )
            self.trusted = self.trusted and not changed & _VOUCHED
        return _after(origin, changed, "exact" in self.algorithms)

    def __setattr__(self: Any, name: str, value: object) -> None:
        """What is set on a problem is set on its model too."""
        object.__setattr__(self, name, value)
        if (model := vars(self).get("model", self)) is self:
            return
        object.__setattr__(model, name, value)
        if name in GUARDS and self.variables is not None:
            vars(self)[name] = guarded(model, name)
        if name in _STATEMENT or (callable(value) and hasattr(type(self), name)):
            self.origin = _after(self.origin, [name], "exact" in self.algorithms)
        if name in _STATEMENT:
            self.trusted = self.trusted and name not in _VOUCHED
            self.solvers = _foreign(self.solvers, [self.solvers[n] for n in self.algorithms])
            vars(self).update(vars(model))  # without the guards
            self._assemble()
