"""All that an author writes: the model, with its episodes and its algorithms."""

from collections.abc import Mapping, Sequence
from typing import Any

from mec_gym.core.episodes import Episodes
from mec_gym.core.model import Model
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort, Proposal, Solver
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Data


class Definition(Model[Data]):
    """The author's face of a problem."""

    episodes: type[Episodes[Data]]
    continuous_episodes: type[Episodes[Data]] | None = None
    hybrid_episodes: type[Episodes[Data]] | None = None
    nearby_episodes: type[Episodes[Data]] | None = None
    """Episodes whose observations and actions cover only the surroundings of whoever decides."""
    hybrid_traits: Mapping[str, Any] = {}
    """The attributes in which the problem differs when it is played with hybrid actions."""
    algorithms: Mapping[str, Solver[Data]]
    """The solvers by name. The first is the expert."""
    further_scenarios: Mapping[str, Mapping[str, Any]] = {}
    """Scenarios beside the presets, which have no benchmark set and no shipped policy."""
    tunables: Mapping[str, Mapping[str, Sequence[float]]] = {}
    """By solver, the scenario parameters that only it reads, with rising values to try."""
    reference: str = "best"
    """The solver whose results the benchmark stores."""
    hybrid: bool = False
    """Whether this is the problem as it is scored under hybrid actions."""

    def changes(self, scenario: Scenario, preset: Scenario) -> list[str]:
        """The parameters in which a setting differs from a preset, but for the baselines' own."""
        tunable = {name for ladders in self.tunables.values() for name in ladders}
        return [name for name in scenario.changes_from(preset) if name not in tunable]

    @property
    def built_in(self) -> bool:
        """Whether all of it is this package's code."""
        replaced = any(hasattr(Model, name) and callable(v) for name, v in vars(self).items())
        return type(self).__module__.startswith("mec_gym.problems.") and not replaced

    def refine(self, data: Data, effort: Effort, proposal: Proposal) -> Proposal:
        """Improve on the completion of a search's choices, where it is not the best one."""
        return proposal

    def open_episodes(
        self, data: Data, slots: int, continuous: bool = False, trace: bool = True
    ) -> Episodes[Data]:
        """Slots for episodes on `data`. Without `trace`, an outcome may leave out what is
        costly."""
        kind = self.continuous_episodes if continuous else self.episodes
        if kind is None:
            raise InputError(
                f"{self.name} has no environment with continuous actions of its own; "
                'action="scores" gives one on any problem that is decided in one go'
            )
        return kind(self, data, slots, trace)
