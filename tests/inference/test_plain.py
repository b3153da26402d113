"""Reports from the recursions in NumPy equal those from the compiled ones."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import SARIMAX, Level, Noise, Regression, Seasonal, StateSpace, Trend
from jaxss._support.precision import on_host
from jaxss.inference.engine import Context
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.labels import Labels
from jaxss.inference.plain import passes, unknowns

pytestmark = pytest.mark.heavy

ROWS = 40
RNG = np.random.default_rng(5)
X = np.column_stack([1e4 + np.arange(ROWS) ** 1.5, np.arange(ROWS) > 25])


def random_system(series, varying):
    time = (ROWS,) * varying
    roots = RNG.normal(size=(*time, series, series))
    return StateSpace(
        np.eye(3) + 0.1 * RNG.normal(size=(*time, 3, 3)),
        RNG.normal(size=(*time, series, 3)),
        np.diag([1.0, 0.5]),
        roots @ roots.mT,
        selection=RNG.normal(size=(*time, 3, 2)),
        state_intercept=RNG.normal(size=(*time, 3)),
        obs_intercept=RNG.normal(size=series),
        initial_mean=RNG.normal(size=3),
        initial_cov=np.diag([0.0, 0, 2]),
        diffuse=[True, True, False],
    )


def structural():
    model = Trend() + Seasonal(4) + Regression(["a", "b"]) + Noise()
    return model.system(dict.fromkeys(model.parameters, 0.3), X)


SYSTEMS = {
    "structural": structural,
    "arima": lambda: SARIMAX((1, 1, 0), (0, 1, 0, 4)).system({"ar": [0.5], "innovation_var": 2.0}),
    "three series": lambda: random_system(3, True),
    "no diffuse state": lambda: StateSpace(0.5, 1.0, 1.0, 1.0, initial_cov=1.0),
}


def engines(system, y):
    context = Context(len(y), tuple(range(y.shape[1])), Labels({}), np.zeros(len(y), bool), str)
    plain, compiled = (KalmanEngine(on_host(system), y, context) for _ in range(2))
    compiled.plain = None
    return plain, compiled


def reports(engine):
    one_step, ahead = engine.one_step(), engine.predict(3, np.array([0, 9, 30]))
    found = [one_step.mean, one_step.deviation, ahead.mean, ahead.deviation, engine.innovations(True)]
    found += [engine.step_loglik(), engine.unscored(), engine.last_state.mean, engine.last_state.cov]
    for kind in "smoothed", "filtered":
        found += [part for mean, variance in engine.components(kind).values() for part in (mean, variance + 0 * mean)]
    return found


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_report_is_that_of_the_compiled_recursions(name, monkeypatch):
    system = SYSTEMS[name]()
    y = RNG.normal(size=(ROWS, system.design.shape[-2])).cumsum(0)
    y[RNG.random(y.shape) < 0.15] = y[1] = np.nan
    expected = reports(engines(system, y)[1])
    for large in False, True:
        if large:  # The ways that many states take.
            monkeypatch.setattr(unknowns, "_FEW", 0)
            monkeypatch.setattr(passes, "_MOST_NUMBERS", 300)
        plain = engines(system, y)[0]
        assert plain.plain is not None
        for ours, theirs in zip(reports(plain), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    "system",
    [
        StateSpace(np.eye(2), np.ones((1, 2)), np.eye(2), 1.0),
        StateSpace(1.0, 1.0, 0.0, 0.0),
        StateSpace(1.0, np.ones((2, 1)), 1.0, np.zeros((2, 2))),
    ],
    ids=["open", "no noise", "singular"],
)
def test_what_is_unusual_is_left_to_the_compiled_recursions(system):
    assert engines(system, np.ones((9, system.design.shape[0])))[0].plain is None


def test_a_long_season_needs_no_covariance_for_each_row():
    period, rows = 100, 1100
    y = pd.Series(np.tile(RNG.normal(size=period), 11) + RNG.normal(size=rows))
    result = jaxss.fit((Level() + Seasonal(period) + Noise()).fix(level_var=0.01, seasonal_var=0.01), y)
    tracemalloc.start()
    parts, ahead = result.components(), result.forecast(2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows * period**2 / 4
    np.testing.assert_allclose(parts[["level", "seasonal", "noise"]].sum(axis=1), y, atol=1e-8)
    assert np.isfinite(ahead.to_numpy()).all()
