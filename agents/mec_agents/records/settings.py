"""The settings of each learner: their types, defaults, meanings and ranges.

A run's settings are put together from *parts*, of which each lies over the ones before it. The
manual's page of settings and `mec-gym train --help` are made from this file, and from
`team_settings`, which has those for models over time.
"""

import typing
from collections.abc import Mapping
from typing import Annotated, NamedTuple, NotRequired, TypedDict

from mec_gym.schema.fields import Field

Value = int | float | str


class Setting(NamedTuple):
    """Without a `range`, a value must be positive, and whole if the default is."""

    default: Value
    meaning: str
    range: Field | None = None


def whole(low: int, high: int) -> Field:
    """The range of a whole number."""
    return Field(low=low, high=high, whole=True)


def one_of(*choices: str) -> Field:
    """The range of a word."""
    return Field(choices=choices)


SHARE, NOT_NEGATIVE = Field(low=0, high=1), Field(low=0)
WIDTH, DEPTH, _FLAG = whole(1, 4096), whole(0, 32), whole(0, 1)
_BATCH, _MANY, _ROLLOUTS = whole(2, 10**6), whole(1, 10**5), whole(2, 4096)
_ADVANTAGE = one_of("squashed", "plain")
CLONING = "The share of the run in which the teacher plays. After it the policy plays (DAgger)"


class CommonSettings(TypedDict):
    steps: Annotated[int, Setting(200_000, "Environment steps in all")]
    seconds: Annotated[
        float,
        Setting(0, "Stop after this much wall time, if sooner; 0 for never", Field("s", low=0)),
    ]
    checkpoints: Annotated[int, Setting(10, "How often a run is validated and saved")]
    validation_count: Annotated[int, Setting(256, "Validation instances")]
    threads: Annotated[int, Setting(1, "The threads that torch may use", WIDTH)]
    learning_rate: Annotated[float, Setting(3e-4, "Of Adam")]
    # The arguments of `train` of these names, if they were given.
    observation: NotRequired[str]
    action: NotRequired[str]
    expert: NotRequired[str]
    network: NotRequired[str]


class LayerSettings(TypedDict):
    width: Annotated[int, Setting(48, "The width of its layers", WIDTH)]
    depth: Annotated[int, Setting(2, "The number of its layers", DEPTH)]


class CandidateSettings(LayerSettings):
    sharpness: Annotated[float, Setting(3.0, "The factor on the first feature, before training")]
    margin: Annotated[
        float, Setting(100.0, "An action this far behind the best gets no correction")
    ]


class RoundSettings(CommonSettings):
    """What our own learners share. They play a round of episodes, and then learn from it."""

    instances: Annotated[int, Setting(128, "Instances in a round", _MANY)]
    batch_size: Annotated[int, Setting(128, "Examples in a gradient step", _BATCH)]
    matrix_rate: Annotated[
        float, Setting(4e-3, "The learning rate of Muon, for the network's matrices", NOT_NEGATIVE)
    ]


class ImitationSettings(RoundSettings):
    cloning_share: Annotated[float, Setting(0.3, CLONING, SHARE)]
    memory: Annotated[int, Setting(50_000, "Labelled states that are kept")]
    updates: Annotated[int, Setting(16, "Gradient steps after each round")]


class RegretSettings(RoundSettings):
    budget: Annotated[
        float, Setting(0.01, "The expert's budget. Above 0.1, it searches after every action")
    ]
    cloning_share: Annotated[float, Setting(0.5, CLONING, SHARE)]
    passes: Annotated[
        float, Setting(1.0, "Passes over the states of a round; below 1, a sample", Field(high=100))
    ]
    tolerance: Annotated[float, Setting(0.003, "An action with a smaller regret counts as right")]
    per_item: Annotated[
        int, Setting(0, "1 multiplies regrets by the number of items, for a mix of sizes", _FLAG)
    ]
    ahead: Annotated[
        float,
        Setting(
            1.0,
            "The weight of predicting later turns, or a set's other members",
            Field(low=0, high=100),
        ),
    ]


