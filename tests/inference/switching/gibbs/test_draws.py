import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from jaxss._compile import small
from jaxss.inference.switching.gibbs import draws, franchise


def test_gamma_draws_have_the_right_distribution_even_for_tiny_shapes():
    shapes = np.array([1e-4, 0.3, 1.0, 7.5, 1e6])
    found = jax.jit(draws.log_gamma)(jax.random.key(0), np.repeat(shapes[:, None], 20_000, 1))
    for shape, logs in zip(shapes, np.asarray(found), strict=True):
        assert stats.kstest(logs, stats.loggamma(shape).cdf).pvalue > 1e-3


def test_table_counts_have_the_chinese_restaurant_mean():
    rng, cells, mass = np.random.default_rng(0), np.tile([0, 1, 1], 10), np.array([0.5, 4.0])
    present = np.arange(30) < 24
    counts, opens = jax.jit(jax.vmap(franchise.seat, (0, None, None, None)))(
        rng.random((20_000, 30)), cells, present, mass
    )
    assert_allclose(counts[0], [8, 16])
    for cell, a in enumerate(mass):
        assert_allclose(
            np.asarray(opens)[:, cells == cell].sum(1).mean(), (a / (a + np.arange(counts[0, cell]))).sum(), atol=0.05
        )


def test_products_are_the_same_whole_in_rows_or_unrolled():
    rng = np.random.default_rng(1)
    for batch in 2, 70, 500:
        a, b = rng.normal(size=(4, 5, batch)), rng.normal(size=(5, 6, batch))
        assert_allclose(jax.jit(small.matmul)(a, b), np.einsum("ijb,jkb->ikb", a, b), atol=1e-12)


def test_pick_inverts_the_cumulative_sum_and_never_takes_a_zero_weight():
    weights, u = np.array([0, 1, 0, 0, 0, 0, 0, 0, 2, 5, 0.0]), np.array([0, 0.124, 0.125, 0.374, 0.375, 1])
    assert_allclose(jax.jit(jax.vmap(draws.pick, (None, 0)))(weights, u), [1, 1, 8, 8, 9, 9])
