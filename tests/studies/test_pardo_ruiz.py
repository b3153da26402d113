"""Pardo Ruiz's study: its parts against independent answers, its tables against his, and a reduced run."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxss
from studies.pardo_ruiz import __main__ as command
from studies.pardo_ruiz import criteria, estimators, report, velocity
from studies.pardo_ruiz.design import ESTIMATORS, MODELS, Scenario, simulate
from studies.pardo_ruiz.likelihood import logliks
from studies.pardo_ruiz.posterior import posterior_moments
from studies.running import read_table
from tests.oracle import condition

pytestmark = pytest.mark.unoptimised

# Pardo Ruiz (2015), ML at phi = var_eps = var_eta = 1: means, their standard errors, and the median of D.
PUBLISHED = {
    50: ([0.967, 1.031, 1.014], [0.008, 0.044, 0.063], 1.179),
    100: ([0.981, 1.009, 0.985], [0.004, 0.035, 0.039], 1.057),
    1000: ([0.998, 0.984, 1.026], [0.001, 0.010, 0.011], 1.008),
}
PARAMS = {"phi": 0.9, "phi_slope": 0.8, "rho": 0.5, "lambda": np.pi / 2}
PARAMS |= {"var_eps": 1.0, "var_eta": 2.0, "var_xi": 3.0, "var_kappa": 4.0}


def table(name, *more):
    return read_table("pardo_ruiz", name, [*report.INDEX, *more])


def test_the_largest_system_starts_a_step_before_the_data():
    dist = condition(MODELS["cycle"].system(PARAMS, 10.0), np.full(2, np.nan))
    np.testing.assert_allclose(dist.mean, [[9, 0, 0, 0], [8.1, 0, 0, 0]])
    np.testing.assert_allclose(np.diag(dist.cov[0]), [183, 67, 29, 29])
    np.testing.assert_allclose(dist.obs_cov[0], [[183 + 29 + 1]])
    np.testing.assert_allclose(dist.lag_one_cov[0, 2:, 2:], [[0, 14.5], [-14.5, 0]], atol=1e-12)


@pytest.mark.parametrize("model", ["cycle", *(pytest.param(m, marks=pytest.mark.slow) for m in ("level", "trend"))])
def test_the_likelihoods_of_many_parameters_are_the_dense_ones(model):
    rng = np.random.default_rng(0)
    y, many = (
        5 + rng.normal(size=40),
        {name: PARAMS[name] * rng.uniform(0.7, 1.3, 2) for name in MODELS[model].parameters},
    )
    systems = [MODELS[model].system({name: values[i] for name, values in many.items()}, y[0]) for i in range(2)]
    expected = [[condition(system, y[:n]).loglik for system in systems] for n in (10, 30)]
    np.testing.assert_allclose(logliks(many, y, 10, 30), expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "density", "variances"),
    [("uniform", stats.uniform(0, 1e4), (1e-3, 6)), ("inverse gamma", stats.invgamma(0.5, scale=500), (8, 70))],
)
def test_the_sampler_finds_the_posterior_of_quadrature(prior, density, variances):
    rng = np.random.default_rng(0)
    y = rng.normal(size=100).cumsum() + rng.normal(size=100)
    axes = (np.arange(80) + 0.5) * 1.2 / 80, *[np.linspace(*variances, 50)] * 2
    grid = np.reshape(np.meshgrid(*axes), (3, -1))
    log_weights = logliks(dict(zip(MODELS["level"].parameters, grid, strict=True)), y, 0, 100)[1]
    weights = np.exp(log_weights - log_weights.max()) * density.pdf(grid[1:]).prod(0)
    mean, deviation = np.average(grid, 1, weights), np.sqrt(np.diag(np.cov(grid, aweights=weights)))
    runs = np.array([posterior_moments(rng, "level", prior, y) for _ in range(4)])
    # These are four standard errors of 4 x 400 independent draws.
    np.testing.assert_allclose((runs[:, 0].mean(0) - mean) / deviation, 0, atol=0.1)
    np.testing.assert_allclose(runs[:, 1].mean(0), deviation, rtol=0.07)


def test_each_criterion_has_its_winner_and_equals_share_it():
    scenario, rng = Scenario("level", 50, 1.0, 1.0), np.random.default_rng(0)
    estimate, error = rng.normal(size=(40, 3)), rng.normal(size=(40, 10))

    def found(spread, distance, settled, errors):
        own = {"estimate": 1 + spread * estimate, "distance": np.full(40, distance), "settled": np.full(40, settled)}
        return own | {"error": error * errors, "naive_error": 2 * error, "actual": 10 + error}

    # ML and EM take three steps each, and the uniform prior four: the most cells, but fewer than either of them would.
    ml, em, uniform = np.repeat([[1, 1.1, 1.5], [1.1, 1, 1.5], [1.5, 1.5, 1]], [3, 3, 4], axis=1)
    own = found(1, np.inf, 12, ml), found(1, np.inf, 12, em), found(0.5, 1.5, 13, uniform), found(2, 0.1, 7, 3)
    won = criteria.winners(scenario, dict(zip(ESTIMATORS, own, strict=True)))
    np.testing.assert_array_equal(won, [[0, 0, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0.5, 0.5, 0, 0]])


@pytest.mark.parametrize("n", PUBLISHED)
def test_the_tables_hold_the_published_local_level(n):
    (means, errors, distance), row = PUBLISHED[n], ("level", n, 1.0, 1.0, "ML")
    ours = table("estimates", "parameter").sort_index().loc[row].loc[list(MODELS["level"].parameters)]
    assert (abs(ours["mean"] - means) < 4 * np.array(errors)).all()
    assert table("criteria").loc[row, "median_filtering_distance"] == pytest.approx(distance, abs=0.1)


def test_the_tables_hold_what_theory_gives_for_the_long_local_level():
    # At the true parameters the filter settles after 12 steps, and the error h steps ahead has variance 1.618 + h.
    ours = table("criteria").loc["level", 1000, 1.0, 1.0, "ML"]
    assert ours["median_convergence_time"] == 12
    assert ours["rmse"] == pytest.approx(np.sqrt(1.618 + np.arange(1, 101)).mean(), rel=4 / np.sqrt(2 * 100))


def assert_samplers_agree(samplers):
    """Within four standard errors, if the particles are worth 400 independent draws."""
    assert len(samplers) and (samplers["metropolis_gap"] < 4 * np.sqrt(1 / 400 + 1 / samplers["metropolis_ess"])).all()


def test_the_posteriors_of_the_local_level_are_those_of_metropolis():
    assert_samplers_agree(table("samplers").loc["level"])


def test_a_file_of_m2_must_cover_every_month(tmp_path):
    months = pd.Series(1.0, pd.date_range("1959", "2010", freq="MS", name="observation_date"), name="M2SL")
    months[::-1].to_csv(tmp_path / "whole.csv")
    assert len(velocity.read_m2(tmp_path / "whole.csv")) == 600
    months.drop("1980-03-01").to_csv(tmp_path / "gap.csv")
    with pytest.raises(ValueError, match="no M2SL for 1980-03-01"):
        velocity.read_m2(tmp_path / "gap.csv")


def assert_within_monte_carlo_error(means, replications):
    full = table("estimates", "parameter").loc[means.index]
    gaps = (means - full["mean"]) / (full["stderr"] * np.sqrt(1 + 100 / replications))
    assert gaps.abs().max() < 4, gaps[gaps.abs() >= 4]


@pytest.mark.slow
def test_a_reduced_run_agrees_with_the_tables_and_resumes(tmp_path, monkeypatch):
    arguments = f"--models level --lengths 50 --replications 15 --seed 1 --tables {tmp_path} --checkpoint {tmp_path}"
    monkeypatch.setattr(command, "SCENARIOS", [Scenario("level", 50, 0.75, 1000.0), Scenario("level", 50, 1.0, 1.0)])
    monkeypatch.setattr(command, "PRIORS", ["inverse gamma"])  # Metropolis compiles once for each prior that it checks.
    monkeypatch.setitem(estimators.CHAINS, "thin", 5)
    command.main(arguments.split())
    assert_within_monte_carlo_error(pd.read_csv(tmp_path / "estimates.csv", index_col=list(range(6)))["mean"], 15)
    assert_samplers_agree(pd.read_csv(tmp_path / "samplers.csv"))
    assert pd.read_csv(tmp_path / "filters.csv")["largest_gap"].item() < 1e-8

    wins = (tmp_path / "wins.csv").read_text()
    monkeypatch.setattr(estimators, "estimates", None)
    command.main(arguments.split())
    assert (tmp_path / "wins.csv").read_text() == wins


@pytest.mark.slow
def test_the_posteriors_of_the_largest_model_agree_with_the_tables():
    scenario, estimator = Scenario("cycle", 50, 0.95, 1.0), "uniform"
    found = estimators.estimates(scenario, estimator, simulate(scenario, 10, 1)[0][:, :50], 1)["estimate"]
    rows = pd.MultiIndex.from_tuples([(*scenario, estimator, name) for name in scenario.truth])
    assert_within_monte_carlo_error(pd.Series(np.mean(found, 0), rows), 10)


@pytest.mark.slow
def test_the_velocity_of_m1():
    found = velocity.analyse("ML", jaxss.datasets.us_macro()["m1"], 0)
    noise, level, trend, loglik, *elasticity = found["figures"]
    assert noise == level == 0 and trend == pytest.approx(9.17e-4, abs=1e-6)
    assert loglik == pytest.approx(87.114, abs=1e-3)
    np.testing.assert_allclose(elasticity, [0.0730, 0.0123], atol=1e-4)
    full = read_table("pardo_ruiz", "velocity_m1_forecasts", ["estimator", "step"]).loc["ML"]
    np.testing.assert_allclose(criteria.forecast_losses(found)["rmse"], full["rmse"], rtol=1e-3)


def test_each_prior_of_the_velocity_is_on_the_variances():
    names = list(velocity.MODEL.parameters)
    assert [prior.high for prior in estimators.priors_of(names, "uniform").values()] == [10_000] * 3
    assert [prior.rate for prior in estimators.priors_of(names, "inverse gamma").values()] == [500] * 3
