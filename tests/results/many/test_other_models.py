"""Every kind of model and data, against `fit`; and a run that is killed."""

import signal
import time

import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss.estimate.batches import program
from tests.processes import python

pytestmark = [pytest.mark.heavy, pytest.mark.unoptimised]

LEVEL, NOISE = jaxss.Level() + jaxss.Noise(), np.random.default_rng(0).normal(size=(2, 48, 2))
Y = pd.DataFrame(0.5 * NOISE[0].cumsum(0) + NOISE[1], pd.date_range("2000", periods=48, freq="QS"), ["a", "b"])


def check(model, frame, name, x=None, forecast=True, **options):
    fits, alone = jaxss.fit_many(model, frame, x, **options), jaxss.fit(model, frame[name], x, **options)
    assert fits.converged.all() and type(fits[name]) is type(alone)
    np.testing.assert_allclose(fits.params.loc[name], alone.params, rtol=1e-4, atol=1e-8)
    assert fits.loglik[name] == pytest.approx(alone.loglik, abs=1e-5)
    if forecast:
        np.testing.assert_allclose(fits.forecast(2, x).loc[name], alone.forecast(2, x), rtol=1e-4)
    return fits


@pytest.mark.slow
def test_arima_with_an_intervention_and_gaps():
    frame = Y.assign(b=Y["b"].mask(Y.index == "2003-01-01") + 5 * (Y.index >= "2005"))
    check(jaxss.SARIMAX((0, 1, 1)) + jaxss.Intervention("2005-01-01"), frame, "b")


@pytest.mark.slow
def test_regimes():
    check(jaxss.MarkovRegression(2), NOISE[1] + Y.mul(0).add(4 * (np.arange(48) // 8 % 2), axis=0), "b")


@pytest.mark.slow
def test_censored_text():
    y = Y - Y.quantile(0.2)
    check(LEVEL.fix(level_var=0.25), y.round(2).astype(str).mask(y < 0, "<0"), "b", forecast=False)


@pytest.mark.slow
def test_counts():
    counts = pd.DataFrame(np.random.default_rng(0).poisson(np.exp(2 + 0.3 * NOISE[0].cumsum(0))), Y.index, Y.columns)
    model = jaxss.Level() + jaxss.Poisson()
    with pytest.warns(UserWarning, match="1 could not be fitted"):
        fits = jaxss.fit_many(model, counts.assign(a=-counts["a"]))
    assert fits.converged.tolist() == [False, True]
    np.testing.assert_allclose(fits.params.loc["b"], jaxss.fit(model, counts["b"]).params, rtol=1e-4)
    np.testing.assert_array_equal(fits.forecast(2).loc["b"], fits["b"].forecast(2))


def test_a_forecast_that_the_data_leave_open_is_nan():
    model = (LEVEL + jaxss.Seasonal(2)).fix(level_var=0.25, seasonal_var=0.0, noise_var=1.0)
    fits = jaxss.fit_many(model, Y.assign(a=Y["a"].mask(np.arange(48) % 2 == 1), b=Y["b"].mask(Y.index == "2001")))
    with pytest.warns(UserWarning, match="1 of 2 series .* do not determine"):
        assert fits.forecast(2)["mean"].isna().tolist() == [True, False, False, False]


def pair(params, x):
    return jaxss.StateSpace(1.0, np.ones((2, 1)), 0.3, params["var"] * np.eye(2), obs_intercept=x)


def test_a_users_model_of_two_series_with_regressors():
    model, x = (
        jaxss.Model(pair, {"var": jaxss.Positive()}),
        pd.DataFrame(np.ones((50, 2)) * [0, 1], pd.date_range("2000", periods=50, freq="QS")),
    )
    fits = check(model, {"north": Y, "south": 2 * Y}, "south", x)
    assert list(fits.forecast(1, x)["mean"].columns) == ["a", "b"]


def test_em_and_a_model_that_takes_only_one_length(tmp_path):
    def model(scale):
        def build(params, x):
            return jaxss.StateSpace(1.0, 1.0, scale * np.linspace(1, 2, 48)[:, None, None], params["var"])

        return jaxss.Model(build, {"var": jaxss.Positive()})

    series = {"late": Y["a"].mask(Y.index < "2001"), "short": Y["b"][:30]}
    with pytest.warns(UserWarning, match="1 could not be fitted"):
        fits = jaxss.fit_many(model(0.2), series, method="em", checkpoint=tmp_path)
    assert fits.loglik["late"] == pytest.approx(model(0.2).loglik(fits.params.loc["late"], series["late"]))
    assert fits["late"].method == "em" and "48" in fits.message["short"]
    with pytest.raises(ValueError, match="come out otherwise"):
        jaxss.fit_many(model(0.3), series, method="em", checkpoint=tmp_path)


SCRIPT = """
import sys, jax, numpy, jaxss
jax.config.update("jax_disable_most_optimizations", True)
jaxss.fit_many(jaxss.Level() + jaxss.Noise(), numpy.load(sys.argv[1]), chunk_size=2, threads=2, checkpoint=sys.argv[2])
"""


@pytest.mark.slow
def test_a_killed_run_loses_nothing(tmp_path, monkeypatch):
    noise, folder = np.random.default_rng(0).normal(size=(2, 48, 1500)), tmp_path / "run"
    np.save(tmp_path / "y.npy", y := noise[0].cumsum(0) + noise[1])
    with python("-c", SCRIPT, tmp_path / "y.npy", folder) as process:  # In JAX's float32 mode.
        deadline = time.monotonic() + 300
        while len(list(folder.glob("*.npz"))) < 20:
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.005)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    saved, computed, call = 2 * len(list(folder.glob("*.npz"))), [], program.Program.__call__
    whole = jaxss.fit_many(LEVEL, y)
    monkeypatch.setattr(program.Program, "__call__", lambda *args: (computed.append(args[2] - args[1]), call(*args))[1])
    resumed = jaxss.fit_many(LEVEL, y, chunk_size=300, checkpoint=folder)
    assert 0 < sum(computed) == 1500 - saved and not list(folder.glob(".*"))
    for name in "params", "loglik", "status", "iterations":
        np.testing.assert_array_equal(getattr(resumed, name), getattr(whole, name))
