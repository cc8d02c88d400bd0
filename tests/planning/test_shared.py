"""What `shared` gives, and what it refuses."""

import gymnasium as gym
import numpy as np
import pytest
from suites.small_models import SLOTS, Band, Instance, Limited, Lottery, Noise, State, optimum
from support import clearly_positive, registered

import mec_gym
from mec_experiments import compare
from mec_experiments.bench.sharing import numpy_induction
from mec_gym import InputError, Instances
from mec_gym.api.declared import _with_noise
from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.limits import Usage
from mec_gym.planning.relaxation import Method, Relaxation, rough_prices


class Helping(Band):
    """A sender is served in full if another one relays for it, by computing."""

    def step(self, data, state, noise, action):
        relayed = (action == 2) & (action == 1).any(1, keepdims=True)
        return super().step(
            data,
            State(state.queue * ~relayed),
            noise._replace(arrivals=noise.arrivals * ~relayed),
            action,
        )


class Averaged(Band):
    def valued(self, cost):
        return cost / cost.shape[1]


class Ending(Band):
    def step(self, data, state, noise, action):
        after, outcomes = super().step(data, state, noise, action)
        return after, outcomes | {"done": (after.queue == 0).any(1)}


class Paired(Band):
    def sent(self, data, noise, asks):
        return asks * noise.good[:, [1, 0]]


class Remembering(Band):
    """A channel stays as it is for a while, and may be traced."""

    def noise(self, data, previous, draws):
        fresh = super().noise(data, previous, draws)
        stays = draws.uniform("stays", draws.sizes["users"]) < 0.8
        return (
            fresh._replace(good=np.where(stays, previous.good, fresh.good)) if previous else fresh
        )


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Helping, "fails its test by .* In slot .*`shared` claims.*help each other"),
        (Averaged, "fails its test by .*divided by their number"),
        (Ending, 'the outcome "done"'),
        (Paired, "works for one agent alone"),
    ],
)
def test_a_false_claim_gets_no_bound_and_the_table_says_why(kind, message):
    with registered(problem := kind()):
        with pytest.raises(InputError, match=message):
            problem.solve(problem.generate(2, band=0.6), "bound")
        results = compare("small", overrides={"band": 0.6}, count=40, progress=False)
        assert "bound" not in [row.name for row in results.rows]
        assert "No bound: " in " ".join(str(results).split())
        assert results.lead("best", "send").high >= 0
        if kind is not Ending:
            with pytest.raises(AssertionError, match=message):
                mec_gym.check_problem("small", band=0.6)


def test_a_mean_over_the_agents_has_a_bound_if_the_instance_holds_their_number():
    problem = Band()
    instances = problem.generate(1, weight=0.5, price=0.5)
    half, whole = (problem.solve(i, "bound").objective[0] for i in (instances, problem.generate(1)))
    assert half == pytest.approx(whole / 2, rel=1e-3)
    assert half <= optimum(Averaged(), problem.generate(1).data)


def test_without_a_declaration_the_table_names_what_would_give_a_bound():
    with registered(type("Plain", (Band,), {"shared": None})()):
        text = " ".join(str(compare("small", count=4, progress=False)).split())
    assert "No bound: a model gets it by declaring `shared`" in text
    assert "It cannot plan on a grid: its agents interact" in text


@pytest.mark.parametrize(
    ("shared", "message"),
    [("band", "give a tuple"), (("bend",), "band"), (("weight",), "each agent has its own")],
)
def test_a_wrong_declaration_is_refused(shared, message):
    with pytest.raises(InputError, match=message):
        type("Wrong", (Band,), {"shared": shared})()


def test_a_table_that_is_too_large_is_refused_with_what_to_make_coarser():
    problem = type("Huge", (Band,), {"grid": lambda self, sizes: State(np.arange(900_000))})()
    with pytest.raises(InputError, match=r"900,000 points of `grid`.*Make `grid` coarser"):
        problem.solve(problem.generate(1, users=30), "bound")


