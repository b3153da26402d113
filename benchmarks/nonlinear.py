"""The nonlinear filters against dynamax and cuthbert, in float64. Results must agree before they are timed.

python benchmarks/nonlinear.py [gaussian] [particle] [score]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from timing import machine, milliseconds, race, seconds, table

import jaxss

jax.config.update("jax_enable_x64", True)

STEP = 0.05


def swing(state, rate):
    return jnp.array([state[0] + STEP * state[1], state[1] - STEP * rate * jnp.sin(state[0])])


def turn(state, rate):
    """Two positions and two speeds, turning at a constant rate against a slight drag."""
    cos, sin = jnp.cos(0.01 * rate), jnp.sin(0.01 * rate)
    speed = 0.98 * jnp.array([cos * state[2] - sin * state[3], sin * state[2] + cos * state[3]])
    return jnp.concatenate([state[:2] + STEP * speed, speed])


def radar(state):
    east, north = state[0] + 20, state[1]
    return jnp.array([jnp.sqrt(east**2 + north**2), 20 * jnp.arctan2(north, east)])


def lorenz(state, rate):
    return state + 0.01 * ((jnp.roll(state, -1) - jnp.roll(state, 2)) * jnp.roll(state, 1) - state + rate)


WEIGHTS = np.random.default_rng(0).normal(size=(6, 6)) / 30

CASES = {
    "pendulum, 2 states, 1 series": (swing, lambda state: jnp.sin(state[:1]), 2, 1),
    "radar, 4 states, 2 series": (turn, radar, 4, 2),
    "neural, 6 states, 3 series": (lambda state, rate: jnp.tanh(rate * WEIGHTS @ state), lambda state: state[:3], 6, 3),
    "Lorenz 96, 12 states, 6 series": (lorenz, lambda state: state[::2], 12, 6),
    "Lorenz 96, 40 states, 20 series": (lorenz, lambda state: state[::2], 40, 20),
}
PARAMS = jnp.array([9.0, 0.001, 0.1])


def ours(case, params):
    move, observe, m, p = case
    return jaxss.NonlinearSystem(
        lambda state, rate, _: move(state, rate),
        lambda state, _rate, _: observe(state),
        params[1] * jnp.eye(m),
        params[2] * jnp.eye(p),
        initial_mean=jnp.linspace(1, 0, m),
        initial_cov=0.1 * jnp.eye(m),
        params=params[0],
        sigma_points=(1, 2, 1),
    )


def by_dynamax(case, method, params, y):
    from dynamax import nonlinear_gaussian_ssm as peer

    move, observe, m, p = case
    start = jnp.linspace(1, 0, m), 0.1 * jnp.eye(m)
    system = peer.ParamsNLGSSM(
        *start, lambda state: move(state, params[0]), params[1] * jnp.eye(m), observe, params[2] * jnp.eye(p)
    )
    if method == "extended":
        return peer.extended_kalman_filter(system, y, output_fields=[]).marginal_loglik
    return peer.unscented_kalman_filter(system, y, peer.UKFHyperParams(1, 2, 1), output_fields=[]).marginal_loglik


def by_cuthbert(case, count, key, params, y):
    import cuthbert
    from cuthbert.smc import particle_filter
    from cuthbertlib.resampling import adaptive, systematic

    move, observe, m, _ = case

    def propagate(key, state, row):  # Its first particles come before the first observation, so they stay put once.
        return jnp.where(row[1], state, move(state, params[0]) + jnp.sqrt(params[1]) * jax.random.normal(key, (m,)))

    chosen = particle_filter.build_filter(
        lambda key: jnp.linspace(1, 0, m) + 0.1**0.5 * jax.random.normal(key, (m,)),
        propagate,
        lambda _, state, row: jax.scipy.stats.norm.logpdf(row[0], observe(state), jnp.sqrt(params[2])).sum(),
        count,
        adaptive.ess_decorator(systematic.resampling, 0.5),
    )
    first, rest = jax.random.split(key)
    states = cuthbert.filter(chosen, (y, jnp.arange(len(y)) == 0), chosen.init_prepare(key=first), key=rest)
    return states.log_normalizing_constant[-1]


def row(labels, functions, compile_times):
    mine, peer = (timing.best for timing in race(*functions))
    return (
        *labels,
        milliseconds(mine),
        milliseconds(peer),
        f"{peer / mine:.1f}x",
        "{:.1f} s / {:.1f} s".format(*compile_times),
    )


def compare_gaussian(name, method):
    case = CASES[name]
    y = jaxss.simulate(jax.random.key(0), ours(case, PARAMS), 1000).observations
    mine = jax.jit(jax.value_and_grad(lambda params, y: jaxss.loglik(ours(case, params), y, method=method)))
    peer = jax.jit(jax.value_and_grad(lambda params, y: by_dynamax(case, method, params, y)))
    functions = lambda: mine(PARAMS, y), lambda: peer(PARAMS, y)
    compile_times, results = zip(*map(seconds, functions), strict=True)
    for a, b in zip(*results, strict=True):  # dynamax adds 1e-9 to each matrix that it inverts.
        np.testing.assert_allclose(a, b, rtol=1e-4)
    return row((name, method), functions, compile_times)


def compare_particle(name, count):
    case, keys = CASES[name], jax.random.split(jax.random.key(1), 6)
    y = jaxss.simulate(jax.random.key(0), ours(case, PARAMS), 200).observations
    mine = jax.jit(lambda key, params, y: jaxss.particle_filter(key, ours(case, params), y, particles=count).loglik)
    peer = jax.jit(lambda key, params, y: by_cuthbert(case, count, key, params, y))
    functions = lambda: mine(keys[0], PARAMS, y), lambda: peer(keys[0], PARAMS, y)
    compile_times = [seconds(function)[0] for function in functions]
    a, b = (np.array([function(key, PARAMS, y) for key in keys]) for function in (mine, peer))
    assert abs(a.mean() - b.mean()) < 4 * np.sqrt((a.var(ddof=1) + b.var(ddof=1)) / len(keys)), (a, b)
    return row((name, count), functions, compile_times)


def gaussian():
    import dynamax.nonlinear_gaussian_ssm  # noqa: F401  (so that importing is not counted as compiling)

    print("Log-likelihood and gradient, 1,000 steps\n")
    rows = [compare_gaussian(name, "extended") for name in CASES]
    rows += [compare_gaussian(name, "unscented") for name in list(CASES)[:2]]
    table(["system", "filter", "jaxss", "dynamax", "speed", "first call"], rows)


def particle():
    import cuthbert.smc.particle_filter  # noqa: F401

    print("Bootstrap filter's log-likelihood, 200 steps\n")
    pendulum, tracking = list(CASES)[:2]
    rows = [
        compare_particle(*case) for case in [(pendulum, 100), (pendulum, 1000), (pendulum, 10_000), (tracking, 1000)]
    ]
    table(["system", "particles", "jaxss", "cuthbert", "speed", "first call"], rows)


def score():
    print("Estimated score of an autoregression in noise, 1,000 particles: mean and deviation over 20 keys\n")

    def system(rate):
        return jaxss.StateSpace(rate, 1.0, 0.5, 1.0, initial_cov=1.0)

    def spread(method, y):
        slope = jax.grad(lambda rate, key: method(key, system(rate), y).loglik)
        found = jax.lax.map(lambda key: slope(0.9, key), jax.random.split(jax.random.key(1), 20))
        return f"{found.mean():.1f} ± {found.std():.1f}"

    rows = []
    for steps in 50, 500:
        y = jaxss.simulate(jax.random.key(0), system(0.9), steps).observations
        exact = jax.grad(lambda rate, y: jaxss.loglik(system(rate), y))(0.9, y)
        rows.append((steps, f"{exact:.1f}", spread(jaxss.particle_filter, y), spread(jaxss.particle_smooth, y)))
    table(["steps", "exact", "particle_filter", "particle_smooth"], rows)


if __name__ == "__main__":
    print(machine("jax", "dynamax", "cuthbert"), end="\n\n")
    for part in sys.argv[1:] or ["gaussian", "particle", "score"]:
        {"gaussian": gaussian, "particle": particle, "score": score}[part]()
