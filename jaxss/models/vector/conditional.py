"""The system of a VAR that takes its first rows as given, in NumPy, for the reports of a least-squares fit."""

import collections
from typing import Any

import numpy as np

from jaxss.inference.labels import Labels
from jaxss.linear.matrices import Matrices
from jaxss.linear.structure import Sparse, band, from_dense
from jaxss.linear.system import StateSpace, from_stored
from jaxss.models.vector.likelihood import state_form


def conditional_system(model: Any, params: Any, x: Any) -> tuple[StateSpace, Labels]:
    """As `labelled_system`, but with every value before the first at its mean, so that it need not be stationary."""
    transition, selection = state_form(*model._polynomials(params))
    cov, place, (size, k) = params["innovation_cov"], model._where.matrix, selection.shape
    stored = Matrices(
        transition=from_dense(transition),
        design=from_dense(place @ np.eye(k, size)),
        state_cov=from_dense(cov),
        obs_cov=Sparse((band(np.zeros(k)),), (k, k)),
        selection=from_dense(selection),
        state_intercept=None,
        obs_intercept=model._expected(params, x) @ place.T,
        initial_mean=np.zeros(size),
        initial_cov=selection @ cov @ selection.T,
        diffuse_weight=None,
        diffuse=(),
    )
    readouts = collections.OrderedDict(model.readouts(params, x))
    return from_stored(stored), Labels(readouts, tuple(model.states), tuple(model.shocks), (model.name,) * size)
