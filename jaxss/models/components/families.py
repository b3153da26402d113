"""Distributions of y that take the place of Gaussian noise. The *signal* is the sum of the other components."""

import math
import numbers
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_count
from jaxss._support.hints import described
from jaxss.inference.families.distributions import Counts, Distribution, Student, Successes, Volatility
from jaxss.models.non_gaussian import Family
from jaxss.models.parameters.basic import Parameter, Positive
from jaxss.models.protocol import Params
from jaxss.models.scales import Rough


def _column(argument: str, name: Any, other: str) -> tuple[str, ...]:
    if not isinstance(name, str) or not name:
        raise TypeError(
            f"{argument} must be {other} or the name of a column of x, where its values go; got {described(name)}"
        )
    return (name,)


class Poisson(Family):
    """Counts that are Poisson with mean ``exposure * exp(signal)``, the signal being the sum of the other components.

    It has no parameter. Add `Noise` for lognormal overdispersion, or use `NegativeBinomial`.

    Args:
        exposure: the name of a column of `x`, such as a population or the days in each month. By default it is 1.

    Example:
        >>> model = Level() + Seasonal(12) + Poisson(exposure="population")
        >>> list(model.parameters), model.columns
        (['level_var', 'seasonal_var'], ('population',))
    """

    name = "poisson"
    _share = 0.3

    def __init__(self, *, exposure: str | None = None) -> None:
        self.exposure, self.regressors = exposure, () if exposure is None else _column("exposure", exposure, "None")

    def _own_distribution(self, params: Params, column: Any) -> Distribution:
        return Counts(np.float32(1) if column is None else column, None, self.exposure)


class NegativeBinomial(Family):
    """Counts with mean ``m = exposure * exp(signal)`` and variance ``m + dispersion * m**2``.

    Its parameter is ``dispersion``. At zero, which it can reach, this is `Poisson`.

    Args:
        exposure: the name of a column of `x`. By default it is 1.
    """

    name = "negative_binomial"
    _share = 0.3

    def __init__(self, *, exposure: str | None = None) -> None:
        self.exposure, self.regressors = exposure, () if exposure is None else _column("exposure", exposure, "None")

    def declare(self) -> dict[str, Parameter]:
        return {"dispersion": Positive()}  # It is nearly a variance of the signal, and has that scale.

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        return [{"dispersion": share * scales["dispersion"]} for share in (0.7, 1.5, 0.1)]

    def _own_distribution(self, params: Params, column: Any) -> Distribution:
        return Counts(np.float32(1) if column is None else column, params["dispersion"], self.exposure)


class Binomial(Family):
    """The number of successes in some trials, whose log odds are the signal. It has no parameter.

    Args:
        trials: their number, or the name of a column of `x`. By default y is 0 or 1.
    """

    name = "binomial"
    _share = 0.3

    def __init__(self, *, trials: int | str = 1) -> None:
        if isinstance(trials, numbers.Integral):
            self.trials: int | str = as_count("trials", trials)
        else:
            self.trials, self.regressors = trials, _column("trials", trials, "an integer")

    def _own_distribution(self, params: Params, column: Any) -> Distribution:
        return Successes(np.asarray(self.trials, float)) if column is None else Successes(column, self.regressors[0])


class _DegreesOfFreedom(Parameter):
    """A number above 1, whose reciprocal is squashed onto (0, 1). By default that has a Beta(1, 3) prior."""

    def __init__(self) -> None:
        super().__init__((), 0, None, (1.0, math.inf))

    @property
    def requirement(self) -> str:
        return "at least 1"

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        return 1 + jnp.exp(2 * jnp.arcsinh(free[0]))

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return jnp.sinh(jnp.log(jnp.maximum(value - 1, 1e-6)) / 2).reshape(1)

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        return -1.5 * jnp.log1p(free[0] ** 2) - 2 * jnp.log1p(jnp.exp(-2 * jnp.arcsinh(free[0])))

    def default(self, scale: ArrayLike) -> Array:
        return jnp.asarray(5.0)


class StudentT(Family):
    """Observation noise with heavy tails, so that an outlier barely moves the other components.

    The noise is ``noise_scale`` times a Student t variable on ``noise_df`` degrees of freedom, at least 1. Its
    variance is ``noise_scale**2 * noise_df / (noise_df - 2)``, and infinite if ``noise_df`` is 2 or less.
    """

    name = "student_t"
    _has_scale = True

    def declare(self) -> dict[str, Parameter]:
        return {"noise_scale": Positive(units=1), "noise_df": _DegreesOfFreedom()}

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        return [
            {"noise_scale": share * scales["noise_scale"], "noise_df": jnp.asarray(5.0)} for share in (0.4, 0.6, 0.2)
        ]

    def _own_distribution(self, params: Params, column: Any) -> Distribution:
        return Student(params["noise_scale"], params["noise_df"])


class StochasticVolatility(Family):
    """Returns that are normal with mean zero and variance ``exp(signal)``. It has no parameter.

    Example:
        >>> classic = Level().fix(level_var=0.0) + ARMA(1) + StochasticVolatility()
    """

    name = "stochastic_volatility"
    _share = 0.03

    def _own_distribution(self, params: Params, column: Any) -> Distribution:
        return Volatility()
