"""`StateSpaceDistribution` inside a user's own NumPyro model."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import initialize_model, log_density

import jaxss
from jaxss import StateSpace, StateSpaceDistribution
from tests import oracle

PANEL = np.where(np.random.default_rng(0).random((3, 8)) < 0.2, np.nan, np.random.default_rng(1).normal(size=(3, 8)))


def local_level(deviation):
    return StateSpace(1.0, 1.0, deviation**2, 1.0)


def pooled(y=None):
    deviation = numpyro.sample("deviation", dist.HalfNormal(1.0))
    with numpyro.plate("series", 3):
        numpyro.sample("y", StateSpaceDistribution(local_level(deviation), 8, validate_args=True), obs=y)


def separate(y=None):
    with numpyro.plate("series", 3):
        deviation = numpyro.sample("deviation", dist.HalfNormal(1.0))
        numpyro.sample("y", StateSpaceDistribution(jax.vmap(local_level)(deviation), 8), obs=y)


@pytest.mark.parametrize(("model", "deviation"), [(pooled, np.array(0.5)), (separate, np.array([0.5, 1.0, 2.0]))])
def test_plates_and_predictive(model, deviation):
    each = np.broadcast_to(deviation, 3)
    expected = sum(oracle.condition(local_level(d), y).loglik for d, y in zip(each, PANEL, strict=True))
    got = jax.jit(lambda d: log_density(model, (PANEL,), {}, {"deviation": d})[0])(deviation)
    assert got == pytest.approx(expected + float(dist.HalfNormal(1.0).log_prob(deviation).sum()))
    given = {"deviation": np.broadcast_to(deviation, (2000, *deviation.shape))}
    drawn = jax.jit(lambda key: Predictive(model, given)(key))(jax.random.key(0))["y"]
    assert drawn.shape == (2000, 3, 8)
    np.testing.assert_allclose(np.var(drawn[..., -1], 0), 1 + 7 * each**2, rtol=0.15)


def test_shapes():
    system, y = oracle.random_system(0)
    dist = StateSpaceDistribution(system, 7)
    assert dist.event_shape == (7, 2) and dist.log_prob(y) == pytest.approx(oracle.condition(system, y).loglik)
    assert jax.eval_shape(lambda key: dist.sample(key, (4, 5)), jax.random.key(0)).shape == (4, 5, 7, 2)
    assert jax.eval_shape(StateSpaceDistribution(local_level(1.0), 8).log_prob, PANEL[0][:, None]).shape == ()
    with pytest.raises(ValueError, match=r"expected it to end in \(7, 2\)"):
        dist.log_prob(y[:5])


@pytest.mark.slow
def test_numpyro_mcmc_agrees_with_a_grid():
    mcmc = MCMC(NUTS(pooled), num_warmup=300, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0), PANEL)
    grid = np.linspace(0.005, 3, 300)
    logs = np.array([sum(jaxss.loglik(local_level(d), y) for y in PANEL) for d in grid]) - grid**2 / 2
    assert mcmc.get_samples()["deviation"].mean() == pytest.approx(np.average(grid, weights=np.exp(logs)), abs=0.03)


@pytest.mark.slow
def test_its_batch_follows_its_arrays_through_vmap_and_scan():
    deviations = np.array([0.5, 1.0, 2.0])
    expected = [oracle.condition(local_level(d), y).loglik for d, y in zip(deviations, PANEL, strict=True)]

    def scanned():
        def step(_, row):
            return None, numpyro.sample("y", StateSpaceDistribution(local_level(row[0]), 8), obs=row[1])

        scan(step, None, (deviations, PANEL))

    made = jax.vmap(lambda d: StateSpaceDistribution(local_level(d), 8))(deviations)
    assert made.batch_shape == (3,)
    np.testing.assert_allclose(jax.vmap(lambda each, y: each.log_prob(y))(made, PANEL), expected)
    assert log_density(scanned, (), {}, {})[0] == pytest.approx(sum(expected))


@pytest.mark.slow
def test_it_may_be_latent_masked_or_censored():
    def model(y, mask):
        deviation = numpyro.sample("deviation", dist.HalfNormal(1.0))
        series = StateSpaceDistribution(StateSpace(0.5, 1.0, deviation**2, 1.0, initial_cov=1.0), 8)
        numpyro.sample("latent", series)
        numpyro.sample("censored", series, obs=jaxss.Censored(y[0] - 1, y[0]))
        with numpyro.plate("series", 3):
            numpyro.sample("y", series, obs=y, obs_mask=mask)

    arguments = np.nan_to_num(PANEL), np.array([True, False, True])
    found = jax.eval_shape(
        lambda key: initialize_model(key, model, model_args=arguments).param_info.z, jax.random.key(0)
    )
    assert {name: value.shape for name, value in found.items()} == {
        "deviation": (),
        "latent": (8,),
        "y_unobserved": (3, 8),
    }
