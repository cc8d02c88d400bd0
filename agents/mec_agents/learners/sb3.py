"""Training with Stable-Baselines3 on the native vector environment."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

import mec_gym
from mec_agents.learners.learner import Learner
from mec_agents.players.actors import NetworkPolicy, Policy
from mec_agents.players.models import ModelPolicy
from mec_agents.players.rollout_env import Form
from mec_agents.records.algorithms import LEARNERS
from mec_agents.records.config import RunConfig
from mec_agents.records.settings import AnySb3Settings
from mec_agents.sb3.axis_policy import AxisPolicy
from mec_agents.sb3.policy import CandidatePolicy
from mec_agents.sb3.vec_env import NativeVecEnv
from mec_gym.errors import InputError
from mec_gym.registry.problems import registered_name

CLASSES: dict[str, Any] = {
    "maskable-ppo": MaskablePPO,
    "recurrent-ppo": RecurrentPPO,
    "ppo": PPO,
    "a2c": A2C,
    "dqn": DQN,
    "sac": SAC,
    "td3": TD3,
    "ddpg": DDPG,
}
_OURS = {"candidate": CandidatePolicy, "axes": AxisPolicy}
_PASSED_ON = (
    "learning_rate",
    "gamma",
    "n_steps",
    "batch_size",
    "n_epochs",
    "gae_lambda",
    "ent_coef",
    "clip_range",
    "buffer_size",
    "learning_starts",
    "tau",
    "train_freq",
    "gradient_steps",
    "target_update_interval",
)
_OFF_POLICY_ROUND = 32
_LAST_EXPLORATION = 0.05


class _SoftRewards(VecEnvWrapper):
    """Counts large rewards by their logarithm: one bad link can cost thousands of good ones."""

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, np.arcsinh(rewards), dones, infos


class Sb3Learner(Learner):
    """A stock SB3 algorithm, run one round at a time."""

    settings: AnySb3Settings

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        self.ours = _OURS.get(self.settings["policy"])
        self.open_model()

    def open_model(self) -> None:
        """Set `env` and `model`."""
        config, settings = self.config, self.settings
        policy, policy_kwargs = self.open_environment()
        arguments = self.arguments()
        if "action_noise" in settings:
            zeros = np.zeros(self.env.action_space.shape or ())
            arguments["action_noise"] = NormalActionNoise(zeros, zeros + settings["action_noise"])
        if config.algo == "dqn" and not isinstance(self.env.action_space, spaces.Discrete):
            raise InputError(f"dqn takes one Discrete action, not {self.env.action_space}; use ppo")
        self.model = CLASSES[LEARNERS[config.algo].sb3](
            policy,
            self.env,
            seed=self.seed_now(),
            device=self.device,
            policy_kwargs=policy_kwargs,
            **arguments,
        )
        if self.ours is AxisPolicy:
            sample = self.sample()[1]
            self.model.policy.network.calibrate(sample)
            self.model.policy.critic.calibrate(sample)
        self.model.set_logger(Logger(None, []))

    def arguments(self) -> dict[str, Any]:
        """The settings that go to the algorithm."""
        return {name: value for name, value in self.settings.items() if name in _PASSED_ON}

    def open_environment(self) -> tuple[Any, dict[str, Any]]:
        """Set `env`, and return the policy's class with its arguments."""
        config, settings = self.config, self.settings
        self.native = NativeVecEnv(
            mec_gym.list_problems()[registered_name(config.problem)][0],
            settings["envs"],
            problem=config.problem,
            scenario=self.scenario,
            reward=settings["reward"],
            observation=config.observation,
            action=config.action,
            expert=settings.get("expert", "expert"),
        )
        self.env = VecNormalize(
            _SoftRewards(self.native), norm_obs=not self.ours, gamma=settings["gamma"]
        )
        if self.ours:
            return self.ours, {"layout": self.native.layout, "network": config.network_settings()}
        return self.stock_policy()

    def stock_policy(self) -> tuple[str, dict[str, Any]]:
        """An MLP of two layers, behind an LSTM for RecurrentPPO."""
        kind = "MultiInput" if isinstance(self.env.observation_space, spaces.Dict) else "Mlp"
        arguments: dict[str, Any] = {"net_arch": [self.settings["hidden"]] * 2}
        if self.config.algo == "recurrent-ppo":
            return f"{kind}LstmPolicy", arguments | {"lstm_hidden_size": self.settings["hidden"]}
        return f"{kind}Policy", arguments

    def advance(self, progress: float) -> dict[str, float]:
        model, settings = self.model, self.settings
        # SB3 would restart its schedules in every round, so they follow the run's progress here.
        model.lr_schedule = lambda _: settings["learning_rate"] * max(0.05, 1 - progress)
        if "exploration_fraction" in settings:
            exploration = max(_LAST_EXPLORATION, 1 - progress / settings["exploration_fraction"])
            model.exploration_schedule = lambda _: exploration
        if (memory := getattr(model, "replay_buffer", None)) is not None:
            # A resumed run has lost its memory, and first refills some with its own policy.
            enough = min(
                settings["learning_starts"], settings["batch_size"], settings["buffer_size"] // 2
            )
            resumed = model.num_timesteps > settings["learning_starts"]
            refilling = resumed and memory.size() * memory.n_envs < enough
            model.gradient_steps = 0 if refilling else settings["gradient_steps"]
        before = model.num_timesteps
        round_steps = settings.get("n_steps", _OFF_POLICY_ROUND) * self.env.num_envs
        model.learn(round_steps, reset_num_timesteps=False, log_interval=None)
        self.steps += model.num_timesteps - before
        logged = {
            k.removeprefix("train/"): v
            for k, v in model.logger.name_to_value.items()
            if k.endswith("loss")
        }
        returns = [episode["r"] for episode in model.ep_info_buffer]
        return logged | ({"return": np.mean(returns)} if returns else {})

    def policy(self) -> Policy:
        if self.ours:
            return NetworkPolicy(self.model.policy.network, self.config.problem, self.config.action)
        return ModelPolicy(self.model, Form(self.config.observation, self.config.action))

    def _statistics(self) -> dict[str, Any]:
        seen: Any = {} if self.ours else self.env.obs_rms
        if not isinstance(seen, dict):
            return {"returns": self.env.ret_rms, "observations": seen}
        return {"returns": self.env.ret_rms} | {f"raw {name}": part for name, part in seen.items()}

    def weights(self) -> dict[str, Any]:
        normalisation = {
            name: {
                part: torch.tensor(np.asarray(getattr(moments, part)))
                for part in ("mean", "var", "count")
            }
            for name, moments in self._statistics().items()
        }
        return {"policy": dict(self.model.policy.state_dict()), "normalisation": normalisation}

    def load_weights(self, weights: dict[str, Any]) -> None:
        self.model.policy.load_state_dict(weights["policy"])
        for name, moments in self._statistics().items():
            for part, values in weights["normalisation"][name].items():
                setattr(moments, part, values.numpy())

    def training_state(self) -> dict[str, Any]:
        optimizers = {
            name: state for name, state in self.model.get_parameters().items() if name != "policy"
        }
        temperature = getattr(self.model, "log_ent_coef", None)
        return {"optimizers": optimizers, "log_ent_coef": temperature}

    def load_training_state(self, state: dict[str, object]) -> None:
        self.model.set_parameters(state["optimizers"], exact_match=False)
        if state["log_ent_coef"] is not None:
            self.model.log_ent_coef.data.copy_(state["log_ent_coef"])
        self.model.set_random_seed(self.seed_now())
        self.model.num_timesteps = self.steps  # or it would begin with random actions again
