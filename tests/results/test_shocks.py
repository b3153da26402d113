"""Impulse responses, decompositions and scenarios of any linear model, against the dense Gaussian."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxss
from jaxss import VAR, StateSpace, fit
from jaxss.inference.dense import DenseSystem, StateMoments
from jaxss.inference.scenarios import Scenario
from tests import oracle
from tests.models.vector.cases import GROWTH, as_cube

ROWS, STEPS = 9, 3
ARRAYS, Y = oracle.random_arrays(1, n=ROWS + STEPS, m=3, p=2, r=2, varying=["transition", "obs_intercept"], diffuse=[0])
SYSTEM, X = StateSpace(**ARRAYS), {name: ARRAYS[name] for name in ("transition", "obs_intercept")}
FRAME = pd.DataFrame(Y[:ROWS], pd.period_range("2020Q1", periods=ROWS, freq="Q"), ["a", "b"])
GIVEN = np.array([[np.nan, np.nan], [1.0, np.nan], [np.nan, np.nan]])
PAST, FUTURE = (jax.tree.map(lambda a, rows=rows: a[rows], X) for rows in (slice(ROWS), slice(ROWS, None)))
VAR_FIT = fit(VAR(2), GROWTH, method="ols")


@pytest.fixture(scope="module")
def result():
    """A user's model with gaps, a diffuse state, matrices that vary, and correlated shocks and noises."""
    return fit(jaxss.Model(lambda _, x: StateSpace(**ARRAYS | x), {}, shocks=["u", "v"]), FRAME, PAST)


def weights(row, steps):
    powers = [np.linalg.matrix_power(ARRAYS["transition"][row], h) for h in range(steps)]
    return ARRAYS["design"] @ np.array(powers) @ ARRAYS["selection"]


def test_responses_follow_their_definitions(result):
    cov, unit = ARRAYS["state_cov"], weights(4, 4)
    turned = np.linalg.cholesky(cov[::-1, ::-1])[::-1, ::-1]
    for options, impact in [
        ({}, np.eye(2)),
        ({"identify": "cholesky"}, np.linalg.cholesky(cov)),
        ({"identify": "cholesky", "order": ["v", "u"]}, turned),
        ({"identify": "generalized"}, cov / np.sqrt(np.diagonal(cov))),
    ]:
        assert_allclose(as_cube(result.impulse_responses(3, at="2021Q1", **options), 2).mT, unit @ impact, atol=1e-12)
    found = jaxss.impulse_responses(SYSTEM, 3, identify="cholesky", cumulative=True, row=4)
    assert_allclose(found, (unit @ np.linalg.cholesky(cov)).cumsum(0), atol=1e-12)


def test_variance_shares_include_the_noise(result):
    states = ((weights(ROWS - 1, 3) @ np.linalg.cholesky(ARRAYS["state_cov"])) ** 2).cumsum(0)
    parts = np.concatenate([states, [np.linalg.cholesky(ARRAYS["obs_cov"]) ** 2] * 3], -1)
    table = result.variance_decomposition(3)
    assert list(table["b"]) == ["u", "v", "noise_a", "noise_b"] and list(table.index) == [1, 2, 3]
    assert_allclose(as_cube(table, 2), parts / parts.sum(-1, keepdims=True))
    assert_allclose(jaxss.variance_decomposition(SYSTEM, 3, row=ROWS - 1), as_cube(table, 2))


def test_history_is_each_shock_carried_forward_and_adds_up(result):
    past = StateSpace(**ARRAYS | PAST)
    dense, root, table = (
        oracle.condition(past, FRAME),
        np.linalg.cholesky(ARRAYS["state_cov"]),
        result.historical_decomposition(),
    )
    state = np.zeros(3)
    for row, shock in enumerate(np.linalg.solve(root, dense.state_disturbance.T)[1, :-1]):
        state = ARRAYS["transition"][row] @ state + ARRAYS["selection"] @ root[:, 1] * shock
    assert_allclose(table.xs("v", axis=1, level="shock").iloc[-1], ARRAYS["design"] @ state, atol=1e-9)
    assert list(table["a"]) == ["baseline", "u", "v", "noise"]
    assert_allclose(as_cube(table, 2).sum(-1), dense.obs_mean, atol=1e-9)
    assert_allclose(jaxss.historical_decomposition(past, Y[:ROWS]), as_cube(table, 2)[..., 1:3], atol=1e-9)


