"""Merging the diffuse unknowns after a first stretch changes no result."""

import jax
import numpy as np
import pytest

import jaxss
from jaxss.linear import collapse, filtering, smoothing
from tests import oracle

CASE = {"n": 30, "m": 4, "p": 2, "diffuse": (0, 1, 3), "varying": ("design", "obs_intercept", "state_cov")}


@pytest.fixture(autouse=True)
def on_short_series(monkeypatch):
    """The dense answer is too slow for a series that is long enough."""
    for module in filtering, smoothing:
        monkeypatch.setattr(module, "pays", lambda *_: True)


def draws():
    for seed in range(4):
        system, y = oracle.random_system(seed, **CASE)
        if seed == 3:
            y[: collapse._head_length(system._stored)] = np.nan  # So the unknowns must ride on.
        yield system, y


def test_the_filter_equals_the_dense_answer():
    for system, y in draws():
        expected = oracle.filtered(system, y)
        oracle.assert_fields(jaxss.filter(system, y), expected, vars(expected))


def test_the_smoother_equals_the_dense_answer_in_a_batch():
    cases = list(draws())
    found = jax.vmap(jaxss.smooth)(*jax.tree.map(lambda *parts: np.stack(parts), *cases))
    for i, case in enumerate(cases):
        one = jax.tree.map(lambda array, i=i: array[i], found)
        oracle.assert_fields(one, oracle.condition(*case), ["mean", "cov", "determined", "loglik"])
