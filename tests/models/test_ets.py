"""Exponential smoothing and the Theta method, against R's forecast package, the dense answer and simulation."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxss
from jaxss import ETS, StateSpace, Status, Theta, datasets, fit, fit_many
from jaxss.models.ets import losses, search
from jaxss.models.ets.recursion import Equations, plain_pass, profile_loglik, sums_of
from jaxss.results.estimation import Estimation
from jaxss.results.kinds import result_of
from jaxss.results.solution import Solution
from jaxss.series.data import as_data
from tests import oracle

AIRLINE = datasets.air_passengers()
WEIGHTS = {"alpha": 0.4, "beta": 0.1, "gamma": 0.3, "phi": 0.9, "initial_level": 50.0, "initial_slope": 1.0}
ADDITIVE = WEIGHTS | {"initial_seasonal": np.array([3.0, -1, -4, 2]), "innovation_var": 2.0}
RELATIVE = WEIGHTS | {"initial_seasonal": np.array([1.1, 0.9, 0.8, 1.2]), "innovation_var": 0.01}
SHORT = 50 + np.arange(22) + np.random.default_rng(0).normal(size=22) * 3
HOLED = np.where(np.isin(np.arange(22), [0, 6, 7, 19, 21]), np.nan, SHORT)


def at(model, params, y):
    """The fit with every parameter fixed, made without an estimator."""
    estimation = Estimation("mle", {k: np.array(v, float) for k, v in params.items()}, None, 0, 0, len(y), {})
    return result_of(Solution(model.fix(**params), as_data(y, None, ()), estimation))


@pytest.fixture(scope="module")
def reference(shared):
    folder = shared / "reference" / "airline-ets"
    tables = (
        pd.read_csv(folder / f"{name}.csv", index_col=0, parse_dates=True) for name in ("data", "expected-states")
    )
    return json.loads((folder / "expected.json").read_text())["models"], *tables


@pytest.mark.parametrize("form", ["AAdA", "ANA", "MAM", "MAdM"])
def test_it_matches_r_and_reaches_the_best_maximum(reference, form):
    expected, model = reference[0][form], ETS(form, period=12)
    y, future = reference[1][expected["series"]], expected["forecast"]
    result = at(model, expected["params"] | {"innovation_var": expected["innovation_var"]}, y)
    assert result.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert_allclose(result.fitted()["mean"], reference[2][f"fitted_{form}"], rtol=1e-8)
    table = at(model, expected["params"] | {"innovation_var": expected["forecast_var"]}, y).forecast(24, stderr=True)
    assert_allclose(table["mean"][:12], future["point"][:12], rtol=1e-8)
    if "std" in future:
        assert_allclose(table["mean"], future["mean"], rtol=1e-8)
        # Without a trend, R adds gamma to the variance one step too soon. The dense answer below is the arbiter.
        sound = (np.arange(1, 25) % 12 > 0) | (form != "ANA")
        assert_allclose(table["stderr"][sound], np.array(future["std"])[sound], rtol=1e-6)

    best = fit(ETS(form), y)
    assert best.loglik == pytest.approx(expected["best"]["loglik"], abs=1e-3) and best.n_params == expected["n_params"]
    assert best.solution.engine.total_loglik() == pytest.approx(best.loglik, abs=1e-8)
    inflation = 144 / (145 - best.n_params)
    scale = best.forecast(1)["mean"].iloc[0] if form[0] == "M" else 1
    assert best.forecast(1, stderr=True)["stderr"].iloc[0] == pytest.approx(
        scale * (best.params.iloc[-1] * inflation) ** 0.5
    )


def test_the_choice_has_the_least_aicc_and_is_made_again(tmp_path):
    forms = [e + t + s for e in "AM" for t in ("N", "A", "Ad") for s in "NAM" if e + s != "AM"]
    criteria, result = {form: fit(ETS(form), AIRLINE).aicc for form in forms}, fit(ETS(), AIRLINE)
    assert result.model == ETS(min(criteria, key=criteria.get), period=12)
    assert result.aicc == pytest.approx(min(criteria.values()), abs=1e-5)
    assert (
        "M" not in fit(ETS(), AIRLINE - 200).model.form and fit(ETS("ZNZ"), AIRLINE.to_numpy()).model.form[1:] == "NN"
    )
    fit(ETS(), AIRLINE[:14]).save(tmp_path / "a.fit")
    early = jaxss.load(tmp_path / "a.fit")
    assert early.model.form[-1] == "N" and early.append(AIRLINE[14:], refit=True).model == result.model


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_change_nothing(scale):
    plain, scaled = fit(ETS(), AIRLINE), fit(ETS(), scale * AIRLINE)
    assert scaled.loglik == pytest.approx(plain.loglik - 144 * np.log(scale), abs=1e-5)
    assert_allclose(scaled.forecast(3), scale * plain.forecast(3), rtol=1e-4)


@pytest.mark.parametrize("form", ["AAdA", "ANA"])
def test_gaps_are_exact_in_the_additive_model(form):
    """The state at a row holds the states before it, and that row's innovation."""
    alpha, beta, gamma, phi, level, slope, seasonal, variance = ADDITIVE.values()
    model, moves = ETS(form, period=4), np.zeros((7, 7))
    beta, slope = (0, 0) if form == "ANA" else (beta, slope)
    moves[0, :2], moves[1, 1], moves[[2, 3, 4, 5], [3, 4, 5, 2]], moves[[0, 1, 5], 6] = (
        [1, phi],
        phi,
        1,
        [alpha, beta, gamma],
    )
    shock = np.diag([0, 0, 0, 0, 0, 0, variance])
    start = {"initial_mean": np.r_[level, slope, seasonal, 0], "initial_cov": shock}
    exact = oracle.condition(
        StateSpace(moves, [[1, phi, 1, 0, 0, 0, 1]], shock, 0.0, **start), np.r_[HOLED, [np.nan] * 9]
    )
    result = at(model, {name: ADDITIVE[name] for name in model.parameters}, HOLED)
    table = result.forecast(9, stderr=True)
    assert result.loglik == pytest.approx(exact.loglik)
    assert_allclose(table["mean"], exact.obs_mean[22:, 0])
    assert_allclose(table["stderr"] ** 2, exact.obs_cov[22:, 0, 0])
    rolled = result.rolling_forecasts(1, refit=False)
    assert_allclose(rolled[["mean", "upper"]], result.fitted()[["mean", "upper"]][14:])