def test_a_scenario_is_the_dense_gaussian_given_its_values(result):
    dense = oracle.condition(SYSTEM, np.r_[FRAME, GIVEN])
    mean, cov = dense.obs_mean[ROWS:], dense.obs_cov[ROWS:]
    deviations = np.sqrt(np.diagonal(cov, axis1=1, axis2=2).round(12))
    dated = pd.DataFrame({"a": [1.0]}, pd.to_datetime(["2022-09-30"]))
    for given in GIVEN, {"a": [None, 1.0]}, {"a": {"2022Q3": 1.0}}, dated, dated["a"]:
        found = result.forecast(STEPS, FUTURE, given=given, stderr=True)
        assert_allclose([found["mean"], found["stderr"]], [mean, deviations], atol=1e-8)
    paths = as_cube(result.simulate(0, STEPS, FUTURE, paths=4000, given=GIVEN), 2)
    assert (np.abs(paths.mean(-1) - mean) <= 4 * deviations / 4000**0.5 + 1e-9).all()
    assert_allclose(paths.std(-1), deviations, rtol=4 / 8000**0.5, atol=1e-9)
    traced = jax.jit(jaxss.conditional_forecast)(SYSTEM, Y[:ROWS], GIVEN)
    assert_allclose(traced.mean, mean, atol=1e-8)
    assert_allclose(traced.cov, cov, atol=1e-8)
    assert_allclose(result.forecast(STEPS, FUTURE, given={}), result.forecast(STEPS, FUTURE))


def test_the_functions_of_a_system_can_be_mapped_and_differentiated():
    def reports(scale):
        system = StateSpace(0.5, 1.0, scale**2, 1.0)
        return jnp.r_[
            jaxss.impulse_responses(system, 1, identify="cholesky")[1, 0], jaxss.variance_decomposition(system, 1)[0, 0]
        ]

    scales = np.array([0.5, 2.0])
    share = 2 * scales / (1 + scales**2) ** 2
    assert_allclose(jax.jit(jax.vmap(jax.jacrev(reports)))(scales), np.c_[[0.5, 0.5], share, -share])


def test_a_scenario_that_the_model_rules_out_is_refused():
    system = StateSpace(0.5, [[1.0], [2.0]], 1.0, np.zeros((2, 2)), initial_cov=1.0)
    states = StateMoments(np.ones((1, 1)), np.zeros((1, 1, 1)), np.ones((1, 1), bool))
    dense = DenseSystem(jax.device_get(system._stored))
    means = Scenario(dense, states, 0, np.array([[1, 2.0], [np.nan] * 2])).moments()[0]
    assert_allclose(means[0, 1], [0.5, 1])
    with pytest.raises(ValueError, match="impossible under the model"):
        Scenario(dense, states, 0, np.array([[1, 2.1]]))


def test_each_report_has_a_figure():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = VAR_FIT.plot_impulse_responses(5, identify="cholesky", shocks="cons", series=["inv", "gdp"])
    assert_allclose(
        figure.axes[0].lines[1].get_ydata(), VAR_FIT.impulse_responses(5, identify="cholesky")["cons"]["inv"]
    )
    bars = VAR_FIT.plot_variance_decomposition(2, series="inv").axes[0].patches
    assert_allclose([bar.get_height() for bar in bars], VAR_FIT.variance_decomposition(2)["inv"].T.to_numpy().ravel())
    line = VAR_FIT.plot_historical_decomposition(series="gdp").axes[0].lines[0]
    assert_allclose(line.get_ydata(), GROWTH.gdp - VAR_FIT.historical_decomposition()["gdp"]["baseline"], atol=1e-10)
    assert VAR_FIT.plot_forecast(2, given={"gdp": [7.0]}).axes[0].lines[1].get_ydata()[0] == 7
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.forecast(4, given={"jobs": [1]}), "names 'jobs', but the series are 'gdp', 'cons', 'inv'"),
        (
            lambda f: f.forecast(4, given={"gdp": {"2009Q3": 1}}),
            "2009Q3, which is not a date of the forecast.*2009-10-01 to",
        ),
        (lambda f: f.forecast(4, given={"gdp": {"2012-01-01": 1}}), "2012-01-01, which is not a date"),
        (
            lambda f: f.forecast(4, given={"gdp": {"2010-01-01": 1, "2010-02-01": 1}}),
            "but the fitted series is quarterly",
        ),
        (lambda f: f.forecast(1, given={"gdp": [1, 2]}), "at step 2, but the forecast has 1"),
        (lambda f: f.forecast(1, given={"gdp": [np.inf]}), "finite values"),
        (lambda f: f.forecast(2, given=np.ones((2, 2))), r"expected \(steps, 3\)"),
        (lambda f: f.impulse_responses(4, identify="sign"), "identify must be one of None, 'cholesky', 'generalized'"),
        (lambda f: f.impulse_responses(4, order=["gdp"]), 'only with identify="cholesky"'),
        (lambda f: f.variance_decomposition(4, order=["jobs"]), "among gdp, cons, inv"),
        (lambda f: f.impulse_responses(4, at="1950"), "at must be among the rows"),
        (lambda f: f.impulse_responses(4, at="2020"), "at must be among the rows"),
        (lambda f: f.historical_decomposition(identify="generalized"), "identify must be one of 'cholesky', None"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(VAR_FIT)
