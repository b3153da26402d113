"""Inputs on which filters break down, and what each method refuses."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxss
from jaxss.linear.forms.conditioning import Information, add_information
from jaxss.linear.forward import Belief
from tests import oracle

pytestmark = pytest.mark.unoptimised

METHODS = ["information", "square_root", "parallel"]
TREND, FIRST = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[1.0, 0.0]])


def narrowed(*trees):
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), trees)


def lowest_eigenvalue(cov):
    """The most negative eigenvalue of a stack, as a share of its own matrix's largest."""
    values = np.linalg.eigvalsh(np.asarray(cov, float))
    return (values[:, 0] / np.abs(values).max(1)).min()


def tracking(steps):
    """Position and velocity, precisely observed from a vague start."""
    rng = np.random.default_rng(0)
    y = np.cumsum(np.cumsum(1e-3 * rng.normal(size=steps))) + 1e-2 * rng.normal(size=steps)
    return jaxss.StateSpace(TREND, FIRST, np.diag([0, 1e-6]), 1e-4, initial_cov=1e4 * np.eye(2)), y.astype(np.float32)


@pytest.mark.parametrize("method", ["kalman", *METHODS])
def test_correlated_series_on_a_known_state(method):
    system = jaxss.StateSpace(1.0, np.ones((2, 1)), 0.0, [[2.0, 1], [1, 2]], initial_cov=0.0)
    assert jaxss.loglik(system, [[1.0, -1.0]], method=method) == pytest.approx(-3.387183, abs=1e-6)


@pytest.mark.parametrize("method", ["information", "square_root", pytest.param("parallel", marks=pytest.mark.slow)])
def test_long_float32_filter(method):
    system, y = tracking(20_000)
    got, expected = jaxss.filter(*narrowed(system, y), method=method), jaxss.filter(system, y.astype(float))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(got)} == {"float32", "bool", "int32"}
    for cov in (got.filtered_cov, got.predicted_cov):
        np.testing.assert_array_equal(cov, cov.mT)
        assert lowest_eigenvalue(cov) > -1e-6
    assert np.abs(got.filtered_mean - expected.filtered_mean)[10:].max() < 2e-3  # A fifth of the noise.
    np.testing.assert_allclose(got.filtered_cov[-1], expected.filtered_cov[-1], rtol=1e-4)


class TestWhereThePlainFormIsIndefiniteInFloat32:
    def test_smoother(self):
        system, y = tracking(30)
        expected = oracle.condition(system, y)
        plain = jax.jit(jaxss.smooth)(*narrowed(system, y)).cov
        assert lowest_eigenvalue(plain) < -1e-3 or np.abs(plain / expected.cov - 1).max() > 10
        got = jaxss.smooth(*narrowed(system, y), method="square_root")
        assert lowest_eigenvalue(got.cov) > 0
        np.testing.assert_allclose(got.cov, expected.cov, rtol=0.02, atol=1e-7)

    def test_filter(self):
        """Two precise series that see nearly the same combination of three states (after Bierman 1977)."""
        design = np.array([[1, 1, 1], [1, 1, 1.0001]])
        noise = jaxss.diagonal_matrix(np.full(2, 1e-8))
        system, y = narrowed(
            jaxss.StateSpace(np.eye(3), design, np.zeros((3, 3)), noise, initial_cov=np.eye(3)), np.ones((8, 2))
        )
        plain = jax.jit(jaxss.filter)(system, y)
        assert plain.status != jaxss.Status.OK or lowest_eigenvalue(plain.filtered_cov) < -1e-5
        got = jaxss.filter(system, y, method="square_root")
        assert lowest_eigenvalue(got.filtered_cov) > -1e-6
        np.testing.assert_allclose(got.filtered_cov[-1], oracle.condition(system, y).cov[-1], atol=5e-3)


@functools.partial(jax.jit, static_argnames="method")
def local_level(variances, y, method):
    return jax.value_and_grad(lambda v: jaxss.loglik(jaxss.StateSpace(1.0, 1.0, *v), y, method=method))(variances)


