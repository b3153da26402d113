"""Cells that work are run, under jit and vmap if they can be, and compared with another way to the answer."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from numpyro import distributions
from scipy import special, stats

import jaxss
from tests.combinations.cases import CASES, KEY, ROWS, RUN, WORKS, call, stacked

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]


def cells(*functions, but=None):
    chosen = [cell for cell in RUN if cell.function in functions and cell[1:] != but]
    return pytest.mark.parametrize("cell", chosen, ids=str)


def batch_of(cell):
    """The cell's data; those run backwards, or else with nothing censored after all; and a faulty regressor."""
    case = cell.case
    other = (case.y[::-1], case.x[::-1]) if cell.data == "plain" else (jaxss.Censored(case.y, case.y), case.x)
    return [(cell.y, case.x), other, (cell.y, np.where(np.arange(ROWS)[:, None] == 5, np.nan, case.x))]


@functools.cache
def estimates(cell):
    found = jax.jit(jax.vmap(functools.partial(call, cell.function, cell.case)))(*stacked(*batch_of(cell)))
    return [jax.tree.map(lambda leaf, i=i: np.asarray(leaf)[i], found) for i in range(3)]


def maximum(cell):
    """That of `mle`; for the plain data, if it does not take the cell's."""
    same = cell._replace(function="mle")
    return estimates(same if WORKS[same] else same._replace(data="plain"))[0]


@cells("mle")
def test_mle_finds_the_maximum_of_each_series(cell):
    model, rng = cell.case.model, np.random.default_rng(0)
    for found, data in zip(estimates(cell)[:2], batch_of(cell), strict=False):
        assert found.converged and found.loglik == pytest.approx(float(model.loglik(found.params, *data)), rel=1e-9)
        for share in rng.uniform(0, 0.02, (8, len(found.params))):  # Towards the truth, one parameter at a time.
            name = list(found.params)[share.argmax()]
            nearby = found.params[name] + share.max() * (cell.case.params[name] - found.params[name])
            assert model.loglik(found.params | {name: np.asarray(nearby)}, *data) < found.loglik + 1e-7
    assert estimates(cell)[2].status != jaxss.Status.OK
    if cell.data == "censored":
        assert estimates(cell)[1].loglik == pytest.approx(maximum(cell._replace(data="plain")).loglik, abs=1e-6)


@cells("em", "monte_carlo_mle")
def test_other_estimators_end_at_that_maximum(cell):
    found, best = estimates(cell)[0], maximum(cell)
    assert found.converged and estimates(cell)[2].status != jaxss.Status.OK
    if cell.function == "em":
        assert found.loglik == pytest.approx(best.loglik, abs=1e-5)
    for name, value in best.params.items():
        allowed = 0.01 * abs(value) if cell.function == "em" else 0.5 * found.stderr[name]
        np.testing.assert_array_less(abs(found.params[name] - value), allowed)


@cells("nuts", "metropolis", "conjugate_gibbs")
def test_the_posterior_lies_about_that_maximum(cell):
    def sample(key):
        return call(cell.function, cell.case, cell.y, cell.case.x, key, warmup=200, draws=300, chains=1)

    found = jax.jit(jax.vmap(sample))(jax.random.split(KEY, 2))
    assert not found.status.any()
    for name, samples in found.samples.items():
        for draws in np.asarray(samples)[:, 0]:
            low, high = np.quantile(draws, [0.025, 0.975], axis=0)
            best = maximum(cell).params[name]
            assert name == "noise_df" or ((low < best) & (best < high)).all(), name
    if cell.data == "censored":
        assert (np.asarray(found.latent) <= cell.y.upper[cell.y.is_censored]).all()


def test_the_posterior_of_a_censored_markov_regression_is_exact():
    case = CASES["MarkovRegression"]
    y, grid = jaxss.Censored.from_flags(np.maximum(case.y, 0.5), below=case.y < 0.5), np.linspace(0.2, 4, 400)
    scale = np.sqrt(grid)[:, None, None]
    errors = (y.upper[:, None] - case.x - case.params["mean"]) / scale
    densities = np.where(y.is_censored[:, None], stats.norm.cdf(errors), stats.norm.pdf(errors) / scale)
    probs, logs = np.full((len(grid), 2), 0.5), 0
    for density in np.nan_to_num(densities, nan=1).swapaxes(0, 1):
        total = (probs * density).sum(1)
        probs, logs = (probs * density / total[:, None]) @ case.params["transition_probs"], logs + np.log(total)
    priors = {"noise_var": distributions.Uniform(0.2, 4.0)}
    found = jaxss.metropolis(KEY, case.of_variances, y, case.x, priors=priors, thin=30, chains=2)
    draws = np.asarray(found.samples["noise_var"])
    assert abs(draws.mean() - special.softmax(logs) @ grid) < 4 * draws.std() / np.sqrt(found.ess["noise_var"]) < 0.06


@cells("panel_loglik", "model.loglik", but=("model.loglik", "plain"))  # Those have a file of their own.
def test_a_batch_equals_a_loop(cell):
    case, batch = cell.case, batch_of(cell)[:2]
    found = jax.jit(jax.vmap(functools.partial(call, cell.function, case)))(*stacked(*batch))
    loop = [case.model.loglik(case.params, *data) for data in batch]
    np.testing.assert_allclose(found / 2 if cell.function == "panel_loglik" else found[0], loop, rtol=1e-9)


@cells("fit", "fit_many")
def test_the_fronts_give_the_estimate_of_mle(cell):
    found = call(cell.function, cell.case, cell.y, cell.case.x)
    found = found if cell.function == "fit" else found["a"]
    assert found.converged and found.nobs == np.count_nonzero(~np.isnan(cell.case.y))
    best = maximum(cell)
    if cell[:2] == ("NonlinearSystem", "fit_many"):  # It drops the leading gap, which a start of one's own can tell.
        best = jaxss.mle(cell.case.model, cell.y[1:], cell.case.x[1:])
    for name, value in best.params.items():
        assert name == "noise_df" or np.allclose(found.params[name], value, rtol=2e-3), name


@cells("dp_gibbs")
def test_dp_gibbs_finds_the_regimes_behind_the_regressor(cell):
    case = dataclasses.replace(cell.case, y=cell.y + 5 * cell.case.x[:, 0])
    found = call("dp_gibbs", case, case.y, case.x, warmup=300, max_warmup=300, draws=50, chains=2, thin=2)
    same = found.segmentation().labels == np.arange(ROWS) // 11 % 2
    assert same[~np.isnan(case.y)].mean() > 0.9
