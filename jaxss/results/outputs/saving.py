"""A model, data and a whole fit as the parts of an archive, and back."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxss.inference.transforms import BoxCox
from jaxss.linear.observations import Observations
from jaxss.models.base import BaseModel
from jaxss.models.description import describe, describe_restrictions, rebuild, restricted_as
from jaxss.results.estimation import METHODS, Estimation
from jaxss.results.outputs import archive
from jaxss.results.outputs.archive import Format, WrongModel
from jaxss.results.solution import Solution
from jaxss.results.transformed import solution_of
from jaxss.series.data import Data
from jaxss.series.index_settings import index_from

MODEL_PARTS = "description", "model", "restrictions"
"""Those of `model_parts` that are plain JSON."""

FIT, FITS = Format("jaxss-fit", 1, (*MODEL_PARTS, "request")), Format("jaxss-fits", 1, MODEL_PARTS)
ADJUSTMENT, REGIMES = Format("jaxss-adjustment", 1), Format("jaxss-regimes", 1)
DISAGGREGATION = Format("jaxss-disaggregation", 1)
_NUMBERS = ("loglik", "status", "iterations", "rows")


def with_transform(kind: Format) -> Format:
    """The format for a result with a transform. It has its own name, so that no older release can ignore that part."""
    return kind._replace(name=f"{kind.name}-transformed")


def format_for(kind: Format, parts: Mapping[str, Any]) -> Format:
    """The one of `kind` and `with_transform` that suits these `parts`."""
    return with_transform(kind) if "transform" in parts else kind


def model_parts(model: BaseModel) -> dict[str, Any]:
    """A model's settings, or None for those if it holds code; and what is needed to know such a model again."""
    try:
        settings = describe(model)
    except TypeError:
        settings = None
    shapes = {name: kind.shape for name, kind in model.declare().items()}
    parts = {"description": repr(model), "model": settings, "shapes": shapes}
    if model.restrictions.only_whole(model.declare()):
        return parts | {"fixed": list(model.fixed)}
    return parts | {"restrictions": describe_restrictions(model.restrictions)}


def model_from(parts: Mapping[str, Any], given: Any, series: tuple[Any, ...], params: Mapping[str, Any]) -> BaseModel:
    """The model that `model_parts` described, or the one `given` in its place, with the saved restrictions."""
    holds = f"the file holds a fit of {parts['description']}"
    if given is None and parts["model"] is None:
        raise WrongModel(f"{holds}, whose code is not saved. Pass it as `model`.")
    model = (rebuild(parts["model"]) if given is None else given).for_series(series)
    if {name: kind.shape for name, kind in model.declare().items()} != parts["shapes"]:
        raise WrongModel(f"{holds}, whose parameters are not those of {model!r}")
    if "restrictions" in parts:
        return restricted_as(model, parts["restrictions"])
    return model.unrestricted().fix(**{name: params[name].tolist() for name in parts["fixed"]})


def data_parts(data: Data, index: Any = None) -> dict[str, Any]:
    """The arrays and the labels of `data`. An `index` stands in for the settings of its own."""
    index = archive.index_settings(data.index) if index is None else index
    parts = {
        "y": data.y,
        "x": data.x,
        "index": index,
        "names": archive.label(data.names),
        "regressors": data.regressors,
    }
    parts |= {"columns": archive.label(data.columns)} if any(data.columns) else {}
    return parts if data.fill is None else parts | {"fill": np.asarray(data.fill)}


def data_from(parts: Mapping[str, Any], index: pd.Index | None = None) -> Data:
    """The data that `data_parts` described, with its own index or the one given."""
    index = index_from(parts["index"]) if index is None else index
    fill = float(parts["fill"]) if "fill" in parts else None
    data = Data(parts["y"], parts["x"], index, parts["names"], parts["regressors"], parts.get("columns", ()), fill)
    if not (isinstance(data.y, np.ndarray | Observations) and data.values.shape[1] == len(data.names)):
        raise ValueError("its parts do not agree")
    return data


