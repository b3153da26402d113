"""The unemployment rate at which inflation is steady (Greenslade et al. 2003), on US data in place of the UK's.

    inflation[t] = sum(alpha inflation[t-j]) - sum(beta (unemployment - nairu)[t-j]) + gamma shocks[t] + noise

The NAIRU is a random walk. The alphas sum to one, without which it would not be the rate of steady inflation. Its
variance is a fixed share of the noise's, since maximum likelihood often puts it at zero. The US data hold no supply
shock such as the oil price, so a dummy for the price collapse of 2008Q4 stands in. The study's two lags of the gap
get coefficients that nearly cancel on these data, which leaves the NAIRU almost unidentified, so it uses the
current gap.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxss
from jaxss import Model, Positive, Real, StateSpace

jax.config.update("jax_enable_x64", True)


def model_of(gap_lags, inflation_lags=3, ratio=0.01, shocks=1):
    """The first state is sum(beta) times the NAIRU, and the others are the NAIRU's latest steps.

    With the NAIRU itself as the diffuse state, the likelihood would grow without bound as sum(beta) went to zero.
    """
    depth = max(1, *gap_lags)
    passed = np.arange(depth)[:, None] < np.array(gap_lags)  # Which steps lie between each lag and now.

    def build(params, x):
        alpha, beta = jnp.append(params["alpha"], 1 - params["alpha"].sum()), params["beta"]
        step_var = ratio * params["noise_var"]
        known = x["inflation"] @ alpha - x["unemployment"] @ beta + x["shocks"] @ params["gamma"]
        return StateSpace(
            np.diag([0.0, *[1] * (depth - 1)], -1) + np.diag(np.eye(depth + 1)[0]),
            jnp.concatenate([jnp.ones(1), -(passed * beta).sum(1)])[None],
            step_var,
            params["noise_var"],
            selection=jnp.eye(depth + 1)[1].at[0].set(beta.sum())[:, None],
            obs_intercept=known[:, None],
            initial_cov=step_var * np.diag([0, *[1] * depth]),
            diffuse=np.arange(depth + 1) == 0,
        )

    kinds = {"alpha": Real(inflation_lags - 1), "beta": Real(len(gap_lags), start=0.1), "gamma": Real(shocks)}
    return Model(build, kinds | {"noise_var": Positive()})


def arrange(data, gap_lags, inflation_lags=3):
    """The observations and the model's `x`, from the columns inflation, unemployment and shock."""
    lags = {"inflation": range(1, inflation_lags + 1), "unemployment": gap_lags}
    first = max(inflation_lags, *gap_lags)
    x = {name: np.stack([data[name].shift(j)[first:] for j in chosen], 1) for name, chosen in lags.items()}
    return data["inflation"][first:], x | {"shocks": data[["shock"]][first:].to_numpy(float)}


def estimate_nairu(data, gap_lags):
    model, (y, x) = model_of(gap_lags), arrange(data, gap_lags)
    estimate = jaxss.mle(model, y, x)
    smoothed, slope = jaxss.smooth(model.system(estimate.params, x), y), estimate.params["beta"].sum()
    paths = {"nairu": smoothed.mean[:, 0] / slope, "stderr": np.sqrt(smoothed.cov[:, 0, 0]) / abs(slope)}
    return estimate, pd.DataFrame(paths, y.index)


def main():
    macro = jaxss.datasets.us_macro()[1:]
    data = pd.DataFrame({"inflation": macro["infl"], "unemployment": macro["unemp"]})
    estimate, paths = estimate_nairu(data.assign(shock=data.index == "2008-10-01"), gap_lags=(0,))
    print({name: np.round(value, 3).tolist() for name, value in jax.device_get(estimate.params).items()})
    table = paths.join(data["unemployment"])
    print(table.groupby(table.index.year // 5 * 5).mean().round(2).rename_axis("five years from"))
    return estimate, paths


if __name__ == "__main__":
    main()
