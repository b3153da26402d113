"""Answers that could mislead are right, or come with a warning or an error."""

import io
import json
import warnings
import zipfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxss
from jaxss import SARIMAX, Inputs, Level, Noise, Regression, StateSpace, Trend, fit, load
from jaxss._support import checks
from jaxss.estimate.objective import objective_of
from jaxss.inference import gaussian_states
from jaxss.results.estimation import Estimation
from jaxss.results.kinds import result_of
from jaxss.results.solution import Solution
from jaxss.series.data import as_data

pytestmark = pytest.mark.unoptimised
NILE, RNG = jaxss.datasets.nile(), np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(102, 2)), pd.date_range("1871", periods=102, freq="YS"), ["a", "b"])
Y = (3 * X["a"] + RNG.normal(size=102) + 0.3 * RNG.normal(size=102).cumsum())[:100]


def at(model, y, x=None, posterior=None, **params):
    """The result of a fit that ended at `params`."""
    values = {name: np.asarray(value, float) for name, value in params.items()}
    estimation = Estimation("mle" if posterior is None else "nuts", values, None, 0, 0, len(y), {}, posterior)
    return result_of(Solution(model, as_data(y, x, model.regressor_names), estimation))


@pytest.mark.parametrize("effects", [Regression, pytest.param(Inputs, marks=pytest.mark.slow)])
def test_a_regressor_far_from_zero_moves_only_the_level_and_its_effect(effects, monkeypatch):
    monkeypatch.setattr(checks, "_warn_of_truncation", lambda: pytest.fail("fit computes in float64"))
    model, offset = Level() + effects(["a", "b"]) + Noise(), [2e8, 0]
    params = {name: 3.0 if name == "a_coef" else 0.5 for name in model.parameters}
    with jax.enable_x64(False):
        near, far = (at(model, Y, x, **params) for x in (X, X + offset))
        # The offset itself rounds the regressor by 3e-8.
        assert far.loglik == pytest.approx(near.loglik, abs=1e-5)
        np.testing.assert_allclose(far.forecast(2, X + offset), near.forecast(2, X), atol=1e-6)
        parts, expected = far.components(), near.components()
    np.testing.assert_allclose(parts.filter(like="signal"), expected.filter(like="signal"), atol=1e-6)
    shift = 2e8 * near.coefficients()["estimate"].get("a_coef", 3.0)
    np.testing.assert_allclose(parts["level"], expected["level"] - shift, rtol=1e-7)
    np.testing.assert_allclose(parts["a_effect"], expected["a_effect"] + shift, rtol=1e-7)
    np.testing.assert_allclose(parts["level"] + parts["a_effect"], expected["level"] + expected["a_effect"], atol=1e-6)


@pytest.mark.slow
def test_so_it_does_for_each_of_several_series():
    model, y = (
        (Level() + Regression(["a", "b"]) + Noise()).for_series(("u", "v")),
        X[:100].assign(u=Y, v=Y[::-1].values),
    )
    near, far = (
        at(model, y[["u", "v"]], x, level_var=[0.1, 0.2], noise_var=[1, 2]) for x in (X, X + np.array([2e8, 0]))
    )
    assert far.loglik == pytest.approx(near.loglik, abs=1e-5)
    parts, expected = far.components(), near.components()
    for name in "uv":
        shift = 2e8 * near.coefficients()["estimate"][f"a_coef_{name}"]
        np.testing.assert_allclose(parts[f"level_{name}"], expected[f"level_{name}"] - shift, rtol=1e-5)
        np.testing.assert_allclose(parts[f"a_effect_{name}"], expected[f"a_effect_{name}"] + shift, rtol=1e-5)


