"""A plug-in that has choices needs no episodes."""

import itertools
from typing import Annotated, NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, clearly_positive, registered

import mec_agents
import mec_experiments
import mec_gym
from mec_gym import Choices, Field
from mec_gym.registry.registering import unregister


class Instance(NamedTuple):
    cost: Annotated[np.ndarray, Field("", ("users", "seats"))]


def problem_with(shape):
    class Seats(mec_gym.Problem):
        name, title, unit, instance_type, choices = "seats", "cost", "", Instance, shape
        presets = {"plain": {"users": 4, "seats": 5, "cost": "uniform(1, 9)"}}
        algorithms = {
            "first": mec_gym.Solver(
                lambda data, effort: np.tile(
                    np.arange(4) * shape.exclusive + shape.first, (len(data.cost), 1)
                )
            )
        }

        def complete(self, data, rows, choice):
            return {"seat": choice.copy()}

        def score(self, data, rows, decision):
            seats = decision["seat"][..., None] % 5
            return np.take_along_axis(data.cost[rows], seats, axis=2).sum(axis=(1, 2))

        def audit(self, data, decision):
            return {}

    return Seats()


@pytest.mark.parametrize(
    "shape",
    [
        Choices.order("users"),
        Choices.subset("users"),
        Choices.assignment("users", ("seats",)),
        Choices.assignment("users", ("seats",), exclusive=True),
        Choices.assignment("users", ("seats",), declines=True, exclusive=True),
        Choices.assignment("users", ("seats",), declines=True, first=1),
    ],
)
def test_the_frame_plays_every_shape_of_choice(shape):
    problem = problem_with(shape)
    with registered(problem) as env_id:
        mec_gym.check_problem("seats")
        mec_gym.check_problem("seats", observation="features", action="scores")
        env = gym.make(env_id, expert="exact").unwrapped
        assert isinstance(env.observation_space, gym.spaces.Dict)
        env.reset(seed=0)
        while not (result := env.step(env.expert_action()))[2]:
            pass
        space = shape.space({"users": 4, "seats": 5})
        every = np.array(list(itertools.product(range(space.low, space.high + 1), repeat=4)))
        optimum = np.nanmin(problem.evaluate(env.instance, every[None]).objective)
        assert result[4]["objective"] == optimum
        if not shape.exclusive:  # the cost is then a sum over the users
            assert problem.solve(env.instance, "myopic").objective[0] == pytest.approx(optimum)


def test_the_manuals_example_is_right_learns_and_compares(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    __import__("one_server")
    try:
        problem = mec_gym.get_problem("one-server")
        mec_gym.check_problem("one-server")
        pair = problem.generate(1, users=2, bits=1e6, cycles=1e9, snr=1.5)
        # Each sends for 0.1 s at 5 MHz x 2 bit/s/Hz, and computes for 0.4 s at 2.5 GHz.
        costs = problem.evaluate(pair, [[[1, 1], [0, 0]]]).objective[0]
        assert costs == pytest.approx([0.5 + 0.05, 2])
        settings = {
            "steps": 20_000,
            "batch_size": 32,
            "instances": 32,
            "width": 16,
            "depth": 1,
            "checkpoints": 1,
        }
        mec_agents.train("one-server", tmp_path, algo="regret", settings=settings, progress=False)
        results = mec_experiments.compare("one-server", {"mine": tmp_path}, count=50, samples=1)
        lead = results.row("random").objective - results.row("mine").objective
        assert clearly_positive(np.nan_to_num(np.sign(lead[0])))
    finally:
        unregister("one-server")
