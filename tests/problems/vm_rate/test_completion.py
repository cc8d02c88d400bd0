import numpy as np
from suites.completions import check_completion, vm_program


def vm_rate(one, member):
    return (
        vm_program(one, member, one["weight"], 0.0 * member, np.full(len(member), np.inf))
        / one["deadline_s"]
    )


def test_the_completion_agrees_with_a_general_solver():
    check_completion(vm_rate)
