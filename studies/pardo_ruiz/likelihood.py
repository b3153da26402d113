"""The likelihood of Pardo Ruiz's three models at many values of the parameters at once.

It is the Kalman filter of `design.build`, written entry by entry so that every operation acts on a vector of
parameter values. It can also stop at any multiple of ten observations without being compiled again.
"""

import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from studies.pardo_ruiz.design import INITIAL_VARIANCE

_BLOCK = 10  # The steps that share one logarithm, which costs more than a step of the filter.


def _system(params: dict[str, Array]) -> tuple[list[dict[int, Any]], list[Array], list[int]]:
    """The nonzero entries of each row of the transition, the shocks' variances, and the states that add up to y."""
    rows: list[dict[int, Any]] = [{0: params["phi"]}]
    variances, observed = [params["var_eta"]], [0]
    if "phi_slope" in params:
        rows = [{0: params["phi"], 1: 1.0}, {1: params["phi_slope"]}]
        variances.append(params["var_xi"])
    if "rho" in params:
        cos, sin = params["rho"] * jnp.cos(params["lambda"]), params["rho"] * jnp.sin(params["lambda"])
        rows += [{2: cos, 3: sin}, {2: -sin, 3: cos}]
        variances += [params["var_kappa"], params["var_kappa"]]
        observed.append(2)
    return rows, variances, observed


@jax.jit
def logliks(params: dict[str, Array], y: Array, fewer: int, more: int) -> tuple[Array, Array]:
    """The log-likelihoods of ``y[:fewer]`` and of ``y[:more]``, for each entry of the vectors in `params`."""
    rows, variances, observed = _system(params)
    states = range(len(rows))
    upper = list(itertools.combinations_with_replacement(states, 2))

    def entry(cov: dict[tuple[int, int], Array], i: int, j: int) -> Array:
        return cov[min(i, j), max(i, j)]

    def predict(mean: list[Any], cov: dict[tuple[int, int], Array]) -> tuple[Any, Any]:
        def moved(i: int, j: int) -> Any:
            return sum(a * sum(b * entry(cov, k, m) for m, b in rows[j].items()) for k, a in rows[i].items())

        mean = [sum(a * mean[k] for k, a in row.items()) for row in rows]
        return mean, {(i, j): moved(i, j) + (variances[i] if i == j else 0) for i, j in upper}

    def step(t: Array, carry: Any) -> Any:
        mean, cov, squares, determinant = carry
        with_y = [sum(entry(cov, i, j) for j in observed) for i in states]
        variance = sum(with_y[i] for i in observed) + params["var_eps"]
        innovation, precision = y[t] - sum(mean[i] for i in observed), 1 / variance
        mean = [mean[i] + with_y[i] * precision * innovation for i in states]
        cov = {(i, j): cov[i, j] - with_y[i] * with_y[j] * precision for i, j in upper}
        return *predict(mean, cov), squares + innovation**2 * precision, determinant * variance

    def block(number: Array, carry: Any) -> Any:
        mean, cov, loglik, earlier = carry
        start = mean, cov, zero, zero + 1
        mean, cov, squares, determinant = lax.fori_loop(0, _BLOCK, lambda i, at: step(_BLOCK * number + i, at), start)
        loglik -= (_BLOCK * math.log(2 * math.pi) + jnp.log(determinant) + squares) / 2
        return mean, cov, loglik, jnp.where(_BLOCK * number < fewer, loglik, earlier)

    zero = jnp.zeros_like(params["phi"])
    mean = [zero + (y[0] if i == 0 else 0) for i in states]
    cov = {(i, j): zero + (INITIAL_VARIANCE if i == j else 0) for i, j in upper}
    *_, loglik, earlier = lax.fori_loop(0, more // _BLOCK, block, (*predict(mean, cov), zero, zero))
    return earlier, loglik
