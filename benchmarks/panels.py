"""Two panels of US data for nowcasting, from a folder that holds them in long and in wide form.

`us-vintages.csv` is from github.com/FRBNY-TimeSeriesAnalysis/Nowcasting (BSD 3-Clause), with the columns vintage,
series, date and value. `fred-md.csv` is FRED-MD with real GDP (McCracken and Ng 2016), in the vintage of October 2023.
Each has a `-series.csv` beside it, with every series' frequency and transform.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

TRANSFORMS = {
    "none": lambda x: x,
    "diff": lambda x: x.diff(),
    "log": np.log,
    "log_diff": lambda x: 100 * np.log(x).diff(),
    "log_diff2": lambda x: 100 * np.log(x).diff().diff(),
    "percent": lambda x: 100 * (x / x.shift() - 1),
    "percent_diff": lambda x: (100 * (x / x.shift() - 1)).diff(),
    "percent_annualised": lambda x: 100 * ((x / x.shift()) ** 4 - 1),
}


def stationary(levels, about):
    """Each series that `about` lists, transformed over its own period."""
    own = {
        name: levels[name].dropna() if kind == "quarterly" else levels[name]
        for name, kind in about["frequency"].items()
    }
    return pd.DataFrame({name: TRANSFORMS[how](own[name]) for name, how in about["transform"].items()})


def quarterly(about):
    return list(about.index[about["frequency"] == "quarterly"])


class Vintages(Mapping):
    """The panel as it stood on each day of release."""

    def __init__(self, releases, about):
        self.releases, self.about = releases, about

    def __getitem__(self, day):
        known = self.releases[self.releases["vintage"] <= day]
        return stationary(known.groupby(["date", "series"])["value"].last().unstack().asfreq("MS"), self.about)[
            "1985-02":
        ]

    def __iter__(self):
        return iter(sorted(set(self.releases["vintage"])))

    def __len__(self):
        return self.releases["vintage"].nunique()


def new_york_fed(folder):
    """The vintages of the 25 series of the New York Fed's example, and the settings of its model of four blocks."""
    about = pd.read_csv(folder / "us-vintages-series.csv", index_col=0).query("in_model == 1")
    settings = {"errors": "ar1", "quarterly": quarterly(about), "blocks": about[["global", "soft", "real", "labor"]]}
    return Vintages(pd.read_csv(folder / "us-vintages.csv", parse_dates=["date"]), about), settings


def fred_md(folder, errors):
    """114 series for 1985 to 2019, and the settings of a model of four factors in one VAR(2)."""
    about = pd.read_csv(folder / "fred-md-series.csv", index_col=0)
    y = stationary(pd.read_csv(folder / "fred-md.csv", index_col=0, parse_dates=True), about)["1985":"2019"]
    return y, {"factors": 4, "order": 2, "errors": errors, "quarterly": quarterly(about)}
