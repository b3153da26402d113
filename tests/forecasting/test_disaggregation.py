"""Temporal disaggregation, against R's tempdisagg and dense generalised least squares."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

import jaxss
from jaxss import disaggregate

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2019-12-20", "2020-09-10")
X = pd.DataFrame({"a": 50 + RNG.normal(size=len(DAYS)).cumsum(), "b": RNG.normal(size=len(DAYS))}, DAYS)
TRUTH = (20 + 2 * X["a"] + RNG.normal(size=len(DAYS)).cumsum())["2020-01":"2020-08"].rename("z")
MONTHLY = TRUTH.resample("MS").sum()
SWISS = {
    "chow_lin": {},
    "chow_lin_any_rho": {"rho": (-1, 1)},
    "chow_lin_fixed": {"rho": 0.8},
    "fernandez": {},
    "litterman_fixed": {"rho": 0.5},
    "denton_proportional": {},
    "denton_no_indicator": {"to": "quarter"},
}


@pytest.mark.parametrize("name", SWISS)
def test_it_reproduces_tempdisagg_on_swiss_sales(shared, name):
    folder = shared / "reference" / "swiss-pharma-chow-lin"
    data, series = jaxss.read(folder / "data.csv"), pd.read_csv(folder / "expected-states.csv", index_col=0)
    whole = json.loads((folder / "expected.json").read_text())
    expected, tolerance = whole["models"][name], whole["tolerance"]
    x = data[expected["indicators"]] if expected["indicators"] else None
    found = disaggregate(data["sales"], x, method=expected["method"], **SWISS[name])
    np.testing.assert_allclose(found.series, series[name].dropna(), rtol=tolerance["values_rel"])
    if "rho" in expected:
        assert found.rho == pytest.approx(expected["rho"], abs=tolerance["rho_abs"])
        assert (found.loglik, found.innovation_var) == pytest.approx((expected["loglik"], expected["innovation_var"]))
        for ours, theirs in ("estimate", "coefficients"), ("stderr", "std_errors"):
            assert found.coefficients()[ours].to_dict() == pytest.approx(
                expected[theirs], rel=tolerance["coefficients_rel"]
            )
    if name == "chow_lin_fixed":
        np.testing.assert_allclose(found.stderr, series["check_std_chow_lin_fixed"], rtol=1e-6)


def dense(method, conversion, y, rho):
    """The series, its standard error and the log-likelihood, from the covariance of the residuals."""
    rows = np.array([DAYS.to_period("M") == month for month in y.index.to_period("M")], float)
    counts, n = rows.cumsum(1) * rows, len(DAYS)
    total = {
        "sum": rows,
        "average": rows / rows.sum(1)[:, None],
        "first": counts == 1,
        "last": counts == counts.max(1)[:, None],
    }
    total, x, offset = 1.0 * total[conversion], np.column_stack([np.ones(n), X]), 0
    root = np.tri(n) @ np.tril(toeplitz(rho ** np.arange(n)))
    if method == "proportional":  # A diffuse start is a constant in the correction.
        root, x = X[["a"]].to_numpy() * root, x[:, 1:2]
    elif method == "additive":
        x, offset = x[:, :1], x[:, 1]
    cov = toeplitz(rho ** np.arange(n)) / (1 - rho**2) if method == "chow-lin" else root @ root.T
    inverse, cx, left = np.linalg.inv(total @ cov @ total.T), total @ x, y.to_numpy() - total @ (offset + np.zeros(n))
    spread, gain = np.linalg.inv(cx.T @ inverse @ cx), cov @ total.T @ inverse
    errors = left - cx @ (coefs := spread @ cx.T @ inverse @ left)
    squares, rest = errors @ inverse @ errors, x - gain @ cx
    variances = np.diagonal(cov - gain @ total @ cov + rest @ spread @ rest.T) * squares / (len(y) - x.shape[1])
    loglik = -0.5 * (len(y) * (np.log(2 * np.pi * squares / len(y)) + 1) - np.linalg.slogdet(inverse)[1])
    return offset + x @ coefs + gain @ errors, variances, loglik, total


@pytest.mark.parametrize("conversion", ["sum", "average", "first", "last"])
@pytest.mark.parametrize("method", ["chow-lin", "fernandez", "litterman", "proportional", "additive"])
def test_unequal_periods_gaps_and_both_ends_give_the_dense_answer(method, conversion):
    y = getattr(TRUTH.resample("MS"), conversion.replace("average", "mean"))().drop("2020-04-01")
    rho = 0.6 * (method in ("chow-lin", "litterman"))
    if method in ("proportional", "additive"):
        found = disaggregate(
            y, X["a"], method="denton-cholette", conversion=conversion, proportional=method != "additive"
        )
    else:
        found = disaggregate(y, X, method=method, conversion=conversion, rho=rho or None)
    series, variances, loglik, total = dense(method, conversion, y, rho)
    assert found.series.index.equals(DAYS) and found.loglik in (None, pytest.approx(loglik))
    np.testing.assert_allclose(found.series, series, rtol=1e-8)
    np.testing.assert_allclose(found.stderr**2, variances, atol=1e-7 * variances.max())
    np.testing.assert_allclose(total @ found.series, y, rtol=1e-14)


@pytest.mark.parametrize("method", ["chow-lin", "litterman"])
def test_rho_is_the_peak_of_the_dense_likelihood(method):
    found = disaggregate(MONTHLY, X, method=method, rho=(-0.99, 0.99))
    assert found.loglik >= max(dense(method, "sum", MONTHLY, rho)[2] for rho in np.linspace(-0.99, 0.99, 23)) - 1e-8


def test_every_way_to_label_the_periods_gives_the_same_series():
    macro = jaxss.datasets.us_macro()[:40]
    x, y = macro["realcons"], macro["realgdp"].resample("YS").sum()
    expected, later = disaggregate(y, x).series, x.set_axis(x.index + pd.DateOffset(months=3))
    in_last_rows = y.set_axis(x.index[3::4])
    for arguments in [
        *((each, x) for each in (y.to_period("Y"), y.set_axis(y.index.year), y.resample("YE").sum(), y.reset_index())),
        *((each, x) for each in (in_last_rows, in_last_rows.reindex(x.index), in_last_rows.reindex(x.index).dropna())),
        (in_last_rows.reindex(x.index).to_period("Q"), x.to_period("Q")),
        (y, x.resample("QE").sum().reset_index()),
        (y.to_numpy(), x.to_numpy()),
        (y.set_axis(pd.period_range("1960", periods=10, freq="Y-MAR")), later),
        (y.set_axis(pd.date_range("1959-04", periods=10, freq="YS-APR")), later),
    ]:
        np.testing.assert_allclose(disaggregate(*arguments).series, expected)
    for to, rows in ("month", 120), (4, 40), ("day", 3653):
        found = disaggregate(y, method="denton-cholette", to=to).series
        assert len(found) == rows and np.allclose(found.resample("YS").sum(), y, rtol=1e-13)


def test_a_negative_value_from_positive_totals_warns():
    with pytest.warns(UserWarning, match=r"negative in \d+ row\(s\), first at"):
        assert disaggregate([1.0, 1, 100, 1], method="denton-cholette", to=4).series.min() < 0


def test_it_reports_plots_and_saves(tmp_path):
    found = disaggregate(MONTHLY, X)
    found.save(tmp_path / "a.fit")
    again = jaxss.load(tmp_path / "a.fit")
    pd.testing.assert_frame_equal(again.bands(level=0.8), found.bands(level=0.8))
    assert again.summary() == found.summary() and "z by Chow-Lin" in found.summary() and len(again.plot().axes) == 1
    np.testing.assert_allclose(found.bands()["upper"] - found.series, 1.959964 * found.stderr, rtol=1e-6)


@pytest.mark.parametrize(
    ("y", "x", "options", "message"),
    [
        (MONTHLY, X[:"2020-08-30"], {}, "does not cover all of 2020-08"),
        (MONTHLY, X["2020-01-02":], {}, "does not cover all of 2020-01"),
        (MONTHLY, X.drop("2020-03-05"), {}, "'a' has no finite value at 2020-03-05"),
        (MONTHLY, X.assign(c=X["a"] + 1), {}, "'c' is zero, or collinear"),
        (MONTHLY[:4], X, {}, "y has 4 values, but this method needs 5"),
        (MONTHLY, MONTHLY, {}, "shorter periods"),
        (MONTHLY, None, {}, 'to="month"'),
        (MONTHLY, X.to_numpy(), {}, "x needs dates"),
        (TRUTH.resample("W").sum(), X, {}, "do not say which periods"),
        (MONTHLY, X, {"method": "denton-cholette"}, "takes one indicator"),
        (MONTHLY, X["b"], {"method": "denton-cholette"}, "keeps its sign"),
        (MONTHLY, X, {"method": "fernandez", "rho": 0.5}, "has no rho"),
        (MONTHLY, X, {"proportional": True}, "no option 'proportional'"),
        (MONTHLY, X, {"rho": 1}, "between -1 and 1"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_it_refuses_is_named(y, x, options, message):
    with pytest.raises(ValueError, match=message):
        disaggregate(y, x, **options)
