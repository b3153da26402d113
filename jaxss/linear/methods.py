"""The algorithms that ``method=`` chooses between."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from jax import Array, lax

from jaxss._support.checks import check_option
from jaxss.linear.derivatives import in_every_lane, unless_differentiated
from jaxss.linear.filtering import kalman_filter
from jaxss.linear.forms import information, parallel, square_root
from jaxss.linear.likelihood import kalman_loglik
from jaxss.linear.matrices import Matrices
from jaxss.linear.results import Filtered, Smoothed
from jaxss.linear.smoothing import kalman_smoother


@dataclasses.dataclass(frozen=True)
class Method:
    """One algorithm. Each function takes checked matrices and an (n, p) array of the same float type.

    A method that refuses some valid systems has a `status`, which says why its log-likelihood is -inf.
    """

    loglik: Callable[[Matrices, Array], Array]
    filter: Callable[[Matrices, Array], Filtered]
    smooth: Callable[..., Smoothed]
    status: Callable[[Matrices, Array], Array] | None = None


def _unchecked(checked: Callable[..., tuple[Any, Array]]) -> Callable[..., Any]:
    return lambda *args, **options: checked(*args, **options)[0]


def _or_else(checked: Callable[..., tuple[Any, Array]], plain: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """The result of `checked` if it vouches for it, else that of `plain`."""
    found, accurate = checked(*args, **options)
    return lax.cond(in_every_lane(accurate), lambda: found, lambda: plain(*args, **options))


def _guarded(checked: Callable[..., tuple[Any, Array]], plain: Callable[..., Any]) -> Callable[..., Any]:
    """`_or_else` for a function whose derivative may be NaN where it fails, and so must not be taken there."""

    def run(system: Matrices, y: Array, **options: bool) -> Any:
        fast, safe = functools.partial(checked, **options), functools.partial(plain, **options)

        def decided_first(*args: Any) -> Any:
            return lax.cond(in_every_lane(fast(*lax.stop_gradient(args))[1]), _unchecked(fast), safe, *args)

        return unless_differentiated(functools.partial(_or_else, fast, safe), decided_first, system, y)

    return run


METHODS = {
    "kalman": Method(kalman_loglik, kalman_filter, kalman_smoother),
    "information": Method(
        _unchecked(information.checked_loglik),
        _unchecked(information.checked_filter),
        _unchecked(information.checked_smoother),
        information.information_status,
    ),
    "square_root": Method(
        square_root.square_root_loglik, square_root.square_root_filter, square_root.square_root_smoother
    ),
    "parallel": Method(
        parallel.parallel_loglik, parallel.parallel_filter, parallel.parallel_smoother, parallel.parallel_status
    ),
}

_INFORMATION_OR_KALMAN = Method(
    functools.partial(_or_else, information.checked_loglik, kalman_loglik),
    _guarded(information.checked_filter, kalman_filter),
    _guarded(information.checked_smoother, kalman_smoother),
)


def _automatic(system: Matrices) -> Method:
    """The information form where it is faster by enough to repay compiling both, as benchmarks/filters.py measures."""
    kalman, m, p = METHODS["kalman"], system.n_states, system.n_series
    if not system.obs_cov.is_diagonal:
        return _INFORMATION_OR_KALMAN if p >= max(24, 2 * m) else kalman
    if system.obs_cov.pieces and p >= max(64, 16 * m):  # `filter` has to visit every entry either way.
        return dataclasses.replace(_INFORMATION_OR_KALMAN, filter=kalman.filter)
    return kalman


def choose(method: str, system: Matrices) -> Method:
    """The algorithm that `method` names for `system`. The choice of "auto" rests on sizes and structure alone."""
    check_option("method", method, ["auto", *METHODS])
    return _automatic(system) if method == "auto" else METHODS[method]
