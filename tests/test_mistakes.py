"""A newcomer's mistakes get a short message that says what to do."""

import sys

import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import Level, Noise

NAMES = {name: getattr(jaxss, name) for name in jaxss.__all__}
MODEL = Level() + Noise()
Y = jaxss.datasets.air_passengers()

MISTAKES = {
    "Level + Noise()": "Level is a class",
    "Level() + Seasonal + Noise()": "Seasonal is a class",
    "fit(Level, y)": "the class Level itself",
    "mle(Level, y)": "the class Level itself",
    "fit_many(HDPHMM, frame)": "the class HDPHMM itself",
    "Model(lambda params, x: system, {'var': Positive})": "the class Positive itself",
    "loglik(StateSpace, y)": "the class StateSpace itself",
    "fit(y, model)": "a Series of shape (144,). The model comes before",
    "em(y, model)": "The model comes before",
    "nuts(model, y, 0)": "after any random key",
    "panel_loglik({'level_var': 1.0}, model, y)": "The model comes before",
    "find_regimes(HDPHMM(), y)": "find_regimes(y, model=HDPHMM())",
    "fit(model, Censored)": "the class Censored itself",
    "fit([Level(), Noise()], y)": "Join components with +",
    "mle(system, y)": "`build` of a Model",
    "forecast(system, 3, y)": "steps must be an integer, got a Series of shape (144,)",
    "model.loglik(y, {'level_var': 1.0})": "y must be an array of real numbers, got {'level_var': 1.0}",
    "fit(model, y, method=y)": "method must be one of",
    "model.fit(y)": "jaxss.fit(model, y)",
    "model.fix({'level_var': 0})": "fix(**values)",
    "SARIMAX(y, order=(1, 1, 1))": "A model holds no data",
    "SARIMAX(y, (1, 1, 1))": "A model holds no data",
    "MarkovRegression(y, 2)": "A model holds no data",
    "SARIMAX(trend='c')": "Use constant=True",
    "SARIMAX(exog=y)": "Use regressors=names",
    "MarkovRegression(k_regimes=2)": "Use regimes",
    "Seasonal(12, harmonic=2)": "Did you mean harmonics?",
    "Cycle(period=11)": "fix(cycle_period=11)",
    "ARMA(1, 1, 1)": "ARMA(p",
    "Positive(1.0)": "start=1.0",
    "Model(lambda params: system, {})": "a function of (params, x)",
    "StateSpace(np.eye(2), [1, 0], np.eye(2), 1)": "[[1, 0]]",
    "jaxss.ARIMA": "Use SARIMAX",
    "jaxss.Sarimax": "Did you mean SARIMAX?",
    "fit(model, y, exog=y)": "Use x.",
    "fit(model, y, maxiter=5)": "Use max_iterations",
    "result.llf": "Use loglik",
    "result.predict(3)": "forecast(steps)",
    "result.forecast(3, alpha=0.1)": "level=1 - alpha",
    "result.summary(cov_type='opg')": "Use errors",
    "adjust(y, model='additive')": "use `mode`",
    "fit(model, 'sales.csv')": "jaxss.read(path)",
    "fit(model, frame.assign(end=frame.date))": "y.set_index('date')",
    "loglik(system, frame)": "y.set_index('date')",
    "fit(model, frame.assign(date=range(144)))": "y['passengers']. If a column holds the dates",
    "fit_many(model, frame.assign(end=frame.date))": "the choices are ['date', 'end']",
}


@pytest.fixture(scope="module")
def names():
    given = {"model": MODEL, "y": Y, "frame": Y.reset_index(), "system": jaxss.StateSpace(1.0, 1.0, 1.0, 1.0)}
    return NAMES | given | {"result": jaxss.fit(MODEL, Y), "jaxss": jaxss, "np": np, "pd": pd}


@pytest.mark.parametrize(("call", "advice"), MISTAKES.items(), ids=list(MISTAKES))
def test_the_message_says_what_to_do(names, call, advice):
    with pytest.raises((TypeError, ValueError, AttributeError)) as caught:
        eval(call, names)
    message = str(caught.value)
    assert advice in message and "\n" not in message and len(message) < 350


def test_a_missing_package_is_named_as_pip_knows_it(names, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib$"):
        names["result"].plot()


def test_other_errors_pass_unchanged(names):
    with pytest.raises(TypeError, match=r"^p must be an integer"):
        jaxss.ARMA(1.5)
    assert not hasattr(names["result"], "nothing") and not hasattr(MODEL, "nothing") and not hasattr(jaxss, "nothing")


def test_components_can_be_summed():
    assert sum([Level(), Noise()]) == MODEL
