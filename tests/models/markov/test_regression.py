import itertools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxss
from jaxss import MarkovRegression
from jaxss.inference.switching import collapse, hamilton

EVERYTHING = "mean", "variance", "ar", "regressors"
MODELS = [
    MarkovRegression(2, 2, switching=EVERYTHING, regressors=["a"], transition_regressors=["b"]),
    MarkovRegression(3, 1, switching=["mean", "ar", "b"], regressors=["a", "b"], form="intercept"),
    MarkovRegression(2, 2, switching="variance", regressors=["a", "b"]),
]


def random_params(model, rng):
    params = {name: 0.6 * rng.normal(size=kind.shape) for name, kind in model.parameters.items()}
    moves = rng.dirichlet(np.full(model.regimes, 2), model.regimes)
    return params | {"transition_probs": moves, "noise_var": np.exp(params["noise_var"])}


def by_enumeration(model, params, y, x):
    """For every path over all rows of x: its log density with y, and the mean and variance of the row after y."""
    k, n, order = model.regimes, len(x), model.order
    paths, column = np.array(list(itertools.product(range(k), repeat=n))), dict(zip("ab", x.T, strict=True))
    logits = np.log(params["transition_probs"]) + np.zeros((n, 1, 1))
    for name in model.transition_regressors:
        logits[..., :-1] += column[name][:, None, None] * params[f"{name}_transition"]
    into = special.softmax(logits, -1)
    joint = np.log(np.linalg.matrix_power(into[0], 999)[0, paths[:, 0]])
    joint += np.log(into[np.arange(1, n), paths[:, :-1], paths[:, 1:]]).sum(1)

    def along(name, *shape):
        return np.broadcast_to(params[name], (k, *shape))[paths]

    level = along(model.form) + sum(along(f"{name}_coef") * column[name] for name in model.regressors)
    y = np.append(y, np.nan)
    past = y - level * (model.form == "mean")
    for t in range(order, n):
        mean = level[:, t] + (along("ar", order)[:, t] * past[:, t - 1 - np.arange(order)]).sum(1)
        joint += np.nan_to_num(stats.norm.logpdf(y[t], mean, np.sqrt(along("noise_var")[:, t])))
    return paths, joint, mean, along("noise_var")[:, -1]


@pytest.mark.parametrize("model", MODELS, ids=["hamilton", "intercept", "variance"])
def test_likelihood_probabilities_and_forecast_equal_the_sum_over_paths(model):
    rng = np.random.default_rng(0)
    params, y, x = random_params(model, rng), rng.normal(size=8), rng.normal(size=(9, 2))
    y[3] = np.nan
    paths, joint, means, variances = by_enumeration(model, params, y, x)
    weights = special.softmax(joint)

    @jax.jit
    def found(params):
        ahead = collapse.look_ahead(hamilton.outlooks(model.system_at(params, x), np.append(y, np.nan), 1)(7), 1)
        relabelled = model.loglik(model.canonical(params), y, x[:8])
        return model.loglik(params, y, x[:8]), relabelled, model.probabilities(params, y, x[:8]).smoothed, *ahead[:3]

    loglik, relabelled, smoothed, probs, mean, cov = found(params)
    assert_allclose([loglik, relabelled], special.logsumexp(joint), rtol=1e-10)
    assert_allclose(np.vstack([smoothed, probs]), np.tensordot(weights, np.eye(model.regimes)[paths], 1), atol=1e-10)
    assert_allclose(mean, weights @ means)
    assert_allclose(cov, weights @ (variances + means**2) - (weights @ means) ** 2)


def test_relabelling_orders_the_regimes_unless_fixed_values_name_them():
    params = random_params(MODELS[0], np.random.default_rng(1)) | {"mean": np.array([2.0, 1.0])}
    ordered = jax.jit(MODELS[0].canonical)(params)
    assert_allclose(ordered["noise_var"], params["noise_var"][::-1])
    assert_allclose(ordered["b_transition"], -params["b_transition"][::-1])
    assert_allclose(MODELS[0].fix(noise_var=params["noise_var"]).canonical(params)["mean"], [2, 1])


def test_hamiltons_probabilities(shared):
    folder = shared / "reference/hamilton-1989"
    expected, y = json.loads((folder / "expected.json").read_text()), pd.read_csv(folder / "data.csv")["gnp_growth"]
    params, model = expected["params"], MarkovRegression(regimes=2, order=4)
    params["noise_var"] = params.pop("sigma") ** 2
    probs, states = model.probabilities(params, y), pd.read_csv(folder / "expected-states.csv")[4:]
    assert_allclose(model.loglik(params, y), expected["loglik"], atol=1e-4)
    assert_allclose(probs.filtered[4:, 1], states["filtered_prob_1"], atol=1e-5)
    assert_allclose(probs.smoothed[4:, 1], states["smoothed_prob_1"], atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MarkovRegression(1), "regimes must be at least 2"),
        (lambda: MarkovRegression(switching="ar"), "each entry of switching"),
        (lambda: MarkovRegression(switching=[]), "each entry of switching"),
        (lambda: MarkovRegression(3, 12), 'form="intercept"'),
        (lambda: jaxss.mle(MarkovRegression(), np.ones((9, 2))), "one series"),
        (lambda: jaxss.mle(MarkovRegression(), np.ones(9), np.ones(9)), "no regressors"),
        (lambda: jaxss.mle(MarkovRegression(regressors="a"), np.ones(9), np.ones(8)), "x has 8 rows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
