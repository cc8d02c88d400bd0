"""Sets whose members differ in size or in their fields, and folders of folders."""

import gymnasium as gym
import pytest
from support import FAULTS, run_cli

import mec_agents
import mec_gym
from mec_experiments import compare
from mec_gym import InputError

GRAPH = mec_gym.get_problem("task-graph")


def test_each_member_is_compared_as_it_is_solved_alone_and_in_order(tmp_path):
    files = [
        FAULTS / name
        for name in (
            "mixed-sizes/three.gv",
            "workflow.json",
            "pipeline.dax.xml",
            "mixed-sizes/two.gv",
        )
    ]
    alone = [GRAPH.solve(mec_gym.load_instances(file)).objective[0] for file in files]
    results = compare("task-graph", overrides={"instance_set": files}, solvers=[])
    assert results.row("heft").objective[0].tolist() == alone
    again = compare("task-graph", overrides=results.overrides, solvers=[])
    assert again.row("heft").objective[0].tolist() == alone
    part = {"instance_set": {"file": files, "rows": "1:3"}}
    assert (
        compare("task-graph", overrides=part, solvers=[]).row("heft").objective[0].tolist()
        == alone[1:3]
    )


@pytest.mark.parametrize("folder", ["mixed-sizes", "nested"])
def test_the_commands_compare_and_train(tmp_path, folder):
    given = ("task-graph", "--instances", FAULTS / folder)
    ran = run_cli("compare", *given, "--solver", "exact", "--solver", "learned")
    assert (ran.code, "2 instances" in ran.out) == (0, True), ran.err
    short = ("--steps", 500, "--param", "checkpoints=1", "--param", "validation_count=8")
    assert (ran := run_cli("train", *given, *short, "--out", tmp_path)).code == 0, ran.err
    assert mec_agents.resume(tmp_path, steps=9000, progress=False)[-1]["steps"] >= 9000


def test_training_meets_every_group():
    scenario = GRAPH.scenario(instance_set=FAULTS / "mixed-sizes")
    assert {GRAPH.generate(1, scenario, seed, "train").sizes["tasks"] for seed in range(20)} == {
        2,
        3,
    }


def test_what_has_one_size_refuses_them():
    with pytest.raises(InputError, match=r"differ in size.* a batch has one size"):
        mec_gym.load_instances(FAULTS / "mixed-sizes")
    with pytest.raises(InputError, match="an environment has one size"):
        gym.make("mec_gym/TaskGraph-v0", instance_set=FAULTS / "mixed-sizes")
    with pytest.raises(InputError, match="but tasks sets tasks to 3"):
        GRAPH.scenario(instance_set=FAULTS / "mixed-sizes", tasks=3)
