"""A user's own components, alone and in sums."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import ARMA, Block, Level, Model, Noise, Positive, Real, Regression, StateSpace
from tests import oracle
from tests.models.own import ECHO_MODEL, Echo, Saturating, Walks

pytestmark = pytest.mark.heavy

NILE = jaxss.datasets.nile()


@pytest.fixture(scope="module")
def built_in():
    return jaxss.fit(Level() + ARMA(1, name="echo") + Noise(), NILE)


def test_a_subclass_equals_the_built_in_that_it_imitates(built_in):
    result = jaxss.fit(Level() + Echo() + Noise(), NILE)
    assert result.loglik == pytest.approx(built_in.loglik, abs=1e-6)
    pd.testing.assert_frame_equal(result.components(), built_in.components(), atol=0.05)
    pd.testing.assert_frame_equal(result.forecast(3), built_in.forecast(3), atol=0.05)
    assert list(result.states(level=None)) == ["state_0", "echo"]


def test_a_model_adds_to_components_and_appears_under_its_names(built_in, tmp_path):
    model = Level() + ECHO_MODEL + Noise()
    result = jaxss.fit(model, NILE)
    assert result.loglik == pytest.approx(built_in.loglik, abs=1e-6)
    assert list(result.components(level=None)) == ["level", "echo", "ringing", "noise", "signal"]
    assert list(result.impulse_responses(2)) == ["level", "knock"]
    assert {"Echo", "Ringing"} <= {axes.get_title("left") for axes in result.plot().axes}
    result.save(tmp_path / "a.fit")
    with pytest.raises(ValueError, match="code is not saved"):
        jaxss.load(tmp_path / "a.fit")
    assert jaxss.load(tmp_path / "a.fit", model).forecast(1).equals(result.forecast(1))


def test_a_component_of_two_series_with_correlated_shocks_is_the_dense_gaussian():
    rng, cov = np.random.default_rng(0), np.array([[1.0, 0.8], [0.8, 1.0]])
    values = rng.multivariate_normal([0, 0], cov, 60).cumsum(0) + 0.5 * rng.normal(size=(60, 2))
    y = pd.DataFrame(np.where(rng.random((60, 2)) < 0.1, np.nan, values), columns=["north", "south"])
    result = jaxss.fit(Walks(), y)
    params, stderr = result.params, result.stderr
    dense = oracle.condition(StateSpace(np.eye(2), np.eye(2), params["walk_cov"], np.diag(params["error_var"])), y)
    assert result.converged and result.loglik == pytest.approx(dense.loglik, abs=1e-8)
    assert abs(params["walk_cov[1,0]"] - 0.8) < 3 * stderr["walk_cov[1,0]"]
    table = result.components()
    np.testing.assert_allclose(table[["walks_north", "walks_south"]], dense.mean, atol=1e-8)
    np.testing.assert_allclose(table[["walk_north", "walk_south"]], dense.mean, atol=1e-8)
    assert list(result.forecast(2)["mean"]) == ["north", "south"]


def test_a_component_that_reads_all_of_x_sees_no_added_rows():
    x = np.random.default_rng(1).normal(size=100) + np.linspace(0, 3, 100)
    result = jaxss.fit(Level() + Saturating() + Noise(), NILE, x)
    effect = result.params["ceiling"] * np.tanh(x - x.mean())
    system = StateSpace(1.0, 1.0, result.params["level_var"], result.params["noise_var"])
    assert result.loglik == pytest.approx(oracle.condition(system, NILE - effect).loglik, abs=1e-8)


def test_a_model_in_a_sum_gets_its_own_regressors():
    def slope(params, x):
        return StateSpace(1.0, x.reshape(-1, 1, 1), 0.0, 0.0)

    x = pd.DataFrame(np.random.default_rng(2).normal(size=(12, 2)), columns=["a", "b"])
    params = {"noise_var": 2.0}
    expected = (Regression("a") + Regression("b") + Noise()).system(params, x)
    named = (Regression("a") + Model(slope, {}, regressors=["b"]) + Noise()).system(params, x[["b", "a"]])
    np.testing.assert_array_equal(named.design, expected.design)
    np.testing.assert_array_equal((Model(slope, {}) + Noise()).system(params, x["b"]).design, expected.design[..., 1:])


def test_more_searches_are_scattered_and_leave_a_false_peak():
    def build(params, x):  # The likelihood has a peak at each of the cosine's, and the highest is the second.
        mean = jnp.cos(3 * params["angle"]) - 0.3 * (params["angle"] - 2.1) ** 2
        return StateSpace(0.0, 0.0, 0.0, 1.0, obs_intercept=mean, initial_cov=0.0)

    model, y = Model(build, {"angle": Real(start=0.1)}), np.array([2.0, 2.5, 1.5])
    assert jaxss.mle(model, y).params["angle"] < 1
    assert jaxss.mle(model, y, searches=12).params["angle"] == pytest.approx(2.095, abs=0.005)


def giving(block, **attributes):
    methods = {"declare": lambda self: {"q": Positive()}, "block": lambda self, params, x: block}
    return type("Odd", (jaxss.Component,), methods | attributes)()


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (giving(Block(np.eye(2), np.ones((1, 3)))), r"Odd\(\), design has shape \(1, 3\); expected \(1, 2\)"),
        (giving(Block(np.eye(2), [[1, 0]], np.eye(3))), r"Odd\(\), state_cov has shape \(3, 3\)"),
        (giving(Block(np.eye(2), [1, 0])), r"Odd\(\), design has shape \(2,\).*one row"),
        (giving(Block(1.0, 1.0, initial_mean=[0, 0])), r"Odd\(\), initial_mean has shape \(2,\)"),
        (giving(Block(1.0, 1.0, diffuse=[True, True])), r"Odd\(\), diffuse has shape \(2,\)"),
        (giving(Block(1.0)), r"Odd\(\), design is missing"),
        (giving(None), r"Odd\(\), it must give a Block or a StateSpace"),
        (giving(Block(1.0, 1.0), states=["a", "b"]), r"Odd\(\), states has 2 name\(s\), but transition has 1"),
        (giving(Block(1.0, 1.0, 1.0), shocks=["a", "b"]), r"Odd\(\), shocks has 2 name\(s\), but state_cov has 1"),
        (giving(Block(1.0, [[1], [1]])), r"number of series.*Odd\(\) describes 2, but Noise\(\) describes 1"),
        (giving(Block(obs_intercept=np.ones((7, 1)))), r"obs_intercept.* 7"),
        (giving(Block(1.0, 1.0), declare=lambda self: {"q": 1.0}), r"Odd\(\), declare must return a dict"),
        (giving(Block(1.0, 1.0), starts=lambda self, rough, scales: [{"r": 1.0}]), r"Odd\(\), starts names 'r'"),
        (giving(Block(1.0, 1.0), starts=lambda self, rough, scales: [{"q": [1, 2]}]), r"Odd\(\), the start of q"),
        (Model(lambda params, x: StateSpace(np.eye(2), 1.0, 1.0, 0.0), {}, name="odd"), r"name='odd'\), design has"),
        (Model(lambda params, x: StateSpace(1, 1, 1, 0), {}, states=["a", "b"]), r"Model.*states has 2 name"),
    ],
)
def test_a_wrong_component_is_named_with_the_array_at_fault(component, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxss.fit(component + Noise(), NILE)
