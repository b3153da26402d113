import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import jaxss

pytestmark = [pytest.mark.heavy, pytest.mark.filterwarnings("ignore:The chains have not")]
EXAMPLE = runpy.run_path(str(Path(__file__).parents[3] / "examples/regimes_unknown.py"))
SALES, X, TRUTH = EXAMPLE["simulate"]()
SHORT = {"warmup": 300, "max_warmup": 300, "draws": 200, "thin": 2, "chains": 2}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    yield EXAMPLE["main"](["--quick", "--figure", str(tmp_path_factory.mktemp("figure") / "regimes.png")])
    pyplot.close("all")


@pytest.fixture(scope="module")
def nile():
    return jaxss.find_regimes(jaxss.datasets.nile(), **SHORT)


def test_the_example_recovers_regimes_and_regressors(result):
    truth = TRUTH[:"2019"]
    assert (result.segmentation() == truth).mean() > 0.97
    assert result.regime_count(min_share=0.05).idxmax() == 2
    changes = result.change_probabilities()
    assert changes["2004-09":"2005-04"].sum() > 0.9 and changes["2012-09":"2013-04"].sum() > 0.9
    assert_array_equal(result.inclusion().groupby(truth).mean() > 0.5, [[True, False], [False, True]])
    assert_allclose(result.by_regime()["noise_sd"], [0.4, 1.2], rtol=0.3)
    bands = result.components()
    assert bands.notna().all().all() and bands.index.equals(truth.index)
    assert ((bands["advertising_lower"] <= 3 * truth) & (3 * truth <= bands["advertising_upper"])).mean() > 0.9
    assert_allclose(result.probabilities().sum(axis=1), 1, atol=0.2)


def test_forecasts_agree_with_the_held_out_density(result):
    held_out = SALES["2020":]
    scores, forecast = result.log_density(held_out, X), result.forecast("2020-06", X)
    assert scores.index.equals(held_out.index) and forecast.index.equals(held_out.index[:6])
    # Far better than one static regression, and no better than knowing all but the noise.
    inputs = X.assign(one=1).loc[SALES.index]
    errors = SALES - inputs @ np.linalg.lstsq(inputs[:"2019"], SALES[:"2019"])[0]
    static = stats.norm.logpdf(errors["2020":], 0, errors[:"2019"].std()).mean()
    assert static + 0.5 < scores.mean() < -stats.norm(0, 0.4).entropy()
    grid = np.linspace(forecast["lower"].iloc[0], forecast["upper"].iloc[0], 9)
    density = [np.exp(result.log_density(value, X).iloc[0]) for value in grid]
    assert_allclose(integrate.simpson(density, x=grid), 0.95, atol=0.015)


@pytest.mark.filterwarnings("ignore:the truncation level")
@pytest.mark.parametrize("scale", [2.0**30, 2.0**-30])
def test_default_priors_make_the_draws_independent_of_units(result, scale):
    options = {"model": result.model, "warmup": 0, "draws": 10, "thin": 1, "chains": 1}
    plain = jaxss.find_regimes(SALES[:"2019"], X, **options).posterior.samples
    scaled = jaxss.find_regimes(scale * SALES[:"2019"], X * [1024, 1], **options).posterior.samples
    assert_array_equal(scaled["labels"], plain["labels"])
    assert_allclose(scaled["states"] * [1, 1024, 1] / scale, plain["states"], rtol=1e-6)


def test_a_quiet_regime_survives_the_default_priors_of_a_dynamic_regression(result):
    rng, x, truth = np.random.default_rng(0), X[:"2019"], np.arange(300) // 75 % 2
    y = 10 + 2 * x["price"] - x["advertising"] + np.array([0.01, 3])[truth] * rng.normal(size=300)
    found = jaxss.find_regimes(y, x, model=result.model, **SHORT | {"draws": 20, "chains": 1})
    assert (found.segmentation() == truth).mean() > 0.95
    assert_allclose(found.by_regime()["noise_sd"][0], 0.01, rtol=0.3)