class ReinforceSettings(RoundSettings):
    rollouts: Annotated[int, Setting(8, "Episodes of each instance", _ROLLOUTS)]
    entropy: Annotated[float, Setting(0.05, "The entropy bonus, which falls to zero", SHARE)]
    window: Annotated[
        int, Setting(0, "Judge a step by this many rewards; 0 for all", whole(0, 10**9))
    ]
    advantage: Annotated[
        str, Setting("squashed", "Counts large leads by their logarithm; or plain", _ADVANTAGE)
    ]


class IterationSettings(RoundSettings):
    rollouts: Annotated[int, Setting(12, "The most branches of an instance at a time", _ROLLOUTS)]
    round_steps: Annotated[int, Setting(400, "A round starts no branch after this many steps")]
    span: Annotated[float, Setting(0.8, "On online, how many deadlines a branch lasts")]
    temperature: Annotated[
        float, Setting(0.1, "The return that one logit of difference stands for")
    ]
    doubt: Annotated[float, Setting(0.8, "Actions this many logits behind the best are tried most")]
    advantage: Annotated[
        str,
        Setting("squashed", "Counts large differences by their logarithm; or plain", _ADVANTAGE),
    ]
    sized: Annotated[
        int, Setting(1, "1 tells the candidate network how many actions there are", _FLAG)
    ]
    memory: Annotated[int, Setting(400_000, "Branches that are kept")]
    passes: Annotated[float, Setting(4.0, "How often a branch is learned from", Field(high=100))]


class DrooSettings(RoundSettings, LayerSettings):
    roundings: Annotated[int, Setting(10, "K, the most roundings that are scored for an instance")]
    noise: Annotated[
        float,
        Setting(
            2.0,
            "K more come from logits with this much noise; 0 as in the paper",
            Field(low=0, high=100),
        ),
    ]
    memory: Annotated[int, Setting(4096, "Labelled instances that are kept")]
    updates: Annotated[int, Setting(2, "Gradient steps after each round")]


class Sb3Settings(CommonSettings):
    policy: Annotated[
        str,
        Setting(
            "mlp",
            "Or for maskable-ppo, candidate or axes; or for ppo and a2c over time, shared",
            one_of("mlp", "candidate", "axes", "shared"),
        ),
    ]
    envs: Annotated[int, Setting(64, "Environments that play side by side", _MANY)]
    hidden: Annotated[int, Setting(64, "The width of the MLP's two layers", WIDTH)]
    reward: Annotated[
        str, Setting("objective", "Or gap, or regret", one_of("objective", "gap", "regret"))
    ]
    gamma: Annotated[float, Setting(0.95, "The discount", SHARE)]


class A2cSettings(TypedDict):
    n_steps: Annotated[int, Setting(8, "Steps of each environment between two updates")]
    gae_lambda: Annotated[
        float, Setting(0.9, "The lambda of generalised advantage estimation", SHARE)
    ]
    ent_coef: Annotated[float, Setting(0.0, "The entropy bonus", SHARE)]


class PpoSettings(A2cSettings):
    batch_size: Annotated[int, Setting(512, "Steps in a minibatch", _BATCH)]
    n_epochs: Annotated[int, Setting(4, "Passes over the steps of an update")]
    clip_range: Annotated[float, Setting(0.2, "How far an update may move an action's probability")]


class ReplaySettings(TypedDict):
    buffer_size: Annotated[int, Setting(50_000, "Steps that the replay buffer holds")]
    learning_starts: Annotated[
        int, Setting(500, "Random steps before the first update", whole(0, 10**9))
    ]
    batch_size: Annotated[int, Setting(128, "Steps in a minibatch", _BATCH)]
    train_freq: Annotated[int, Setting(1, "Steps of each environment between two updates")]
    gradient_steps: Annotated[int, Setting(2, "Gradient steps in an update")]


class DqnSettings(ReplaySettings):
    target_update_interval: Annotated[
        int, Setting(2_000, "Steps between copies to the target network")
    ]
    exploration_fraction: Annotated[
        float, Setting(0.3, "The share of the run in which exploration falls")
    ]


class DdpgSettings(ReplaySettings):
    action_noise: Annotated[float, Setting(0.1, "The standard deviation of exploration", SHARE)]


class AnySb3Settings(Sb3Settings, PpoSettings, DqnSettings, DdpgSettings):
    """What the code that serves all SB3 learners may read. A run has only its own learner's."""


