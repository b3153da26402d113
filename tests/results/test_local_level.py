"""Everything that a result does, on the local level model, where the answers are known or easily found."""

import json
import os
import pickle
import warnings
import zipfile

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

from jaxss import Level, Noise, StateSpace, datasets, fit, load
from tests import oracle

MODEL = Level() + Noise()
NILE = datasets.nile()


@pytest.fixture(scope="module")
def nile():
    return fit(MODEL, NILE)


def system_of(result):
    return StateSpace(1.0, 1.0, result.params["level_var"], result.params["noise_var"])


def step_densities(variances, y):
    """The local level filter, written out."""
    (q, h), level, found = variances, y[0], []
    variance = h + q
    for value in y[1:]:
        found.append(stats.norm.logpdf(value, level, np.sqrt(variance + h)))
        level, variance = level + variance / (variance + h) * (value - level), variance * h / (variance + h) + q
    return np.array(found)


def test_the_nile_gives_the_published_fit(nile):
    assert nile.converged is True and nile.loglik == pytest.approx(-632.5456, abs=1e-4)
    np.testing.assert_allclose(nile.params[["level_var", "noise_var"]], [1469.1, 15099], rtol=2e-4)
    deviance, n = -2 * nile.loglik, 99
    expected = [deviance + 4, deviance + 4 + 12 / 96, deviance + 2 * np.log(n), deviance + 4 * np.log(np.log(n))]
    np.testing.assert_allclose([nile.aic, nile.aicc, nile.bic, nile.hqic], expected, rtol=1e-12)


def test_the_three_kinds_of_error_follow_their_formulas(nile):
    at, y = nile.params.to_numpy(), NILE.to_numpy()
    steps = np.diag(at * 1e-3)

    def scores(point):
        return np.array([(step_densities(point + h, y) - step_densities(point - h, y)) / (2 * h.sum()) for h in steps])

    inverse = np.linalg.inv([(scores(at - h) - scores(at + h)).sum(1) / (2 * h.sum()) for h in steps])
    outer = scores(at) @ scores(at).T
    for errors, expected in {
        "hessian": inverse,
        "opg": np.linalg.inv(outer),
        "sandwich": inverse @ outer @ inverse,
    }.items():
        np.testing.assert_allclose(nile.cov(errors=errors), expected, rtol=1e-4)
    np.testing.assert_allclose(nile.stderr, np.sqrt(np.diag(inverse)), rtol=1e-4)


def test_components_forecasts_and_residuals_equal_the_dense_answer():
    y = NILE[:32].mask(np.isin(np.arange(32), [0, 9, 10, 31]))
    result = fit(MODEL, y)
    exact = oracle.condition(system_of(result), np.r_[y, [np.nan] * 3])
    mean, deviation = exact.mean[:, 0], np.sqrt(exact.cov[:, 0, 0])
    smoothed = result.components(level=0.9, stderr=True)
    assert smoothed.index.equals(y.index)
    np.testing.assert_allclose(smoothed[["level", "level_stderr"]], np.c_[mean, deviation][:32])
    np.testing.assert_allclose(smoothed["level_upper"], stats.norm.ppf(0.95, mean, deviation)[:32])
    np.testing.assert_allclose(smoothed["level"] + smoothed["noise"], y)

    forecast, spread = result.forecast(3, level=0.8), np.hypot(deviation[32:], result.params["noise_var"] ** 0.5)
    assert list(forecast) == ["mean", "lower", "upper"] and list(forecast.index.year) == [1903, 1904, 1905]
    np.testing.assert_allclose(forecast, stats.norm.ppf([[0.5], [0.1], [0.9]], mean[32:], spread).T)

    past, filtered = oracle.filtered(system_of(result), y), result.components("filtered")["level"]
    np.testing.assert_allclose(filtered, np.r_[np.nan, past.filtered_mean[1:, 0]])
    np.testing.assert_allclose(result.fitted()["mean"], np.r_[np.nan, np.nan, past.predicted_mean[2:, 0]])
    errors = result.residuals("prediction")
    np.testing.assert_allclose(errors[2:], y[2:] - past.predicted_mean[2:, 0])
    np.testing.assert_allclose(result.residuals(), errors / result.fitted(stderr=True)["stderr"])


def test_a_forecast_can_run_to_a_date(nile):
    assert nile.forecast("2070").equals(nile.forecast(100))
    assert nile.simulate(0, pd.Timestamp("1972-06-01"), paths=3).shape == (2, 3)
    for when in ("1970", "soon"):
        with pytest.raises(ValueError, match="a date after 1970-01-01"):
            nile.forecast(when)


def test_a_result_can_be_sent_to_another_process(nile):
    summary = nile.summary()
    assert pickle.loads(pickle.dumps(nile)).summary() == summary


def test_noise_of_no_variance_is_exactly_zero():
    result = fit(MODEL, np.sqrt(np.arange(100)))
    assert result.on_boundary == ["noise_var"] and not result.components()["noise"].any()


