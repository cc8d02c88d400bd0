import numpy as np
import pytest
from support import PROBLEMS

import mec_gym
from mec_gym.envs.actions import open_with_actions
from mec_gym.envs.state import fork
from mec_gym.envs.undeclared_state import declares_state, found_arrays


@pytest.mark.parametrize(
    ("name", "action"), [(name, "discrete") for name in PROBLEMS] + [("multicell", "nearby")]
)
def test_a_copy_goes_on_as_its_source_would_and_disturbs_no_other_slot(name, action):
    problem = mec_gym.get_problem(name)
    data = problem.generate(
        3, **{"horizon_s": 2} if name == "online" else {"scenario": "hard"}
    ).data

    def played(rows, copying):
        episodes = open_with_actions(problem, data, 3, action, False)[0]
        board, slots, seen = episodes.board, np.arange(3), []
        episodes.start(slots, np.array(rows))
        for _ in range(2):
            episodes.step(episodes.myopic_actions())
        if copying:
            fork(episodes, np.array([0]), np.array([2]))
        while not board.done.all():
            seen.append(board.observation.copy())
            episodes.step(episodes.myopic_actions())
        return np.array(seen), episodes.outcome(slots)[0]

    for copied, straight in zip(played([0, 1, 2], True), played([0, 1, 0], False), strict=True):
        np.testing.assert_array_equal(copied, straight)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_declared_state_is_all_that_has_a_row_for_each_environment(name):
    problem = mec_gym.get_problem(name)
    data = problem.generate(1, **{"horizon_s": 2} if name == "online" else {}).data
    for action in problem.actions:
        episodes = open_with_actions(problem, data, 3, action, False)[0]
        assert declares_state(episodes)
        rows = [e.board.row for e in (episodes, getattr(episodes, "_inner", episodes))]
        declared = {id(array) for array in (*episodes.state_arrays(), *rows)}
        assert declared == {id(array) for array in found_arrays(episodes)}, action
