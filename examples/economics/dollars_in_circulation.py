"""How many dollars circulate in Cambodia? (de Zamaróczy and Sa 2002). The data are simulated.

With V the velocity of money and k the dollars held for each riel, the states are log V and log(1 + k):

    log riels[t] = log GDP[t] - log V[t] - log(1 + k[t])
    log V[t]      = a1 log V[t-1] + a2 inflation[t] + a3 depreciation[t] + u
    log(1 + k[t]) = b1 log(1 + k[t-1]) + b2 log exchange_rate[t] + v

Only the sum of the states is seen. They can be told apart only while a1 differs from b1, and their levels rest on
there being no intercepts, so on the units of the exchange rate. Nothing keeps k positive.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxss
from jaxss import Interval, Model, Positive, Real, StateSpace

jax.config.update("jax_enable_x64", True)
TRUTH = {"a1": 0.5, "a2": 1.5, "a3": 0.8, "b1": 0.9, "b2": 0.1, "u_var": 0.01**2, "v_var": 0.01**2}


def build(params, x):
    """The columns of `x` are log GDP, inflation, depreciation and the log exchange rate."""
    push = jnp.stack([params["a2"] * x[:, 1] + params["a3"] * x[:, 2], params["b2"] * x[:, 3]], 1)
    system = StateSpace(
        jnp.diag(jnp.stack([params["a1"], params["b1"]])),
        [[-1.0, -1.0]],
        jnp.diag(jnp.stack([params["u_var"], params["v_var"]])),
        0.0,
        obs_intercept=x[:, :1],
        state_intercept=jnp.roll(push, -1, 0),  # Row t leads to t + 1; the last row is not used.
    )
    return system.replace(initial_cov=np.eye(2))


KINDS = {"a1": Interval(-1, 1, start=0.3), "a2": Real(), "a3": Real(), "b1": Interval(-1, 1, start=0.8), "b2": Real()}
MODEL = Model(build, KINDS | {"u_var": Positive(), "v_var": Positive()})


def simulate(n=400, seed=0):
    """Log riels, the regressors and the true states."""
    rng, p = np.random.default_rng(seed), TRUTH
    inflation, depreciation, growth = 0.03 * rng.normal(size=(3, n))
    x = np.c_[growth.cumsum(), inflation, depreciation, 1.5 + depreciation.cumsum()]
    states = np.zeros((n, 2))
    states[0, 1] = 1.5
    for t in range(1, n):
        push = [p["a2"] * inflation[t] + p["a3"] * depreciation[t], p["b2"] * x[t, 3]]
        states[t] = [p["a1"], p["b1"]] * states[t - 1] + push + np.sqrt([p["u_var"], p["v_var"]]) * rng.normal(size=2)
    return x[:, 0] - states.sum(1), x, states


def main():
    y, x, states = simulate()
    estimate = jaxss.mle(MODEL, y, x)
    print(pd.DataFrame({"estimate": {name: float(v) for name, v in estimate.params.items()}, "truth": TRUTH}))
    smoothed = jaxss.smooth(MODEL.system(estimate.params, x), y, cov=False).mean
    print(f"Dollars for each riel at the end: {np.expm1(smoothed[-1, 1]):.2f}, truly {np.expm1(states[-1, 1]):.2f}")
    observable = {}
    for a1 in (TRUTH["a1"], TRUTH["b1"]):
        system = StateSpace(np.diag([a1, TRUTH["b1"]]), [[-1, -1]], np.eye(2), 0.0)
        observable[a1] = bool(jaxss.properties(system).observable)
        print(f"With a1 = {a1} and b1 = {TRUTH['b1']}, observable: {observable[a1]}")
    return estimate, observable


if __name__ == "__main__":
    main()
