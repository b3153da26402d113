"""Did ammonium deposition at Livermore rise? From the laboratory's text to a trend and a plot.

    python examples/ammonium.py [--figure ammonium.png]

Six of the 43 months are below a detection limit, each its own, and three are missing. The model is that of Zeger and
Brookmeyer (1986): a straight line with AR(1) errors, for the logarithm.
"""

import argparse

import numpy as np
import pandas as pd

import jaxss

MODEL = jaxss.SARIMAX((1, 0, 0), constant=True, regressors=["t"])


def yearly_growth(result):
    """The trend and the ends of its 95% interval, in percent a year."""
    return 100 * np.expm1(12 * result.estimates().loc["t_coef", ["estimate", "lower", "upper"]].to_numpy(float))


def draw(result, months, path):
    figure = result.plot(components=[])
    axes = figure.axes[0]
    trend = result.params["mean"] + result.params["t_coef"] * months["t"]
    axes.plot(months.index, trend, "--", color="black", linewidth=1)
    axes.annotate("Trend", (months.index[-1], trend.iloc[-1]), (3, -3), textcoords="offset points", fontsize=8)
    axes.set_ylabel("log deposition", fontsize=8)
    figure.savefig(path, dpi=130)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", default="ammonium.png", help="where to write the plot")
    path = parser.parse_args(arguments).figure

    y = jaxss.Censored.from_strings(jaxss.datasets.ammonium()).log()
    months = pd.DataFrame({"t": np.arange(1.0, len(y) + 1)}, y.index)
    result = jaxss.fit(MODEL, y, months)
    print(result.summary(), end="\n\n")

    imputed = np.exp(result.imputed()[["lower", "upper"]]).round(1)
    imputed.insert(0, "reported", jaxss.datasets.ammonium())
    print("The censored months, with 95% intervals in the units reported:", imputed, sep="\n", end="\n\n")

    limits = jaxss.Censored(result.y, result.y)
    for name, each in ("Censored values as such", result), ("Limits taken as values", jaxss.fit(MODEL, limits, months)):
        growth = "{:+.0f}% a year (95%: {:+.0f}% to {:+.0f}%)".format(*yearly_growth(each))
        print(f"{name}: {growth}, innovation variance {each.params['innovation_var']:.3f}")
    draw(result, months, path)
    print(f"Wrote {path}")
    return result


if __name__ == "__main__":
    main()
