"""The blocked Gibbs sampler of the sticky HDP-HMM with Gaussian regressions as emissions (Fox et al. 2011)."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxss._compile import small
from jaxss._support.records import record, static
from jaxss.inference.switching import chain as exact_chain
from jaxss.inference.switching.gibbs import block, conjugate, franchise, split_merge
from jaxss.inference.switching.gibbs.conjugate import Atoms, Conjugate
from jaxss.inference.switching.gibbs.franchise import Franchise, FranchisePrior


class RegressionRows(NamedTuple):
    """The data of a static regression, with zeros in ``y`` wherever ``seen`` is false."""

    y: Float[Array, "n r"]
    seen: Bool[Array, "n r"]
    inputs: Float[Array, "n q"]

    def log_densities(self, coefs: Array, cov: Array) -> Float[Array, "n k"]:
        """The log density of each row under each label."""
        return conjugate.log_densities(coefs, cov, self.inputs, self.y, self.seen)


class HMMState(NamedTuple):
    """Everything that a sweep redraws."""

    regimes: Array
    atoms: Atoms
    chain: Franchise


def typical_atoms(prior: Conjugate, size: int) -> Atoms:
    """The same parameters for every label, in the middle of the prior."""
    return Atoms(jnp.tile(prior.mean, (size, 1, 1)), jnp.tile(prior.scale / prior.df, (size, 1, 1)))


@record
class HMMSampler:
    """The data and the priors."""

    data: RegressionRows
    chain_prior: FranchisePrior
    base: Conjugate
    size: int = static()
    attempts: ClassVar[int] = len(block.STARTS)

    @property
    def dimension(self) -> int:
        """The number of a regime's coefficients and covariances."""
        r, q = self.base.mean.shape
        return r * q + r * (r + 1) // 2

    def start(self, key: Array, attempt: Array, length: Array) -> HMMState:
        """Random runs of regimes."""
        regimes = block.random_runs(key, len(self.data.y), self.size, attempt)
        chain = franchise.start(self.chain_prior, self.size, self.size)
        return HMMState(regimes, typical_atoms(self.base, self.size), chain)

    def sweep(self, key: Array, state: HMMState) -> HMMState:
        """Try a split or a merge, and draw the transitions, the emissions and then the whole path."""
        keys = jax.random.split(key, 5)
        (y, seen, inputs), (regimes, atoms, chain) = self.data, state
        fitted = conjugate.apply(atoms.coefs, regimes, inputs)
        y = jnp.where(seen, y, fitted + conjugate.fill_residuals(keys[1], y - fitted, seen, atoms.cov[regimes]))
        regimes, chain = split_merge.run(keys[4], self.base, inputs, y, seen.any(1), regimes, chain)
        chain = franchise.update_chain(keys[0], self.chain_prior, chain, regimes)
        members = conjugate.membership(regimes, self.size, seen.any(1))
        atoms = conjugate.draw_atoms(keys[2], self.base, members, inputs, y)
        return HMMState(block.draw_path(keys[3], self.data.log_densities(*atoms), chain)[0], atoms, chain)

    def averaged(self, state: HMMState) -> dict[str, Array]:
        """What is averaged over every sweep."""
        return {"change": block.changed(state.regimes), "coefs": state.atoms.coefs[state.regimes]}

    def kept(self, state: HMMState) -> dict[str, Array]:
        """What is stored for a kept draw."""
        densities = self.data.log_densities(*state.atoms)
        return {
            "coefs": state.atoms.coefs,
            "noise_cov": state.atoms.cov,
            "loglik": jnp.take_along_axis(densities, state.regimes[:, None], 1).sum(),
            **block.path_summary(state.regimes, state.chain),
        }

    @staticmethod
    def simulate(key: Array, draw: dict[str, Array], regimes: Array, future: RegressionRows) -> Array:
        """Future observations, given a draw and their regimes."""
        noise = jax.vmap(small.colour)(draw["noise_cov"][regimes], jax.random.normal(key, future.y.shape))
        return conjugate.apply(draw["coefs"], regimes, future.inputs) + noise

    @staticmethod
    def step_loglik(key: Array, draw: dict[str, Array], future: RegressionRows) -> Array:
        """The log density of each future observation given a draw and those before it; exact."""
        log_moves = jnp.log(draw["transition_probs"])
        densities = future.log_densities(draw["coefs"], draw["noise_cov"])
        return exact_chain.forward(densities, log_moves, log_moves[draw["labels"][-1]])[2]
