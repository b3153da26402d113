"""The sweeps of a Gibbs sampler as Markov chains: several starts, thinning, and means over every sweep."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax
from numpy.typing import NDArray

from jaxss._support.progress import progress_bar
from jaxss._support.records import record
from jaxss.estimate.dirichlet.agreement import FEWEST_DRAWS, chains_agree
from jaxss.estimate.dirichlet.labels import label_counts
from jaxss.estimate.samplers.chains import advance, first_states

_LONGEST_STEP = 50
"""Sweeps between returns to Python, where the progress bar moves and an interrupt is noticed."""


class Sweeper(Protocol):
    """A pytree of data and priors, with a sweep whose shapes are fixed."""

    @property
    def size(self) -> int:
        """The number of labels."""

    @property
    def attempts(self) -> int:
        """How many starts a chain tries."""

    @property
    def dimension(self) -> int:
        """How many parameters of each label the data determine, by which starts are compared."""

    def start(self, key: Array, attempt: Array, length: Array) -> Any:
        """A first state. It may arrange for inexact sweeps, within the ``length`` sweeps of an attempt."""

    def sweep(self, key: Array, state: Any) -> Any:
        """The next state."""

    def averaged(self, state: Any) -> dict[str, Array]:
        """What is averaged over every sweep."""

    def kept(self, state: Any) -> dict[str, Array]:
        """What is stored for a kept draw."""


def philox_key(key: Array) -> Array:
    """A Philox key derived from any key. On a CPU its draws compile four times faster than Threefry's."""
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl="philox4x32")


class _Chain(NamedTuple):
    """A chain that has made ``sweeps`` sweeps, with the ``sums`` of what is averaged over the current stage."""

    key: Array
    sweeps: Array
    state: Any
    sums: dict[str, Array]


@record
class _SweepStage:
    """A part of a run, which begins after ``begin`` sweeps and has a draw every ``thin`` sweeps."""

    sweeper: Sweeper
    begin: Any
    thin: Any

    def init(self, key: tuple[Array, Array]) -> _Chain:
        """A chain's start, from the run's key and the start's number. It will be judged after ``thin`` sweeps."""
        start_key, sweep_key = jax.random.split(jax.random.fold_in(*key))
        state = self.sweeper.start(start_key, key[1] % self.sweeper.attempts, self.thin)
        state = jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), state)
        sums = jax.tree.map(lambda a: jnp.zeros(a.shape), self.sweeper.averaged(state))
        return _Chain(sweep_key, jnp.zeros((), int), state, sums)

    def step(self, chain: _Chain) -> tuple[_Chain, dict[str, Array]]:
        """Sweep until the next draw, or for `_LONGEST_STEP` sweeps if that is sooner."""

        def sweep(index: Array, carry: tuple) -> tuple:
            state = self.sweeper.sweep(jax.random.fold_in(chain.key, index), carry[0])
            add = lambda total, new: jnp.where(index > self.begin, total, 0) + new  # noqa: E731
            return state, jax.tree.map(add, carry[1], self.sweeper.averaged(state))

        since_draw = (chain.sweeps - self.begin) % jnp.maximum(self.thin, 1)
        end = chain.sweeps + jnp.minimum(self.thin - since_draw, _LONGEST_STEP)
        state, sums = lax.fori_loop(chain.sweeps, end, sweep, (chain.state, chain.sums))
        return _Chain(chain.key, end, state, sums), self.sweeper.kept(state)


def _run_stage(
    sweeper: Sweeper, chains: list[_Chain], draws: int, thin: int, bar: Any
) -> tuple[list[_Chain], dict[str, NDArray]]:
    """The chains after ``draws * thin`` more sweeps, and the draws, with shape (chains, draws, ...)."""
    steps = [min(_LONGEST_STEP, thin - first) for first in range(0, max(thin, 1), _LONGEST_STEP)]
    stage = _SweepStage(sweeper, np.asarray(chains[0].sweeps)[0], np.int64(thin))
    chains, kept = advance(
        stage, chains, draws * len(steps), 1, lambda i: bar.update(steps[i % len(steps)]), len(steps)
    )
    return chains, {
        name: np.array([[np.asarray(draw[name])[0, 0] for draw in chain] for chain in kept]) for name in kept[0][0]
    }


def _scores(sweeper: Sweeper, draws: dict[str, NDArray], changes: NDArray) -> NDArray:
    """A rough log posterior mass of the mode that each start has reached, from a draw and its probabilities of change.

    It is the draw's fit, less Schwarz's penalty for each regime's parameters, plus the entropy of the dates of the
    changes. Without the last, a path with many short spells would always lose.
    """
    sizes = label_counts(draws["labels"][:, 0], sweeper.size)
    penalty, entropy = sweeper.dimension / 2 * np.log1p(sizes).sum(1), scipy.special.entr(changes).sum(1)
    return np.nan_to_num(draws["loglik"][:, 0] + draws["path_logprob"][:, 0] - penalty + entropy, nan=-np.inf)


def _best_starts(key: Array, sweeper: Sweeper, count: int, length: int, bar: Any) -> list[_Chain]:
    """For each of `count` chains, the best of its starts after `length` sweeps of each."""
    stage, last = _SweepStage(sweeper, np.int64(0), np.int64(length)), length // 6
    starts = [first_states(stage, (key[None], np.array([number]))) for number in range(count * sweeper.attempts)]
    _run_stage(sweeper, starts[:1], 1, 0, bar)  # This compiles the sweep once, before the threads start.
    starts, _ = _run_stage(sweeper, starts, 1, length - last, bar)
    starts, draws = _run_stage(sweeper, starts, 1, last, bar)
    if sweeper.attempts == 1:
        return starts
    changes = np.concatenate([start.sums["change"] for start in starts]) / last if last else np.zeros((len(starts), 0))
    best = _scores(sweeper, draws, changes).reshape(count, -1).argmax(1)
    return [starts[chain * sweeper.attempts + attempt] for chain, attempt in enumerate(best)]


def run_sweeps(
    key: Array,
    sweeper: Sweeper,
    *,
    warmup: int,
    max_warmup: int,
    draws: int,
    chains: int,
    thin: int,
    progress: bool | None,
) -> tuple[dict[str, NDArray], dict[str, NDArray], int]:
    """Evenly spaced draws with shape (chains, draws, ...), means over all chains and sweeps, and the sweeps discarded.

    Each chain spends the first three fifths of its warm-up on several starts, and goes on from the best. If the chains'
    draws disagree, they join the warm-up and new ones are made, as long as the warm-up stays within `max_warmup`.
    Chains run side by side in threads, which do not affect their values.
    """
    length, sweeps = 3 * warmup // (5 * sweeper.attempts), draws * thin
    with jax.enable_x64(True), progress_bar(chains * (warmup + sweeps), "sweeps", progress) as bar:
        sweeper = jax.tree.map(jnp.asarray, sweeper)
        running = _best_starts(philox_key(key), sweeper, chains, length, bar)
        running, _ = _run_stage(sweeper, running, 1, warmup - length * sweeper.attempts, bar)
        while True:
            running, samples = _run_stage(sweeper, running, draws, thin, bar)
            if not np.isfinite(samples["loglik"]).all():
                raise FloatingPointError("the sampler overflowed: check that the priors suit the units of the data")
            if warmup + sweeps > max_warmup or draws < FEWEST_DRAWS or chains_agree(samples):
                break
            warmup += sweeps
            bar.total += chains * sweeps
    means = jax.tree.map(lambda *sums: np.concatenate(sums).mean(0) / sweeps, *(chain.sums for chain in running))
    return samples, means, warmup
