"""Date US recessions with a Markov-switching model of GDP growth.

python examples/regimes_business_cycle.py [--figure business-cycle.png]
"""

import argparse

import numpy as np

import jaxss


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", default="business-cycle.png")
    args = parser.parse_args(arguments)

    growth = 100 * np.log(jaxss.datasets.us_macro()["realgdp"]).diff().dropna().rename("GDP growth, % a quarter")
    result = jaxss.fit(jaxss.MarkovRegression(regimes=2), growth)
    print(result.summary())
    print(result.forecast(4).assign(recession=result.forecast_probabilities(4)[0]).round(2))
    result.plot().savefig(args.figure, dpi=110)
    return result


if __name__ == "__main__":
    main()
