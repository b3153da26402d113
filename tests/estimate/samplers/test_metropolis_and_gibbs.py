"""Metropolis, Gibbs and NUTS against each other, and against a posterior on a grid from a plain NumPy filter."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import InverseGamma, Uniform
from scipy import stats

import jaxss
from jaxss import Level, Model, Noise, Positive, Posterior, StateSpace, Status, conjugate_gibbs, metropolis, nuts
from jaxss.estimate.objective import Objective
from jaxss.estimate.samplers.conjugate import _sums_of

pytestmark = [pytest.mark.heavy, pytest.mark.unoptimised]

KEY = jax.random.key(0)
LOCAL_LEVEL = Level() + Noise()
Y = np.where(np.arange(40) % 8 == 5, np.nan, np.asarray(jaxss.datasets.nile())[:40] / 100)
PRIORS = {"level_var": InverseGamma(1.5, 0.5), "noise_var": Uniform(0.0, 2.5)}  # The upper bound binds.


def grid_posterior(grids, log_prior, loglik):
    """The marginal probabilities of two parameters, at the midpoints `grids` of cells that are even in logs."""
    first, second = np.meshgrid(*grids.values(), indexing="ij")
    log_mass = log_prior(first, second) + loglik(first, second) + np.log(first * second)
    mass = np.exp(log_mass - log_mass.max())
    return {name: (grid, mass.sum(1 - i) / mass.sum()) for i, (name, grid) in enumerate(grids.items())}


def midpoints(lower, upper):
    return np.geomspace(lower, upper, 801)[1::2]


def scalar_loglik(y, phi, state_var, noise_var, mean, variance):
    total = 0
    for value in y:
        if not np.isnan(value):
            spread = variance + noise_var
            total = total + stats.norm.logpdf(value, mean, np.sqrt(spread))
            mean, variance = mean + variance / spread * (value - mean), variance * noise_var / spread
        mean, variance = phi * mean, phi**2 * variance + state_var
    return total


@pytest.fixture(scope="module")
def exact():
    return grid_posterior(
        {"level_var": midpoints(1e-3, 100), "noise_var": midpoints(1e-3, 2.5)},
        lambda q, h: stats.invgamma.logpdf(q, 1.5, scale=0.5),
        lambda q, h: scalar_loglik(Y[1:], 1, q, h, Y[0], h + q),
    )


def assert_agrees(posterior, exact):
    """Means and tail probabilities, within four Monte Carlo standard errors."""
    assert posterior.status == Status.OK
    for name, (grid, mass) in exact.items():
        draws, ess, mean = np.asarray(posterior.samples[name]), posterior.ess[name], grid @ mass
        assert ess > 500
        assert posterior.r_hat[name] < 1.02
        assert abs(draws.mean() - mean) < 4 * np.sqrt((grid - mean) ** 2 @ mass / ess)
        for level in 0.05, 0.5, 0.95:
            quantile = np.interp(level, mass.cumsum() - mass / 2, grid)
            assert abs((draws < quantile).mean() - level) < 4 * np.sqrt(level * (1 - level) / ess)


@pytest.mark.parametrize("sampler", [metropolis, conjugate_gibbs, pytest.param(nuts, marks=pytest.mark.slow)])
def test_each_sampler_has_the_grid_posterior(sampler, exact):
    posterior = sampler(KEY, LOCAL_LEVEL, Y, priors=PRIORS)
    assert isinstance(posterior, Posterior)
    assert_agrees(posterior, exact)
    assert posterior.samples["noise_var"].max() < 2.5
    if sampler is metropolis:
        assert posterior.acceptance == pytest.approx(np.full(4, 0.3), abs=0.05)


def test_hpd_is_the_shortest_interval():
    draws = stats.expon.ppf((np.arange(4000) + 0.5) / 4000).reshape(4, 1000)
    samples = {"rate": draws, "pair": np.stack([draws, stats.norm.ppf(stats.expon.cdf(draws))], -1)}
    posterior = Posterior(samples, np.zeros((4, 1000), bool), np.ones(4), np.array(0))
    assert posterior.hpd()["rate"] == pytest.approx([0, -np.log(0.05)], abs=5e-3)
    np.testing.assert_allclose(posterior.hpd(0.9)["pair"], [[0, -1.645], [-np.log(0.1), 1.645]], atol=5e-3)
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        posterior.hpd(95)


def test_refusals():
    with pytest.raises(ValueError, match="thin must be at least 1"):
        metropolis(KEY, LOCAL_LEVEL, Y, thin=0)
    with pytest.raises(ValueError, match="Fix cycle_"):
        conjugate_gibbs(KEY, LOCAL_LEVEL + jaxss.Cycle(), Y)
    with pytest.raises(TypeError, match="linear Gaussian model"):
        conjugate_gibbs(KEY, jaxss.MarkovRegression(regimes=2), Y)
    for sampler in metropolis, conjugate_gibbs:
        with pytest.raises(ValueError, match="too few observed"):
            sampler(KEY, LOCAL_LEVEL, Y * np.nan, priors=PRIORS)


def variants(params, x):
    """Two variances, used in the way that the weights `x` pick. Only the first way is conjugate."""
    a, b = params["a"], params["b"]
    ways = jnp.array([[a, b, 0], [a * a, b, 0], [a * b, b, 0], [a + b, 1, 0], [a, b + 0.01, 0], [a, b, b], [a, 1, 0]])
    state_var, noise_var, drift = x @ ways
    return StateSpace(1.0, 1.0, state_var, noise_var, state_intercept=drift)


def test_gibbs_knows_which_variances_are_conjugate():
    model = Model(variants, {"a": Positive(), "b": Positive()})
    found = [_sums_of(Objective(model, Y, way, {"a": 1.0, "b": 1.0})) for way in np.eye(7)]
    assert [bool(conjugate) for _, conjugate in found] == [True] + [False] * 6
    assert found[0][0].count.tolist() == [39, 35]


def hidden_autoregression(params, x):
    """The first series is an AR(1) in companion form, with noise and a regressor. The second is noise alone."""
    noise = jnp.diag(jnp.array([1, 4]) * params["noise_var"])
    transition, design, selection = [[0.8, 0], [1, 0]], [[1.0, 0], [0, 0]], [[1.0], [0]]
    return jaxss.stationary(StateSpace(transition, design, params["var"], noise, selection=selection, obs_intercept=x))


@pytest.mark.slow
def test_gibbs_with_a_stationary_start_a_shared_variance_and_partial_rows_in_a_batch():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(12, 2))
    batch = np.where(rng.random((2, 12, 2)) < 0.25, np.nan, x + 2 * rng.normal(size=(2, 12, 2)))
    model = Model(hidden_autoregression, {"var": Positive(start=1.0), "noise_var": Positive(start=2.0)})
    priors = {"var": InverseGamma(3.0, 2.0)}  # The other has its default: half Student t on the root, at its start.
    found = jax.jit(jax.vmap(lambda y: conjugate_gibbs(KEY, model, y, x, priors=priors)))(batch)
    for i, (first, second) in enumerate((batch - x).transpose(0, 2, 1)):
        exact = grid_posterior(
            {"var": midpoints(1e-2, 200), "noise_var": midpoints(1e-2, 200)},
            lambda q, h: stats.invgamma.logpdf(q, 3, scale=2) + stats.t.logpdf(np.sqrt(h / 2), 3) - np.log(h) / 2,
            lambda q, h, first=first, second=second: (
                scalar_loglik(first, 0.8, q, h, 0, q / 0.36) + scalar_loglik(second, 0, 0, 4 * h, 0, 0)
            ),
        )
        assert_agrees(jax.tree.map(lambda leaf, i=i: leaf[i], found), exact)
