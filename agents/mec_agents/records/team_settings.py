"""The learners of models over time, and their settings."""

from typing import Annotated, TypedDict

from mec_agents.records import settings
from mec_agents.records.settings import (
    CLONING,
    DEPTH,
    NOT_NEGATIVE,
    SHARE,
    WIDTH,
    AnySb3Settings,
    CommonSettings,
    Part,
    ReplaySettings,
    Setting,
    Takes,
    Value,
    one_of,
    whole,
)
from mec_gym.schema.fields import Field

RENAMED = {
    "twins": "baseline_episodes",
    "toll": "externality_price",
    "toll_on": "externality",
    "waves": "fourier_features",
}
"""Released names, which still work, and today's."""


class ViewSettings(TypedDict):
    """What the agents of a declared model see, and how their network reads it."""

    agents: Annotated[
        str,
        Setting(
            "shared",
            "All agents share a network; or one agent decides everything",
            one_of("shared", "one"),
        ),
    ]
    actor: Annotated[
        str,
        Setting(
            "own",
            "The actor sees its own view; or also its id, the mean of all views, all of them, "
            "or with commnet what the others learn to tell it",
            one_of("own", "id", "mean", "all", "commnet"),
        ),
    ]
    angles: Annotated[int, Setting(0, "So many of an agent's continuous entries are angles", DEPTH)]
    first_angle: Annotated[
        int, Setting(0, "The number of continuous entries before the angles", whole(0, 10**6))
    ]
    fourier_features: Annotated[
        int, Setting(0, "Frequencies of sines and cosines of an agent's values", DEPTH)
    ]


class TeamOnlyImitationSettings(ViewSettings):
    hidden: Annotated[int, Setting(64, "The width of the shared network's layers", WIDTH)]
    cloning_share: Annotated[float, Setting(0.3, CLONING, SHARE)]
    memory: Annotated[int, Setting(1_000_000, "Labelled steps that are kept")]
    passes: Annotated[float, Setting(12.0, "How often a label is learned from", Field(high=1000))]
    batch_size: Annotated[int, Setting(1024, "Steps in a minibatch", whole(2, 10**6))]
    matrix_rate: Annotated[
        float, Setting(8e-3, "The learning rate of Muon, for the network's matrices", NOT_NEGATIVE)
    ]


class TeamImitationSettings(CommonSettings, TeamOnlyImitationSettings):
    """What `imitation` reads on a declared model."""


class TeamSettings(ViewSettings):
    team: Annotated[float, Setting(0.0, "The weight of the other agents' rewards", SHARE)]
    critic: Annotated[
        str,
        Setting(
            "own",
            "The critic sees that; or also the mean, the whole state, or a commnet's messages",
            one_of("own", "mean", "state", "commnet"),
        ),
    ]
    cloning_share: Annotated[
        float, Setting(0.0, "The share of the run in which the actor clones the expert", SHARE)
    ]
    externality: Annotated[
        str, Setting("objective", "An outcome that stands for what an agent does to the others")
    ]
    externality_price: Annotated[
        float, Setting(0.0, "A price on that outcome, paid only in training", NOT_NEGATIVE)
    ]
    baseline_episodes: Annotated[
        int, Setting(1, "So many meet the same noise, as each other's baseline", whole(1, 64))
    ]
    warm_up: Annotated[
        float,
        Setting(
            0.0, "In this share of the run, episodes grow from a twentieth of their length", SHARE
        ),
    ]
    multiplier_rate: Annotated[
        float, Setting(0.005, "The step of the limits' Lagrange multipliers in a slot", SHARE)
    ]
    slack: Annotated[float, Setting(0.01, "The multipliers aim this share below a limit", SHARE)]
    matrix_rate: Annotated[
        float,
        Setting(
            0.0,
            "Muon's rate for the shared network's matrices; 0 leaves them to Adam",
            NOT_NEGATIVE,
        ),
    ]
    last_deviation: Annotated[
        float,
        Setting(0.05, "The most noise on a continuous entry at the end, in a range from -1 to 1"),
    ]


class ReturnSettings(TypedDict):
    return_steps: Annotated[int, Setting(1, "Rewards that are summed before the critic's estimate")]


class LevelSettings(ReturnSettings):
    levels: Annotated[
        int,
        Setting(7, "Evenly spaced values of a continuous entry, with both ends", whole(2, 4096)),
    ]


class TargetSettings(ReturnSettings):
    tau: Annotated[float, Setting(0.3, "How far the target networks follow in an update", SHARE)]


class ActorSettings(TargetSettings):
    actor_rate: Annotated[
        float,
        Setting(1e-4, "The actor's learning rate. At the critic's, it runs to its ranges' ends"),
    ]


class ValueSettings(LevelSettings, TargetSettings):
    exploration_fraction: Annotated[
        float, Setting(0.3, "The share of the run in which exploration falls")
    ]


