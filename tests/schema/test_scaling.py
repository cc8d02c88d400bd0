import numpy as np

from mec_gym.schema.scaling import LIMIT, Scaling


def test_scalings_are_numpys_functions_to_the_precision_of_float32():
    sizes = np.geomspace(1e-30, 1e30, 5000)
    values = np.stack([sizes, -sizes, 0 * sizes, np.nan * sizes]).T
    asinh, log = Scaling((), "asinh", typical=10), Scaling((), "log", typical=10)
    np.testing.assert_allclose(asinh.scaled(values), np.arcsinh(values / 10), rtol=3e-7)
    np.testing.assert_allclose(log.scaled(sizes), np.log10(sizes / 10), rtol=1e-7, atol=4e-8)
    assert np.isnan(log.scaled(values[:, 3])).all()
    for scaling in (asinh, log):
        assert np.abs(scaling.scaled(np.array([0, 1e-300, 1e90]))).max() <= LIMIT
