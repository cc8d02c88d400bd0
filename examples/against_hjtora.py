"""Stock MaskablePPO against hJTORA: a table of three seeds, learning curves, and a
figure against the number of users. It takes about ten minutes."""

from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env

from mec_agents import ValidationCallback
from mec_experiments import compare, write_report

ENV, SCENARIO, OUT = "mec_gym/MultiCell-v1", "paper", "runs/against-hjtora"
STEPS, COUNT, USERS = 100_000, 200, [4, 7, 10]


def trained(users, seed):
    envs = make_vec_env(ENV, 8, env_kwargs={"scenario": SCENARIO, "users": users})
    settings = {"n_steps": 128, "batch_size": 256, "learning_rate": 1e-3, "gae_lambda": 0.5}
    model = MaskablePPO("MlpPolicy", envs, gamma=0.95, seed=seed, **settings)
    return model.learn(STEPS, callback=ValidationCallback())


# An MLP plays one size, so each number of users gets its own three seeds.
models = {users: [trained(users, seed) for seed in range(3)] for users in USERS}
study = compare(
    ENV,
    {"MaskablePPO": models},
    scenario=SCENARIO,
    vary={"users": USERS},
    solvers=["tuned-rule", "best"],
    count=COUNT,
)
print(study)
print("Report:", write_report(study, OUT))  # see table.tex and figures/ beside it