class MaddpgSettings(ActorSettings):
    action_noise: Annotated[float, Setting(0.3, "The standard deviation of exploration", SHARE)]


class AnyTeamSettings(AnySb3Settings, TeamSettings, ActorSettings, LevelSettings):
    """What the code that serves all learners from rewards may read. A run has only its own."""


_PPO: dict[str, Value] = {
    **{"steps": 2_000_000, "policy": "shared", "baseline_episodes": 4, "envs": 768, "n_steps": 16},
    **{"batch_size": 2048, "n_epochs": 2, "learning_rate": 3e-3, "gae_lambda": 0.8},
}
_NAMED_PPO: dict[str, Value] = _PPO | {"steps": 4_000_000, "matrix_rate": 3e-3, "envs": 1024}
_OFF_POLICY: dict[str, Value] = {
    **{"steps": 200_000, "envs": 32, "gamma": 0.97},
    **{"buffer_size": 200_000, "batch_size": 256, "gradient_steps": 1},
}
_DDPG = Part("", ActorSettings, _OFF_POLICY | {"learning_starts": 5_000, "action_noise": 0.3})
_REPLAY = Part(
    "Only for declared models.",
    ReplaySettings,
    {
        **{"steps": 5_000_000, "envs": 1024, "learning_rate": 5e-3, "gradient_steps": 1},
        **{"buffer_size": 500_000, "learning_starts": 10_000, "batch_size": 2048},
    },
)
_VALUES = Part("", ValueSettings, {"actor": "id", "gamma": 0.95, "return_steps": 3, "tau": 0.2})
PARTS = {
    "ippo": settings.PARTS["ppo"],
    "mappo": settings.PARTS["ppo"],
    **dict.fromkeys(("d3qn", "vdn", "qmix", "maddpg"), _REPLAY),
    "over-time": Part(
        "Those learners on a declared model. A step is one agent's slot, and envs counts agents.",
        TeamSettings,
        {"gamma": 0.99, "validation_count": 64},
    ),
    "ppo-over-time": Part("", changes=_PPO),
    "ppo-shared": Part(
        "With policy=shared, its default. A run adapts several settings to its model, unless you "
        "give them; the page on the learners says how.",
        changes={
            **{"actor": "commnet", "critic": "commnet", "envs": 1024},
            **{"cloning_share": 0.3, "matrix_rate": 3e-3, "fourier_features": 1},
            **{"learning_rate": 1.5e-3, "n_epochs": 1, "batch_size": 1024, "multiplier_rate": 0.02},
        },
    ),
    "ippo-over-time": Part("", changes=_NAMED_PPO),
    "mappo-over-time": Part("", changes=_NAMED_PPO | {"team": 1.0, "critic": "state"}),
    "maskable-ppo-over-time": Part(
        "", changes={"steps": 1_000_000, "envs": 512, "n_steps": 16, "batch_size": 1024}
    ),
    "recurrent-ppo-over-time": Part("", changes={"steps": 500_000, "envs": 128}),
    "a2c-over-time": Part("", changes={"steps": 1_000_000, "envs": 256}),
    "dqn-over-time": Part(
        "",
        LevelSettings,
        {
            **{"steps": 500_000, "envs": 100, "gamma": 0.9},
            **{"buffer_size": 200_000, "batch_size": 256, "target_update_interval": 10_000},
        },
    ),
    "sac-over-time": Part("", TargetSettings, _OFF_POLICY),
    "td3-over-time": _DDPG,
    "ddpg-over-time": _DDPG,
    **dict.fromkeys(("d3qn-over-time", "vdn-over-time", "qmix-over-time"), _VALUES),
    "maddpg-over-time": Part(
        "",
        MaddpgSettings,
        {
            "actor": "id",
            "gamma": 0.95,
            "return_steps": 3,
            "tau": 0.3,
            "actor_rate": 1e-4,
            "learning_rate": 3e-3,
            "batch_size": 1024,
        },
    ),
    "imitation-over-time": Part(
        "In the place of imitation's. A step is one agent's slot, or with your network one slot.",
        TeamOnlyImitationSettings,
        {
            **{"steps": 600_000, "expert": "best", "actor": "commnet", "validation_count": 64},
            **{"fourier_features": 1, "learning_rate": 4e-3},
        },
    ),
    "droo-over-time": Part(
        "A step is one slot, and instances counts the episodes that are played side by side.",
        changes={
            **{"steps": 100_000, "action": "discrete", "validation_count": 8},
            **{"instances": 32, "updates": 1},
        },
    ),
}
LEARNERS = {
    "ippo": settings.LEARNERS["ppo"],
    "mappo": settings.LEARNERS["ppo"],
    "d3qn": Takes(),
    "vdn": Takes(torchrl=True),
    "qmix": Takes(torchrl=True),
    "maddpg": Takes(torchrl=True),
}
"""Those that play only declared models."""
