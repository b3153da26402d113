"""A pendulum seen through the sine of its angle, and dynamax's results for it.

`python tests/inference/nonlinear/pendulum.py` writes them again. Only that needs dynamax.
"""

import json
from importlib.metadata import version
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxss

STORED = Path(__file__).with_suffix(".json")
STEP, STEPS = 0.1, 25
STATE_COV, OBS_COV = 0.2 * np.array([[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]]), 0.05 * np.eye(1)
START = np.array([1.3, 0.0]), np.array([[0.2, 0.05], [0.05, 0.3]])
SIGMA_POINTS = 3**0.5, 2, 1  # dynamax's default.


def swing(state, gravity, _=None):
    speed = state[1] - STEP * gravity * jnp.sin(state[0])
    return jnp.array([state[0] + STEP * speed, speed])


def system(gravity=9.81, **changes):
    arguments = {"state_cov": STATE_COV, "obs_cov": OBS_COV, "initial_mean": START[0], "initial_cov": START[1]}
    arguments |= {"transition": swing, "observation": lambda state, *_: jnp.sin(state[0])}
    return jaxss.NonlinearSystem(**(arguments | {"params": gravity, "sigma_points": SIGMA_POINTS} | changes))


def stored():
    return json.loads(STORED.read_text())


def write():
    from dynamax import nonlinear_gaussian_ssm as peer

    jax.config.update("jax_enable_x64", True)
    y = np.round(jaxss.simulate(jax.random.key(0), system(), STEPS).observations, 3)
    smoothers = {
        "extended": lambda model: peer.extended_kalman_smoother(model, y),
        "unscented": lambda model: peer.unscented_kalman_smoother(model, y, peer.UKFHyperParams(*SIGMA_POINTS)),
    }
    found = {"source": f"dynamax {version('dynamax')}", "y": y.tolist()}
    for method, smoother in smoothers.items():

        def run(gravity, smoother=smoother):
            functions = (lambda state: swing(state, gravity)), (lambda state: jnp.sin(state[:1]))
            result = smoother(peer.ParamsNLGSSM(*START, functions[0], STATE_COV, functions[1], OBS_COV))
            return result.marginal_loglik, result

        score, result = jax.grad(run, has_aux=True)(9.81)
        names = "marginal_loglik", "filtered_means", "filtered_covariances", "smoothed_means", "smoothed_covariances"
        found[method] = {name: np.round(getattr(result, name), 10).tolist() for name in names} | {"score": float(score)}
    STORED.write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    write()
