"""What every model does: checking parameters, fixing them, and being a pytree."""

import jax
import numpy as np
import pytest

from jaxss import Level, Model, Noise, Positive, StateSpace, Trend
from tests import oracle

MODEL = Level() + Noise()
Y = np.sin(np.arange(9.0))


def test_fix_leaves_the_original_alone_and_survives_addition():
    fixed = Level().fix(level_var=0.0) + Noise()
    assert list(fixed.parameters) == ["noise_var"] and fixed.fixed == {"level_var": 0.0} and not MODEL.fixed
    expected = oracle.condition(StateSpace(1.0, 1.0, 0.0, 2.0), Y).loglik
    assert fixed.loglik({"noise_var": 2.0}, Y) == pytest.approx(expected)
    assert fixed.loglik({"noise_var": 2.0, "level_var": 0.0}, Y) == pytest.approx(expected)


def test_fixed_values_are_leaves():
    assert jax.tree.structure(MODEL.fix(level_var=1.0)) == jax.tree.structure((Level() + Noise()).fix(level_var=2.0))
    assert MODEL.fix(level_var=1.0) != MODEL.fix(level_var=2.0) and hash(MODEL) == hash(Level() + Noise())
    profile = jax.jit(jax.vmap(lambda v: MODEL.fix(level_var=v).loglik({"noise_var": 1.0}, Y)))(np.array([0.5, 2.0]))
    np.testing.assert_allclose(profile, [oracle.condition(StateSpace(1, 1, v, 1), Y).loglik for v in (0.5, 2.0)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.loglik({"level_var": 1.0}, Y), "params lacks noise_var"),
        (lambda: MODEL.loglik({"level": 1.0}, Y), "no parameter 'level'; it has level_var, noise_var"),
        (lambda: MODEL.loglik([1.0, 1.0], Y), "dict by name"),
        (lambda: MODEL.system({"level_var": -1.0, "noise_var": 1.0}), "level_var must be positive or zero"),
        (lambda: MODEL.fix(level_var=[1.0, 2.0]), r"level_var has shape \(2,\)"),
        (lambda: MODEL.fix(level_var=0).system({"level_var": 1, "noise_var": 1}), "level_var is fixed at 0"),
        (lambda: MODEL.loglik({"level_var": 1, "noise_var": 1}, Y, Y), "has no regressors"),
        (lambda: Level() + Trend(), "both have .*level_var"),
        (lambda: Model(lambda params, x: None, {}).system({}), "build must return a StateSpace"),
        (lambda: Model(print, {"q": Positive}), "must be a declaration"),
    ],
)
def test_bad_use_names_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
