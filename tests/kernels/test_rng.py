import numpy as np
from scipy import special, stats

from mec_gym.kernels.rng import Draws, interleaved_normals, named_key, normal, subkeys

DRAWS = Draws(subkeys(named_key("tests"), np.arange(2000)))


def test_interleaved_normals_are_the_same_draws():
    keys, out = tuple(DRAWS.keys[:4]), np.zeros(416)
    with np.errstate(over="ignore"):
        interleaved_normals(keys, 101, out)
        assert out[:404].tolist() == [normal(key, k) for k in range(101) for key in keys]


def test_draws_have_their_distributions_and_are_independent():
    uniform = DRAWS.uniform("a", 50)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.01
    assert stats.kstest(DRAWS.exponential("b", 50).ravel(), "expon").pvalue > 0.01
    np.testing.assert_allclose(
        DRAWS.normal("a", 50, sigma=2), 2 * special.ndtri(uniform), rtol=2e-9
    )
    for x, y in (
        (uniform[1:], uniform[:-1]),
        (uniform[:, 1:], uniform[:, :-1]),
        (uniform, DRAWS.uniform("b", 50)),
    ):
        assert abs(np.corrcoef(x.ravel(), y.ravel())[0, 1]) < 0.01


def test_rician_gains_follow_the_noncentral_chi_square():
    gains = Draws(np.arange(5000)).rician("gain", k_factor=3.0)
    assert stats.kstest(2 * (1 + 3) * gains, "ncx2", [2, 2 * 3]).pvalue > 0.001
