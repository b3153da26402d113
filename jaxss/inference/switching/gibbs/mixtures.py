"""Gibbs samplers of Dirichlet-process mixtures of normal regressions, for a single response.

A plain mixture of normals is the regression on a constant. Every sampler stores a label for each point
and an atom for each label.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy import stats
from jax.scipy.special import gammaln

from jaxss._support.records import record, static
from jaxss.inference.switching.gibbs import conjugate, franchise
from jaxss.inference.switching.gibbs.conjugate import Atoms, Conjugate
from jaxss.inference.switching.gibbs.draws import inverse_wishart, log_gamma, log_gammas, log_share, pick, pick_rows
from jaxss.inference.switching.gibbs.franchise import Franchise, FranchisePrior, Hyperprior
from jaxss.inference.switching.gibbs.hdp_hmm import RegressionRows, typical_atoms


class MixtureState(NamedTuple):
    """Everything that a sweep redraws. ``base`` changes only if it is learned."""

    labels: Array
    atoms: Atoms
    log_weights: Array
    concentration: Array
    base: Conjugate


def prior_predictive(base: Conjugate, rows: RegressionRows) -> Array:
    """The log density of each row in a new cluster, which is Student's t."""
    leverage = (rows.inputs * jnp.linalg.solve(base.precision, rows.inputs.T).T).sum(1)
    scale = jnp.sqrt(base.scale[0, 0] / base.df * (1 + leverage))
    density = stats.t.logpdf(rows.y[:, 0], base.df, rows.inputs @ base.mean[0], scale)
    return jnp.where(rows.seen[:, 0], density, 0)


def draw_base(key: Array, centre: Conjugate, base: Conjugate, atoms: Atoms, used: Array) -> Conjugate:
    """Redraw the base measure's precision and degrees of freedom, given the atoms that are ``used``.

    The priors have ``centre`` as their mean: Wishart with q + 2 degrees of freedom, and Gamma with shape 2.
    """
    keys = jax.random.split(key, 3)
    q, count = len(centre.precision), used.sum()
    shifts = jnp.where(used[:, None], (atoms.coefs[:, 0] - base.mean) / jnp.sqrt(atoms.cov[:, 0]), 0)
    scale = (q + 2) * jnp.linalg.inv(centre.precision) + shifts.T @ shifts
    precision = jnp.linalg.inv(inverse_wishart(keys[0], (q + 2.0 + count)[None], scale[None])[0])

    typical = centre.scale / centre.df
    ratios = typical[0, 0] / atoms.cov[:, 0, 0]  # These are Gamma(df / 2, df / 2).
    evidence = jnp.where(used, jnp.log(ratios) - ratios, 0).sum()

    def log_posterior(df: Array) -> Array:
        """The density of log(df), so with the Jacobian."""
        half = df / 2
        return count * (half * jnp.log(half) - gammaln(half)) + half * evidence + 2 * (jnp.log(df) - df / centre.df)

    proposal = base.df * jnp.exp(jnp.sqrt(0.5) * jax.random.normal(keys[1]))
    accept = jnp.log(jax.random.uniform(keys[2])) < log_posterior(proposal) - log_posterior(base.df)
    df = jnp.where(accept, proposal, base.df)
    return Conjugate(base.mean, precision, df, df * typical)


def _reorder_sticks(key: Array, labels: Array, concentration: Array, size: int) -> Array:
    """Propose to exchange every other pair of neighbouring labels, with the weights and atoms integrated out.

    Stick-breaking favours large clusters first, an order that Gibbs steps alone hardly ever reach
    (Papaspiliopoulos and Roberts 2008). The last label has no stick of its own, and stays.
    """
    u, index = jax.random.uniform(key, (size + 1,)), jnp.arange(size)
    counts = jnp.bincount(labels, length=size)
    later = concentration + (len(labels) - jnp.cumsum(counts))
    accept = u[:-1] * (later - jnp.roll(counts, -1) + counts) < later
    up = accept & (index % 2 == (u[-1] < 0.5)) & (index < size - 2)
    return (index + up - jnp.roll(up, 1)).astype(labels.dtype)[labels]


