"""Drawing the values behind the sites one by one, for many paths at once, at a cost linear in the length.

This is the simulation smoother of de Jong and Shephard (1995), applied to the sites' own noise. Going backwards,
the scores r and N take in each value as it is drawn, so that u and D give the next value's distribution given the exact
entries, the later draws and the earlier sites. The diffuse unknowns stay integrated out: each draw updates their
distribution. Covariances are the same for all paths; only means have a path axis, which is the last.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._support.algebra import combine_rows
from jaxss._support.records import record
from jaxss.inference.censored.propagation import Settled, term_mass
from jaxss.inference.censored.sites import Cavity, Terms, cavity_from, log_ratio, matched, noise_level
from jaxss.linear.backward import Weighted, weighted
from jaxss.linear.diffuse import weigh
from jaxss.linear.forward import each_series, forward_pass, grow, loadings, noise_in_state, observed
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.sites import Sites, with_sites
from jaxss.linear.start import start_of

Draw = Callable[[Any, Sites, Cavity, Array], tuple[Array, Array]]
"""From one entry's terms, site, cavity and rank among the active ones: each path's value and log weight."""


@record
class Paths:
    """Completed series, (paths, n, p), their log weights, and the `Status` code of the system with sites."""

    values: Array
    log_weights: Array
    status: Array


@record
class _Scores:
    """r is ``paths + unknowns @ v`` and N is `variance`, where v has mean `centre` and covariance `cov`."""

    paths: Array
    unknowns: Array
    variance: Array
    centre: Array
    cov: Array
    log_weights: Array

    def mapped(self, rows: Callable[[Array], Array], both: Callable[[Array], Array]) -> "_Scores":
        unknowns = rows(self.unknowns) if len(self.cov) else jnp.zeros((len(both(self.variance)), 0), self.cov.dtype)
        return dataclasses.replace(self, paths=rows(self.paths), unknowns=unknowns, variance=both(self.variance))


def _visit(draw: Draw, scores: _Scores, x: tuple[Array, Array, Weighted, Any, Sites, Array]) -> tuple[_Scores, Array]:
    """Step back over one entry, and draw its value if it has a site."""
    z, level, entry, term, site, rank = x
    u = entry.innovation[0] * entry.precision - combine_rows(entry.gain, scores.paths)
    slope = entry.innovation[1:] * entry.precision - combine_rows(entry.gain, scores.unknowns)
    pull = combine_rows(entry.gain, scores.variance)
    precision = entry.precision + (pull * entry.gain).sum()
    half = pull - 0.5 * precision * z
    scores = dataclasses.replace(
        scores,
        paths=scores.paths + z[:, None] * u,
        unknowns=scores.unknowns + z[:, None] * slope,
        variance=scores.variance - (z[:, None] * half + half[:, None] * z),
    )

    @jax.checkpoint
    def drawn(scores: _Scores) -> tuple[_Scores, Array]:
        link = (scores.cov * slope).sum(1)
        score, shared = u + (slope[:, None] * scores.centre).sum(0), precision - (link * slope).sum()
        cavity = cavity_from(site, score, shared, precision, level)
        values, log_weights = draw(term, site, cavity, rank)
        noise, extra, reach = site.values - values, site.variance, precision * z - pull
        # The site's noise has mean s u and variance s (1 - s D). A pinned value tells nothing new.
        given, overall = (
            jnp.where(cavity.pinned, 0, 1 / jnp.where(cavity.pinned, 1, 1 - extra * d)) for d in (precision, shared)
        )
        return _Scores(
            paths=scores.paths - (given * reach)[:, None] * (noise - extra * u),
            unknowns=scores.unknowns + (given * extra * reach)[:, None] * slope,
            variance=scores.variance + (given * extra * reach)[:, None] * reach,
            centre=scores.centre + (overall * link)[:, None] * (noise - extra * score),
            cov=scores.cov - (overall * extra * link)[:, None] * link,
            log_weights=scores.log_weights + log_weights,
        ), values

    return lax.cond(term.active, drawn, lambda scores: (scores, jnp.full_like(u, site.values)), scores)


def draw_paths(system: Matrices, terms: Terms, sites: Sites, draw: Draw, count: int) -> Paths:
    """`count` completed series. Their log weights start from the log-likelihood of the system with sites."""
    m, p, d, dtype = system.n_states, system.n_series, len(system.diffuse), system.dtype
    start, level, data = start_of(system), noise_level(system), observed(system, sites.values)
    system = with_sites(system, sites.variance)
    _, entries, _ = forward_pass(system, start.belief, data, jnp.where(terms.active, 0, start.floor), gains=True)
    evidence = weigh(entries, data, start.added)

    def step(scores: _Scores, now: Matrices, x: Any) -> tuple[_Scores, Array]:
        scores = scores.mapped(now.transition.T.apply, now.transition.T.sandwich)
        if noise_in_state(now):
            scores = scores.mapped(lambda a: grow(a, p, 0), lambda a: grow(a, p, p))
        scores, values = each_series(lambda *a: _visit(draw, *a), scores, (loadings(now), level, *x), reverse=True)
        return scores.mapped(lambda a: a[:m], lambda a: a[:m, :m]), values

    zeros = (jnp.zeros(shape, dtype) for shape in ((m, count), (m, d), (m, m), (d, count)))
    last = _Scores(*zeros, jnp.eye(d, dtype=dtype), jnp.zeros(count, dtype))  # type: ignore[call-arg]
    ranks = jnp.cumsum(terms.active.reshape(-1), dtype=jnp.int32).reshape(-1, p)
    xs = weighted(entries, evidence.precision, evidence.unknowns.mixing), terms, sites, ranks
    first, values = scan_time(step, last, system, xs, reverse=True)
    log_weights = evidence.loglik + first.log_weights
    return Paths(jnp.moveaxis(values, -1, 0), jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights), evidence.status)


def guiding_sites(terms: Terms, settled: Settled) -> Sites:
    """The settled sites, with the weakest made firm enough that no cavity loses more than a few digits."""
    cavity = settled.cavity
    firm = matched(terms, cavity, terms.tilt(cavity.mean, cavity.variance), weakest=0.25)
    return jax.tree.map(lambda kept, new: jnp.where(cavity.pinned, kept, new), settled.sites, firm)


def weighted_paths(key: Array, system: Matrices, terms: Terms, sites: Sites, count: int) -> Paths:
    """Paths whose mean weight is an unbiased estimate of the likelihood, whatever the sites.

    Each value is drawn from its true term times its cavity, by inverting a uniform that depends on `key` alone.
    So the weights are smooth in the system. With no guidance from sites, this is the GHK simulator.
    """
    eps = float(jnp.finfo(system.dtype).eps)

    def draw(term: Any, site: Sites, cavity: Cavity, rank: Array) -> tuple[Array, Array]:
        uniform = jax.random.uniform(jax.random.fold_in(key, rank), (count,), system.dtype, eps, 1 - eps)
        log_mass = term_mass(cavity, term.tilt(cavity.mean, cavity.variance).log_mass)
        return term.quantile(cavity.mean, cavity.variance, uniform), log_ratio(term, site, cavity, log_mass)

    return draw_paths(system, terms, sites, draw, count)


def sigma_paths(system: Matrices, terms: Terms, sites: Sites, pairs: int) -> Array:
    """(2 `pairs`, n, p) series whose mean and covariance are those of the Gaussian distribution that the sites give.

    Each pair moves the innovation of one value up and down. With more values than pairs, those `pairs` apart in
    order share a pair, with scrambled signs, and only their covariance with each other is then wrong.
    """
    index = jnp.arange(2 * pairs, dtype=jnp.int32)

    def draw(_term: Any, site: Sites, cavity: Cavity, rank: Array) -> tuple[Array, Array]:
        sign = jnp.where((lax.population_count(rank // pairs) + index) % 2 == 0, 1, -1)
        normal = jnp.where(index // 2 == rank % pairs, sign * pairs**0.5, 0).astype(system.dtype)
        share = cavity.variance / (cavity.variance + site.variance)
        values = cavity.mean + share * (site.values - cavity.mean) + jnp.sqrt(share * site.variance) * normal
        return values, jnp.zeros_like(values)

    return draw_paths(system, terms, sites, draw, 2 * pairs).values
