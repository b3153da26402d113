"""Checks of a system's shapes, and of its values where they are concrete."""

from typing import Any

import numpy as np

from jaxss._support.checks import as_series, is_traced
from jaxss.linear.matrices import INTERCEPTS, MATRICES, Matrices


def check_shape(name: str, shape: tuple[int, ...], expected: tuple[Any, ...], why: str, varies: bool) -> None:
    """Raise unless `shape` is `expected`, with a leading time axis allowed if the array `varies`."""
    if shape != expected and not (varies and shape[1:] == expected):
        over_time = f", or (n, {', '.join(map(str, expected))}) if it varies over time" if varies else ""
        raise ValueError(f"{name} has shape {shape}; expected {expected}{over_time}, since {why}")


def check_values(system: Matrices) -> None:
    """Raise if a concrete array is not finite, or a concrete covariance is not one."""
    arrays = [(name, piece.values) for name in MATRICES for piece in getattr(system, name).pieces]
    arrays += [(name, getattr(system, name)) for name in (*INTERCEPTS, "initial_mean", "initial_cov")]
    for name, array in arrays:
        if array is not None and not is_traced(array) and not np.isfinite(np.asarray(array)).all():
            raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    for name in ("state_cov", "obs_cov"):
        for piece in getattr(system, name).pieces:
            if piece.values is not None:
                check_covariance(name, piece.values[..., None, None] if piece.is_band else piece.values)
    check_covariance("initial_cov", system.initial_cov)
    lengths = {(name, len(array)) for name, array in system.varying()}
    if len({length for _, length in lengths}) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in sorted(lengths))
        raise ValueError(f"the arrays that vary over time must have equally many steps, but {listed}")


def check_covariance(name: str, cov: Any) -> None:
    """Raise if a concrete `cov`, or one of a stack, is not symmetric and positive semi-definite."""
    if is_traced(cov):
        return
    cov = np.asarray(cov)
    eps = np.finfo(cov.dtype).eps
    variances = np.diagonal(cov, axis1=-2, axis2=-1)
    # Judge correlations, so that units do not matter; a variance at rounding level counts as that level.
    floor = np.maximum(eps**0.5 * np.abs(cov).max((-2, -1))[..., None], np.finfo(cov.dtype).tiny)
    if (variances < -(eps**0.25) * floor).any():
        raise ValueError(f"{name} must be positive semi-definite, but has the negative variance {variances.min():g}")
    if np.count_nonzero(cov) == np.count_nonzero(variances):
        return
    deviation = np.sqrt(np.maximum(variances, floor))
    correlation = cov / deviation[..., None] / deviation[..., None, :]
    if np.abs(correlation - correlation.mT).max() > eps**0.25:
        raise ValueError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(correlation + correlation.mT).min() < -2 * eps**0.25:
        raise ValueError(f"{name} must be positive semi-definite, but has a negative eigenvalue")


def check_steps(system: Matrices, steps: int, why: str) -> None:
    """Raise unless `system` is a single system whose time-varying arrays have `steps` rows."""
    if system.initial_mean.ndim != 1:
        raise ValueError(f"system is a batch of shape {system.initial_mean.shape[:-1]}; map over it with jax.vmap")
    for name, array in system.varying():
        if len(array) != steps:
            raise ValueError(f"{name} varies over {len(array)} time steps; expected {steps}, {why}")


def as_observations(system: Matrices, y: Any) -> Any:
    """`y` as an array of shape (n,) or (n, p) that suits `system`."""
    y = as_series(y)
    if (y.shape[1:] or (1,)) != (system.n_series,):
        raise ValueError(
            f"y has shape {y.shape}; expected (n, {system.n_series}), since design has {system.n_series} row(s)"
        )
    return y


def check_shapes(arrays: dict[str, Any]) -> None:
    """Raise unless those arrays of a system that are given, by name, agree with each other."""
    for name in ("transition", "design", "selection", *([] if "design" in arrays else ["obs_cov"])):
        if name in arrays and (len(shape := arrays[name].shape) not in (2, 3) or 0 in shape):
            hint = ". For one series, it has one row, as in [[1, 0]]" if name == "design" else ""
            raise ValueError(
                f"{name} has shape {shape}; expected a matrix, or a stack of them if it varies over time{hint}"
            )
    m = arrays["transition"].shape[-2] if "transition" in arrays else 0
    if m and "design" not in arrays:
        raise ValueError("design is missing: it says how y loads on the states")
    first = next((name for name in ("design", "obs_cov", "obs_intercept") if name in arrays), None)
    p = 0 if first is None else arrays[first].shape[-1 if first == "obs_intercept" else -2]
    r = arrays["selection"].shape[-1] if "selection" in arrays else m
    states, series = f"transition has {m} row(s)" if m else "there is no transition", f"{first} has {p} row(s)"
    expected = {
        "transition": ((m, m), "it must be square"),
        "design": ((p, m), f"{states}, and design has a row for each series and a column for each state"),
        "selection": ((m, r), states),
        "state_cov": ((r, r), f"selection has {r} column(s)" if "selection" in arrays else states),
        "obs_cov": ((p, p), series),
        "state_intercept": ((m,), states),
        "obs_intercept": ((p,), series),
        "initial_mean": ((m,), states),
        "initial_cov": ((m, m), states),
    }
    for name, array in arrays.items():
        check_shape(name, array.shape, *expected[name], varies=not name.startswith("initial"))
