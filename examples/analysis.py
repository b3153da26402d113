"""A whole analysis of the airline passengers: fit, check, decompose, forecast, evaluate, save and update.

Usage: python examples/analysis.py [folder for the figures and the saved fit]
"""

import sys
from pathlib import Path

import numpy as np

from jaxss import Noise, Seasonal, Trend, datasets, fit, load

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
y = np.log(datasets.air_passengers()).rename("Log airline passengers")

result = fit(Trend() + Seasonal(12) + Noise(), y[:"1959"])
print(result.summary())
result.plot(components=["seasonal", "noise"]).savefig(folder / "analysis-components.png", dpi=120)
result.plot_diagnostics().savefig(folder / "analysis-diagnostics.png", dpi=120)

print("\nAccuracy from a rolling origin, refitting once a year:")
scores = result.evaluate(12, first_date="1956", refit=12)
print(scores.loc[[1, 3, 6, 12], ["rmse", "mase", "theil_u", "coverage", "count"]].round(3))

# A year later: read the fit back, add the new values, and look ahead from there.
result.save(folder / "passengers.fit")
updated = load(folder / "passengers.fit").append(y["1960":])
updated.plot_forecast(24, history=60).savefig(folder / "analysis-forecast.png", dpi=120)
print("\nThousands of passengers (the exponential of a mean log is a median):")
print(np.exp(updated.forecast(3)).rename(columns={"mean": "median"}).round())

totals = np.exp(updated.simulate(0, 12, paths=10_000)).sum()
print(
    f"\nTotal for 1961: {totals.mean():.0f}, 95% interval {totals.quantile(0.025):.0f} to {totals.quantile(0.975):.0f}"
)
