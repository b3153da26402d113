"""A stationary ARMA process as one component among others."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxss._support.checks import as_count
from jaxss.models.arima.algebra import arma_part
from jaxss.models.base import Params
from jaxss.models.coefficients import Invertible, from_partials
from jaxss.models.parameters import Parameter, Positive, Stationary
from jaxss.models.parts import Part
from jaxss.models.scales import Rough
from jaxss.models.structural import Component

# The share of the variance, the first two partial autocorrelations, and the first moving-average coefficient.
_GUESSES = (
    (0.3, 0.5, 0.0, 0.0),
    (0.1, 0.9, -0.5, 0.3),
    (0.8, 0.9, 0.0, -0.3),
    (0.1, -0.5, 0.0, 0.0),
    (0.8, 0.2, 0.0, 0.5),
    (0.01, 0.95, -0.9, 0.0),
)


class ARMA(Component):
    """A stationary ARMA(p, q) process with mean zero, started from its stationary distribution::

        w[t] = ar[0] w[t-1] + ... + e[t] + ma[0] e[t-1] + ...

    Its parameters are ``<name>_ar`` (p,), ``<name>_ma`` (q,) and ``<name>_var``, the variance of e. For a model that
    is an ARMA process alone, `SARIMAX` is faster.
    """

    def __init__(self, p: int = 1, q: int = 0, *, name: str = "arma") -> None:
        self.p, self.q, self.name = as_count("p", p, 0), as_count("q", q, 0), name
        self._shocks, self._climbs = (name,), len(_GUESSES) if p + q else 1
        self._damped = ((f"{name}_var", f"{name}_ar"),)

    @property
    def _entrances(self) -> dict[str, int]:  # type: ignore[override]
        return {self.name: 0}

    def _declare(self) -> dict[str, Parameter]:
        declared: dict[str, Parameter] = {f"{self.name}_ar": Stationary(self.p)} if self.p else {}
        declared |= {f"{self.name}_ma": Invertible(self.q)} if self.q else {}
        return declared | {f"{self.name}_var": Positive()}

    def _part(self, params: Params, x: Any) -> Part:
        variance = params[f"{self.name}_var"]
        ar, ma = (params.get(f"{self.name}_{kind}", jnp.zeros(0, variance.dtype)) for kind in ("ar", "ma"))
        return arma_part(ar, ma, variance)

    def _guesses(self, rough: Rough, scales: Params) -> list[Params]:
        guesses, variance = [], f"{self.name}_var"
        for share, first, second, ma in _GUESSES:
            guess = {variance: share * scales[variance]}
            if self.p:
                guess[f"{self.name}_ar"] = from_partials(jnp.asarray(np.pad([first, second], (0, self.p))[: self.p]))
            if self.q:
                guess[f"{self.name}_ma"] = jnp.asarray(ma * np.eye(self.q)[0])
            guesses.append(guess)
        return guesses
