"""How often 90% bands hold the truth in simulated series, with and without `parameter_uncertainty`, and what it costs.

python benchmarks/bands.py [series]
"""

import sys
import time
import warnings

import numpy as np
from timing import table

from jaxss import Censored, Level, Noise, Poisson, Seasonal, Trend, fit

STEPS, FUTURES = 12, 200


def local_level(rng):
    level = rng.normal(0, 0.1**0.5, 100).cumsum()
    return Level() + Noise(), level + rng.normal(size=100), level, None


def censored(rng):
    model, y, level, _ = local_level(rng)
    limit = np.quantile(y, 0.4)
    return model, Censored.from_flags(np.maximum(y, limit), below=y < limit), level, None


def seasonal(rng):
    """It has many futures, which share their past, so that the coverage of its forecast is measured closely."""

    def shocks(deviation):
        past, future = rng.normal(0, deviation, (80, 1)), rng.normal(0, deviation, (STEPS, FUTURES))
        return np.vstack([np.tile(past, FUTURES), future])

    level, effects = (shocks(0.03).cumsum(0) + shocks(0.3)).cumsum(0), list(shocks(2)[:3])
    for shock in shocks(0.2)[3:]:
        effects.append(shock - sum(effects[-3:]))
    y = level + effects + shocks(1)
    return Trend() + Seasonal(4) + Noise(), y[:80, 0], level[:80, 0], y[-1]


def counts(rng):
    level = 1 + rng.normal(0, 0.06, 100).cumsum()
    return Level() + Poisson(), rng.poisson(np.exp(level)), level, None


CASES = {
    "Local level, 100 points": local_level,
    "The same, 40% censored": censored,
    "Trend, seasonal and noise, 80 points": seasonal,
    "Poisson, 100 points": counts,
}


def trial(model, y, level, future):
    """The shares of the level and of the future that are covered, without and with; and the seconds for each stage."""
    start = time.process_time()
    result = fit(model, y)
    fitted = time.process_time()
    result.components(parameter_uncertainty=True)
    seconds, shares = [fitted - start, time.process_time() - fitted], []
    for wide in False, True:
        bands = result.components(level=0.9, parameter_uncertainty=wide)
        ahead = result.forecast(STEPS, level=0.9, parameter_uncertainty=wide).iloc[-1] if future is not None else None
        shares.append(np.mean((bands["level_lower"] <= level) & (level <= bands["level_upper"])))
        shares.append(np.nan if ahead is None else np.mean((ahead["lower"] <= future) & (future <= ahead["upper"])))
    return *shares, *seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, rows = int(sys.argv[1]) if sys.argv[1:] else 200, []
    for name, simulate in CASES.items():
        rng = np.random.default_rng(0)
        found = np.array([trial(*simulate(rng)) for _ in range(count)])
        means, errors, cost = found.mean(0), found.std(0) / count**0.5, np.median(found[:, 5]) / np.median(found[:, 4])
        rows.append([name, f"{means[0]:.3f}", f"{means[2]:.3f}", f"{errors[2]:.3f}", f"{cost:.0f}"])
        if np.isfinite(means[1]):
            rows.append(
                [f"Its forecast {STEPS} steps ahead", f"{means[1]:.3f}", f"{means[3]:.3f}", f"{errors[3]:.3f}", ""]
            )
    table(["Band of the level", "At the estimate", "With the uncertainty", "Standard error", "Cost, in fits"], rows)
