import copy
import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import Censored

INF, NAN = np.inf, np.nan


def assert_bounds(y, lower, upper):
    np.testing.assert_allclose([y.lower, y.upper], [lower, upper])


def test_every_way_of_writing_a_value():
    text = ["27", " <16 ", "<= 1e-2", "≥-3.", ">120", "10..20", "[-1.5, 2]", "", "NA", None, NAN, pd.NA, 4]
    lower = [27, -INF, -INF, -3, 120, 10, -1.5, NAN, NAN, NAN, NAN, NAN, 4]
    upper = [27, 16, 0.01, INF, INF, 20, 2, NAN, NAN, NAN, NAN, NAN, 4]
    y = Censored.from_strings(text)
    assert_bounds(y, lower, upper)
    assert y.is_censored.sum() == 6
    assert repr(y[:6]) == "Censored([27, <16, <0.01, >-3, >120, 10..20])"


def test_a_list_may_hold_the_missing_marker_of_pandas():
    for y in Censored([1, pd.NA, 3], [1, None, 4]), Censored.from_flags([1, pd.NA, 3], above=[False, pd.NA, True]):
        np.testing.assert_array_equal(y.lower, [1, np.nan, 3])


def test_flags():
    y = Censored.from_flags([3, 1, 9, NAN], below=[0, 1, 0, NAN], above=np.array([False, False, True, False]))
    assert_bounds(y, [3, -INF, 9, NAN], [3, 1, INF, NAN])
    traced = jax.jit(lambda v: Censored.from_flags(v, below=v < 2))(np.array([3.0, 1.0]))
    assert_bounds(traced, [3, -INF], [3, 1])


def test_log_opens_a_lower_bound_of_zero():
    y = Censored([1, 0, -INF, 2, NAN], [1, 4, 3, INF, NAN])
    for logged in y.log(), jax.jit(Censored.log)(y):
        assert_bounds(logged, [0, -INF, -INF, np.log(2), NAN], [0, np.log(4), np.log(3), INF, NAN])


def test_dates_survive_logs_slices_and_copies():
    raw = jaxss.datasets.ammonium()
    y = Censored.from_strings(raw).log()
    assert (y.name, len(y), y.is_censored.sum(), np.isnan(y.lower).sum()) == ("nh4", 43, 6, 3)
    assert y[5:9].index.equals(raw.index[5:9])
    assert y[1].shape == ()
    for other in copy.deepcopy(y), pickle.loads(pickle.dumps(y)):
        assert other.index.equals(raw.index)
    frame = pd.DataFrame({"a": [1.0, 2.0], "b": pd.array([3, None], "Int64")}, [2001, 2002])
    assert list(Censored(frame, frame + 1).columns) == ["a", "b"]


def test_bounds_may_keep_their_dates_in_different_resolutions():
    dates = pd.date_range("2001", periods=3, freq="QS", unit="s")
    assert_bounds(Censored(pd.Series(1.0, dates), pd.Series(2.0, dates.as_unit("ns"))), [1] * 3, [2] * 3)


def test_new_dates_compile_nothing_and_never_come_back_stale():
    traces = []
    identity = jax.jit(lambda y: traces.append(y) or y)
    for year in 2000, 2010:
        values = pd.Series([1.0, 2.0], [year, year + 1])
        assert identity(Censored(values, values + 1)).index is None
    assert len(traces) == 1


def test_building_keeps_float64_in_float32_mode():
    with jax.enable_x64(False):
        assert Censored.from_strings(["<0.1"]).log().upper[0] == np.log(0.1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Censored([1, 3], [2, 2]), "lower bound is above the upper bound in row 1"),
        (lambda: Censored.from_strings(pd.Series(["5..2"], pd.to_datetime(["2020-03-01"]))), r"row 0 \(2020-03-01\)"),
        (lambda: Censored([INF], [INF]), "same infinity"),
        (lambda: Censored([1, 2], [1, 2, 3]), "shapes must be equal"),
        (lambda: Censored(pd.Series([1, 2]), pd.Series([1, 2], [1, 0])), "same index"),
        (lambda: Censored(["<1"], ["1"]), "from_strings"),
        (lambda: Censored(None, [1.0]), "lower must hold real numbers"),
        (lambda: Censored.from_strings([["1", "2"], ["3", "0,5"]]), "cannot read '0,5' in row 1, column 1"),
        (lambda: Censored.from_strings(["ND"]), "does not say what the limit is"),
        (lambda: Censored.from_flags([1.0], below=[True], above=[True]), "both set"),
        (lambda: Censored.from_flags([1.0], below=[2]), "below is not True or False"),
        (lambda: Censored.from_flags([NAN], below=[True]), "has no limit"),
        (lambda: Censored.from_strings(["1", "<0"]).log(), "not positive in row 1"),
        (lambda: np.asarray(Censored([1.0], [2.0])), "not plain numbers"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_one_nan_bound_is_missing_and_warns():
    with pytest.warns(UserWarning, match="For an open end"):
        assert_bounds(Censored([NAN], [2.0]), [NAN], [NAN])