@pytest.mark.parametrize("offset", [10, 1e5, 2e8])
def test_least_squares_moves_only_the_mean_of_a_var(offset):
    model, y = jaxss.VAR(1, regressors="a"), pd.DataFrame({"u": Y, "v": X["b"][:100]})
    near, far = (fit(model, y, x, method="ols") for x in (X, X + offset))
    assert far.converged and far.loglik == pytest.approx(near.loglik, abs=1e-5)
    shift = np.eye(len(near.cov()))
    shift[[0, 1], [2, 3]] = -offset
    np.testing.assert_allclose(far.params["mean"], near.params["mean"] - offset * near.params["a_coef"], rtol=1e-5)
    np.testing.assert_allclose(np.diag(far.cov()), np.diag(shift @ near.cov().values @ shift.T), rtol=1e-5)


@pytest.mark.slow
def test_the_traced_likelihood_keeps_its_digits_too():
    model = Trend() + Regression(["a", "b"]) + Noise()
    loglik = jax.jit(lambda x: model.loglik(dict.fromkeys(model.parameters, 0.5), Y.to_numpy(), x))
    assert loglik(X[:100].to_numpy() + np.array([2e8, -1e9])) == pytest.approx(
        float(loglik(X[:100].to_numpy())), abs=1e-4
    )


def test_what_no_level_can_take_up_is_warned_of():
    model = Regression(["a", "b"]) + Noise()
    with pytest.warns(UserWarning, match="'a', 'b' are so nearly collinear"):
        model.check_estimable(Y.to_numpy()[:, None], X.assign(a=X["a"] + 2e8, b=1.0).to_numpy())


def test_settings_in_float64_draw_no_warning_in_float32_mode(monkeypatch):
    monkeypatch.setattr(checks, "_warn_of_truncation", lambda: pytest.fail("fit may yet use them in float64"))
    with jax.enable_x64(False):
        model = SARIMAX((2, 0, 0)).fix(ar=np.array([0.1, 0.2]), innovation_var=np.float64(1 / 3))
    assert model.fixed["ar"].dtype == np.float64


def test_a_date_that_cannot_be_scored_is_named():
    result = at(
        Level() + Regression(["a", "b"]) + Noise(), NILE, X.assign(b=X.index.year >= 1899), level_var=9, noise_var=1e4
    )
    with pytest.warns(UserWarning, match="forecasts of 1899-01-01 are NaN and are not scored"):
        assert result.evaluate(1, first_date="1897", refit=False)["count"].item() == 73


def test_a_backtest_in_batches_is_the_same(monkeypatch):
    result = at(Level() + Noise(), NILE, level_var=1469.1, noise_var=15099.0)
    whole = result.rolling_forecasts(2, first_date="1960", refit=False)
    monkeypatch.setattr(gaussian_states, "_BATCH", 4)
    pd.testing.assert_frame_equal(result.rolling_forecasts(2, first_date="1960", refit=False), whole)


def grid_forecast(y, variance):
    """The distribution function of the next count of a random walk, by an exact filter on a grid."""
    grid = np.arange(-80, 30, 0.1)
    moves, belief = stats.norm.pdf(grid[:, None] - grid, 0, np.sqrt(variance)), np.ones_like(grid)
    for count in y:
        belief = moves @ (belief * stats.poisson.pmf(count, np.exp(grid)))
        belief /= belief.sum()
    return stats.poisson.cdf(np.arange(200)[:, None], np.exp(grid)) @ belief


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:From .* the signal's standard deviation")
@pytest.mark.parametrize(("zeros", "variance"), [(6, 20.17), (3, 20.17), (6, 2.0)])
def test_the_interval_after_a_run_of_zeros_is_that_of_an_exact_filter(zeros, variance):
    y = np.roll([5, 0, 0, 0, 0, 0, 0] * 14, 6 - zeros)
    result, exact = at(Level() + jaxss.Poisson(), y, level_var=variance), grid_forecast(y, variance)
    lower, upper = result.forecast(1).iloc[0][["lower", "upper"]].astype(int)
    # Four standard errors of a share of 2.5% among 50,000 draws are 0.003.
    assert lower == 0 and exact[upper] > 0.975 - 0.003 and exact[upper - 1] < 0.975 + 0.003
    assert (result.simulate(0, 1, paths=50_000) <= upper).mean(axis=None) == pytest.approx(exact[upper], abs=0.003)


