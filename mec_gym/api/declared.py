"""The user's interface to a problem over time that is declared by its functions."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from gymnasium import spaces

from mec_gym.api.guards import as_numbers, check_instances
from mec_gym.api.scoring import Evaluation, blanked
from mec_gym.api.sequential import SimulatedProblem
from mec_gym.core.episodes import open_episodes
from mec_gym.core.scoring import costs_of
from mec_gym.core.sequential import replays
from mec_gym.core.solver import Solver
from mec_gym.declared.actions import Codec
from mec_gym.declared.completion import choice_codec, choice_space, completed
from mec_gym.declared.controller import Controller, as_rule
from mec_gym.declared.dynamics import LOGGED, Dynamics, slot_values
from mec_gym.declared.episodes import (
    ChoiceEpisodes,
    ContinuousEpisodes,
    DeclaredEpisodes,
    MixedEpisodes,
)
from mec_gym.declared.model import (
    HORIZON,
    KEY,
    TRACE,
    Declared,
    DeclaredModel,
    InstanceT,
    NoiseT,
    StateT,
    declares,
    extended_type,
)
from mec_gym.declared.observer import TIME_LEFT
from mec_gym.errors import InputError, ModelError, brief, unknown, within
from mec_gym.files.atomic import write_log
from mec_gym.kernels.arrays import Array, Decision, NamedArrays, Outcomes
from mec_gym.planning.references import references
from mec_gym.schema.fields import Field, fields_of, size_field
from mec_gym.schema.instances import Instances
from mec_gym.schema.limits import LARGEST, LOG_VALUES, at_most
from mec_gym.views.series import draw_episode

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SequentialProblem(SimulatedProblem[NamedArrays], DeclaredModel[InstanceT, StateT, NoiseT]):
    """A problem that runs over time, in slots.

    Subclass it, set the attributes below, and write `action_space`, `initial`, `noise` and `step`.
    In each, `data`, `state` and `noise` are named tuples of arrays with a row for each episode. No
    function may change them, mix their rows, or draw random numbers of its own.

    It has `scenario`, `generate`, `solve`, `check`, `gap` and `show`, as a `Problem` has. A
    decision is the log of an episode: its "action", its outcomes, and each "state.NAME" and
    "noise.NAME", as arrays of shape (instances, slots, ...).

    Attributes:
        name: What `get_problem` and the command line call it.
        title: What tables and figures call its objective.
        unit: The objective's SI unit.
        maximise: Whether a larger objective is better.
        instance_type: What stays the same through an episode: a named tuple of arrays, each
            annotated with a `Field`.
        state_type: The same for what actions change.
        noise_type: The same for what they do not.
        presets: The parameters of each scenario, by name. The first is the default. `horizon` is
            the number of slots.
        algorithms: A `Controller` by name. The first is the expert.
        agents: Optional: the axis that has an agent for each entry. It is the action's first.
        shared: Optional: the fields of the instance that the agents divide among themselves. It
            claims that an agent alone, with its slices of them, does at least as well as in
            company. With a `grid` it gives the row "bound", and makes "best" a planner.
        hidden: Optional: the fields of the noise that are seen only after the action, or never.
        limits: Optional: by outcome, the field of the instance that its mean over slots and
            episodes must not pass, for any agent.
        observed: Optional: the fields that make up the observation, if not all of them do.
        reported: Optional: the outcomes that go into the info of each step.
    """

    instance_type: Any
    algorithms: Mapping[str, Any]
    _derives_solvers = True

    def __init__(self) -> None:
        self.controllers: dict[str, Any] = dict(self.algorithms)
        if not self.controllers or not all(
            isinstance(c, Controller) for c in self.controllers.values()
        ):
            raise ModelError(
                f"{self.name}: `algorithms` must hold at least one Controller, and nothing else"
            )
        self.algorithms = {name: as_rule(name, own) for name, own in self.controllers.items()}
        self._check_names()
        grids = {k: v for own in self.controllers.values() for k, v in own.parameters.items()}
        first, *others = self.presets.items()
        defaults = {name: grid[len(grid) // 2] for name, grid in grids.items()}
        self.presets = dict([(first[0], defaults | dict(first[1])), *others])
        self._guessed = defaults.keys() - first[1].keys()
        own = fields_of(self.instance_type)
        known = {
            *own,
            *self.parameters,
            *grids,
            "horizon",
            *(a for f in own.values() for a in f.axes),
        }
        self.carried_sizes = [name for name in first[1] if name not in known]
        """The sizes that no field of the instance shows."""
        self._added = {"horizon": HORIZON} if "horizon" not in own else {}
        self._added |= {name: size_field(name) for name in self.carried_sizes}
        self._added |= dict.fromkeys(grids, Field(low=-LARGEST))
        if self.agents is not None:
            self.size_axis = self.agents
        super().__init__()

    def _check_names(self) -> None:
        kinds = (self.instance_type, self.state_type, self.noise_type)
        names = [name for kind in kinds for name in kind._fields]
        others = {name for own in self.controllers.values() for name in own.parameters}
        taken = [*names, *others, KEY, TIME_LEFT]
        for name in (name for name in names if taken.count(name) > 1):
            raise ModelError(f"{self.name}: two things are named '{name}'; rename one")
        for member, fields in (("hidden", self.hidden), ("observed", self.observed or ())):
            for name in [fields] if isinstance(fields, str) else set(fields) - set(names):
                raise ModelError(
                    f"{member}: give a tuple of fields; {unknown('field', name, names)}"
                )
        for name in set(self.hidden) & set(self.state_type._fields):
            raise ModelError(
                f"hidden: '{name}' is a field of the state, which every rule and planner sees. "
                "Make it a field of the noise; or to keep it from policies alone, use `observed`"
            )
        for name in set(self.observed or ()) & set(self.hidden):
            raise ModelError(f"observed: '{name}' is hidden")
        self._check_shared()
        if self.observed is not None and declares(self, "observe"):
            raise ModelError(f"{self.name}: give either `observed` or `observe`")
        first = next(iter(self.presets.values()))
        if "horizon" not in first:
            raise ModelError(
                f"{self.name}: its first preset needs a `horizon`, the number of slots"
            )
        if not fields_of(self.instance_type).get("horizon", HORIZON).whole:
            raise ModelError("horizon: as a field of the instance, it must be whole")

    def _check_shared(self) -> None:
        fields, shared = fields_of(self.instance_type), self.shared or ()
        if not isinstance(shared, tuple | list) or len(set(shared)) < len(shared):
            raise ModelError(f"shared: give a tuple of different fields, not {brief(shared)}")
        for name in shared:
            if name not in fields:
                raise ModelError(f"shared: {unknown('field of the instance', name, fields)}")
            if self.agents is None:
                raise ModelError("shared: name the axis of those who share it in `agents`")
            if self.agents in fields[name].axes:
                raise ModelError(f"shared: each agent has its own '{name}', so none is shared")
            if name in self.limits.values():
                raise ModelError(f"shared: '{name}' is in `limits`, which is all that it needs")

    def _data_type(self) -> type[NamedArrays]:
        added = self._added | {KEY: Field(low=0, high=2**53, whole=True)}
        for name in self.noise_type._fields:
            axes = (f"{TRACE}{name}_slots", f"{TRACE}{name}_entries")
            added[TRACE + name] = Field("", axes, low=-LARGEST, optional=True)
        return extended_type(self.instance_type, tuple(added.items()))

    def _usual_actions(self) -> dict[str, type]:
        scenario = self.scenario()
        whole = {name: value for name, value in scenario.values.items() if isinstance(value, int)}
        space = self.action_space(whole | scenario.sizes)
        kinds = {
            spaces.Box: ("continuous", ContinuousEpisodes),
            spaces.Dict: ("mixed", MixedEpisodes),
        }
        name, self.episodes = kinds.get(type(space), ("discrete", DeclaredEpisodes))
        if declares(self, "complete"):
            choice_space(space)
            return {"discrete": ChoiceEpisodes, name: self.episodes}
        return {name: self.episodes}

    def _general_solvers(self) -> dict[str, Solver[NamedArrays]]:
        return references(cast(Declared, self)) if self.origin.variant is None else {}

    def evaluate(
        self,
        instances: Instances[NamedArrays],
        actions: object = None,
        noise: Mapping[str, object] | None = None,
        *,
        decision: Any = None,
    ) -> Evaluation:
        """Play given actions. An episode in which one of them is masked gets NaN.

        Args:
            instances: The batch that they are for.
            actions: Of shape (instances, slots, ...), or a dict of such arrays. For a model that
                has `complete`, an array is the choice alone.
            noise: By field, arrays of shape (instances, slots, ...) in the place of the drawn ones.
            decision: In place of `actions`: a log, such as `Solution.decision`.

        Returns:
            The `objective`, and the `outcomes` by slot.
        """
        check_instances(self, instances)
        if (actions is None) == (decision is None):
            raise InputError("give either actions or a decision")
        model, data, rows = self.model, instances.data, np.arange(len(instances))
        dynamics = Dynamics(model, data)
        data = _with_noise(dynamics, data, noise or {})
        partial = (
            decision is None and declares(model, "complete") and not isinstance(actions, Mapping)
        )
        if decision is None:
            codec = choice_codec(dynamics) if partial else dynamics.codec
            played = _as_rows(dynamics, codec, actions, len(rows), int(data.horizon.max()))
        else:
            played = logged_actions(dynamics, decision, len(rows))
        episodes: Any = open_episodes(model, data, len(rows))
        legal = np.ones(len(rows), np.bool_)
        episodes.start(rows, rows)
        board = episodes.board
        while not board.done.all():
            if (board.step[~board.done] == played.shape[1]).any():
                raise InputError("decision: the log ends before the episode does")
            now = played[rows, np.minimum(board.step, played.shape[1] - 1)]
            episodes.step(completed(dynamics, episodes.seen(rows), now) if partial else now)
            legal &= ~board.invalid
        objective, log = episodes.outcome(rows)

        def details() -> tuple[Outcomes, Array | None]:
            cost = costs_of(model, data, rows, log)
            return blanked(
                model.outcomes(data, rows, log), legal
            ), None if cost is None else np.where(legal, cost, np.nan)

        return Evaluation(np.where(legal, objective, np.nan), lambda: log, details)

    def score(self, data: NamedArrays, rows: Array, decision: Decision, /) -> Array:
        objective = decision["objective"]
        return np.nansum(objective.reshape(len(objective), -1), axis=1)

    def audit(self, data: NamedArrays, decision: Decision, /) -> dict[str, Array]:
        actions = logged_actions(Dynamics(self.model, data), decision, len(data.horizon))
        return {
            "the model gives this log for these actions": replays(self, data, actions, decision)
        }

    def outcomes(self, data: NamedArrays, rows: Array, decision: Decision, /) -> Outcomes:
        return {name: v for name, v in decision.items() if name.partition(".")[0] not in LOGGED}

    def metrics(self, data: NamedArrays, decision: Decision, /) -> dict[str, Array]:
        if "offloaded" not in decision:
            return {}
        return {
            "offloaded": np.nanmean(decision["offloaded"].reshape(len(data.horizon), -1), axis=1)
        }

    def footprint(self, data: NamedArrays) -> int:
        return super().footprint(data) + int(data.horizon.max()) * slot_values(
            Dynamics(self.model, data)
        )

    def picture(self, axes: "Axes", data: NamedArrays, decision: Decision, /) -> None:
        draw_episode(axes, decision, self.units())

    def units(self) -> dict[str, str]:
        """The unit of each entry of the log, as far as it is declared."""
        base = self
        while base.origin.variant is not None:
            base = base.origin.variant.base
        states = {f"state.{name}": field.unit for name, field in fields_of(self.state_type).items()}
        return states | {"objective": base.unit}

    def save_log(self, decision: Mapping[str, Array], path: str | os.PathLike[str]) -> None:
        columns = {}
        for name, values in decision.items():
            for entry in np.ndindex(values.shape[2:]) if values.ndim > 1 else ():
                columns[f"{name}{list(entry) if entry else ''}"] = values[:, :, *entry]
        write_log(path, ("episode", "slot"), columns)


def _as_rows(dynamics: Dynamics, codec: Codec, actions: Any, count: int, slots: int) -> Array:
    """Checked actions of shape (count, slots, width)."""
    at_most(
        "instances x horizon x values of a slot", count * slots * slot_values(dynamics), LOG_VALUES
    )
    flat = {}
    for name, space, _ in codec.parts:
        if name and not (
            isinstance(actions, Mapping) and name in actions and len(actions) == len(codec.parts)
        ):
            raise InputError(
                f"actions: give a dict of {', '.join(part.name for part in codec.parts)}"
            )
        values = as_numbers(name or "actions", actions[name] if name else actions)
        if values.shape != (shape := (count, slots, *space.shape)):
            raise InputError(
                f"{name or 'actions'}: its shape is {values.shape}, but {shape} is needed"
            )
        flat[name] = values.reshape(count * slots, *space.shape)
    with within("actions"):
        return codec.read(flat.get("", flat), count * slots).reshape(count, slots, -1)


def logged_actions(dynamics: Dynamics, log: object, count: int) -> Array:
    """The actions of a log, as rows. Padding becomes the lowest action."""
    actions = {}
    for name, space, columns in dynamics.codec.parts:
        if not isinstance(log, Mapping) or (key := f"action.{name}".rstrip(".")) not in log:
            raise InputError(f"decision: give a log with its actions, not {brief(log)}")
        values = as_numbers(key, log[key])
        if values.ndim < 2 or values.shape[2:] != space.shape:
            raise InputError(
                f"{key}: its shape is {values.shape}, but (instances, slots, ...) is needed"
            )
        actions[name] = np.where(
            np.isnan(values), dynamics.codec.low[columns].reshape(space.shape), values
        )
    return _as_rows(dynamics, dynamics.codec, actions.get("", actions), count, values.shape[1])


def _with_noise(dynamics: Dynamics, data: NamedArrays, noise: Mapping[str, Any]) -> NamedArrays:
    specs, shape = (
        {spec.name: spec for spec in dynamics.noise},
        (len(data.horizon), int(data.horizon.max())),
    )
    for name, given in noise.items():
        if name not in specs:
            raise unknown("field of the noise", name, specs)
        values = np.asarray(given) if np.iscomplexobj(given) else as_numbers(name, given)
        if values.shape != (needed := (*shape, *specs[name].shape)):
            raise InputError(f"{name}: its shape is {values.shape}, but {needed} is needed")
        out = np.empty(needed, specs[name].dtype)
        specs[name]._replace(function="the given noise").store(values, out)
        flat = out.reshape(*shape, -1)
        data = data._replace(
            **{TRACE + name: flat.view(float) if flat.dtype.kind == "c" else flat.astype(float)}
        )
    return data
