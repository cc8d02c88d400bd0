"""A light environment for playing a policy: episodes, with its kind of observation and action."""

from typing import Any, NamedTuple

from gymnasium import spaces

from mec_gym.api.problem import Problem
from mec_gym.core.episodes import Episodes
from mec_gym.envs.actions import Actions, open_with_actions
from mec_gym.envs.observations import open_observer
from mec_gym.kernels.arrays import Data


class Form(NamedTuple):
    """How a policy plays. If `decentralised`, each user decides on its own view, as on the
    PettingZoo face."""

    observation: str | None = None
    action: str = "discrete"
    decentralised: bool = False


def stated_form(thing: object) -> dict[str, Any]:
    """What a function or a model says about how it plays, in its attributes."""
    said = {name: getattr(thing, name) for name in Form._fields if hasattr(thing, name)}
    if hasattr(thing, "decentralized"):
        said["decentralised"] = thing.decentralized
    return said


class RolloutEnv(NamedTuple):
    """`observer` shows the episodes, or for a decentralised policy, the users' own views."""

    episodes: Episodes[Any]
    actions: Actions
    observer: Any

    @property
    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """The spaces of one observation and of one action."""
        return self.observer.space, self.actions.space


def open_rollout_env(
    problem: Problem[Data], data: Data, envs: int, form: Form, trace: bool = True
) -> RolloutEnv:
    """Environments in which a policy of this form can play."""
    episodes, actions = open_with_actions(problem, data, envs, form.action, trace)
    if form.decentralised:
        agents = episodes.open_agents(form.observation)
        return RolloutEnv(episodes, getattr(agents, "actions", actions), agents)
    return RolloutEnv(episodes, actions, open_observer(episodes, form.observation))
