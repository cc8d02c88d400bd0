"""Oversized input is refused before anything large is allocated, and before torch is loaded."""

import sys

import pytest
from support import run_python

CODE = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
import numpy as np, pytest, mec_gym
from mec_experiments.cli import main

values = ",".join(map(str, range(1, 20_001)))
for command in (
    ["train", "multicell", "--algo=regret", "--set=users=uniform(4, 100000)", "--out=run"],
    ["train", "vm-rate", "--algo=regret", "--set=users=100000", "--out=run"],
    ["train", "makespan", "--algo=reinforce", "--set=users=uniform(4, 100000)", "--out=run"],
    ["train", "vm-rate", "--algo=dqn", "--param=buffer_size=1e10", "--out=run"],
    ["train", "vm-rate", "--param=n_steps=1e8", "--out=run"],
    ["compare", "vm-rate", f"--vary=users={values}"],
):
    with pytest.raises(SystemExit, match="2"):
        main(command)
problem = mec_gym.get_problem("vm-rate")
one = problem.generate(1)
choices = np.broadcast_to(np.int8(0), (1, 10**8, 12))
decision = {"offload_bits": choices, "compute_s": choices[..., 0]}
for given in ({"choices": choices}, {"decision": decision}):
    with pytest.raises(mec_gym.InputError, match="past the limit"):
        problem.evaluate(one, **given)
print("torch" in sys.modules)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory")
def test_each_is_refused_under_a_cap_of_2_gb(tmp_path):
    assert run_python(CODE, cwd=tmp_path) == "False\n"
