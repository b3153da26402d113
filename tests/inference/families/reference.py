"""Independent answers for the families: SciPy's densities, a filter on a grid, and Laplace's method in dense form."""

import dataclasses

import numpy as np
from scipy import optimize, special, stats

import jaxss

N, GAPS = 40, [0, 11, 12, 30]
SIZE = np.random.default_rng(0).integers(2, 9, N + 2)


@dataclasses.dataclass
class Case:
    """A random walk that starts diffuse, seen through `dist(signal, size)`, a SciPy distribution."""

    family: object
    params: dict
    dist: object
    centre: float = 0.0

    def __post_init__(self):
        self.model, rng = jaxss.Level() + self.family, np.random.default_rng(4)
        signal = self.centre + np.cumsum(rng.normal(0, self.params["level_var"] ** 0.5, N))
        self.y = self.dist(signal, SIZE[:N]).rvs(random_state=rng).astype(float)
        self.y[GAPS] = np.nan

    def x(self, rows=N):
        return {"size": SIZE[:rows]} if self.model.columns else None

    def system(self, rows=N, **changes):
        return self.model.system(self.params | changes, self.x(rows))

    def log_density(self, y, signal, size):
        dist = self.dist(signal, size)
        return dist.logpmf(y) if hasattr(dist.dist, "logpmf") else dist.logpdf(y)


CASES = {
    "poisson": Case(jaxss.Poisson(exposure="size"), {"level_var": 0.05}, lambda s, k: stats.poisson(k * np.exp(s))),
    "negative_binomial": Case(
        jaxss.NegativeBinomial(exposure="size"),
        {"level_var": 0.05, "dispersion": 0.25},
        lambda s, k: stats.nbinom(4, 1 / (1 + 0.25 * k * np.exp(s))),
        0.5,
    ),
    "binomial": Case(jaxss.Binomial(trials="size"), {"level_var": 0.05}, lambda s, k: stats.binom(k, special.expit(s))),
    "student": Case(
        jaxss.StudentT(), {"level_var": 0.05, "noise_scale": 0.5, "noise_df": 4.0}, lambda s, k: stats.t(4, s, 0.5), 2.0
    ),
    "volatility": Case(jaxss.StochasticVolatility(), {"level_var": 0.05}, lambda s, k: stats.norm(0, np.exp(s / 2))),
}


def on_grid(case, y=None, level_var=None):
    """The exact log-likelihood, and the (n, points) filtered and smoothed densities on the `grid`, by quadrature."""
    y, grid = case.y if y is None else y, case.centre + np.linspace(-14, 18, 801)
    step = stats.norm(grid, (level_var or case.params["level_var"]) ** 0.5).pdf(grid[:, None]) * (grid[1] - grid[0])
    mass, loglik, filtered, terms = np.full(len(grid), grid[1] - grid[0]), 0.0, [], []
    for value, size in zip(y, SIZE, strict=False):
        terms.append(np.ones_like(grid) if np.isnan(value) else np.exp(case.log_density(value, grid, size)))
        mass = mass * terms[-1]
        loglik += np.log(mass.sum())
        filtered.append(mass / mass.sum())
        mass = step @ filtered[-1]
    later, smoothed = np.ones_like(grid), []
    for now, term in zip(filtered[::-1], terms[::-1], strict=True):
        smoothed.append(now * later / (now @ later))
        later = step @ (later * term) / (later @ term)
    return {"loglik": loglik, "grid": grid, "filtered": np.array(filtered), "smoothed": np.array(smoothed[::-1])}


def moments(grid, dists):
    mean = dists @ grid
    return mean, np.sqrt(dists @ grid**2 - mean**2)


def dense_laplace(case, y=None):
    """Laplace's log-likelihood, the mode and its covariance, from the joint density of the whole path."""
    y, variance, h = case.y if y is None else y, case.params["level_var"], 1e-3
    seen, steps = ~np.isnan(y), np.diff(np.eye(N), axis=0)
    prior = steps.T @ steps / variance

    def terms(path):
        return np.where(seen, case.log_density(np.nan_to_num(y), path, SIZE[:N]), 0)

    def slope(path):
        return (8 * (terms(path + h) - terms(path - h)) - terms(path + 2 * h) + terms(path - 2 * h)) / (12 * h)

    def hessian(path):
        return prior - np.diag((slope(path + h / 10) - slope(path - h / 10)) / (h / 5))

    mode = optimize.root(lambda p: prior @ p - slope(p), np.full(N, case.centre), jac=hessian, tol=1e-12).x
    joint = terms(mode).sum() + stats.norm(0, variance**0.5).logpdf(np.diff(mode)).sum()
    return joint - 0.5 * np.linalg.slogdet(hessian(mode) / (2 * np.pi))[1], mode, np.linalg.inv(hessian(mode))
