"""Each kind of parameter keeps its constraint, and can be mapped back."""

import jax
import numpy as np
import pytest

from jaxss import Covariance, Interval, Positive, Real, Simplex, Stationary

KINDS = {
    "real": (Real(2), lambda v: True),
    "positive": (Positive(2), lambda v: (v > 0).all()),
    "interval": (Interval(2, 5, (2, 2)), lambda v: ((v > 2) & (v < 5)).all()),
    "stationary": (Stationary(4), lambda v: np.abs(np.roots([1, *-v])).max() < 1),
    "covariance": (Covariance(3), lambda v: np.linalg.eigvalsh(v).min() > 0 and (v == v.T).all()),
    "simplex": (Simplex((2, 3)), lambda v: (v > 0).all() and np.allclose(v.sum(1), 1)),
}


@pytest.mark.parametrize(("kind", "holds"), KINDS.values(), ids=KINDS)
def test_constraint_and_round_trip(kind, holds):
    def there_and_back(free):
        value = kind.constrain(free, 1e6)
        return value, kind.unconstrain(value, 1e6), kind.allows(value)

    free = np.random.default_rng(0).normal(size=(50, kind.size))
    free = np.where(kind.roots, np.abs(free), free)
    values, back, allowed = jax.jit(jax.vmap(there_and_back))(free)
    assert values.shape == (50, *kind.shape) and allowed.all() and all(map(holds, np.asarray(values)))
    np.testing.assert_allclose(back, free, atol=1e-6)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Positive(start=-1), "start must be positive or zero"),
        (lambda: Real(2, start=[1, 2, 3]), r"start has shape \(3,\); expected \(2,\)"),
        (lambda: Real(start=np.nan), "must be finite"),
        (lambda: Interval(1, 1), "lower < upper"),
        (lambda: Interval(0, 1, start=2), "between 0 and 1"),
        (lambda: Stationary(2, start=[0.6, 0.5]), "stationary autoregression"),
        (lambda: Stationary(0), "order must be at least 1"),
        (lambda: Covariance(2, start=[[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: Simplex(2, start=[0.5, 0.6]), "sum to one"),
        (lambda: Simplex(1), "at least 2"),
    ],
)
def test_a_bad_declaration_names_the_cause(declare, message):
    with pytest.raises(ValueError, match=message):
        declare()
