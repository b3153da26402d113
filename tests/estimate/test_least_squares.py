import jax
import numpy as np
import pytest

from jaxss import recursive_least_squares, rolling_least_squares
from tests.models.dense import with_gaps

N, WINDOW = 50, 20
RNG = np.random.default_rng(0)
X = np.c_[RNG.normal(size=N), np.arange(N) >= 8]
Y = with_gaps(1 + X @ [2, -1] + RNG.normal(size=N), 1, 12, 13)


def ordinary(y, x, rows):
    rows = [row for row in rows if not np.isnan(y[row])]
    design = np.c_[np.ones(N), x][rows]
    if min(rows, default=-1) < 0 or np.linalg.matrix_rank(design) < 3:
        return np.full(3, np.nan), np.full((3, 3), np.nan), np.nan
    coefs, (squares,), *_ = np.linalg.lstsq(design, y[rows])
    return coefs, np.linalg.inv(design.T @ design), squares / (len(rows) - 3)


@pytest.mark.parametrize("window", [None, WINDOW])
def test_each_row_is_an_ordinary_regression(window):
    found = (
        rolling_least_squares(Y, X, window, constant=True) if window else recursive_least_squares(Y, X, constant=True)
    )
    fits = [ordinary(Y, X, range(t + 1 - window if window else 0, t + 1)) for t in range(N)]
    coefs, inverse, variance = map(np.array, zip(*fits, strict=True))
    assert np.isfinite(coefs).all(1).sum() == (8 if window else 42)  # The step is constant in the later windows.
    np.testing.assert_allclose(found.coefs, coefs, atol=1e-10)
    np.testing.assert_allclose(found.cov, inverse * variance[:, None, None], atol=1e-10)
    rows = np.c_[np.ones(N), X][1:]
    errors = (Y[1:] - (rows * coefs[:-1]).sum(1)) / np.sqrt(1 + np.einsum("ti,tij,tj->t", rows, inverse[:-1], rows))
    np.testing.assert_allclose(found.residuals, np.r_[np.nan, errors], atol=1e-10)


def test_a_window_of_20_in_50_rows_gives_31_fits():
    found = rolling_least_squares(Y, {"a": X[:, 0], "b": np.arange(N)}, WINDOW, constant=True)
    assert np.isfinite(found.stderr).all(1).sum() == 31
    assert found.nobs[WINDOW - 1] == 17 and found.nobs[-1] == 20


def test_units_and_offsets_cost_no_accuracy():
    base, moved = (recursive_least_squares(Y, x, constant=True) for x in (X, (X + np.array([1e6, 0])) * [1e9, 1e-9]))
    np.testing.assert_allclose(moved.coefs[:, 1:] * np.array([1e9, 1e-9]), base.coefs[:, 1:], rtol=1e-7)


def test_gradient_in_a_batch():
    gradient = jax.jit(jax.vmap(jax.grad(lambda y: recursive_least_squares(y, X, constant=True).coefs[-1, 1])))
    seen = ~np.isnan(Y)
    expected = np.linalg.pinv(np.c_[np.ones(N), X] * seen[:, None])[1]
    np.testing.assert_allclose(gradient(np.stack([Y, 2 * Y])), [expected] * 2, atol=1e-10)


def test_bad_input_is_named():
    for window, message in (1, "at least 2"), (51, "at most the 50 rows"):
        with pytest.raises(ValueError, match=message):
            rolling_least_squares(Y, X, window)
    with pytest.raises(ValueError, match="'x0' is NaN"):
        recursive_least_squares(X[:, 0], Y)
