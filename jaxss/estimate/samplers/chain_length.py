"""How long a Markov chain must run to estimate a quantile (Raftery and Lewis 1992)."""

import dataclasses
import math
import statistics

import numpy as np
from jax.typing import ArrayLike

from jaxss._support.checks import as_array, is_traced

_SETTLED = 0.001  # The warm-up ends when the chance of lying below the quantile is this near its limit.


@dataclasses.dataclass(frozen=True)
class ChainLength:
    """The result of `raftery_lewis`.

    Attributes:
        length: the steps to take, the warm-up included.
        warmup: how many of the first steps to discard.
        thin: the spacing at which lying below the quantile behaves like a first-order Markov chain.
        independent_length: the draws that would be needed if they were independent.
        dependence: `length` over `independent_length`. Above 5 or so, the chain mixes badly.
    """

    length: int
    warmup: int
    thin: int
    independent_length: int
    dependence: float


def _runs(below: np.ndarray, size: int) -> np.ndarray:
    """How often each pattern of `size` successive zeros and ones occurs, with an axis for each place."""
    codes = np.lib.stride_tricks.sliding_window_view(below, size) @ 2 ** np.arange(size)[::-1]
    return np.bincount(codes, minlength=2**size).reshape((2,) * size)


def _is_first_order(below: np.ndarray) -> bool:
    """Whether BIC prefers a first-order Markov chain to a second-order one, which has two more parameters."""
    triples = _runs(below, 3)
    middle = np.maximum(triples.sum((0, 2), keepdims=True), 1)
    expected = triples.sum(0, keepdims=True) * triples.sum(2, keepdims=True) / middle
    seen = triples > 0
    deviance = 2 * triples[seen] @ np.log(triples[seen] / expected[seen])
    return deviance <= 2 * math.log(triples.sum())


def raftery_lewis(
    chain: ArrayLike, *, quantile: float = 0.025, accuracy: float = 0.005, probability: float = 0.95
) -> ChainLength:
    """How long a Markov chain must run to estimate a quantile, judged from a pilot run (Raftery and Lewis 1992).

    Whether each draw lies below the quantile is treated as a Markov chain with two states. It cannot be traced.

    Args:
        chain: (steps,), the successive values of one number, such as ``posterior.samples["level_var"][0]`` or an
            entry of stochastic EM's ``chain``. It needs at least as many steps as independent draws would.
        quantile: the share of the distribution that lies below the value of interest.
        accuracy, probability: that share is to be estimated to within plus or minus `accuracy`, with this probability.

    Example:
        >>> draws = np.random.default_rng(0).normal(size=2000)
        >>> raftery_lewis(draws, quantile=0.5, accuracy=0.025).independent_length
        1537
    """
    if is_traced(chain):
        raise TypeError("raftery_lewis needs the values of its chain, so call it outside jit and vmap")
    for name, value in {"quantile": quantile, "accuracy": accuracy, "probability": probability}.items():
        if not 0 < value < 1:
            raise ValueError(f"{name} must lie between 0 and 1, got {value}")
    draws = np.asarray(as_array("chain", chain), float)
    if draws.ndim != 1:
        raise ValueError(f"chain must have shape (steps,), got {draws.shape}. Pass one chain of one number at a time.")
    if not np.isfinite(draws).all():
        raise ValueError(f"chain is not finite at step {np.argmin(np.isfinite(draws))}")
    per_variance = (statistics.NormalDist().inv_cdf((1 + probability) / 2) / accuracy) ** 2
    independent = math.ceil(quantile * (1 - quantile) * per_variance)
    if len(draws) < max(independent, 3):
        raise ValueError(
            f"chain must have at least {max(independent, 3)} steps for this accuracy, but has {len(draws)}. "
            "Run it for longer, or give a larger accuracy."
        )

    below, thin = (draws <= np.quantile(draws, quantile)).astype(int), 1
    while len(below[::thin]) > 3 and not _is_first_order(below[::thin]):
        thin += 1
    pairs = _runs(below[::thin], 2)
    if not (pairs[0, 1] and pairs[1, 0] and pairs.trace()):
        raise ValueError(
            f"chain must cross its {quantile:g} quantile in both directions, and not at every step. "
            "This one is constant, stuck, drifting or periodic, so no length can be told from it."
        )
    down, up = pairs[0, 1] / pairs[0].sum(), pairs[1, 0] / pairs[1].sum()
    memory = abs(1 - down - up)
    forgotten = math.log(_SETTLED * (down + up) / max(down, up)) / math.log(memory) if memory else 1
    warmup = thin * math.ceil(forgotten)
    length = warmup + thin * math.ceil(down * up * (2 - down - up) / (down + up) ** 3 * per_variance)
    return ChainLength(length, warmup, thin, independent, length / independent)
