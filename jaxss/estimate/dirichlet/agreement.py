"""Whether the chains of a Dirichlet-process model agree, judged on quantities that do not depend on labels."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jaxss.estimate.samplers.mixing import R_HAT_LIMIT, r_hat

FEWEST_DRAWS = 8
_CHECKED_ROWS = 12
Samples = Mapping[str, NDArray]


def by_row(samples: Samples, values: NDArray, rows: NDArray | slice = slice(None)) -> NDArray:
    """From (chains, draws, labels, ...) to (chains, draws, rows, ...): what each row's label has in each draw."""
    labels = samples["labels"][:, :, rows]
    return values[*np.indices(labels.shape, sparse=True)[:2], labels]


def coefficient_draws(samples: Samples, rows: NDArray | slice = slice(None)) -> NDArray:
    """The coefficients or states of these rows, with shape (chains, draws, rows, coefficients)."""
    if "states" in samples:
        return samples["states"][:, :, rows]
    return by_row(samples, samples["coefs"].reshape(*samples["coefs"].shape[:3], -1), rows)


def noise_draws(samples: Samples, rows: NDArray | slice = slice(None)) -> NDArray:
    """The standard deviations of the noise in these rows, with shape (chains, draws, rows, series)."""
    variances = samples["noise_var"][..., None] if "noise_var" in samples else samples["noise_cov"].diagonal(0, -2, -1)
    return by_row(samples, np.sqrt(variances), rows)


def checked_paths(samples: Samples) -> NDArray:
    """The coefficients and then the noise, in a dozen evenly spaced rows."""
    rows = np.linspace(0, samples["labels"].shape[-1] - 1, _CHECKED_ROWS).astype(int)
    return np.concatenate([coefficient_draws(samples, rows), noise_draws(samples, rows)], -1)


def chains_agree(samples: Samples) -> bool:
    """Whether R-hat is below its limit for the log-likelihood, the numbers of labels and changes, and the paths.

    The hyperparameters are left out, since they drift with little effect.
    """
    if samples["count"].shape[1] < FEWEST_DRAWS:
        return False
    checked = [samples[name] for name in ("loglik", "count", "changes") if name in samples] + [checked_paths(samples)]
    return all((r_hat(draws, if_constant=1) < R_HAT_LIMIT).all() for draws in checked)
