"""`panel_loglik` on one device, and the programs that accelerators would get."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from jax.sharding import PartitionSpec

import jaxss
from tests.oracle import condition

LEVEL, PARAMS = jaxss.Level() + jaxss.Noise(), {"level_var": 0.5, "noise_var": 1.2}
RNG = np.random.default_rng(0)
Y, X = RNG.normal(size=(3, 12)).cumsum(1), RNG.normal(size=(3, 12, 1))
Y[0, 4] = Y[1, 9:] = np.nan


def dense(level_var, noise_var, coef=0.0):
    return sum(condition(jaxss.StateSpace(1.0, 1.0, level_var, noise_var), y).loglik for y in Y - coef * X[..., 0])


def test_value_and_gradient_with_gaps_and_regressors():
    model, at = (LEVEL + jaxss.Inputs(["price"])).fix(noise_var=1.2), {"level_var": 0.5, "price_coef": 0.3}
    value, gradient = jax.jit(jax.value_and_grad(lambda p: jaxss.panel_loglik(model, p, Y, {"price": X[..., 0]})))(at)
    assert value == pytest.approx(dense(0.5, 1.2, 0.3), rel=1e-11)
    slopes = [
        dense(0.5 + 1e-5, 1.2, 0.3) - dense(0.5 - 1e-5, 1.2, 0.3),
        dense(0.5, 1.2, 0.30001) - dense(0.5, 1.2, 0.29999),
    ]
    np.testing.assert_allclose([gradient["level_var"], gradient["price_coef"]], np.array(slopes) / 2e-5, rtol=1e-6)


def test_under_vmap_on_a_mesh():
    mesh = jax.make_mesh((1,), ("series",))
    found = jax.vmap(lambda v: jaxss.panel_loglik(LEVEL, PARAMS | {"level_var": v}, Y, mesh=mesh))(np.array([0.1, 2]))
    np.testing.assert_allclose(found, [dense(0.1, 1.2), dense(2.0, 1.2)], rtol=1e-11)


def test_the_gradient_holds_the_states_of_one_series_only():
    model = jaxss.Trend() + jaxss.Noise()
    gradient = jax.jit(jax.grad(lambda p, y: jaxss.panel_loglik(model, p, y)))
    y = jax.ShapeDtypeStruct((1000, 1000), float)
    needed = gradient.lower(PARAMS | {"slope_var": 0.1}, y).compile().memory_analysis().temp_size_in_bytes
    assert needed < 8 * y.size / 4


@pytest.mark.parametrize(
    ("y", "x", "error", "words"),
    [
        (Y[0], None, ValueError, r"\(series, n\)"),
        (pd.DataFrame(Y.T), None, TypeError, r"to_numpy\(\).T"),
        (np.where(np.isnan(Y), np.inf, Y), None, ValueError, "row 4 of series 0"),
        (Y, X[0], ValueError, "first axis for the 3 series"),
        (Y, X, ValueError, "has no regressors"),
    ],
)
def test_bad_calls(y, x, error, words):
    with pytest.raises(error, match=words):
        jaxss.panel_loglik(LEVEL, PARAMS, y, x)


def test_a_users_own_shard_map():
    mesh = jax.sharding.Mesh(jax.devices()[:1], ("series",))
    options = {"mesh": mesh, "in_specs": PartitionSpec("series"), "out_specs": PartitionSpec("series")}
    each = jax.vmap(lambda y: LEVEL.loglik(PARAMS, y))
    assert jax.jit(jax.shard_map(each, check_vma=False, **options))(Y).sum() == pytest.approx(dense(0.5, 1.2))
    with pytest.raises(TypeError, match="check_vma=False"):
        jax.jit(jax.shard_map(each, **options))(Y)


def core(model, params, y):
    system = model.system(params)
    return (
        model.loglik(params, y[0]),
        jax.grad(model.loglik)(params, y[0]),
        jaxss.filter(system, y[0]),
        jaxss.smooth(system, y[0]),
        jax.vmap(lambda one: jaxss.mle(model, one))(y),
        jax.value_and_grad(
            lambda p: jaxss.panel_loglik(model, p, y, mesh=jax.sharding.Mesh(jax.devices()[:1], ("a",)))
        )(params),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (jaxss.Trend() + jaxss.Seasonal(12) + jaxss.Noise(), PARAMS | {"slope_var": 0.1, "seasonal_var": 0.1}),
        (jaxss.SARIMAX((1, 1, 1)), {"ar": np.array([0.5]), "ma": np.array([0.2]), "innovation_var": 1.0}),
    ],
    ids=["structural", "arima"],
)
def test_accelerators_get_no_cpu_tricks_or_callbacks(model, params):
    program = jax.jit(lambda params, y: core(model, params, y))
    text = jax.export.export(program, platforms=["cuda", "tpu"])(params, np.ones((3, 40))).mlir_module()
    calls = " ".join(re.findall(r"custom_call @([\w.]+)", text))
    assert "stablehlo.while" in text and not re.search("lapack|callback|cpu|host", calls)
    assert not re.search(r"xla_cpu|stablehlo\.(infeed|outfeed|send|recv)", text)
    # The search would find the trick where it is used.
    on_cpu = jax.export.export(jax.jit(model.loglik), platforms=["cpu"])(params, np.ones(40))
    assert "xla_cpu" in on_cpu.mlir_module()
