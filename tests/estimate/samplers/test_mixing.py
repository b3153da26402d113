import numpy as np
from numpy.testing import assert_allclose
from scipy import signal

from jaxss.estimate.samplers.mixing import effective_size, r_hat

DRAWS = signal.lfilter([1], [1, -0.5], np.random.default_rng(2).normal(size=(4, 5000)))


def test_an_autoregression_has_its_known_effective_size_however_heavy_its_tails():
    entries = np.stack([DRAWS, np.exp(5 * DRAWS)], -1)
    assert_allclose(r_hat(entries, if_constant=np.inf), 1, atol=0.01)
    assert_allclose(effective_size(entries, if_constant=1), 20_000 / 3, rtol=0.1)


def test_chains_that_differ_in_spread_or_level_or_that_drift_disagree():
    assert r_hat(DRAWS * [[1], [1], [1], [5]], if_constant=1) > 1.1
    assert r_hat(np.repeat([[2], [3]], 20, 1), if_constant=1) > 2
    assert r_hat(DRAWS + np.linspace(0, 3, 5000), if_constant=1) > 1.1


def test_equal_draws_get_the_value_asked_for_and_nan_stays():
    assert r_hat(np.ones((2, 20)), if_constant=1) == 1 and effective_size(np.ones((2, 20)), if_constant=40) == 40
    assert np.isnan(r_hat(np.full((2, 20), np.nan), if_constant=1))
