"""The benchmark's own programs run. How long they take is no matter for a test."""

from support import run_python

from mec_experiments.bench.overheads import _FIRST_STEP


def test_the_first_step_takes_an_action_of_several_parts():
    slots = "print(env.unwrapped._batch.episodes.board.step[0])"
    assert run_python(_FIRST_STEP.format("mec_gym/Harvesting-v0") + slots) == "1\n"
