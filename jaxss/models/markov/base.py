"""What the models with a known number of regimes have in common."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.records import record
from jaxss.linear.verbs import Observations
from jaxss.models.base import BaseModel, Params, as_data, of_one_type

if TYPE_CHECKING:
    from jaxss.switching.collapse import Outlook


@record
class RegimeProbabilities:
    """(n, k) probabilities of the regimes given the rows before each one, up to it, and given all."""

    predicted: Array
    filtered: Array
    smoothed: Array


class Inference(NamedTuple):
    """All that a model says about the dates of the data.

    Attributes:
        probs: those of the regimes.
        log_moves: (k, k) or (n, k, k).
        step_loglik: (n,).
        mean, variance: (n, p), of each row given those before it; NaN where the model gives no prediction.
        components: smoothed (n,) means and variances by name.
    """

    probs: RegimeProbabilities
    log_moves: Array
    step_loglik: Array
    mean: Array
    variance: Array
    components: dict[str, tuple[Array, Array]]


class RegimeModel(BaseModel):
    """A model whose regime follows a hidden Markov chain."""

    @abc.abstractmethod
    def _infer(self, params: Params, y: Array, x: Any) -> Inference:
        """Filter and smooth."""

    @abc.abstractmethod
    def _outlook(self, params: Params, y: Array, x: Any, steps: int) -> "Outlook":
        """Where a forecast after `y` starts. `x` goes on for `steps` more rows."""

    def _plain(self, y: Any) -> Any:
        if isinstance(y, Observations):
            raise TypeError(f"{type(self).__name__} takes plain observations, not {type(y).__name__}")
        return y

    def _for_data(self, y: Any) -> Any:
        self._plain(y)
        return self

    def probabilities(self, params: Mapping[str, ArrayLike], y: ArrayLike, x: Any = None) -> RegimeProbabilities:
        """The probabilities of the regimes at `params`. It works under `jit`, `vmap` and `grad`."""
        return _probabilities(self, self._complete(params), self._plain(as_data(y)), self._regressors(x))


@jax.jit
def _probabilities(model: RegimeModel, params: Params, y: Array, x: Any) -> RegimeProbabilities:
    return model._infer(of_one_type(params, y, x), y, x).probs