def test_auxiliary_residuals_find_the_outlier_and_the_dam(nile):
    found = nile.residuals("auxiliary")
    assert dict(found.abs().idxmax().dt.year) == {"noise": 1913, "level": 1899}
    # Each is the t-ratio of a pulse or a step in a regression with the model's covariance.
    steps, (q, h) = np.arange(100), nile.params
    precision = np.linalg.inv(q * np.minimum.outer(steps, steps) + h * np.eye(100))
    for name, row, column in [("noise", 42, steps == 42), ("level", 28, steps >= 28)]:
        x = np.c_[np.ones(100), column]
        cov = np.linalg.inv(x.T @ precision @ x)
        assert found[name].iloc[row] == pytest.approx((cov @ x.T @ precision @ NILE)[1] / np.sqrt(cov[1, 1]))


def test_a_variance_at_zero_is_reported_on_the_boundary():
    result = fit(MODEL, [1, -1] * 20)
    assert result.converged and result.on_boundary == ["level_var"] and result.params["level_var"] < 1e-12
    assert result.params["noise_var"] == pytest.approx(40 / 39, rel=1e-5)
    assert result.stderr["noise_var"] == pytest.approx(40 / 39 * np.sqrt(2 / 39), rel=1e-4)
    assert np.isnan(result.stderr["level_var"]) and "on the boundary" in result.summary()
    assert "nan" not in result.summary().lower()


@pytest.mark.parametrize(("scale", "offset"), [(1e9, 0), (1e-9, 0), (1, 1e8)])
def test_units_and_offsets_change_nothing(nile, scale, offset):
    result = fit(MODEL, NILE * scale + offset)
    assert result.loglik == pytest.approx(nile.loglik - 99 * np.log(scale), abs=1e-6)
    np.testing.assert_allclose(result.params / scale**2, nile.params, rtol=1e-4)
    np.testing.assert_allclose(result.stderr / scale**2, nile.stderr, rtol=1e-3)
    np.testing.assert_allclose((result.components()["level"] - offset) / scale, nile.components()["level"], rtol=1e-5)


def test_a_constant_series_is_refused_and_an_early_stop_is_told():
    with pytest.raises(ValueError, match="constant"):
        fit(MODEL, [4.5] * 30)
    with pytest.warns(UserWarning, match="Not converged") as caught:
        result = fit(MODEL, NILE, max_iterations=1)
    assert caught[0].filename == __file__
    assert not result.converged and "Not converged" in result.summary()


def test_a_short_series_with_skipped_dates_is_fitted_with_gaps():
    days = pd.to_datetime([f"2023-03-0{day}" for day in (1, 2, 3, 7, 8)])
    result = fit(MODEL, pd.Series([1.0, 1.8, 1.2, 5.0, 4.1], days))
    assert result.loglik == pytest.approx(fit(MODEL, [1.0, 1.8, 1.2, None, None, None, 5.0, 4.1]).loglik)
    assert result.forecast(1).index[0] == pd.Timestamp("2023-03-09")
    assert "too few to test" in result.summary()


def test_nothing_compiles_for_another_series_of_a_similar_length(caplog):
    def analyse(seed, n):
        rng = np.random.default_rng(seed)
        y = np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n).cumsum() + rng.normal(size=n))
        result = fit(MODEL, y)
        longer = result.append(y[:2])
        return result.summary(), result.components(), longer.loglik, longer.forecast(1 + seed).shape

    analyse(0, 100)
    with jax.log_compiles():
        shapes = [analyse(seed, 90 + seed % 19)[-1] for seed in range(1, 30)]
    assert shapes[-1] == (30, 3)
    assert not [record for record in caplog.records if "ompil" in record.getMessage()]


def test_append_keeps_the_estimate_unless_told_to_refit(nile):
    first = fit(MODEL, NILE[:90])
    longer = first.append(NILE[90:95]).append(NILE.to_numpy()[95:])
    assert longer.params.equals(first.params) and longer.stderr.equals(first.stderr) and first.nobs == 90
    assert longer.y.equals(NILE) and "last 10 rows were appended" in longer.summary()
    assert longer.loglik == pytest.approx(step_densities(first.params, NILE.to_numpy()).sum())
    assert longer.forecast(1)["mean"].iloc[0] == pytest.approx(oracle.condition(system_of(first), NILE).mean[-1, 0])
    np.testing.assert_allclose(first.append(NILE[90:], refit=True).params, nile.params, rtol=1e-6)


