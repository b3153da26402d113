"""A user's model whose function reads values from outside itself."""

import pickle

import numpy as np
import pytest
from scipy import stats

import jaxss

SETTINGS = {}


def noise():
    return SETTINGS["noise"]


def test_a_changed_outside_value_is_used_by_a_new_model_and_reported_by_the_old_one():
    def build(params, x):
        return jaxss.StateSpace(0.0, 1.0, 1.0, noise(), initial_cov=start[0])

    start, models = np.ones(1), []
    for SETTINGS["noise"], start[0] in (1.0, 1.0), (2.0, 1.0), (2.0, 3.0):
        models.append(jaxss.Model(build, {}))
        expected = stats.norm.logpdf(0.5, 0, np.sqrt(noise() + start[0]))
        assert models[-1].loglik({}, [0.5]) == pytest.approx(expected, rel=1e-12)
    assert jaxss.Model(build, {}) == models[-1]
    with pytest.warns(UserWarning, match="reads SETTINGS, start, which changed"):
        models[0].loglik({}, [0.5])


def build_with_helper(params, x):
    return jaxss.StateSpace(0.0, 1.0, 1.0, noise())


def test_it_can_still_be_pickled():
    model = jaxss.Model(build_with_helper, {})
    assert pickle.loads(pickle.dumps(model)) == model
