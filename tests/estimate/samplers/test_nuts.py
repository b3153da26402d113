"""NUTS against posteriors computed on a grid."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxss
from jaxss import Level, Noise, Status, nuts
from jaxss.estimate.samplers.density import density_of

pytestmark = pytest.mark.heavy

MODEL = Level() + Noise()
NILE = jaxss.datasets.nile().to_numpy()
KEY = jax.random.key(0)


def grid_posterior(log_prior):
    """Variances and their weights. The likelihood is the Gaussian density of the first differences."""
    level, noise = np.meshgrid(np.geomspace(1, 1e5, 250), np.geomspace(1e3, 1e5, 250))
    values, vectors = np.linalg.eigh(2 * np.eye(99) - np.eye(99, k=1) - np.eye(99, k=-1))
    spectrum = level[..., None] + noise[..., None] * values
    logs = -0.5 * (np.log(spectrum) + (np.diff(NILE) @ vectors) ** 2 / spectrum).sum(-1)
    logs += log_prior(level, noise) + np.log(level * noise)
    return {"level_var": level, "noise_var": noise}, np.exp(logs - logs.max())


def assert_agrees(posterior, log_prior):
    grid, weights = grid_posterior(log_prior)
    assert posterior.status == Status.OK and posterior.divergences == 0
    for name, values in grid.items():
        mean = np.average(values, weights=weights)
        deviation = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        draws, ess = posterior.samples[name], posterior.ess[name]
        assert draws.shape == (4, 1000) and ess > 800 and posterior.r_hat[name] < 1.01
        assert abs(draws.mean() - mean) < 4 * deviation / np.sqrt(ess)
        assert draws.std() == pytest.approx(deviation, rel=0.1)


def test_default_priors_follow_the_data(capsys):
    def half_t(variance):
        return stats.t.logpdf(np.sqrt(variance / np.diff(NILE).var()), 3) - np.log(variance) / 2

    posterior = nuts(KEY, MODEL, NILE, progress=True)
    assert_agrees(posterior, lambda level, noise: half_t(level) + half_t(noise))
    assert "1500/1500" in capsys.readouterr().err and "4 chains of 1000 draws, 0 divergences" in posterior.summary()
    scaled = nuts(KEY, MODEL, NILE * 1e-9)
    assert scaled.samples["noise_var"].mean() * 1e18 == pytest.approx(
        float(posterior.samples["noise_var"].mean()), rel=0.03
    )


@pytest.mark.slow
def test_given_priors():
    posterior = nuts(
        KEY, MODEL, NILE, priors={"level_var": dist.InverseGamma(2, 3e3), "noise_var": dist.Normal(0, 1e4)}
    )
    assert_agrees(posterior, lambda level, noise: stats.invgamma.logpdf(level, 2, scale=3e3) - (noise / 1e4) ** 2 / 2)


@pytest.mark.slow
def test_under_jit_and_vmap():
    sample = jax.jit(jax.vmap(lambda y: nuts(KEY, MODEL, y, warmup=200, draws=300, chains=2)))
    posterior = sample(np.stack([NILE, 10 * NILE, np.ones(100)]))
    assert posterior.status.tolist() == [Status.OK, Status.OK, Status.NO_VARIATION]
    np.testing.assert_allclose(posterior.samples["noise_var"][:2].mean((1, 2)), [1.5e4, 1.5e6], rtol=0.1)


@pytest.mark.parametrize(
    ("kind", "prior", "mean"),
    [
        (jaxss.Interval(1, 3), None, 2.0),
        (jaxss.Simplex(2), None, 0.5),
        (jaxss.Stationary(1), dist.Normal(1, 1), stats.truncnorm.mean(-2, 0, 1, 1)),
        (jaxss.Positive(), dist.Uniform(-1, 3), 1.5),
    ],
)
def test_priors_have_the_right_jacobians(kind, prior, mean):
    model = jaxss.Model(lambda params, x: jaxss.StateSpace(1.0, 1.0, 1.0, 1.0), {"value": kind})
    density, _ = density_of(model, NILE[:3], None, {} if prior is None else {"value": prior}, None)
    positions = np.sinh(np.linspace(-7, 7, 20001))
    params, logs = jax.jit(jax.vmap(density.params_and_log_prior))(positions[:, None])
    weights = jnp.exp(logs) * np.gradient(positions)
    assert np.average(params["value"].reshape(len(logs), -1)[:, 0], weights=weights) == pytest.approx(mean, abs=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"level": dist.Exponential(1)}}, "free parameters are level_var, noise_var"),
        ({"priors": {"level_var": 1.0}}, "numpyro distribution"),
        ({"priors": {"level_var": dist.Exponential(np.ones(2))}}, r"has shape \(2,\)"),
        ({"chains": 0}, "chains must be at least 1"),
        ({"target_accept": 1.0}, "between 0 and 1"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nuts(KEY, MODEL, NILE, **options)
