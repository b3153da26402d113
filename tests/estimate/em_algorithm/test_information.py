"""The complete-data information, against its sum term by term over the dense joint Gaussian."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxss import Model, Real, StateSpace, diagonal_matrix
from jaxss.estimate.em_algorithm.information import information
from jaxss.estimate.objective import Objective
from tests.oracle import RANKS, condition, random_arrays

pytestmark = pytest.mark.unoptimised


def expected_information(arrays, changes, y, diagonal):
    dist, (n, count) = condition(StateSpace(**arrays), y), (len(y), len(changes["design"]))
    total = np.zeros((count, count))

    def at(name, t):
        varies = arrays[name].ndim > RANKS[name]
        return (arrays[name][t], changes[name][:, t]) if varies else (arrays[name], changes[name])

    def add(slope, intercept, cov, change, t):
        weight, shift = np.linalg.inv(cov), slope @ dist.mean[t] + intercept
        total[:] += shift @ weight @ shift.T + np.einsum("iab,ac,jcd,db->ij", slope, weight, slope, dist.cov[t])
        total[:] += np.einsum("iab,jba->ij", weight @ change, weight @ change) / 2

    for t in range(n):
        if t < n - 1:
            add(at("transition", t)[1], at("state_intercept", t)[1], *at("state_cov", t), t)
        seen = ~np.isnan(y[t]) if diagonal else np.full(y.shape[1], not np.isnan(y[t]).all())
        cov, change = (matrix[..., seen, :][..., seen] for matrix in at("obs_cov", t))
        add(at("design", t)[1][:, seen], at("obs_intercept", t)[1][:, seen], cov, change, t)
    proper = ~arrays["diffuse"]
    cov, change = (matrix[..., proper, :][..., proper] for matrix in (arrays["initial_cov"], changes["initial_cov"]))
    add(
        np.zeros((count, *dist.mean[0].shape))[:, None][:, [0] * proper.sum()],
        changes["initial_mean"][:, proper],
        cov,
        change,
        0,
    )
    return total


@pytest.mark.parametrize(
    ("varying", "diagonal"),
    [(("transition", "design", "state_intercept", "obs_intercept"), True), (("obs_intercept", "state_cov"), False)],
)
def test_every_array_moving_at_once(varying, diagonal):
    draws = [random_arrays(seed, r=3, varying=varying, diffuse=[1]) for seed in range(5)]
    for drawn, _ in draws:
        drawn["obs_cov"] = drawn["obs_cov"] * (np.eye(2) if diagonal else 1)
    arrays, y = draws[0][0] | {"selection": np.eye(3)}, draws[0][1]
    y[2], y[3, 0], y[-1] = np.nan, np.nan, 1.0
    moving = arrays.keys() - {"selection", "diffuse"}
    changes = {name: np.stack([drawn[name] for drawn, _ in draws[1:]]) for name in moving}

    def build(params, x):
        moved = {name: arrays[name] + jnp.tensordot(params["weights"], changes[name], 1) for name in moving}
        moved |= {"obs_cov": diagonal_matrix(jnp.diag(moved["obs_cov"]))} if diagonal else {}
        return StateSpace(**moved, diffuse=arrays["diffuse"])

    objective = Objective(Model(build, {"weights": Real(4)}), y, None, {"weights": 1.0})
    found = jax.jit(information)(objective, np.zeros(4), (np.ones(3), np.ones(3), np.ones(2)), 0.0)
    np.testing.assert_allclose(
        found.means + found.covariances, expected_information(arrays, changes, y, diagonal), 1e-5
    )