class TestLocalLevel:
    y = np.array([1.0, 3.0, 2.0])

    @pytest.mark.parametrize("method", METHODS)
    @pytest.mark.parametrize(("unit", "offset"), [(1e9, 0), (1e-9, 0), (1, 1e8)])
    def test_units_and_offset(self, method, unit, offset):
        value, gradient = local_level(np.ones(2), self.y, "kalman")
        got = local_level(np.full(2, unit**2, float), self.y * unit + offset, method)
        np.testing.assert_allclose(got[0], value - 2 * np.log(unit), rtol=1e-7)
        np.testing.assert_allclose(got[1] * unit**2, gradient, rtol=1e-6)

    @pytest.mark.parametrize("method", ["square_root", "parallel"])
    def test_no_observation_noise(self, method):
        value, gradient = local_level(np.array([1.0, 0.0]), self.y, method)
        assert value == pytest.approx(-4.337877, abs=1e-6)
        np.testing.assert_allclose(gradient, local_level(np.array([1.0, 0.0]), self.y, "kalman")[1], rtol=1e-10)

    @pytest.mark.parametrize("method", METHODS)
    @pytest.mark.parametrize("variances", [(0.0, 0.0), (np.nan, 1.0), (1.0, -1.0), (-3.0, 1.0)])
    def test_traced_failure_is_minus_infinity_with_a_zero_gradient(self, method, variances):
        value, gradient = local_level(np.array(variances), self.y, method)
        assert value == -np.inf
        np.testing.assert_array_equal(gradient, 0)

    def test_information_refuses_noiseless_observations(self):
        system = jaxss.StateSpace(1.0, 1.0, 1.0, 0.0)
        with pytest.raises(ValueError, match="needs observation noise"):
            jaxss.loglik(system, self.y, method="information")

    @pytest.mark.slow
    @pytest.mark.parametrize("method", ["information", "parallel"])
    def test_one_refusal_does_not_sink_a_batch(self, method):
        def smooth(variance):
            return jaxss.smooth(jaxss.StateSpace(1.0, 1.0, 0.0, variance), self.y, method=method, cov=False)

        got = jax.jit(jax.vmap(smooth))(jnp.array([1.0, 0.0, -1.0]))
        assert got.status.tolist() == [jaxss.Status.OK, jaxss.Status.UNSUPPORTED, jaxss.Status.INVALID_SYSTEM]
        assert got.cov is None and (got.loglik[1:] == -np.inf).all()
        np.testing.assert_allclose(got.mean[0], 2)


@pytest.mark.slow
def test_square_root_takes_identical_noiseless_series():
    y = np.repeat([[1.0], [3.0], [2.0]], 2, 1)
    got = jaxss.smooth(jaxss.StateSpace(1.0, np.ones((2, 1)), 1.0, np.zeros((2, 2))), y, method="square_root")
    np.testing.assert_allclose(got.mean, y[:, :1], atol=1e-12)
    np.testing.assert_allclose(got.cov, 0, atol=1e-12)


@pytest.mark.slow
def test_information_refuses_what_rounding_would_spoil():
    system = jaxss.StateSpace(0.5 * np.eye(2), [[1.0, 0.7]], np.eye(2), 1e-14, initial_cov=np.eye(2))
    with pytest.raises(ValueError, match="cannot handle"):
        jaxss.loglik(system, np.ones(5), method="information")


def test_information_gives_the_right_gradient_or_refuses():
    design, y = np.array([[1.0, 0.7]]), np.arange(3.0)

    def system(noise):
        return jaxss.StateSpace(0.5 * np.eye(2), design, np.eye(2), noise, initial_cov=np.eye(2))

    slope = jax.jit(jax.value_and_grad(lambda noise: jaxss.loglik(system(noise), y, method="information")))
    expected = oracle.derivative(lambda h: oracle.condition(system(1e-5 + h), y).loglik, 1e-6)
    np.testing.assert_allclose(slope(1e-5)[1], expected, rtol=1e-4)
    assert slope(1e-8) == (-np.inf, 0)


