"""Validation while Stable-Baselines3 learns."""

import dataclasses
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from mec_agents.players.wrappers import wrappers_of
from mec_agents.records.curves import ATTRIBUTE, Point, curve_of
from mec_agents.runs.validation import Validation
from mec_gym.errors import warn
from mec_gym.schema.arguments import whole_number

_POINTS = 20


class ValidationCallback(BaseCallback):
    """Validates a model before, while and after it learns, on instances of the scenario that it
    trains on. The figures of `Validation` go to the model's log, and so to TensorBoard if it has a
    `tensorboard_log`. The model keeps its curve, also in its zip, and `compare` finds it there.

    Args:
        every: The least number of environment steps between two points. By default a twentieth of
            the training.
        **options: The arguments of `Validation`. `env` is by default the model's own.
    """

    def __init__(self, every: int | None = None, **options: Any) -> None:
        super().__init__()
        self._every = None if every is None else whole_number("every", every, 1, 2**53)
        self._options = options
        self._validation: Validation | None = None

    @property
    def curve(self) -> list[Point]:
        """The points of the model that it last served."""
        return self._validation.curve if self._validation else []

    def _on_training_start(self) -> None:
        options, earlier = dict(self._options), curve_of(self.model)
        goes_on = earlier is not None and bool(self.curve) and earlier.points[-1] == self.curve[-1]
        if goes_on:  # so its folder holds this very curve
            options["overwrite"] = True
        self._validation = own = Validation(options.pop("env", self.training_env), **options)
        wrappers = " and ".join(wrappers_of(self.training_env).names)
        own.record = dataclasses.replace(own.record, wrappers=wrappers)
        self._earlier_steps = 0
        if earlier is not None:  # SB3 counts from 0 again, unless it is told not to
            self._earlier_steps = max(0, int(earlier.points[-1]["steps"]) - self.num_timesteps)
            if earlier.digest == own.record.digest:
                own.curve.extend(earlier.points)
            else:
                warn("the model's earlier curve is of other instances, so a new one begins here")
        planned = self.locals["total_timesteps"] - self.num_timesteps
        self._interval = self._every or max(1, planned // _POINTS)
        self._validate()

    def _on_rollout_start(self) -> None:
        # The model has learned from all its steps by now, which it has not within a rollout.
        if self.model.num_timesteps >= self._due:
            self._validate()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._validate()

    def _validate(self) -> None:
        assert self._validation is not None
        now = self.model.num_timesteps
        self._due = (now // self._interval + 1) * self._interval
        if not self.curve or self.curve[-1]["steps"] < self._earlier_steps + now:
            point = self._validation(self.model, self._earlier_steps + now)
            for name in sorted(point.keys() - {"steps"}):
                self.logger.record(f"validation/{name}", point[name])
            self.logger.dump(now)
        setattr(self.model, ATTRIBUTE, self._validation.record.as_document())
