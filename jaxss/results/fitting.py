"""`fit` and `load`, and the choice of the kind of result."""

import dataclasses
import math
import os
from typing import Any

from jaxss._support.checks import check_option
from jaxss._support.precision import in_float64
from jaxss.estimate.objective import check_model
from jaxss.inference.censored.data import Censored
from jaxss.inference.nonlinear.system import NonlinearSystem
from jaxss.linear.observations import check_plain
from jaxss.linear.system import StateSpace
from jaxss.models.base import BaseModel, LinearModel
from jaxss.models.custom import Model
from jaxss.models.markov.regression import MarkovRegression
from jaxss.models.non_gaussian import NonGaussian
from jaxss.results.base import Fit
from jaxss.results.estimation import METHODS
from jaxss.results.outputs import saving
from jaxss.results.padding import layout_of
from jaxss.results.state_space import StateSpaceFit
from jaxss.series.data import Data, as_data
from jaxss.series.regressors import for_model, regressor_names


@in_float64
def _kind_of_system(model: BaseModel, data: Data) -> type | None:
    """What a user's own model builds."""
    return layout_of(model, for_model(model, data.x, data.index)).kind if isinstance(model, Model) else None


def result_type(model: BaseModel, data: Data) -> type[Fit]:
    """The class that fits `model` to `data` and reports on it."""
    kind = _kind_of_system(model, data)
    if isinstance(data.y, Censored):
        from jaxss.results.censored import CensoredFit

        if isinstance(model, NonGaussian):
            model._check_plain(data.y)
        if not isinstance(model, LinearModel) or kind not in (None, StateSpace):
            check_plain(data.y, repr(model._for_data(data.y)))
        return CensoredFit
    if isinstance(model, MarkovRegression) or getattr(kind, "_has_regimes", False):
        from jaxss.results.regimes.known import RegimeFit

        return RegimeFit
    if isinstance(model, NonGaussian):
        from jaxss.results.non_gaussian import NonGaussianFit

        return NonGaussianFit
    if kind is NonlinearSystem:
        from jaxss.results.nonlinear import NonlinearFit

        return NonlinearFit
    return StateSpaceFit if isinstance(model, LinearModel) else Fit


@in_float64
def fit(model: BaseModel, y: Any, x: Any = None, *, method: str = "mle", **options: Any) -> Any:
    """Estimate a model, and return a result that reports, decomposes, forecasts and plots.

    It computes in float64 whatever JAX's mode, and the result holds NumPy and pandas objects. The first fit of a
    model compiles it; later ones, to series of a similar length, do not.

    Args:
        model: any model.
        y: a pandas Series or DataFrame, an array or a list. NaN is missing, and skipped dates become gaps.
            It may be `Censored`, or text with limits such as ``"<16"``.
        x: regressors. A frame is matched to `y` by date and to the model by column name; an array by position.
        method: ``"mle"``, ``"em"`` or ``"nuts"``; for censored data, also ``"importance"``, ``"mcem"`` or
            ``"sem"``, which are `monte_carlo_mle`'s. A family such as `Poisson` takes ``"importance"`` too.
        **options: those of the function of that name, such as `start`, `searches` or `priors`. For ``"nuts"``,
            `key` is a JAX random key or an integer seed, by default 0.

    Returns:
        A `Fit`. For a linear Gaussian model it is a `StateSpaceFit`.

    Raises:
        ValueError: if the dates are duplicated, unordered or irregular, the regressors are missing or collinear, or
            the observations are too few or constant.

    Example:
        >>> result = fit(Level() + Noise(), datasets.nile())
        >>> round(result.forecast(1)["mean"].iloc[0])
        798
    """
    check_model(model)
    check_option("method", method, METHODS)
    data = as_data(y, x, regressor_names(model))
    kind = result_type(model, data)
    inputs = kind._arrays(model, data, method)
    kind._check(model, data, inputs[1])
    result = kind(model, data, kind._estimate(model, *inputs, len(data), method, options))
    result._inputs = inputs
    result._review()
    return result


@in_float64
def load(path: str | os.PathLike[str], model: BaseModel | None = None) -> Any:
    """Read a result that `Fit.save` wrote. Nothing in the file is ever run as code.

    Args:
        path: the file.
        model: a user's own `Model`, which a file cannot hold. It must give the saved log-likelihood.

    Raises:
        ValueError: if the file is damaged, is not a saved fit or comes from a newer version, or the model is wrong.
    """
    saved = saving.read(path)
    chosen = saved.model if model is None else model
    if chosen is None:
        raise ValueError(f"{path} holds a fit of {saved.description}, whose code is not saved. Pass it as `model`.")
    check_model(chosen)
    if {name: kind.shape for name, kind in chosen._declare().items()} != saved.shapes:
        raise ValueError(f"{path} holds a fit of {saved.description}, whose parameters are not those of {chosen!r}")
    fixed = {name: saved.estimation.params[name].tolist() for name in saved.fixed}
    chosen = chosen._with_fixed({}).fix(**fixed)
    result = result_type(chosen, saved.data)(chosen, saved.data, saved.estimation)
    if model is not None:
        afresh = type(result)(chosen, saved.data, dataclasses.replace(saved.estimation, loglik=None))
        # A sampled likelihood comes from other draws in another process or release.
        found, slack = afresh.loglik, 10 * getattr(afresh, "loglik_stderr", 0.0)
        if not math.isclose(found, saved.loglik, rel_tol=1e-7, abs_tol=max(slack, 1e-6)):
            raise ValueError(
                f"this is not the model that was saved in {path}: at the saved parameters its log-likelihood is "
                f"{found:.6f}, not {saved.loglik:.6f}"
            )
    result.loglik = saved.loglik
    return result
