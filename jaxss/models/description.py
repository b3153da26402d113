"""Models as plain settings, which JSON can hold, and back."""

import importlib
import inspect
from typing import Any

import numpy as np

from jaxss.models.base import BaseModel
from jaxss.models.structural import Structural, summed


def _public(name: str) -> type[BaseModel] | None:
    kind = getattr(importlib.import_module("jaxss"), name, None)
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"its setting {value!r} is not plain data")


def describe(model: BaseModel) -> dict[str, Any]:
    """The model's type, settings and fixed values. A TypeError if it holds code, as a `Model` does.

    It covers every public model that keeps each argument of its constructor in an attribute of the same name.
    """
    fixed = {name: np.asarray(value).tolist() for name, value in model.fixed.items()}
    if isinstance(model, Structural):
        return {"type": "Structural", "components": [describe(part) for part in model.components], "fixed": fixed}
    name = type(model).__name__
    try:
        if _public(name) is not type(model):
            raise TypeError("it is not one of the library's models")
        settings = {key: _plain(getattr(model, key)) for key in inspect.signature(type(model)).parameters}
    except (TypeError, AttributeError) as error:
        raise TypeError(f"a {name} cannot be described by plain settings: {error}") from None
    return {"type": name, "settings": settings, "fixed": fixed}


def rebuild(description: Any) -> BaseModel:
    """The model that `describe` described. A ValueError if the description is not valid."""
    try:
        if description["type"] == "Structural":
            parts: Any = tuple(rebuild(part) for part in description["components"])
            model: BaseModel = summed(parts)
        elif kind := _public(description["type"]):
            model = kind(**description["settings"])
        else:
            raise ValueError(f"there is no model called {description['type']!r}")
        return model.fix(**description["fixed"])
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"the description of the model is not valid: {error!r}") from None
