"""A dynamic factor model of 50 series and 3 factors, with 10% gaps, learnt by EM.

Every matrix is free, 265 numbers in all. The factors are identified only up to an invertible map, so the fit is
judged by what does not depend on that map.

    python examples/factor_model.py [--figure factors.png]
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxss

SERIES, FACTORS, STEPS, GAPS = 50, 3, 300, 0.1


def build(params, x):
    noise = jaxss.diagonal_matrix(params["noise_var"])
    system = jaxss.StateSpace(
        params["transition"], params["loadings"], params["factor_cov"], noise, obs_intercept=params["mean"]
    )
    return jaxss.stationary(system)


MODEL = jaxss.Model(
    build,
    {
        "transition": jaxss.Real((FACTORS, FACTORS), start=0.5 * np.eye(FACTORS)),
        "factor_cov": jaxss.Covariance(FACTORS, start=np.eye(FACTORS), units=0),
        "loadings": jaxss.Real((SERIES, FACTORS), units=1),
        "mean": jaxss.Real(SERIES, units=1),
        "noise_var": jaxss.Positive(SERIES),
    },
)


def simulated(seed):
    """True parameters, the complete data, and the data with gaps."""
    rng = np.random.default_rng(seed)
    truth = {
        "transition": np.array([[0.9, 0.0, 0.0], [0.1, 0.6, 0.3], [0.0, -0.3, 0.6]]),
        "factor_cov": np.eye(FACTORS),
        "loadings": rng.normal(size=(SERIES, FACTORS)),
        "mean": rng.normal(size=SERIES),
        "noise_var": rng.uniform(0.5, 2, SERIES),
    }
    complete = jax.jit(lambda: jaxss.simulate(jax.random.key(seed), MODEL.system(truth), STEPS))()
    return truth, complete, np.where(rng.random((STEPS, SERIES)) < GAPS, np.nan, complete.observations)


def plot(path, gap, true_factor, fitted_factor):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.5), width_ratios=(1, 2), layout="constrained")
    left.semilogy(gap)
    left.set(xlabel="iteration", title="Log-likelihood still to gain")
    right.plot(true_factor, color="0.6", linewidth=2.5, label="true")
    right.plot(fitted_factor, linewidth=1, label="smoothed, after rotation")
    right.set(xlabel="time", title="First factor")
    right.legend()
    figure.savefig(path)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", help="where to save a plot")
    options = parser.parse_args(arguments)
    jax.config.update("jax_enable_x64", True)
    truth, complete, y = simulated(0)

    estimate = jaxss.em(MODEL, y, path=True)
    factors = np.asarray(jax.jit(lambda params: jaxss.smooth(MODEL.system(params), y).mean)(estimate.params))
    params = jax.device_get(estimate.params)

    regressors, true_factors = np.column_stack([np.ones(STEPS), factors]), np.asarray(complete.states)
    rotated = regressors @ np.linalg.lstsq(regressors, true_factors)[0]
    errors = (params["mean"] + factors @ params["loadings"].T - complete.observations)[np.isnan(y)]
    found = {
        "log-likelihood, fitted": estimate.loglik,
        "log-likelihood, true parameters": MODEL.loglik(truth, y),
        "root moduli, fitted": np.sort(np.abs(np.linalg.eigvals(params["transition"]))),
        "root moduli, true": np.sort(np.abs(np.linalg.eigvals(truth["transition"]))),
        "share of each factor recovered": 1 - (true_factors - rotated).var(0) / true_factors.var(0),
        "RMSE in the gaps": jnp.sqrt((errors**2).mean()),
        "RMSE of the noise alone": np.sqrt(truth["noise_var"].mean()),
    }
    print(f"{estimate.message} {estimate.iterations} iterations.")
    for label, value in found.items():
        print(f"{label:<34}{np.round(np.asarray(value), 3)}")
    if options.figure:
        gap = estimate.loglik - estimate.path[: int(estimate.iterations)]
        plot(options.figure, gap, true_factors[:, 0], rotated[:, 0])
    return estimate, found


if __name__ == "__main__":
    main()
