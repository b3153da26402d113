"""Each distribution of y given its signal, against SciPy and against exact arithmetic."""

import decimal
import math

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxss.inference.families import predictive
from jaxss.inference.families.distributions import Counts, Student, Successes, Volatility
from jaxss.inference.predictive import GaussianMixture

COUNTS = np.array([0.0, 1, 2, 9, 10, 11, 12, 12])
VALUES = np.array([0.0, -0.3, 2, 40, -1e-9, 1, 0.5, -3])
SIGNAL = np.array([-2.0, 0.3, -9, 1, 5, 0.7, 2, -1])
F = np.float64


def negative_binomial(a):
    return Counts(F(3), F(a)), COUNTS, lambda s: stats.nbinom(1 / a, 1 / (1 + 3 * a * np.exp(s)))


FAMILIES = {
    "poisson": (Counts(F(3)), COUNTS, lambda s: stats.poisson(3 * np.exp(s))),
    "no dispersion": (Counts(F(3), F(0)), COUNTS, lambda s: stats.poisson(3 * np.exp(s))),
    "little dispersion": negative_binomial(1e-3),
    "much dispersion": negative_binomial(0.4),
    "binomial": (Successes(F(12)), COUNTS, lambda s: stats.binom(12, special.expit(s))),
    "student": (Student(F(0.7), F(6.5)), VALUES, lambda s: stats.t(6.5, s, 0.7)),
    "nearly normal": (Student(F(0.7), F(1e18)), VALUES, lambda s: stats.norm(s, 0.7)),
    "volatility": (Volatility(), VALUES, lambda s: stats.norm(0, np.exp(s / 2))),
}


@jax.jit
def density_and_slopes(dist, y, signal):
    first = jax.grad(lambda signal: dist.log_density(y, signal).sum())
    automatic = first(signal), -jax.grad(lambda signal: first(signal).sum())(signal)
    return dist.log_density(y, signal), dist.slopes(y, signal), automatic


log_density = jax.jit(lambda dist, y, signal: dist.log_density(y, signal))


@pytest.mark.parametrize("name", FAMILIES)
def test_density_is_scipys_and_slopes_are_its_derivatives(name):
    dist, y, reference = FAMILIES[name]
    density, slopes, automatic = density_and_slopes(dist, y, SIGNAL)
    expected = reference(SIGNAL).logpmf(y) if y is COUNTS else reference(SIGNAL).logpdf(y)
    np.testing.assert_allclose(density, expected, rtol=1e-10)
    np.testing.assert_allclose(slopes, automatic, rtol=1e-8, atol=1e-12)


def test_score_of_the_dispersion_at_zero_is_that_of_the_overdispersion_test():
    score = jax.jit(jax.jacfwd(lambda a: Counts(F(3), a).log_density(COUNTS, SIGNAL)))(0.0)
    np.testing.assert_allclose(score, ((COUNTS - 3 * np.exp(SIGNAL)) ** 2 - COUNTS) / 2, rtol=1e-10)


@pytest.mark.parametrize(("dtype", "count", "error"), [(np.float64, 10**13, 1e-7), (np.float32, 10**6, 1e-2)])
def test_huge_counts_keep_their_digits(dtype, count, error):
    """The plain formula subtracts numbers near y log y, and would be wrong by 0.06 and by 1."""
    signal = dtype(math.log(count) + 2 / math.sqrt(count))
    with decimal.localcontext(prec=50):
        y, log_mean = decimal.Decimal(count), decimal.Decimal(float(signal))
        log_factorial = y * y.ln() - y + (decimal.Decimal(2 * math.pi) * y).ln() / 2 + 1 / (12 * y)
        expected = float(y * log_mean - log_mean.exp() - log_factorial)
    found = log_density(Counts(dtype(1)), dtype(count), signal)
    assert found.dtype == dtype
    assert abs(found - expected) < error


@pytest.mark.parametrize("name", ["poisson", "much dispersion", "binomial", "student", "volatility"])
def test_predictive_distribution_agrees_with_draws_from_scipy(name):
    dist, _, reference = FAMILIES[name]
    rng, size = np.random.default_rng(1), 100_000
    signal = rng.normal(0.4, 0.5, size)
    truth = reference(signal).rvs(random_state=rng)
    # The same distribution, as one Gaussian and as a mixture over fifty draws of the parameters.
    centres = 0.4 + 0.3 * stats.zscore(stats.norm.ppf((np.arange(50) + 0.5) / 50))
    for means, deviation in (np.array([0.4]), 0.5), (centres, 0.4):
        mixture = GaussianMixture(means[:, None, None], np.full((len(means), 1, 1), deviation))
        each = jax.tree.map(lambda leaf, shape=mixture.means.shape: np.broadcast_to(leaf, shape), dist)
        found = predictive.FamilyPredictive(mixture, each).summaries(0.9, True)
        assert abs(found["mean"] - truth.mean()) < 0.015 * truth.std()
        np.testing.assert_allclose(found["stderr"], truth.std(), rtol=0.02)
        for end, probability in (found["lower"].item(), 0.05), (found["upper"].item(), 0.95):
            assert (truth < end).mean() - 0.004 < probability < (truth <= end).mean() + 0.004
            assert end % 1 == 0 or not predictive.is_discrete(dist)
    for drawn in predictive.draw(rng, dist, signal), jax.jit(dist.draw)(jax.random.key(0), signal[:10_000]):
        assert stats.ks_2samp(drawn, truth).pvalue > 1e-3


def test_intervals_of_huge_vague_and_unexposed_counts():
    signal = GaussianMixture(np.array([[[30.0], [0.0], [1.0], [np.nan]]]), np.array([[[0.1], [30.0], [1.0], [np.nan]]]))
    found = predictive.FamilyPredictive(signal, Counts(np.array([[[1.0], [1], [0], [1]]]))).summaries(0.95)
    np.testing.assert_allclose(found["lower"][:, 0], [np.exp(30 - 0.196), 0, 0, np.nan], rtol=2e-3)
    np.testing.assert_allclose(np.log1p(found["upper"][:, 0]), [30.196, 58.8, 0, np.nan], rtol=1e-2)
