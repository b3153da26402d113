"""Each family's likelihood and its gradient, under jit and vmap, with gaps and a regressor."""

import functools

import jax
import numpy as np
import pytest

from tests.combinations.cases import CASES, GAPS, RUN, stacked

pytestmark = pytest.mark.heavy

FAMILIES = [cell.family for cell in RUN if cell[1:] == ("model.loglik", "plain")]


@functools.cache
def batched(family):
    return jax.jit(jax.vmap(jax.value_and_grad(CASES[family].model.loglik)))


def at(family, **changes):
    """The value and the gradient, as the second of a batch whose first is the case itself."""
    given = {name: getattr(CASES[family], name) for name in ("params", "y", "x")}
    found = batched(family)(*stacked(tuple(given.values()), tuple((given | changes).values())))
    return jax.tree.map(lambda leaf: np.asarray(leaf)[1], found)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_trailing_gap_is_a_shorter_series(family):
    case = CASES[family]
    y = case.y.copy()
    y[-8:] = np.nan
    shorter = case.model.loglik(case.params, case.y[:-8], case.x[:-8])
    np.testing.assert_allclose(at(family, y=y)[0], shorter, rtol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_gradient_is_the_slope(family):
    params, rng = CASES[family].params, np.random.default_rng(0)
    step = {name: 1e-5 * value * rng.normal(size=value.shape) for name, value in params.items()}
    if "transition_probs" in step:
        step["transition_probs"] -= step["transition_probs"].mean(1, keepdims=True)
    up, down = (at(family, params={name: params[name] + sign * step[name] for name in step})[0] for sign in (1, -1))
    gradient = at(family)[1]
    assert sum(np.vdot(gradient[name], step[name]) for name in step) == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_regressor_counts_where_y_is_seen_and_only_there(family):
    seen, unseen, faulty = (CASES[family].x.copy() for _ in range(3))
    seen[5], unseen[GAPS], faulty[5] = 3.0, 3.0, np.nan
    assert abs(at(family, x=seen)[0] - at(family)[0]) > 0.01
    assert at(family, x=unseen)[0] == pytest.approx(at(family)[0], rel=1e-9)
    assert at(family, x=faulty)[0] == -np.inf
