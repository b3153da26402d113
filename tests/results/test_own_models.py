"""`fit` with a user's own models: several series, regressors of any form, and faults of identification."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import jaxss
from jaxss import Covariance, Fit, Interval, Model, Positive, Real, Simplex, StateSpace, fit, load
from jaxss._support.records import record
from jaxss.inference.engine import Engine, Layout, OtherSystem
from jaxss.inference.predictive import GaussianMixture
from jaxss.models.base import BaseModel
from tests import oracle

pytestmark = pytest.mark.heavy


def common_level(params, x):
    effect = (params["gap"] + x["wind"] * params["slopes"][x["season"]])[:, None] * np.array([0.0, 1.0])
    return StateSpace(1.0, np.ones((2, 1)), params["level_var"], params["cov"], obs_intercept=effect)


KINDS = {"level_var": Positive(), "cov": Covariance(2), "gap": Real(units=1), "slopes": Real(2)}


def test_a_model_of_two_series_does_everything(tmp_path):
    rng, months = np.random.default_rng(0), pd.period_range("2001-01", periods=43, freq="M")
    x = {"wind": pd.Series(rng.normal(size=43), months), "season": pd.Series(np.arange(43) % 2, months)}
    noise = rng.multivariate_normal([0, 3], [[1, 0.5], [0.5, 2]], 40)
    y = pd.DataFrame(rng.normal(size=(40, 1)).cumsum(0) + noise, months[:40], ["north", "south"])
    y.iloc[5, 0] = y.iloc[9] = np.nan
    model = Model(common_level, KINDS)
    result = fit(model, y, x)
    params = {name: result.params[name] for name in KINDS}
    assert result.converged and params["cov"].shape == (2, 2) and result.n_params == 7
    assert np.isfinite(result.stderr).all() and result.stderr["cov[0,1]"] == result.stderr["cov[1,0]"]

    arrays = {name: column.to_numpy() for name, column in x.items()}
    exact = oracle.condition(common_level(params, arrays), y.reindex(months))
    assert result.loglik == pytest.approx(exact.loglik)
    forecast = result.forecast(3, x, stderr=True)
    assert forecast.index.equals(months[40:]) and list(forecast["mean"]) == ["north", "south"]
    np.testing.assert_allclose(forecast["mean"], exact.obs_mean[40:])
    np.testing.assert_allclose(forecast["stderr"] ** 2, np.diagonal(exact.obs_cov[40:], axis1=1, axis2=2))
    np.testing.assert_allclose(result.components()["state_0"], exact.mean[:40, 0])
    paths = result.simulate(0, 1, x, paths=20_000)
    np.testing.assert_allclose(np.cov(paths["north"].iloc[0], paths["south"].iloc[0]), exact.obs_cov[40], atol=0.15)
    assert result.diagnostics().loc["south"].shape == (6, 3) and "Residuals of south" in result.summary()
    assert result.diagnostics().index[[5, 9, 11]].tolist() == [
        ("south", t) for t in ("ljung_box", "cusum", "periodogram")
    ]
    assert list(result.evaluate(2, first_date=-4).loc["north", "count"]) == [4, 3]
    assert len(result.plot().axes) == 3 and len(result.plot_forecast(3, x).axes) == 2
    pyplot.close("all")
    assert result.append(pd.DataFrame({"south": [1.0], "north": [2.0]}, months[40:41]), x).y.iloc[-1].tolist() == [2, 1]

    result.save(tmp_path / "own.fit")
    assert load(tmp_path / "own.fit", model).forecast(3, x, stderr=True).equals(forecast)
    with pytest.raises(ValueError, match="code is not saved"):
        load(tmp_path / "own.fit")
    with pytest.raises(ValueError, match="not the model that was saved"):
        load(tmp_path / "own.fit", Model(lambda params, x: common_level(params | {"gap": 0.0}, x), KINDS))


def test_a_model_of_a_switching_system_is_refused_where_it_must_be_linear():
    def build(params, x):
        calm = StateSpace(0.8, 1.0, params["var"], 0.5, initial_cov=1.0)
        return jaxss.SwitchingSystem([calm, calm.replace(obs_cov=9.0)], np.full((2, 2), 0.5))

    model, y = Model(build, {"var": Positive()}), np.sin(np.arange(20.0))
    with pytest.raises(TypeError, match="builds a SwitchingSystem"):
        fit(model, y, method="em")
    with pytest.raises(TypeError, match="call nuts or metropolis"):
        fit(model, jaxss.Censored(y, y))


def test_two_walks_of_which_only_the_sum_is_seen():
    def build(params, x):
        return StateSpace(np.eye(2), np.ones((1, 2)), jnp.diag(params["steps"]), params["noise_var"])

    rng = np.random.default_rng(0)
    y = rng.normal(size=50).cumsum() + rng.normal(size=50)
    with pytest.warns(UserWarning, match="not identified"):
        result = fit(Model(build, {"steps": Positive(2), "noise_var": Positive()}), y)
    one = StateSpace(1.0, 1.0, result.params["steps"].sum(), result.params["noise_var"])
    exact, found = oracle.condition(one, np.r_[y, np.nan]), result.components()
    assert found[["state_0", "state_1"]].isna().all(axis=None)
    np.testing.assert_allclose(found["signal"], exact.mean[:50, 0])
    np.testing.assert_allclose(
        result.forecast(1, stderr=True).iloc[0, :2], [exact.mean[50, 0], exact.obs_cov[50, 0, 0] ** 0.5]
    )
    with pytest.warns(UserWarning, match=r"steps\[0\] is not identified, steps\[1\] is not identified"):
        assert np.isfinite(result.stderr["noise_var"])
    assert "not determined by the data" in result.summary()


@record
class Urn(OtherSystem):
    shares: jax.Array
    heads: jax.Array

    def engine_type(self):
        return UrnEngine


class UrnEngine(Engine):
    """The least that a new family gives."""

    pads = False

    @classmethod
    def layout(cls, system):
        return Layout(cls, series=2, states=0)

    def loglik(self, method="auto"):
        coin = jnp.where(self.y[:, 1] > 0, self.system.heads, 1 - self.system.heads)
        return jnp.log(self.system.shares[self.y[:, 0].astype(int)] * coin).sum()

    def _anywhere(self, *shape):
        shares, heads = self.system.shares, self.system.heads
        mean = np.array([shares @ np.arange(4), heads])
        variance = np.array([shares @ np.arange(4) ** 2, heads]) - mean**2
        return GaussianMixture.of([(np.broadcast_to(mean, (*shape, 2)), np.broadcast_to(variance, (*shape, 2)))])

    def one_step(self):
        return self._anywhere(self.context.rows)

    def predict(self, steps, origins=None):
        return self._anywhere(1 if origins is None else len(origins), steps)

    def simulate_ahead(self, rng, steps, paths):
        return np.moveaxis(self._anywhere(steps).sample(rng, paths), 0, -1)


class Counts(BaseModel):
    """Draws from four categories, and from a coin in the second column: no state space at all."""

    def declare(self):
        return {"shares": Simplex(4), "heads": Interval(0, 1)}

    def system_at(self, params, x):
        return Urn(params["shares"], params["heads"])


@pytest.mark.parametrize("counts", [[10, 20, 30, 40], [50, 0, 30, 20], [50, 20, 30, 0]])
def test_any_model_gets_errors_and_probabilities_reach_their_bounds(counts):
    heads = 1.0 if 0 in counts else 0.3
    result = fit(Counts(), np.c_[np.repeat(range(4), counts), np.arange(100) < 100 * heads])
    exact = np.r_[np.divide(counts, 100), heads]
    assert type(result) is Fit
    np.testing.assert_allclose(result.params, exact, atol=1e-4)
    np.testing.assert_allclose(result.stderr, np.where(exact % 1, stats.bernoulli.std(exact) / 10, np.nan), rtol=1e-3)
    assert result.on_boundary == list(result.params.index[exact % 1 == 0]) and "shares[3]" in result.summary()
    with pytest.raises(ValueError, match="no log-likelihood for each step"):
        result.estimates(errors="opg")["stderr"]
    np.testing.assert_allclose(result.forecast(2)["mean"], [result.y.mean()] * 2, atol=1e-3)
    assert result.simulate(0, 3, paths=5).shape == (3, 10) and len(result.evaluate(2, refit=False)) == 4


def test_arrays_held_by_the_function_are_not_padded_and_cannot_be_forecast():
    rng = np.random.default_rng(0)
    x = rng.normal(size=30)
    y = 2 * x + rng.normal(size=30)
    result = fit(Model(lambda p, _: StateSpace(1.0, x[:, None, None], 0.0, p["var"]), {"var": Positive()}), y)
    assert result.params["var"] == pytest.approx(np.linalg.lstsq(x[:, None], y)[1][0] / 29, rel=1e-5)
    with pytest.raises(ValueError, match="not built from x"):
        result.forecast(1)
