import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from mec_gym import InputWarning
from mec_gym.envs import teachers


def test_the_oracle_is_solved_once_for_each_instance(monkeypatch):
    solved, solve = [], teachers.solve_on_threads
    monkeypatch.setattr(
        teachers,
        "solve_on_threads",
        lambda *given: solved.append(len(given[3][0])) or solve(*given),
    )
    envs = gym.make_vec("mec_gym/VmRate-v0", 16, reward="gap", autoreset_mode="SameStep")
    envs.reset(seed=0)
    endings = sum(envs.step(envs.expert_action())[2].sum() for _ in range(40))
    assert sum(solved) == 16 + endings > 50


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_vector_wrappers(mode):
    native = gym.make_vec("mec_gym/VmRate-v0", 4, reward="gap", autoreset_mode=mode)
    envs = wrappers.RecordEpisodeStatistics(native)
    envs = wrappers.NormalizeObservation(envs) if mode is AutoresetMode.NEXT_STEP else envs
    envs = wrappers.DictInfoToList(wrappers.NormalizeReward(envs))
    envs.reset(seed=0)
    infos = [
        info
        for _ in range(40)
        for info in envs.step(native.expert_action())[4]
        if "episode" in info
    ]
    assert len(infos) >= 12
    assert all(abs(info["episode"]["r"]) < 1e-9 for info in infos)
    assert all(
        info.get("final_info", info)["decision"]["offload_bits"].shape == (12,) for info in infos
    )


def test_resetting_some_environments_by_hand():
    envs = gym.make_vec("mec_gym/Makespan-v0", 2, users=1, autoreset_mode=AutoresetMode.DISABLED)
    envs.reset(seed=0)
    before = envs.instances.task_bits * envs.instances.local_hz
    envs.step(np.zeros(2, int))
    envs.reset(options={"reset_mask": np.array([False, True])})
    assert (envs.instances.task_bits * envs.instances.local_hz == before)[:, 0].tolist() == [
        True,
        False,
    ]
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros(2, int))


def test_traces_pass_through_gymnasiums_own_vector_environment():
    envs = gym.make_vec(
        "mec_gym/Online-v0", 8, vectorization_mode="sync", trace=True, horizon_s=0.5
    )
    envs.reset(seed=0)
    infos = [envs.step(np.zeros(8, int))[4] for _ in range(80)]
    days = [
        (info["objective"][k], info["decision"][k])
        for info in infos
        if "decision" in info
        for k in info["_decision"].nonzero()[0]
    ]
    assert len({len(trace["cost"]) for _, trace in days}) > 1
    assert all(np.nansum(trace["cost"]) == pytest.approx(cost) for cost, trace in days)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_time_limit_cuts_as_gymnasiums_does(mode):
    limit = {"max_episode_steps": 3}
    ours = gym.make_vec("mec_gym/VmRate-v0", 4, autoreset_mode=mode, **limit)
    theirs = gym.make_vec("mec_gym/VmRate-v0", 4, "sync", {"autoreset_mode": mode}, **limit)
    for envs in (ours, theirs):
        envs.reset(seed=[1, 2, 3, 4])
    cuts = 0
    for actions in np.random.default_rng(0).integers(13, size=(30, 4)):
        step = ours.step(actions)
        np.testing.assert_equal(step[:4], theirs.step(actions)[:4])
        cuts += step[3].sum()
    assert cuts > 0


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_generator_that_is_set_is_used(make):
    seen = []
    for seed, own in ((0, 5), (1, 5), (0, 6)):
        env = make("mec_gym/VmRate-v0").unwrapped
        env.reset(seed=seed)
        env.np_random = np.random.default_rng(own)
        seen.append(env.reset()[0].tolist())
    assert seen[0] == seen[1] != seen[2]
    with pytest.warns(InputWarning, match="ignores the option 'instances'"):
        env.reset(options={"instances": None})
