"""Estimates of models of several series, against those of other programs."""

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

import jaxss
from jaxss import VAR, VARMAX, Level, Noise, fit
from jaxss.estimate.samplers.density import density_of
from tests.models.vector.cases import GROWTH, PAIR, as_cube, radius, reference

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]


def test_the_west_german_var_has_the_exact_maximum_in_any_units(shared):
    y, expected = reference(shared, "west-german-var")
    for units, offset in (1.0, 0.0), (np.array([1e9, 1, 1e-9]), 0.0), (1.0, np.array([1000, 0, 1e6])):
        result = fit(VAR(2), y * units + offset)
        assert result.converged and abs(result.loglik - expected["exact"]["mle_loglik"]) < 1e-6
        assert_allclose((result.params["mean"] - offset) / units, expected["exact"]["mle"]["mean"], atol=1e-4)
    assert_allclose(result.params["ar"], expected["exact"]["mle"]["ar"], atol=1e-4)
    with pytest.warns(UserWarning, match="1 could not be fitted"):
        fits = jaxss.fit_many(VAR(2), {"all": y, "twice": y.assign(income=y.investment), "turned": y.iloc[:, ::-1]})
    assert_allclose(fits.loglik[["all", "turned"]], expected["exact"]["mle_loglik"])
    assert "collinear" in fits.message["twice"]


def test_the_restricted_varma_is_that_of_stata(shared):
    y, expected = reference(shared, "manufacturing-varma")
    zeros = ["ar[0,0,1]", "ma[0,0,1]", "ma[0,1,0]", "ma[0,1,1]", "innovation_cov[1,0]"]
    result = fit(VARMAX((1, 1), constant=False).fix(**dict.fromkeys(zeros, 0)), y[expected["observed"]])
    assert (
        result.converged and abs(result.loglik - expected["loglik"]) < 1e-3 and abs(result.aic - expected["aic"]) < 1e-3
    )
    for name in "ar", "ma":
        assert_allclose(result.params[name], expected["params"][name], atol=1e-3)
        assert_allclose(result.stderr[name], np.array(expected["std_errors_hessian"][name], float), rtol=0.01)


def test_the_varma_with_gaps_is_that_of_statsmodels(shared, tmp_path):
    y, expected = reference(shared, "manufacturing-varma")
    y, expected = y[expected["with_gaps"]["observed"]], expected["with_gaps"]
    assert abs(fit(VARMAX((1, 1)), y).loglik - expected["mle_loglik"]) < 1e-6
    fit(VARMAX((1, 1)).fix(**expected["params"]), y).save(tmp_path / "varma.fit")
    result = jaxss.load(tmp_path / "varma.fit")
    assert_allclose(result.loglik, expected["loglik"], atol=1e-7)
    assert_allclose(result.forecast(6)["mean"], expected["forecast"]["mean"], atol=1e-7)
    assert_allclose(
        as_cube(result.impulse_responses(8, identify="cholesky"), 2).mT, expected["irf_orthogonal"], atol=1e-7
    )
    assert_allclose(as_cube(result.variance_decomposition(8), 2), expected["fevd"], atol=1e-7)
    table = result.components(stderr=True)
    for cell in expected["filled"]:
        found = table.loc[cell["date"], [f"signal_{cell['series']}{end}" for end in ("", "_stderr")]]
        assert_allclose(found, [cell["mean"], cell["std"]], atol=1e-7)


@pytest.mark.parametrize(
    ("order", "count", "highest"),
    [((2, 0), 3, 342.552), ((1, 1), 3, 377.608), ((2, 0), 5, 169.636), ((1, 1), 5, 211.060)],
)
def test_us_series_reach_the_highest_known_likelihood(shared, order, count, highest):
    levels = pd.read_csv(shared / "data" / "fred-md.csv", index_col=0, parse_dates=True)
    names = ["INDPRO", "PAYEMS", "UNRATE", "RPI", "FEDFUNDS"][:count]
    y = pd.DataFrame({n: levels[n] if n in ("UNRATE", "FEDFUNDS") else 100 * np.log(levels[n]) for n in names}).diff()
    estimate = jaxss.mle(VARMAX(order), y["1985":"2019"])
    assert estimate.converged and estimate.loglik > highest - 1e-3
    if order == (1, 1) and count == 3:  # A series that was differenced once too often has a root on the circle.
        estimate = jaxss.mle(
            VARMAX(order), y["1985":"2019"].assign(INDPRO=np.diff(np.random.default_rng(0).normal(size=421)))
        )
        assert estimate.converged and 0.99 < radius(-estimate.params["ma"]) <= 1 + 1e-9


def test_the_default_posterior_of_the_coefficients_is_the_minnesota_one():
    """With the other parameters fixed and no mean, it can be found by importance sampling from the prior."""
    y = (PAIR - PAIR.mean()).to_numpy()[:12]
    cov = np.cov(y.T)
    model = VAR(1, constant=False, series=2).fix(innovation_cov=cov)
    result = fit(model, y, method="nuts", warmup=200, draws=1500, chains=1, progress=False)
    prior = density_of(model, y, None, {}, None)[0].priors["ar"]
    draws = prior.loc[0] + prior.scale[0] * np.random.default_rng(0).normal(size=(40_000, 2, 2))
    draws = draws[np.abs(np.linalg.eigvals(draws)).max(1) < 1]
    start = np.linalg.solve(np.eye(4) - np.einsum("nij,nkl->nikjl", draws, draws).reshape(-1, 4, 4), cov.ravel())
    start, errors = start.reshape(-1, 2, 2), y[1:] - y[:-1] @ draws.mT
    squares = (errors @ np.linalg.inv(cov) * errors).sum((1, 2)) + np.linalg.solve(start, y[0]) @ y[0]
    weights = scipy.special.softmax(-0.5 * (squares + np.linalg.slogdet(start)[1]))
    mean = np.tensordot(weights, draws, 1)
    spread, error = np.sqrt(np.tensordot(weights, (draws - mean) ** 2, 1)), result.posterior.ess["ar"][0] ** -0.5
    assert (np.abs(result.params["ar"][0] - mean) < 4 * spread * error).all()
    assert (np.abs(result.stderr["ar"][0] / spread - 1) < 4 * error).all()
    bands = result.impulse_responses(1, level=0.8)
    chosen = np.reshape(result.posterior.samples["ar"], (-1, 2, 2))[::3, 0, 1]
    assert_allclose(bands.loc[1, ("y1_upper", "y0")], np.quantile(chosen, 0.9))


def test_independent_levels_are_the_separate_fits():
    joint, alone = fit(Level() + Noise(), GROWTH), [fit(Level() + Noise(), GROWTH[name]) for name in GROWTH]
    assert_allclose(joint.loglik, sum(each.loglik for each in alone), atol=1e-6)
    assert_allclose(joint.params["noise_var[inv]"], alone[2].params["noise_var"], rtol=1e-4)
    assert_allclose(joint.components()["level_cons"], alone[1].components()["level"], atol=1e-4)


def test_a_common_level_does_not_depend_on_units_or_offsets():
    y, units = GROWTH.cumsum(), np.array([1e9, 1, 1e-9])
    plain, *moved = (fit(Level(common=2) + Noise(), each) for each in (y, y * units, y + np.array([1e8, 0, -1e8])))
    assert all(each.converged and abs(each.loglik - plain.loglik) < 1e-4 for each in moved)
