"""What makes two nonlinear systems share their compiled code, and what is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxss
from jaxss import NonlinearSystem
from tests.inference.nonlinear import pendulum

structure = jax.tree.structure


def scalar(transition, **changes):
    return NonlinearSystem(transition, lambda x, *_: x, 1.0, 1.0, initial_mean=0.5, initial_cov=1.0, **changes)


@pytest.mark.parametrize("kind", [float, np.float64, jnp.asarray, lambda value: np.full(1, value)])
def test_fresh_lambdas_and_new_values_compile_nothing(kind):
    def build(value):
        rate = kind(value)
        return scalar(lambda x, a, u: jnp.where(x > 0, rate * x, 0) + a * u, params=value, inputs=np.full(3, value))

    first, second = build(0.5), build(0.25)
    assert structure(first) == structure(second)
    assert second.transition(np.ones(1), 2.0, 3.0) == 6.25


def test_different_functions_are_told_apart():
    def scaled_derivative(factor):
        same = jax.custom_jvp(lambda x: x)
        same.defjvp(lambda primals, tangents: (primals[0], factor * tangents[0]))
        return lambda x, *_: same(x)

    def hidden(value):
        table = np.full(1, value)
        return lambda x, *_: jax.jit(lambda x: x * table + value)(x)

    functions = [lambda x, *_: jnp.sin(x), lambda x, *_: jnp.cos(x), lambda x, *_: x**2, lambda x, *_: x**3]
    functions += [
        lambda x, *_: x - jnp.sin(x),
        lambda x, *_: jnp.sin(x) - x,
        lambda x, *_: x**1.5,
        lambda x, *_: x**2.5,
    ]
    functions += [scaled_derivative(1.0), scaled_derivative(2.0), hidden(1.0), hidden(2.0)]
    found = [structure(scalar(function)) for function in functions]
    assert [found.index(each) for each in found] == list(range(len(functions)))
    assert structure(scalar(functions[8])) == found[8]


def test_a_value_that_only_a_custom_derivative_reads_is_not_stale():
    forward, reverse = (rule(lambda _, x: x, nondiff_argnums=(0,)) for rule in (jax.custom_jvp, jax.custom_vjp))
    forward.defjvp(lambda slope, primals, tangents: (primals[0], slope * tangents[0]))
    reverse.defvjp(lambda _, x: (x, None), lambda slope, _, cotangent: (slope * cotangent,))
    slope_of, setting = jax.jit(lambda system: jax.jacrev(system.transition)(np.ones(1), None, None)), {}
    for function in lambda x, *_: forward(setting["slope"], x), lambda x, *_: reverse(setting["slope"], x):
        for setting["slope"] in 1.0, 2.0:
            assert slope_of(scalar(function)) == setting["slope"]


@pytest.mark.parametrize("function", [lambda x, *_: np.sin(x), lambda x, *_: x if x[0] > 0 else -x])
def test_a_function_that_cannot_be_traced_is_named(function):
    with pytest.raises(TypeError, match=r"transition is traced by JAX.*jax\.numpy"):
        scalar(function)


def test_replace_keeps_the_rest():
    system = pendulum.system(method="unscented")
    changed = system.replace(params=1.0, obs_cov=2.0)
    assert structure(changed) == structure(system)
    assert (changed.params, changed.obs_cov, changed.method) == (1, 2, "unscented")
    np.testing.assert_array_equal(changed.state_cov, pendulum.STATE_COV)
    with pytest.raises(AttributeError):
        system.params = 2.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pendulum.system(transition=np.eye(2)), r"transition must be a function of \(state, params, input\)"),
        (lambda: pendulum.system(observation=lambda x: x), r"observation must be a function of \(state, params"),
        (lambda: pendulum.system(transition=lambda x, *_: x[0]), r"transition returns shape \(1,\); expected \(2,\)"),
        (lambda: pendulum.system(observation=lambda x, *_: None), "observation must return an array"),
        (lambda: pendulum.system(observation=lambda x, *_: x), "obs_cov has shape .* observation returns 2"),
        (lambda: pendulum.system(state_cov=1.0), "state_cov has shape .* initial_mean has 2 entries"),
        (lambda: pendulum.system(obs_cov=-1.0), "obs_cov must be positive semi-definite"),
        (lambda: pendulum.system(initial_cov=None), "no diffuse start"),
        (lambda: pendulum.system(inputs=[1.0, np.nan]), "inputs must be finite"),
        (lambda: pendulum.system(inputs=1.0), "one row for each time step"),
        (lambda: pendulum.system(method="kalman"), "method must be one of"),
        (lambda: pendulum.system(sigma_points=(1, 0, -1)), "a variance could be negative"),
        (lambda: pendulum.system().replace(params=np.ones(2)), "pass the function again"),
        (lambda: jaxss.loglik(pendulum.system(), np.ones((3, 2))), r"expected \(n, 1\)"),
        (lambda: jaxss.loglik(pendulum.system(), [1.0], method="parallel"), "method must be one of"),
        (lambda: jaxss.forecast(pendulum.system(inputs=[1, 2]), [1, 2], 3), "inputs has 2 rows; expected 5"),
        (lambda: jaxss.loglik(pendulum.system(), jaxss.Censored([0.0], [1.0])), "Censored observations need a linear"),
        (lambda: jaxss.smooth(pendulum.system(), [1.0], method="unscented", disturbances=True), "cannot tell"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
