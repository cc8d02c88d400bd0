"""`best` and `bound` against the optimum of the agents' joint state."""

import numpy as np
import pytest
from suites.small_models import Band, Earning, Limited, Lottery, optimum, parameters

from mec_gym.declared.limits import Usage

SEEDS, EPISODES = 3, 1000


@pytest.mark.parametrize("kind", [Band, Lottery, Earning, Limited])
def test_the_bound_never_passes_the_optimum_and_best_is_near_it(kind):
    problem, gaps = kind(), []
    sign = -1 if problem.maximise else 1
    for seed in range(SEEDS):
        instances = problem.generate(EPISODES, **parameters(kind, seed))
        least = optimum(problem, instances.data)
        assert sign * problem.solve(instances[:1], "bound").objective[0] <= sign * least
        played = problem.solve(instances, "best")
        assert not any(
            e.beyond_error for e in Usage().add(problem, instances.data, played.decision).excesses()
        )
        gaps.append(sign * (played.objective.mean() / least - 1))
    assert np.mean(gaps) <= 0.04


def test_with_enough_for_all_the_bound_is_the_optimum():
    problem = Lottery()
    instances = problem.generate(1, channels=2)
    bound = problem.solve(instances, "bound").objective[0]
    assert bound == pytest.approx(optimum(problem, instances.data), rel=1e-9)
