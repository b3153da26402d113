"""AR(2), MA(1) and ARMA(1,1) in state-space form: different states, one likelihood (Solera Ramírez 2003).

The series is yearly growth of US real GDP, standing in for Costa Rica's monthly activity index.
"""

import jax
import numpy as np

import jaxss
from jaxss import SARIMAX, StateSpace, stationary

jax.config.update("jax_enable_x64", True)


def form(transition, selection, design, variance, **options):
    """A process with one shock, observed without noise."""
    return StateSpace(transition, [design], variance, 0.0, selection=np.c_[selection], **options)


def ar2(constant, ar, variance):
    """The state is (y[t], y[t-1])."""
    return stationary(form([ar, [1, 0]], [1, 0], [1, 0], variance, state_intercept=[constant, 0]))


def compare(y):
    """The log-likelihood of `y` under each form of each process."""
    phi, theta, variance = 0.8, 0.4, 1.5
    pairs = {
        "ARIMA(0,2,0)": (
            form([[2, -1], [1, 0]], [1, 0], [1, 0], variance),  # (y[t], y[t-1])
            form([[1, 1], [0, 1]], [1, 1], [1, 0], variance),  # (y[t], y[t] - y[t-1])
        ),
        "MA(1)": (
            stationary(form([[0, theta], [0, 0]], [1, 1], [1, 0], variance)),  # (y[t], e[t])
            stationary(form([[0, 0], [1, 0]], [1, 0], [1, theta], variance)),  # (e[t], e[t-1])
        ),
        "ARMA(1,1)": (
            stationary(form([[0, 0], [theta, phi]], [1, 1], [0, 1], variance)),  # (e[t], y[t])
            stationary(form([[phi, 0], [1, 0]], [1, 0], [1, theta], variance)),  # an AR(1) and its lag
        ),
    }
    return {name: [float(jaxss.loglik(system, y)) for system in pair] for name, pair in pairs.items()}


def main():
    growth = 100 * jaxss.datasets.us_macro()["realgdp"].pct_change(4).dropna()
    logliks = compare(growth - growth.mean())
    for name, (first, second) in logliks.items():
        print(f"{name:13} {first:.8f} {second:.8f}")
    estimate = jaxss.mle(SARIMAX((2, 0, 0), constant=True), growth)
    ar, variance = np.asarray(estimate.params["ar"]), float(estimate.params["innovation_var"])
    constant = float(estimate.params["mean"]) * (1 - ar.sum())
    by_hand = float(jaxss.loglik(ar2(constant, ar, variance), growth))
    print(f"AR(2): constant {constant:.4f}, coefficients {ar.round(4)}, variance {variance:.4f}")
    print(f"{'AR(2)':13} {estimate.loglik:.8f} {by_hand:.8f}")
    return logliks | {"AR(2)": [float(estimate.loglik), by_hand]}, [constant, *ar, variance]


if __name__ == "__main__":
    main()
