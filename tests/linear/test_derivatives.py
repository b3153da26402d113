"""The adjoint and the other derivatives against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxss
from jaxss.linear import adjoint
from tests import oracle

pytestmark = pytest.mark.heavy

CASES = {
    "constant, correlated noise, mixed start": {"diffuse": (0, 2)},
    "varying, three series": {"varying": tuple(oracle.RANKS), "diffuse": (1,), "p": 3},
    "one series, square selection, diffuse": {"p": 1, "r": 3, "diffuse": (0, 1, 2), "n": 9},
}


def problem(seed, **options):
    arrays, y = oracle.random_arrays(seed, **options)
    diffuse = arrays.pop("diffuse")
    return arrays | {"y": y}, diffuse


def unpack(arrays, diffuse):
    arrays = dict(arrays)
    y = arrays.pop("y")
    return jaxss.StateSpace(**arrays, diffuse=diffuse), y


def direction(arrays, names, seed=0):
    rng = np.random.default_rng(seed)
    steps = {name: rng.normal(size=array.shape) * (name in names) for name, array in arrays.items()}
    return {name: step + step.mT if name.endswith("cov") else step for name, step in steps.items()}


def moved(arrays, step, size):
    return {name: arrays[name] + size * step[name] for name in arrays}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_adjoint_of_every_array(case):
    diffuse = problem(0, **case)[1]
    both = jax.jit(jax.value_and_grad(lambda arrays: jaxss.loglik(*unpack(arrays, diffuse))))
    for seed, noise in enumerate(["full", "full", "singular", "zero"]):
        arrays, _ = problem(seed, noise=noise, **case | ({"r": 3} if "varying" in case else {}))
        value, gradient = both(arrays)
        np.testing.assert_allclose(value, oracle.condition(*unpack(arrays, diffuse)).loglik, rtol=1e-9)
        for name in arrays:
            step = direction(arrays, [name])
            expected = oracle.derivative(lambda h: both(moved(arrays, step, h))[0], 1e-6)  # noqa: B023
            np.testing.assert_allclose(
                np.vdot(gradient[name], step[name]), expected, rtol=2e-6, atol=2e-6, err_msg=name
            )


def test_checkpointed_gradient_equals_the_stored_one(monkeypatch):
    arrays, diffuse = problem(0, n=11, varying=("design", "state_cov"), diffuse=(0,))

    def gradient():
        jax.clear_caches()
        return jax.jit(jax.grad(lambda arrays: jaxss.loglik(*unpack(arrays, diffuse))))(arrays)

    stored = gradient()
    monkeypatch.setattr(adjoint, "CHECKPOINT_BYTES", 0)
    for name, got in gradient().items():
        np.testing.assert_allclose(got, stored[name], atol=1e-10, err_msg=name)


def along_two_directions():
    """The log-likelihood of a diffuse system with gaps, as a function of two numbers that move every array."""
    arrays, diffuse = problem(3, m=2, p=1, r=1, diffuse=(0,), gaps=0.3)
    first, second = direction(arrays, arrays, 1), direction(arrays, arrays, 2)
    return lambda v: jaxss.loglik(*unpack(moved(moved(arrays, first, v[0] / 10), second, v[1] / 10), diffuse))


POINTS = np.array([[0.0, 0.0], [0.1, -0.05], [-0.1, 0.02]])


def summed(function):
    return lambda points: function(points).sum()


def blocks(hessian):
    return jnp.einsum("iaib->iab", hessian)


NESTINGS = {
    "vmap of hessian": lambda f: jax.vmap(jax.hessian(f)),
    "hessian of vmap": lambda f: lambda points: blocks(jax.hessian(summed(jax.vmap(f)))(points)),
    "reverse twice, over a scan": pytest.param(
        lambda f: lambda points: blocks(jax.jacrev(jax.grad(summed(lambda v: jax.lax.map(f, v))))(points)),
        marks=pytest.mark.slow,
    ),
    "forward twice": pytest.param(lambda f: jax.vmap(jax.jacfwd(jax.jacfwd(f))), marks=pytest.mark.slow),
    "reverse over vmap of forward": pytest.param(
        lambda f: lambda points: blocks(jax.jacrev(jax.vmap(jax.jacfwd(f)))(points)), marks=pytest.mark.slow
    ),
}


@pytest.fixture(scope="module")
def curvatures():
    value = jax.jit(along_two_directions())

    def entry(point, a, b):
        return oracle.derivative(lambda h: oracle.derivative(lambda k: value(point + h * a + k * b), 1e-3), 1e-3)

    return np.array([[[entry(point, a, b) for b in np.eye(2)] for a in np.eye(2)] for point in POINTS])


@pytest.mark.parametrize("nest", NESTINGS.values(), ids=NESTINGS)
def test_second_derivatives_in_any_nesting(nest, curvatures):
    np.testing.assert_allclose(jax.jit(nest(along_two_directions()))(POINTS), curvatures, rtol=1e-6, atol=1e-7)


LOSSES = {
    "filter": lambda system, y: jaxss.filter(system, y),
    "smooth": lambda system, y: jaxss.smooth(system, y, disturbances=True, lag_one=True),
    "forecast": lambda system, y: jaxss.forecast(system, y, 2),
    "sample_states": lambda system, y: jaxss.sample_states(jax.random.key(0), system, y),
}


@pytest.mark.parametrize("verb", LOSSES)
def test_a_loss_of_any_output_has_the_right_gradient(verb):
    arrays, diffuse = problem(2, m=3, p=1, r=1, diffuse=(0, 1))
    arrays["y"][[0, 2]] = np.nan

    def loss(arrays):
        leaves = [leaf for leaf in jax.tree.leaves(LOSSES[verb](*unpack(arrays, diffuse))) if leaf.dtype == float]
        return sum(jnp.nansum(jnp.arctan(leaf)) for leaf in leaves)

    both, step = jax.jit(jax.value_and_grad(loss)), direction(arrays, arrays)
    gradient = both(arrays)[1]
    expected = oracle.derivative(lambda h: both(moved(arrays, step, h))[0])
    np.testing.assert_allclose(sum(np.vdot(gradient[name], step[name]) for name in arrays), expected, rtol=1e-6)
