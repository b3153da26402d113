"""The US economy, 1959 to 2009: what a rise in interest rates does, a scenario, and the output gap.

    python examples/us_economy.py [--folder figures]

The first part is the VAR of Stock and Watson (2001): inflation, unemployment and the interest rate, in that order, so
that the rate answers to the other two within a quarter and they answer to it only later. The second lets that VAR's
coefficients drift. The third ties the cycles of output and unemployment together by Okun's law, as in Clark (1989).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import jaxss
from jaxss import ARMA, VAR, DriftingVAR, Level, Noise, SmoothTrend

MACRO = jaxss.datasets.us_macro()
POLICY = MACRO[["infl", "unemp", "tbilrate"]].dropna().set_axis(["inflation", "unemployment", "rate"], axis=1)
ACTIVITY = pd.DataFrame({"output": 100 * np.log(MACRO["realgdp"]), "unemployment": MACRO["unemp"]})


def interest_rates(folder):
    print("The lags that each criterion chooses:", jaxss.select_order(POLICY, max_order=8).selected_orders)
    result = jaxss.fit(VAR(4), POLICY, method="ols")
    print(
        f"Does the rate help to predict unemployment? p = {result.test_causality('unemployment', 'rate').p_value:.3f}"
    )
    print("\nThe shares of the shocks in the errors of forecasts of unemployment:")
    print(result.variance_decomposition(12)["unemployment"].loc[[1, 4, 12]].round(2))
    result.plot_impulse_responses(24, identify="cholesky", level=0.9).savefig(folder / "us-responses.png", dpi=110)
    result.plot_historical_decomposition(series="unemployment").savefig(folder / "us-history.png", dpi=110)

    scenario = pd.DataFrame({"rate": 0.25}, pd.period_range("2009Q4", "2011Q3", freq="Q"))
    table = pd.concat({"free": result.forecast(8)["mean"], "given": result.forecast(8, given=scenario)["mean"]}, axis=1)
    print("\nForecasts, and those given that the rate stays at 0.25%:", table.iloc[[0, 3, 7]].round(1), sep="\n")
    return result


def drift():
    result = jaxss.fit(DriftingVAR(2).fix(intercept_var=0.0).bound(ar_var=(0, 1e-4)), POLICY)
    print("\nWhat is left of a unit shock to inflation after a year, if the coefficients drift:")
    for date in "1965Q1", "1980Q1", "2005Q1":
        found = result.impulse_responses(4, at=date, level=0.68).loc[4].xs("inflation", level=1)
        print(f"  {date}: {found['inflation']:.2f} ({found['inflation_lower']:.2f} to {found['inflation_upper']:.2f})")


def output_gap(folder):
    model = SmoothTrend(series="output") + Level(series="unemployment") + ARMA(2, common=1, name="gap") + Noise()
    result = jaxss.fit(model, ACTIVITY)
    okun, gap = "gap_loadings[unemployment,0]", result.components()["gap"]
    print(f"\nOkun's coefficient is {result.params[okun]:.2f}, with a standard error of {result.stderr[okun]:.2f}.")
    print(f"Output was furthest below its trend in {gap.idxmin():%B %Y}, by {-gap.min():.1f}%.")
    result.plot(components=["gap"]).savefig(folder / "us-gap.png", dpi=110)
    return result


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, default=Path(), help="where to write the figures")
    parser.add_argument("--quick", action="store_true", help="leave out the drifting coefficients")
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)
    policy = interest_rates(options.folder)
    if not options.quick:
        drift()
    return policy, output_gap(options.folder)


if __name__ == "__main__":
    main()
