"""Regressors: with coefficients that are states, with coefficients that are parameters, and made from a date."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import as_count, check_option
from jaxss._support.hints import described
from jaxss.inference.labels import Readout
from jaxss.linear.structure import diagonal_matrix, sparse_matrix
from jaxss.models.blocks import Block
from jaxss.models.parameters.basic import Parameter, Positive, Real
from jaxss.models.parameters.dynamics import Damping
from jaxss.models.protocol import Params
from jaxss.models.regressors import as_names
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits
from jaxss.models.vector.per_series import PerSeries


class Regression(PerSeries):
    """The effect of regressors, whose coefficients are states with a diffuse start.

    The smoother gives the coefficients and their standard errors, and forecasts carry their uncertainty.

    Args:
        regressors: their names. The values come as `x`.
        dynamics: how each coefficient moves. ``"fixed"``: not at all. ``"random_walk"``: by steps of variance
            ``<regressor>_var``. ``"ar1"``: around a diffuse mean, as a stationary autoregression with coefficient
            ``<regressor>_ar`` and such steps. To mix them, add several `Regression` components.
        series: the columns of y that it applies to; by default all. Each has its own coefficients.
    """

    name = "regression"

    def __init__(self, regressors: str | Iterable[str], *, dynamics: str = "fixed", series: Any = None) -> None:
        check_option("dynamics", dynamics, ["fixed", "random_walk", "ar1"])
        self.regressors, self.dynamics = as_names("regressors", regressors), dynamics
        self.shocks = () if dynamics == "fixed" else tuple(f"{name}_coef" for name in self.regressors)
        self._share(series=series)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        searches = {"fixed": 1, "random_walk": 3, "ar1": 4}[self.dynamics]
        damped = tuple(zip(self._named("var"), self._named("ar"), strict=True)) if self.dynamics == "ar1" else ()
        fixed = self.dynamics == "fixed"
        return Traits(searches=searches, damped=damped, regressors_act="directly", rowwise=True, fixed_effects=fixed)

    def _named(self, suffix: str) -> list[str]:
        return [f"{name}_{suffix}" for name in self.regressors]

    def declare(self) -> dict[str, Parameter]:
        declared: dict[str, Parameter] = {}
        if self.dynamics != "fixed":
            declared |= dict.fromkeys(self._named("var"), Positive())
        if self.dynamics == "ar1":
            declared |= dict.fromkeys(self._named("ar"), Damping(-1.0))
        return declared

    def block(self, params: Params, x: Any) -> Block:
        k = len(self.regressors)
        constant = sparse_matrix((k, k), bands={(0, 0): np.ones(k)})
        if self.dynamics == "fixed":
            return Block(constant, x[:, None])
        variances = jnp.stack([params[name] for name in self._named("var")])
        if self.dynamics == "random_walk":
            return Block(constant, x[:, None], diagonal_matrix(variances))
        # The states are the means, and then the deviations from them.
        ar = jnp.stack([params[name] for name in self._named("ar")])
        return Block(
            sparse_matrix((2 * k, 2 * k), bands={(0, 0): np.ones(k), (k, k): ar}),
            jnp.tile(x, 2)[:, None],
            diagonal_matrix(variances),
            selection=sparse_matrix((2 * k, k), bands={(k, 0): np.ones(k)}),
            diffuse=(True,) * k + (False,) * k,
            initial_cov=jnp.diag(jnp.pad(variances / ((1 - ar) * (1 + ar)), (k, 0))),
        )

    def scales(self, rough: Rough) -> Params:
        if self.dynamics == "fixed":
            return {}
        return {name: rough.variance[0] / rough.size[i] for i, name in enumerate(self._named("var"))}

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        if self.dynamics == "fixed":
            return [{}]
        guesses = []
        for share, ar in ((0.02, 0.9), (0.3, 0.5), (0.0005, 0.98), (0.2, -0.5))[: self.traits.searches]:
            guess = {name: share * scales[name] for name in self._named("var")}
            guesses.append(guess | dict.fromkeys(self._named("ar") if self.dynamics == "ar1" else [], jnp.asarray(ar)))
        return guesses

    def readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        picks = np.tile(np.eye(len(self.regressors)), 2 if self.dynamics == "ar1" else 1)
        role = "coefficient" if self.dynamics == "fixed" else "path"
        found: dict[str, Readout] = {}
        for i, name in enumerate(self.regressors):
            found |= {f"{name}_effect": Readout(x[:, i, None] * picks[i]), f"{name}_coef": Readout(picks[i], role=role)}
        return found


class Intervention(Regression):
    """An event of unknown size at a known time: a `Regression` on a column that the model makes itself.

    Args:
        at: a date such as ``"1983-02"``, which stands for the first row on or after it. An integer is a row's label
            if the rows are labelled by integers, such as years, and otherwise its position from 0.
        kind: ``"pulse"`` is 1 in that row only, ``"step"`` is 1 from that row on, and ``"ramp"`` is 1, 2, 3, ...
        name: by default the kind and the time, such as ``step_1983-02``.
        series: the columns of y that it applies to; by default all. Each has its own coefficients.
    """

    def __init__(self, at: Any, kind: str = "step", *, name: str | None = None, series: Any = None) -> None:
        check_option("kind", kind, ["pulse", "step", "ramp"])
        if isinstance(at, numbers.Integral):
            at = int(at)
        elif at is None or isinstance(at, numbers.Number | tuple | list):
            raise TypeError(f"at must be a date or an integer, got {described(at)}")
        self.at, self.kind = at if isinstance(at, int) else str(at).removesuffix(" 00:00:00"), kind
        self.name = f"{kind}_{self.at}" if name is None else name
        super().__init__(as_names("name", self.name), series=series)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return Traits(regressors_act="directly", rowwise=True, dated=True)

    def make_columns(self, index: Any) -> dict[str, np.ndarray]:
        return {self.name: self.column(index)}

    def _position(self, index: Any) -> int:
        labelled = index.dtype.kind in "iuf"
        if isinstance(self.at, int) and not labelled:
            return self.at
        if labelled and not isinstance(self.at, int):
            raise ValueError(f"{self!r} is at a date, but the rows have no dates. Give its position instead.")
        first = last = self.at
        if hasattr(index, "tz") and isinstance(self.at, str):
            # pandas would take a quarter for one of a fiscal year, and knows no midnight where the clocks skip it.
            if quarter := re.fullmatch(r"(\d{4})\W?Q([1-4])", self.at.upper()):
                first, last = (f"{quarter[1]}-{3 * int(quarter[2]) - back:02}" for back in (2, 0))
            index = index if ":" in self.at else index.tz_localize(None)
        try:
            position = int(index.searchsorted(first))
        except (TypeError, ValueError):
            raise ValueError(f"{self!r} is not at a date that compares with the rows', such as {index[0]}") from None
        if position:
            return position
        # To pandas a date such as "1983-02" spans its month, so it also meets a first row dated at the month's end.
        return 0 if (index[0] == self.at if labelled else index[:1].slice_locs(end=last)[1]) else -1

    def column(self, index: Any) -> np.ndarray:
        """Its regressor, for a number of rows or for a pandas index."""
        index = index if hasattr(index, "searchsorted") and np.ndim(index) else np.arange(as_count("index", index))
        position = self._position(index)
        if not 0 <= position < len(index):
            raise ValueError(f"{self!r} lies outside the rows, which run from {index[0]} to {index[-1]}")
        since = np.arange(len(index)) - position
        return {"pulse": since == 0, "step": since >= 0, "ramp": np.maximum(since + 1, 0)}[self.kind].astype(int)

    def __repr__(self) -> str:
        name = "" if self.name == f"{self.kind}_{self.at}" else f", name={self.name!r}"
        return f"Intervention({self.at!r}, {self.kind!r}{name}{self._sharing_text})"


class Inputs(PerSeries):
    """The effect of regressors, whose coefficients are parameters that the estimator finds with the others.

    Args:
        regressors: their names. The values come as `x`.
        into: None adds the effect to y, with coefficients ``<regressor>_coef``. The name of a state, such as
            ``"level"``, ``"slope"``, ``"cycle"`` or ``"arma"``, adds the effect of row t to that state's move from
            t to t+1, with coefficients ``<regressor>_<into>_coef``.
        series: the columns of y that it applies to; by default all. Each has its own coefficients.
    """

    name = "inputs"

    def __init__(self, regressors: str | Iterable[str], *, into: str | None = None, series: Any = None) -> None:
        if into is not None and not isinstance(into, str):
            raise TypeError(f"into must be None or the name of a state, such as 'level'; got {into!r}")
        self.regressors, self.into = as_names("regressors", regressors), into
        self._share(series=series)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        direct = self.into is None
        return Traits(regressors_act="directly" if direct else "indirectly", rowwise=True, fixed_effects=direct)

    def declare(self) -> dict[str, Parameter]:
        suffix = "coef" if self.into is None else f"{self.into}_coef"
        return {f"{name}_{suffix}": Real(units=1) for name in self.regressors}

    def _effect(self, params: Params, x: Any) -> Array:
        return (x * jnp.stack([params[name] for name in self.declare()])).sum(1)

    def block(self, params: Params, x: Any) -> Block:
        effect = self._effect(params, x)
        return Block(obs_intercept=effect[:, None]) if self.into is None else Block(state_inputs={self.into: effect})

    def rough_effects(self, x: Array) -> Array:
        for _ in range({None: 0, "slope": 2}.get(self.into, 1)):
            x = jnp.pad(jnp.cumsum(x, 0) if self.into in ("level", "slope") else x, ((1, 0), (0, 0)))[:-1]
        return x

    def scales(self, rough: Rough) -> Params:
        return {name: jnp.sqrt(rough.variance[0] / rough.spread[i]) for i, name in enumerate(self.declare())}

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        return [{name: rough.coefs[i] for i, name in enumerate(self.declare())}]

    def readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        if self.into is not None:
            return {}
        effects = (x[:, i] * params[name] for i, name in enumerate(self.declare()))
        return {f"{name}_effect": Readout(np.zeros(0), e) for name, e in zip(self.regressors, effects, strict=True)}