class Part(NamedTuple):
    """The settings that it `declares`, and the defaults that it changes in those or in earlier
    ones."""

    about: str
    declares: type | None = None
    changes: Mapping[str, Value] = {}

    def settings(self) -> dict[str, Setting]:
        """The settings that this part declares, by name."""
        hints = typing.get_type_hints(self.declares, include_extras=True) if self.declares else {}
        common = () if self.declares is CommonSettings else CommonSettings.__annotations__
        own = (name for name in hints if name not in common)
        return {n: hints[n].__metadata__[0] for n in own if hasattr(hints[n], "__metadata__")}

    def defaults(self) -> dict[str, Value]:
        """The default of each setting that this part declares or changes."""
        return {name: own.default for name, own in self.settings().items()} | dict(self.changes)


_PPO = Part("", PpoSettings, {"n_steps": 32, "learning_rate": 1e-3})
_OFF_POLICY: dict[str, Value] = {"steps": 30_000, "envs": 8, "learning_rate": 1e-3}
PARTS = {
    "common": Part("Every learner has these.", CommonSettings),
    "network": Part("The candidate network, which reads features.", CandidateSettings),
    "axes": Part(
        "The axis network, which reads raw observations.",
        LayerSettings,
        {"observation": "raw", "width": 64},
    ),
    "imitation": Part("", ImitationSettings, {"batch_size": 256, "learning_rate": 2e-3}),
    "regret": Part(
        "",
        RegretSettings,
        {"steps": 2_000_000, "expert": "best", "instances": 256, "learning_rate": 2e-3},
    ),
    "reinforce": Part(
        "", ReinforceSettings, {"steps": 3_000_000, "batch_size": 1024, "learning_rate": 2e-3}
    ),
    "policy-iteration": Part(
        "The steps of its branches count too.",
        IterationSettings,
        {
            "steps": 3_000_000,
            "instances": 64,
            "batch_size": 512,
            "learning_rate": 1e-3,
            "matrix_rate": 2e-3,
        },
    ),
    "droo": Part(
        "A step is one instance.",
        DrooSettings,
        {
            "steps": 48_000,
            "observation": "raw",
            "action": "scores",
            "instances": 64,
            "learning_rate": 4e-3,
        },
    ),
    "sb3": Part(
        "All learners of Stable-Baselines3, and all that learn from rewards over time.", Sb3Settings
    ),
    "maskable-ppo": _PPO,
    "ppo": _PPO,
    "recurrent-ppo": _PPO,
    "a2c": Part("", A2cSettings, {"learning_rate": 1e-3}),
    "dqn": Part(
        "",
        DqnSettings,
        {"envs": 16, "learning_starts": 1_000, "gradient_steps": 1, "learning_rate": 1e-3},
    ),
    "sac": Part("", ReplaySettings, _OFF_POLICY),
    "td3": Part("", DdpgSettings, _OFF_POLICY),
    "ddpg": Part("", DdpgSettings, _OFF_POLICY),
}


class Takes(NamedTuple):
    """What a learner declares."""

    actions: tuple[str, ...] = ("discrete",)
    """The kinds of action that it can give."""
    observations: tuple[str, ...] = ("features", "raw")
    network: bool = False
    """Whether it trains the candidate or the axis network, whichever reads the observation."""
    expert: bool = False
    mixes: bool = False
    """Whether it trains across scenarios and sizes."""
    sb3: str = ""
    """The name of the algorithm of Stable-Baselines3 that it runs, if any."""
    torchrl: bool = False


LEARNERS = {
    "maskable-ppo": Takes(sb3="maskable-ppo"),
    "ppo": Takes(("discrete", "continuous"), sb3="ppo"),
    "recurrent-ppo": Takes(("discrete", "continuous"), sb3="recurrent-ppo"),
    "a2c": Takes(("discrete", "continuous"), sb3="a2c"),
    "dqn": Takes(sb3="dqn"),
    "sac": Takes(("continuous",), sb3="sac"),
    "td3": Takes(("continuous",), sb3="td3"),
    "ddpg": Takes(("continuous",), sb3="ddpg"),
    "imitation": Takes(network=True, expert=True, mixes=True),
    "reinforce": Takes(network=True, mixes=True),
    "regret": Takes(observations=("raw",), network=True, expert=True, mixes=True),
    "policy-iteration": Takes(network=True, mixes=True),
    "droo": Takes(("continuous",), ("raw",)),
}
