"""What tracing a model tells of its system, before any value is known."""

import functools
from typing import Any

import jax
import numpy as np

from jaxss.inference.engine import Layout
from jaxss.inference.kalman import KalmanEngine
from jaxss.inference.verbs import engine_type
from jaxss.models.protocol import ModelProtocol


def _abstract_system(model: ModelProtocol, x: Any) -> Any:
    params: Any = {name: np.zeros(kind.shape) for name, kind in model.declare().items()}
    return jax.eval_shape(lambda params, x: model.system_at(params, x), params, x)


def layout_of(model: ModelProtocol, x: Any) -> Layout:
    """The layout of the system of `model`, given checked regressors."""
    leaves, tree = jax.tree.flatten(x)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    return _layout(model.unrestricted(), tree, shapes, jax.dtypes.canonicalize_dtype(float))


@functools.lru_cache(maxsize=256)
def _layout(model: ModelProtocol, tree: Any, leaves: tuple[Any, ...], _dtype: Any) -> Layout:
    system = _abstract_system(model, tree.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in leaves))
    return engine_type(system).layout(system)


def check_linear(model: ModelProtocol, x: Any, caller: str, remedy: str) -> None:
    """Raise unless `model` is linear and Gaussian."""
    if layout_of(model, x).engine is not KalmanEngine:
        system = type(_abstract_system(model.unrestricted(), x)).__name__
        why = f"but {model!r} builds a {system}" if hasattr(model, "build") else f"which {model!r} is not"
        raise TypeError(f"{caller} needs a linear Gaussian model, {why}. {remedy}")
