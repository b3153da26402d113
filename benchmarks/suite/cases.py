"""What is compared with whom, and what it means for the answers to agree."""

import dataclasses
from collections.abc import Callable

import numpy as np


def _leaves(tree):
    if isinstance(tree, dict):
        return [tree[name] for name in sorted(tree)]
    return list(tree) if isinstance(tree, tuple) else [tree]


def close(tolerance):
    def check(ours, theirs):
        for mine, other in zip(_leaves(ours), _leaves(theirs), strict=True):
            np.testing.assert_allclose(mine, other, rtol=tolerance, atol=tolerance * np.abs(other).mean())

    return check


def same_peak(ours, theirs):
    """No maximum is lower than the peer's, and most are the same one.

    The peers' ARIMA starts are not quite diffuse, and statsforecast stops 0.051 below the airline model's peak.
    """
    gains = np.atleast_1d(ours - theirs)
    assert gains.min() > -0.01 and np.median(gains) < 0.1, f"the maxima differ by {gains.min()} to {gains.max()}"


def no_lower(ours, theirs):
    assert ours > theirs - 0.01, f"the maximum is {ours}, and the peer's {theirs}"


def effective_draws(samples):
    """The least over the parameters."""
    from numpyro.diagnostics import effective_sample_size

    return min(float(effective_sample_size(np.asarray(draws))) for draws in samples.values())


def same_posterior(ours, theirs):
    """The means agree within four Monte Carlo errors."""
    for name in ours:
        error = np.sqrt(sum(np.var(side[name]) / effective_draws(side) for side in (ours, theirs)))
        assert abs(np.mean(ours[name]) - np.mean(theirs[name])) < 4 * error, f"the posteriors of {name} differ"


_EQUAL = close(1e-7)


@dataclasses.dataclass(frozen=True)
class Case:
    """``job(*args)`` of `ours` against that of the module ``by_<peer>``.

    Attributes:
        timing: "warm" is the best time after the first call; "cold" is the first call, compiling included; and
            "script" is the best time of a whole process.
        per: if given, a time is divided by what this makes of the result.
        growth: the dimension along which this case is a point of the figure, and its size.
    """

    title: str
    peer: str
    job: str
    args: tuple
    agree: Callable = _EQUAL
    timing: str = "warm"
    per: Callable | None = None
    growth: tuple[str, int] | None = None


_SITTINGS = {
    "the first run ever": (False, False),
    "a later process": (True, False),
    "a later process, with other models and data": (True, True),
}
_SCRIPTS = [
    *(
        Case(f"A sitting: {name}", "statsmodels", "sitting", args, no_lower, "script")
        for name, args in _SITTINGS.items()
    ),
    *(
        Case(
            f"Order, fit and forecast for 50 real series: {name}",
            "statsforecast",
            "automatic_arima",
            args[:1],
            timing="script",
        )
        for name, args in list(_SITTINGS.items())[:2]
    ),
]
_SEASONS = [(None, "Local level"), (12, "Monthly model"), (52, "Weekly model")]
_PASSES = [(name, (period, 1000)) for period, name in _SEASONS]
_PASSES += [(f"{name}, by its states", (period, 1000, True)) for period, name in _SEASONS[1:]]

SECTIONS = {
    "Whole processes": _SCRIPTS,
    "Whole jobs": [
        Case(
            "2,000 fits of the monthly model on every core, compiling included",
            "statsmodels",
            "many_fits",
            (2000,),
            same_peak,
            "cold",
        ),
        Case(
            "NUTS on the monthly model, for each effective draw",
            "dynamax",
            "nuts",
            (),
            same_posterior,
            per=effective_draws,
        ),
        Case("Filter and smoother of 10,000 series of 50 points", "simdkalman", "short_series", (10_000,)),
        Case("`mle` of SARIMA (1,1,1)(1,1,1,52) to 520 points", "statsmodels", "arima_fit", ("weekly",), same_peak),
        Case("`mle` of the airline ARIMA model", "statsmodels", "arima_fit", ("airline",), same_peak),
        Case("`mle` of the airline ARIMA model", "statsforecast", "arima_fit", ("airline",), same_peak),
        Case(
            "`mle` of the airline ARIMA model, four gaps", "statsmodels", "arima_fit", ("airline with gaps",), same_peak
        ),
        *(
            Case(
                f"{name}: `mle`, mean of eight series",
                "statsmodels",
                "structural_fits",
                (period, 8),
                same_peak,
                per=len,
            )
            for period, name in _SEASONS[:2]
        ),
        Case("Choice of the airline series' ARIMA order", "statsforecast", "select_order", (), same_peak),
    ],
    "One pass over 1,000 points": [
        *(Case(f"{name}: likelihood", "statsmodels", "structural_value", args) for name, args in _PASSES),
        *(
            Case(f"{name}: likelihood and gradient", "dynamax", "structural_gradient", args, close(1e-3))
            for name, args in _PASSES
        ),
        Case("Monthly model: smoothed means and covariances", "statsmodels", "smoother", (12, 1000)),
        *(
            Case(f"Dense, {m} states: smoothed means and covariances", "statsmodels", "dense_smoother", (m, 2, 1000))
            for m in (30, 100)
        ),
        Case("Dense, 4 states, 2 series: likelihood", "statsmodels", "dense_value", (4, 2, 1000)),
        Case("Dense, 4 states, 2 series: likelihood", "cuthbert", "dense_value", (4, 2, 1000)),
        Case(
            "Dense, 4 states, 2 series: likelihood and gradient", "dynamax", "dense_gradient", (4, 2, 1000), close(1e-6)
        ),
    ],
    "Growth": [
        *(
            Case(
                f"Monthly model, by its states, {n:,} points: likelihood",
                "statsmodels",
                "structural_value",
                (12, n, True),
                growth=("points", n),
            )
            for n in (2000, 20_000, 200_000)
        ),
        *(
            Case(
                f"Dense, {m} states, 2 series: likelihood",
                "statsmodels",
                "dense_value",
                (m, 2, 1000),
                growth=("states", m),
            )
            for m in (10, 30, 100)
        ),
        *(
            Case(
                f"3 factors, {p} series: likelihood",
                "statsmodels",
                "dense_value",
                (3, p, 1000, True),
                growth=("series", p),
            )
            for p in (20, 60, 200)
        ),
        *(
            Case(f"Filter and smoother of {k:,} series", "simdkalman", "short_series", (k,), growth=("batch", k))
            for k in (2000, 20_000, 100_000)
        ),
    ],
}

_VECTOR_MODELS = [
    (f"{name} of {count} series", (order, count, "mle"))
    for count in (3, 5)
    for name, order in [("VAR(2)", (2, 0)), ("VARMA(1,1)", (1, 1))]
] + [("VAR(2) of 5 series by least squares", ((2, 0), 5, "ols"))]

SEVERAL_SERIES = {
    "Once compiled": [
        Case(f"`fit` of a {name}", "statsmodels", "vector_fit", args, no_lower) for name, args in _VECTOR_MODELS
    ],
    "In a later process, with a summary": [
        Case(f"Script for a {name}", "statsmodels", "vector_script", args, no_lower, "script")
        for name, args in _VECTOR_MODELS
    ],
}
"""These need FRED-MD's file, and have a page of their own."""
