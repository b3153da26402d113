"""Regressors that are far from zero beside their variation, such as a count of seconds or a map coordinate.

Such a regressor is almost a constant, so a filter loses its digits in telling it from the level. A diffuse level takes
up any constant, and the regressor can therefore be measured from its first value without a change in the likelihood,
the coefficients or the forecasts. Reports then give the level and the effects back in the regressor's own terms.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxss._support.checks import is_traced
from jaxss.inference.labels import Labels, Readout
from jaxss.models.protocol import Params

_NARROW = 1e-6  # Down to this ratio of variation to size, float64 leaves four digits in a variance.


def origins_of(model: Any, x: Any, names: Sequence[str]) -> Any:
    """(k,): what to subtract from each of the columns `names` of a sum's `x`; or None for nothing."""
    parts = model.components
    if not (names and any(part.traits.free_level == "own" for part in parts)):
        return None
    movable = np.array([all(p.traits.fixed_effects for p in parts if name in p.regressors) for name in names])
    if not movable.any() or x.dtype.kind not in "fi":
        return None
    xp: Any = jnp if is_traced(x) else np
    distance, reach = xp.abs(x - x[:1]), _NARROW * xp.abs(x[:1])
    # Most rows decide, so that a few odd ones, or those of a forecast, do not.
    far = movable & (((distance > 0) & (distance < reach)).sum(0) > (distance >= reach).sum(0))
    return xp.where(far, x[0], 0) if xp is jnp or far.any() else None


def centred(model: Any, x: Any) -> Any:
    """`x` less its origins. Applying it twice changes nothing."""
    origins = origins_of(model, x, model.columns)
    return x if origins is None else x - origins[None]


def from_zero(
    names: Sequence[str], origins: np.ndarray, series: Sequence[str], labels: Labels, params: Params
) -> Labels:
    """Concrete `labels` for centred regressors, with the level and the effects as those of the regressors given."""
    readouts = labels.readouts.copy()
    endings = [f"_{each}" for each in series] if len(series) > 1 else [""]
    for (name, origin), ending in itertools.product(zip(names, origins, strict=True), endings):
        if origin and f"{name}_effect{ending}" in readouts:
            state = readouts.get(f"{name}_coef{ending}")
            loading, offset = (0.0, params[f"{name}_coef"]) if state is None else (state.loading, 0.0)
            for term, amount in (f"{name}_effect{ending}", origin), (f"level{ending}", -origin):
                old = readouts[term]
                readouts[term] = Readout(old.loading + amount * loading, old.offset + amount * offset, old.role)
    return dataclasses.replace(labels, readouts=readouts)
