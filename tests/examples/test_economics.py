"""The economic examples: published stand-in figures, and recovery of data drawn from the models' own equations."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import jaxss
from tests import oracle

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]


def example(name):
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).resolve().parents[2] / f"examples/economics/{name}.py")))


def test_equivalent_forms():
    script = example("equivalent_forms")
    logliks, estimates = script.main()
    for first, second in logliks.values():
        assert first == pytest.approx(second, abs=1e-10)
    # statsmodels stops short on this series, at the first of these points. Held to a tight tolerance, it finds ours.
    growth = 100 * jaxss.datasets.us_macro()["realgdp"].pct_change(4).dropna().to_numpy()
    short = oracle.condition(script.ar2(0.5583, [1.25, -0.4244], 1.1516), growth).loglik
    assert short == pytest.approx(-295.4714, abs=1e-3) and logliks["AR(2)"][0] > short + 0.03
    peer = SARIMAX(growth, order=(2, 0, 0), trend="c").fit(method="nm", maxiter=5000, xtol=1e-8, ftol=1e-12, disp=0)
    np.testing.assert_allclose([*estimates, logliks["AR(2)"][0]], [*peer.params, peer.llf], atol=1e-4)
    # Solera Ramírez's own estimates imply these moments, and this prediction after the last two values.
    system = script.ar2(1.0477, [0.561178, 0.215691], np.exp(1.985211))
    np.testing.assert_allclose(
        [system.initial_mean[0], *system.initial_cov[0]], [4.695448, 15.645547, 11.194487], atol=1e-5
    )
    ahead = jaxss.forecast(system, [0.0, 5.487489, 4.183302], 1)
    np.testing.assert_allclose(ahead.state_mean[0], [4.578879, 4.183302], atol=1e-5)
    np.testing.assert_allclose(np.diag(ahead.state_cov[0]), [2.698255**2, 0], atol=1e-5)


def test_the_spread_of_ar2_estimates_matches_the_published_standard_errors():
    system = example("equivalent_forms").ar2(1.0477, [0.561178, 0.215691], np.exp(1.985211))

    def refit(key):
        return jaxss.mle(jaxss.SARIMAX((2, 0, 0), constant=True), jaxss.simulate(key, system, 146).observations).params

    p = jax.jit(jax.vmap(refit))(jax.random.split(jax.random.key(0), 500))
    estimates = np.c_[p["mean"] * (1 - p["ar"].sum(1)), p["ar"], np.log(p["innovation_var"])]
    np.testing.assert_allclose(estimates.std(0), [0.370904, 0.071903, 0.081771, 0.115882], rtol=0.25)


def test_time_varying_regression():
    script = example("time_varying_regression")
    data, results = script.main()
    result, truth = results["random_walk"], pd.Series(script.TRUTH)
    assert (abs(result.params - truth) < 3 * result.stderr).all()
    for fitted in results.values():
        assert fitted.converged and fitted.components()["mark_dollar_coef"].corr(data["coefficient"]) > 0.9


def test_inflation_persistence():
    script = example("inflation_persistence")
    table, estimate, systems = script.main()
    y, _ = script.load()
    assert estimate.converged and estimate.loglik == pytest.approx(
        oracle.condition(systems["estimated"], y).loglik, abs=1e-8
    )
    for name, system in systems.items():
        np.testing.assert_allclose(table[name][script.NAMES], oracle.condition(system, y).mean[-1], atol=1e-8)


def test_inflation_expectations():
    script = example("inflation_expectations")
    table, estimate = script.main(lags=2)
    assert estimate.converged and table["expected"].corr(table["inflation"]) > 0.7

    p = {"k1": 0.5, "k2": 0.6, "psi0": -0.3, "u1_var": 0.3, "u2_var": 0.5, "u3_var": 1.0}
    lagged = {
        "phi": [0.6, 0.1],
        "psi": [0.2, 0],
        "xi": [0.1, 0],
        "alpha": [-0.2, 0.1],
        "beta": [0.5, 0.1],
        "gamma": [0.2, 0],
    }
    p |= {name: np.array(values, float) for name, values in lagged.items()}
    rng, (r, e, pi) = np.random.default_rng(0), np.full((3, len(table) + 2), 3.0)
    for t in range(2, len(r)):
        u = np.sqrt([p["u1_var"], p["u2_var"], p["u3_var"]]) * rng.normal(size=3)
        past = [series[[t - 1, t - 2]] for series in (r, e, pi)]
        e[t] = p["k2"] + np.vdot([p["alpha"], p["beta"], p["gamma"]], past) + u[1]
        r[t] = p["k1"] + p["psi0"] * e[t] + np.vdot([p["phi"], p["psi"], p["xi"]], past) + u[0]
        pi[t] = e[t] + u[2]
    model, (y, x) = script.model_of(2), script.arrange(r + e, pi, 2)
    truth = oracle.condition(model.system(p, x), y)
    assert np.std((truth.mean[:, 0] - e[2:]) / np.sqrt(truth.cov[:, 0, 0])) == pytest.approx(1, abs=0.15)
    gain = jaxss.mle(model, y, x, max_iterations=3000).loglik - truth.loglik
    assert 0 < 2 * gain < stats.chi2.ppf(0.999, 18)


def test_dollars_in_circulation():
    script = example("dollars_in_circulation")
    estimate, observable = script.main()
    assert estimate.converged and observable == {0.5: True, 0.9: False}
    for name in ("a1", "a2", "a3", "b1", "b2"):
        assert estimate.params[name] == pytest.approx(script.TRUTH[name], rel=0.15)
    y, x, _ = script.simulate()
    assert estimate.loglik == pytest.approx(
        oracle.condition(script.MODEL.system(estimate.params, x), y).loglik, abs=1e-8
    )


def test_nairu():
    script = example("nairu")
    estimate, paths = script.main()
    assert estimate.converged and paths["nairu"].between(4, 8).all()

    rng, n = np.random.default_rng(0), len(paths) + 3
    nairu, shock = 6 + 0.1 * rng.normal(size=n).cumsum(), rng.normal(size=n)
    gap, inflation = rng.normal(size=n), np.zeros(n)
    for t in range(3, n):
        inflation[t] = [0.2, 0.3, 0.5] @ inflation[t - 3 : t] - [0.3, 0.7] @ gap[t - 2 : t] + shock[t] + rng.normal()
    data = pd.DataFrame({"inflation": inflation, "unemployment": nairu + gap, "shock": shock})
    estimate, paths = script.estimate_nairu(data, (1, 2))
    np.testing.assert_allclose(
        np.r_[*(estimate.params[k] for k in ("alpha", "beta", "gamma"))], [0.5, 0.3, 0.7, 0.3, 1], atol=0.2
    )
    assert (abs(paths["nairu"] - nairu[3:]) < 2.5 * paths["stderr"]).mean() > 0.9
    y, x = script.arrange(data[:40], (1, 2))
    system = script.model_of((1, 2)).system(estimate.params, x)
    assert jaxss.loglik(system, y) == pytest.approx(oracle.condition(system, y).loglik, abs=1e-8)
