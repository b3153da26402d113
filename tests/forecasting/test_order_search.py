import jax
import numpy as np
import pytest
from scipy.signal import lfilter

from jaxss import SARIMAX, datasets, mle, select_order
from jaxss.forecasting import ordering
from jaxss.forecasting.differencing import differences, kpss, seasonal_differences, seasonal_strength, tell_apart
from jaxss.forecasting.order_search import OrderSelection
from tests.compiling import compilations
from tests.models.dense import arma_cov, diffuse_loglik, with_gaps


@pytest.mark.filterwarnings("ignore:The test statistic is outside", "ignore::FutureWarning")
def test_kpss_equals_statsmodels():
    stattools = pytest.importorskip("statsmodels.tsa.stattools")
    y = datasets.nile().to_numpy()
    assert kpss(y, 4) == pytest.approx(stattools.kpss(y, nlags=4)[0], rel=1e-12)


def test_differences_recover_the_order_of_integration():
    noise = np.random.default_rng(0).normal(size=(100, 200))
    for order, batch in enumerate([noise, noise.cumsum(1), noise.cumsum(1).cumsum(1)]):
        assert np.mean([differences(with_gaps(y, 50), 2) == order for y in batch]) > 0.85
    assert differences(0.1 * np.arange(50), 2) == 1


@pytest.mark.parametrize(("period", "n"), [(4, 24), (7, 70), (12, 48)])
def test_seasonal_strength_tells_a_pattern_from_noise_in_short_series(period, n):
    noise, t = np.random.default_rng(1).normal(size=(40, n)), np.arange(n)
    assert np.mean([seasonal_strength(y + t, period) for y in noise]) < 0.15
    pattern = 4 * np.sin(2 * np.pi * t / period)
    assert all(seasonal_differences(with_gaps(y + t + pattern, 9), period, 1) == 1 for y in noise)
    assert seasonal_strength(pattern[: 2 * period], period) == seasonal_strength(1.0 * t, period) == 0


def test_each_candidate_is_a_maximum_of_its_own_likelihood():
    rng = np.random.default_rng(2)
    x = rng.normal(size=150)
    y = 5 + 2 * x + lfilter([1], [1, -0.5, 0.6], rng.normal(size=150))
    chosen = select_order(y, {"price": x}, max_order=(3, 1, 1), criterion="bic")
    assert chosen.model == SARIMAX((2, 0, 0), constant=True, regressors="price")
    assert chosen.score == pytest.approx(5 * np.log(150) - 2 * chosen.loglik)

    def dense(params):
        cov = arma_cov(
            np.r_[1, -params.get("ar", np.zeros(0))], np.r_[1, params.get("ma", [])], params["innovation_var"], 150
        )
        return diffuse_loglik(y - params.get("mean", 0) - params["price_coef"] * x, cov)

    for candidate in chosen.candidates[:4]:
        assert candidate.loglik == pytest.approx(dense(candidate.params), abs=1e-8)
        for name, value in candidate.params.items():
            assert all(dense(candidate.params | {name: value + h}) < candidate.loglik for h in (1e-3, -1e-3))
    every = select_order(y, {"price": x}, max_order=(3, 1, 1), criterion="bic", stepwise=False)
    assert every.model == chosen.model and len(every.candidates) == 16 > len(chosen.candidates)


@pytest.mark.slow
def test_the_airline_model_is_chosen_for_its_series_in_any_precision_mode():
    with jax.enable_x64(False):
        chosen = select_order(np.log(datasets.air_passengers()))
    assert chosen.model == SARIMAX((0, 1, 1), (0, 1, 1, 12))
    assert chosen.loglik == pytest.approx(244.6965, abs=1e-4)
    assert chosen.score == pytest.approx(-2 * 244.6965 + 6 + 24 / 127, abs=2e-4)


@pytest.mark.slow
def test_gaps():
    y = with_gaps(datasets.nile().to_numpy(), 10, 11, 60)
    chosen = select_order(y, max_order=(1, 1, 1))
    assert chosen.model.order[1] == 1
    assert chosen.loglik == pytest.approx(float(mle(chosen.model, y).loglik), abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.full(30, 4.5),), {}, "constant"),
        ((np.arange(30.0),), {}, "fits it exactly"),
        (([1.0, 2.0, np.nan],), {}, "too few"),
        ((np.sin(np.arange(30)), np.ones(30)), {}, "collinear"),
        ((np.sin(np.arange(30)),), {"seasonal_d": 1}, "needs a period"),
        ((np.sin(np.arange(30)),), {"criterion": "hq"}, "criterion must be"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        select_order(*arguments, **options)


def test_differences_spare_the_regressors():
    rows = np.arange(96)
    y, december, trend = np.where(rows == 40, np.nan, 1.0), rows % 12 == 11, rows + 2e8
    for x, lags, constant, expected in [
        (december, (12,), False, False),
        (december, (1,), True, True),
        (trend, (1,), False, True),
        (trend, (12,), True, False),
        (trend, (12, 1), False, False),
        (rows >= 40, (1,), True, True),
    ]:
        assert tell_apart(1.0 * x[:, None], y, lags, constant) == expected


@pytest.mark.slow
def test_a_seasonal_dummy_gives_a_model_that_fit_accepts():
    rows = np.arange(96)
    x = {"december": rows % 12 == 11}
    y = 10 * np.sin(rows * np.pi / 6) + 5 * x["december"] + np.random.default_rng(0).normal(size=96)
    with pytest.warns(UserWarning, match="would remove a regressor"):
        model = select_order(y, x, period=12, max_order=(0, 1, 0), max_seasonal_order=(1, 1, 0)).model
    model.check_estimable(y[:, None], model.inputs(96, x))
    assert model.seasonal_order[1] == 0


@pytest.mark.parametrize("pattern", [[520, 310], [1, 50, 20, 3, 90, 7, 40]])
def test_a_season_that_no_one_named_is_warned_of(pattern, monkeypatch):
    y = np.tile(pattern, 40) + np.random.default_rng(0).normal(size=40 * len(pattern))
    white = OrderSelection(SARIMAX((0, 0, 0), constant=True), {"innovation_var": y.var()}, 0.0, 0.0)
    monkeypatch.setattr(ordering, "best_order", lambda *_: white)
    with pytest.warns(UserWarning, match=f"Pass period={len(pattern)}"):
        select_order(y)


def test_other_lengths_differences_and_names_compile_nothing():
    rng, options = np.random.default_rng(0), {"max_order": (3, 1, 1), "criterion": "bic"}
    select_order(rng.normal(size=60), {"price": rng.normal(size=60)}, **options)
    y, x = rng.normal(size=300).cumsum(), rng.normal(size=300)
    with compilations() as names:
        chosen = select_order(y + 2 * x, {"income": x}, **options)
    assert names == [] and chosen.model.order == (0, 1, 0)
    # By hand, a random walk with a regressor is least squares on the differences.
    slope, (squares,), *_ = np.linalg.lstsq(np.diff(x)[:, None], np.diff(y + 2 * x))
    assert list(chosen.params.values()) == pytest.approx([slope[0], squares / 299], rel=1e-5)
