"""`fit` by EM and by NUTS, and in a process that leaves JAX in float32."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jaxss import SARIMAX, Level, Noise, datasets, fit, load

MODEL, NILE = Level() + Noise(), datasets.nile()
ROOT = Path(__file__).resolve().parents[2]


def test_em_reaches_the_same_maximum():
    result = fit(MODEL, NILE, method="em")
    assert result.converged and result.method == "em" and result.loglik == pytest.approx(-632.5456, abs=1e-4)
    np.testing.assert_allclose(result.stderr, [1280.4, 3145.5], rtol=2e-3)
    with pytest.raises(ValueError, match='method="nuts"'):
        result.to_arviz()


@pytest.mark.slow
def test_nuts_carries_parameter_uncertainty_into_every_result(tmp_path):
    y = NILE[:30]
    result = fit(MODEL, y, method="nuts", key=1, warmup=200, draws=250, chains=2)
    q, h = (result.posterior.samples[name].ravel() for name in ("level_var", "noise_var"))
    assert result.converged and "R-hat" in result.summary()
    np.testing.assert_allclose([result.params, result.stderr], [[q.mean(), h.mean()], [q.std(ddof=1), h.std(ddof=1)]])

    level, variance = np.full(500, y.iloc[0]), h + q
    for value in y[1:]:
        level, variance = level + variance / (variance + h) * (value - level), variance * h / (variance + h) + q
    forecast, spread = result.forecast(10).iloc[-1], np.sqrt(variance + 9 * q + h)
    chances = [stats.norm.cdf(forecast[end], level, spread).mean() for end in ("lower", "upper")]
    np.testing.assert_allclose(chances, [0.025, 0.975], atol=1e-6)
    last = result.components(stderr=True).iloc[-1]
    np.testing.assert_allclose(
        last[["level", "level_stderr"]], [level.mean(), np.sqrt((variance - q).mean() + level.var())]
    )
    ends = result.simulate(0, 10, paths=20_000).iloc[-1]
    assert ends.between(forecast["lower"], forecast["upper"]).mean() == pytest.approx(0.95, abs=0.006)
    assert result.append(NILE[30:34]).evaluate(first_date=-4, refit=False).at[1, "count"] == 4

    result.save(tmp_path / "draws.fit")
    assert load(tmp_path / "draws.fit").forecast(2).equals(result.forecast(2))
    pytest.importorskip("arviz")
    exported = result.to_arviz()
    np.testing.assert_array_equal(exported.posterior["level_var"], q.reshape(2, 250))
    assert np.isfinite(exported.sample_stats["energy"]).all() and exported.sample_stats["energy"].shape == (2, 250)
    total = exported.log_likelihood["y"].sum("time")[1, -1]
    assert float(total) == pytest.approx(float(MODEL.loglik({"level_var": q[-1], "noise_var": h[-1]}, y)))


def test_a_stationary_arma_on_a_random_walk_ends_with_a_report():
    walk = np.random.default_rng(0).normal(size=200).cumsum()
    result = fit(SARIMAX((2, 0, 2)), walk)
    steps = np.diff(walk)
    assert result.loglik > stats.norm.logpdf(steps, 0, steps.std()).sum() - 5
    assert np.isfinite(result.forecast(5)).all(axis=None) and "ar[1]" in result.summary()


IN_FLOAT32 = """
import runpy, sys, warnings
warnings.simplefilter("error", UserWarning)
warnings.filterwarnings("ignore", "slope_var is estimated at zero")
import jax, numpy as np, jaxss

# In float32, this offset would round the series to whole numbers.
model, y = jaxss.Trend() + jaxss.Seasonal(12) + jaxss.Noise(), np.log(jaxss.datasets.air_passengers()[:132]) + 1e7
moved = jaxss.fit(model, y)
errors, forecast = moved.estimates(errors="sandwich")["stderr"], moved.forecast(2) - 1e7
moved.simulate(jax.random.key(0), 2)
assert not {"matplotlib", "numpyro"} & set(sys.modules)

result = runpy.run_path(sys.argv.pop())["result"]
np.testing.assert_allclose(moved.loglik, result.loglik, atol=1e-4)
np.testing.assert_allclose(errors, result.estimates(errors="sandwich")["stderr"], rtol=1e-2)
np.testing.assert_allclose(forecast, result.forecast(2), atol=1e-4)
assert jax.numpy.ones(1).dtype == "float32"
"""


@pytest.mark.slow
def test_the_example_runs_in_float64_and_leaves_jax_in_float32(tmp_path):
    command = [sys.executable, "-c", IN_FLOAT32, ROOT / "examples" / "analysis.py"]
    environment = os.environ | {"JAX_ENABLE_X64": "0", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Ljung-Box" in done.stdout and "1961-01-01" in done.stdout and "theil_u" in done.stdout
    figures = {path.stem.removeprefix("analysis-") for path in tmp_path.glob("*.png")}
    assert figures == {"components", "forecast", "diagnostics"}
