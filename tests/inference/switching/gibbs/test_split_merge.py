"""The two marginal densities that judge a split or a merge, against other ways to compute them."""

import itertools

import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from jaxss.inference.switching.gibbs import conjugate, split_merge
from jaxss.inference.switching.gibbs.franchise import Franchise


def test_the_prior_of_a_path_is_that_of_its_urns():
    rng = np.random.default_rng(0)
    path, shared = rng.integers(3, size=30), np.array([0.5, 0.3, 0.2, 1e-150])
    urns, expected = 7 * (0.4 * shared + 0.6 * np.eye(4)), np.log(shared[path[0]])
    for before, after in itertools.pairwise(path):
        expected += np.log(urns[before, after] / urns[before].sum())
        urns[before, after] += 1
    chain = Franchise(None, None, 7.0, 1.0, 0.6)
    assert_allclose(jax.jit(split_merge.log_path_prior)(path, np.log(shared), chain), expected)


def test_the_evidence_of_a_regression_is_a_matrix_t_density():
    rng = np.random.default_rng(1)
    inputs, y, scale = rng.normal(size=(9, 3)), rng.normal(size=(9, 2)), np.array([[2.0, 0.8], [0.8, 1.0]])
    prior = conjugate.Conjugate(rng.normal(size=(2, 3)), np.diag([0.5, 1, 2]) + 0.1, 4.0, scale)
    members = np.array([np.arange(9) < 4, np.arange(9) > 1])
    found = jax.jit(conjugate.log_evidence)(prior, members.astype(float), inputs, y)
    for rows, log_evidence in zip(members, found, strict=True):
        # Bayes' rule holds at any covariance: p(y) = p(y | cov) p(cov) / p(cov | y).
        errors, count = y[rows] - inputs[rows] @ prior.mean.T, rows.sum()
        among_rows = np.eye(count) + inputs[rows] @ np.linalg.solve(prior.precision, inputs[rows].T)
        posterior = stats.invwishart(4 + count, scale + errors.T @ np.linalg.solve(among_rows, errors))
        given = stats.matrix_normal.logpdf(errors, rowcov=among_rows, colcov=np.eye(2))
        expected = given + stats.invwishart(4, scale).logpdf(np.eye(2)) - posterior.logpdf(np.eye(2))
        assert_allclose(log_evidence - count * np.log(np.pi), expected)
