"""A stationary ARMA process as one component among others."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxss._support.checks import as_count
from jaxss._support.limits import check_states
from jaxss.models.arma_algebra import arma_block
from jaxss.models.blocks import Block
from jaxss.models.parameters.basic import Parameter, Positive
from jaxss.models.parameters.dynamics import Invertible, Stationary, from_partials
from jaxss.models.protocol import Params
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits
from jaxss.models.vector.per_series import PerSeries

# The share of the variance, the first two partial autocorrelations, and the first moving-average coefficient.
_GUESSES = (
    (0.3, 0.5, 0.0, 0.0),
    (0.1, 0.9, -0.5, 0.3),
    (0.8, 0.9, 0.0, -0.3),
    (0.1, -0.5, 0.0, 0.0),
    (0.8, 0.2, 0.0, 0.5),
    (0.01, 0.95, -0.9, 0.0),
)


class ARMA(PerSeries):
    """A stationary ARMA(p, q) process with mean zero, started from its stationary distribution::

        w[t] = ar[0] w[t-1] + ... + e[t] + ma[0] e[t-1] + ...

    Its parameters are ``<name>_ar`` (p,), ``<name>_ma`` (q,) and ``<name>_var``, the variance of e. For a model that
    is an ARMA process alone, `SARIMAX` is faster. For several series, `shocks`, `common` and `series` are as for
    `Level`.
    """

    def __init__(
        self,
        p: int = 1,
        q: int = 0,
        *,
        name: str = "arma",
        shocks: str = "independent",
        common: int | None = None,
        series: Any = None,
    ) -> None:
        self.p, self.q, self.name = as_count("p", p, 0), as_count("q", q, 0), name
        check_states(f"ARMA({p}, {q})", max(self.p, self.q + 1))
        self.shocks = (name,)
        self._share(shocks, common, series)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        searches, damped = len(_GUESSES) if self.p + self.q else 1, ((f"{self.name}_var", f"{self.name}_ar"),)
        return Traits(searches=searches, damped=damped, inputs={self.name: 0})

    def declare(self) -> dict[str, Parameter]:
        declared: dict[str, Parameter] = {f"{self.name}_ar": Stationary(self.p)} if self.p else {}
        declared |= {f"{self.name}_ma": Invertible(self.q)} if self.q else {}
        return declared | {f"{self.name}_var": Positive()}

    def block(self, params: Params, x: Any) -> Block:
        variance = params[f"{self.name}_var"]
        ar, ma = (params.get(f"{self.name}_{kind}", jnp.zeros(0, variance.dtype)) for kind in ("ar", "ma"))
        return arma_block(ar, ma, variance)

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        guesses, variance = [], f"{self.name}_var"
        for share, first, second, ma in _GUESSES:
            guess = {variance: share * scales[variance]}
            if self.p:
                guess[f"{self.name}_ar"] = from_partials(jnp.asarray(np.pad([first, second], (0, self.p))[: self.p]))
            if self.q:
                guess[f"{self.name}_ma"] = jnp.asarray(ma * np.eye(self.q)[0])
            guesses.append(guess)
        return guesses
