"""The maximum likelihood part of Pardo Ruiz's (2015) local-level scenarios, against a loop over statsmodels.

jaxss fits all 27 x 100 series. statsmodels fits the first few replications of each scenario, with the same
likelihood, start values and square-root variances, and its time is scaled up.

    python benchmarks/replications.py [--peer-replications 4]
"""

import argparse
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel
from timing import machine, milliseconds, race, table

import jaxss
from jaxss.models.scales import step_variance

sys.path.append(str(Path(__file__).resolve().parents[1]))
from studies.pardo_ruiz.design import HORIZONS, MODELS, SCENARIOS

REPLICATIONS = 100


class LocalLevel(MLEModel):
    def __init__(self, y):
        super().__init__(y, k_states=1)
        self["design", 0, 0] = self["selection", 0, 0] = 1

    def transform_params(self, free):
        return free ** np.array([1, 2, 2])

    def untransform_params(self, params):
        return params ** np.array([1, 0.5, 0.5])

    def update(self, params, **options):
        phi, var_eps, var_eta = super().update(params, **options)
        self["transition", 0, 0], self["obs_cov", 0, 0], self["state_cov", 0, 0] = phi, var_eps, var_eta
        self.ssm.initialize_known(np.array([phi * self.endog[0, 0]]), np.array([[100 * phi**2 + var_eta]]))


def peer_logliks(series, variances):
    """It skips the smoothing and the standard errors that `fit` does by default."""
    found = []
    for y, variance in zip(series, variances, strict=True):
        model = LocalLevel(y)
        found.append(model.loglike(model.fit([0.9, variance, variance], disp=False, return_params=True)))
    return np.array(found)


def simulated(n, rng):
    scenarios = [(s.coefficient, s.state_variance) for s in SCENARIOS if (s.model, s.n) == ("level", n)]
    phi, variance = np.tile(scenarios, (REPLICATIONS, 1)).T
    level = np.sqrt(variance) * rng.normal(size=(n, len(phi)))
    for t in range(1, n):
        level[t] += phi * level[t - 1]
    return (level + rng.normal(size=level.shape)).T


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peer-replications", type=int, default=4)
    share = min(max(parser.parse_args().peer_replications, 1), REPLICATIONS) / REPLICATIONS
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    fit_all = jax.jit(jax.vmap(lambda y: jaxss.mle(MODELS["level"], y, y[0]).loglik))
    rng, rows, totals = np.random.default_rng(0), [], np.zeros(3)
    for n in HORIZONS:
        series = simulated(n, rng)
        few = series[: round(share * len(series))]
        starts = 0.3 * np.asarray(jax.jit(jax.vmap(step_variance))(few))[:, 0]
        ours, peer = race(lambda: fit_all(series), lambda: peer_logliks(few, starts), rounds=2)  # noqa: B023
        gap = np.asarray(ours.result)[: len(few)] - peer.result
        times = np.array([peer.best / share, ours.best, ours.first - ours.best])
        totals += times
        agreement = f"{(gap > 1e-3).sum()} / {(np.abs(gap) <= 1e-3).sum()} / {(gap < -1e-3).sum()}"
        rows.append([n, *map(milliseconds, times), f"{times[0] / times[1]:.0f}x", agreement])
    rows.append(["all", *map(milliseconds, totals), f"{totals[0] / totals[1]:.0f}x", ""])
    print(machine("jax", "statsmodels"), "\n")
    table(["n", "statsmodels", "jaxss", "compiling", "ratio", "jaxss's maximum higher / equal / lower"], rows)
    print(f"With compiling: {totals[0] / totals[1:].sum():.1f}x")


if __name__ == "__main__":
    main()
