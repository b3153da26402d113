"""Fitting a factor model, choosing its size, and what it refuses."""

import itertools

import numpy as np
import pandas as pd
import pytest

import jaxss
from benchmarks import panels
from jaxss import DynamicFactor, fit
from jaxss.estimate.factors.estimator import _starts
from jaxss.estimate.factors.steps import ascent
from tests.models.factors.cases import NAMES, simulated

pytestmark = pytest.mark.heavy

Y = simulated(0)
MODEL = DynamicFactor(errors="ar1", quarterly="f")


@pytest.fixture(scope="module")
def result():
    return fit(MODEL, Y)


def test_it_passes_the_peak_that_em_with_fixed_loadings_ends_on(shared):
    y, settings = panels.new_york_fed(shared / "data")
    result = fit(DynamicFactor(**settings), y["2016-12-16"])
    assert result.converged and result.standardized_loglik >= -8464
    assert result.loadings().loc["CPIAUCSL", ["soft", "real", "labor"]].tolist() == [0, 0, 0]


def test_every_step_rises_and_em_moves_the_loadings(result):
    path = [now for now, _ in ascent(next(_starts(result.model, Y.to_numpy(), {})), Y.count().sum())]
    assert all(b.loglik > a.loglik for a, b in itertools.pairwise(path[:-1]))
    assert np.abs(path[1].values.loadings - path[0].values.loadings).min() > 1e-5
    assert result.converged and result.standardized_loglik == pytest.approx(path[-1].loglik)


def test_units_and_the_order_of_the_columns_change_nothing(result):
    other = fit(MODEL, ((Y - Y.mean()) / Y.std())[NAMES[::-1]], method="em")
    assert other.loglik == pytest.approx(result.standardized_loglik, abs=1e-5)
    pd.testing.assert_frame_equal(other.loadings().loc[NAMES], result.loadings(), atol=1e-3)
    np.testing.assert_allclose(result.params["mean"], Y.mean())
    assert fit(
        result.model.fix(**{name: result.params[name] for name in result.model.declare()}), Y[NAMES[::-1]]
    ).loglik == (pytest.approx(result.loglik))


def test_a_quarterly_value_may_stand_in_any_month_of_its_quarter(result):
    for y in Y.assign(f=Y["f"].shift(-2)), Y.assign(f=Y["f"].bfill(limit=2)).to_period("M"), Y.reset_index(drop=True):
        assert fit(MODEL, y).loglik == pytest.approx(result.loglik)
    early = Y.assign(f=Y["f"].shift(-2))
    assert fit(MODEL, early[:-2]).y["f"].equals(Y["f"])
    pd.testing.assert_frame_equal(fit(MODEL, early[:-3]).append(early[-3:]).y, Y, check_freq=False)


def test_a_variance_may_end_at_zero():
    rng = np.random.default_rng(0)
    factor, own = rng.normal(size=(2, 200, 1))  # The others' errors are opposed, which no single factor can explain.
    result = fit(DynamicFactor(order=0), factor + own * [0, 0.6, -0.6] + 0.3 * rng.normal(size=(200, 3)) * [0.1, 1, 1])
    y = result.y - result.y.mean()
    slopes = (
        y.T @ y["y0"] / (y["y0"] @ y["y0"])
    )  # The factor is then the first series, and the rest are regressions on it.
    assert result.converged and result.on_boundary == ["idiosyncratic_var[0]"] and "zero for y0" in result.summary()
    np.testing.assert_allclose(
        result.params["idiosyncratic_var"], (y - np.outer(y["y0"], slopes)).var(ddof=0), 1e-3, 1e-20
    )


def test_the_options_of_the_search(result, capsys):
    with pytest.warns(UserWarning, match="iteration limit"):
        short = fit(MODEL, Y, max_iterations=2, progress=True)
    assert (short.converged, short.iterations) == (False, 2) and short.loglik < result.loglik
    assert "Fitting the factors" in capsys.readouterr().err
    again = fit(MODEL, Y, start=result.params)
    assert again.iterations < result.iterations / 2 and again.loglik == pytest.approx(result.loglik)
    assert fit(MODEL, Y, searches=3).loglik >= result.loglik - 1e-9
    with pytest.raises(TypeError, match="no option 'optimizer'; it has start, max_iterations, searches, progress"):
        fit(MODEL, Y, optimizer=1)


def test_restrictions_hold_and_nest(result):
    white = fit(DynamicFactor(quarterly="f"), Y)
    held = fit(MODEL.fix(idiosyncratic_ar=0.0), Y)
    assert held.converged and held.loglik == pytest.approx(white.loglik, abs=1e-4)
    assert result.likelihood_ratio_test(held).df == 6
    without = fit(MODEL.fix(**{"loadings[c,factor]": 0.0}), Y)
    assert without.loadings().loc["c", "factor"] == 0 and without.loglik < result.loglik


