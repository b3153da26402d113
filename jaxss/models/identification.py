"""Checks that the data can tell a model's regressors apart."""

from typing import Any

import numpy as np
import scipy

from jaxss._compile.interpreter import interpret
from jaxss._support.notices import warn
from jaxss.linear.matrices import Matrices
from jaxss.linear.system import StateSpace, stored_form
from jaxss.models.base import of_one_type


def _linear_part(model: Any, params: Any, x: Any) -> Matrices:
    system = model.system_at(of_one_type(params, x), x)
    return stored_form(system) if isinstance(system, StateSpace) else system.linear


def _absorbed(model: Any, x: np.ndarray, rows: int) -> np.ndarray:
    """(rows, p, k): the paths of y that the model's diffuse start and its means can follow with no regressors."""
    declared = model.declare()
    params = {name: np.full(kind.shape, np.clip(0.1, *kind.bounds)) for name, kind in declared.items()}
    for name, kind in declared.items():
        params[name].flat[list(kind.preset)] = list(kind.preset.values())
    if "mean" in declared:
        params["mean"] = params["mean"] * _estimated(model, "mean")
    stored = interpret(_linear_part, model.unrestricted(), params, np.zeros_like(x))
    first = stored.map_time(lambda _name, array: array[0])
    transition, design = (np.asarray(matrix.dense(stored.dtype)) for matrix in (first.transition, first.design))
    paths, states = [], np.column_stack([np.zeros(stored.n_states), stored.diffuse_loading()])
    for _ in range(rows):
        paths.append(design @ states)
        states = transition @ states
        states[:, 0] += 0 if first.state_intercept is None else first.state_intercept
    found = np.array(paths)
    means = found[..., 0] + (0 if first.obs_intercept is None else first.obs_intercept)
    return np.concatenate([means[..., None] * np.eye(len(design)), found[..., 1:]], -1)


def _estimated(model: Any, name: str) -> Any:
    """Which entries of a parameter are estimated. A name that is not a parameter's is that of a state."""
    kinds = model.parameters
    return kinds[name].estimated if name in kinds else name not in model.declare()


def check_effects(model: Any, y: np.ndarray, x: np.ndarray, absorbed: np.ndarray | None = None) -> None:
    """Raise if the regressors of a sum of components are collinear with each other, or with a trend or a seasonal.

    Each series has its own coefficients, so the check is made for each. A caller may know the `absorbed` paths.
    """
    direct: list[list[str]] = [[] for _ in y.T]
    for part in model.components:
        if part.traits.regressors_act == "directly":
            series = np.array(part.traits.series or range(y.shape[1]))
            for name in part.regressors:
                free = np.ravel(_estimated(model, f"{name}_coef"))
                for i in series[free if len(free) == len(series) else np.full(len(series), free.any())]:
                    direct[i].append(name)
        elif part.traits.regressors_act == "indirectly":
            check_independent(x[: len(y), [model.columns.index(name) for name in part.regressors]], part.regressors)
    for i, names in enumerate(direct):
        if not names or not len(seen := np.flatnonzero(~np.isnan(y[:, i]))):
            continue
        columns = x[seen][:, [model.columns.index(name) for name in names]]
        where = "y" if y.shape[1] == 1 else f"the series {(model.series_names or range(y.shape[1]))[i]!r}"
        check_independent(columns, names, None, where)
        absorbed = _absorbed(model, x, len(y)) if absorbed is None else absorbed
        lengths = np.linalg.norm(paths := absorbed[seen, i], axis=0)
        if lengths.any():
            paths = scipy.linalg.orth(paths[:, lengths > 0] / lengths[lengths > 0], 1e-11)
            check_independent(columns, names, paths, where)
        # The filter squares the closeness of coefficients that are states, and so has half the digits for them.
        states = [k for k, name in enumerate(names) if f"{name}_coef" not in model.declare()]
        if states and (close := _collinear(columns[:, states], [names[k] for k in states], paths, 3e-7)):
            warn(
                f"The {close} so nearly collinear with the rest of the model that rounding may spoil every result. "
                "Subtract a typical value from a regressor that is far from zero, or drop one."
            )


def check_independent(columns: np.ndarray, names: Any, absorbed: np.ndarray | None = None, where: str = "y") -> None:
    """Raise if some combination of `columns` is zero, or lies in the span of the orthonormal `absorbed`."""
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.all():
        raise ValueError(
            f"the regressor {names[np.argmin(lengths)]!r} is zero wherever {where} is observed, so it is collinear "
            "with any other and its effect cannot be estimated"
        )
    if subject := _collinear(columns, names, absorbed, 1e-10):
        other = "" if absorbed is None else " with the model's own level, trend, seasonal or constant"
        other += "" if where == "y" else f" where {where} is observed"
        raise ValueError(f"the {subject} collinear{other}, so the effects cannot be told apart. Drop a regressor.")


def _collinear(columns: np.ndarray, names: Any, absorbed: np.ndarray | None, tolerance: float) -> str | None:
    """The regressors of which some combination is within `tolerance` of `absorbed`, as the subject of a sentence."""
    columns = columns / np.linalg.norm(columns, axis=0)
    rest = columns if absorbed is None else columns - absorbed @ (absorbed.T @ columns)
    _, values, vectors = np.linalg.svd(rest, full_matrices=False)
    if values[-1] >= tolerance:
        return None
    involved = [repr(name) for name, share in zip(names, vectors[-1], strict=True) if abs(share) > 1e-6]
    return f"regressors {', '.join(involved)} are" if len(involved) > 1 else f"regressor {involved[0]} is"