@pytest.mark.parametrize("y", [SHORT, HOLED], ids=["whole", "gaps"])
@pytest.mark.parametrize("form", ["MAdA", "MAdM", "AAdM"])
def test_moments_and_intervals_are_those_of_many_paths(form, y):
    params = (ADDITIVE if form[-1] == "A" else RELATIVE) | {"innovation_var": 0.01 if form[0] == "M" else 2.0}
    result, count = at(ETS(form, period=4), params, y), 200_000
    table, paths = result.forecast(10, stderr=True), result.simulate(0, 10, paths=count).to_numpy()
    assert (abs(paths.mean(1) - table["mean"]) < 4 * table["stderr"] / count**0.5).all()
    assert_allclose(paths.std(1), table["stderr"], rtol=0.01)
    assert_allclose(
        [(table["lower"].to_numpy() > paths.T).mean(0), (table["upper"].to_numpy() < paths.T).mean(0)],
        0.025,
        atol=0.004,
    )


def test_the_written_gradient_is_the_automatic_one():
    def plain(weights, start, flags):
        return -profile_loglik(*sums_of(plain_pass(Equations(*weights, *flags, 0), start, y), y), 22.0)

    def written(weights, start, flags):
        return losses.plain_loss(jnp.r_[y, np.nan], 22.0, 22, 4, Equations(*weights, *flags, 0), jnp.r_[start, 0])

    y, weights = SHORT / 60, (0.4, 0.1, 0.3, 0.9)
    plain, written = jax.jit(jax.value_and_grad(plain, (0, 1))), jax.jit(written)
    for flags in np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]):
        start = np.r_[0.8, 0.02, flags[0] + np.array([0.1, -0.1, -0.05, 0.05])]
        (value, (by_weights, by_start)), found = plain(weights, start, flags), written(weights, start, flags)
        assert_allclose(np.r_[found[0], found[2][0], found[2][1][:6]], np.r_[value, by_weights, by_start], rtol=1e-9)


