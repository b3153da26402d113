"""Which currency does sterling follow? A regression whose coefficients drift (Haldane and Hall 1991).

    dollar_pound[t] = level[t] + coefficient[t] mark_dollar[t] + noise

The exchange rates are simulated, so the smoothed coefficient can be held against the true one.
"""

import numpy as np
import pandas as pd

import jaxss
from jaxss import Level, Noise, Regression

TRUTH = {"level_var": 0.01**2, "mark_dollar_var": 0.03**2, "noise_var": 0.03**2}


def simulate(n=600, seed=0):
    rng = np.random.default_rng(seed)
    level, coefficient, noise = (np.sqrt(variance) * rng.normal(size=n) for variance in TRUTH.values())
    data = pd.DataFrame({"mark_dollar": 0.3 * rng.normal(size=n), "coefficient": coefficient.cumsum() - 0.5})
    return data.assign(dollar_pound=level.cumsum() + data["coefficient"] * data["mark_dollar"] + noise)


def main(dynamics=("random_walk", "ar1")):
    data, results = simulate(), {}
    for kind in dynamics:
        model = Level() + Regression("mark_dollar", dynamics=kind) + Noise()
        results[kind] = result = jaxss.fit(model, data["dollar_pound"], data[["mark_dollar"]])
        paths = result.components()
        inside = data["coefficient"].between(paths["mark_dollar_coef_lower"], paths["mark_dollar_coef_upper"])
        print(result.params.to_frame("estimate").assign(stderr=result.stderr, truth=pd.Series(TRUTH)))
        print(
            f"{kind}: AIC {result.aic:.1f}; the 95% band holds the true coefficient {inside.mean():.0%} of the time\n"
        )
    return data, results


if __name__ == "__main__":
    main()
