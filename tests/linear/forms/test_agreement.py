"""Every method against the dense joint Gaussian and the plain filter's gradient, on seeded random systems."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxss
from tests import oracle

pytestmark = [pytest.mark.heavy, pytest.mark.filterwarnings("ignore:Some diffuse states"), pytest.mark.unoptimised]

METHODS = ["information", "square_root", "parallel"]
SMOOTHED = ["mean", "cov", "lag_one_cov", "determined", "loglik"]
SMOOTHED += [f"{kind}_disturbance{part}" for kind in ("obs", "state") for part in ("", "_cov")]
VARYING = {"n": 4, "p": 5, "varying": tuple(oracle.RANKS), "diffuse": (0, 2)}


def draws(method):
    """Systems of one shape, among them singular ones of each kind that `method` accepts."""
    for seed in range(8):
        noise = "singular" if seed == 3 and method != "information" else "full"
        arrays, y = oracle.random_arrays(seed, noise=noise, **VARYING)
        if seed == 2:
            arrays["obs_cov"] = arrays["obs_cov"] * np.eye(y.shape[1])
        if seed in (4, 5):
            arrays["transition"][..., -1, :] = 0
            arrays["state_cov"][..., 0, :] = arrays["state_cov"][..., 0] = 0
            arrays["initial_cov"] *= 0
        if seed == 6:
            y[1] = np.nan
        if seed == 7:
            y[1:] = y[0, 1:] = np.nan  # A diffuse direction stays open.
        yield jaxss.StateSpace(**arrays), y


def assert_trees_close(got, expected, tolerance=1e-8):
    for (path, a), b in zip(jax.tree.leaves_with_path(got), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=tolerance, atol=tolerance, err_msg=jax.tree_util.keystr(path))


@functools.partial(jax.jit, static_argnames="method")
def value_and_gradient(system, y, method):
    return jax.value_and_grad(jaxss.loglik, (0, 1))(system, y, method=method)


@pytest.mark.parametrize("method", METHODS)
class TestAgreement:
    def test_value_and_gradient(self, method):
        for system, y in draws(method):
            got = value_and_gradient(system, y, method)
            np.testing.assert_allclose(got[0], oracle.condition(system, y).loglik, rtol=1e-9, atol=1e-9)
            assert_trees_close(got, value_and_gradient(system, y, "kalman"))

    def test_filter(self, method):
        for system, y in draws(method):
            got, expected = jaxss.filter(system, y, method=method), oracle.filtered(system, y)
            oracle.assert_fields(got, expected, vars(expected))
            assert_trees_close(got, jaxss.filter(system, y, method="kalman"))

    def test_smooth(self, method):
        for system, y in draws(method):
            got = jaxss.smooth(system, y, method=method, disturbances=True, lag_one=True)
            oracle.assert_fields(got, oracle.condition(system, y), SMOOTHED)


@pytest.mark.slow
class TestWhereAStateVarianceAndTheNoisesCovarianceAreZero:
    arrays, y = oracle.random_arrays(1, n=2, m=2)
    step = 1e-4
    shifts = step * np.eye(2)

    def system(self, theta):
        obs_cov = jnp.eye(2) + theta[1] * (1 - jnp.eye(2))
        return jaxss.StateSpace(**self.arrays | {"state_cov": jnp.diag(jnp.array([theta[0], 1])), "obs_cov": obs_cov})

    def dense(self, theta):
        return oracle.condition(jax.jit(self.system)(theta), self.y)

    @pytest.mark.parametrize("method", ["square_root", "parallel"])
    def test_derivatives_of_states(self, method):
        def summary(dist):
            return (dist.mean**2).sum() + dist.cov.sum()

        slope = [(summary(self.dense(a)) - summary(self.dense(-a))) / (2 * self.step) for a in self.shifts]
        got = jax.jit(jax.grad(lambda theta: summary(jaxss.smooth(self.system(theta), self.y, method=method))))
        np.testing.assert_allclose(got(np.zeros(2)), slope, rtol=1e-5)

    def test_second_derivatives_of_the_information_form(self):
        def difference(a, b):
            return sum(i * j * self.dense(i * a + j * b).loglik for i in (1, -1) for j in (1, -1)) / (4 * self.step**2)

        curvature = [[difference(a, b) for a in self.shifts] for b in self.shifts]
        got = jax.jit(jax.hessian(lambda theta: jaxss.loglik(self.system(theta), self.y, method="information")))
        np.testing.assert_allclose(got(np.zeros(2)), curvature, rtol=1e-5, atol=1e-6)
