"""Start values from principal components, and the rotation that identifies the factors.

Each function computes with `xp`, which is NumPy for concrete data and `jax.numpy` under tracing.
"""

from typing import Any

import numpy as np

from jaxss.inference.factors.form import FactorForm, FactorValues

_RIDGE = 1e-8
_LEAST_SHARE = 0.02  # Of a series' variance, that its error starts with. EM can hardly leave zero.


def _lagged(values: Any, lag: int, xp: Any) -> Any:
    return xp.concatenate([xp.zeros_like(values[:lag]), values[: max(len(values) - lag, 0)]])


def _block_diagonal(form: FactorForm, parts: list[Any]) -> Any:
    """From the (..., size, size) matrices of each block."""
    unit = np.eye(sum(form.sizes), dtype=parts[0].dtype)
    return sum(unit[:, block] @ part @ unit[block] for block, part in zip(form.blocks, parts, strict=True))


def joined_lags(form: FactorForm, parts: list[Any]) -> Any:
    """`FactorValues.ar`, from each block's (lags, size, size) coefficients."""
    return _block_diagonal(form, parts).transpose(1, 0, 2).reshape(sum(form.sizes), -1)


def split_lags(form: FactorForm, ar: Any) -> list[Any]:
    """The inverse of `joined_lags`."""
    by_lag = ar.reshape(len(ar), -1, len(ar)).transpose(1, 0, 2)
    return [by_lag[:, block, block] for block in form.blocks]


def _components(form: FactorForm, filled: Any, xp: Any) -> Any:
    """(n, r) principal components of unit variance. Those of each block come from what the earlier ones leave."""
    found = []
    for block, size in zip(form.blocks, form.sizes, strict=True):
        members = form.members[:, block.start]
        own = filled[:, np.flatnonzero(members)]
        if is_wide := own.shape[1] > len(own):
            own = own.T
        vectors = xp.linalg.eigh(own.T @ own)[1][:, ::-1][:, :size]
        scores = vectors if is_wide else xp.linalg.qr(own @ vectors)[0]
        filled = filled - scores @ (scores.T @ filled) * members
        found.append(scores * len(filled) ** 0.5)
    return xp.concatenate(found, 1)


def _yule_walker(factors: Any, order: int, xp: Any) -> tuple[Any, Any]:
    """The (lags, size, size) coefficients, which are always stationary, and the covariance of the innovations."""
    size, longer = factors.shape[1], xp.concatenate([factors, xp.zeros_like(factors[:order])])
    stacked = xp.concatenate([_lagged(longer, lag, xp) for lag in range(order + 1)], 1)
    moments = stacked.T @ stacked / len(factors) + _RIDGE * xp.eye(stacked.shape[1], dtype=factors.dtype)
    if not order:
        return 0 * moments[None], moments
    coefs = xp.linalg.solve(moments[size:, size:], moments[size:, :size])
    return coefs.reshape(order, size, size).mT, moments[:size, :size] - moments[:size, size:] @ coefs


def principal_start(form: FactorForm, y: Any, xp: Any = np, emphasis: Any = 1) -> FactorValues:
    """Rough values for a standardised (n, k) panel. In the components each series has the weight of its `emphasis`."""
    seen, filled, weights = ~xp.isnan(y), xp.nan_to_num(y), form.weights.astype(y.dtype)
    factors = _components(form, filled * emphasis, xp)
    lags = xp.stack([_lagged(factors, lag, xp) for lag in range(weights.shape[1])], -1)
    loadings, residuals, unit = 0 * filled[0, :, None], 0 * filled, xp.eye(factors.shape[1], dtype=y.dtype)
    for row in np.unique(weights, axis=0):  # Series that are aggregated alike have the same regressors.
        own, regressors = (weights == row).all(1), lags @ row
        moments = xp.tensordot(seen.astype(y.dtype), regressors[:, :, None] * regressors[:, None], (0, 0))
        moments = moments * (form.members[:, :, None] & form.members[:, None]) + unit
        coefs = xp.linalg.solve(moments, (filled.T @ regressors * form.members)[..., None])[..., 0] * own[:, None]
        loadings, residuals = loadings + coefs, residuals + (filled - regressors @ coefs.T) * (seen & own)
    squares = (residuals**2).sum(0)
    ar = xp.clip((residuals[1:] * residuals[:-1]).sum(0) / (squares + _RIDGE), -0.95, 0.95) * form.serial
    var = xp.maximum(squares / xp.maximum(seen.sum(0), 1), _LEAST_SHARE) * (1 - ar**2) / (weights**2).sum(1)
    coefs, covs = zip(*(_yule_walker(factors[:, block], form.order, xp) for block in form.blocks), strict=True)
    return FactorValues(loadings, joined_lags(form, list(coefs)), _block_diagonal(form, list(covs)), ar, var)


def identified(form: FactorForm, values: FactorValues, xp: Any = np) -> FactorValues:
    """The values with the same likelihood whose factors have uncorrelated innovations of unit variance.

    The loadings of each block's first series are then lower triangular, with no negative entry on the diagonal.
    """
    turns = []
    for block, size in zip(form.blocks, form.sizes, strict=True):
        root = xp.linalg.cholesky(values.cov[block, block])
        first = np.flatnonzero(form.members[:, block.start])[:size]
        rotation, triangle = xp.linalg.qr((values.loadings[first, block] @ root).T)
        turns.append(root @ rotation * xp.where(xp.diagonal(triangle) < 0, -1, 1))
    parts = zip(turns, split_lags(form, values.ar), strict=True)
    return values._replace(
        loadings=values.loadings @ _block_diagonal(form, turns) * form.triangular,
        ar=joined_lags(form, [xp.linalg.inv(turn) @ ar @ turn for turn, ar in parts]),
        cov=xp.eye(len(values.cov), dtype=values.cov.dtype),
    )
