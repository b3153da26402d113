"""Draws from a posterior, and how far they can be trusted."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import diagnostics

from jaxss._support.checks import is_traced
from jaxss._support.notices import outside
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.estimate.samplers import mixing
from jaxss.models.protocol import Params


def _moves(sample: Array) -> bool:
    """Whether any entry of a parameter varies. Whatever stays constant beside it is held, and is not stuck."""
    return bool(np.ptp(np.asarray(sample), (0, 1)).any())


@record
class Posterior:
    """The result of a sampler. The diagnostics need concrete draws, so read them outside `jit`.

    Attributes:
        samples: for each parameter that is not fixed, (chains, draws, ...) on its natural scale.
        diverging: (chains, draws), the transitions of NUTS that diverged.
        acceptance: (chains,), the mean acceptance probability.
        status: a `Status` code; the draws mean nothing unless it is ``OK``.
        latent: (chains, draws, k) draws of the k values that y only bounds, or None.
        energy: (chains, draws), the Hamiltonian of NUTS at each draw; or None from another sampler.
    """

    samples: Params
    diverging: Array
    acceptance: Array
    status: Array
    latent: Any = None
    energy: Any = None

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name} {np.shape(sample)}" for name, sample in self.samples.items())
        return f"<Posterior with samples of {shapes}>"

    @property
    def r_hat(self) -> dict[str, np.ndarray]:
        """The rank-normalised split R-hat of each parameter. From 1.05 on, the chains are taken to disagree."""
        if_constant = 1 if any(map(_moves, self.samples.values())) else np.inf
        return {name: mixing.r_hat(sample, if_constant=if_constant) for name, sample in self.samples.items()}

    @property
    def ess(self) -> dict[str, np.ndarray]:
        """The bulk effective sample size of each parameter, over all chains."""
        return {name: mixing.effective_size(sample, if_constant=1) for name, sample in self.samples.items()}

    @property
    def divergences(self) -> Array:
        """How many transitions diverged after the warm-up."""
        return self.diverging.sum((-2, -1))

    def hpd(self, level: float = 0.95) -> dict[str, np.ndarray]:
        """For each parameter, (2, ...): the ends of the shortest interval that holds `level` of all its draws."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, got {level}")
        pooled = {name: np.concatenate(np.asarray(sample)) for name, sample in self.samples.items()}
        return {name: diagnostics.hpdi(draws, level) for name, draws in pooled.items()}

    def summary(self) -> str:
        """A table of each entry's mean, standard deviation, central 95% interval and diagnostics."""
        r_hat, ess, rows = self.r_hat, self.ess, []
        for name, sample in self.samples.items():
            for index in np.ndindex(sample.shape[2:]):
                draws = np.asarray(sample)[:, :, *index]
                figures = "".join(
                    f"{v:12.4g}" for v in (draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975]))
                )
                label = name + (str(list(index)) if index else "")
                rows.append((label, f"{figures}{ess[name][index]:8.0f}{r_hat[name][index]:8.3f}"))
        header = "".join(f"{title:>12}" for title in ("mean", "sd", "2.5%", "97.5%")) + f"{'ess':>8}{'r_hat':>8}"
        width = max(len(label) for label, _ in rows)
        lines = [f"{label:<{width}}{text}" for label, text in [("", header), *rows]]
        chains, length = self.diverging.shape
        return "\n".join([*lines, f"{chains} chains of {length} draws, {int(self.divergences)} divergences"])


def warn_if_unreliable(posterior: Posterior) -> None:
    """Tell the user if concrete chains diverged or disagree."""
    if is_traced(posterior):
        return
    if count := int(np.sum(posterior.diverging)):
        warnings.warn(
            f"{count} transitions diverged, so the draws may be biased. Raise `target_accept`.", stacklevel=outside()
        )
    if names := ", ".join(name for name, r_hat in posterior.r_hat.items() if (r_hat >= mixing.R_HAT_LIMIT).any()):
        warnings.warn(
            f"The chains have not mixed: R-hat is above {mixing.R_HAT_LIMIT} for {names}.", stacklevel=outside()
        )


@jax.jit
def _posterior(kept: Any, status: Array) -> Posterior:
    (samples, latent), diverging, acceptance, energy = kept
    status = jnp.where((status == Status.OK.value) & ~jnp.isfinite(energy).all(), Status.BAD_START.value, status)
    return Posterior(samples, diverging, acceptance.mean(1), status, latent)


def posterior_of(kept: Any, status: Array) -> Posterior:
    """The checked result of chains that kept ``((samples, latent), diverging, acceptance, -log density)``."""
    posterior = _posterior(kept, status)
    if not is_traced(posterior) and posterior.status == Status.BAD_START:
        raise ValueError("The posterior density is zero at the start values. Check that the priors allow the data.")
    warn_if_unreliable(posterior)
    return posterior
