"""A few small real series, as dated pandas objects."""

from importlib import resources

import pandas as pd

__all__ = ["air_passengers", "ammonium", "nile", "us_macro"]


def _read(name: str, date_column: str, freq: str, **options: object) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open() as file:
        frame = pd.read_csv(file, **options)
    frame.index = pd.DatetimeIndex(frame.pop(date_column), freq=freq, name="date")
    return frame


def nile() -> pd.Series:
    """Yearly flow of the Nile at Aswan, 1871-1970, in 1e8 cubic metres (Cobb 1978)."""
    return _read("nile.csv", "date", "YS")["flow"].astype(float)


def air_passengers() -> pd.Series:
    """Monthly international airline passengers, 1949-1960, in thousands (Box and Jenkins 1976, series G)."""
    return _read("air-passengers.csv", "date", "MS")["passengers"].astype(float)


def us_macro() -> pd.DataFrame:
    """Quarterly US macroeconomic series, 1959Q1-2009Q3.

    From FRED (Federal Reserve Bank of St. Louis) and the US Bureau of Labor Statistics, December 2009,
    as collected by statsmodels; public domain. ``realgdp``, ``realcons``, ``realinv``, ``realgovt`` and
    ``realdpi`` are in billions of 2005 dollars. The first ``infl`` and ``realint`` are missing.
    """
    return _read("us-macro.csv", "date", "QS")


def ammonium() -> pd.Series:
    """Monthly ammonium deposition at Livermore, California, 1977-05 to 1980-11, as the lab reported it.

    The values are text: ``"<16"`` lies below a detection limit of 16. Three months are missing. Collected
    by the US Environmental Measurements Laboratory, published by Zeger and Brookmeyer (1986) and
    transcribed from Ariza Hernández (2010).
    """
    return _read("livermore-nh4.csv", "month", "MS", dtype={"nh4": str})["nh4"]
