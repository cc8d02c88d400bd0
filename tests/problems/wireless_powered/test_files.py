import json
import shutil

import numpy as np
import pytest
from scipy.io import savemat
from support import clearly_positive, lines_of, refusal, run_cli

import mec_agents
import mec_gym
from mec_gym import InputError

PROBLEM = mec_gym.get_problem("wireless-powered")
GAINS = PROBLEM.generate(300, stream="validation").gain


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data").mkdir()
    savemat(
        tmp_path / "data/data_10.mat",
        {"input_h": GAINS, "output_obj": np.ones((300, 1))},
        do_compression=True,
    )
    return tmp_path / "data/data_10.mat"


def test_a_mat_file_is_a_set_of_instances_in_order(path, capsys):
    instances = mec_gym.load_instances(path, rows="100:", charger_w=2)
    np.testing.assert_array_equal(instances.gain, GAINS[100:])
    assert (instances.charger_w[0], instances.weight[0, :3].tolist()) == (2, [1, 1.5, 1])
    assert (
        "used: input_h as gain; ignored: output_obj; drawn from the scenario: weight"
        in capsys.readouterr().err
    )
    lines = lines_of(run_cli("solve", path, "--solver", "exact", "--json"))
    optimum = PROBLEM.solve(mec_gym.load_instances(path), "exact").objective
    assert [(line["row"], line["objective"]) for line in lines] == list(enumerate(optimum))
    assert [
        line["row"] for line in lines_of(run_cli("solve", path, "--rows", "298:", "--json"))
    ] == [298, 299]


def test_droo_learns_from_some_rows_and_is_compared_on_the_others(path, tmp_path):
    train = ["train", PROBLEM.name, "--algo", "droo", "--steps", 6000, "--out", tmp_path / "run"]
    assert run_cli(*train, "--instances", path, "--rows", ":200").code == 0
    kept = json.loads((tmp_path / "run/config.json").read_text())["overrides"]["instance_set"]
    np.testing.assert_array_equal(kept["gain"], GAINS[:200])
    compare = [
        "compare",
        PROBLEM.name,
        "--solver",
        "exact",
        "--policy",
        f"droo={tmp_path / 'run'}",
        "--json",
    ]
    means = {
        line["name"]: line["objective"]
        for line in lines_of(run_cli(*compare, "--instances", path, "--rows", "200:"))
    }
    held_out = mec_gym.load_instances(path, rows=slice(200, None))
    assert means["exact"] == pytest.approx(PROBLEM.solve(held_out, "exact").objective.mean())
    assert means["exact"] * (1 + 1e-12) >= means["droo, best of 16"] >= means["droo"]
    shutil.rmtree(path.parent)  # a run needs its files no more
    played = mec_agents.run_policy(mec_agents.load_policy(tmp_path / "run"), held_out).objective
    assert clearly_positive(played - PROBLEM.solve(held_out, "all-offload").objective)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"h": GAINS}, "no variable input_h, only: h"),
        ({"input_h": GAINS * 1j}, "complex"),
        ({"input_h": "text"}, "matrix of numbers"),
        ({"input_h": np.vstack([GAINS[:7], -GAINS[:1]])}, "gain: instance 7: .* positive"),
        ({"input_h": GAINS * np.nan}, "finite"),
        ({"input_h": np.zeros((0, 10))}, "its shape is"),
        ({"input_h": np.ones((400_000, 10), np.float32)}, "past the limit"),
        (b"gain,1,2", "damaged, or no MATLAB file"),
    ],
)
def test_a_bad_mat_file_is_refused(path, content, cause):
    path.write_bytes(content) if isinstance(content, bytes) else savemat(
        path, content, do_compression=True
    )
    with pytest.raises(InputError, match=cause):
        mec_gym.load_instances(path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--rows", "0:301"], "reaches past the set's 300"),
        (["--rows", "5"], "FIRST:END"),
        (["--count", 301], "the set has 300"),
        (["--set", "users=12"], "users sets users to 12"),
        (["--set", "gain=1e-6"], "gain: it would have no effect"),
        (["--set", "nearest_m=4"], "nearest_m: it would have no effect"),
    ],
)
def test_options_that_contradict_a_set_are_refused(path, options, cause):
    assert cause in refusal(run_cli("compare", PROBLEM.name, "--instances", path, *options))


def test_repeated_draws_are_counted_aloud(path):
    savemat(path, {"input_h": np.vstack([GAINS, GAINS[100:]])})
    with pytest.warns(mec_gym.InputWarning, match="200 of the set's 500 instances repeat"):
        mec_gym.load_instances(path, rows="400:")
