"""The one-kernel loops equal the plain ones, and stay away from what XLA cannot compile that way."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxss
from jaxss._compile import kernel
from tests import oracle

MONTHLY = jaxss.Trend() + jaxss.Seasonal(12) + jaxss.Noise()
PARAMS = {"level_var": 0.5, "slope_var": 0.01, "seasonal_var": 0.1, "noise_var": 1.0}
Y = np.sin(np.arange(40.0))


def is_tagged(function, *args):
    return "xla_cpu_small_call" in jax.jit(function).lower(*args).as_text()


def test_the_off_switch_gives_the_same_answer(monkeypatch):
    def both(params):
        return jax.value_and_grad(MONTHLY.loglik)(params, Y)

    assert is_tagged(both, PARAMS)
    fast = jax.jit(both)(PARAMS)
    monkeypatch.setenv("JAXSS_ONE_KERNEL", "0")
    jax.clear_caches()
    assert not is_tagged(both, PARAMS)
    np.testing.assert_allclose(jax.tree.leaves(jax.jit(both)(PARAMS)), jax.tree.leaves(fast), rtol=1e-11)
    jax.clear_caches()


def test_an_unfamiliar_jax_is_tried_first(monkeypatch):
    monkeypatch.setattr(kernel, "TRIED_VERSIONS", ())
    kernel._passes_trial.cache_clear()
    assert is_tagged(lambda x: kernel.one_kernel(jnp.exp, x), Y)
    kernel._passes_trial.cache_clear()
    monkeypatch.setattr(kernel, "_tagged", lambda *_: 1 / 0)
    assert not is_tagged(lambda x: kernel.one_kernel(jnp.exp, x), Y)
    kernel._passes_trial.cache_clear()


def test_arguments_that_xla_can_drop_do_not_abort():
    def loop(start, xs, dropped, constant, same):
        start = jnp.where(np.ones(3, bool), start, dropped)
        return lax.scan(lambda total, x: (total * constant + x + same, None), start, xs)[0]

    got = jax.jit(lambda a, xs, b: kernel.one_kernel(loop, a, xs, b, jnp.array(0.5), a))(Y[:3], Y, Y[3:6])
    np.testing.assert_allclose(got, loop(Y[:3], Y, Y[3:6], 0.5, Y[:3]))


@pytest.mark.parametrize("body", [lambda x: x @ x, jnp.linalg.cholesky, lambda x: x + jnp.tile(x, (32, 32)).sum()])
def test_library_calls_are_left_plain(body):
    assert not is_tagged(lambda x: kernel.one_kernel(body, x), np.eye(2))


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_other_platforms_get_the_plain_program(platform):
    batch = jax.jit(jax.vmap(lambda y: jaxss.mle(jaxss.Level() + jaxss.Noise(), y)))
    text = jax.export.export(batch, platforms=[platform])(np.ones((3, 10))).mlir_module()
    assert "xla_cpu" not in text and "callback" not in text


def test_without_jit():
    system = jaxss.StateSpace(1.0, 1.0, 0.5, 1.0)
    with jax.disable_jit():
        assert jaxss.loglik(system, Y[:3]) == pytest.approx(oracle.condition(system, Y[:3]).loglik)


@pytest.mark.slow
@pytest.mark.parametrize(("period", "states"), [(62, 0), (63, 0), (64, 0), (0, 15), (0, 16), (0, 70)])
def test_sizes_around_the_limits(period, states):
    y = np.sin(np.arange(75.0 if period else 6.0))
    if period:
        system = (jaxss.Trend() + jaxss.Seasonal(period) + jaxss.Noise()).system(PARAMS)
    else:
        system = oracle.random_system(0, m=states, r=states, p=1, diffuse=(0,))[0]
    value, gradient = jax.jit(jax.value_and_grad(jaxss.loglik))(system, y)
    above, below = (oracle.condition(system.replace(obs_cov=system.obs_cov + h), y).loglik for h in (1e-4, -1e-4))
    np.testing.assert_allclose(
        [value, gradient.obs_cov[0, 0]], [(above + below) / 2, (above - below) / 2e-4], rtol=1e-5
    )


@pytest.mark.slow
def test_long_series_through_every_verb():
    system, y = (jaxss.Trend() + jaxss.Seasonal(4) + jaxss.Noise()).system(PARAMS), np.sin(np.arange(100_000.0))

    @jax.jit
    def verbs(y):
        return jaxss.filter(system, y), jaxss.filter(system, 2 * y), jaxss.smooth(system, y, cov=False)

    filtered, doubled, smoothed = verbs(y)
    np.testing.assert_allclose(filtered.loglik, smoothed.loglik, rtol=1e-11)
    np.testing.assert_allclose(doubled.filtered_mean[-1], 2 * smoothed.mean[-1], atol=1e-9)
