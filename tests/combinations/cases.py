"""A small model of each family with data that have gaps and a regressor, and the table of docs/combinations.md."""

import dataclasses
import functools
import itertools
import os
import re
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxss
from jaxss import Interval, Level, Model, Noise, Positive, Real, Regression, StateSpace

PAGE = Path(__file__).resolve().parents[2] / "docs" / "combinations.md"
ROWS, GAPS = 64, [0, 9, 30, 31]
KEY = jax.random.key(0)


def two_series(params, x):
    """One diffuse level, seen in two series. The regressor moves the first."""
    effects = params["coef"] * x.reshape(-1, 1) * np.array([1.0, 0.0])
    return StateSpace(1.0, np.ones((2, 1)), params["level_var"], jnp.diag(params["noise_var"]), obs_intercept=effects)


def two_regimes(params, x):
    def regime(mean):
        effects = mean + params["coef"] * x.reshape(-1, 1)
        return jaxss.stationary(StateSpace(0.5, 1.0, 0.1, params["noise_var"], obs_intercept=effects))

    return jaxss.SwitchingSystem([regime(0.0), regime(params["jump"])], [[0.9, 0.1], [0.1, 0.9]])


def saturating(params, x):
    return jaxss.NonlinearSystem(
        lambda state, p, _: 2 * jnp.tanh(p["rate"] * state),
        lambda state, p, w: state + p["coef"] * w,
        0.3,
        params["noise_var"],
        initial_mean=0.0,
        initial_cov=1.0,
        params={name: params[name] for name in ("rate", "coef")},
        inputs=x.reshape(-1),
    )


@dataclasses.dataclass(frozen=True)
class Case:
    """`y` has gaps and depends on `x`. `params` are near the truth."""

    model: object
    y: np.ndarray
    x: np.ndarray
    params: dict

    @property
    def censored(self):
        """`y` with its lowest eighth known only to be below a limit."""
        limit = np.nanquantile(self.y, 0.125, axis=0, method="higher")
        return jaxss.Censored.from_flags(np.maximum(self.y, limit), below=self.y < limit)

    @property
    def of_variances(self):
        """The model with its other parameters fixed."""
        kinds = getattr(self.model, "parameters", {})
        others = {name: self.params[name] for name in kinds if not name.endswith("_var")}
        return self.model.fix(**others) if others else self.model


def _cases():
    rng = np.random.default_rng(3)
    x, noise, other, shocks = rng.normal(size=(4, ROWS))
    walk, high = np.cumsum(shocks), np.arange(ROWS) // 11 % 2
    ar = np.array([shocks[: t + 1] @ 0.6 ** np.arange(t, -1, -1) for t in range(ROWS)])
    level = Level() + Regression("w")

    def case(model, y, **params):
        y = np.array(y, float)
        y.reshape(ROWS, -1)[GAPS, 0] = np.nan
        return Case(model, y, x[:, None], {name: np.array(value, float) for name, value in params.items()})

    return {
        "Structural": case(level + Noise(), 0.6 * walk + x + noise, level_var=0.4, noise_var=1),
        "SARIMAX": case(
            jaxss.SARIMAX((1, 1, 0), regressors="w"), np.cumsum(ar) + 2 * x, w_coef=2, ar=[0.6], innovation_var=1
        ),
        "StateSpace": case(
            Model(two_series, {"coef": Real(), "level_var": Positive(), "noise_var": Positive(2)}),
            np.column_stack([0.6 * walk + x + noise, 0.6 * walk + other]),
            coef=1,
            level_var=0.4,
            noise_var=[1, 1],
        ),
        "Poisson": case(level + jaxss.Poisson(), rng.poisson(np.exp(2.5 + 0.2 * walk + 0.3 * x)), level_var=0.04),
        "StudentT": case(
            level + jaxss.StudentT(), 0.6 * walk + x + rng.standard_t(4, ROWS), level_var=0.4, noise_scale=1, noise_df=4
        ),
        "MarkovRegression": case(
            jaxss.MarkovRegression(2, regressors="w"),
            4 * high + x + noise,
            transition_probs=[[0.9, 0.1], [0.1, 0.9]],
            mean=[0, 4],
            w_coef=1,
            noise_var=1,
        ),
        "SwitchingSystem": case(
            Model(two_regimes, {"jump": Positive(start=3.0), "coef": Real(), "noise_var": Positive()}),
            4 * high + x + 0.3 * ar + noise,
            jump=4,
            coef=1,
            noise_var=1,
        ),
        "NonlinearSystem": case(
            Model(saturating, {"rate": Interval(0, 0.5), "coef": Real(), "noise_var": Positive()}),
            0.55 * ar + x + 0.7 * noise,
            rate=0.3,
            coef=1,
            noise_var=0.5,
        ),
        "HDPHMM": case(jaxss.HDPHMM(max_regimes=6), 4 * high + x + noise),
    }


