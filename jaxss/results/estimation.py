"""Running an estimator, and what is kept of it."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxss._support.checks import check_option
from jaxss._support.hints import argument_suggestion, described
from jaxss._support.precision import on_host
from jaxss._support.status import Status
from jaxss.estimate.by_size.estimator import mle_by_size
from jaxss.estimate.maximum_likelihood import mle
from jaxss.estimate.samplers.mixing import R_HAT_LIMIT
from jaxss.inference.transforms import BoxCox
from jaxss.models.base import BaseModel
from jaxss.models.parameters.basic import Parameter
from jaxss.series.data import Data

if TYPE_CHECKING:
    from jaxss.estimate.samplers.posterior import Posterior

_FOR_CENSORED = {"importance": "importance-sampling ML", "mcem": "Monte Carlo EM", "sem": "stochastic EM"}
METHODS = {"mle": "maximum likelihood", "em": "EM", "nuts": "NUTS", "ols": "least squares"} | _FOR_CENSORED
MOST_DRAWS = 500


@dataclasses.dataclass(frozen=True)
class Estimation:
    """What an estimator found, in NumPy arrays.

    Attributes:
        method: the estimator's name.
        params: every parameter, the fixed ones included; for a sampler, the posterior means.
        loglik: the log-likelihood there, or None if the estimator does not give it.
        status: a `Status` code.
        iterations: the optimiser's steps.
        rows: how many leading rows of the data it saw.
        options: those it was given, or None if they were lost in saving.
        data: those that it saw, if they have since been revised.
        posterior: a sampler's draws.
        sample: draws of the parameters around a maximum, for results to average over, or None.
        transform: that of y which the model describes, or None. `loglik` is then that of the transformed values.
        request: the model as it was asked for, if the data had yet to complete it.
    """

    method: str
    params: dict[str, np.ndarray]
    loglik: float | None
    status: int
    iterations: int
    rows: int
    options: Mapping[str, Any] | None
    data: Data | None = dataclasses.field(default=None, kw_only=True)
    posterior: "Posterior | None" = None
    transform: BoxCox | None = None
    request: BaseModel | None = None
    sample: list[dict[str, np.ndarray]] | None = None

    @property
    def converged(self) -> bool:
        mixed = self.posterior is None or all((r_hat < R_HAT_LIMIT).all() for r_hat in self.posterior.r_hat.values())
        return self.status == Status.OK and mixed

    @property
    def message(self) -> str:
        if self.status == Status.OK and not self.converged:
            return f"Not converged: R-hat is above {R_HAT_LIMIT}. Raise `warmup` and `draws`."
        return Status(self.status).message

    def draws(self, model: BaseModel) -> list[dict[str, np.ndarray]]:
        """The parameter values that results average over: the estimate, or evenly spaced posterior draws."""
        if self.posterior is None:
            return self.sample or [self.params]
        total = self.posterior.diverging.size
        flat = {name: np.reshape(s, (total, *s.shape[2:])) for name, s in self.posterior.samples.items()}
        chosen = np.linspace(0, total, min(total, MOST_DRAWS), endpoint=False).astype(int)
        return [completed(model, {name: sample[i] for name, sample in flat.items()}) for i in chosen]


def estimator_of(method: str, family: str = "") -> Callable[..., Any]:
    """The function behind one of `METHODS`. Each is imported on first use, since NumPyro takes a second to load."""
    if family == "factors" and method in ("mle", "em"):
        from jaxss.estimate.factors.estimator import factor_mle

        return factor_mle
    if method == "nuts":
        from jaxss.estimate.samplers.hamiltonian import nuts

        return nuts
    if method == "em":
        from jaxss.estimate.em_algorithm.estimator import em

        return em
    if method == "ols":
        from jaxss.estimate.vector_least_squares import least_squares

        return least_squares
    if method in _FOR_CENSORED:
        from jaxss.estimate.monte_carlo.estimator import monte_carlo_mle

        return monte_carlo_mle
    return mle


def completed(model: BaseModel, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Every parameter as a float64 array, given concrete `values` of the free ones."""
    return {name: np.asarray(value, float) for name, value in model.completed(values).items()}


def check_options(method: str, options: Mapping[str, Any], family: str = "") -> None:
    """Raise unless the estimator of `method` takes all the `options`."""
    parameters = inspect.signature(estimator_of(method, family)).parameters
    known = [name for name, kind in parameters.items() if kind.kind == kind.KEYWORD_ONLY or name == "key"]
    if unknown := [name for name in options if name not in known]:
        hint = argument_suggestion(unknown[0], [*known, "x", "transform"])
        raise TypeError(f"method={method!r} has no option {unknown[0]!r}; it has {', '.join(known) or 'none'}.{hint}")


def as_key(key: Any) -> jax.Array:
    """A JAX random key, from one or from an integer seed."""
    if isinstance(key, int | np.integer):
        return jax.random.key(int(key))
    if not isinstance(key, jax.Array):
        raise TypeError(f"key must be a JAX random key or an integer seed, got {described(key)}")
    return key


def _centre(kind: Parameter, sample: np.ndarray) -> np.ndarray:
    """The posterior mean; or the nearest draw, since a mean of stationary polynomials need not be stationary."""
    draws = sample.reshape(-1, *kind.shape)
    mean = np.asarray(draws.mean(0))
    return mean if kind.allows(mean) else draws[((draws - mean) ** 2).reshape(len(draws), -1).sum(1).argmin(), ...]


def with_defaults(model: BaseModel, x: Any, method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The estimator's options, with those that `fit` sets unless the user does."""
    rest = dict(options)
    if method == "mle" and "start" not in rest and not model.family:
        rest.setdefault("searches", model.search_plan(x).thorough)
    return rest


def estimate(model: BaseModel, y: Any, x: Any, rows: int, method: str, options: Mapping[str, Any]) -> Estimation:
    """Run one of `METHODS` in float64 mode, on arrays whose first `rows` rows are the data."""
    check_option("method", method, METHODS)
    estimator = estimator_of(method, model.family)
    if options:
        check_options(method, options, model.family)
    rest = with_defaults(model, x, method, options)
    if method in _FOR_CENSORED:
        estimator = functools.partial(estimator, as_key(rest.pop("key", 0)), method=method)
    if estimator is mle and model.parameters:
        estimator = mle_by_size
    if method != "nuts":
        found = on_host(estimator(model, y, x, **rest))
        return Estimation(
            method, found.params, float(found.loglik), int(found.status), int(found.iterations), rows, options
        )
    posterior = on_host(estimator(as_key(rest.pop("key", 0)), model, y, x, **rest))
    params = {name: _centre(model.parameters[name], sample) for name, sample in posterior.samples.items()}
    params = completed(model, params)
    return Estimation(method, params, None, int(posterior.status), 0, rows, options, posterior)
