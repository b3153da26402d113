"""Seasonal patterns."""

import copy
import math
import numbers
from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import as_count, check_option
from jaxss._support.hints import described
from jaxss._support.limits import check_states
from jaxss.linear.structure import (
    diagonal_matrix,
    sparse_matrix,
)
from jaxss.models.blocks import Block, first_state
from jaxss.models.component import Component
from jaxss.models.parameters.basic import Parameter, Positive
from jaxss.models.protocol import Params
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits
from jaxss.models.vector.across import one_series_form, seen_from
from jaxss.models.vector.per_series import PerSeries


class Seasonal(PerSeries):
    """A seasonal pattern that may drift, started diffuse. Its parameter is ``<name>_var``.

    Args:
        period: the number of steps in a cycle. The trigonometric form takes any number from 2 up.
        form: ``"dummy"``: the effects of `period` consecutive steps sum to a disturbance; the states are the
            current effect and its lags. ``"trig"``: a sum of rotating harmonics whose disturbances share one
            variance; the states are every harmonic's value, and then their conjugates. The default is
            ``"dummy"``, unless `harmonics` is given or `period` is not whole.
        harmonics: how many to keep; by default all ``period // 2``. A few make a long period cheap.
        name: by default ``seasonal``; in a sum of several, each is named after its period, as in ``seasonal_7``.
        shocks, common, series: for several series, as for `Level`.

    In a sum, a trigonometric seasonal leaves out the harmonics that a shorter seasonal has, since no data could
    tell the two apart.
    """

    period: float
    form: str
    harmonics: int | None
    _kept: tuple[int, ...]

    def __init__(
        self,
        period: float,
        *,
        form: str | None = None,
        harmonics: int | None = None,
        name: str = "seasonal",
        shocks: str = "independent",
        common: int | None = None,
        series: Any = None,
    ) -> None:
        if not isinstance(period, numbers.Real) or not 2 <= period < math.inf:
            raise ValueError(f"period must be a number of at least 2, got {described(period)}")
        whole, most = period == int(period), int(period) // 2
        form = ("dummy" if whole and harmonics is None else "trig") if form is None else form
        check_option("form", form, ["dummy", "trig"])
        if form == "dummy" and not (whole and harmonics is None):
            raise ValueError('the dummy form needs a whole period and takes no harmonics; use form="trig"')
        count = most if harmonics is None else as_count("harmonics", harmonics)
        if count > most:
            raise ValueError(f"harmonics must be at most {most} for a period of {period}, got {harmonics}")
        smooth = "Add harmonics=6 to keep only the smooth part of the pattern."
        check_states(f"Seasonal({period})", period - 1 if form == "dummy" else 2 * count, smooth)
        self.period, self.form, self.name = int(period) if whole else float(period), form, name
        self.harmonics = count if form == "trig" else None
        self._kept = tuple(range(1, count + 1))
        self._name_shocks()
        self._share(shocks, common, series)

    def _name_shocks(self) -> None:
        states = 2 * len(self._kept) - (2 * self._kept[-1] == self.period)
        self.shocks = (self.name,) if self.form == "dummy" else (None,) * states

    def among(self, others: Sequence[Component]) -> Self:
        seasonals = [other for other in seen_from(None, others) if isinstance(other, Seasonal)]
        if not any(isinstance(one_series_form(other), Seasonal) for other in others):
            return self
        new = copy.copy(self)
        if self.name == "seasonal":
            new.name = f"seasonal_{self.period:g}".replace(".", "_")
        if self.form == "trig":
            taken = [k / other.period for other in seasonals if other.period < self.period for k in other._kept]
            new._kept = tuple(k for k in self._kept if not np.isclose(k / self.period, taken, rtol=1e-9, atol=0).any())
        new._name_shocks()
        return new

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        noises = {f"{self.name}_var": 0} if self.form == "dummy" else None
        return Traits(periods=(round(self.period),), white_noises=noises)

    def declare(self) -> dict[str, Parameter]:
        return {f"{self.name}_var": Positive()}

    def block(self, params: Params, x: Any) -> Block:
        variance = params[f"{self.name}_var"]
        return self._dummy(variance) if self.form == "dummy" else self._trigonometric(variance)

    def _dummy(self, variance: Array) -> Block:
        size = int(self.period) - 1
        transition = sparse_matrix(
            (size, size), blocks={(0, 0): -np.ones((1, size))}, bands={(1, 0): np.ones(size - 1)}
        )
        return Block(transition, first_state(size), variance, selection=first_state(size).T)

    def _trigonometric(self, variance: Array) -> Block:
        count = len(self._kept)
        pairs = count - (2 * self._kept[-1] == self.period)  # A harmonic of period 2 only flips its sign.
        size, angles = count + pairs, 2 * np.pi * np.array(self._kept) / self.period
        cos, sin = np.cos(angles), np.sin(angles[:pairs])
        bands = {(0, 0): np.concatenate([cos, cos[:pairs]]), (0, count): sin, (count, 0): -sin}
        design = sparse_matrix((1, size), blocks={(0, 0): np.ones((1, count))})
        return Block(sparse_matrix((size, size), bands=bands), design, diagonal_matrix(jnp.full(size, variance)))

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        name = f"{self.name}_var"
        unit = scales[name] / (1 if self.form == "dummy" else len(self._kept) * self.period / 2)
        return [{name: share * unit} for share in (0.03, 0.001, 0.2)]

    def __repr__(self) -> str:
        options = "" if self.form == "dummy" else f', form="trig", harmonics={self.harmonics}'
        options += "" if self.name == "seasonal" else f", name={self.name!r}"
        return f"Seasonal({self.period}{options}{self._sharing_text})"
