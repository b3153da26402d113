"""X-11-ARIMA with our own forecasts."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal

from jaxss import SARIMAX, adjust, datasets, x11_extend
from jaxss.results.statistics.diagnostics import ljung_box
from tests.seasonal.x11.census import assert_printed, reference_case, run_census

pytestmark = pytest.mark.heavy

AIR = datasets.air_passengers()
QUARTERLY = SARIMAX((0, 1, 1), (0, 1, 1, 4))


def quarters(values, start="1969Q1"):
    return pd.Series(np.asarray(values), pd.period_range(start, periods=len(values), freq="Q"))


@pytest.fixture(scope="module")
def freight(shared):
    return quarters(reference_case(shared, "freight_arima")[0].y.dropna())


def assert_matches_reference(result, tables, case):
    observed = tables.dropna(subset="y")
    for name in ("d10", "d11", "d12", "d13"):
        np.testing.assert_allclose(result.tables[name], observed[name], rtol=1e-4, err_msg=name)
    extension = result.extension
    np.testing.assert_allclose(np.r_[extension.backcasts, result.y, extension.forecasts], tables.b1, rtol=1e-5)
    np.testing.assert_allclose(result.year_ahead, tables.d10[observed.index[-1] + 1 :].dropna(), rtol=1e-4)
    published = case[["theta", "theta_seasonal", "sigma2"]].astype(float) * [-1, -1, 1]
    np.testing.assert_allclose(extension.params, published, rtol=1e-4)
    assert_printed(result.quality.q, case.q, "Q")


def test_air_travel_by_default(shared):
    result = adjust(AIR)
    assert_matches_reference(result, *reference_case(shared, "airline_arima")[:2])
    assert result.extension.model == SARIMAX((0, 1, 1), (0, 1, 1, 12))
    assert "log (0,1,1)(0,1,1), chosen automatically" in str(result.extension)
    assert list(result.extension.trials.faults) == ["", "overdifferenced"]
    assert result.extension.forecasts.index.equals(result.year_ahead.index)
    assert "overdifferenced" in result.summary()


def test_ljung_box_is_that_of_the_standardised_prediction_errors():
    extension, changes = adjust(AIR).extension, np.log(AIR).diff().diff(12).dropna()
    ma = np.convolve([1, extension.params.iloc[0]], np.r_[1, np.zeros(11), extension.params.iloc[1]])
    autocovariances = np.pad(np.correlate(ma, ma, "full")[13:], (0, len(changes) - 14))
    errors = np.linalg.solve(np.linalg.cholesky(linalg.toeplitz(autocovariances)), changes)
    assert extension.trials.ljung_box.iloc[0] == pytest.approx(ljung_box(errors, 24, 2)[1], rel=1e-7)


def test_freight_by_a_given_model(shared, freight):
    tables, case, options = reference_case(shared, "freight_arima")
    result = adjust(freight, extend=QUARTERLY, backcast=True, **options)
    assert_matches_reference(result, tables, case)
    assert result.extension.backcasts.index.equals(pd.period_range("1968Q1", periods=4, freq="Q"))
    assert "as given" in result.extension.message


@pytest.mark.parametrize(("mode", "trading_day"), [("additive", False), ("multiplicative", True)])
def test_against_the_program_with_its_acceptance_figures(tmp_path, freight, mode, trading_day):
    y = quarters(freight[1:], "1969Q2")
    more = "transform{function=log}" * (mode != "additive") + (
        " arima{model=(0 1 1)(0 1 1)} estimate{tol=1e-10} forecast{maxlead=4 maxback=4}"
    )
    tables, printed = run_census(
        tmp_path, y, period=4, first_date=(1969, 2), mode=mode, trading_day=trading_day, more=more
    )
    result = adjust(y, extend=QUARTERLY, backcast=True, mode=mode, trading_day=trading_day)
    for name in ("b1", "d10", "d11", "d12", "d16"):
        np.testing.assert_allclose(result.tables[name], [tables[name][t] for t in range(39)], 1e-4, 1e-4, err_msg=name)
    trial = result.extension.trials.iloc[0]
    assert trial.forecast_error == pytest.approx(float(printed["aape.0"][0]), rel=1e-4)


def simulated(seed, ar, ma, *, n=40, size=1.0, trends=1):
    changes = signal.lfilter(
        np.convolve([1, *ma], [1, 0, 0, 0, -0.4]), [1, *ar], np.random.default_rng(seed).normal(size=n)
    )
    y = signal.lfilter([1], [1, 0, 0, 0, -1], changes)
    for _ in range(trends):
        y = y.cumsum()
    return quarters(np.exp(5 + size * y / 200))


@pytest.mark.slow
class TestAutomaticChoice:
    def test_freight_gets_the_published_model(self, freight):
        extension = adjust(freight, mode="additive", backcast=True).extension
        assert extension.model == QUARTERLY
        assert len(extension.backcasts) == 4
        # Dagum's program, which does not use the exact likelihood, printed 3.02 and 11.92.
        np.testing.assert_allclose(extension.trials.iloc[0][:2].tolist(), [3.02, 11.92], rtol=0.05)

    def test_the_rules_decide(self):
        """Recompute each choice from the reported figures, on series that reach every outcome."""
        outcomes = set()
        designs = [{"ar": [], "ma": [-0.4]}, {"ar": [], "ma": [-0.3], "trends": 2, "size": 0.2}]
        designs += [{"ar": [-0.2, 0.8], "ma": []}, {"ar": [], "ma": [], "size": 40}]
        for seed in range(24):
            extension = adjust(simulated(seed, **designs[seed % 4]), backcast=True).extension
            trials = extension.trials
            accepted = trials[(trials.forecast_error < 12) & (trials.ljung_box > 0.1) & (trials.ma_sum < 0.9)]
            accepted = accepted[~accepted.faults.str.contains("converge")]
            assert (len(trials) == 3) == trials.index[:2].intersection(accepted.index).empty
            if accepted.empty:
                assert extension.model is None
                assert extension.forecasts.empty
                assert all(f"{name}: {faults}" in extension.message for name, faults in trials.faults.items())
            else:
                best = accepted.forecast_error.idxmin()
                assert f"model {best}," in extension.message
                assert extension.backcasts.empty == (accepted.backcast_error[best] >= 18)
            outcomes.add(extension.model and (extension.model.order, extension.logs))
        assert outcomes == {None, ((0, 1, 1), True), ((0, 2, 2), True), ((2, 1, 2), False)}

    def test_poor_backcasts_are_left_out(self, freight):
        y = quarters(np.r_[freight[:4] * 0.45, freight[4:]])
        extension = adjust(y, mode="additive", backcast=True).extension
        assert (len(extension.backcasts), len(extension.forecasts)) == (0, 4)
        assert "backcasts were not used" in extension.message


@pytest.mark.slow
def test_a_drift_runs_backwards_in_backcasts():
    y = np.r_[[np.nan] * 2, 3 * np.arange(20) + np.random.default_rng(0).normal(size=20), np.nan]
    longer = x11_extend(y, period=4, mode="additive", model=SARIMAX((0, 1, 0), constant=True), backcast=True)
    steps = (y[21] - y[2]) / 19 * np.arange(1, 5)
    expected = np.r_[[np.nan] * 2, y[2] - steps[::-1], y[2:22], y[21] + steps, np.nan]
    np.testing.assert_allclose(longer.series, expected, rtol=1e-5)


def test_a_model_whose_differences_outrun_the_series_is_refused(freight):
    with pytest.raises(ValueError, match="needs 13 observations for its differences, but y has 12"):
        adjust(freight[:12], extend=SARIMAX((0, 1, 1), (0, 1, 1, 12)))


@pytest.mark.slow
def test_a_traced_series_that_cannot_be_extended_gets_no_forecasts():
    good = np.arange(1.0, 21) ** 1.5
    t, model = np.arange(20), SARIMAX((0, 1, 0), (0, 1, 0, 12))
    missing = [t < 0, t == 9, t >= 12, t >= 0]  # Nothing, a gap, too much for the differences, and everything.
    batch = np.stack([*(np.where(where, np.nan, good) for where in missing), good - 1])
    longer = jax.jit(jax.vmap(lambda y: x11_extend(y, period=4, model=model, backcast=True)))(batch)
    assert longer.choice.tolist() == [0, -1, -1, -1, -1]
    np.testing.assert_allclose(longer.series[0, -4:], good[-1] * good[8:12] / good[7])
    np.testing.assert_array_equal(longer.series[1:], np.pad(batch[1:], ((0, 0), (4, 4)), constant_values=np.nan))


def test_a_given_model_that_fits_exactly_is_used_with_a_warning():
    with pytest.warns(UserWarning, match="did not converge"):
        result = adjust(quarters(np.tile([3.0, 5, 4, 6], 10)), extend=QUARTERLY, backcast=True)
    np.testing.assert_allclose(result.extension.forecasts, [3, 5, 4, 6])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1.0] * 11, "three years"),
        ([1.0] * 11 + [np.nan] * 9, "three years.*has 11"),
        ([1.0] * 9 + [np.nan] + [1.0] * 9, "gap"),
        ([1.0] * 19 + [0], "positive"),
    ],
)
def test_x11_extend_refuses(y, message):
    with pytest.raises(ValueError, match=message):
        x11_extend(y, period=4)
