"""How well HDPRegression recovers regimes and regressors in the designs of Saldaña Zepeda (2017).

    python benchmarks/switching_designs.py [--priors thesis default] [--designs R V1 V2 V3] [--sets 5]

Each figure is a median over simulated data sets. The error is the share of dates in the wrong regime after
the best one-to-one matching of labels; the oracle is the same sampler given the true parameters.
"""

import argparse
from typing import NamedTuple

import jax
import numpy as np
from scipy import optimize, stats

import jaxss
from jaxss.estimate.dirichlet.labels import label_counts
from jaxss.inference.switching.gibbs import paths


class Design(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    regimes: np.ndarray
    modes: paths.Modes


def simulate(name, seed):
    rng = np.random.default_rng(seed)
    n, p = (600, 4) if name == "V3" else (500, 3)
    regimes = {"V1": np.arange(n) // 125 % 2, "V3": np.arange(n) // 200}.get(name)
    if regimes is None:
        regimes = np.cumsum(rng.random(n) > 0.95) % 2
    if name == "R":
        off = rng.normal(size=(2, p, p)) / np.sqrt(rng.gamma(10, 100, (2, 1, p))) * (1 - np.eye(p))
        dynamics, scales, included = off + np.multiply.outer([0.5, 1], np.eye(p)), [0.1, 0.5], np.ones((2, p))
    elif name == "V3":
        dynamics = np.array([np.diag([0.85, a, a, a]) for a in (1, 0.65, 0.85)])
        scales, included = [2, 1, 2], np.array([[1.0, 0, 1, 1], [1, 0, 0, 1], [1, 1, 1, 0]])
    else:
        dynamics = np.array([np.diag([0.85, a, a]) for a in (1, 0.65)])
        scales, included = [1, 2], np.array([[1.0, 0, 1], [1, 1, 0]])
    shock_cov = np.array([stats.invwishart.rvs(p + 2, s * np.eye(p), random_state=rng) for s in scales])
    noise_var = 1 / rng.gamma(1, 2, len(scales))
    memory = 1.0 if name in ("R", "V1") else 0.9
    x, y, state = np.zeros((n + 1, p - 1)), np.zeros(n), np.zeros(p)
    for t, k in enumerate(regimes):
        x[t + 1] = memory * x[t] + rng.normal(size=p - 1)
        state = rng.multivariate_normal(dynamics[k] @ state, shock_cov[k])
        y[t] = rng.normal((included[k] * np.append(1, x[t + 1])) @ state, np.sqrt(noise_var[k]))
    return Design(y, x[1:], regimes, paths.Modes(dynamics, shock_cov, noise_var[:, None, None], included))


def model_for(design, priors):
    options = {"max_regimes": 30, "select": not design.modes.included.all()}
    if priors == "thesis":
        p = design.x.shape[1] + 1
        options |= {"persistence": 0.0, "dynamics_prior": (1, 0.01), "shock_prior": (p + 2, 1.0)}
        options |= {"noise_prior": (1, 0.5), "initial_var": 1.0, "diversity": (1, 0.01)}
    return jaxss.HDPRegression(**options)


def error(labels, truth):
    table = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(table, (labels, truth), 1)
    return 1 - table[optimize.linear_sum_assignment(-table)].sum() / len(truth)


@jax.jit
def oracle_draws(key, series, modes, regimes, log_moves):
    def sweep(regimes, key):
        regimes = paths.draw_regimes_one_by_one(key, series, modes, regimes, 0 * log_moves[0], log_moves)[0]
        return regimes, regimes

    return jax.lax.scan(sweep, regimes, jax.random.split(key, 2000))[1][500:]


def oracle_error(design):
    size, p = design.modes.included.shape
    counts = np.full((size, size), 0.01)
    np.add.at(counts, (design.regimes[:-1], design.regimes[1:]), 1)
    inputs = np.column_stack([np.ones(len(design.y)), design.x])[:, None]
    series = paths.Series(design.y[:, None], np.ones((len(design.y), 1), bool), inputs, np.ones(p))
    log_moves = np.log(counts / counts.sum(1, keepdims=True))
    draws = oracle_draws(jax.random.key(0), series, design.modes, design.regimes.astype(np.int32), log_moves)
    return error(label_counts(np.asarray(draws).T, size).argmax(1), design.regimes)


def score(design, result):
    """Major regimes, the error, the oracle's, and the share of (regime, regressor) pairs chosen rightly."""
    size = design.regimes.max() + 1
    shares = label_counts(result._pooled()["labels"], 30) / len(design.y)
    major = np.bincount((shares >= (0.25 if size == 3 else 0.3)).sum(1)).argmax()
    right = np.nan
    if "included" in result.means:
        found = np.array([result.means["included"][design.regimes == k].mean(0) for k in range(size)])
        right = ((found > 0.5) == design.modes.included)[:, 1:].mean()
    return major, error(result.segmentation().labels, design.regimes), oracle_error(design), right


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--priors", nargs="+", default=["thesis", "default"])
    parser.add_argument("--designs", nargs="+", default=["R", "V1", "V2", "V3"])
    parser.add_argument("--sets", type=int, default=5)
    parser.add_argument("--warmup", type=int, default=1200)
    parser.add_argument("--thin", type=int, default=3)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print("design  priors   set     major  error  oracle  right inclusions")
    for name in args.designs:
        for priors in args.priors:
            rows = []
            for seed in range(args.sets):
                design = simulate(name, seed)
                options = {"warmup": args.warmup, "draws": 100, "thin": args.thin, "chains": 1, "progress": False}
                result = jaxss.dp_gibbs(jax.random.key(seed), model_for(design, priors), design.y, design.x, **options)
                rows.append(score(design, result))
            for label, row in [*enumerate(rows), ("median", np.median(rows, 0))]:
                print(
                    f"{name:7} {priors:8} {label!s:7} {row[0]:5.0f} {row[1]:6.3f} {row[2]:7.3f} {row[3]:6.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
