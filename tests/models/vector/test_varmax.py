"""The exact likelihood of VAR and VARMAX models, their coordinates, and their restrictions."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

import jaxss
from jaxss import VAR, VARMAX, Noise, Status, fit
from jaxss.models.description import describe, rebuild
from jaxss.models.vector.coefficients import InvertibleMatrices, StationaryMatrices
from tests import oracle
from tests.models.vector.cases import GROWTH, MACRO, PAIR, joint_gaussian, radius

RNG = np.random.default_rng(0)
COV = np.array([[2.0, 0.9], [0.9, 1.0]])
ROOT = np.linalg.cholesky(COV)


def case(p, q, rows=7):
    model = VARMAX((p, q), regressors="x", series=2)
    params = {name: RNG.normal(size=kind.shape) / 5 for name, kind in model.parameters.items()} | {
        "innovation_cov": COV
    }
    return model, params, RNG.normal(size=(rows, 2)), RNG.normal(size=(rows, 1))


def dense_loglik(params, y, x):
    cov, u = (
        joint_gaussian(params.get("ar", []), params.get("ma", []), params["innovation_cov"], len(y)),
        y - params["mean"],
    )
    u = (u - x * params["x_coef"]).ravel()
    seen = ~np.isnan(u)
    return scipy.stats.multivariate_normal.logpdf(u[seen], cov=cov[np.ix_(seen, seen)])


@pytest.mark.parametrize("order", [(3, 0), (1, 2)])
def test_the_likelihood_without_a_filter_and_its_gradient_are_the_dense_ones(order):
    model, params, y, x = case(*order)
    y[[0, -1]] = np.nan
    assert model.for_data(y)._without_filter
    value, gradient = jax.jit(jax.value_and_grad(lambda params: model.loglik(params, y, x)))(params)
    assert_allclose(value, dense_loglik(params, y, x), rtol=1e-11)
    way = {name: RNG.normal(size=np.shape(value)) for name, value in params.items()} | {"innovation_cov": COV + 1}
    slope = oracle.derivative(lambda h: dense_loglik({n: params[n] + h * way[n] for n in params}, y, x))
    assert_allclose(sum((gradient[name] * way[name]).sum() for name in params), slope, rtol=1e-7)


@pytest.mark.parametrize("order", [(2, 1), (0, 1), (0, 0)])
def test_the_system_is_the_dense_gaussian_with_gaps(order):
    model, params, y, x = case(*order)
    y[[0, 3, 3, 6], [0, 0, 1, 1]] = np.nan
    system = jax.device_get(jax.jit(model.system)(params, x))
    assert_allclose(oracle.condition(system, y).loglik, dense_loglik(params, y, x), rtol=1e-10)


def test_any_coordinates_give_a_stationary_process_and_come_back():
    kind, free = StationaryMatrices(3, 2), RNG.normal(size=(30, 12)) * np.linspace(0.1, 2, 30)[:, None]
    values, back = jax.jit(jax.vmap(lambda f: (v := kind.constrain(f, ROOT), kind.unconstrain(v, ROOT))))(free)
    assert 0.95 < max(map(radius, values)) < 1
    assert_allclose(back, free, atol=1e-7)
    constrain, axes = jax.jit(lambda f: kind.constrain(f, ROOT).ravel()), np.eye(12)
    slopes = [oracle.derivative(lambda h, way=way: np.asarray(constrain(free[9] + h * way))) for way in axes]
    assert_allclose(jax.jit(kind.log_jacobian)(free[9], ROOT), np.linalg.slogdet(slopes)[1], atol=1e-7)


def test_a_moving_average_is_reflected_at_the_unit_circle_with_its_gradient():
    kind, free = InvertibleMatrices(2, 2), RNG.normal(size=(30, 8)) * np.linspace(0.1, 2, 30)[:, None]
    both = jax.jit(lambda f: jax.jvp(lambda f: kind.constrain(f, ROOT), (f,), (np.arange(8.0),)))
    for point in free:
        given = radius(-point.reshape(2, 2, 2))
        assert_allclose(radius(-both(point)[0]), min(given, 1 / given))
        assert_allclose(
            both(point)[1], oracle.derivative(lambda h, f=point: both(f + h * np.arange(8))[0], 1e-6), atol=1e-6
        )


def test_restrictions_wait_for_the_series_and_are_then_checked():
    model = (
        VAR(2)
        .fix(mean=0, **{"ar[1, gdp, inv]": 0.1})
        .bound(**{"ar[0,0,0]": (0, None)})
        .tie(**{"ar[1,1,1]": "ar[1,0,0]"})
    )
    assert rebuild(describe(model)) == model == jax.tree.map(lambda leaf: leaf, model)
    known = model.for_series(("gdp", "inv"))
    assert known.fixed.keys() == {"mean", "ar[1,0,1]"} and known.parameters["ar"].size == 6
    assert rebuild(describe(known)) == known is known.for_series(("y0", "y1"))
    assert known.for_series(("inv", "gdp")).series == ("gdp", "inv")
    assert (model + Noise().fix(noise_var=1)).for_series(("gdp", "inv")).fixed["noise_var"].tolist() == [1, 1]
    for call, message in [
        (lambda: VAR(2).fix(ma=0), "no parameter 'ma'; it has mean, ar, innovation_cov"),
        (lambda: fit(model, GROWTH[["gdp", "cons"]]), r"ar has no entry 'ar\[1, gdp, inv\]'.*for gdp, cons"),
        (lambda: fit(VAR(1).fix(mean=[0, 0]), GROWTH), r"mean has shape \(2,\); expected \(3,\)"),
        (lambda: VAR(1, series=2).fix(ar=[np.eye(2)]), "stationary vector autoregression"),
        (lambda: VARMAX((0, 1), series=2).fix(ma=[2 * np.eye(2)]), "no root inside the unit circle"),
        (lambda: VAR(1).parameters, "takes its series from y"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_minnesota_prior_follows_the_units_and_the_persistence_of_each_series():
    y = pd.DataFrame({"growth": GROWTH.gdp, "jobless": MACRO.unemp}).dropna()
    prior = jax.jit(lambda y: VAR(2).minnesota_prior(y, tightness=0.1, decay=2))
    plain, scaled = prior(y.to_numpy()), prior(y.to_numpy() * [100, 1])
    assert_allclose(plain.loc, [[[0, 0], [0, 1]], np.zeros((2, 2))])
    assert_allclose(np.diagonal(plain.scale, axis1=1, axis2=2), [[0.1, 0.1], [0.025, 0.025]])
    errors = [np.std(s[1:] - np.polyval(np.polyfit(s[:-1], s[1:], 1), s[:-1])) for s in y.to_numpy().T]
    assert_allclose(plain.scale[0, 0, 1], 0.1 * 0.5 * errors[0] / errors[1], rtol=0.05)
    assert_allclose(scaled.scale / plain.scale, [[[1, 100], [0.01, 1]]] * 2)


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "censored"), [(jaxss.em, False), (jaxss.mle, True)])
def test_estimators_trace_under_vmap_in_float32(estimator, censored):
    def estimate(y):
        return estimator(VARMAX((1, 1)), jaxss.Censored.from_flags(y, below=y < 0) if censored else y).params

    shapes = jax.eval_shape(jax.vmap(estimate), np.stack([PAIR.to_numpy(np.float32)] * 2))
    assert shapes["ma"].shape == (2, 1, 2, 2) and shapes["ma"].dtype == np.float32


def test_traced_data_that_cannot_be_fitted_give_a_status():
    @jax.jit
    def status(y):
        return VAR(1, series=2).data_status({}, y, None)

    y = PAIR.to_numpy()
    short = np.where(np.arange(len(y))[:, None] < 5, y, np.nan)
    found = [status(each) for each in (y, y[:, [0, 0]] * [1, 3], y * [1, 0] + 0.1, short)]
    assert found == [Status.OK, Status.COLLINEAR_SERIES, Status.COLLINEAR_SERIES, Status.TOO_MANY_LAGS]
