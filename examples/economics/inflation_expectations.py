"""Expected inflation as a hidden state (Hamilton 1985; Misas and Vásquez 2002), on US data in place of Colombia's.

With e expected inflation, r = i - e the real rate, and each sum over the lags 1 to p:

    r[t]  = k1 + psi0 e[t] + sum(phi r + psi e + xi pi) + u1
    e[t]  = k2 + sum(alpha r + beta e + gamma pi) + u2
    pi[t] = e[t] + u3

Here i is the Treasury bill rate and pi the inflation over the quarter that follows. The state is e and its p lags.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxss
from jaxss import Model, Positive, Real, StateSpace

jax.config.update("jax_enable_x64", True)


def build(params, x):
    """`x` holds i and pi, each at lags 0 to p, and the distribution of the first state."""
    i, pi, lags = x["i"], x["pi"], len(params["phi"])
    first = jnp.eye(lags + 1)[0]
    transition = jnp.eye(lags + 1, k=-1).at[0, :-1].set(params["beta"] - params["alpha"])
    rate = jnp.concatenate([1 + params["psi0"][None], params["psi"] - params["phi"]])
    known_rate = params["k1"] + i[:, 1:] @ params["phi"] + pi[:, 1:] @ params["xi"]
    # Row t of the state's intercept leads to t + 1, whose lags 1 to p are lags 0 to p - 1 of row t.
    known_next = params["k2"] + i[:, :-1] @ params["alpha"] + pi[:, :-1] @ params["gamma"]
    return StateSpace(
        transition,
        jnp.stack([rate, first]),
        params["u2_var"],
        jaxss.diagonal_matrix(jnp.stack([params["u1_var"], params["u3_var"]])),
        selection=first[:, None],
        state_intercept=known_next[:, None] * first,
        obs_intercept=known_rate[:, None] * jnp.array([1, 0]),
        initial_mean=jnp.full(lags + 1, x["mean"]),
        initial_cov=x["variance"] * jnp.eye(lags + 1),
    )


def model_of(lags):
    persistent = 0.8 * np.eye(lags)[0]
    kinds = {name: Real() for name in ("k1", "k2", "psi0")}
    kinds |= {name: Real(lags) for name in ("psi", "xi", "alpha", "gamma")}
    kinds |= {name: Real(lags, start=persistent) for name in ("phi", "beta")}
    return Model(build, kinds | {f"u{j}_var": Positive() for j in (1, 2, 3)})


def arrange(i, pi, lags):
    """The observations and the model's `x`. The first rows serve only as lags."""
    i, pi = (np.lib.stride_tricks.sliding_window_view(series, lags + 1)[:, ::-1] for series in (i, pi))
    return np.c_[i[:, 0], pi[:, 0]], {"i": i, "pi": pi, "mean": pi[0].mean(), "variance": pi.var()}


def main(lags=4):
    macro = jaxss.datasets.us_macro()
    data = pd.DataFrame({"rate": macro["tbilrate"], "inflation": macro["infl"].shift(-1)}).dropna()
    model, (y, x) = model_of(lags), arrange(data["rate"], data["inflation"], lags)
    estimate = jaxss.mle(model, y, x, max_iterations=3000)
    print(f"{6 * lags + 6} parameters, log-likelihood {estimate.loglik:.2f}. {estimate.message}")
    expected = np.asarray(jaxss.smooth(model.system(estimate.params, x), y, cov=False).mean[:, 0])
    table = data[lags:].assign(expected=expected, real_rate=y[:, 0] - expected)
    print(table.groupby(table.index.year // 5 * 5).mean().round(2).rename_axis("five years from"))
    return table, estimate


if __name__ == "__main__":
    main()
