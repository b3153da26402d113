"""The verbs for a family of observations, against quadrature, dense algebra and statsmodels."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxss
from jaxss import Binomial, Level, NegativeBinomial, Noise, Poisson, Regression, Status
from tests.inference.families.reference import CASES, GAPS, SIZE, N, dense_laplace, moments, on_grid

pytestmark = [pytest.mark.heavy, pytest.mark.unoptimised]
KEY, POISSON, DRAWS = jax.random.key(0), CASES["poisson"], 4000


def sampled(system, y, draws=DRAWS):
    return jaxss.importance_loglik(KEY, system, y, draws=draws, values=True)


@pytest.mark.parametrize("name", CASES)
def test_importance_sampling_matches_quadrature(name):
    case = CASES[name]
    exact, found = on_grid(case), sampled(case.system(), case.y)
    assert found.stderr < 0.01 and found.ess > DRAWS / 2
    assert abs(found.loglik - exact["loglik"]) < 3 * found.stderr
    mean, deviation = moments(exact["grid"], exact["smoothed"])
    errors = (np.asarray(found.weights) @ np.asarray(found.values) - mean) / deviation
    assert np.flatnonzero(np.isnan(errors)).tolist() == GAPS
    assert np.nanmax(np.abs(errors)) < 0.05


@pytest.mark.parametrize("name", ["poisson", "volatility"])
def test_laplace_is_the_dense_one(name):
    case = CASES[name]
    y = case.y.copy()
    y[[1, 2, 20]] = 0  # A zero return has a slope and no curvature.
    found, (loglik, mode, cov) = jaxss.smooth(case.system(), y), dense_laplace(case, y)
    np.testing.assert_allclose(found.loglik, loglik, atol=1e-6)
    np.testing.assert_allclose(found.mean[:, 0], mode, atol=1e-8)
    np.testing.assert_allclose(found.cov[:, 0, 0], np.diagonal(cov), rtol=1e-6)
    assert abs(found.loglik - on_grid(case, y)["loglik"]) < 0.05


def test_student_ignores_an_outlier_and_has_exact_limits():
    case, y = CASES["student"], CASES["student"].y.copy()
    clean = jaxss.smooth(case.system(), y)
    np.testing.assert_allclose(clean.mean[:, 0], dense_laplace(case)[1], atol=1e-8)
    assert abs(clean.loglik - on_grid(case)["loglik"]) < 0.15
    np.testing.assert_allclose(jaxss.smooth(case.system(), y + 1e8).loglik, clean.loglik, atol=1e-5)
    for changes, noise_var in ({"noise_df": 1e12}, 0.25), ({"noise_scale": 0.0}, 0.0):
        gaussian = jaxss.loglik(jaxss.StateSpace(1.0, 1.0, 0.05, noise_var), y)
        np.testing.assert_allclose(jaxss.smooth(case.system(**changes), y).loglik, gaussian, atol=1e-7)
    y[GAPS[-1]] = 1e6
    np.testing.assert_allclose(jaxss.smooth(case.system(), y).mean, clean.mean, atol=1e-5)


@pytest.mark.parametrize(("name", "error"), [("poisson", 0.05), ("student", 0.2)])
def test_filter_matches_quadrature_and_never_looks_ahead(name, error):
    case = CASES[name]
    exact, found = on_grid(case), jaxss.filter(case.system(), case.y)
    mean, deviation = (part[1:] for part in moments(exact["grid"], exact["filtered"]))
    assert np.abs((found.filtered_mean[1:, 0] - mean) / deviation).max() < error
    np.testing.assert_allclose(found.filtered_cov[1:, 0, 0] ** 0.5, deviation, rtol=error)
    assert abs(found.loglik - exact["loglik"]) < error
    assert np.flatnonzero(np.isnan(found.standardized_innovation)).tolist() == sorted([1, *GAPS])
    other = jaxss.filter(case.system(), np.where(np.arange(N) < 20, case.y, 0))
    np.testing.assert_allclose(other.filtered_mean[:20], found.filtered_mean[:20], atol=1e-6)
    np.testing.assert_allclose(other.step_loglik[:20], found.step_loglik[:20], atol=1e-6)


def test_forecast_matches_quadrature():
    exact, found = on_grid(POISSON), jaxss.forecast(POISSON.system(N + 2), POISSON.y, 2)
    first, second = (exact["filtered"][-1] @ np.exp(k * exact["grid"]) for k in (1, 2))
    growth = np.exp(0.05 * np.array([1, 2]))
    mean = SIZE[N:] * first * growth**0.5
    np.testing.assert_allclose(found.mean[:, 0], mean, rtol=0.005)
    np.testing.assert_allclose(found.cov[:, 0, 0], mean + SIZE[N:] ** 2 * second * growth**2 - mean**2, rtol=0.05)


def test_drawn_states_follow_the_exact_law_and_not_the_approximation():
    drawn = jax.vmap(lambda key: jaxss.sample_states(key, POISSON.system(), POISSON.y))(jax.random.split(KEY, 200))
    exact = on_grid(POISSON)
    mean, deviation = moments(exact["grid"], exact["smoothed"])
    errors = (np.asarray(drawn)[..., 0] - mean) / deviation
    assert abs(errors.mean()) < 0.05 < ((dense_laplace(POISSON)[1] - mean) / deviation).mean()
    assert abs(errors.std() - 1) < 0.04


def test_simulated_counts_are_poisson_around_their_states():
    exposure = np.repeat([0.0, 3.0, 1e12], 2000)
    model = Level(damped=True) + Poisson(exposure="size")
    drawn = jaxss.simulate(KEY, model.system({"level_var": 0.1, "level_damping": 0.8}, exposure), len(exposure))
    y, mean = np.asarray(drawn.observations)[:, 0], exposure * np.exp(drawn.states[:, 0])
    assert not y[:2000].any() and not (y % 1).any()
    errors = ((y - mean)[2000:] / np.sqrt(mean[2000:])).reshape(2, -1)
    np.testing.assert_allclose([errors.mean(1), errors.std(1) - 1], 0, atol=0.06)


def test_two_derivatives_pass_through_a_mode_that_is_not_concave():
    case, point = CASES["student"], np.array([0.05, 0.5, 4.0])
    y = np.where(np.arange(N) == 20, case.y + 2.5, case.y)

    def loglik(values):
        return case.model.loglik(dict(zip(case.params, values, strict=True)), y)

    @jax.jit
    def along(at, step):
        return jax.jvp(lambda at: jax.jvp(loglik, (at,), (step,)), (at,), (step,))

    for step in 1e-5 * point * np.vstack([np.eye(3), [1, -1, 1]]):
        (_, slope), (_, curvature) = along(point, step)
        up, down = along(point + step, step)[0], along(point - step, step)[0]
        np.testing.assert_allclose(slope, (up[0] - down[0]) / 2, rtol=1e-6)
        np.testing.assert_allclose(curvature, (up[1] - down[1]) / 2, rtol=1e-5)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "binomial"])
def test_no_state_noise_gives_the_glm(name):
    sm = pytest.importorskip("statsmodels.api")
    rng, size = np.random.default_rng(2), SIZE[:N]
    x = pd.DataFrame({"price": rng.normal(size=N), "size": size})
    y = rng.binomial(size, 1 / (1 + np.exp(1 - 0.8 * x["price"]))).astype(float)
    y[GAPS] = np.nan
    family, params, glm = {
        "poisson": (Poisson(exposure="size"), {}, sm.families.Poisson()),
        "negative_binomial": (NegativeBinomial(exposure="size"), {"dispersion": 0.3}, None),
        "binomial": (Binomial(trials="size"), {}, sm.families.Binomial()),
    }[name]
    seen, design = ~np.isnan(y), sm.add_constant(x[["price"]]).to_numpy()
    if name == "binomial":
        reference = sm.GLM(np.column_stack([y, size - y])[seen], design[seen], glm)
    else:
        reference = sm.GLM(y[seen], design[seen], glm or sm.families.NegativeBinomial(alpha=0.3), exposure=size[seen])
    expected = reference.fit(tol=1e-14)
    cov = np.linalg.inv(-reference.hessian(expected.params, observed=True))
    found = jaxss.smooth((Level() + Regression("price") + family).system({"level_var": 0.0} | params, x), y)
    np.testing.assert_allclose(found.mean[-1], expected.params, atol=1e-7)
    np.testing.assert_allclose(found.cov[-1], cov, rtol=1e-6)
    np.testing.assert_allclose(found.loglik, expected.llf + np.linalg.slogdet(2 * np.pi * cov)[1] / 2, atol=1e-6)


def test_gaussian_noise_and_several_states_against_the_dense_law():
    """Level, slope and noise make the signal's prior; the paths and the noise must follow its dense posterior."""
    params, y = {"level_var": 0.02, "slope_var": 0.001, "noise_var": 0.1}, POISSON.y
    system, seen = (jaxss.Trend() + Noise() + Poisson()).system(params), ~np.isnan(y)
    found, paths = jaxss.smooth(system, y, disturbances=True), np.asarray(sampled(system, y, 40_000).values)[:, seen]
    first, second = np.diff(np.eye(N - 1), axis=0), np.diff(np.eye(N), 2, axis=0)
    prior = second.T @ np.linalg.solve(0.001 * np.eye(N - 2) + 0.02 * first @ first.T + 0.1 * second @ second.T, second)
    mode = np.asarray(found.mean[:, 0] + found.obs_disturbance[:, 0])
    np.testing.assert_allclose(prior @ mode, np.where(seen, y - np.exp(mode), 0), atol=1e-8)
    cov = np.linalg.inv(prior + np.diag(seen * np.exp(mode)))
    spread = 0.1 - 0.01 * np.diagonal(prior - prior @ cov @ prior)
    np.testing.assert_allclose(found.obs_disturbance_cov[:, 0, 0], spread, rtol=1e-7)
    white = np.linalg.solve(np.linalg.cholesky(cov[seen][:, seen]), (paths - mode[seen]).T)
    assert np.abs(white @ white.T / len(paths) - np.eye(seen.sum())).max() < 0.04
    assert stats.kstest(white[:, : DRAWS // 2].ravel(), "norm").pvalue > 1e-3


def test_a_bad_series_gets_a_status_and_spares_the_batch_in_float32():
    y, good = np.tile(POISSON.y, (6, 1)), jaxss.smooth(POISSON.system(), POISSON.y)
    y[1, 5], y[2, 5], y[3], y[4], y[5] = -1, 2.5, 0, np.round(y[4] * 1e6), np.nan
    system = jax.tree.map(jnp.float32, POISSON.system())
    found = jax.vmap(lambda y: jaxss.smooth(system, y, cov=False))(y.astype(np.float32))
    failures = [Status.INVALID_COUNTS, Status.INVALID_COUNTS, Status.NO_MODE]
    assert found.status.tolist() == [Status.OK, *failures, Status.OK, Status.UNDETERMINED]
    assert found.loglik.dtype == np.float32 and found.loglik[1:4].tolist() == [-np.inf] * 3 and found.loglik[5] == 0
    np.testing.assert_allclose(found.loglik[0], good.loglik, rtol=1e-5)
    np.testing.assert_allclose(found.mean[0], good.mean, atol=1e-5)
    np.testing.assert_allclose(found.loglik[4], jaxss.smooth(POISSON.system(), y[4]).loglik, rtol=1e-4)


def test_no_exposure_is_a_gap():
    y, size = POISSON.y.copy(), SIZE[:N].copy()
    y[GAPS], size[GAPS] = 0, 0
    found = jaxss.smooth(POISSON.model.system(POISSON.params, size), y)
    np.testing.assert_allclose(found.loglik, jaxss.smooth(POISSON.system(), POISSON.y).loglik, rtol=1e-13)


def loglik(family, y, x=None):
    return (Level() + family).loglik({"level_var": 0.1}, y, x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: loglik(Poisson(), [1, -2, 3]), "cannot be negative: see row 1, where y is -2"),
        (lambda: jaxss.mle(Level() + NegativeBinomial(), [1, 2, 3.5]), "whole number: see row 2, where y is 3.5"),
        (lambda: jaxss.filter(POISSON.system(), POISSON.y + 0.5), "whole number: see row 1"),
        (lambda: loglik(Binomial(), [1, 0, 2]), "cannot exceed the number of `trials`"),
        (lambda: loglik(Binomial(trials="n"), [1, 0], [2, 1.5]), "the trials 'n' must be whole"),
        (lambda: loglik(Poisson(exposure="e"), [1, 0], [2, -1]), "the exposure 'e' cannot be negative"),
        (lambda: loglik(Poisson(exposure="e"), [1, 3], [2, 0]), "must be zero where the exposure 'e' is"),
        (lambda: loglik(Poisson(exposure="e"), [1, 3]), "needs x"),
        (lambda: loglik(Poisson(), [[1, 2], [3, 4]]), "y has shape"),
        (lambda: loglik(Poisson(), jaxss.Censored([0, 1], [2, 1])), "Censored observations need a linear Gaussian"),
        (lambda: jaxss.smooth(POISSON.system(), np.zeros(N)), "seen only in zeros"),
        (lambda: jaxss.forecast(POISSON.system(), POISSON.y, 2), "x has 40 rows; expected 42"),
        (lambda: jaxss.loglik(POISSON.system(), POISSON.y, method="parallel"), "method must be one of"),
        (lambda: jaxss.em(Level() + Poisson(), [1, 2, 3]), "linear Gaussian model"),
        (lambda: jaxss.monte_carlo_mle(KEY, Level() + Poisson(), [1, 2, 3], method="sem"), "one of 'importance'"),
        (lambda: jaxss.conjugate_gibbs(KEY, Level() + Poisson(), [1, 2, 3]), "linear Gaussian model"),
        (lambda: Poisson() + Level() + Binomial(), "only one distribution"),
        (lambda: Poisson(exposure=np.ones(3)), "name of a column of x"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.slow
def test_van_drivers_give_the_published_effect_of_the_seat_belt_law(shared):
    """Durbin and Koopman (1997) find -0.278, with standard deviations of 0.0245 for the level and 0 for the season."""
    frame = pd.read_csv(shared / "data" / "uk-seatbelts.csv")
    model, y = Level() + jaxss.Seasonal(12) + Regression("law") + Poisson(), frame["van_killed"]
    found = jaxss.mle(model, y, frame, searches=1)
    effect = jaxss.smooth(model.system(found.params, frame), y, cov=False).mean[-1, -1]
    assert found.converged and found.params["seasonal_var"] == 0
    assert abs(effect + 0.278) < 0.002 and abs(found.params["level_var"] ** 0.5 - 0.0245) < 0.0002
