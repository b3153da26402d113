"""Past a stated limit, a call is refused at once, in a process that has little memory and little time.

Below the limits, a report keeps only what it needs.
"""

import sys

import pytest

from tests.processes import python

SCRIPT = """
import resource, time
import jax, numpy as np, pandas as pd
import jaxss
from jaxss import *
from jaxss.cli.main import main
from jaxss.results.estimation import Estimation
from jaxss.results.kinds import result_of
from jaxss.results.solution import Solution
from jaxss.series.data import as_data

y, key, model = datasets.air_passengers(), jax.random.key(0), Level() + Noise()
system = StateSpace(0.5, 1.0, 1.0, 1.0, initial_cov=1.0)
hours = y.set_axis(pd.date_range("2020", periods=144, freq="h"))
estimation = Estimation("mle", dict.fromkeys(model.parameters, np.ones(())), 0.0, 0, 0, 144, {})
result = result_of(Solution(model, as_data(hours), estimation))
var = fit(VAR(1), np.random.default_rng(0).normal(size=(99, 30)), method="ols")
calls = '''
SARIMAX((100000, 0, 0))
SARIMAX((0, 1, 1), (0, 1, 1, 8760))
Seasonal(8760)
Seasonal(1e12, harmonics=10**9)
Seasonal(10**30 + 0.5)
ARMA(0, 10**6)
SmoothTrend(10**5)
fit(VAR(10**5), datasets.us_macro())
fit(Level() + Noise(), np.ones((3, 4000)))
fit(Seasonal(2000), datasets.us_macro())
Level(common=10**6)
Noise(series=10**9)
var.impulse_responses(10**6)
var.variance_decomposition(10**6)
var.forecast(1000, given={"y0": np.zeros(1000)})
impulse_responses(system, 10**9)
MarkovRegression(10**6)
MarkovRegression(2, 10**9)
HDPHMM(max_regimes=10**6)
fit(Seasonal(2001) + Seasonal(2002), y)
ETS(period=8760)
Theta(period=8760)
fit(Auto(), hours).forecast(10**6)
result.forecast(10**9)
result.forecast("2999")
result.plot_forecast(10**9)
result.simulate(0, 10**9)
result.simulate(0, 1000, paths=10**7)
result.evaluate(10**9)
result.impulse_responses(10**9)
result.append(pd.Series([1.0], [pd.Timestamp("2220")]))
forecast(system, [1.0], 10**9)
simulate(key, system, 10**10)
particle_filter(key, system, [1.0], particles=10**10)
'''
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 20,) * 2)
for call in calls.strip().splitlines():
    try:
        eval(call)
    except ValueError as error:
        assert "too large" in str(error) and "the limit is" in str(error), (call, error)
    else:
        raise AssertionError(call)
file = jaxss.datasets.__path__[0] + "/nile.csv"
assert main(["fit", file, "--model", "seasonal(8760)"]) and main(["forecast", file, "--steps", "1000001"])
Trend() + Seasonal(7) + Seasonal(365), SARIMAX((0, 1, 1), (0, 1, 1, 1440)), Seasonal(8760, harmonics=10)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set as Linux does")
def test_what_is_too_large_is_refused_within_a_gigabyte(capfd):
    with python("-c", SCRIPT) as process:
        code, messages = process.wait(), capfd.readouterr().err
    assert code == 0, messages
    assert "it needs 8,759 states, and the limit is 3,000" in messages and "from 1 to 1000000" in messages


DAILY = """
import re
import numpy as np, pandas as pd
from jaxss import Level, Noise, Seasonal, fit

rng, days = np.random.default_rng(0), 4 * 365 + 1
truth = 10 * np.sin(np.arange(days + 7) * 2 * np.pi / 365)
y = pd.Series(truth[:days] + rng.normal(size=days), pd.date_range("2020", periods=days))
result = fit(Level() + Seasonal(365) + Noise(), y)
ahead, parts = result.forecast(7), result.components()
# Each day of the year is the mean of four values, so its standard error is about a half.
assert np.abs(ahead["mean"] - truth[days:]).max() < 4 * 0.5
assert np.std(parts["level"] + parts["seasonal"] - truth[:days]) < 1.2 * 0.5
peak = int(re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1])
assert peak * 1024 < 1e9, peak
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read as Linux gives it")
def test_a_daily_seasonal_forecasts_and_decomposes_within_a_gigabyte(capfd):
    with python("-c", DAILY) as process:
        assert process.wait() == 0, capfd.readouterr().err
