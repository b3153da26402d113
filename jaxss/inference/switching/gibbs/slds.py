"""The Gibbs sampler of the switching linear dynamical system with a sticky HDP prior (HDP-SLDS)."""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile import small
from jaxss._support.records import record, static
from jaxss.inference.switching.gibbs import block, conjugate, franchise, label_moves, parameter_moves, paths, search
from jaxss.inference.switching.gibbs.block_move import move_block
from jaxss.inference.switching.gibbs.conjugate import Conjugate
from jaxss.inference.switching.gibbs.franchise import Franchise, FranchisePrior
from jaxss.inference.switching.gibbs.modes import Relevance, draw_included, draw_noise, draw_relevant_dynamics
from jaxss.inference.switching.gibbs.paths import Modes, Series
from jaxss.inference.switching.gibbs.search import Search
from jaxss.inference.switching.kalman import Gaussian

PARTICLES = 16
"""Paths of future regimes for each posterior draw, in a held-out density."""


class SLDSState(NamedTuple):
    """Everything that a sweep redraws. ``states`` starts one step before the data."""

    regimes: Array
    states: Array
    modes: Modes
    chain: Franchise
    block_accepted: Array
    search: Search


@record
class SLDSSampler:
    """The data and the priors. ``inclusion_log_odds`` is None where there is no variable selection."""

    data: Series
    chain_prior: FranchisePrior
    dynamics_prior: Relevance | Conjugate
    noise_prior: tuple[Array, Array]
    inclusion_log_odds: Array | None
    size: int = static()
    shared_noise: bool = static()
    block_move: bool = static()
    moves: int = static()
    attempts: ClassVar[int] = len(search.ATTEMPTS)

    @property
    def dimension(self) -> int:
        """Roughly how many of a regime's parameters the data determine: variances and persistences."""
        _, r, p = self.data.design.shape
        return 2 * p + r

    def start(self, key: Array, attempt: Array, length: Array) -> SLDSState:
        """Blocks of dates with typical parameters, from which the next ``length`` sweeps search for regimes."""
        n, _, p = self.data.design.shape
        prior, (df, scale) = self.dynamics_prior, self.noise_prior
        # Halfway to a random walk, since dynamics that start at zero are held there by the ARD prior.
        dynamics = (prior.mean + jnp.eye(p)) / 2
        one = Modes(dynamics, prior.scale / jnp.maximum(prior.df - p - 1, 1), scale / df, jnp.ones(p))
        modes = jax.tree.map(lambda a: jnp.broadcast_to(a, (self.size, *a.shape)), one)
        chain = franchise.start(self.chain_prior, self.size, self.size)
        path_key, key = jax.random.split(key)
        regimes, plan = search.begin(path_key, n, self.size, self.dimension, attempt, length)
        if self.inclusion_log_odds is not None:
            included = jax.random.uniform(key, (self.size, p)) < jax.nn.sigmoid(self.inclusion_log_odds)
            modes = modes._replace(included=included.astype(float))
        return SLDSState(regimes, jnp.zeros((n + 1, p)), modes, chain, jnp.array(False), plan)

    def sweep(self, key: Array, state: SLDSState) -> SLDSState:
        """One sweep: the moves with the states integrated out, the states, then all that depends on them."""
        keys = jax.random.split(key, 10)
        series, log_odds = self.data, self.inclusion_log_odds
        regimes, _, modes, chain, accepted, plan = state
        merge = lambda: search.cheapest_merge(series, modes, chain, regimes, plan.tolerance)  # noqa: E731
        regimes = first = lax.cond(plan.merges, merge, lambda: regimes)
        keep = lambda new: jnp.where(plan.holds, first, new)  # noqa: E731
        chain = franchise.update_chain(keys[5], self.chain_prior, chain, regimes)
        if self.moves:
            priors = parameter_moves.Priors(self.dynamics_prior, self.noise_prior, self.shared_noise, log_odds)
            modes = parameter_moves.run(keys[0], 3 * self.moves, series, priors, modes, regimes)
            regimes = label_moves.run(keys[9], self.moves, series, modes, chain, regimes)
        if self.block_move:
            regimes, accepted = move_block(keys[1], series, modes, chain, regimes)
        regimes, filtered, _ = paths.draw_regimes_one_by_one(
            keys[2], series, modes, keep(regimes), chain.log_shared, chain.log_rows, plan.holds
        )
        normals = jax.random.normal(keys[3], (2, *state.states.T.shape))
        states = paths.states_from_normals(normals, series, modes, regimes, filtered)
        regimes = keep(block.draw_path(keys[4], self._emissions(modes, states), chain)[0])

        members = conjugate.membership(regimes, self.size)
        if isinstance(self.dynamics_prior, Relevance):
            atoms = draw_relevant_dynamics(keys[6], self.dynamics_prior, modes, members, regimes, states)
        else:
            atoms = conjugate.draw_atoms(keys[6], self.dynamics_prior, members, states[:-1], states[1:])
        noise_cov = draw_noise(keys[7], self.noise_prior, self.shared_noise, series, modes, regimes, states)
        modes = Modes(*atoms, noise_cov, modes.included)
        if log_odds is not None:
            included = draw_included(keys[8], log_odds, series, modes, members, regimes, states)
            modes = modes._replace(included=included)
        return SLDSState(regimes, states, modes, chain, accepted, plan._replace(done=plan.done + 1))

    def _emissions(self, modes: Modes, states: Array) -> Array:
        """log p(state[t], y[t] | state[t-1]) under each regime."""
        terms = jnp.moveaxis(self.data.design * states[1:, None], 0, -1)[..., None]
        errors = self.data.y.T[..., None] - small.matvec(terms, modes.included.T[:, None])
        observed = conjugate.residual_log_densities(errors, modes.noise_cov, self.data.seen)
        return observed + conjugate.log_densities(modes.dynamics, modes.shock_cov, states[:-1], states[1:])

    def averaged(self, state: SLDSState) -> dict[str, Array]:
        """What is averaged over every sweep."""
        included = state.modes.included[state.regimes]
        found = {"change": block.changed(state.regimes), "states": included * state.states[1:]}
        if self.inclusion_log_odds is not None:
            found["included"] = included
        if self.block_move:
            found["block_accepted"] = state.block_accepted
        return found

    def kept(self, state: SLDSState) -> dict[str, Array]:
        """What is stored for a kept draw."""
        _, filtered, loglik = paths.filter_path(self.data, state.modes, state.regimes)
        return {
            "states": state.modes.included[state.regimes] * state.states[1:],
            "loglik": loglik,
            "final_mean": filtered.mean[-1],
            "final_cov": filtered.cov[-1],
            **state.modes._asdict(),
            **block.path_summary(state.regimes, state.chain),
        }

    @staticmethod
    def simulate(key: Array, draw: dict[str, Array], regimes: Array, future: Series) -> Array:
        """Future observations, given a draw and their regimes."""
        steps, r, p = future.design.shape
        normals = jax.random.normal(key, (steps + 1, p + r))

        def step(state: Array, now: tuple) -> tuple[Array, Array]:
            mode, design, normal = now
            state = small.matvec(mode.dynamics, state) + small.colour(mode.shock_cov, normal[:p])
            return state, small.matvec(design, mode.included * state) + small.colour(mode.noise_cov, normal[p:])

        final = draw["final_mean"] + small.colour(draw["final_cov"], normals[0, :p])
        return lax.scan(step, final, (paths.take(_modes(draw), regimes), future.design, normals[1:]))[1]

    @staticmethod
    def step_loglik(key: Array, draw: dict[str, Array], future: Series) -> Array:
        """The log density of each future observation given a draw and those before it.

        Future regimes are summed out by a fully adapted particle filter whose states are Kalman filters.
        """
        modes, log_moves = paths.last(_modes(draw)), jnp.log(draw["transition_probs"])
        size = len(log_moves)

        def step(carry: tuple, now: tuple) -> tuple[tuple, Array]:
            dist, regimes = carry
            key, y, seen, design = now
            dists = jax.tree.map(lambda a: a[..., None], dist)
            candidates = jax.tree.map(lambda a: a[..., None, :], modes)
            observation = (a[..., None, None] for a in (y, seen, design))
            dists, density = paths.update(paths.predict(dists, candidates), candidates, *observation)
            log_weights = jnp.nan_to_num(density, nan=-jnp.inf, neginf=-jnp.inf) + log_moves[regimes]
            chosen = jax.random.choice(key, log_weights.size, (PARTICLES,), p=jax.nn.softmax(log_weights.ravel()))
            dist = jax.tree.map(lambda a: a[..., chosen // size, chosen % size], dists)
            constant = math.log(PARTICLES) + 0.5 * math.log(2 * math.pi) * seen.sum()
            return (dist, (chosen % size).astype(regimes.dtype)), jax.nn.logsumexp(log_weights) - constant

        final = Gaussian(draw["final_mean"], draw["final_cov"]), draw["labels"][-1]
        particles = jax.tree.map(lambda a: jnp.repeat(a[..., None], PARTICLES, -1), final)
        keys = jax.random.split(key, len(future.y))
        return lax.scan(step, particles, (keys, future.y, future.seen, future.design))[1]


def _modes(draw: dict[str, Array]) -> Modes:
    return Modes(*(draw[name] for name in Modes._fields))
