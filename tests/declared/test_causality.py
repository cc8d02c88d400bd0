"""Nothing causal sees the future or hidden noise, and no action changes the noise."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from suites.models import actions_of, declared

from mec_gym.api.declared import _with_noise
from mec_gym.declared.dynamics import Dynamics
from mec_gym.schema.instances import Instances

SLOTS = 6
few = settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])


def noise_of(problem, instances):
    rows = np.arange(len(instances))
    slots = Dynamics(problem.model, instances.data).true_noise(instances.data, rows, SLOTS)
    by_field = zip(*slots, strict=True)
    return {n: np.stack(v, 1) for n, v in zip(problem.noise_type._fields, by_field, strict=True)}


def with_two_futures(problem, seed, now):
    """Instances whose noise differs after the slot `now`, and in its hidden fields at `now`."""
    instances = problem.generate(4, seed=seed, horizon=SLOTS)
    noise = noise_of(problem, instances)
    other = noise_of(problem, problem.generate(4, seed=seed + 1, horizon=SLOTS))
    for name, values in other.items():
        values[:, : now + (name not in problem.hidden)] = noise[name][
            :, : now + (name not in problem.hidden)
        ]
    dynamics = Dynamics(problem.model, instances.data)
    return [
        Instances(problem.name, _with_noise(dynamics, instances.data, n)) for n in (noise, other)
    ]


def first_actions(problem, instances, solver, now):
    actions = actions_of(problem.solve(instances, solver, budget=0.25).decision)
    parts = actions if isinstance(actions, dict) else {"": actions}
    return np.hstack([v[:, : now + 1].reshape(len(v), -1) for v in parts.values()])


@few
@given(seed=st.integers(0, 10**6), now=st.integers(0, SLOTS - 2))
def test_the_future_changes_no_observation_and_no_causal_action(model, seed, now):
    problem, env_id = model
    pair = with_two_futures(problem, seed, now)
    for name in problem.solvers:
        if name not in ("hindsight", "bound", "dp"):  # the last two refuse given noise
            np.testing.assert_equal(*(first_actions(problem, i, name, now) for i in pair), name)
    envs = [gym.make(env_id, instances=instances[:1]).unwrapped for instances in pair]
    np.testing.assert_equal(*(env.reset(seed=0) for env in envs))
    for _ in range(now):
        np.testing.assert_equal(*(env.step(env.expert_action()) for env in envs))


@pytest.mark.parametrize("name", ["gridded", "migration", "harvesting"])
@few
@given(seed=st.integers(0, 10**6), now=st.integers(0, SLOTS - 2))
def test_nor_an_action_of_dp(name, seed, now):
    """It refuses a trace, so the future is changed by the key from which it is drawn."""
    with declared(name) as (problem, env_id):
        actions = []
        for change in (0, 1):
            env = gym.make(env_id, horizon=SLOTS, expert="dp").unwrapped
            env.reset(seed=seed)
            for _ in range(now):
                env.step(env.expert_action())
            state = env._batch.episodes.state
            state.key[:] += change
            for field in problem.hidden * change:
                getattr(state.noise, field)[:] = 0
            actions.append(env.expert_action())
        np.testing.assert_equal(*actions)


def test_hindsight_does_notice():
    with declared("sensors") as (problem, _):
        pair = with_two_futures(problem, 0, 0)
        assert not np.array_equal(*(first_actions(problem, i, "hindsight", 0) for i in pair))


@few
@given(seed=st.integers(0, 10**6))
def test_no_action_changes_the_noise(model, seed):
    problem = model[0]
    instances = problem.generate(3, seed=seed, horizon=SLOTS)
    for solver in (problem.expert, "random", "myopic"):
        log = problem.solve(instances, solver, seed=seed).decision
        for name, values in noise_of(problem, instances).items():
            if not np.iscomplexobj(values):  # which a log leaves out
                np.testing.assert_array_equal(log[f"noise.{name}"], values)
