"""Adjust one quarterly series by X-11-ARIMA and by a structural model, as Romero Martínez does with freight payments.

    python examples/freight.py [FILE] [--figure freight.png]

FILE is a CSV file or a workbook of one quarterly series whose seasonal pattern adds to its trend. The thesis's series,
freight and shipping payments from 1969 to 1978, is printed in Dagum (1983) and does not ship with jaxss. Without a
file, the log of airline passengers by quarter stands in.
"""

import argparse

import numpy as np
import pandas as pd

import jaxss
from jaxss import Noise, Seasonal, SmoothTrend


def stand_in():
    return 100 * np.log(jaxss.datasets.air_passengers().resample("QS").sum()).rename("100 log passengers")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", help="a table of dates and one quarterly series")
    parser.add_argument("--figure", default="freight.png", help="where to write the plot")
    options = parser.parse_args(arguments)
    table = jaxss.read(options.file) if options.file else stand_in().to_frame()
    if table.shape[1] != 1:
        parser.error(f"the file must hold one series, but has {', '.join(map(str, table))}")
    y = table.iloc[:, 0]

    # If the trend were a straight line and the seasonal fixed, a regression on dummies would do.
    print(f"Fixed trend and seasonal: p = {jaxss.franzini_harvey(y, period=4).p_value:.2g}\n")

    x11 = jaxss.adjust(y, period=4, mode="additive", seasonal_filter="x11default", backcast=True)
    print(x11.summary(), end="\n\n")

    structural = jaxss.adjust(y, method="structural", mode="additive", model=SmoothTrend(2) + Seasonal(4) + Noise())
    print(structural.fit.summary(), end="\n\n")

    seasonals = {"X-11": x11.seasonal, "structural": structural.seasonal, "its stderr": structural.stderr["seasonal"]}
    print("The seasonal in the last year:", pd.DataFrame(seasonals).tail(4).round(1), sep="\n", end="\n\n")
    print("The structural model's forecasts:", structural.fit.forecast(4).round(1), sep="\n", end="\n\n")
    x11.plot(structural).savefig(options.figure, dpi=120)
    print(f"Wrote {options.figure}")
    return x11, structural


if __name__ == "__main__":
    main()
