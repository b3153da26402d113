"""Structural properties on systems for which they are known, and the warning about unidentified states."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

import jaxss
from jaxss.linear.properties.identification import unidentified_states, warn_if_unidentified
from tests import oracle

TREND = np.array([[1.0, 1.0], [0.0, 1.0]])


def trend_and_cycle(rho, frequency, variances=(1, 1, 1, 1)):
    turn = np.array([[np.cos(frequency), np.sin(frequency)], [-np.sin(frequency), np.cos(frequency)]])
    return jaxss.StateSpace(block_diag(TREND, rho * turn), [[1.0, 0, 1, 0]], np.diag(variances) * 1.0, 1.0)


def with_season(period, trend=TREND):
    season = np.vstack([-np.ones(period - 1), np.eye(period - 2, period - 1)])
    m = len(trend) + period - 1
    design = np.eye(1, m) + np.eye(1, m, len(trend))
    return jaxss.StateSpace(block_diag(trend, season), design, np.diag(np.arange(m) <= len(trend)) * 1.0, 1.0)


@pytest.mark.parametrize(
    ("rho", "frequency", "rank", "detectable"),
    [(0.9, 0.7, 4, True), (0, 0.7, 3, True), (0.9, 0, 3, True), (0.9, np.pi, 3, True), (1, 0, 2, False)],
)
def test_observability_of_a_cycle(rho, frequency, rank, detectable):
    found = jaxss.properties(trend_and_cycle(rho, frequency))
    assert (found.observable_rank, found.observable, found.detectable) == (rank, rank == 4, detectable)
    assert not found.stable and found.spectral_radius == pytest.approx(1)


@pytest.mark.parametrize(
    ("variances", "rank", "stabilizable"),
    [((0, 1e-30, 1, 1), 4, True), ((1, 0, 1, 1), 3, False), ((1, 1, 0, 0), 2, True), ((0, 0, 0, 0), 0, False)],
)
def test_controllability(variances, rank, stabilizable):
    found = jaxss.properties(trend_and_cycle(0.9, 0.7, variances))
    assert (found.controllable_rank, found.controllable, found.stabilizable) == (rank, rank == 4, stabilizable)


def test_hidden_parts_are_found_in_any_basis_and_units():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        seen, radius = 1 + seed % 4, [0.9, 1.1][seed % 2]
        transition = rng.normal(size=(6, 6))
        transition[:seen, seen:] = 0
        transition[seen:, seen:] *= radius / np.abs(np.linalg.eigvals(transition[seen:, seen:])).max()
        design = rng.normal(size=(2, 6)) * (np.arange(6) < seen)
        change = 10.0 ** rng.integers(-5, 5, (6, 1)) * np.linalg.qr(rng.normal(size=(6, 6)))[0]
        transition, design = change @ transition @ np.linalg.inv(change), design @ np.linalg.inv(change)
        found = jaxss.properties(jaxss.StateSpace(transition, design, np.eye(6), np.eye(2)))
        dual = jaxss.properties(jaxss.StateSpace(transition.T, np.eye(6), np.eye(2), np.eye(6), selection=design.T))
        assert found.observable_rank == dual.controllable_rank == seen
        assert found.detectable == dual.stabilizable == (radius < 1)


def test_long_season_is_minimal():
    found = jaxss.properties(with_season(365))
    assert found.observable and found.controllable


def test_under_transformations():
    def of(phi):
        return jaxss.properties(jaxss.StateSpace(phi, 1.0, 1.0, 1.0))

    found = jax.jit(jax.vmap(of))(jnp.array([0.999999, 1.0, -1.5, jnp.nan]))
    np.testing.assert_array_equal(found.stable, [True, False, False, False])
    np.testing.assert_array_equal(found.observable, [True, True, True, False])
    assert jax.grad(lambda phi: jnp.where(of(phi).stable, phi**2, 0))(0.5) == 1


class TestIdentification:
    y = np.zeros(48)

    def test_level_beside_a_seasonal_random_walk(self):
        transition = block_diag(1.0, np.roll(np.eye(4), 1, 0), 0.5)
        system = jaxss.StateSpace(transition, [[1.0, 1, 0, 0, 0, 1]], np.eye(6), 1.0)
        for started in (system, system.replace(initial_cov=np.eye(6))):
            np.testing.assert_array_equal(unidentified_states(started, self.y), [True] * 5 + [False])
        with pytest.warns(UserWarning, match=r"not identified \(level, season\)"):
            assert warn_if_unidentified(system, self.y, ["level", *["season"] * 4, "ar"])

    def test_season_that_is_never_observed(self):
        y = np.where(np.arange(48) % 4, 0.0, np.nan)
        np.testing.assert_array_equal(unidentified_states(with_season(4), y), [True, False, True, True, True])

    def test_regressors(self):
        x = np.random.default_rng(0).normal(size=48)
        late = np.arange(48) == 47

        def found(*columns):
            design = np.stack([np.ones(48), *columns], 1)[:, None]
            return unidentified_states(jaxss.StateSpace(np.eye(3), design, np.diag([1.0, 0, 0]), 1.0), self.y).tolist()

        assert found(1e9 * x, 1e-9 * late) == [False, False, False]
        assert found(x, 1e9 * x) == [False, True, True]
        assert found(x, np.full(48, 3.0)) == [True, False, True]
        assert found(x, np.zeros(48)) == [False, False, True]

    def test_agrees_with_the_dense_answer(self):
        for seed in range(20):
            system, y = oracle.random_system(seed, p=1, varying=("transition",), diffuse=(0, 1, 2), gaps=0.6)
            np.testing.assert_array_equal(
                unidentified_states(system, y), ~oracle.condition(system, y).determined.all(0)
            )

    def test_no_false_alarm(self):
        cancelling_arma = jaxss.StateSpace([[0.5, 1], [0, 0]], [[1.0, 0]], 1.0, 0.0, selection=[[1], [-0.5]])
        known_constant = jaxss.StateSpace(np.eye(2), [[1.0, 1]], np.diag([1.0, 0]), 1.0, diffuse=[True, False])
        cycle = jaxss.stationary(trend_and_cycle(0.9, np.pi).replace(diffuse=[True, True, False, False]))
        with warnings.catch_warnings(action="error"):
            for system in (jaxss.stationary(cancelling_arma), known_constant, cycle, with_season(12)):
                assert not warn_if_unidentified(system, self.y)
            assert not warn_if_unidentified(with_season(52), np.zeros(200))
