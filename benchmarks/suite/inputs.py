"""Seeded data and matrices, in NumPy alone, so that no contender's process loads another's library."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter

AIRLINE_FILE = Path(__file__).resolve().parents[2] / "jaxss" / "datasets" / "air-passengers.csv"
WIDE = 1e6
"""The variance of the start, for a peer that has no diffuse one."""
PRIOR_RATE = 0.05
"""Of the gamma prior with shape 1/2 on each variance, which is a half-normal one on its root."""
WARMUP, DRAWS = 500, 1000


def variances(period):
    """Those of a local level if `period` is None, else of a trend and a seasonal."""
    level = {"noise_var": 1.0, "level_var": 0.5}
    return level if period is None else level | {"slope_var": 0.01, "seasonal_var": 0.1}


def structural_series(period, n, count=1):
    """(n, count) draws from the model with those `variances`."""
    rng = np.random.default_rng(0)
    shocks = {name: rng.normal(0, value**0.5, (n, count)) for name, value in variances(period).items()}
    y = shocks["noise_var"] + shocks["level_var"].cumsum(0)
    if period is not None:
        y += shocks["slope_var"].cumsum(0).cumsum(0) + lfilter([1], np.ones(period), shocks["seasonal_var"], axis=0)
    return y


def structural_matrices(period):
    """The transition and the design, and the states that the level, slope and seasonal disturbances enter."""
    if period is None:
        return np.eye(1), np.eye(1), np.eye(1)
    transition = block_diag([[1, 1], [0, 1]], np.vstack([-np.ones(period - 1), np.eye(period - 2, period - 1)]))
    unit = np.eye(period + 1)
    return transition, unit[:1] + unit[2:3], unit[:, :3]


def dense_system(states, series, n, *, diagonal=False):
    """A stable system with a known start, and data of its scale."""
    rng = np.random.default_rng(0)
    transition, shocks, errors = (
        rng.normal(size=(k, k + extra)) for k, extra in [(states, 0), (states, 2), (series, 2)]
    )
    matrices = {
        "transition": 0.8 * transition / np.abs(np.linalg.eigvals(transition)).max(),
        "design": rng.normal(size=(series, states)) / states**0.5,
        "state_cov": shocks @ shocks.T / (states + 2),
        "obs_cov": np.diag(rng.uniform(0.5, 2, series)) if diagonal else errors @ errors.T / (series + 2),
    }
    return matrices, rng.normal(0, 2, (n, series))


def short_series(count):
    """A local linear trend with a known start, and `count` series of 50 values, of which a tenth are missing."""
    rng = np.random.default_rng(0)
    y = np.where(rng.random((count, 50)) < 0.1, np.nan, rng.normal(size=(count, 50)).cumsum(1))
    return np.array([[1.0, 1], [0, 1]]), np.eye(1, 2), np.diag([0.1, 0.01]), 10 * np.eye(2), y


def arima_series(name):
    """The orders and the values."""
    if name == "weekly":
        season = np.eye(53)[52]
        ar = np.convolve(
            np.convolve([1, -0.5], np.eye(53)[0] - 0.2 * season), np.convolve([1, -1], np.eye(53)[0] - season)
        )
        ma = np.convolve([1, -0.2], np.eye(53)[0] - 0.6 * season)
        return (1, 1, 1), (1, 1, 1, 52), lfilter(ma, ar, np.random.default_rng(0).normal(size=520))
    y = np.log(np.loadtxt(AIRLINE_FILE, delimiter=",", skiprows=1, usecols=1))
    y[[30, 31, 77, 100] if name == "airline with gaps" else []] = np.nan
    return (0, 1, 1), (0, 1, 1, 12), y


def sitting(is_other):
    """The code that sets y, the trends of two structural models, and three ARIMA orders."""
    data = f"y = np.log(pd.read_csv({str(AIRLINE_FILE)!r}, index_col=0, parse_dates=True).asfreq('MS').iloc[:, 0])"
    if not is_other:
        return data, ["lltrend", "llevel"], [(0, 1, 1), (1, 1, 1), (2, 1, 0)]
    data += "; y = y[17:] + np.random.default_rng(0).normal(0, 0.02, len(y) - 17)"
    return data, ["strend", "lldtrend"], [(1, 1, 0), (0, 1, 2), (3, 1, 0)]


def real_series():
    """The periods and values of 50 series of mixed lengths. Another process reads them, since that loads jaxss."""
    listed = "[(period, list(y)) for period in SOURCES for y in series_of(period).values()]"
    code = f"import json; from real_series import SOURCES, series_of; print(json.dumps({listed}))"
    found = json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[1]))
    return [(period, np.array(y)) for period, y in found[:23] + found[30:]]


FRED_MD = """
import numpy as np, pandas as pd
levels = pd.read_csv({path!r}, index_col=0).drop("Transform:", errors="ignore")
levels = levels.set_axis(pd.to_datetime(levels.index))["1984-12":"2019"].asfreq("MS")
names = ["INDPRO", "PAYEMS", "UNRATE", "RPI", "FEDFUNDS"][:{count}]
y = pd.DataFrame({{n: levels[n] if n in ("UNRATE", "FEDFUNDS") else 100 * np.log(levels[n]) for n in names}}).diff()[1:]
"""


def us_series_script(count):
    """Code that sets `y` to the monthly changes of `count` series, from the file that ``--fred-md`` named."""
    return FRED_MD.format(path=os.environ["JAXSS_FRED_MD"], count=count)


def us_series(count):
    exec(us_series_script(count), found := {})
    return found["y"]


def in_new_process(script, environment=None):
    """A function that runs `script` and returns the number that it prints last."""
    return lambda: float(
        subprocess.check_output([sys.executable], input=script, text=True, env=environment).split()[-1]
    )
