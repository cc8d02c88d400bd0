"""The user's interface to a problem that runs over time."""

import os
from collections.abc import Mapping
from typing import Any

from mec_gym.api import scoring
from mec_gym.api.guards import check_instances
from mec_gym.api.problem import BaseProblem, Problem
from mec_gym.core.sequential import SequentialModel
from mec_gym.core.solver import Solver
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.instances import Instances
from mec_gym.search.standard import rules


class SimulatedProblem(BaseProblem[Data], SequentialModel[Data]):
    """A problem over time whose `episodes` are its simulator."""

    def _usual_actions(self) -> dict[str, type]:
        return {"discrete": self.episodes}

    def _general_solvers(self) -> dict[str, Solver[Data]]:
        return rules(self, self.scenario)

    def evaluate(
        self, instances: Instances[Data], choices: object = None, *, decision: Any = None
    ) -> scoring.Evaluation:
        """Score the logs of episodes. One that the simulator would not give gets NaN."""
        check_instances(self, instances)
        return scoring.evaluate(self.model, instances.data, choices, decision)

    def save_log(self, decision: Mapping[str, Array], path: str | os.PathLike[str]) -> None:
        """Write the logs of episodes as a table."""
        raise InputError(f"{self.name} has no log to write")


# Programs know every problem as a `Problem`.
Problem.register(SimulatedProblem)  # type: ignore[type-abstract]
