"""The information form with many series, and what method="auto" makes of it."""

import functools

import jax
import numpy as np
import pytest

import jaxss
from tests import oracle

pytestmark = pytest.mark.unoptimised


def panel(p):
    arrays, y = oracle.random_arrays(0, n=4, p=p, m=3)
    y[1] = np.nan_to_num(y[1])
    variances = np.diag(arrays["obs_cov"]).copy()
    return arrays | {"obs_cov": np.diag(variances)}, variances, y


def program(system, y, method, verb=jaxss.loglik):
    return str(jax.make_jaxpr(functools.partial(verb, method=method))(system, y))


@pytest.mark.parametrize("form", [np.diag, jaxss.diagonal_matrix])
def test_200_series_on_3_states(form):
    arrays, variances, y = panel(200)
    system = jaxss.StateSpace(**arrays | {"obs_cov": form(variances)})
    expected = oracle.condition(system, y).loglik
    np.testing.assert_allclose(jaxss.loglik(system, y, method="information"), expected, rtol=1e-11)


def test_no_array_is_quadratic_in_the_series():
    arrays, variances, y = panel(200)
    system = jaxss.StateSpace(**arrays | {"obs_cov": jaxss.diagonal_matrix(variances)})
    assert "200,200" not in program(system, y, "information", jax.grad(jaxss.loglik))


def test_auto_is_the_plain_filter_for_few_series():
    system, y = oracle.random_system(0, p=20)
    plain, auto = (program(system, y, method) for method in ("kalman", "auto"))
    assert len(plain.splitlines()) == len(auto.splitlines()) and "cholesky" not in auto
    assert "cholesky" in program(*oracle.random_system(0, p=24), "auto")


def hard_cases(p):
    """Systems of one shape: two that the information form serves, then some that only the plain filter does."""
    arrays, variances, y = panel(p)
    first = np.arange(p) == 0
    covariances = [
        np.diag(variances),
        np.diag(variances) + 0.3,
        np.diag(np.where(first, 0, variances)),
        np.diag(np.where(first, 1e-13, variances)),
        np.eye(p) - 1 / p,
    ]
    return [jaxss.StateSpace(**arrays | {"obs_cov": cov}) for cov in covariances], y


def test_auto_equals_the_plain_filter_where_the_information_form_fails():
    systems, y = hard_cases(24)
    auto, plain = (
        jax.jit(jax.value_and_grad(functools.partial(jaxss.loglik, method=method))) for method in ("auto", "kalman")
    )
    for system in systems:
        (value, gradient), expected = auto(system, y), plain(system, y)
        np.testing.assert_allclose(value, oracle.condition(system, y).loglik, rtol=1e-9)
        for got, want in zip(jax.tree.leaves(gradient), jax.tree.leaves(expected[1]), strict=True):
            np.testing.assert_allclose(got, want, rtol=1e-8, atol=1e-8)


@pytest.mark.slow
def test_auto_smooths_a_mixed_batch():
    arrays, variances, y = panel(64)

    def system(first):
        return jaxss.StateSpace(**arrays | {"obs_cov": jaxss.diagonal_matrix(jax.numpy.append(first, variances[1:]))})

    smooth = jax.jit(jax.vmap(lambda first: jaxss.smooth(system(first), y).mean))
    for batch in ([1.0, 2.0], [1.0, 0.0]):
        expected = [oracle.condition(system(first), y).mean for first in batch]
        np.testing.assert_allclose(smooth(np.array(batch)), expected, atol=1e-9)
