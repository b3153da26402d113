"""A user's own switching state-space model."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss.models.base import Params, of_one_type
from jaxss.models.custom import checked_declarations
from jaxss.models.markov.base import Inference, RegimeModel, RegimeProbabilities
from jaxss.models.parameters import Parameter, Simplex
from jaxss.switching import collapse, kim
from jaxss.switching.collapse import Outlook
from jaxss.switching.system import SwitchingSystem


class SwitchingModel(RegimeModel):
    """A model given by a function from parameters to a `SwitchingSystem`. Its likelihood is Kim's approximation.

    The likelihood is climbed from four scattered starts. The regimes are numbered as `build` lists them, so to give
    them a stable order, build it in: a `Real` low mean and a `Positive` jump, say, in place of two free means.

    Args:
        build: ``build(params, x)`` returns a `SwitchingSystem`, using `jax.numpy`.
        params: declarations as for `Model`; ``Simplex((k, k))`` suits transition probabilities.
    """

    _searches = 4

    def __init__(
        self, build: Callable[[Params, Any], SwitchingSystem], params: Mapping[str, Parameter | ArrayLike]
    ) -> None:
        self.build, self._declared = build, checked_declarations(build, params)

    def _declare(self) -> dict[str, Parameter]:
        return dict(self._declared)

    def _system(self, params: Params, x: Any) -> SwitchingSystem:
        system = self.build(params, x)
        if not isinstance(system, SwitchingSystem):
            raise TypeError(f"build must return a SwitchingSystem, got {type(system).__name__}")
        return system

    def system(self, params: Mapping[str, ArrayLike], x: Any = None) -> SwitchingSystem:
        """The system at `params`, for `filter`, `smooth` and `forecast`."""
        params, x = self._complete(params), self._regressors(x)
        return self._system(of_one_type(params, x), x)

    def _starts(self, y: Array, x: Any, scales: Params) -> list[Params]:
        """Regimes that start alike stay alike, so all but the values that the user gave are scattered at once."""
        centre, rng = super()._starts(y, x, scales)[0], np.random.default_rng(0)

        def scattered(name: str, kind: Parameter, first: bool) -> Array:
            value = centre[name]
            if kind.start is not None and first:
                return value
            if isinstance(kind, Simplex) and kind.start is None and kind.shape == kind.shape[:1] * 2:
                value = 0.2 * value + 0.8 * np.eye(len(value))
            free, shift = kind.unconstrain(value, scales[name]), 0.5 * rng.normal(size=kind.size)
            return kind.constrain(jnp.where(kind.roots, free * np.exp(shift), free + shift), scales[name])

        return [{name: scattered(name, kind, i == 0) for name, kind in self._declared} for i in range(16)]

    def _loglik(self, params: Params, y: Any, x: Any) -> Array:
        system = self._system(params, x)
        return kim.run(system, kim.checked_rows(system, y))[1].step_loglik.sum()

    def _infer(self, params: Params, y: Array, x: Any) -> Inference:
        system = self._system(params, x)
        regimes, filtered = kim.run(system, kim.checked_rows(system, y))
        smoothed, mean, cov = collapse.backward(regimes, filtered)
        probs = RegimeProbabilities(jnp.exp(filtered.log_predicted), jnp.exp(filtered.laws.log_weights), smoothed)
        states = {f"state_{i}": (mean[:, i], cov[:, i, i]) for i in range(mean.shape[1])}
        variance = jnp.diagonal(filtered.prediction[1], axis1=1, axis2=2)
        return Inference(probs, regimes.log_moves, filtered.step_loglik, filtered.prediction[0], variance, states)

    def _outlook(self, params: Params, y: Array, x: Any, steps: int) -> Outlook:
        system = self._system(params, x)
        return kim.outlook(*kim.run(system, kim.checked_rows(system, y), steps))

    def __repr__(self) -> str:
        return f"SwitchingModel({getattr(self.build, '__name__', 'build')}, params={list(self._declare())})"