@pytest.mark.parametrize("name", ["state_cov", "obs_cov", "initial_cov"])
@pytest.mark.parametrize("cov", [[[1, 0], [0, -1e-17]], [[1e-34, 1e-16], [1e-16, 1]]])
def test_square_root_takes_rounding_errors_in_a_covariance(name, cov):
    arrays, y = oracle.random_arrays(0, n=3, m=2)
    system = jaxss.StateSpace(**arrays | {name: np.array(cov)})
    expected = oracle.condition(system, y).loglik
    np.testing.assert_allclose(jaxss.loglik(system, y, method="square_root"), expected, rtol=1e-10)


def test_rounding_errors_of_a_known_state_are_not_magnified():
    """Noiseless observations, as in ARIMA, leave such rows in a filtered covariance."""
    rng = np.random.default_rng(0)
    cov, matrix = (root @ root.mT for root in rng.normal(size=(2, 20, 4, 4)))
    cov[:, 3] = cov[:, :, 3] = 1e-16 * rng.normal(size=(20, 4))
    cov[:, 3, 3] = 1e-34
    found, _ = jax.jit(add_information)(Belief(np.zeros((20, 4, 1)), cov), Information(matrix, np.zeros((20, 4))))
    np.testing.assert_allclose(found.kept, np.linalg.inv(np.eye(4) + cov @ matrix), atol=1e-10)


@pytest.mark.parametrize("verb", [jaxss.filter, jaxss.smooth, jax.grad(jaxss.loglik)])
def test_parallel_has_no_loop_over_time(verb):
    system = jaxss.StateSpace(1.0, 1.0, 1.0, 1.0, initial_cov=1.0)
    text = jax.jit(functools.partial(verb, method="parallel")).lower(system, np.zeros(2)).as_text()
    assert "stablehlo.while" not in text


def test_no_stack_of_matrices_goes_to_lapack():
    """Two such calls at once can hang the CPU runtime."""
    system, y = oracle.random_system(0, n=2, m=16, p=16)
    text = jax.jit(functools.partial(jaxss.smooth, method="parallel")).lower(system, y).as_text()
    calls = [line for line in text.splitlines() if "@lapack" in line]
    assert calls and not any("x16x16xf64" in call for call in calls)


def test_a_smoother_that_misses_in_float32_has_a_status():
    """Explosive systems without state noise, whose states are a known multiple of the first: a small regression."""
    rng = np.random.default_rng(0)
    transitions, y = rng.normal(size=(200, 2, 2)).astype(np.float32), rng.normal(size=(200, 30)).astype(np.float32)
    transitions *= (rng.uniform(1, 1.6, 200) / np.abs(np.linalg.eigvals(transitions)).max(1))[:, None, None]

    def smoothed(given):
        eye = np.eye(2, dtype=np.float32)
        system = jaxss.StateSpace(given[0], eye[:1], 0 * eye, eye[:1, :1], initial_cov=eye)
        return jaxss.smooth(system, given[1], method="information")

    found = jax.device_get(jax.lax.map(smoothed, (transitions, y)))
    powers = np.stack([np.linalg.matrix_power(transitions.astype(float), t) for t in range(30)], 1)
    solver = np.linalg.pinv(np.concatenate([powers[:, :, 0], np.broadcast_to(np.eye(2), (200, 2, 2))], 1))
    spread = powers @ solver[:, None]
    exact = (spread[..., :30] @ y[:, None, :, None])[..., 0]
    size = (np.abs(exact) + np.linalg.norm(spread, axis=-1)).max(1)
    errors = (np.abs(found.mean - exact).max(1) / size).max(1)
    assert found.mean.dtype == np.float32 and (found.status == jaxss.Status.LOW_PRECISION).any()
    assert errors[found.status == jaxss.Status.OK].max() < 0.1
