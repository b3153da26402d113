"""Checks that the data can tell a linear model's regressors and states apart."""

import functools
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
import scipy

from jaxss._compile.reports import compiled
from jaxss._support.notices import outside
from jaxss._support.precision import on_host
from jaxss.linear.properties.identification import unidentified_states, warn_if_unidentified
from jaxss.linear.system import StateSpace, stored_form
from jaxss.models.base import LinearModel, of_one_type
from jaxss.models.structural import Additive, _effects
from jaxss.results.padding import layout_of
from jaxss.series.data import Data


def _system(model: LinearModel, params: Any, x: Any) -> StateSpace:
    """The system, or the linear part of one that is observed through a family."""
    return StateSpace._from_stored(model._built(of_one_type(params, x), x)._stored)


def _absorbed(model: Additive, x: np.ndarray, rows: int) -> np.ndarray:
    """(rows, k): the paths of y that the model's diffuse start and its constant can follow with no regressors."""
    params = {name: np.full(kind.shape, np.clip(0.1, *kind.bounds)) for name, kind in model._declare().items()}
    params |= {name: np.zeros(()) for name in model.fixed if name == "mean"}
    stored = on_host(stored_form(compiled(_system, True)(model._with_fixed({}), params, np.zeros_like(x))))
    transition, design = (np.asarray(matrix.dense(stored.dtype)) for matrix in (stored.transition, stored.design))
    design = design.reshape(-1, stored.n_states)[0]
    paths, states = [], np.column_stack([np.zeros(stored.n_states), stored.diffuse_loading()])
    drift = 0 if stored.state_intercept is None else stored.state_intercept.reshape(-1, stored.n_states)[0]
    for _ in range(rows):
        paths.append(design @ states)
        states = transition @ states
        states[:, 0] += drift
    found = np.array(paths)
    found[:, 0] += 0 if stored.obs_intercept is None else stored.obs_intercept.flat[0]
    return found


def check_effects(model: Additive, data: Data, x: np.ndarray) -> None:
    """Raise if the regressors that act on y are collinear with each other, or with a level, trend or seasonal."""
    seen = np.flatnonzero(~np.isnan(data.values[:, 0]))
    estimated = (part for part in model.components if _effects(part))
    names = [name for part in estimated for name in part._columns if f"{name}_coef" not in model.fixed]
    for part in model.components:
        if part._columns and part._acts and not _effects(part):
            check_independent(x[: len(data), [model.columns.index(name) for name in part._columns]], part._columns)
    if not names:
        return
    columns = x[seen][:, [model.columns.index(name) for name in names]]
    check_independent(columns, names)
    paths = _absorbed(model, x, len(data))[seen]
    lengths = np.linalg.norm(paths, axis=0)
    if lengths.any():
        check_independent(columns, names, scipy.linalg.orth(paths[:, lengths > 0] / lengths[lengths > 0], 1e-11))


def check_independent(columns: np.ndarray, names: Any, absorbed: np.ndarray | None = None) -> None:
    """Raise if some combination of `columns` is zero, or lies in the span of the orthonormal `absorbed`."""
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.all():
        raise ValueError(
            f"the regressor {names[np.argmin(lengths)]!r} is zero wherever y is observed, so it is collinear with "
            "any other and its effect cannot be estimated"
        )
    columns = columns / lengths
    rest = columns if absorbed is None else columns - absorbed @ (absorbed.T @ columns)
    _, values, vectors = np.linalg.svd(rest, full_matrices=False)
    if values[-1] < 1e-10:
        involved = [repr(name) for name, share in zip(names, vectors[-1], strict=True) if abs(share) > 1e-6]
        subject = f"regressors {', '.join(involved)} are" if len(involved) > 1 else f"regressor {involved[0]} is"
        other = "" if absorbed is None else " with the model's own level, trend, seasonal or constant"
        raise ValueError(f"the {subject} collinear{other}, so the effects cannot be told apart. Drop a regressor.")


@functools.lru_cache(maxsize=256)
def _cleared(_model: Hashable) -> set[bytes]:
    """The patterns of early gaps that are known to leave a model identified."""
    return set()


def warn_of_hidden_states(model: LinearModel, params: Any, data: Data, x: Any) -> None:
    """Warn if the data cannot identify some states. A built-in model is checked once for each pattern of gaps."""
    bare, y = model._with_fixed({}), data.values
    early = y[: 3 * layout_of(model, x).diffuse + 2]
    pattern, lasting = np.isnan(early).tobytes(), isinstance(model, Additive) and x is None
    if lasting and pattern in _cleared(bare):
        return
    system = on_host(compiled(_system, True)(bare, params, x))
    if lasting and not unidentified_states(system, early).any():
        _cleared(bare).add(pattern)
        return
    if unidentified_states(system, y).any():
        warn_if_unidentified(
            system, y, _owners(bare, params, x) if isinstance(bare, Additive) else None, stacklevel=outside()
        )


def _owners(model: Additive, params: Any, x: Any) -> list[str]:
    """The component that each state belongs to."""
    sizes = jax.eval_shape(lambda params, x: [np.zeros(part.size) for part in model._parts(params, x)], params, x)
    return [part.name for part, size in zip(model.components, sizes, strict=True) for _ in range(size.size)]