def _quantile_labels(key: Array, rows: RegressionRows, size: int) -> Array:
    """Starting labels: up to ten groups, by the rank of the response with random cuts."""
    groups = max(min(size // 2, 10), min(size, 2))
    cuts = (jnp.arange(1, groups) + jax.random.uniform(key, (groups - 1,)) - 0.5) / groups
    ranks = jnp.argsort(jnp.argsort(rows.y[:, 0])) / len(rows.y)
    return (ranks[:, None] > cuts).sum(1, dtype=jnp.int32)


def _describe(rows: RegressionRows, labels: Array, atoms: Atoms) -> dict[str, Array]:
    coefs, variances = atoms.coefs[:, 0], atoms.cov[:, 0, 0]
    fitted = (coefs[labels] * rows.inputs).sum(1)
    densities = stats.norm.logpdf(rows.y[:, 0], fitted, jnp.sqrt(variances[labels]))
    return {
        "labels": labels,
        "coefs": coefs,
        "noise_var": variances,
        "count": (jnp.bincount(labels, length=len(coefs)) > 0).sum(),
        "loglik": jnp.where(rows.seen[:, 0], densities, 0).sum(),
    }


def _weighted_log_density(draw: dict[str, Array], weights: Array, rows: RegressionRows) -> Array:
    densities = rows.log_densities(draw["coefs"][:, None], draw["noise_var"][:, None, None])
    return jax.nn.logsumexp(densities + jnp.log(weights), 1)


@record
class MixtureSampler:
    """The data and the priors. The two urn methods need a slot for each point: ``size`` is then n."""

    data: RegressionRows
    concentration_prior: Hyperprior
    base: Conjugate
    size: int = static()
    method: str = static()
    learn_base: bool = static()
    attempts: ClassVar[int] = 1
    dimension: ClassVar[int] = 0  # There are no starts to compare.

    def start(self, key: Array, attempt: Array, length: Array) -> MixtureState:
        """Groups of similar responses, with atoms drawn from their posteriors."""
        label_key, atom_key = jax.random.split(key)
        labels = _quantile_labels(label_key, self.data, self.size)
        if self.method == "escobar-west":  # The other methods draw the atoms first in each sweep.
            atoms = self._draw_atoms(atom_key, self.base, labels)
        else:
            atoms = typical_atoms(self.base, self.size)
        concentration = franchise.start_value(self.concentration_prior, 1)
        return MixtureState(labels, atoms, jnp.zeros(self.size), concentration, self.base)

    def _draw_atoms(self, key: Array, base: Conjugate, labels: Array) -> Atoms:
        members = conjugate.membership(labels, self.size, self.data.seen[:, 0])
        return conjugate.draw_atoms(key, base, members, self.data.inputs, self.data.y)

    def sweep(self, key: Array, state: MixtureState) -> MixtureState:
        """Draw the atoms, the labels and weights, the concentration and, if it is learned, the base measure."""
        keys, blocked = jax.random.split(key, 4), self.method == "blocked"
        if blocked:
            state = state._replace(labels=_reorder_sticks(keys[3], state.labels, state.concentration, self.size))
        if self.method != "escobar-west":
            state = state._replace(atoms=self._draw_atoms(keys[0], state.base, state.labels))
        state = (self._break_sticks if blocked else self._draw_from_urn)(keys[1], state)
        if self.learn_base:
            used = jnp.bincount(state.labels, length=self.size) > 0
            state = state._replace(base=draw_base(keys[2], self.base, state.base, state.atoms, used))
        return state

    def _break_sticks(self, key: Array, state: MixtureState) -> MixtureState:
        """Ishwaran and James (2001)."""
        keys = jax.random.split(key, 3)
        counts = jnp.bincount(state.labels, length=self.size)
        later = len(state.labels) - jnp.cumsum(counts)
        taken, left = log_gammas(keys[0], 1 + counts[:-1], state.concentration + later[:-1])
        log_left = log_share(left, taken)
        log_weights = jnp.append(log_share(taken, left), 0) + jnp.append(0, jnp.cumsum(log_left))
        labels = pick_rows(keys[1], log_weights + self.data.log_densities(*state.atoms))
        state = state._replace(labels=labels, log_weights=log_weights)
        if isinstance(self.concentration_prior, tuple):
            shape, rate = self.concentration_prior
            drawn = jnp.exp(log_gamma(keys[2], shape + self.size - 1)) / (rate - log_left.sum())
            state = state._replace(concentration=drawn)
        return state

    def _draw_from_urn(self, key: Array, state: MixtureState) -> MixtureState:
        """Each point joins a cluster or opens one: Escobar and West (1995), and Neal's (2000) algorithm 2."""
        keys = jax.random.split(key, 5)
        y, seen, inputs = self.data
        n = len(y)
        own = self._draw_atoms(keys[0], state.base, jnp.arange(n))
        log_new = jnp.log(state.concentration) + prior_predictive(state.base, self.data)

        def step(carry: tuple, point: tuple) -> tuple[tuple, Array]:
            counts, atoms = carry
            label, own, log_new, u, y, seen, inputs = point
            counts = counts.at[label].add(-1)
            densities = RegressionRows(y[None], seen[None], inputs[None]).log_densities(*atoms)[0]
            log_weights = jnp.append(jnp.where(counts > 0, densities, -jnp.inf), log_new)
            label = pick(jnp.append(counts, 1) * jnp.exp(log_weights - log_weights.max()), u)
            # An empty slot always exists, and may be overwritten even when no cluster opens.
            empty = jnp.argmin(counts).astype(label.dtype)
            atoms = jax.tree.map(lambda old, new: old.at[empty].set(new), atoms, own)
            label = jnp.where(label == n, empty, label)
            return (counts.at[label].add(1), atoms), label

        points = state.labels, own, log_new, jax.random.uniform(keys[1], (n,)), y, seen, inputs
        (counts, atoms), labels = lax.scan(step, (jnp.bincount(state.labels, length=n), state.atoms), points)
        concentration = state.concentration
        if isinstance(self.concentration_prior, tuple):
            shape, rate = self.concentration_prior
            log_r = log_share(*log_gammas(keys[2], concentration + 1, n))
            fewer = jax.random.uniform(keys[3]) * (n + concentration) < n
            concentration = jnp.exp(log_gamma(keys[4], shape + (counts > 0).sum() - fewer)) / (rate - log_r)
        return MixtureState(labels, atoms, jnp.log(counts / (n + concentration)), concentration, state.base)

    def averaged(self, state: MixtureState) -> dict[str, Array]:
        """What is averaged over every sweep."""
        return {"coefs": state.atoms.coefs[state.labels, 0]}

    def kept(self, state: MixtureState) -> dict[str, Array]:
        """What is stored for a kept draw."""
        found = _describe(self.data, state.labels, state.atoms)
        found |= {"weights": jnp.exp(state.log_weights), "concentration": state.concentration}
        if self.learn_base:
            found |= {"noise_df": state.base.df, "coef_precision": state.base.precision}
        return found

    def log_density(self, draw: dict[str, Array], rows: RegressionRows) -> Array:
        """The log density of each new row given a draw."""
        known = _weighted_log_density(draw, draw["weights"], rows)
        if self.method == "blocked":
            return known
        base = self.base
        if self.learn_base:
            df = draw["noise_df"]
            base = Conjugate(base.mean, draw["coef_precision"], df, df * base.scale / base.df)
        new = draw["concentration"] / (draw["concentration"] + self.size)
        return jnp.logaddexp(known, jnp.log(new) + prior_predictive(base, rows))


class GroupedState(NamedTuple):
    """Everything that a sweep of the grouped mixture redraws."""

    labels: Array
    atoms: Atoms
    weights: Franchise


@record
class GroupedSampler:
    """The hierarchical mixture of Teh et al. (2006): each group has its own weights on shared atoms."""

    data: RegressionRows
    groups: Array
    weights_prior: FranchisePrior
    base: Conjugate
    size: int = static()
    group_count: int = static()
    attempts: ClassVar[int] = 1
    dimension: ClassVar[int] = 0  # There are no starts to compare.

    def start(self, key: Array, attempt: Array, length: Array) -> GroupedState:
        """Groups of similar responses."""
        weights = franchise.start(self.weights_prior, self.group_count, self.size)
        labels = _quantile_labels(key, self.data, self.size)
        return GroupedState(labels, typical_atoms(self.base, self.size), weights)

    def sweep(self, key: Array, state: GroupedState) -> GroupedState:
        """Draw the weights, the atoms and the labels."""
        keys = jax.random.split(key, 3)
        weights = franchise.update(keys[0], self.weights_prior, state.weights, self.groups, state.labels)
        members = conjugate.membership(state.labels, self.size, self.data.seen[:, 0])
        atoms = conjugate.draw_atoms(keys[1], self.base, members, self.data.inputs, self.data.y)
        labels = pick_rows(keys[2], weights.log_rows[self.groups] + self.data.log_densities(*atoms))
        return GroupedState(labels, atoms, weights)

    def averaged(self, state: GroupedState) -> dict[str, Array]:
        """What is averaged over every sweep."""
        return {"coefs": state.atoms.coefs[state.labels, 0]}

    def kept(self, state: GroupedState) -> dict[str, Array]:
        """What is stored for a kept draw."""
        return _describe(self.data, state.labels, state.atoms) | {
            "weights": jnp.exp(state.weights.log_rows),
            "shared_weights": jnp.exp(state.weights.log_shared),
            "concentration": state.weights.concentration,
            "diversity": state.weights.diversity,
        }

    def log_density(self, draw: dict[str, Array], rows: RegressionRows) -> Array:
        """The log density of each new row given a draw, with one column for each group."""
        return jax.vmap(lambda weights: _weighted_log_density(draw, weights, rows), out_axes=1)(draw["weights"])