@pytest.mark.parametrize("revealed", [False, True])
@pytest.mark.parametrize("kind", [Lottery, Limited])
def test_the_compiled_induction_is_that_of_plain_numpy(kind, revealed):
    problem = kind()
    data = problem.generate(1, users=3).data
    relaxed = Relaxation(
        Dynamics(problem.model, data), data, 0, Method(revealed, False, 1, 5, 8, 4), True
    )
    prices = rough_prices(relaxed)
    prices.shares[:] = np.random.default_rng(0).random(prices.shares.shape)
    relaxed.cost(prices.shares, prices.tolls)
    np.testing.assert_allclose(relaxed.solved.values[0], numpy_induction(relaxed, prices)())


def test_noise_with_a_memory_is_revealed_to_the_bound_and_not_to_best():
    problem = Remembering()
    instances = problem.generate(60)
    best, bound = (problem.solve(instances, name).objective for name in ("best", "bound"))
    assert (bound <= best + 1e-9).all()  # in each episode, since it knows that episode's noise
    assert clearly_positive(problem.solve(instances, "send").objective - best)
    dynamics, now = Dynamics(problem.model, instances.data), 2
    noise = dynamics.all_noise(instances.data, np.arange(60), SLOTS)._asdict()
    other = {name: np.roll(values, 1, axis=0) for name, values in noise.items()}
    for name, values in other.items():
        values[:, : now + (name == "good")] = noise[name][:, : now + (name == "good")]
    first, second = (
        problem.solve(
            Instances("small", _with_noise(dynamics, instances.data, own)), "best"
        ).decision["action"]
        for own in (noise, other)
    )
    np.testing.assert_array_equal(first[:, : now + 1], second[:, : now + 1])
    assert (first != second).any()


def test_a_trace_has_a_bound(tmp_path):
    (path := tmp_path / "good.csv").write_text(
        "good\n" + "".join(f"{k // 5 % 2}\n" for k in range(200))
    )
    problem = Band()
    instances = problem.generate(8, noise={"good": {"file": path, "column": "good"}})
    best, bound = (problem.solve(instances, name).objective for name in ("best", "bound"))
    assert (bound <= best + 1e-9).all()


def test_results_depend_neither_on_the_batch_nor_on_the_threads():
    problem = Band()
    instances = problem.generate(5, weight="uniform(0.5, 2)")
    for name in ("best", "bound"):
        whole, last = (
            problem.solve(instances, name, threads=2),
            problem.solve(instances[3:], name, threads=1),
        )
        np.testing.assert_array_equal(whole.objective[3:], last.objective)


def test_a_model_that_has_changed_is_fitted_again():
    class Changing(Limited):
        factor = 1

        def valued(self, cost):
            return cost * Changing.factor

    problem = Changing()
    before = problem.solve(instances := problem.generate(1, price=0.1), "bound").objective
    Changing.factor = 64
    assert problem.solve(instances, "bound").objective == pytest.approx(64 * before, rel=0.01)


@pytest.mark.parametrize("solver", ["myopic", "rollout", "hindsight", "best"])
def test_every_planner_keeps_a_limit_that_the_rule_breaks(solver):
    problem = type("Plain", (Limited,), {"shared": None, "grid": None})()
    instances = problem.generate(40, horizon=30, price=0.1)

    def excess(name):
        log = problem.solve(instances, name, budget=0.25).decision
        return Usage().add(problem, instances.data, log).excesses()[0]

    assert excess("send").beyond_error
    assert not excess(solver).beyond_error


@pytest.mark.parametrize("shared", [("band",), None])
def test_best_teaches_and_gives_the_regrets(shared):
    with registered(problem := type("Own", (Band,), {"shared": shared})()) as env_id:
        env = gym.make(env_id, expert="best", reward="regret").unwrapped
        env.reset(seed=0)
        for _ in range(SLOTS):
            regrets, action = env.regrets().reshape(2, 3), env.expert_action()
            assert regrets.min() == 0 < regrets.max()
            assert shared is None or not regrets[[0, 1], action].any()
            assert env.step(action)[1] == 0
        assert problem.solver("best").usual


def test_an_authors_own_best_and_bound_win():
    class Own(Band):
        algorithms = Band.algorithms | {
            "best": mec_gym.Controller(lambda data, state, noise: 0 * state.queue)
        }

        def bound(self, data: Instance, noise: Noise, draws):
            return np.zeros(len(data.band))

    problem = Own()
    assert not problem.solve(problem.generate(2), "best").decision["action"].any()
    assert not problem.solve(problem.generate(2), "bound").objective.any()
