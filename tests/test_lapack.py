"""On JAX 0.10, two large batched LAPACK calls at once hang a CPU, so no large stack of matrices may go to LAPACK."""

import re

import jax
import numpy as np
import pytest

import jaxss
from jaxss.estimate.complete_data import precision_of
from jaxss.inference.switching.gibbs import conjugate, modes
from jaxss.inference.switching.gibbs.paths import Modes

KEY, STACK, ROWS = jax.random.key(0), np.tile(np.eye(2), (4000, 1, 1)), np.ones((7, 2))


def regressions(stack):
    return conjugate.draw_atoms(
        KEY, conjugate.Conjugate(stack[0], stack[0], 3.0, stack[0]), np.eye(4000, 7), ROWS, ROWS
    )


def relevant_dynamics(stack):
    prior, regimes = modes.Relevance(stack[0], stack[0], 1.0, 1.0, 3.0, stack[0]), np.arange(6)
    return modes.draw_relevant_dynamics(KEY, prior, Modes(stack, stack, stack, ROWS), np.eye(4000, 6), regimes, ROWS)


def varying_covariances(stack):
    return precision_of(stack, ROWS[0])


def least_squares(stack):
    return jaxss.recursive_least_squares(stack[:, 0, 0], stack[:, 1])


def kims_smoother(stack):
    system = jaxss.StateSpace(stack[0], stack[0, :1], stack[0], 1.0, initial_cov=stack[0])
    return jaxss.smooth(jaxss.SwitchingSystem([system] * 2, np.full((2, 2), 0.5)), stack[:, 0, 0])


@pytest.mark.parametrize("work", [regressions, relevant_dynamics, varying_covariances, least_squares, kims_smoother])
def test_matrices_go_one_by_one(work):
    calls = [line for line in jax.jit(work).lower(STACK).as_text().splitlines() if "@lapack" in line]
    assert calls and not any(re.search(r"tensor<(\d+x){3,}f64>", call) for call in calls)
