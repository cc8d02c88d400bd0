import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from support import PROBLEMS, STATIC, changed, variant, worst_latency

import mec_agents
import mec_gym
from mec_agents import AxisNetwork, AxisPolicy, NativeVecEnv
from mec_agents.networks.muon import StackedMuon
from mec_agents.players.actors import NetworkPolicy, network_logits
from mec_gym import InputError


def random_network(layout):
    torch.manual_seed(0)
    network = AxisNetwork(layout, 16, 2)
    for head in filter(None, (network.take, network.decline)):
        torch.nn.init.normal_(head.weight)
    return network


def midway(name, steps=2, **options):
    """Three episodes after a few steps: their layout, observations and masks."""
    options |= {"horizon_s": 2} if name == "online" else {"scenario": "hard"}
    envs = gym.make_vec(mec_gym.list_problems()[name][0], 3, observation="raw", **options)
    seen, info = envs.reset(seed=0)
    for _ in range(steps):
        last = info["action_mask"].shape[1] - 1 - info["action_mask"][:, ::-1].argmax(axis=1)
        seen, _, _, _, info = envs.step(last)
    return envs.layout, seen, info["action_mask"]


def logits(network, seen, masks):
    return network_logits(network, None, seen, masks).detach().numpy()


@pytest.mark.parametrize("name", PROBLEMS)
def test_relabelling_any_axis_only_reorders_the_action_values(name):
    layout, seen, masks = midway(name)
    network, random = random_network(layout), np.random.default_rng(0)
    sizes = {
        a: n for k, s in layout.items() for a, n in zip(s.axes, seen[k].shape[1:], strict=False)
    }
    orders = {axis: random.permutation(sizes[axis]) for axis in network.grids.axes}
    orders |= {axis: np.arange(sizes[axis]) for axis in layout.ordered_axes}
    moved = dict(seen)
    for key, scaling in layout.items():
        for k, axis in enumerate(scaling.axes):
            moved[key] = moved[key].take(orders.get(axis, np.arange(sizes[axis])), axis=k + 1)
    if layout.linked:
        ends = layout["edges"].to_si(seen["edges"]).round().astype(int)
        moved["edges"] = layout["edges"].scaled(
            np.where(ends < 0, -1, orders[layout.linked].argsort()[ends])
        )
    options, declines, _ = layout.actions
    numbers = np.arange(masks.shape[1] - declines).reshape([sizes[axis] for axis in options])
    actions = declines + numbers[np.ix_(*(orders[axis] for axis in options))].ravel()
    actions = np.append(np.arange(declines), actions)
    before = logits(network, seen, masks)
    assert before[masks > 0].std() > 0.01
    np.testing.assert_allclose(
        logits(network, moved, masks[:, actions]), before[:, actions], rtol=1e-4, atol=1e-4
    )


def test_it_tells_equal_helpers_apart_by_their_turn_on_the_band():
    equal = {"helper_hz": 2e9, "cycles_per_bit": 500, "energy_budget_j": 0.01}
    layout, seen, masks = midway("cooperative", 0, **equal)
    seen |= {name: 0 * seen[name] for name in ("offload_gain", "download_gain")}
    assert np.abs(np.diff(logits(random_network(layout), seen, masks)[:, 1:])).min() > 1e-4


def test_messages_follow_each_graphs_own_edges_and_their_direction():
    layout, seen, masks = midway("task-graph")
    network = random_network(layout)
    together = logits(network, seen, masks)
    alone = logits(network, {key: values[1:2] for key, values in seen.items()}, masks[1:2])
    np.testing.assert_allclose(alone, together[1:2], atol=1e-4)
    turned = logits(network, seen | {"edges": seen["edges"][..., ::-1].copy()}, masks)
    assert np.abs(turned - together).max() > 1e-3


@pytest.mark.parametrize("name", STATIC)
def test_one_network_plays_other_sizes_and_variants(name):
    policy = NetworkPolicy(random_network(midway(name)[0]), name)
    with variant(name, worst_latency) as (problem, _):
        for size in (1, 7):
            instances = problem.generate(3, "hard", **{problem.size_axis: size})
            solution = mec_agents.run_policy(policy, instances, samples=2)
            found = problem.evaluate(instances, solution.choice).objective
            np.testing.assert_allclose(solution.objective, found, rtol=1e-12)


def test_an_input_that_training_never_moved_has_no_effect(tmp_path):
    settings = {"steps": 2000, "instances": 32, "width": 16, "validation_count": 4}
    mec_agents.train("vm-rate", tmp_path, algo="regret", settings=settings, progress=False)
    policy, instances = (
        mec_agents.load_policy(tmp_path),
        mec_gym.get_problem("vm-rate").generate(20),
    )
    assert np.ptp(instances.weight) == 0
    choices = [
        mec_agents.run_policy(policy, i).choice for i in (instances, changed(instances, weight=50))
    ]
    assert choices[0].any()
    np.testing.assert_array_equal(*choices)


def test_it_is_a_policy_of_maskable_ppo_that_survives_saving(tmp_path):
    envs = NativeVecEnv("mec_gym/MultiCell-v0", 4, observation="raw", users=4, servers=2)
    settings = {"layout": envs.layout, "network": {"width": 16, "depth": 1}}
    model = MaskablePPO(AxisPolicy, envs, n_steps=8, batch_size=16, policy_kwargs=settings).learn(
        64
    )
    assert model.policy.network.take.weight.any()
    model.save(tmp_path / "model.zip")
    instances = mec_gym.get_problem("multicell").generate(5, users=4, servers=2)
    played = (model, mec_agents.load_policy(tmp_path / "model.zip", trust=True))
    np.testing.assert_array_equal(*(mec_agents.run_policy(p, instances).choice for p in played))


def test_it_refuses_what_it_cannot_read():
    for options, cause in [
        ({}, 'observation="raw"'),
        ({"observation": "raw", "action": "scores"}, "discrete"),
    ]:
        with pytest.raises(InputError, match=cause):
            AxisNetwork(gym.make("mec_gym/VmRate-v0", **options).unwrapped.layout)


def test_stacked_muon_takes_the_steps_of_torchs_own():
    torch.manual_seed(0)
    shapes = [(8, 24), (8, 24), (24, 8)]
    ours, theirs = ([torch.zeros(shape, requires_grad=True) for shape in shapes] for _ in range(2))
    reference = torch.optim.Muon(theirs, 0.1, 0.0, 0.9, adjust_lr_fn="match_rms_adamw")
    stacked = StackedMuon(ours)
    stacked.param_groups[0]["lr"] = 0.1
    for _ in range(3):
        for a, b in zip(ours, theirs, strict=True):
            a.grad = torch.randn(a.shape)
            b.grad = a.grad.clone()
        stacked.step()
        reference.step()
    for a, b in zip(ours, theirs, strict=True):  # bfloat16 has 8 bits, and is rounded 15 times
        assert (a - b).norm() < 15 * 2**-8 * b.norm()
