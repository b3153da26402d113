"""Assumed-density filtering: each site is matched to the prediction from the past alone, and never revised."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._support.algebra import combine_rows
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.censored.propagation import term_mass
from jaxss.inference.censored.sites import Cavity, Terms, log_ratio, matched, noise_level
from jaxss.linear.filtering import kalman_filter, observation_moments
from jaxss.linear.forward import (
    Belief,
    Entries,
    Observed,
    grow,
    loadings,
    noise_in_state,
    own_noise,
    predict,
    row_floor,
    update,
)
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.recursive import DiffuseRegression, absorb, no_information, unknowns_of
from jaxss.linear.results import Filtered
from jaxss.linear.sites import Sites, with_sites
from jaxss.linear.start import start_of
from jaxss.linear.structure import from_dense, identity


@record
class Chosen:
    """Sites, what each adds to the log-likelihood, and the tilted mean as a `value` and as a standard `shift`."""

    sites: Sites
    correction: Array
    value: Array
    shift: Array


def _choose(
    term: Any, row: Array, variance: Array, regression: DiffuseRegression, added: Array, level: Array
) -> Chosen:
    """The site of one entry, whose innovation is ``row @ [1, delta]`` with `variance` given the unknowns delta."""
    rounding = float(jnp.finfo(row.dtype).eps) ** 0.75
    entry = Entries(row[None], (variance + level)[None])
    flat = absorb(regression, entry, Observed(row[:1], jnp.ones(1, bool)), added)[1].diffuse[0]
    mixed = combine_rows(row, unknowns_of(regression).mixing)
    variance = jnp.where(flat, (variance + level) / rounding, variance + (mixed[1:] ** 2).sum())
    pinned = variance <= rounding * level
    cavity = Cavity(term.plain - jnp.where(flat, 0, mixed[0]), jnp.where(pinned, rounding * level, variance), pinned)
    tilted = term.tilt(cavity.mean, cavity.variance)
    site = matched(term, cavity, tilted)
    correction = log_ratio(term, site, cavity, term_mass(cavity, tilted.log_mass))
    value = cavity.mean + jnp.sqrt(cavity.variance) * tilted.shift
    # A flat prediction times an open-ended term has no moments to match, so the entry counts as missing.
    skip = flat & (tilted.spread > 0.01)
    site = Sites(jnp.where(skip, jnp.nan, site.values), jnp.where(skip, 0, site.variance))
    return Chosen(site, jnp.where(skip, 0, correction), jnp.where(skip, jnp.nan, value), tilted.shift)


def choose_row(
    now: Matrices, belief: Belief, regression: DiffuseRegression, terms: Terms, added: Array, floor: Array, level: Array
) -> tuple[Belief, DiffuseRegression, Chosen]:
    """Condition on the entries of one time step in turn, choosing the site of each as it comes."""
    m, p, dtype = now.n_states, now.n_series, now.dtype
    noise = jnp.asarray(now.obs_cov.diagonal(dtype))
    if noise_in_state(now):
        cov = jax.scipy.linalg.block_diag(belief.cov, jnp.asarray(now.obs_cov.dense(dtype)))
        belief, noise = Belief(grow(belief.means, p, 0), cov), jnp.zeros(p, dtype)
    design = loadings(now)
    if p > 1:
        floor = row_floor(floor, design, jnp.diagonal(belief.cov), own_noise(now))
    intercept = jnp.zeros(p, dtype) if now.obs_intercept is None else now.obs_intercept

    def condition(carry: tuple[Belief, DiffuseRegression], x: Any) -> tuple[tuple[Belief, DiffuseRegression], Chosen]:
        (belief, regression), (z, noise, intercept, floor, level, term) = carry, x

        def with_site() -> Chosen:
            row = (-combine_rows(z, belief.means)).at[0].add(jnp.where(term.active, term.plain, 0) - intercept)
            return _choose(term, row, (combine_rows(z, belief.cov) * z).sum() + noise, regression, added, level)

        zero = jnp.zeros((), dtype)
        chosen = lax.cond(term.active, with_site, lambda: Chosen(Sites(term.plain, zero), zero, term.plain, zero))
        seen = ~jnp.isnan(chosen.sites.values)[None]
        data = Observed(jnp.where(seen, chosen.sites.values, 0) - intercept, seen)
        variance = from_dense((noise + chosen.sites.variance).reshape(1, 1))
        single = now.replace(transition=identity(len(z)), design=from_dense(z[None]), obs_cov=variance)
        belief, entries = update(belief, single, data, jnp.where(term.active, 0, floor)[None])
        return (belief, absorb(regression, entries, data, added)[0]), chosen

    xs = design, noise, intercept, floor, level, terms
    (belief, regression), chosen = lax.scan(condition, (belief, regression), xs)
    return Belief(belief.means[:m], belief.cov[:m, :m]), regression, chosen


def one_pass_filter(system: Matrices, terms: Terms) -> Filtered:
    """The filter. The innovation of an active entry is the mean of its error given the past and its term."""
    start, level = start_of(system), noise_level(system)

    def step(
        carry: tuple[Belief, DiffuseRegression], now: Matrices, x: Any
    ) -> tuple[tuple[Belief, DiffuseRegression], Chosen]:
        belief, regression, chosen = choose_row(now, *carry, x[0], start.added, x[1], level)
        return (predict(belief, now), regression), chosen

    first = start.belief, no_information(len(system.diffuse), system.dtype)
    chosen = scan_time(step, first, system, (terms, jnp.broadcast_to(start.floor, terms.active.shape)))[1]
    sites = chosen.sites
    found = kalman_filter(with_sites(system, sites.variance), sites.values)

    expected, innovation_cov = observation_moments(system, found.predicted_mean, found.predicted_cov)
    step_loglik, active = found.step_loglik + chosen.correction.sum(1), terms.active
    step_loglik = jnp.where(jnp.isnan(step_loglik), -jnp.inf, step_loglik)
    impossible = (chosen.correction == -jnp.inf).any() & (found.status <= Status.UNDETERMINED.value)
    standardized = found.standardized_innovation
    return dataclasses.replace(
        found,
        innovation=jnp.where(active, chosen.value - expected, found.innovation),
        innovation_cov=innovation_cov,
        standardized_innovation=jnp.where(active & ~jnp.isnan(standardized), chosen.shift, standardized),
        step_loglik=step_loglik,
        loglik=step_loglik.sum(),
        status=jnp.where(impossible, Status.IMPOSSIBLE_DATA.value, found.status),
    )
