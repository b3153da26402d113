"""Models whose `build` closes over traced values."""

import jax
import numpy as np
import pytest

from jaxss import Model, Positive, StateSpace, mle


def test_a_derivative_through_a_closure_is_refused_and_not_zero():
    def best(noise_var):
        model = Model(lambda params, _: StateSpace(1.0, 1.0, params["var"], noise_var), {"var": Positive()})
        return mle(model, np.array([1.0, 3.0, 2.0, 6.0, 5.0])).loglik

    with pytest.raises(TypeError, match="closes over"):
        jax.eval_shape(jax.grad(best), 1.0)