def test_the_defaults_find_levels_that_recur_and_whose_noise_differs_a_hundredfold():
    truth = np.repeat([0, 1, 2, 0, 3], 20)
    sizes = np.array([1, 0.01, 1, 0.1])
    y = np.array([0, 8, 16, -8])[truth] + sizes[truth] * np.random.default_rng(0).normal(size=100)
    found = jaxss.find_regimes(1e6 * y, **SHORT | {"draws": 50, "chains": 1})
    assert (found.segmentation() == truth).mean() > 0.95
    assert_allclose(np.log(found.by_regime()["noise_sd"]), np.log(1e6 * sizes), atol=np.log(2))


def test_the_warm_up_goes_on_until_the_chains_agree_or_reaches_its_limit():
    def run(max_warmup):
        return jaxss.find_regimes(jaxss.datasets.nile(), warmup=0, max_warmup=max_warmup, draws=20, thin=4, chains=2)

    agreed = run(20_000)
    used = agreed.posterior.warmup
    assert agreed.converged and 0 < used < 20_000 and used % 80 == 0 and f"{used} sweeps" in agreed.summary()
    assert_allclose(agreed.change_probabilities().sum(), agreed.posterior.samples["changes"].mean(), rtol=0.3)
    with pytest.warns(UserWarning, match=f"after a warm-up of {used - 80} sweeps"):
        assert not run(used - 1).converged


def test_the_nile_changes_once(nile):
    assert nile.change_probabilities().idxmax().year == 1899
    assert nile.regime_count(min_share=0.1).idxmax() == 2
    assert_allclose(nile.components()["intercept"][["1880", "1950"]], [1098, 850], rtol=0.02)
    assert nile.diagnostics().loc["loglik", "r_hat"] < 1.05
    assert "1899-01-01" in nile.summary()
    assert_allclose(nile.forecast(3, new_regimes=False)["median"], 850, rtol=0.03)


def test_the_held_out_density_of_a_hidden_markov_model_is_its_predictive_mixture(nile):
    draws = nile.posterior.pooled_samples()
    weights = draws["transition_probs"][np.arange(400), draws["labels"][:, -1]]
    densities = stats.norm.pdf(700, draws["coefs"][..., 0, 0], np.sqrt(draws["noise_cov"][..., 0, 0]))
    assert_allclose(nile.log_density([700, np.nan]), [np.log((weights * densities).sum(1).mean()), np.nan])


def test_memory_follows_the_kept_draws_and_the_chains_do_not(nile):
    few = jaxss.find_regimes(jaxss.datasets.nile(), model=nile.model, **SHORT | {"draws": 10, "thin": 40}).posterior
    assert few.samples["labels"].shape == (2, 10, 100)
    assert_array_equal(few.samples["labels"], nile.posterior.samples["labels"][:, 19::20])
    assert_allclose(few.means["change"], nile.posterior.means["change"])


def test_float32_mode_gives_the_same_draws(nile):
    with jax.enable_x64(False):
        again = jaxss.find_regimes(jaxss.datasets.nile(), model=nile.model, **SHORT)
    assert_array_equal(again.posterior.samples["loglik"], nile.posterior.samples["loglik"])


def test_warnings_of_a_binding_truncation_and_of_short_chains():
    model = jaxss.HDPHMM(stickiness=(1, 1000), concentration=(1000, 1), diversity=(1000, 1))
    with pytest.warns(UserWarning, match="Raise max_regimes"):
        jaxss.find_regimes(jaxss.datasets.nile(), model=model, warmup=200, max_warmup=200, draws=20, thin=1, chains=1)
    with pytest.warns(UserWarning, match="not been shown to agree"):
        jaxss.find_regimes(jaxss.datasets.nile(), model=jaxss.HDPHMM(), warmup=0, draws=4, thin=1)


def test_bad_input(result, nile):
    with pytest.raises(ValueError, match="x is needed"):
        result.forecast(2)
    with pytest.raises(ValueError, match="select=True"):
        nile.inclusion()
    with pytest.raises(TypeError, match="model must be"):
        jaxss.find_regimes(SALES, model=jaxss.DPMixture())
    with pytest.raises(ValueError, match="max_warmup"):
        jaxss.find_regimes(SALES, warmup=100, max_warmup=50)
    with pytest.raises(ValueError, match="no row for 1995-01-01"):
        jaxss.find_regimes(SALES, X[1:])
