import gymnasium as gym
import numpy as np
import pytest
from support import PROBLEMS, run_cli, same

import mec_gym
from mec_gym import InputError


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_folder_of_instance_files_is_a_set_for_any_problem(tmp_path, name):
    problem = mec_gym.get_problem(name)
    assert run_cli("generate", name, "--count", 3, "--out", tmp_path).code == 0
    files = mec_gym.Instances.join(
        [mec_gym.load_instance(path) for path in sorted(tmp_path.iterdir())]
    )
    instances = mec_gym.load_instances(tmp_path)
    assert same(instances, files)
    assert same(problem.generate(3, **instances.origin.overrides), files)
    env = gym.make(
        mec_gym.list_problems()[name][0], instance_set={"file": tmp_path, "rows": "1:"}
    ).unwrapped
    played = set()
    for seed in range(12):
        env.reset(seed=seed)
        played |= {k for k in range(3) if same(env.instance, files[k])}
    assert played == {1, 2}


def test_a_scenario_file_names_its_set_by_a_relative_path(tmp_path):
    run_cli("generate", "vm-rate", "--count", 3, "--out", tmp_path / "set")
    (tmp_path / "s.toml").write_text('[instance_set]\nfile = "set"\nrows = "0:2"\n')
    problem = mec_gym.get_problem("vm-rate")
    assert problem.scenario(tmp_path / "s.toml").set_size == 2
    assert same(
        problem.generate(1, tmp_path / "s.toml", **{"instance_set.rows": "2:"}),
        problem.generate(3)[2],
    )
    with pytest.raises(InputError, match="expected instances of makespan"):
        mec_gym.load_instances(tmp_path / "set", "makespan")
    with pytest.raises(InputError, match="no problem reads"):
        mec_gym.load_instances(np.ones(3))