@pytest.mark.slow
def test_a_regime_of_zeros_is_reported_as_collapsed():
    rng, model = np.random.default_rng(1), jaxss.MarkovRegression(2, switching="variance")
    returns = np.where(rng.random(100) < 0.3, 0, rng.normal(size=100))
    with pytest.warns(UserWarning) as caught:
        fit(model, returns)
    assert any("regime has collapsed" in str(warning.message) for warning in caught)
    with pytest.raises(ValueError, match="y is constant"):
        fit(model, np.full(100, 4.5))


def edited(source, target):
    """A copy of a saved fit in which the level's variance is a tenth larger."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        number = dict(json.loads(old.read("fit.json"))["params"]["dict"])["level_var"]["array"]
        np.save(larger := io.BytesIO(), 1.1 * np.load(io.BytesIO(old.read(f"{number}.npy"))))
        for name in old.namelist():
            new.writestr(name, larger.getvalue() if name == f"{number}.npy" else old.read(name))
    return target


def test_an_edited_file_is_refused_and_a_read_only_one_is_kept(tmp_path):
    result = at(Level() + Noise(), NILE, level_var=1469.1, noise_var=15099.0)
    result.save(path := tmp_path / "nile.fit")
    with pytest.raises(ValueError, match=r"damaged.*changed after it was saved"):
        load(edited(path, tmp_path / "edited.fit"))
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        result.append(800.0).save(path)
    assert load(path).nobs == 100


@pytest.mark.filterwarnings("ignore:.*holds the fits of 2 series")
def test_an_edited_file_from_before_checksums_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"damaged.*give a log-likelihood of"):
        load(edited(Path(__file__).parents[1] / "released/fits/command.fit", tmp_path / "edited.fit"))


@pytest.mark.parametrize("index", [NILE.index, NILE.index.to_period(), NILE.index.tz_localize("UTC")], ids=type)
def test_arviz_takes_named_dates_and_the_energy(index):
    pytest.importorskip("arviz")
    draws = np.arange(1.0, 5).reshape(1, 4)
    samples = {"level_var": 1e3 * draws, "noise_var": 1e4 * draws}
    posterior = jaxss.Posterior(samples, draws < 0, np.ones(1), np.zeros((), int), None, draws)
    exported = at(Level() + Noise(), NILE.set_axis(index), None, posterior, level_var=1e3, noise_var=1e4).to_arviz()
    np.testing.assert_array_equal(exported.sample_stats["energy"], draws)
    assert exported.log_likelihood["y"].dims == ("chain", "draw", "time") and len(exported.observed_data["time"]) == 100


def test_a_users_model_gets_as_many_scattered_starts_as_were_asked_for():
    def build(params, x):
        return StateSpace(params["ar"][None], params["loadings"][:, None], 1.0, np.eye(9), initial_cov=1.0)

    model = jaxss.Model(build, {"ar": jaxss.Stationary(1), "loadings": jaxss.Real(9)})
    starts = jax.eval_shape(lambda y: objective_of(model, y, None).starts({}, 50), np.ones((20, 9)))
    assert starts.shape == (50, 10)


def test_a_markov_regression_warns_of_a_regressor_that_is_almost_its_constant():
    model, x = jaxss.MarkovRegression(2, regressors="seconds"), np.random.default_rng(0).normal(size=(100, 1))
    with warnings.catch_warnings(action="error"):
        model.check_estimable(NILE.to_numpy()[:, None], x + 2000)
    with pytest.warns(UserWarning, match="'seconds' is so far from zero"):
        model.check_estimable(NILE.to_numpy()[:, None], x + 1e5)