@pytest.mark.slow
def test_the_general_optimiser_finds_the_same_peak(result):
    found = jaxss.fit_many(MODEL, {"early": Y.assign(f=Y["f"].shift(-2))})["early"]
    assert found.converged and found.loglik == pytest.approx(result.loglik, abs=1e-4)


def test_trending_series_draw_a_warning():
    with pytest.warns(UserWarning, match="nearly a unit root"):
        fit(DynamicFactor(), np.log(jaxss.datasets.us_macro()[["realgdp", "realcons", "realdpi"]]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_a_sampler_holds_the_means_and_its_news_adds_up():
    y = Y[["a", "b", "c"]]
    old = fit(DynamicFactor(order=0), y[:-1], method="nuts", warmup=150, draws=20, chains=1)
    assert (old.posterior.r_hat["mean"] == 1).all() and np.allclose(old.params["mean"], y[:-1].mean())
    news = old.update(y.assign(a=y["a"][:-1])).news(old, series="a")
    assert news.old == pytest.approx(old.forecast(1)["mean", "a"].item()) and news.releases["weight"].min() > 0
    assert news.new - news.old == pytest.approx(news.news_impact)


def test_it_reports_plots_and_saves(result, tmp_path):
    result.save(tmp_path / "a.fit")
    again = jaxss.load(tmp_path / "a.fit")
    assert type(again) is jaxss.FactorFit and again.model == result.model and again.summary() == result.summary()
    assert "loadings[a,factor]" in result.summary(errors="hessian") and len(result.plot().axes) == 1
    assert result.quarterly().index[-1] == result.nowcast().name == pd.Period("2011Q1")
    responses = result.impulse_responses(2)["factor"]["a"]
    np.testing.assert_allclose(
        responses, result.params["loadings[0,0]"] * result.params["factor_ar[0,0,0]"] ** np.arange(3)
    )


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (MODEL, Y.assign(c=np.nan), "the series 'c' has 0"),
        (MODEL, Y.assign(c=4.0), "'c' is constant"),
        (MODEL, Y.assign(c=3 * Y["b"]), "'b', 'c' are collinear"),
        (MODEL, Y.rename(columns={"f": "F"}), "quarterly names 'f', which y does not have. Did you mean F"),
        (MODEL, Y.assign(f=Y["a"]), "'f' is quarterly, but has different values at 2001-01-01 and 2001-02-01"),
        (MODEL, Y.assign(f=Y["a"]).reset_index(drop=True), "a multiple of three rows apart"),
        (MODEL, Y[2::3], "y is not monthly"),
        (MODEL, Y[:10], "the series 'f' has 2, but 4 parameters"),
        (DynamicFactor(6), Y, "6 factor.s. need at least 7 series"),
        (DynamicFactor(2, order=50), Y, "Use a lower order"),
        (DynamicFactor(blocks={"one": NAMES[:5]}), Y, "'f', which no block names"),
        (DynamicFactor(blocks={"one": NAMES, "two": ["a", "z"]}), Y, "the block 'two' names 'z'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_it_refuses_is_named(model, y, message):
    with pytest.raises(ValueError, match=message):
        fit(model, y)


def test_blocks_may_be_written_in_several_ways():
    blocks = {"all": NAMES, "few": ["a", "b"]}
    frame = pd.DataFrame({name: np.isin(NAMES, own).astype(int) for name, own in blocks.items()}, NAMES)
    assert DynamicFactor(blocks=blocks) == DynamicFactor(2, blocks=frame) != DynamicFactor({"all": 2}, blocks=blocks)
    with pytest.raises(ValueError, match=r"factors=\{'all': 2}"):
        DynamicFactor(3, blocks=blocks)
    with pytest.raises(TypeError, match="blocks must be a dict"):
        DynamicFactor(blocks=[["a", "b"], ["c", "d"]])


@pytest.mark.parametrize("count", [0, 1, 4])
def test_the_criteria_find_the_number_of_factors_with_and_without_gaps(count):
    rng = np.random.default_rng(count)
    y = rng.normal(size=(150, count)) @ rng.normal(size=(count, 60)) + rng.normal(size=(150, 60))
    found = jaxss.select_factors(y)
    assert found.factors == jaxss.select_factors(np.where(rng.random(y.shape) < 0.1, np.nan, y)).factors == count
    assert found.selected["eigenvalue_ratio"] == count or not count


def test_the_criteria_are_those_of_statsmodels():
    from statsmodels.multivariate.pca import PCA

    y = np.random.default_rng(0).normal(size=(80, 30))
    theirs = PCA(y, ncomp=8).ic
    np.testing.assert_allclose(jaxss.select_factors(y).criteria[["ic1", "ic2", "ic3"]], theirs - theirs[0], atol=1e-10)
