"""The result of `find_regimes` as the parts of an archive, and back."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxss.estimate.dirichlet.gibbs import DPPosterior
from jaxss.models.registry import model_class
from jaxss.results.outputs.saving import data_from, data_parts
from jaxss.series.data import Data


def posterior_parts(data: Data, posterior: DPPosterior) -> dict[str, Any]:
    """The data, the model's settings, and the draws."""
    model: Any = posterior.model
    settings = {field.name: getattr(model, field.name) for field in dataclasses.fields(model) if field.init}
    own = [field.name for field in dataclasses.fields(posterior) if field.name not in ("model", "_sampler")]
    draws = {name: getattr(posterior, name) for name in own}
    return data_parts(data) | {"type": type(model).__name__, "settings": settings, "posterior": draws}


def posterior_from(parts: Mapping[str, Any]) -> tuple[Data, DPPosterior]:
    """What `posterior_parts` described."""
    data, model = data_from(parts), model_class(parts["type"])(**parts["settings"])
    return data, DPPosterior(model=model, _sampler=model.sampler(data.y, data.x), **parts["posterior"])