def test_stability_is_that_of_the_discount_matrix():
    rng, stable = np.random.default_rng(0), jax.jit(search.is_stable, static_argnums=2)
    found = []
    for alpha, beta, gamma, phi in rng.uniform([0, 0, 0, 0.8], 1, (60, 4)):
        weights, moves = (alpha, beta * alpha, gamma * (1 - alpha), phi), np.eye(14)[[0, 1, *range(3, 14), 2]]
        moves[:2, 1] = phi
        gains, loading = np.r_[weights[:2], np.zeros(11), weights[2]], np.r_[1, phi, 1, np.zeros(11)]
        found.append(np.abs(np.linalg.eigvals(moves - np.outer(gains, loading))).max() < 1.0005)
        assert stable(weights, 12, 14) == found[-1]
    assert 0 < sum(found) < 60


def test_theta_is_smoothing_with_half_the_slope_after_a_classical_adjustment():
    result, y = fit(Theta(), AIRLINE), AIRLINE.to_numpy(float)
    ratios = (AIRLINE / AIRLINE.rolling(12).mean().rolling(2).mean().shift(-6)).groupby(AIRLINE.index.month).mean()
    factors = np.tile(ratios / ratios.mean(), 13)
    drift, (alpha, level) = (
        np.polyfit(range(144), y / factors[:144], 1)[0] / 2,
        result.params[["alpha", "initial_level"]],
    )
    errors = []
    for value in y / factors[:144]:
        errors.append(value - level - drift)
        level += drift + alpha * errors[-1]
    table, steps = result.forecast(12, stderr=True), np.arange(1, 13)
    assert_allclose(table["mean"], (level + drift * steps) * factors[144:])
    variance = np.sum(np.square(errors)) / (144 - 14) * (1 + alpha**2 * (steps - 1))
    assert_allclose(table["stderr"], factors[144:] * np.sqrt(variance))
    assert result.n_params == 15 and result.loglik == pytest.approx(result.solution.engine.total_loglik())
    assert fit(Theta(), AIRLINE - 200).model.seasonal == "additive"
    assert fit(Theta(period=12), np.random.default_rng(0).normal(size=60)).model.seasonal == "none"


