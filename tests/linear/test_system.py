"""Building systems, and the errors that bad input gets."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import jaxss
from jaxss import StateSpace, Status
from jaxss.linear.structure import Sparse, band, block, constant_block, unit_band
from tests import oracle

GOOD = {"transition": np.eye(2), "design": [[1, 0]], "state_cov": np.eye(2), "obs_cov": 1.0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": np.ones((2, 3))}, r"transition has shape \(2, 3\); expected \(2, 2\)"),
        ({"design": [1, 0]}, r"design has shape \(2,\)"),
        ({"design": [[1, 0, 0]]}, r"design has shape \(1, 3\); expected \(1, 2\)"),
        ({"selection": [[1], [0]]}, r"state_cov has shape \(2, 2\); expected \(1, 1\).*selection has 1"),
        ({"obs_cov": np.ones(5)}, r"obs_cov has shape \(5,\)"),
        ({"initial_cov": np.ones((4, 2, 2))}, r"initial_cov has shape \(4, 2, 2\); expected \(2, 2\), since"),
        ({"diffuse": [True]}, r"diffuse has shape \(1,\)"),
        ({"diffuse": [0, 2]}, "diffuse must hold True or False"),
        ({"obs_cov": -1e-20}, "obs_cov .* negative variance"),
        ({"state_cov": [[1, 2], [2, 1]]}, "state_cov .* negative eigenvalue"),
        ({"state_cov": [[1, 0.5], [0, 1]]}, "state_cov must be symmetric"),
        ({"design": [[np.nan, 0]]}, "design must be finite"),
        ({"obs_cov": np.ones((4, 1, 1)), "obs_intercept": np.ones((5, 1))}, "obs_cov has 4, obs_intercept has 5"),
        ({"obs_cov": None}, "obs_cov must be an array of real numbers"),
        ({"obs_cov": 1j}, "obs_cov must be an array of real numbers"),
    ],
)
def test_a_bad_system_names_the_cause(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        StateSpace(**GOOD | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: jaxss.loglik(s, np.ones((4, 2))), r"y has shape \(4, 2\); expected \(n, 1\)"),
        (lambda s: jaxss.loglik(s, np.ones((2, 4, 1))), "use jax.vmap"),
        (lambda s: jaxss.loglik(s, []), "n >= 1"),
        (lambda s: jaxss.loglik(s, [1, np.inf, 2, 3]), "y is infinite in row 1"),
        (lambda s: jaxss.loglik(s, ["a"]), "y must be an array of real numbers"),
        (lambda s: jaxss.filter(s, np.ones(3)), "obs_cov varies over 4 time steps; expected 3"),
        (lambda s: jaxss.forecast(s, np.ones(4), 2), "expected 6.*2 steps ahead"),
        (lambda s: jaxss.forecast(s, np.ones(4), 0), "steps must be at least 1"),
        (lambda s: jaxss.simulate(jax.random.key(0), s, 2.5), "steps must be an integer"),
        (lambda s: jaxss.simulate(0, s, 4), "key must be one JAX random key"),
        (lambda s: jaxss.loglik(s, np.ones(4), method="fast"), "method must be one of 'auto', 'kalman'"),
        (lambda s: jaxss.smooth(s, np.ones(4), cov=False, lag_one=True), "needs cov=True"),
        (lambda s: jaxss.loglik(jaxss.Level(), np.ones(4)), r"model.system\(params\)"),
        (lambda s: jaxss.loglik(jax.tree.map(lambda a: np.stack([a, a]), s), np.ones(4)), "system is a batch"),
    ],
)
def test_a_bad_call_names_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(StateSpace(**GOOD | {"obs_cov": np.ones((4, 1, 1))}))


def test_failures_under_tracing_are_data():
    def outcome(variance, y):
        system = StateSpace(1.0, 1.0, variance, 1.0)
        return jaxss.filter(system, y).status, *jax.value_and_grad(jaxss.loglik, 1)(system, y)

    y = np.array([[1.0, 2, 3], [1, 2, 3], [1, np.inf, 3], [1, 2, 3]])
    status, value, gradient = jax.jit(jax.vmap(outcome))(np.array([1, -9, 1, np.nan]), y)
    assert status.tolist() == [Status.OK, Status.INVALID_SYSTEM, Status.INVALID_DATA, Status.INVALID_SYSTEM]
    assert np.isfinite(value[0]) and (value[1:] == -np.inf).all() and (gradient[1:] == 0).all()


def test_defaults_and_replace():
    system = StateSpace(**GOOD)
    assert system.diffuse.all() and not StateSpace(**GOOD, initial_cov=np.eye(2)).diffuse.any()
    np.testing.assert_array_equal(system.selection, np.eye(2))
    assert system.replace(obs_cov=2.0).obs_cov == dataclasses.replace(system, obs_cov=2.0).obs_cov == 2
    assert not system.replace(initial_cov=np.eye(2)).diffuse.any()
    with pytest.raises(AttributeError, match="immutable"):
        system.obs_cov = 2.0


def test_a_traced_diffuse_mask_equals_a_concrete_one():
    arrays, y = oracle.random_arrays(0, diffuse=(1,), p=1)
    got = jax.jit(lambda arrays: jaxss.smooth(StateSpace(**arrays), y))(arrays)
    oracle.assert_fields(got, oracle.condition(StateSpace(**arrays), y), ["mean", "cov", "loglik", "determined"])


def test_a_diagonal_matrix_equals_the_dense_one():
    arrays, y = oracle.random_arrays(0, p=4, diffuse=(0,))
    variances = np.random.default_rng(0).random((7, 4))

    def both(wrap):
        def loglik(variances, design):
            return jaxss.loglik(StateSpace(**arrays | {"obs_cov": wrap(variances), "design": design}), y)

        return jax.tree.leaves(jax.jit(jax.value_and_grad(loglik, (0, 1)))(variances, arrays["design"]))

    for got, expected in zip(both(jaxss.diagonal_matrix), both(lambda v: v[..., None] * np.eye(4)), strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_products_with_a_random_structure_equal_dense_ones(seed):
    rng = np.random.default_rng(seed)

    def piece(kind):
        (height, width), length = rng.integers(1, 6, 2).tolist(), int(rng.integers(1, 6))
        corner = rng.integers(0, 4, 2).tolist()
        makers = [
            lambda: block(rng.normal(size=(height, width)), *corner),
            lambda: band(rng.normal(size=length), *corner),
            lambda: constant_block(-1, height, width, *corner),
            lambda: unit_band(length, *corner),
        ]
        return makers[kind]()

    matrix = Sparse(tuple(piece(kind) for kind in rng.integers(0, 4, 3)), (9, 8))
    dense, root = matrix.dense(float), rng.normal(size=(8, 8))
    got = jax.jit(lambda m, x: (m.apply(x), m.apply(x, 1), m.sandwich(x @ x.T), m.T.dense(float)))(matrix, root)
    for ours, expected in zip(
        got, (dense @ root, root @ dense.T, dense @ root @ root.T @ dense.T, dense.T), strict=True
    ):
        np.testing.assert_allclose(ours, expected, atol=1e-11)


class TestStationary:
    def test_mixed_start_and_its_derivative(self):
        arrays, _ = oracle.random_arrays(1, m=4, diffuse=(1,))
        arrays["transition"][:, 1] = [0, 1, 0, 0]
        proper = np.ix_([0, 2, 3], [0, 2, 3])

        def expected(scale):
            noise = arrays["selection"] @ arrays["state_cov"] @ arrays["selection"].T
            return solve_discrete_lyapunov(scale * arrays["transition"][proper], noise[proper])

        def started(scale):
            return jaxss.stationary(StateSpace(**arrays | {"transition": scale * arrays["transition"]}))

        system = started(1.0)
        mean = np.linalg.solve(np.eye(3) - arrays["transition"][proper], arrays["state_intercept"][[0, 2, 3]])
        np.testing.assert_allclose(system.initial_cov[proper], expected(1.0), rtol=1e-12)
        np.testing.assert_allclose(system.initial_mean, np.insert(mean, 1, arrays["initial_mean"][1]))
        assert system.diffuse.tolist() == [False, True, False, False]
        slope = jax.jit(jax.grad(lambda scale: started(scale).initial_cov[proper].sum()))(1.0)
        assert slope == pytest.approx(oracle.derivative(lambda h: expected(1 + h).sum(), 1e-4), rel=1e-7)

    @pytest.mark.parametrize("size", [1, 2])
    def test_near_a_unit_root(self, size):
        system = jaxss.stationary(StateSpace(0.999999 * np.eye(size), np.ones((1, size)), np.eye(size), 0.0))
        assert system.initial_cov[0, 0] == pytest.approx(500000.25, rel=1e-9) and not system.diffuse.any()

    def test_no_stationary_distribution(self):
        with pytest.raises(ValueError, match="eigenvalue of modulus 1"):
            jaxss.stationary(StateSpace(**GOOD))
        with pytest.raises(ValueError, match="feeds a diffuse state"):
            jaxss.stationary(StateSpace(**GOOD | {"transition": [[1, 0], [1, 0.5]]}, diffuse=[True, False]))
        traced = jax.jit(lambda system: jaxss.loglik(jaxss.stationary(system), np.ones(3)))
        assert traced(StateSpace(**GOOD)) == -np.inf
