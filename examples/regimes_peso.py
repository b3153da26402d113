"""Calm and volatile spells of the Mexican peso, with the model and priors of Saldaña Zepeda (2017).

    python examples/regimes_peso.py RATES.csv [--log] [--quick] [--figure peso.png]

RATES.csv has a header, dates such as 1994-12-20 in its first column, and pesos per dollar in its second. Banco de
México publishes them as its FIX rate, series SF43718. The thesis ends on 11 May 2016.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import jaxss

MODEL = jaxss.HDPSLDS(
    dynamics="mniw",
    persistence=0.0,
    dynamics_prior=1.0,
    shock_prior=(2, 1.0),
    noise_prior=(1, 0.1),
    initial_var=1.0,
    shared_noise=False,
)


def read(path: str) -> pd.Series:
    """The daily rate."""
    return pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0]


def main(arguments: list[str] | None = None) -> Any:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rates")
    parser.add_argument(
        "--log", action="store_true", help="use 100 log(rate): in levels, volatility grows with the rate"
    )
    parser.add_argument("--quick", action="store_true", help="one short chain")
    parser.add_argument("--figure", default="peso.png")
    args = parser.parse_args(arguments)

    rate = read(args.rates)
    effort = {"draws": 50, "thin": 4, "chains": 1} if args.quick else {"thin": 6, "chains": 2}
    y = 100 * np.log(rate) if args.log else rate
    result = jaxss.find_regimes(y, model=MODEL, warmup=500, max_warmup=500, **effort)

    print(result.summary())
    result.plot().savefig(args.figure, dpi=110)
    return result


if __name__ == "__main__":
    main()