def test_a_panel_gets_each_series_own_form_and_period(tmp_path):
    series = {
        "months": AIRLINE,
        "quarters": AIRLINE.resample("QS").sum() - 900,
        "short": AIRLINE[:2],
        "flat": 0 * AIRLINE,
    }
    for model in ETS(), Theta():
        with pytest.warns(UserWarning, match="2 could not be fitted"):
            fit_many(model, series).save(tmp_path / "a.fits")
        fits = jaxss.load(tmp_path / "a.fits")
        assert list(fits.status[2:]) == [Status.TOO_FEW_OBSERVATIONS, Status.NO_VARIATION]
        for name in "months", "quarters":
            alone = fit(model, series[name])
            assert fits.models[name] == alone.model and fits.loglik[name] == alone.loglik
            assert_allclose(fits.forecast(3).loc[name], alone.forecast(3))
        assert repr(alone.model) in fits.summary() and "form" not in fits.params


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ETS("MMM"), 'transform="log"'),
        (lambda: ETS(12), "period=12"),
        (lambda: ETS().fix(alpha=0.5), "Name the form"),
        (lambda: fit(ETS("ANA"), SHORT), "needs a period"),
        (lambda: fit(ETS("MNN"), AIRLINE - 112), "is 0 at 1949-01-01"),
        (lambda: fit(ETS(), [4.5] * 30), "constant"),
        (lambda: fit(ETS(), SHORT, SHORT), "no regressors"),
        (lambda: fit(ETS(), np.c_[SHORT, SHORT]), "use fit_many"),
        (lambda: fit(ETS(), ["<1", "2", "3", "5"]), "need a linear Gaussian model"),
        (lambda: jaxss.mle(ETS(), SHORT), "needs its period"),
        (lambda: ETS(period=1).loglik({}, SHORT), "completed by the data"),
    ],
)
def test_what_cannot_be_done_is_refused(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


@pytest.mark.slow
@pytest.mark.unoptimised
class TestTraced:
    def test_the_likelihood_and_the_forecasts(self):
        model, panel = ETS("MAdM", period=4), np.array([SHORT, HOLED])
        rest = {name: value for name, value in RELATIVE.items() if name != "innovation_var"}
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(model.loglik), (None, 0)))(RELATIVE, panel)
        for y, value, slope in zip(panel, values, slopes["alpha"], strict=True):
            up, down = (at(model, RELATIVE | {"alpha": 0.4 + step}, y).loglik for step in (1e-6, -1e-6))
            assert_allclose([value, slope], [at(model, RELATIVE, y).loglik, (up - down) / 2e-6], rtol=1e-6)
        result = at(model, RELATIVE, SHORT)
        variance = 0.01 * (result.residuals() ** 2).mean()
        assert model.loglik(rest, SHORT) == pytest.approx(at(model, rest | {"innovation_var": variance}, SHORT).loglik)
        found = jax.jit(lambda params: jaxss.forecast(model.system(params), SHORT, 5))(RELATIVE)
        assert_allclose(np.c_[found.mean, found.cov[:, 0] ** 0.5], result.forecast(5, stderr=True).iloc[:, :2])
        drawn = jaxss.simulate(jax.random.key(0), model.system(RELATIVE | {"innovation_var": 1e-4}), 40).observations[
            :, 0
        ]
        assert 0.6 < at(model, RELATIVE | {"innovation_var": 1e-4}, np.asarray(drawn)).residuals().std() < 1.4

    def test_mle_chooses_under_vmap_with_and_without_gaps(self):
        nile = datasets.nile().to_numpy(float)
        panel = np.array([nile, np.where(np.arange(100) % 7 == 3, np.nan, nile), 0 * nile])
        found = jax.jit(jax.vmap(lambda y: jaxss.mle(ETS(period=1), y)))(panel)
        assert list(found.status) == [Status.OK, Status.OK, Status.NO_VARIATION]
        assert found.loglik[0] == pytest.approx(fit(ETS(), nile).loglik, abs=1e-6)
        params = {name: np.asarray(values[1]) for name, values in found.params.items()}
        model = ETS(period=1).settled(params)
        best = {name: params[name] for name in model.declare()}
        assert at(model, best, panel[1]).loglik == pytest.approx(found.loglik[1])
        for name in best:
            assert all(
                at(model, best | {name: best[name] * step}, panel[1]).loglik < found.loglik[1] for step in (0.99, 1.01)
            )
        with pytest.raises(TypeError, match="cannot be differentiated"):
            jax.grad(lambda y: jaxss.mle(ETS(period=1), y).loglik)(nile)

    def test_restrictions_and_the_sampler_keep_to_the_region(self):
        y = 10 + np.random.default_rng(1).normal(size=40).cumsum().cumsum()  # It asks for a beta as large as can be.
        held = fit(ETS("AAN").fix(alpha=0.3), y)
        assert held.converged and held.params["beta"] == pytest.approx(0.3) and held.on_boundary == ["beta"]
        draws = fit(ETS("AAN"), y, method="nuts", warmup=300, draws=300, chains=2).posterior.samples
        assert (draws["beta"] < draws["alpha"]).all() and draws["beta"].mean() > 0.5
