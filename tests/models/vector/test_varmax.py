"""The exact likelihood of VAR and VARMAX models, their coordinates, and their estimates."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

import jaxss
from jaxss import VAR, VARMAX, Noise, Status, fit
from jaxss.estimate.samplers.density import density_of
from jaxss.models.description import describe, rebuild
from jaxss.models.vector.coefficients import InvertibleMatrices, StationaryMatrices, companion
from tests import oracle
from tests.models.vector.cases import GROWTH, MACRO, PAIR, as_cube, joint_gaussian, reference

RNG = np.random.default_rng(0)
COV = np.array([[2.0, 0.9], [0.9, 1.0]])
ROOT = np.linalg.cholesky(COV)


def radius(matrices):
    return np.abs(np.linalg.eigvals(companion(np.asarray(matrices)))).max()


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


def test_estimators_trace_under_vmap_and_grad_in_float32():
    model, y = VARMAX((1, 1)), np.stack([PAIR.to_numpy(np.float32)] * 2)
    shapes = jax.eval_shape(jax.vmap(lambda y: jaxss.mle(model, y).params), y)
    assert shapes["ma"].shape == (2, 1, 2, 2) and shapes["ma"].dtype == np.float32


def test_traced_data_that_cannot_be_fitted_give_a_status():
    @jax.jit
    def status(y):
        return VAR(1, series=2).data_status({}, y, None)

    y = PAIR.to_numpy()
    short = np.where(np.arange(len(y))[:, None] < 5, y, np.nan)
    found = [status(each) for each in (y, y[:, [0, 0]] * [1, 3], y * [1, 0] + 0.1, short)]
    assert found == [Status.OK, Status.COLLINEAR_SERIES, Status.COLLINEAR_SERIES, Status.TOO_MANY_LAGS]


@pytest.mark.slow
def test_the_west_german_var_has_the_exact_maximum_in_any_units(shared):
    y, expected = reference(shared, "west-german-var")
    for units, offset in (1.0, 0.0), (np.array([1e9, 1, 1e-9]), 0.0), (1.0, np.array([1000, 0, 1e6])):
        result = fit(VAR(2), y * units + offset)
        assert result.converged and abs(result.loglik - expected["exact"]["mle_loglik"]) < 1e-6
        assert_allclose((result.params["mean"] - offset) / units, expected["exact"]["mle"]["mean"], atol=1e-4)
    assert_allclose(result.params["ar"], expected["exact"]["mle"]["ar"], atol=1e-4)
    with pytest.warns(UserWarning, match="1 could not be fitted"):
        fits = jaxss.fit_many(VAR(2), {"all": y, "twice": y.assign(income=y.investment), "turned": y.iloc[:, ::-1]})
    assert_allclose(fits.loglik[["all", "turned"]], expected["exact"]["mle_loglik"])
    assert "collinear" in fits.message["twice"]


@pytest.mark.slow
def test_the_restricted_varma_is_that_of_stata(shared):
    y, expected = reference(shared, "manufacturing-varma")
    zeros = ["ar[0,0,1]", "ma[0,0,1]", "ma[0,1,0]", "ma[0,1,1]", "innovation_cov[1,0]"]
    result = fit(VARMAX((1, 1), constant=False).fix(**dict.fromkeys(zeros, 0)), y[expected["observed"]])
    assert (
        result.converged and abs(result.loglik - expected["loglik"]) < 1e-3 and abs(result.aic - expected["aic"]) < 1e-3
    )
    for name in "ar", "ma":
        assert_allclose(result.params[name], expected["params"][name], atol=1e-3)
        assert_allclose(result.stderr[name], np.array(expected["std_errors_hessian"][name], float), rtol=0.01)


@pytest.mark.slow
def test_the_varma_with_gaps_is_that_of_statsmodels(shared, tmp_path):
    y, expected = reference(shared, "manufacturing-varma")
    y, expected = y[expected["with_gaps"]["observed"]], expected["with_gaps"]
    assert abs(fit(VARMAX((1, 1)), y).loglik - expected["mle_loglik"]) < 1e-6
    fit(VARMAX((1, 1)).fix(**expected["params"]), y).save(tmp_path / "varma.fit")
    result = jaxss.load(tmp_path / "varma.fit")
    assert_allclose(result.loglik, expected["loglik"], atol=1e-7)
    assert_allclose(result.forecast(6)["mean"], expected["forecast"]["mean"], atol=1e-7)
    assert_allclose(
        as_cube(result.impulse_responses(8, identify="cholesky"), 2).mT, expected["irf_orthogonal"], atol=1e-7
    )
    assert_allclose(as_cube(result.variance_decomposition(8), 2), expected["fevd"], atol=1e-7)
    table = result.components(stderr=True)
    for cell in expected["filled"]:
        found = table.loc[cell["date"], [f"signal_{cell['series']}{end}" for end in ("", "_stderr")]]
        assert_allclose(found, [cell["mean"], cell["std"]], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "count", "highest"),
    [((2, 0), 3, 342.552), ((1, 1), 3, 377.608), ((2, 0), 5, 169.636), ((1, 1), 5, 211.060)],
)
def test_us_series_reach_the_highest_known_likelihood(shared, order, count, highest):
    levels = pd.read_csv(shared / "data" / "fred-md.csv", index_col=0, parse_dates=True)
    names = ["INDPRO", "PAYEMS", "UNRATE", "RPI", "FEDFUNDS"][:count]
    y = pd.DataFrame({n: levels[n] if n in ("UNRATE", "FEDFUNDS") else 100 * np.log(levels[n]) for n in names}).diff()
    estimate = jaxss.mle(VARMAX(order), y["1985":"2019"])
    assert estimate.converged and estimate.loglik > highest - 1e-3
    if order == (1, 1) and count == 3:  # A series that was differenced once too often has a root on the circle.
        estimate = jaxss.mle(VARMAX(order), y["1985":"2019"].assign(INDPRO=np.diff(RNG.normal(size=421))))
        assert estimate.converged and 0.99 < radius(-estimate.params["ma"]) <= 1 + 1e-9


@pytest.mark.slow
def test_the_default_posterior_of_the_coefficients_is_the_minnesota_one():
    """With the other parameters fixed and no mean, it can be found by importance sampling from the prior."""
    y = (PAIR - PAIR.mean()).to_numpy()[:12]
    cov = np.cov(y.T)
    model = VAR(1, constant=False, series=2).fix(innovation_cov=cov)
    result = fit(model, y, method="nuts", warmup=200, draws=1500, chains=1, progress=False)
    prior = density_of(model, y, None, {}, None)[0].priors["ar"]
    draws = prior.loc[0] + prior.scale[0] * np.random.default_rng(0).normal(size=(40_000, 2, 2))
    draws = draws[np.abs(np.linalg.eigvals(draws)).max(1) < 1]
    start = np.linalg.solve(np.eye(4) - np.einsum("nij,nkl->nikjl", draws, draws).reshape(-1, 4, 4), cov.ravel())
    start, errors = start.reshape(-1, 2, 2), y[1:] - y[:-1] @ draws.mT
    squares = (errors @ np.linalg.inv(cov) * errors).sum((1, 2)) + np.linalg.solve(start, y[0]) @ y[0]
    weights = scipy.special.softmax(-0.5 * (squares + np.linalg.slogdet(start)[1]))
    mean = np.tensordot(weights, draws, 1)
    spread, error = np.sqrt(np.tensordot(weights, (draws - mean) ** 2, 1)), result.posterior.ess["ar"][0] ** -0.5
    assert (np.abs(result.params["ar"][0] - mean) < 4 * spread * error).all()
    assert (np.abs(result.stderr["ar"][0] / spread - 1) < 4 * error).all()
    bands = result.impulse_responses(1, level=0.8)
    chosen = np.reshape(result.posterior.samples["ar"], (-1, 2, 2))[::3, 0, 1]
    assert_allclose(bands.loc[1, ("y1_upper", "y0")], np.quantile(chosen, 0.9))
