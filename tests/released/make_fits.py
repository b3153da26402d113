"""Makes the saved files that every later release must load, each with its numbers beside it in plain JSON.

Run ``python tests/released/make_fits.py NAME ...`` to add a kind. What exists is never made again: it stands for the
files that users hold. For the same reason the models and data below must stay as they are.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxss
from jaxss import Level, Model, Noise, Positive, Real, StateSpace, fit
from jaxss.models.description import describe

FOLDER = Path(__file__).with_name("fits")
FLOW = jaxss.datasets.nile().to_numpy()
Y = np.where(np.arange(40) == 7, np.nan, FLOW[10:50] / 100)
PRICE, AHEAD = FLOW[50:90] / 1000, np.array([0.8, 0.9, 1.1])
QUARTERS = pd.date_range("2001-01", periods=40, freq="QS", name="quarter")
SALES, LIMITED = pd.Series(Y, QUARTERS, name="sales"), np.maximum(Y, 7.5)
CENSORED = jaxss.Censored.from_flags(pd.Series(LIMITED, QUARTERS, name="lead"), below=LIMITED > Y)
LEVEL = Level() + Noise()
PANEL = {"early": FLOW[:30], "empty": np.full(30, np.nan), "late": FLOW[30:], "brief": FLOW[20:32]}


def common_level(params, x):
    effects = x["price"][:, None] * params["effect"]
    return StateSpace(1.0, np.ones((2, 1)), params["level_var"], params["noise_cov"], obs_intercept=effects)


def local_level(params, _):
    return StateSpace(1.0, 1.0, params["level_var"], params["noise_var"])


def high_or_low(params, _):
    low = jaxss.stationary(StateSpace(0.5, 1.0, 0.1, params["noise_var"], obs_intercept=params["low"]))
    return jaxss.SwitchingSystem([low, low.replace(obs_intercept=params["low"] + params["jump"])], params["moves"])


def in_logarithms(params, _):
    functions = (lambda state, *_: state), (lambda state, *_: jnp.exp(state))
    return jaxss.NonlinearSystem(*functions, params["var"], params["noise_var"], initial_mean=2.3, initial_cov=0.1)


OWN = {
    "several": Model(common_level, {"effect": Real(2), "level_var": Positive(), "noise_cov": jaxss.Covariance(2)}),
    "censored_own": Model(local_level, {"level_var": Positive(), "noise_var": Positive()}),
    "switching": Model(
        high_or_low, {"low": Real(units=1), "jump": Positive(), "noise_var": Positive(), "moves": jaxss.Simplex((2, 2))}
    ).fix(moves=[[0.9, 0.1], [0.05, 0.95]]),
    "nonlinear": Model(in_logarithms, {"var": Positive(start=0.01), "noise_var": Positive()}),
}
FUTURE = {"structural": AHEAD, "sarimax": AHEAD, "several": {"price": AHEAD}, "counts": AHEAD, "markov": AHEAD}
FUTURE |= {"auto": AHEAD}


def structural():
    model = jaxss.Trend() + jaxss.Seasonal(4) + jaxss.Regression("price") + jaxss.Intervention("2005-07") + Noise()
    return fit(model.fix(slope_var=0.0), SALES, pd.DataFrame({"price": PRICE}, QUARTERS), start={"noise_var": 2.0})


def appended():
    y = pd.Series(Y, pd.bdate_range("2024-01-01", periods=40), name="price")
    return fit(LEVEL, y[:35]).append(y[36:])


def factors():
    """It is saved after an update, so the file also holds the vintage that it was estimated from."""
    months = pd.date_range("2001-01", periods=40, freq="MS")
    y = pd.DataFrame({"north": Y, "south": Y + FLOW[50:90] / 100, "east": Y + FLOW[60:] / 100}, months)
    y["gdp"] = (Y + y["east"].shift()).rolling(3).mean()[5::3]
    blocks = {"all": list(y), "few": ["east", "gdp"]}
    return fit(jaxss.DynamicFactor(errors="ar1", quarterly={"gdp": "level"}, blocks=blocks), y[:-2]).update(
        y[-5:] + 0.5
    )


FITS = {
    "structural": structural,
    "sarimax": lambda: fit(
        jaxss.SARIMAX((2, 1, 0), regressors="price"), SALES.to_period("Q"), PRICE, searches=1, max_iterations=80
    ),
    "em_undated": lambda: fit(LEVEL, list(Y), method="em", accelerate=True),
    "nuts": lambda: fit(LEVEL, pd.Series(Y, range(1881, 1921)), method="nuts", warmup=100, draws=6, chains=2),
    "appended": appended,
    "time_zone": lambda: fit(
        LEVEL, pd.Series(Y, pd.date_range("2021-03-27", periods=40, freq="h", tz="Europe/Madrid"))
    ),
    "month_ends": lambda: fit(LEVEL, pd.Series(Y, pd.date_range("1950-01-31", periods=40, freq="ME"), name=("a", 1))),
    "durations": lambda: fit(LEVEL, pd.Series(Y, pd.timedelta_range("0s", periods=40, freq="15min"))),
    "numbers": lambda: fit(LEVEL, pd.Series(Y, pd.Index(0.25 * np.arange(40), name="depth"))),
    "several": lambda: fit(
        OWN["several"], pd.DataFrame({"north": Y, "south": FLOW[11:51] / 100}, QUARTERS), {"price": PRICE}
    ),
    "censored": lambda: fit(LEVEL, CENSORED),
    "censored_mcem": lambda: fit(LEVEL, CENSORED, method="mcem", key=3, draws=200),
    "censored_own": lambda: fit(OWN["censored_own"], CENSORED),
    "markov": lambda: fit(jaxss.MarkovRegression(2, 1, regressors="price"), SALES, PRICE),
    "switching": lambda: fit(OWN["switching"], SALES),
    "counts": lambda: fit(Level() + jaxss.Poisson(exposure="fleet"), np.round(4 * SALES), PRICE),
    "nonlinear": lambda: fit(OWN["nonlinear"], SALES),
    "ets": lambda: fit(jaxss.ETS("ZAA"), SALES),
    "theta": lambda: fit(jaxss.Theta(seasonal="multiplicative"), SALES),
    "auto": lambda: fit(jaxss.Auto(), SALES, PRICE),
    "transformed": lambda: fit(LEVEL, SALES, transform="boxcox"),
    "var": lambda: fit(
        jaxss.VAR(2).fix(**{"ar[1,north,south]": 0.0}),
        pd.DataFrame({"north": FLOW[:40] / 100, "south": FLOW[50:90] / 100}, QUARTERS),
        method="ols",
    ),
    "factors": factors,
}

MODELS = [
    Level(damped=True) + jaxss.Cycle(period_bounds=(6, None), name="slow") + jaxss.ARMA(2, 1) + jaxss.StudentT(),
    jaxss.Trend(damped="free") + jaxss.Seasonal(365.25, harmonics=2) + jaxss.Seasonal(7) + jaxss.NegativeBinomial(),
    jaxss.SmoothTrend(3) + jaxss.Regression(["a", "b"], dynamics="ar1") + jaxss.Binomial(trials="n"),
    Level() + jaxss.Inputs("a", into="level") + jaxss.Intervention(12, "ramp") + jaxss.StochasticVolatility(),
    jaxss.SARIMAX((1, 0, 1), (0, 1, 1, 12), constant=True).fix(ar=[0.5]),
    jaxss.MarkovRegression(3, 2, switching=["variance", "ar"], form="intercept", transition_regressors="a"),
]
SERIES_MODELS = [
    jaxss.VARMAX((1, 2), constant=False, regressors="a", series=["u", "v"]).fix(**{"ma[1,u,v]": 0.0}),
    jaxss.DriftingVAR(2, series=["u", "v"]).fix(intercept_var=0.0),
    jaxss.Trend(shocks="correlated") + jaxss.Cycle(common=1, series=["u", "v"]) + Noise(series="w"),
]
"""With the fits, these hold every model that a file can describe."""


def plain(value):
    """As JSON gives it back, with null for NaN and text for the infinities."""
    text = json.dumps(value, default=lambda array: np.asarray(array).tolist())
    return json.loads(text, parse_constant=lambda word: None if word == "NaN" else word)


def contents(result):
    """All that a result holds."""
    data, posterior = result.solution.data, result.posterior
    options = {name: value for name, value in result.solution.estimation.options.items() if name != "key"}
    found = {"type": type(result).__name__, "options": options, "fixed": result.model.fixed}
    found |= {name: getattr(result, name) for name in ("method", "converged", "iterations", "loglik")}
    found |= {"params": dict(result.params.items()), "estimated_from": result.solution.estimation.rows}
    found |= {"posterior": posterior and {"samples": posterior.samples, "diverging": posterior.diverging}}
    found |= {"names": data.names, "y": jax.tree.leaves(data.y), "regressors": data.regressors, "x": data.x}
    return plain(found | {"index": [data.index.name, *map(str, data.index)]})


def forecast(name, result):
    table = result.forecast(3, FUTURE.get(name))
    return plain({"index": list(map(str, table.index))} | {key: table[key] for key in ("mean", "lower", "upper")})


def table_of(fits):
    names = "params", "loglik", "status", "iterations"
    return plain({name: getattr(fits, name).to_numpy(float) for name in names})


def fit_panel(folder):
    return jaxss.fit_many(LEVEL, PANEL, chunk_size=1, checkpoint=folder, start={"noise_var": 1e4}, max_iterations=90)


def save_chosen(path):
    fits = jaxss.fit_many(jaxss.ETS(), PANEL, transform="auto")
    fits.save(path)
    return chosen_of(fits)


def chosen_of(fits):
    return table_of(fits) | plain({"power": fits.power, "models": list(map(repr, fits.models))})


def map_flows(folder):
    rows = {"flow": FLOW[:12].reshape(6, 2)}
    return jaxss.map_batch(
        lambda row: {"sum": row["flow"].sum(), "both": (row["flow"] > 1000,)}, rows, checkpoint=folder, chunk_size=3
    )


def command(path):
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"north": Y, "south": FLOW[11:51]}, QUARTERS).to_csv(source := Path(folder, "shops.csv"))
        flags = ["--all-columns", "--log", "--model", "level + noise", "--quiet", "--save", path]
        subprocess.run([sys.executable, "-m", "jaxss", "fit", source, *flags], check=True, stdout=subprocess.DEVNULL)
    flags = ["--steps", "3", "--quiet"]
    ahead = subprocess.run([sys.executable, "-m", "jaxss", "forecast", path, *flags], check=True, capture_output=True)
    return {"forecast": ahead.stdout.decode().splitlines()}


def disaggregation_numbers(result):
    tables = {"bands": result.bands(), "coefficients": result.coefficients(), "totals": result.totals}
    return plain(tables | {"index": list(map(str, result.series.index)), "rho": result.rho, "loglik": result.loglik})


def disaggregation(path):
    result = jaxss.disaggregate(SALES[:36].resample("YS").sum(), pd.DataFrame({"price": PRICE}, QUARTERS), rho=0.5)
    result.save(path)
    return disaggregation_numbers(result)


OTHERS = {
    "disaggregation": lambda stem: disaggregation(stem.with_suffix(".fit")),
    "command": lambda stem: command(stem.with_suffix(".fit")),
    "fit_many": lambda stem: table_of(fit_panel(stem)),
    "chosen_panel": lambda stem: save_chosen(stem.with_suffix(".fit")),
    "map_batch": lambda stem: plain(map_flows(stem)),
    "models": lambda _: {str(number): describe(model) for number, model in enumerate(MODELS)},
    "series_models": lambda _: {str(number): describe(model) for number, model in enumerate(SERIES_MODELS)},
}


def make(name, folder=FOLDER):
    stem = folder / name
    if taken := [path.name for path in (stem, stem.with_suffix(".fit"), stem.with_suffix(".json")) if path.exists()]:
        raise FileExistsError(f"{taken[0]} exists, and must never be made again. Add a kind with another name.")
    if name in OTHERS:
        numbers = OTHERS[name](stem)
    else:
        result = FITS[name]()
        numbers = contents(result) | {"forecast": forecast(name, result)}
        result.save(stem.with_suffix(".fit"))
    lines = (f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in numbers.items())
    stem.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if not sys.argv[1:]:
        sys.exit(f"name one or more of: {' '.join(FITS | OTHERS)}")
    for argument in sys.argv[1:]:
        make(argument)
