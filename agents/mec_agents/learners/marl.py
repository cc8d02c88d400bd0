"""VDN, QMIX and MADDPG, by TorchRL's losses and mixers. It is imported only for training."""

import functools
import math
from typing import TYPE_CHECKING

from torch import Tensor, nn

from mec_agents.learners.off_policy import Network, OffPolicyLearner, Slots
from mec_agents.networks.values import ActionValues, GumbelActor, JointCritic
from mec_agents.players.team import Team
from mec_agents.records.algorithms import check_installed

if TYPE_CHECKING:
    from tensordict import TensorDict
    from torchrl.objectives import LossModule, SoftUpdate

_ROWS, _ACTION = ("agents", "observation"), ("agents", "action")
_VALUES, _CHOSEN = ("agents", "action_value"), ("agents", "chosen_action_value")
_MIXING_WIDTH, _SMALL_TEAM = 32, 4


def _transitions(
    now: dict[str, Tensor], later: dict[str, Tensor], slots: Slots, actions: Tensor
) -> "TensorDict":
    """A minibatch as TorchRL's losses read it. `now` and `later` have what is not by agent."""
    from tensordict import TensorDict

    agents = {"observation": slots.rows, "action": actions}
    later = later | {"terminated": later["done"]}
    after = {**later, "agents": {"observation": slots.later}}
    return TensorDict({**now, "agents": agents, "next": after}, [len(slots.rows)])


class _TorchRlLearner(OffPolicyLearner[Network]):
    def new_loss(self) -> "LossModule":
        """It copies the networks for its targets."""
        raise NotImplementedError

    @functools.cached_property
    def _objective(self) -> tuple["LossModule", "SoftUpdate"]:
        from torchrl.objectives import SoftUpdate, ValueEstimators

        loss = self.new_loss()
        loss.make_value_estimator(ValueEstimators.TD0, gamma=self.discount)
        return loss, SoftUpdate(loss, tau=self.settings["tau"])

    def follow(self) -> None:
        self._objective[1].step()


class _Scaled(nn.Module):
    """A mixer of a large team works on smaller values. Their sum would reach the flat part of its
    ELU, where no gradient passes."""

    def __init__(self, mixer: nn.Module, agents: int) -> None:
        super().__init__()
        self.mixer, self._scale = mixer, max(1.0, agents / _SMALL_TEAM)

    def forward(self, values: Tensor, *state: Tensor) -> Tensor:
        return self._scale * self.mixer(values / self._scale, *state)


class Mixed(_TorchRlLearner[ActionValues]):
    """The team's value is the sum of the agents' values in VDN (Sunehag et al., 2018), and a rising
    function of them in QMIX (Rashid et al., 2018). Its state is the mean of the agents' views."""

    def build(self, team: Team) -> ActionValues:
        return ActionValues(team.shape, team.levels, self.settings["hidden"], dueling=False)

    def helper(self) -> nn.Module:
        check_installed(self.config.algo)
        from torchrl.modules import QMixer, VDNMixer

        if self.config.algo == "vdn":
            return VDNMixer(self.agents, self.device)
        return QMixer((self.network.inputs,), _MIXING_WIDTH, self.agents, self.device)

    def rates(self) -> tuple[float, float]:
        """A mixer's steps add up over the agents, and would throw a large team's value about."""
        rate = self.settings["learning_rate"]
        return rate, rate * min(1, _SMALL_TEAM / self.agents)

    def new_loss(self) -> "LossModule":
        from tensordict.nn import TensorDictModule, TensorDictSequential
        from torchrl.modules import QValueModule
        from torchrl.objectives import QMixerLoss

        values = TensorDictSequential(
            TensorDictModule(self.network, [_ROWS], [_VALUES]),
            QValueModule("categorical", _VALUES, out_keys=[_ACTION, _VALUES, _CHOSEN]),
        )
        inputs = [_CHOSEN, *["state"] * (self.config.algo == "qmix")]
        mixer = TensorDictModule(
            _Scaled(self.trained[1], self.agents), inputs, ["chosen_action_value"]
        )
        return QMixerLoss(values, mixer, action_space="categorical", delay_value=True)

    def loss(self, slots: Slots) -> Tensor:
        reward = slots.returns.sum(dim=1, keepdim=True)
        later = {"state": slots.later.mean(dim=1), "reward": reward, "done": slots.ended[:, :1]}
        batch = _transitions({"state": slots.rows.mean(dim=1)}, later, slots, slots.actions)
        return self._objective[0](batch)["loss"] / math.sqrt(self.agents)


class Maddpg(_TorchRlLearner[GumbelActor]):
    """MADDPG (Lowe et al., 2017). The critic learns each agent's own return, and the actors climb
    the sum of those values."""

    form = "rows"

    def build(self, team: Team) -> GumbelActor:
        return GumbelActor(team.shape, self.settings["hidden"])

    def helper(self) -> nn.Module:
        check_installed(self.config.algo)
        return JointCritic(self.network.inputs + self.network.outputs, self.settings["hidden"])

    def rates(self) -> tuple[float, float]:
        return self.settings["actor_rate"], self.settings["learning_rate"]

    def noise(self, progress: float) -> float:
        return max(1e-9, self.settings["action_noise"] * max(0.2, 1 - progress))

    def new_loss(self) -> "LossModule":
        from tensordict.nn import TensorDictModule
        from torchrl.objectives import DDPGLoss

        actor = TensorDictModule(self.network, [_ROWS], [_ACTION])
        critic = TensorDictModule(self.trained[1], [_ROWS, _ACTION], ["state_action_value"])
        return DDPGLoss(actor, critic, delay_actor=True, delay_value=True)

    def loss(self, slots: Slots) -> Tensor:
        later = {"reward": slots.returns[..., None], "done": slots.ended[..., None]}
        losses = self._objective[0](
            _transitions({}, later, slots, self.network.encoded(slots.actions))
        )
        return losses["loss_actor"] + losses["loss_value"]
