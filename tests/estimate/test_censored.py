"""The estimators on the ammonium series, whose exact maximum is known from quadrature."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxss
from jaxss import Censored, Level, Noise
from tests.inference.censored.cases import AMMONIUM_LOGLIK, AMMONIUM_MLE, AMMONIUM_STDERR, REGRESSION, TIME, ammonium

pytestmark = pytest.mark.unoptimised

KEY = jax.random.key(0)


def assert_near(found, expected, tolerance):
    np.testing.assert_allclose([found[name] for name in expected], list(expected.values()), **tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tolerance"), [("em", 1e-3), ("importance", 5e-4)])
def test_the_maximum_and_its_standard_errors(method, tolerance):
    found = jaxss.monte_carlo_mle(KEY, REGRESSION, ammonium(), TIME, method=method)
    assert found.converged
    assert_near(found.params, AMMONIUM_MLE, {"atol": tolerance})
    assert_near(found.stderr, AMMONIUM_STDERR, {"rtol": 0.03})
    assert abs(found.loglik - AMMONIUM_LOGLIK) < 0.002


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tolerance"), [("mcem", 0.01), ("sem", 0.03)])
def test_monte_carlo_em_under_jit(method, tolerance):
    def estimate(y):
        found = jaxss.monte_carlo_mle(KEY, REGRESSION, y, TIME, method=method)
        return found.params, found.chain

    params, chain = jax.jit(estimate)(ammonium())
    assert_near(params, AMMONIUM_MLE, {"atol": tolerance})
    if method == "sem":
        assert {name: len(steps) for name, steps in chain.items()} == dict.fromkeys(REGRESSION.parameters, 200)
        assert_near(params, {name: steps[50:].mean() for name, steps in chain.items()}, {"rtol": 1e-10})
    else:
        assert chain is None


def _unseen_level(params, x):
    """The second state is diffuse, and only the rows that `x` marks load on it."""
    design = jax.numpy.stack([1 + 0 * x, x], -1)[:, None]
    return jaxss.StateSpace(np.eye(2), design, np.zeros((2, 2)), params["var"])


@pytest.mark.slow
def test_propagation_that_fails_is_visible():
    model, y = jaxss.Model(_unseen_level, {"var": jaxss.Positive()}), Censored.from_strings([1, "<0", 2, "<0", 4, 3])
    with pytest.raises(ValueError, match="Expectation propagation did not converge"):
        jaxss.mle(model, y, 1.0 * y.is_censored)


@pytest.mark.slow
def test_nuts_draws_the_exact_posterior():
    from numpyro.distributions import Normal

    model = jaxss.Model(
        lambda params, x: jaxss.StateSpace(0.0, 0.0, 0.0, 1.0, obs_intercept=params["mean"], initial_cov=0.0),
        {"mean": jaxss.Real()},
    )
    y = Censored.from_strings(["0.3", "<-1", "<0", "NA", ">0.5", "-1..1"])
    posterior = jaxss.nuts(KEY, model, y, priors={"mean": Normal(0.0, 2.0)}, chains=2, warmup=300, draws=1500)
    grid, cdf = np.linspace(-4, 4, 801), stats.norm.cdf
    weights = stats.norm.pdf(grid, 0, 2) * stats.norm.pdf(0.3 - grid) * cdf(-1 - grid) * cdf(-grid) * cdf(grid - 0.5)
    weights *= cdf(1 - grid) - cdf(-1 - grid)
    mean, draws = np.average(grid, weights=weights), posterior.samples["mean"]
    deviation = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    np.testing.assert_allclose([draws.mean(), draws.std()], [mean, deviation], atol=0.04)
    bounds = zip(y.lower[y.is_censored], y.upper[y.is_censored], strict=True)
    latent = [np.average(stats.truncnorm.mean(a - grid, b - grid, grid), weights=weights) for a, b in bounds]
    np.testing.assert_allclose(posterior.latent.mean((0, 1)), latent, atol=0.05)


def test_traced_bounds_give_every_entry_a_coordinate():
    y, coordinates = Censored.from_strings(["0.3", "<-1", "NA", ">0.5", "-1..1"]), np.array([0.5, 1, -1, 2, -2])
    complete = jax.jit(lambda augmented, coordinates: augmented.complete(coordinates))
    expected, jacobian = complete(y.augmented(), coordinates[y.is_censored])
    found, total = complete(jax.jit(Censored.augmented)(y), coordinates)
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(total, jacobian - 0.5 * (0.5**2 + 1))
    slopes = jax.jit(jax.jacfwd(y.augmented().values))(coordinates[y.is_censored])
    np.testing.assert_allclose(jacobian, np.linalg.slogdet(slopes)[1])


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (Level() + Noise(), np.ones(5), {}, "y must be Censored"),
        (Level() + Noise(), ammonium(), {"method": "gibbs"}, "method must be one of"),
        (Level() + Noise(), ammonium(), {"method": "sem", "max_iterations": 2}, "at least 8"),
        (Level().fix(level_var=1.0), ammonium(), {}, "nothing to estimate"),
    ],
)
def test_bad_arguments_are_named(model, y, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jaxss.monte_carlo_mle(KEY, model, y, **options)
