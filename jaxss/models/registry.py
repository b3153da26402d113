"""The library's own models by name, for saved files and for the notation of the command. It imports none of them."""

import importlib
from typing import Any, NamedTuple


class Registration(NamedTuple):
    """A model's `module`, relative to `jaxss.models`; its `group` in the command's help, and its `words` there."""

    module: str
    group: str
    words: tuple[str, ...]


REGISTRY = {
    "Level": Registration("components.trend", "components", ("level",)),
    "Trend": Registration("components.trend", "components", ("trend",)),
    "SmoothTrend": Registration("components.trend", "components", ("smooth_trend",)),
    "Seasonal": Registration("components.seasonal", "components", ("seasonal",)),
    "Cycle": Registration("components.cycle", "components", ("cycle",)),
    "ARMA": Registration("components.arma", "components", ("arma",)),
    "SARIMAX": Registration("arima.sarimax", "components", ("arima",)),
    "Regression": Registration("components.regression", "components", ("regression",)),
    "Inputs": Registration("components.regression", "components", ("inputs",)),
    "Intervention": Registration("components.regression", "components", ("step", "pulse", "ramp")),
    "Noise": Registration("components.noise", "components", ("noise",)),
    "VAR": Registration("vector.varmax", "several series", ("var",)),
    "VARMAX": Registration("vector.varmax", "several series", ("varmax",)),
    "DriftingVAR": Registration("vector.drifting", "several series", ("drifting_var",)),
    "DynamicFactor": Registration("factors.model", "several series", ("dynamic_factor",)),
    "Poisson": Registration("components.families", "families", ("poisson",)),
    "NegativeBinomial": Registration("components.families", "families", ("negative_binomial",)),
    "Binomial": Registration("components.families", "families", ("binomial",)),
    "StudentT": Registration("components.families", "families", ("student_t",)),
    "StochasticVolatility": Registration("components.families", "families", ("stochastic_volatility",)),
    "ETS": Registration("ets.model", "forecasters", ("ets",)),
    "Theta": Registration("ets.theta", "forecasters", ("theta",)),
    "Auto": Registration(".forecasting.automatic.model", "forecasters", ("auto",)),
    "MarkovRegression": Registration("markov.regression", "regimes", ("markov",)),
    "HDPHMM": Registration("dirichlet.series", "unknown regimes", ("hdp_hmm",)),
    "HDPRegression": Registration("dirichlet.series", "unknown regimes", ("hdp_regression",)),
    "HDPSLDS": Registration("dirichlet.series", "unknown regimes", ()),
}


def words_of(group: str) -> dict[str, str]:
    """For each word of the command's notation in a `group`, the name of its model."""
    return {word: name for name, entry in REGISTRY.items() if entry.group == group for word in entry.words}


def model_class(name: str) -> Any:
    """The library's model of this `name`."""
    if name not in REGISTRY:
        raise ValueError(f"there is no model called {name!r}")
    return getattr(importlib.import_module(f".{REGISTRY[name].module}", "jaxss.models"), name)
