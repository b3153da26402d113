"""The interpreter and the tape give what JAX itself does."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxss._compile.interpreter import interpret
from jaxss._compile.programs import run
from jaxss._compile.sweeps import Wiring
from jaxss._compile.tape import MOST_NODES
from jaxss.estimate.by_size.entries import Taped
from jaxss.linear.arma import first_moments
from jaxss.models.arma_algebra import arma_block
from jaxss.models.parameters.dynamics import from_partials
from tests.compiling import compilations, quick_jit

RNG = np.random.default_rng(0)
POINT, DATA = RNG.uniform(-0.9, 0.9, 6), RNG.normal(size=(5, 6))

ON_TAPE = {
    "arithmetic": lambda v, x: (v**3 - 1 / (2 + v), jnp.sqrt(v * v + x), jnp.exp(v) * jnp.log(v + 2), v**-2),
    "waves": lambda v, x: (jnp.sin(v) * jnp.cos(x), jnp.tanh(3 * v), jax.nn.sigmoid(v), jnp.arcsinh(v), (2 + v) ** 0.5),
    "choices": lambda v, x: (jnp.where(v > 0, jnp.log(jnp.abs(v)), x), jnp.clip(v, -0.3, 0.4), jnp.floor(3 * v) * v),
    "reductions": lambda v, x: (
        (v * x).sum(0),
        (v * x).max(1),
        v.prod(),
        jnp.cumsum(v[::-1]),
        x @ v,
        jnp.outer(v, v).T @ v,
    ),
    "moves": lambda v, x: (
        jnp.pad(v, (2, 1))[1::2],
        jnp.tile(v, 2),
        jnp.diag(v),
        v[np.array([3, 3, 0])],
        jnp.roll(v, 2),
    ),
    "updates": lambda v, x: (
        x.at[1, 2].set(v[0]),
        x.at[:, 0].add(v[1:]),
        jnp.zeros(3).at[np.array([0, 0, 2])].add(v[:3]),
    ),
    "held": lambda v, x: (lax.stop_gradient(v) * v, x.mean()),
    "scan": lambda v, x: lax.scan(lambda total, row: (total * v + row, total @ row), v, x, reverse=True),
    "arma": lambda v, x: (first_moments(from_partials(v[:4]), v[4:]), arma_block(v[:1], v[1:], v[0] ** 2).initial_cov),
}
OFF_TAPE = {
    "while": lambda v, x: lax.while_loop(lambda total: total.sum() < 40, lambda total: 2 * total, v * v),
    "special": lambda v, x: [f(0.5 + v / 2) for f in (lax.erf, lax.erfc, lax.erf_inv, lax.lgamma, lax.digamma)],
    "cond": lambda v, x: lax.cond(v[0] > 0, lambda: v, lambda: x[0]),
    "integers": lambda v, x: (
        jnp.where(v > 0, 7, -7) // 2 * v,
        x[0, v.argmax()],
        x[0].at[v.argmin() + 9].get(mode="fill"),
    ),
    "solves": lambda v, x: (
        jnp.linalg.lstsq(x.T, v)[0],
        jnp.linalg.solve(x[:, :5], v[:5]),
        jnp.sort(v),
        jnp.argsort(v),
    ),
    "triangles": lambda v, x: [
        lax.linalg.triangular_solve(
            x[:, :5] + v[1:], x[:, 1:], left_side=left, lower=lower, transpose_a=turn, unit_diagonal=turn
        )
        for left, lower, turn in itertools.product([False, True], repeat=3)
    ],
    "factors": lambda v, x: (jnp.linalg.cholesky(jnp.outer(v, v) + np.eye(6)), jnp.linalg.cholesky(-jnp.diag(v * v))),
}


def flat(tree):
    return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(tree)])


@pytest.mark.parametrize("name", ON_TAPE | OFF_TAPE)
def test_the_interpreter_gives_what_jit_does_and_compiles_nothing(name):
    function = (ON_TAPE | OFF_TAPE)[name]
    with compilations() as names:
        found = interpret(function, POINT, DATA)
    assert not names
    for ours, theirs in zip(*map(jax.tree.leaves, (found, quick_jit(function)(POINT, DATA))), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13, strict=True)


def test_a_primitive_without_a_rule_is_left_to_jax():
    found = interpret(lambda v: jnp.cbrt(v) + 1, POINT)
    np.testing.assert_allclose(found, np.cbrt(POINT) + 1)


def swept(tape, known, wiring, slopes, point):
    table, values = tape.forward(point, jnp.zeros((MOST_NODES, 3)), known, wiring)
    return values, tape.backward(table, jnp.zeros(MOST_NODES), slopes, wiring, len(point))[1]


@pytest.mark.parametrize("name", ON_TAPE)
def test_a_tape_gives_the_values_and_the_gradient(name):
    function, data = ON_TAPE[name], np.abs(DATA)
    taped = Taped.of(function, len(POINT), data)
    references = np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(taped.results)])
    count, slopes = len(references), RNG.normal(size=200)
    references = np.pad(references, (0, 200 - count))
    wiring = Wiring.of(np.where(references < MOST_NODES, references, -1))
    values, gradient = run(swept, taped.tape, taped.known(references), wiring, slopes, POINT)

    def expected(point):
        values, pull_back = jax.vjp(lambda point: flat(function(point, jnp.asarray(data))), point)
        return values, pull_back(slopes[:count])[0]

    for ours, theirs in zip((values[:count], gradient), quick_jit(expected)(POINT), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", OFF_TAPE)
def test_what_a_tape_cannot_hold_is_refused(name):
    assert Taped.of(OFF_TAPE[name], len(POINT), DATA) is None


def test_a_tape_that_is_too_long_is_refused():
    assert Taped.of(lambda v, x: v[0] * x + v[1], 2, np.ones(MOST_NODES)) is None
