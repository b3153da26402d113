"""A linear system written as a nonlinear one."""

from jaxss import NonlinearSystem

_IN_FUNCTIONS = {"transition": 2, "design": 2, "state_intercept": 1, "obs_intercept": 1}


def as_nonlinear(arrays, **options):
    """From the arguments of a `StateSpace`. Arrays that vary over time become inputs, and the others parameters."""
    inputs = {name: arrays[name] for name, rank in _IN_FUNCTIONS.items() if arrays[name].ndim > rank}
    params = {name: arrays[name] for name in _IN_FUNCTIONS if name not in inputs}
    return NonlinearSystem(
        lambda state, params, now: (params | now)["transition"] @ state + (params | now)["state_intercept"],
        lambda state, params, now: (params | now)["design"] @ state + (params | now)["obs_intercept"],
        **{name: arrays[name] for name in ("state_cov", "obs_cov", "selection", "initial_mean", "initial_cov")},
        params=params,
        inputs=inputs,
        **options,
    )
