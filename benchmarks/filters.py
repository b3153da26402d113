"""The methods beside each other and beside statsmodels.

    python benchmarks/filters.py [case ...]

The cases are "declared", "dense" and "crossover" for many series, and "one" for one. Everything is float64 and has
10% gaps. Answers are compared before they are timed. In brackets is the first call, which compiles.
"""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from timing import machine, milliseconds, race, table

import jaxss

jax.config.update("jax_enable_x64", True)
STEPS = 500


def panel(series, form, states=3):
    """A factor model, its data, and statsmodels' log-likelihood with its own device for many series."""
    rng = np.random.default_rng(0)
    variances, design, eye = rng.uniform(0.5, 2, series), rng.normal(size=(series, states)), np.eye(states)
    y = np.where(rng.random((STEPS, series)) < 0.1, np.nan, rng.normal(size=(STEPS, series)))
    matrices = {"transition": 0.7 * eye, "design": design, "state_cov": eye, "selection": eye}
    peer = KalmanFilter(series, states, obs_cov=np.diag(variances), **matrices)
    peer.bind(y)
    peer.initialize_known(np.zeros(states), eye)
    peer.filter_univariate = True
    return jaxss.StateSpace(**matrices, obs_cov=form(variances), initial_cov=eye), jnp.asarray(y), peer.loglike


def row(case, methods, gradient=False):
    system, y, peer = case
    function = jax.value_and_grad(jaxss.loglik) if gradient else jaxss.loglik
    ours = [functools.partial(jax.jit(functools.partial(function, method=method)), system, y) for method in methods]
    timings = race(*ours, *([] if gradient else [peer]), rounds=2)
    values = [timing.result[0] if gradient else timing.result for timing in timings]
    np.testing.assert_allclose(values, peer(), rtol=1e-9)
    cells = [f"{milliseconds(timing.best)} ({timing.first:.1f} s)" for timing in timings[: len(methods)]]
    return [*cells, "" if gradient else milliseconds(timings[-1].best)]


def many(form, sizes, gradient_at=()):
    methods = "kalman", "information"
    rows = [[series, "value", *row(panel(series, form), methods)] for series in sizes]
    rows += [[series, "value and gradient", *row(panel(series, form), methods, True)] for series in gradient_at]
    table([f"series, {form.__name__}", "", *methods, "statsmodels"], rows)


def crossover():
    """The smallest sizes at which "auto" leaves the plain filter."""
    forms = jaxss.diagonal_matrix, np.diag
    cases = [(forms[0], 64, 4), (forms[0], 192, 12), (forms[1], 24, 3), (forms[1], 24, 12)]
    rows = [[form.__name__, p, m, *row(panel(p, form, m), ("kalman", "auto"))] for form, p, m in cases]
    table(["obs_cov", "series", "states", "kalman", "auto", "statsmodels"], rows)


def one():
    methods, case = ("kalman", "information", "square_root", "parallel"), panel(1, np.diag)
    rows = [["value", *row(case, methods)], ["value and gradient", *row(case, methods, True)]]
    table(["one series", *methods, "statsmodels"], rows)


CASES = {
    "declared": lambda: many(jaxss.diagonal_matrix, (50, 200, 800), (200,)),
    "dense": lambda: many(np.diag, (50, 200)),
    "crossover": crossover,
    "one": one,
}

if __name__ == "__main__":
    print(machine("jax", "statsmodels"), end="\n\n")
    for name in sys.argv[1:] or CASES:
        CASES[name]()