def test_rolling_forecasts_are_those_of_separate_fits(nile):
    rows = []
    for end in range(94, 100):
        forecast = fit(MODEL, NILE[:end]).forecast(2, level=0.5)
        rows.append(forecast.assign(step=[1, 2], actual=NILE, last=NILE.iloc[end - 1]).dropna())
    rows = pd.concat(rows)
    columns = ["mean", "lower", "upper", "actual"]
    np.testing.assert_allclose(
        nile.rolling_forecasts(2, first_date="1965", level=0.5)[columns], rows[columns], rtol=1e-6
    )
    for step, found in nile.evaluate(2, first_date=-6, level=0.5).iterrows():
        part = rows[rows["step"] == step]
        error, naive = part["actual"] - part["mean"], part["actual"] - part["last"]
        expected = [np.sqrt(np.mean(error**2)), error.abs().mean(), 100 * (error / part["actual"]).abs().mean()]
        expected += [np.linalg.norm(error) / np.linalg.norm(naive)]
        expected += [((part["lower"] < part["actual"]) & (part["actual"] < part["upper"])).mean(), 7 - step]
        np.testing.assert_allclose(found[["rmse", "mae", "mape", "theil_u", "coverage", "count"]], expected, rtol=1e-5)
    held = fit(MODEL, NILE[:94]).append(NILE[94:]).evaluate(2, first_date="1965", refit=False)
    np.testing.assert_allclose(nile.evaluate(2, first_date="1965", refit=6), held, rtol=1e-6)
    with pytest.raises(ValueError, match="first_date must come after the first row"):
        nile.evaluate(first_date="2000")


def test_simulated_paths_have_the_joint_distribution_of_the_future(nile):
    paths, forecast = nile.simulate(jax.random.key(1), 3, paths=40_000), nile.forecast(3, stderr=True)
    assert paths.index.equals(forecast.index) and paths.equals(nile.simulate(1, 3, paths=40_000))
    q, h = nile.params
    cov = forecast["stderr"].iloc[0] ** 2 - h + q * np.minimum.outer(range(3), range(3)) + h * np.eye(3)
    np.testing.assert_allclose(paths.mean(axis=1), forecast["mean"], atol=3)
    np.testing.assert_allclose(np.cov(paths), cov, atol=600)


def test_the_summary_reads_as_text_and_as_html():
    summary = fit(MODEL, NILE.rename("<flow>")).summary(errors="opg", level=0.9)
    for text in ("-632.546", "1871-01-01 to 1970-01-01", "level_var", "95%", "Ljung-Box", "outer product"):
        assert text in summary and text in summary._repr_html_()
    assert repr(summary) == str(summary) and max(map(len, summary.splitlines())) <= 80
    assert "<flow>" not in summary._repr_html_()


def test_plots_show_the_results_and_leave_matplotlib_as_it_was(nile, tmp_path):
    before = dict(pyplot.rcParams)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        figures = [nile.plot(), nile.plot_forecast(5), nile.plot_diagnostics(), nile.plot_forecast(1, level=0.9)]
        for figure in figures:
            figure.savefig(tmp_path / "figure.png", dpi=30)
    np.testing.assert_array_equal(figures[0].axes[0].lines[1].get_ydata(), nile.components()["level"])
    np.testing.assert_array_equal(figures[1].axes[0].lines[1].get_ydata(), nile.forecast(5)["mean"])
    assert [len(figure.axes) for figure in figures] == [2, 1, 5, 1] and dict(pyplot.rcParams) == before
    pyplot.close("all")


def test_a_loaded_fit_is_the_saved_one(tmp_path):
    result = fit(MODEL, NILE[:95].to_period("Y"), max_iterations=99).append([800.0, np.nan])
    result.save(tmp_path / "nile.fit")
    loaded = load(str(tmp_path / "nile.fit"))
    assert os.listdir(tmp_path) == ["nile.fit"] and loaded.model == MODEL
    assert loaded.summary() == result.summary() and loaded.forecast(4).equals(result.forecast(4))
    assert loaded.append([1.0], refit=True).loglik == result.append([1.0], refit=True).loglik


def test_a_failed_save_leaves_the_old_file(nile, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError("the disk is full")

    (tmp_path / "nile.fit").write_text("old")
    monkeypatch.setattr(np, "save", fail)
    with pytest.raises(OSError, match="disk is full"):
        nile.save(tmp_path / "nile.fit")
    assert os.listdir(tmp_path) == ["nile.fit"] and (tmp_path / "nile.fit").read_text() == "old"


def test_damaged_and_newer_files_are_refused(nile, tmp_path):
    path = tmp_path / "nile.fit"
    nile.save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for damaged in (b"", b"date,flow\n", whole[: len(whole) // 2], whole[:-1]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="is damaged, or is not a saved fit"):
            load(path)
    for at in range(0, len(whole), 7):  # A flipped byte is refused, unless it is one that nothing reads.
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            loaded = load(path)
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            assert loaded.params.equals(nile.params) and loaded.y.equals(nile.y)

    def rewrite(**changes):
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, json.dumps(json.loads(content) | changes) if name == "fit.json" else content)
        return path

    with pytest.raises(ValueError, match="newer jaxss, in format version 2"):
        load(rewrite(version=2))
    for changes in ({"model": {"type": "load", "settings": {}, "fixed": {}}}, {"params": {"dict": []}}, {"y": None}):
        with pytest.raises(ValueError, match="damaged"):
            load(rewrite(**changes))
