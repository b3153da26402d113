"""Components as a user would write them, from public names alone."""

import jax.numpy as jnp
import numpy as np

import jaxss


class Echo(jaxss.Component):
    """A stationary first-order autoregression."""

    states = shocks = ("echo",)

    def declare(self):
        return {"echo_var": jaxss.Positive(), "echo_decay": jaxss.Interval(-1, 1)}

    def block(self, params, x):
        return jaxss.stationary(jaxss.StateSpace(params["echo_decay"], 1.0, params["echo_var"], 0.0))


class Walks(jaxss.Component):
    """A random walk for each series, with correlated shocks, seen through noise."""

    def __init__(self, series=("a", "b")):
        self.series = list(series)
        self.states = self.shocks = [f"walk_{name}" for name in series]

    def for_series(self, names):
        return Walks(names).with_restrictions(self.restrictions)

    def declare(self):
        return {"walk_cov": jaxss.Covariance(len(self.series)), "error_var": jaxss.Positive(len(self.series))}

    def block(self, params, x):
        unit = np.eye(len(self.series))
        return jaxss.Block(unit, unit, params["walk_cov"], jaxss.diagonal_matrix(params["error_var"]))


class Saturating(jaxss.Component):
    """An effect that levels off, measured from the regressor's mean, so that it reads all of x at once."""

    regressors = ("a",)

    def declare(self):
        return {"ceiling": jaxss.Real(start=1.0)}

    def block(self, params, x):
        return jaxss.Block(obs_intercept=params["ceiling"] * jnp.tanh(x - x.mean()))


def _echo(params, x):
    return jaxss.stationary(jaxss.StateSpace(params["echo_decay"], 1.0, params["echo_var"], 0.0))


ECHO_MODEL = jaxss.Model(_echo, Echo().declare(), name="echo", states=["ringing"], shocks=["knock"])
