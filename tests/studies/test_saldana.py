"""Reduced runs of Saldaña Zepeda's study agree with its committed tables, and those with the study or an oracle."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels import api as sm

from examples import regimes_peso
from studies.running import read_table
from studies.saldana import __main__ as study
from studies.saldana import applications, designs, jumps, mixtures, spurious

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not")


def test_the_spurious_regression_is_that_of_statsmodels():
    y, x = np.random.default_rng(0).normal(size=(2, 1, 50)).cumsum(2)
    fit = sm.OLS(y[0], sm.add_constant(x[0])).fit()
    expected = [*fit.params, fit.tvalues[1], fit.rsquared, sm.stats.durbin_watson(fit.resid)]
    assert_allclose(spurious.least_squares(y, x).iloc[0], expected)


def test_the_published_spurious_regression_is_typical_and_differences_cure_it():
    full, reduced = read_table("saldana", "spurious", ["form", "statistic"]), spurious.table(1000, seed=1)
    levels, rate = full.loc["levels"], full["rejections"].dropna()
    assert levels["published"].between(levels["lower"], levels["upper"]).all()
    assert (abs(reduced["rejections"].dropna() - rate) < 4 * np.sqrt(rate * (1 - rate) / 1000)).all()
    assert abs(rate["differences", "t"] - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 10_000)


def test_the_long_run_effects_are_those_of_an_autoregressive_distributed_lag():
    y, x = applications.gdp_data()
    lags = {name: [1] if name == "early" else [0, 1] for name in x}
    coefs = sm.tsa.ARDL(y.rename("y"), 1, x, lags).fit().params
    expected = coefs.groupby(lambda name: name.split(".")[0]).sum()[x.columns] / (1 - coefs["y.L1"])
    assert_allclose(applications.error_correction(y, x)[0], expected, rtol=1e-6)
    assert_allclose(read_table("saldana", "gdp", ["quantity"]).loc[x.columns + ", ARDL", "US GDP"], expected, rtol=1e-4)


def test_the_committed_tables_meet_their_targets():
    scores = read_table("saldana", "designs", ["design", "priors", "sweeps"])
    assert {(name, "thesis", sum(lengths)) for name, lengths in designs.LENGTHS.items()} <= set(scores.index)
    assert (read_table("saldana", "jumps")["greatest_error"] < 0.05).all()
    clusters = read_table("saldana", "mixtures", ["data", "sampler"]).sort_index()
    assert_allclose(clusters.loc[("normals", "neal"), "intercept"], mixtures.MEANS, atol=0.6)
    assert_allclose(clusters.loc["regressions", "slope"], mixtures.LINES[:, 1], atol=0.5)
    assert_allclose(clusters.loc["Old Faithful", "intercept"], [54.56, 79.88], atol=1)


@pytest.mark.parametrize("run", [("thesis", 20_000), ("thesis", 1500), ("default", 1500)])
def test_the_median_error_in_design_v3_is_under_five_percent(run):
    index = ["design", "priors", "sweeps"]
    errors = read_table("saldana", "designs_by_data_set", index).sort_index().loc[("V3", *run), "error"]
    assert len(errors) >= 3 and errors.median() < 0.05
    assert read_table("saldana", "designs", index).loc[("V3", *run), "error"] == pytest.approx(
        errors.median(), rel=1e-3
    )


def test_a_finished_piece_is_not_made_again(tmp_path, monkeypatch):
    calls = []

    def analyse(*case):
        calls.append(case)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return {"error": 0.0, "found": case[1], "converged": True, "warmup": 1000}

    monkeypatch.setattr(jumps, "analyse", analyse)
    arguments = ["--parts", "jumps", "--seeds", "2", "--tables", str(tmp_path), "--checkpoint", str(tmp_path / "kept")]
    with pytest.raises(KeyboardInterrupt):
        study.main(arguments)
    study.main(arguments)
    assert len(calls) == 12 + 1 and (tmp_path / "jumps.csv").exists()


@pytest.mark.slow
def test_the_defaults_find_plain_jumps_in_new_data():
    found = jumps.analyse("recurring", 5, 100)
    assert found["error"] < 0.05 and found["found"] == 5 and found["converged"]


@pytest.mark.slow
def test_a_shorter_chain_finds_the_same_four_lines():
    full = read_table("saldana", "mixtures", ["data"]).loc["regressions"]
    found = mixtures.regressions(2000)
    # Each slope's posterior standard deviation is under 0.1, which bounds its Monte Carlo error.
    assert_allclose(found["slope"], full["slope"], atol=0.1)
    assert found["error"] < found["oracle_error"] + 0.1


@pytest.mark.slow
def test_the_peso_has_two_dominant_regimes_and_breaks_at_the_devaluation(shared, tmp_path):
    found = regimes_peso.main(
        [str(shared / "data/mxn-usd-fix-daily.csv"), "--quick", "--figure", str(tmp_path / "a.png")]
    )
    pyplot.close("all")
    shares, full = found.by_regime()["share"].nlargest(2), read_table("saldana", "peso", ["quantity"])["peso"]
    assert found.regime_count(min_share=0.02).idxmax() == 2 == full["regimes over 2% of dates"]
    assert_allclose(shares, [0.82, 0.17], atol=0.05)
    assert_allclose(shares, full[["calm share", "volatile share"]], atol=0.05)
    assert found.change_probabilities()["1994-12-20"] > 0.7
