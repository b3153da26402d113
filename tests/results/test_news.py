"""Vintages, nowcasts and news."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import DynamicFactor, Level, Noise, fit
from tests import oracle
from tests.models.factors.cases import MODELS, conditioned, random_case, simulated

pytestmark = pytest.mark.heavy

FLOW = jaxss.datasets.nile()
LEVEL = Level() + Noise()


@pytest.fixture(scope="module")
def nile():
    return fit(LEVEL, FLOW[10:90])


def test_an_update_keeps_the_estimates_and_takes_the_new_values(nile, tmp_path):
    vintage = FLOW[10:].mask(FLOW.index[10:].year == 1900) + 5 * (FLOW.index[10:].year == 1950)
    new, same = nile.update(vintage), fit(LEVEL.fix(**nile.params), vintage)
    assert new.loglik == pytest.approx(same.loglik) and "revised after" in new.summary()
    pd.testing.assert_frame_equal(new.forecast(2), same.forecast(2))
    new.save(tmp_path / "a.fit")
    for found in new, jaxss.load(tmp_path / "a.fit"):
        pd.testing.assert_frame_equal(found.estimates(), nile.estimates())
        assert found.update(FLOW[10:90]).loglik == pytest.approx(nile.loglik)
    assert nile.update(vintage[:80]).loglik != pytest.approx(nile.loglik)
    assert nile.update(vintage, refit=True).loglik == pytest.approx(fit(LEVEL, vintage).loglik)
    assert nile.update(FLOW[10:]).summary() == nile.append(FLOW[90:]).summary()


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        (slice(None), slice(None)),
        (slice(10, 50), slice(10, 50)),
        (slice(85, None), slice(10, None)),
        ([20, 33], slice(10, 90)),
        (slice(90, 92), slice(10, 92)),
    ],
)
def test_a_vintage_that_starts_later_replaces_only_its_own_rows(nile, rows, kept):
    vintage = FLOW.iloc[rows] + 1
    for given in vintage, vintage.to_period("Y"), vintage.reset_index():
        np.testing.assert_array_equal(nile.update(given).y, vintage.combine_first(FLOW)[kept])


def test_regressors_and_limits_are_revised_too():
    x = pd.DataFrame({"rain": np.sin(np.arange(100.0))}, FLOW.index)
    old = fit((LEVEL + jaxss.Regression("rain")).fix(level_var=1e3, noise_var=1e4), FLOW[:90], x)
    np.testing.assert_array_equal(old.update(FLOW[50:60] + 1).solution.data.x, x[:90])
    np.testing.assert_array_equal(old.update(FLOW[80:], 2 * x[80:]).solution.data.x, np.r_[x[:80], 2 * x[80:]])
    with pytest.raises(ValueError, match=r"rain.*1961.*Pass the vintage's regressors"):
        old.update(FLOW)
    censored = old.update(pd.Series(["<900", "700"], FLOW.index[5:7]))
    assert type(censored) is jaxss.CensoredFit and censored.solution.data.y.upper[4:8].tolist() == [
        1160,
        900,
        700,
        1230,
    ]
    with pytest.raises(TypeError, match="needs a linear Gaussian model"):
        censored.news(old)


def check_news(news, expected, old, new, target):
    """`expected` gives the mean of every cell of some values, by a dense computation."""
    common = new.where(old.notna())
    before, revised, after = (expected(y.to_numpy()) for y in (old, common, new))
    found = (
        news.old,
        news.old + news.revision_impact,
        news.new,
        news.new - news.old - news.revision_impact,
        news.model_impact,
    )
    assert found == pytest.approx((before[target], revised[target], after[target], news.news_impact, 0), abs=1e-8)
    cells = np.argwhere((new.notna() & old.isna()).to_numpy())
    assert len(cells) == len(news.releases) > 2 and news.revisions["new"].isna().sum() == 1
    for cell, release in zip(map(tuple, cells), news.releases.itertuples(), strict=True):
        moved = new.to_numpy().copy()
        moved[cell] += 1
        weight, surprise = expected(moved)[target] - after[target], new.iloc[cell] - revised[cell]
        assert (release.weight, release.surprise, release.impact) == pytest.approx(
            (weight, surprise, weight * surprise), abs=1e-8
        )


def two_vintages(y):
    """The old one lacks the last rows and a value inside. One of its values is withdrawn, and others revised."""
    old, new, inner = y.copy(), y.copy(), np.flatnonzero(y.iloc[:, 0].notna())
    old.iloc[-3:], old.iloc[inner[2], 0], new.iloc[inner[3], 0] = np.nan, np.nan, np.nan
    old.iloc[-9:] += 0.3
    return old, new


@pytest.mark.parametrize(("series", "at", "target"), [("b", "2003Q3", (31, 1)), ("e", "2002-01-15", (11, 4))])
def test_the_news_of_a_factor_model_is_the_dense_answer(series, at, target):
    model = MODELS[3]
    params, y = random_case(model, 1)
    vintages = two_vintages(y)
    old = fit(model.fix(**params), vintages[0][:-2])
    longer = [each.reindex(pd.date_range("2001-02", periods=32, freq="MS")) for each in vintages]

    def expected(y):
        return conditioned(model, params, y)[1][: y.size].reshape(y.shape)

    check_news(old.update(vintages[1].iloc[:, ::-1]).news(old, series=series, at=at), expected, *longer, target)


@pytest.mark.parametrize("target", [(19, 1), (6, 0)])
def test_so_is_that_of_a_diffuse_start_with_correlated_noise_and_regressors(target):
    rng, index = np.random.default_rng(0), pd.period_range("2001Q1", periods=20, freq="Q")
    y, x = pd.DataFrame(rng.normal(size=(20, 2)), index, ["u", "v"]), pd.DataFrame({"p": rng.normal(size=20)}, index)
    y.iloc[target] = np.nan
    model = (Level(shocks="correlated") + jaxss.Regression("p") + Noise(shocks="correlated")).for_series(("u", "v"))
    params = {name: np.array([[1, 0.6], [0.6, 2]]) for name in model.declare()}
    (old, new), system = two_vintages(y), model.system(params, x)
    first = fit(model.fix(**params), old[:-3], x)
    news = first.update(new, x).news(first, series=y.columns[target[1]], at=index[target[0]])
    check_news(news, lambda y: oracle.condition(system, y).obs_mean, old, new, target)
    assert news.new_stderr**2 == pytest.approx(oracle.condition(system, new).obs_cov[*target, target[1]])


def test_it_reproduces_the_new_york_feds_nowcast(shared):
    folder = shared / "reference" / "us-nowcast-news"
    expected = json.loads((folder / "expected.json").read_text())
    given, names = {name: np.array(value) for name, value in expected["params"].items()}, expected["observed"]
    blocks = pd.DataFrame(given["loadings"] != 0, names, expected["blocks"])
    scale = given["scale"] * np.where(np.isin(names, expected["quarterly"]), 3, 1)  # Their weights lack the third.
    model = DynamicFactor(errors="ar1", quarterly=expected["quarterly"], blocks=blocks).fix(
        mean=given["center"],
        loadings=given["loadings"] * scale[:, None] * np.sqrt(given["factor_var"]),
        idiosyncratic_ar=given["idiosyncratic_ar"],
        idiosyncratic_var=given["idiosyncratic_var"] * scale**2,
        **{f"factor_ar_{name}": [[[ar]]] for name, ar in zip(blocks, given["factor_ar"], strict=True)},
    )
    old = fit(model, jaxss.read(folder / "data.csv"))
    new = old.update(jaxss.read(folder / "data-new.csv"))
    for result, name in (old, "loglik_old"), (new, "loglik_new"):
        assert result.loglik + result.y.count() @ np.log(given["scale"]) == pytest.approx(expected[name], abs=1e-6)
    news, theirs = new.news(old, series="GDPC1", at="2016Q3"), pd.DataFrame(expected["news"])
    found = news.old, news.old_stderr, news.revision_impact, news.news_impact, news.new, news.new_stderr
    assert found == pytest.approx(
        [expected[key] for key in ["old", "old_std", "revision_impact", "news_impact", "new", "new_std"]], abs=1e-8
    )
    assert len(news.revisions) == expected["n_revised"] and list(news.releases["series"]) == list(theirs["series"])
    columns = ["forecast", "actual", "weight", "impact"]
    np.testing.assert_allclose(news.releases[columns], theirs[columns], atol=1e-8)


def test_a_released_target_has_all_the_weight_and_a_refit_its_own_impact(nile):
    news = nile.update(FLOW[10:]).news(nile)
    assert (news.at, news.new, news.new_stderr) == (pd.Timestamp("1961"), FLOW["1961"].item(), 0)
    assert news.releases["weight"].tolist() == [1] + [0] * 9
    for new in nile.update(FLOW[10:], refit=True), nile.update(FLOW):
        news = new.news(nile, at=1975)
        assert (news.old, news.new) == pytest.approx([each.forecast("1975")["mean"].iloc[-1] for each in (nile, new)])
        assert news.new - news.old == pytest.approx(news.news_impact + news.revision_impact + news.model_impact)
    assert "smaller releases add" in repr(news) and len(news.plot().axes) == 1
    nothing = nile.news(nile)
    assert nothing.releases.empty and nothing.old == nothing.new and "News on flow" in repr(nothing) and nothing.plot()


def test_a_var_by_least_squares_has_the_weights_of_its_coefficients(tmp_path):
    y = jaxss.datasets.us_macro()[["infl", "unemp"]].dropna()
    old = fit(jaxss.VAR(1), y[:-1], method="ols")
    news = old.update(y).news(old, series="unemp", at="2009Q4")
    np.testing.assert_allclose(news.releases["weight"], old.params["ar"][0, 1])
    (new := old.update(1.1 * y[:-1])).save(tmp_path / "a.fit")
    assert jaxss.load(tmp_path / "a.fit").loglik == new.loglik < old.loglik == new.update(y[:-1]).loglik
    assert old.update(y[:-9]).test_causality("unemp") == old.test_causality("unemp")
    with pytest.raises(ValueError, match="revised values"):
        new.likelihood_ratio_test(fit(jaxss.VAR(1).fix(**{"ar[0,0,1]": 0.0}), new.y, method="ols"))


def test_with_a_transform_the_nowcast_is_in_the_units_of_y_and_the_news_in_logarithms():
    y = np.exp((y := simulated(1)) / y.std())
    model, vintage = DynamicFactor(quarterly="f"), 1.1 * y[-8:].assign(f=y["f"][:-1])
    old, logs = fit(model, y[:-2], transform="log"), fit(model, np.log(y[:-2]))
    new, later = old.update(vintage), logs.update(np.log(vintage))
    pd.testing.assert_frame_equal(new.news(old).releases, later.news(logs).releases)
    assert new.nowcast()["median"] == pytest.approx(np.exp(later.nowcast()["mean"]))
    np.testing.assert_allclose(new.quarterly()["lower"], np.exp(later.quarterly()["lower"]))
    pd.testing.assert_frame_equal(new.loadings(), logs.loadings())
    with pytest.raises(ValueError, match="different transforms"):
        later.news(old)


@pytest.mark.slow
@pytest.mark.parametrize("model", [jaxss.ETS("ANN"), jaxss.Theta(), jaxss.Auto()], ids=repr)
def test_the_automatic_forecasts_take_a_vintage(model):
    old = fit(model, FLOW[:90])
    new = old.update(pd.concat([FLOW[85:90] + 50, FLOW[90:]])).update(FLOW)
    pd.testing.assert_frame_equal(new.forecast(2), old.append(FLOW[90:]).forecast(2))
    assert (old.update(FLOW[85:90] + 50).forecast(1)["mean"] > old.forecast(1)["mean"]).all()


def test_a_run_of_vintages_adds_up_and_is_plotted():
    y = simulated(1)
    vintages = {day: y[: 116 + i].mask((y.index[: 116 + i] >= "2010-10")[:, None] & (y.columns == "f")) + 0.01 * i
                for i, day in enumerate(pd.date_range("2010-09-15", periods=5, freq="30D"))}  # fmt: skip
    result = fit(DynamicFactor(quarterly="f"), y[:115])
    table = result.nowcast_history(vintages, at="2010-11-20", groups={"first": ["a", "b"]})
    assert list(table["impact"]) == ["first", "c", "d", "e", "f"] and table["stderr"].diff().max() < 0
    path = result.nowcast(at="2010Q4")["mean"] + (table["impact"].sum(axis=1) + table["revisions"]).cumsum()
    np.testing.assert_allclose(table["mean"], path)
    for each in vintages, dict(zip("vwxyz", vintages.values(), strict=True)):
        top, bottom = result.plot_nowcast_history(each, at="2010Q4").axes
        heights = np.reshape([bar.get_height() for bar in bottom.patches], (-1, 5)).sum(0)
        np.testing.assert_allclose(heights[1:], np.diff(top.lines[0].get_ydata()))
    with pytest.raises(ValueError, match=r"in the vintage late, the vintage must .* lacks 'b' and adds 'B'"):
        result.nowcast_history({"late": y.rename(columns={"b": "B"})})
    for options, message in [
        ({"at": "2010"}, "one quarter"),
        ({"series": "a", "at": "2010Q4"}, "covers 3 rows"),
        ({"series": "a", "at": "1990-01"}, "not among the rows"),
        ({"at": "soon"}, "must be a date"),
        ({"series": "g"}, "series must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.nowcast(**options)


@pytest.mark.parametrize(
    ("vintage", "message"),
    [
        (FLOW.rename("rain"), "lacks 'flow' and adds 'rain'"),
        (np.ones(5), "use append"),
        (FLOW[::-1], "increasing order"),
        (pd.Series(1.0, pd.date_range("1950", periods=30, freq="MS")), "monthly"),
    ],
)
def test_a_vintage_of_something_else_is_refused(nile, vintage, message):
    with pytest.raises(ValueError, match=message):
        nile.update(vintage)
