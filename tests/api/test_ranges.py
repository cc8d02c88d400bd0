import gymnasium as gym
import numpy as np
import pytest
from support import same

import mec_gym
from mec_experiments import compare
from mec_gym import InputError
from mec_gym.api.streams import generate_batches

MULTICELL = mec_gym.get_problem("multicell")


def test_each_instance_draws_its_own_setting_whatever_its_batch():
    ranged = {"spacing_m": "uniform(200 m, 900 m)"}
    instances = MULTICELL.generate(50, **ranged)
    spacing_m = np.linalg.norm(instances.server_xy_m[:, 1] - instances.server_xy_m[:, 0], axis=1)
    assert len(set(spacing_m)) == 50
    assert 200 <= spacing_m.min() < spacing_m.max() <= 900
    assert same(instances[:3], MULTICELL.generate(3, **ranged))
    np.testing.assert_allclose(
        instances.gain[7], MULTICELL.generate(8, spacing_m=spacing_m[7]).gain[7], rtol=1e-9
    )


@pytest.mark.parametrize(
    "text", ["uniform(2, 4)", "loguniform(2, 4)", "steps(2, 4, 1)", "choice(2, 3, 4)"]
)
def test_a_range_of_sizes_reaches_both_ends_and_moves_the_sizes_that_follow(text):
    problem = mec_gym.get_problem("cooperative")
    sizes = [
        p.sizes for p in generate_batches(problem, 60, problem.scenario(helpers=text), 0, "test")
    ]
    assert {(s["helpers"], s["nodes"]) for s in sizes} == {(2, 3), (3, 4), (4, 5)}


def test_compare_scores_instances_of_many_sizes():
    problem, users = mec_gym.get_problem("vm-rate"), {"users": "uniform(2, 9)"}
    results = compare("vm-rate", overrides=users, solvers=["learned"], count=6, samples=1)
    parts = generate_batches(problem, 6, problem.scenario(**users), 0, "test")
    assert results.rows[0].objective[0].tolist() == [problem.solve(p).objective[0] for p in parts]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: MULTICELL.generate(2, users="uniform(3, 6)"), "a batch has one size"),
        (lambda: gym.make("mec_gym/MultiCell-v0", users="uniform(3, 6)"), "an environment has"),
        (lambda: MULTICELL.scenario(users="uniform(2.5, 6)"), "not a whole number"),
        (lambda: MULTICELL.scenario(users="uniform(2, 1e9)"), "out of range"),
        (lambda: MULTICELL.scenario(spacing_m="exponential(500)"), "use uniform"),
        (lambda: MULTICELL.scenario(users="uniform(1, 2)", weight=[1, 1]), "it has 2 entries"),
    ],
)
def test_a_range_that_cannot_be_served_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
