import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxss
from jaxss.estimate.dirichlet.labels import consensus

pytestmark = pytest.mark.heavy

KEY = jax.random.key(0)
SHORT = {"warmup": 300, "max_warmup": 300, "draws": 300, "thin": 2, "chains": 1}


@pytest.mark.parametrize("sampler", ["blocked", pytest.param("neal", marks=pytest.mark.slow)])
def test_old_faithful(shared, sampler):
    y = pd.read_csv(shared / "data/old-faithful.csv")["waiting"].to_numpy()
    priors = {"concentration": 0.1, "coef_mean": 0.0, "coef_spread": 10.0, "noise_df": 1.0, "noise_var": 0.01}
    effort = SHORT | {"draws": 600, "thin": 10} if sampler == "blocked" else SHORT
    result = jaxss.dp_gibbs(KEY, jaxss.DPMixture(method=sampler, **priors), y, **effort)
    draws = result.pooled_samples()
    two = np.argsort(-draws["weights"], 1)[:, [1, 0]]
    mean, variance, weight = (
        np.take_along_axis(a, two, 1) for a in (draws["coefs"][..., 0], draws["noise_var"], draws["weights"])
    )
    assert_allclose([mean.mean(0), np.sqrt(variance).mean(0)], [[54.46, 79.90], [6.12, 6.33]], atol=0.2)
    assert_allclose(weight[:, 0].mean(), 0.359, atol=0.01)
    assert_allclose(np.exp(result.log_density(KEY, np.arange(10, 130.0))).sum(), 1, atol=2e-3)


def test_groups_share_regressions_but_not_weights():
    rng, groups = np.random.default_rng(0), np.repeat(["a", "b", "c"], 100)
    truth = (rng.random(300) < np.repeat([0.0, 0.5, 1.0], 100)).astype(int)
    x = rng.uniform(1, 3, 300)
    y = np.array([-2, 3])[truth] * x + 0.5 * rng.normal(size=300)
    result = jaxss.dp_gibbs(KEY, jaxss.HDPMixture(groups), np.where(np.arange(300) == 5, np.nan, y), x, **SHORT)
    assert (result.segmentation().labels == truth).mean() > 0.98
    assert_allclose(result.means["coefs"][[0, -1], 1], [-2, 3], atol=0.25)
    density = np.exp(result.log_density(KEY, [6.0], [2.0]))[0]
    assert_allclose(density / density[2], [0, truth[100:200].mean(), 1], atol=0.05)
    with pytest.raises(ValueError, match=r"x must have shape \(1, 1\)"):
        result.log_density(KEY, [6.0])
    with pytest.raises(TypeError, match="no time order"):
        result.simulate(KEY, 3)


def test_the_consensus_does_not_depend_on_labels():
    rng, truth = np.random.default_rng(1), np.repeat([0, 1, 0, 2], 20)
    noisy = np.where(rng.random((200, 80)) < 0.1, rng.integers(4, size=(200, 80)), truth)
    labels, probs = consensus(np.stack([rng.permutation(9)[draw] for draw in noisy]))
    assert_array_equal(labels, truth)
    assert_array_equal(probs, consensus(noisy)[1])
    assert_allclose(probs[np.arange(80), truth], 0.93, atol=0.08)


Y = np.sin(np.arange(20.0))


@pytest.mark.parametrize(
    ("model", "y", "x", "message"),
    [
        (lambda: jaxss.HDPRegression(), np.full(20, 4.5), None, "constant"),
        (lambda: jaxss.HDPRegression(), np.full(20, np.nan), None, "0 observed values"),
        (lambda: jaxss.HDPRegression(), np.ones((20, 2)), None, "one series"),
        (lambda: jaxss.HDPRegression(), Y, np.ones(19), "one row for each"),
        (lambda: jaxss.HDPRegression(), Y, np.zeros(20), "column of x is zero"),
        (lambda: jaxss.HDPRegression(select=True), Y, None, "select needs regressors"),
        (lambda: jaxss.HDPRegression(select=2.0), Y, Y**2, "select must be"),
        (lambda: jaxss.HDPRegression(shock_prior=(0, 1.0)), Y, None, "degrees of freedom"),
        (lambda: jaxss.HDPRegression(noise_prior=1.0), Y, None, "must be a pair"),
        (lambda: jaxss.HDPRegression(dynamics="var"), Y, None, "dynamics must be"),
        (lambda: jaxss.HDPSLDS(design=np.eye(2)), Y, None, "design must be"),
        (lambda: jaxss.HDPSLDS(), Y, Y, "no regressors"),
        (lambda: jaxss.HDPHMM(), np.append(Y, np.inf), None, "infinity"),
        (lambda: jaxss.HDPHMM(), Y, np.ones(20), "collinear"),
        (lambda: jaxss.HDPHMM(stickiness=1.0), Y, None, "below 1"),
        (lambda: jaxss.DPMixture(concentration=(1, -1)), Y, None, "positive"),
        (lambda: jaxss.HDPMixture([0, 1]), Y, None, "groups must have shape"),
    ],
)
def test_bad_input(model, y, x, message):
    with pytest.raises(ValueError, match=message):
        jaxss.dp_gibbs(KEY, model(), y, x)


def test_tracing_and_other_models_are_refused():
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.jit(lambda y: jaxss.dp_gibbs(KEY, jaxss.HDPHMM(), y))(Y)
    with pytest.raises(TypeError, match="mle or nuts"):
        jaxss.dp_gibbs(KEY, jaxss.MarkovRegression(), Y)
    with pytest.raises(TypeError, match="Use find_regimes"):
        jaxss.fit(jaxss.HDPHMM(), Y)
