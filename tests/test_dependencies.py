"""What jaxss assumes of JAX's settings and of optax."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxss
from jaxss.estimate.optimise import with_optax
from tests import oracle

pytestmark = pytest.mark.unoptimised
SYSTEM, Y = oracle.random_system(0)
MODEL = jaxss.Level() + jaxss.Inputs("a") + jaxss.Noise()
X = np.arange(7.0) % 3
STRICT = {
    "gradient": lambda: jax.eval_shape(jax.grad(lambda system: jaxss.loglik(system, Y)), SYSTEM),
    "model": lambda: jax.eval_shape(jax.grad(lambda p: MODEL.loglik(p, X**2, X)), dict.fromkeys(MODEL.parameters, 1.0)),
    "smoother": lambda: jax.eval_shape(lambda system: jaxss.smooth(system, Y, method="parallel"), SYSTEM),
    "censored": lambda: jax.eval_shape(jax.grad(lambda s: jaxss.loglik(s, jaxss.Censored(Y - 1, Y))), SYSTEM),
}


@pytest.mark.parametrize(
    "name", [name if name == "model" else pytest.param(name, marks=pytest.mark.slow) for name in STRICT]
)
def test_a_user_may_forbid_implicit_promotion(name):
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jax.tree.leaves(STRICT[name]())
        with pytest.raises(ValueError, match="rank_promotion"):
            jax.eval_shape(jnp.add, np.ones(2), np.ones((2, 2)))


ASCENT = optax.chain(optax.contrib.normalize(), optax.sgd(1e-9))


@pytest.mark.slow
@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lookahead(optax.sgd(0.3), 5, 0.5),
        optax.contrib.sam(optax.sgd(0.3), ASCENT),
        optax.contrib.sam(optax.sgd(0.3), ASCENT, opaque_mode=True),
        optax.contrib.sophia(0.01, weight_decay=0),
    ],
    ids=["lookahead", "sam", "opaque sam", "sophia"],
)
def test_optimisers_that_need_more_than_a_gradient(optimizer):
    found = with_optax(optimizer, lambda x: ((x - 1) ** 2).sum(), jnp.zeros(2), np.zeros(2, bool), jnp.ones(()), 10_000)
    assert found.status == jaxss.Status.OK and np.allclose(found.point.x, 1)


def test_an_optimiser_that_needs_the_unknown_is_refused():
    odd = optax.GradientTransformationExtraArgs(lambda _: (), lambda updates, state, params, *, batch: (updates, state))
    with pytest.raises(TypeError, match="this optimizer needs more than"):
        with_optax(odd, jnp.sum, jnp.zeros(2), np.zeros(2, bool), jnp.ones(()), 10)
