"""The thesis's four simulated designs of a regression whose dynamics, noise and regressors switch."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray
from scipy import optimize, stats

import jaxss
from jaxss.estimate.dirichlet.agreement import chains_agree
from jaxss.estimate.dirichlet.labels import label_counts
from jaxss.inference.switching.gibbs import paths

LENGTHS = {"R": (4_000, 6_000), "V1": (5_000, 15_000), "V2": (5_000, 15_000), "V3": (5_000, 15_000)}
"""The sweeps that the thesis discards, and those that it keeps."""
SHORT = 1_000, 500
MAX_REGIMES = 30


class Design(NamedTuple):
    """A simulated data set, with its true regimes and their parameters."""

    y: NDArray
    x: NDArray
    regimes: NDArray
    modes: paths.Modes


def simulate(name: str, seed: int) -> Design:
    """A data set of the design with this name. Its covariances are drawn too, so data sets differ in difficulty."""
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
    parameters: Any = dynamics, shock_cov, noise_var[:, None, None], included
    return Design(y, x[1:], regimes, paths.Modes(*parameters))


def model_for(design: Design, priors: str) -> jaxss.HDPRegression:
    """The model under the ``"thesis"`` priors or the ``"default"`` ones."""
    options: dict[str, Any] = {"max_regimes": MAX_REGIMES, "select": not design.modes.included.all()}
    if priors == "thesis":
        p = design.x.shape[1] + 1
        options |= {"persistence": 0.0, "dynamics_prior": (1, 0.01), "shock_prior": (p + 2, 1.0)}
        options |= {"noise_prior": (1, 0.5), "initial_var": 1.0, "diversity": (1, 0.01)}
    return jaxss.HDPRegression(**options)


def error(labels: NDArray, truth: NDArray) -> float:
    """The share of dates in the wrong regime, after the best one-to-one matching of labels."""
    table = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(table, (labels, truth), 1)
    return 1 - table[optimize.linear_sum_assignment(-table)].sum() / len(truth)


@jax.jit
def _oracle_draws(key: Array, series: paths.Series, modes: paths.Modes, regimes: Array, log_moves: Array) -> Array:
    def sweep(regimes: Array, key: Array) -> tuple[Array, Array]:
        regimes = paths.draw_regimes_one_by_one(key, series, modes, regimes, 0 * log_moves[0], log_moves)[0]
        return regimes, regimes

    return jax.lax.scan(sweep, regimes, jax.random.split(key, 2000))[1][500:]


def oracle(design: Design) -> dict[str, float]:
    """The error of a sampler of the regimes alone, which knows the true parameters and starts from the true path."""
    size, p = design.modes.included.shape
    counts = np.full((size, size), 0.01)
    np.add.at(counts, (design.regimes[:-1], design.regimes[1:]), 1)
    inputs = np.column_stack([np.ones(len(design.y)), design.x])[:, None]
    arrays: Any = design.y[:, None], np.ones((len(design.y), 1), bool), inputs, np.ones(p)
    series = paths.Series(*arrays)
    log_moves = np.log(counts / counts.sum(1, keepdims=True))
    draws = _oracle_draws(jax.random.key(0), series, design.modes, design.regimes.astype(np.int32), log_moves)
    return {"oracle_error": error(label_counts(np.asarray(draws).T, size).argmax(1), design.regimes)}


def analyse(design: Design, priors: str, lengths: tuple[int, int], seed: int) -> dict[str, float]:
    """Run one chain, as the thesis does, and score it against the truth."""
    warmup, kept = lengths
    options: dict[str, Any] = {"warmup": warmup, "max_warmup": warmup, "draws": 250, "thin": kept // 250, "chains": 1}
    result = jaxss.dp_gibbs(jax.random.key(seed), model_for(design, priors), design.y, design.x, **options)
    size, samples = design.regimes.max() + 1, result.samples
    shares = label_counts(samples["labels"][0], MAX_REGIMES) / len(design.y)
    right = np.nan
    if "included" in result.means:
        found = np.array([result.means["included"][design.regimes == k].mean(0) for k in range(size)])
        right = ((found > 0.5) == design.modes.included)[:, 1:].mean()
    return {
        "regimes_in_use": np.median(samples["count"]),
        "major_regimes": np.bincount((shares >= (0.25 if size == 3 else 0.3)).sum(1)).argmax(),
        "error": error(result.segmentation().labels, design.regimes),
        "right_inclusions": right,
        "halves_agree": chains_agree(samples),
    }


def table(rows: Mapping[tuple[str, str, int, int], Mapping[str, Any]]) -> pd.DataFrame:
    """The scores by design, priors, sweeps and seed."""
    frame = pd.DataFrame.from_dict(rows, orient="index").astype(float)
    return frame.rename_axis(["design", "priors", "sweeps", "seed"]).sort_index()


def medians(scores: pd.DataFrame) -> pd.DataFrame:
    """Medians over the data sets, the range of the error, and how many chains agreed with themselves."""
    groups = scores.groupby(["design", "priors", "sweeps"])
    extremes = {"least_error": groups["error"].min(), "greatest_error": groups["error"].max()}
    return groups.median().assign(**extremes, halves_agree=groups["halves_agree"].sum(), data_sets=groups.size())
