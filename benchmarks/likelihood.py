"""The likelihood, its gradient and a whole fit, beside statsmodels and dynamax.

    python benchmarks/likelihood.py [case ...]

Everything is float64 and goes through the public API. Answers are compared before they are timed. statsmodels keeps
its steady-state shortcut. dynamax has no diffuse start, so it gets a wide known one.
"""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import statsmodels.api as sm
from dynamax.linear_gaussian_ssm import inference
from timing import machine, milliseconds, race, table

import jaxss
from jaxss import Level, Noise, Seasonal, Trend

jax.config.update("jax_enable_x64", True)
VARIANCES = {"noise_var": 1.0, "level_var": 0.5, "slope_var": 0.01, "seasonal_var": 0.1}
STRUCTURAL = {
    "local level": (Level() + Noise(), {"level": "llevel"}),
    "trend + monthly seasonal": (Trend() + Seasonal(12) + Noise(), {"level": "lltrend", "seasonal": 12}),
    "trend + weekly seasonal": (Trend() + Seasonal(52) + Noise(), {"level": "lltrend", "seasonal": 52}),
}


def dynamax_loglik(system, y):
    noise = system.selection @ system.state_cov @ system.selection.T
    start = system.initial_mean, system.initial_cov + 1e6 * np.diag(system.diffuse)
    params = inference.make_lgssm_params(*start, system.transition, noise, system.design, system.obs_cov)
    return inference.lgssm_filter(params, y.reshape(len(y), -1)).marginal_loglik


def structural(model, n, seed=0):
    params = {name: jnp.array(value) for name, value in VARIANCES.items() if name in model.parameters}
    return params, jaxss.simulate(jax.random.key(seed), model.system(params), n).observations[:, 0]


def structural_case(model, options):
    params, y = structural(model, 1000)
    peer = sm.tsa.UnobservedComponents(np.asarray(y), use_exact_diffuse=True, **options)
    theta, offset = np.array(list(params.values())), peer.k_states * np.log(2 * np.pi) / 2
    return model.system, model.loglik, params, y, lambda: peer.loglike(theta) + offset


def dense_case():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(4, 6)), rng.normal(size=(2, 4))
    matrices = {"transition": 0.3 * rng.normal(size=(4, 4)), "design": rng.normal(size=(2, 4))}
    matrices |= {"state_cov": roots[0] @ roots[0].T / 6, "obs_cov": roots[1] @ roots[1].T / 4}

    def build(matrices):
        return jaxss.StateSpace(**matrices, initial_cov=np.eye(4))

    y = jaxss.simulate(jax.random.key(0), build(matrices), 1000).observations
    peer = sm.tsa.statespace.MLEModel(np.asarray(y), k_states=4).ssm
    for name, matrix in (matrices | {"selection": np.eye(4)}).items():
        peer[name] = matrix
    peer.initialize_known(np.zeros(4), np.eye(4))
    return build, lambda matrices, y: jaxss.loglik(build(matrices), y), jax.device_put(matrices), y, peer.loglike


def compared(ours, theirs):
    return f"{milliseconds(ours.best)} / {milliseconds(theirs.best)} = **{theirs.best / ours.best:.1f}x**"


def likelihood_cells(build, loglik, params, y, statsmodels_value):
    value, both = jax.jit(loglik), jax.jit(jax.value_and_grad(loglik))
    dynamax_both = jax.jit(jax.value_and_grad(lambda params, y: dynamax_loglik(build(params), y)))
    values = race(lambda: value(params, y), statsmodels_value)
    gradients = race(lambda: both(params, y), lambda: dynamax_both(params, y))
    np.testing.assert_allclose(values[0].result, values[1].result, rtol=1e-7)
    for name, gradient in gradients[0].result[1].items():
        theirs = gradients[1].result[1][name]
        theirs = (theirs + theirs.T) / 2 if name.endswith("cov") else theirs
        np.testing.assert_allclose(gradient, theirs, rtol=1e-3, atol=1e-3)
    return [compared(*values), compared(*gradients), f"{gradients[0].first:.1f} s / {gradients[1].first:.1f} s"]


def fit_cell(model, options):
    """Eight simulated series in all, since the number of iterations varies from one to the next."""
    series = [np.asarray(structural(model, 144, seed)[1]) for seed in range(8)]
    peers = [sm.tsa.UnobservedComponents(y, use_exact_diffuse=True, **options) for y in series]
    ours, theirs = race(
        lambda: [jaxss.mle(model, y).loglik for y in series], lambda: [peer.fit(disp=0).llf for peer in peers], rounds=3
    )
    assert (np.array(ours.result) >= np.array(theirs.result) + peers[0].k_states * np.log(2 * np.pi) / 2 - 1e-4).all()
    ours.best, theirs.best = ours.best / len(series), theirs.best / len(series)
    return compared(ours, theirs)


def main(chosen):
    warnings.simplefilter("ignore")
    print(machine("jax", "statsmodels", "dynamax"), "\n")
    rows = []
    for name in ["local level", "dense, 4 states, 2 series", *list(STRUCTURAL)[1:]]:
        if chosen and not any(word in name for word in chosen):
            continue
        case = structural_case(*STRUCTURAL[name]) if name in STRUCTURAL else dense_case()
        fitted = name in STRUCTURAL and "weekly" not in name
        rows.append([name, *likelihood_cells(*case), fit_cell(*STRUCTURAL[name]) if fitted else ""])
    peers = ["value / statsmodels", "value and gradient / dynamax", "its first call / dynamax", "fit / statsmodels"]
    table(["model", *peers], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
