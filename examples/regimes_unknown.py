"""Find the regimes of a simulated regression, without being told how many there are.

    python examples/regimes_unknown.py [--quick] [--figure regimes.png]

Sales follow price for ten years, then advertising with more noise, then price again.
"""

import argparse

import numpy as np
import pandas as pd

import jaxss


def simulate(months=324):
    """Sales, the two regressors and the true regime, by month."""
    rng, index = np.random.default_rng(1), pd.date_range("1995-01-01", periods=months, freq="MS")
    x = pd.DataFrame(rng.normal(size=(months, 2)), index, ["price", "advertising"])
    second = (index.year >= 2005) & (index.year < 2013)
    slope = -2 + 0.04 * rng.normal(size=months).cumsum()
    effects = np.where(second, 3 * x["advertising"], slope * x["price"])
    sales = pd.Series(10 + effects + np.where(second, 1.2, 0.4) * rng.normal(size=months), index, name="sales")
    return sales.drop(index[40:43]), x, pd.Series(second.astype(int), index)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one short chain")
    parser.add_argument("--figure", default="regimes.png")
    args = parser.parse_args(arguments)

    sales, x, _ = simulate()
    past, held_out = sales[:"2019"], sales["2020":]
    effort = {"warmup": 600, "max_warmup": 600, "draws": 200, "thin": 1, "chains": 1} if args.quick else {}
    result = jaxss.find_regimes(past, x, model=jaxss.HDPRegression(select=True, max_regimes=10), **effort)

    print(result.summary())
    print(result.forecast(6, x).round(2))
    print(f"Held-out log density: {result.log_density(held_out, x).mean():.2f} a month")
    result.plot().savefig(args.figure, dpi=110)
    return result


if __name__ == "__main__":
    main()
