"""The velocity of money (Bomhoff 1991; Pardo Ruiz 2015), on yearly US data in place of Colombia's.

    log velocity[t] = level[t] + theta log interest[t] + noise

The level moves by a trend, and both have shocks. The states are the level, the trend and the constant elasticity theta.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxss
from jaxss import Model, Positive, StateSpace

jax.config.update("jax_enable_x64", True)
TRANSITION = np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, 1]])
SELECTION = np.array([[1.0, 1], [0, 1], [0, 0]])


def build(params, x):
    """The study's prior is on the year before the first observation, so it is moved one step on."""
    shocks = jnp.diag(jnp.stack([params["level_var"], params["trend_var"]]))
    design = jnp.stack([jnp.ones_like(x["interest"]), jnp.zeros_like(x["interest"]), x["interest"]], 1)
    return StateSpace(
        TRANSITION,
        design[:, None],
        shocks,
        params["noise_var"],
        selection=SELECTION,
        initial_mean=TRANSITION @ x["prior_mean"],
        initial_cov=100 * TRANSITION @ TRANSITION.T + SELECTION @ shocks @ SELECTION.T,
    )


def main():
    yearly = jaxss.datasets.us_macro()[:"2008"].resample("YS").mean()
    velocity = np.log(yearly["cpi"] * yearly["realgdp"] / yearly["m1"]).to_numpy()
    interest = np.log(yearly["tbilrate"]).to_numpy()
    x = {"interest": interest, "prior_mean": np.array([velocity[0], 0, interest[0]])}
    model = Model(build, {name: Positive() for name in ("noise_var", "level_var", "trend_var")})
    estimate = jaxss.mle(model, velocity, x)
    last = jaxss.filter(model.system(estimate.params, x), velocity)
    theta, stderr = float(last.filtered_mean[-1, 2]), float(np.sqrt(last.filtered_cov[-1, 2, 2]))
    print({name: f"{value:.3g}" for name, value in estimate.params.items()}, f"log-likelihood {estimate.loglik:.3f}")
    print(f"Interest elasticity {theta:.4f} (standard error {stderr:.4f})")
    return estimate, theta, stderr


if __name__ == "__main__":
    main()
