"""Nowcast a quarter's GDP week by week from a ragged panel, and then spread GDP over its months.

    python examples/nowcasting.py [--folder figures]

The economy is simulated: a business cycle moves every series, and the labour market has a factor of its own. Each
series is published some days after its period ends, and its first release is revised a month later.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxss

DELAYS = {"survey": 1, "jobs": 6, "hours": 6, "vacancies": 38, "sales": 14, "output": 17, "orders": 26, "gdp": 28}
LABOUR = ["jobs", "hours", "vacancies"]
MONTHS = pd.date_range("2000-01", "2024-12", freq="MS")
QUARTER = "2024Q4"


def economy(rng):
    """The final values of the panel, the errors of its first releases, and the business cycle."""

    def autoregression(coefficient):
        return pd.Series(lfilter([1], [1, -coefficient], rng.normal(size=len(MONTHS))), MONTHS)

    cycle, labour = autoregression(0.7), autoregression(0.9)
    final = pd.DataFrame({name: 0.7 * cycle + 0.4 * labour * (name in LABOUR) + autoregression(0.2) for name in DELAYS})
    monthly = 0.2 + 0.15 * cycle + 0.1 * autoregression(0)
    final["gdp"] = monthly.rolling(5).apply(np.array([1, 2, 3, 2, 1]).dot)[2::3] / 3
    return final, 0.2 * final.std().to_numpy() * rng.normal(size=final.shape), cycle


def vintage(final, errors, day):
    """What had been published by that day."""
    age = (day - (MONTHS + pd.offsets.MonthEnd())).days.to_numpy()[:, None] - list(DELAYS.values())
    return (final + errors * (age < 30)).where(age >= 0).dropna(how="all")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, default=Path(), help="where to write the figure")
    folder = parser.parse_args(arguments).folder
    folder.mkdir(parents=True, exist_ok=True)
    final, errors, cycle = economy(np.random.default_rng(0))
    first, *fridays = pd.date_range("2024-09-27", "2025-01-24", freq="W-FRI")
    vintages = {day: vintage(final, errors, day) for day in fridays}

    model = jaxss.DynamicFactor(errors="ar1", quarterly=["gdp"], blocks={"cycle": list(DELAYS), "labour": LABOUR})
    result = jaxss.fit(model, vintage(final, errors, first))
    print(result.summary())

    before, after = (result.update(vintages[day]) for day in fridays[-3:-1])
    print(after.news(before, series="gdp", at=QUARTER))

    options = {"at": QUARTER, "groups": {"labour market": LABOUR}, "level": 0.68}
    history = result.nowcast_history(vintages, **options)
    print(history[["mean", "stderr"]].round(2), f"GDP turned out at {final['gdp'].iloc[-1]:.2f}.", sep="\n")
    result.plot_nowcast_history(vintages, **options).savefig(folder / "nowcast.png", dpi=110)

    levels = 100 * np.exp(final["gdp"].dropna().cumsum() / 100)
    months = jaxss.disaggregate(levels, final["output"].cumsum(), method="litterman", conversion="average")
    print(months.summary(), months.bands().tail(3).round(2), sep="\n")
    return result, history, cycle


if __name__ == "__main__":
    main()