CASES = _cases()


def stacked(*trees):
    """A batch."""
    return jax.tree.map(lambda *leaves: (np if isinstance(leaves[0], np.ndarray) else jnp).stack(leaves), *trees)


def call(function, case, y, x, key=KEY, **options):
    """What the function of that name gives."""
    if function == "model.loglik":
        return jax.value_and_grad(case.model.loglik)(case.params, y, x)
    if function == "panel_loglik":
        return jaxss.panel_loglik(case.model, case.params, *stacked((y, x), (y, x)))
    if function == "fit_many":
        return jaxss.fit_many(case.model, {"a": y, "b": y[:-4]}, {"a": x, "b": x[:-4]})
    model = case.of_variances if function == "conjugate_gibbs" else case.model
    first = (model,) if function in ("mle", "em", "fit") else (key, model)
    return getattr(jaxss, function)(*first, y, x, **options)


class Cell(NamedTuple):
    family: str
    function: str
    data: str

    def __str__(self):
        return "-".join(self)

    @property
    def case(self):
        return CASES[self.family]

    @property
    def y(self):
        return self.case.y if self.data == "plain" else self.case.censored

    def traced(self):
        """The shapes of its results under jit and vmap."""
        batch = stacked(*[(self.y, self.case.x)] * 2)
        return jax.eval_shape(jax.jit(jax.vmap(functools.partial(call, self.function, self.case))), *batch)


def _table():
    """Whether each cell works, and whether each family may start diffuse. A row is known by one of its names."""
    lines = [line.strip("|").split("|") for line in PAGE.read_text().splitlines() if line.startswith("|")]
    meanings = {"both": ("plain", "censored"), "plain": ("plain",), "censored": ("censored",), "no": ()}
    works, diffuse = {}, {}
    for label, *entries, start in lines[2:]:
        (family,) = CASES.keys() & set(re.findall(r"\w+", label))
        diffuse[family] = {"yes": True, "no": False}[start.strip()]
        for heading, entry in zip(lines[0][1:-1], entries, strict=True):
            for function, data in itertools.product(re.findall("`(.+?)`", heading), meanings["both"]):
                works[Cell(family, function, data)] = data in meanings[entry.strip()]
    return works, diffuse


WORKS, DIFFUSE = _table()
UNTRACEABLE = ("fit", "fit_many", "dp_gibbs")

_SUBSET = """
    Structural-model.loglik-plain
    SARIMAX-model.loglik-plain  SARIMAX-mle-plain  SARIMAX-mle-censored  SARIMAX-conjugate_gibbs-plain
    StateSpace-model.loglik-plain  StateSpace-mle-plain  StateSpace-em-plain  StateSpace-fit-plain
    MarkovRegression-model.loglik-plain  MarkovRegression-mle-plain  MarkovRegression-fit_many-plain
    SwitchingSystem-model.loglik-plain  SwitchingSystem-panel_loglik-plain
    NonlinearSystem-model.loglik-plain  NonlinearSystem-mle-plain
    NonlinearSystem-metropolis-plain  NonlinearSystem-nuts-censored
    HDPHMM-dp_gibbs-plain
"""
RUN = [Cell(*name.split("-")) for name in _SUBSET.split()]
"""The cells whose answers are checked. The others that work are only traced."""
if os.environ.get("JAXSS_EVERY_COMBINATION"):
    RUN = [cell for cell in WORKS if WORKS[cell]]
