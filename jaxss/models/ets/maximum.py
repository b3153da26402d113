"""The best of several forms of exponential smoothing, from data of any size and units."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._compile.programs import run_or_trace
from jaxss._compile.sizes import length_class, padded
from jaxss._support.checks import float_type, is_traced
from jaxss._support.status import Status
from jaxss.models.ets import search
from jaxss.models.ets.forms import FORMS, Form
from jaxss.models.ets.recursion import has_gaps
from jaxss.models.self_fitting import OwnEstimate

_SEARCHES, _ITERATIONS = 6, 1000
_SHORTEST, _NARROWEST = 160, 12
_NEEDS_POSITIVE = np.array([form.needs_positive for form in FORMS])


def _best(y: Array, settings: Array, wanted: Array, width: int, gaps: bool) -> Array:
    """The estimate as one vector. `settings` holds the period, the number of starts and the limit on iterations."""
    period, searches, limit = settings
    count, least, greatest = (~jnp.isnan(y)).sum(), jnp.nanmin(y), jnp.nanmax(y)
    sizes = search.SIZES[:, 0] + search.SIZES[:, 1] * (period - 1)
    wanted &= (least > 0) | ~_NEEDS_POSITIVE
    fewest = jnp.where(wanted, sizes, count + 1).min()
    unit = jnp.nanmean(jnp.abs(y))
    found = search.maxima(
        y / unit, period, wanted & ((sizes < count - 1) | (sizes == fewest)), searches, limit, width, gaps
    )

    form = jnp.argmin(found.criterion)
    best, flags = jax.tree.map(lambda array: array[form], found), jnp.asarray(search.FLAGS, y.dtype)[form]
    refusals = {
        Status.INVALID_DATA: jnp.isinf(y).any(),
        Status.NOT_POSITIVE: ~wanted.any(),
        Status.TOO_FEW_OBSERVATIONS: count < fewest,
        Status.NO_VARIATION: (least == greatest) | (best.variance < (100 * jnp.finfo(y.dtype).eps) ** 2),
        Status.BAD_START: ~jnp.isfinite(best.loss),
        Status.MAX_ITERATIONS: best.iterations >= limit,
    }
    status = jnp.select(list(refusals.values()), [code.value for code in refusals], Status.OK.value)
    numbers = [*search.weights_at(best.point[:4], flags), *(unit * best.point[4:6])]
    numbers += [best.variance * jnp.where(flags[0], 1, unit**2), form, -best.loss - count * jnp.log(unit)]
    seasonals = jnp.where(flags[4], 1 + best.point[6:], unit * best.point[6:])
    return jnp.concatenate([jnp.stack([*numbers, status, best.iterations]), seasonals]).astype(y.dtype)


def _either_way(y: Array, settings: Array, wanted: Array, width: int) -> Array:
    exact, plain = (functools.partial(_best, width=width, gaps=gaps) for gaps in (True, False))
    return lax.cond(has_gaps(y), exact, plain, y, settings, wanted)


@functools.cache
def _wanted(forms: Sequence[Form]) -> np.ndarray:
    return np.array([form in forms for form in FORMS])


def best_of(
    forms: tuple[Form, ...], period: int, y: Any, limit: Any, searches: int | None, gaps: bool | None
) -> OwnEstimate:
    """The maximum of the one among `forms` that has the least AICc. It can be traced.

    Its parameters are those of the largest form, and ``form``, the place of this one in `FORMS`. A form is passed over
    if it needs positive values and y has others, or if y is too short for its AICc. `gaps` says whether y has any, or
    is None if that is not known.
    """
    xp: Any = jnp if is_traced(y, limit) else np
    y, starts = xp.asarray(y, float_type(y)).reshape(-1), min(searches or _SEARCHES, search.MOST_SEARCHES)
    settings, wanted = xp.asarray([period, starts, _ITERATIONS if limit is None else limit], np.int32), _wanted(forms)
    if xp is jnp:
        known = functools.partial(_best, width=period, gaps=bool(gaps))
        function = functools.partial(_either_way, width=period) if gaps is None else known
        found = one_at_a_time(function, lax.stop_gradient(y), settings, wanted)
    elif has_gaps(y):
        longer = padded(y, length_class(len(y)))
        found = np.asarray(run_or_trace(_best, longer, settings, wanted, width=period, gaps=True))
    else:  # The padding costs no time, so nearly all series share one program.
        longer = padded(y, _SHORTEST * 2 ** ((len(y) - 1) // _SHORTEST).bit_length())
        found = np.asarray(run_or_trace(_best, longer, settings, wanted, width=max(period, _NARROWEST), gaps=False))
    names = "alpha", "beta", "gamma", "phi", "initial_level", "initial_slope", "innovation_var", "form"
    params = {name: found[i, ...] for i, name in enumerate(names)} | {"initial_seasonal": found[11 : 11 + period]}
    return OwnEstimate(params, found[8], found[9].astype(np.int32), found[10].astype(np.int32))