def saved_options(options: Mapping[str, Any] | None) -> Any:
    """The options that a refit needs, or None if some are objects."""
    kept = options and {
        name: dict(value.items()) if isinstance(value, pd.Series) else value
        for name, value in options.items()
        if name not in ("key", "progress")
    }
    try:
        archive.encoded(kept, [])
    except TypeError:
        return None
    return kept


def fit_parts(solution: Solution) -> dict[str, Any]:
    """All that a saved fit holds."""
    estimation = solution.estimation
    return (
        model_parts(solution.model)
        | ({} if estimation.data is None else {"estimated_from": data_parts(estimation.data)})
        | data_parts(solution.data)
        | {"method": estimation.method, "params": estimation.params, "options": saved_options(estimation.options)}
        | {"posterior": estimation.posterior, "estimation": {name: getattr(estimation, name) for name in _NUMBERS}}
        | {"loglik": solution.loglik}
        | ({"transform": dataclasses.astuple(estimation.transform)} if estimation.transform else {})
        | ({"request": describe(estimation.request)} if estimation.request else {})
    )


def check_same_loglik(found: float, saved: Any, stderr: float = 0.0) -> None:
    """Raise unless a model that the user supplied gives the `saved` log-likelihood, within its Monte Carlo error."""
    if not math.isclose(found, saved, rel_tol=1e-7, abs_tol=max(10 * stderr, 1e-6)):
        raise WrongModel(
            f"this is not the model that was saved: at the saved parameters its log-likelihood is {found:.6f}, not "
            f"{saved:.6f}"
        )


def check_unchanged(found: float, saved: Any) -> None:
    """For a file without a checksum: raise unless its estimates and its data give the `saved` log-likelihood."""
    if not math.isclose(found, saved, rel_tol=1e-7, abs_tol=1e-4):
        raise ValueError(f"its estimates and data give a log-likelihood of {found:.6f}, but it holds {saved:.6f}")


def is_reproducible(solution: Solution) -> bool:
    """Whether every release computes the same log-likelihood: it is not sampled, and no regressor needs centring."""
    return not solution.samples_loglik and solution.inputs.relabelling is None


def _afresh(solution: Solution) -> Solution:
    """`solution`, with a log-likelihood that is computed again."""
    estimation = solution.estimation
    # Least squares reports the likelihood at its maximum, and not at the unbiased covariance that it keeps.
    is_own = estimation.method == "ols" and solution.is_as_estimated
    loglik = solution.estimation_until(estimation.rows).loglik if is_own else None
    return solution_of(solution.model, solution.data, dataclasses.replace(estimation, loglik=loglik))


def solution_from(parts: Mapping[str, Any], model: Any) -> Solution:
    """The fit that `fit_parts` described. `model` is the user's, or None."""
    data, numbers = data_from(parts), parts["estimation"]
    numbers = numbers | ({"data": data_from(parts["estimated_from"])} if "estimated_from" in parts else {})
    estimation = Estimation(
        parts["method"], parts["params"], options=parts["options"], posterior=parts["posterior"], **numbers
    )
    if "transform" in parts:
        estimation = dataclasses.replace(estimation, transform=BoxCox(*parts["transform"]))
    if "request" in parts:
        estimation = dataclasses.replace(estimation, request=rebuild(parts["request"]))
    shapes = {name: value.shape for name, value in estimation.params.items()}
    if not (shapes == parts["shapes"] and estimation.method in METHODS and 0 < estimation.rows <= len(data)):
        raise ValueError("its parts do not agree")
    solution = solution_of(model_from(parts, model, data.names, estimation.params), data, estimation)
    if model is not None:
        afresh = _afresh(solution)
        check_same_loglik(afresh.loglik, parts["loglik"], afresh.loglik_stderr)
    elif "checksum" not in parts and is_reproducible(solution):
        check_unchanged(_afresh(solution).loglik, parts["loglik"])
    solution.loglik = parts["loglik"]
    return solution
