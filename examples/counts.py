"""Did a safety campaign cut accidents? Small monthly counts, an exposure, a season and a forecast.

    python examples/counts.py [--quick] [--figure counts.png]

The data are simulated, so the answer is known: from January 2019, accidents for each kilometre driven fall by 35%.
"""

import argparse

import numpy as np
import pandas as pd

import jaxss

MODEL = (
    jaxss.Level()
    + jaxss.Seasonal(12, harmonics=1)
    + jaxss.Intervention("2019-01", name="campaign")
    + jaxss.Poisson(exposure="traffic")
).fix(seasonal_var=0.0)
TRUE_CHANGE = -35.0
AHEAD = 24


def simulated(seed=0):
    """Fourteen years of accidents; and the traffic, in millions of kilometres, which runs two years further."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2010-01", periods=168 + AHEAD, freq="MS")
    lockdown = (dates >= "2020-04") & (dates < "2020-10")
    traffic = pd.DataFrame({"traffic": np.linspace(40, 65, len(dates)) * np.where(lockdown, 0.3, 1)}, dates)
    risk = -2 + np.cumsum(rng.normal(0, 0.02, len(dates))) + 0.35 * np.cos(2 * np.pi * dates.month.to_numpy() / 12)
    risk += np.log1p(TRUE_CHANGE / 100) * (dates >= "2019-01")
    return pd.Series(rng.poisson(traffic["traffic"] * np.exp(risk)), dates, name="Accidents")[:-AHEAD], traffic


def draw(result, forecast, path):
    figure = result.plot(components=["level", "campaign_effect"])
    axes = figure.axes[0]
    axes.plot(forecast["mean"], color="black", linewidth=1)
    axes.fill_between(forecast.index, forecast["lower"], forecast["upper"], step="mid", color="0.85", linewidth=0)
    axes.annotate("Forecast", (forecast.index[0], forecast["upper"].max()), (0, 4), textcoords="offset points", size=8)
    axes.set_xlim(right=forecast.index[-1])
    figure.savefig(path, dpi=130)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", default="counts.png", help="where to write the plot")
    parser.add_argument("--quick", action="store_true", help="leave out the summary")
    options = parser.parse_args(arguments)

    accidents, traffic = simulated()
    result = jaxss.fit(MODEL, accidents, traffic, searches=1)
    if not options.quick:
        print(result.summary(), end="\n\n")
    change = 100 * np.expm1(result.coefficients().loc["campaign_coef", ["estimate", "lower", "upper"]].to_numpy(float))
    print("The campaign changed the risk by {:+.0f}% (95%: {:+.0f}% to {:+.0f}%).".format(*change), end="\n\n")
    forecast = result.forecast(AHEAD, traffic)
    print(forecast.head(6).round(1))
    draw(result, forecast, options.figure)
    print(f"Wrote {options.figure}")
    return change


if __name__ == "__main__":
    main()
