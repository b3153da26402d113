"""Models as plain settings, which JSON can hold, and back."""

from typing import Any

import numpy as np

from jaxss.models.base import BaseModel
from jaxss.models.component import Sum, summed
from jaxss.models.parameters.restrictions import Restrictions
from jaxss.models.registry import REGISTRY, model_class
from jaxss.models.vector.across import Across


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"its setting {value!r} is not plain data")


def describe_restrictions(restrictions: Restrictions) -> dict[str, Any]:
    """The fixed values, the ties and the bounds, as plain data. An infinite bound is None."""
    return {
        "fixed": {label: np.asarray(value).tolist() for label, value in restrictions.fixed.items()},
        "ties": {label: [leader, float(factor)] for label, (leader, factor) in restrictions.ties.items()},
        "bounds": {
            label: [None if np.isinf(end) else end for end in pair] for label, pair in restrictions.bounds.items()
        },
    }


def restricted_as(model: BaseModel, description: Any) -> BaseModel:
    """`model`, with the restrictions that `describe_restrictions` described in place of its own."""
    return model.unrestricted().bound(**description["bounds"]).tie(**description["ties"]).fix(**description["fixed"])


def describe(model: BaseModel) -> dict[str, Any]:
    """The model's type, settings and restrictions. A TypeError if it holds code, as a `Model` does.

    It covers every model in the registry, each of which keeps the arguments of its constructor in attributes.
    """
    model = model.with_own_series() if model.restrictions and model.series_names else model
    restrictions = describe_restrictions(model.restrictions)
    if not model.restrictions.only_whole(model.declare()):  # A type of its own, which no older release can misread.
        return {"type": "Restricted", "model": describe(model.unrestricted()), **restrictions}
    model = model.as_written() if isinstance(model, Across) else model
    fixed, name = restrictions["fixed"], type(model).__name__
    if isinstance(model, Sum):
        return {"type": "Structural", "components": [describe(part) for part in model.components], "fixed": fixed}
    try:
        if name not in REGISTRY or model_class(name) is not type(model):
            raise TypeError("it is not one of the library's models")
        settings = {key: _plain(value) for key, value in model.settings().items()}
    except TypeError as error:
        raise TypeError(f"a {name} cannot be described by plain settings: {error}") from None
    return {"type": name, "settings": settings, "fixed": fixed}


def rebuild(description: Any) -> BaseModel:
    """The model that `describe` described. A ValueError if the description is not valid."""
    try:
        if description["type"] == "Restricted":
            return restricted_as(rebuild(description["model"]), description)
        if description["type"] == "Structural":
            parts: Any = tuple(rebuild(part) for part in description["components"])
            model: BaseModel = summed(parts)
        else:
            model = model_class(description["type"])(**description["settings"])
        return model.fix(**description["fixed"])
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"the description of the model is not valid: {error!r}") from None
