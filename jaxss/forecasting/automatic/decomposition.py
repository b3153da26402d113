"""The components of the likeliest of the models that `Auto` averages, from the library's own smoother."""

from typing import Any

import jax
import numpy as np

from jaxss._compile.programs import run
from jaxss._compile.sizes import length_class, padded
from jaxss._support.precision import in_float64
from jaxss.forecasting.automatic.average import Average
from jaxss.forecasting.automatic.structure import DRIFT, LEVEL, SLOPE, TRANSIENT, WAVES, Structure
from jaxss.inference import verbs
from jaxss.inference.engine import Moments
from jaxss.linear.system import StateSpace


def system_of(structure: Structure, model: int, steps: int) -> StateSpace:
    """One of the models as a system for so many `steps`, with a common variance of one."""
    ratios, design = jax.tree.map(lambda array: array[..., model], structure.ratios), structure.design(steps)
    transition = np.eye(design.shape[1])
    transition[LEVEL, [DRIFT, SLOPE]] = 1
    transition[SLOPE, SLOPE], transition[TRANSIENT, TRANSIENT] = ratios.damping, ratios.persistence
    diffuse = (np.arange(len(transition)) == LEVEL).tolist()
    covs = np.diag(ratios.shocks), ratios.noise
    return StateSpace(transition, design[:, None], *covs, initial_cov=np.diag(ratios.start), diffuse=diffuse)


def _moments(system: StateSpace, y: Any, kind: str) -> tuple[Any, ...]:
    if kind == "smoothed":
        smoothed = verbs.smooth(system, y)
        return smoothed.mean, smoothed.cov, smoothed.determined
    filtered = verbs.filter(system, y)
    return filtered.filtered_mean, filtered.filtered_cov, filtered.determined


@in_float64
def _states(structure: Structure, model: int, y: np.ndarray, kind: str) -> list[np.ndarray]:
    """The means and covariances of the states of one phase, and which are determined."""
    size = length_class(len(y))
    found = run(_moments, system_of(structure, model, size), padded(y, size), kind=kind)
    return [part[: len(y)] for part in found]


def components_of(average: Average, number: int, y: np.ndarray, x: np.ndarray, kind: str) -> Moments:
    """Those of the likeliest model on one scale, by its `number`, in the units of y.

    Each is what y gains when it joins the ones before it, so they add up to y. Their variances are to first order.
    """
    structure, scale, model = average.structure, average.scales[number], int(average.weights[number].argmax())
    rows, design = slice(average.first, len(y)), structure.design(average.steps)
    effects = average.effects(number, model, x[rows])
    table = (scale.within(y[rows]) - effects).reshape(-1, structure.phases)
    blank = np.isnan(table).all(0)
    found = [_states(structure, model, column, kind) for column in np.where(blank, 0, table).T]
    means, covs, determined = (np.stack(parts, 1) for parts in zip(*found, strict=True))
    states = np.arange(design.shape[1])

    def read(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loading = design * chosen
        variance = np.einsum("ti,tpij,tj->tp", loading, covs, loading) * average.sizes[:, number, model]
        return np.where(
            determined[..., LEVEL] & ~blank, np.einsum("ti,tpi->tp", loading, means), np.nan
        ).ravel(), variance.ravel()

    parts = {"level": read(states == LEVEL)} | ({"seasonal": read(states >= WAVES)} if structure.seasons else {})
    parts |= {"regression": (effects, 0 * effects)} if average.used.any() else {}
    parts |= {"autoregression": read(states == TRANSIENT)}
    moments, total, before = {}, np.zeros(table.size), np.zeros(table.size)
    for name, (mean, variance) in parts.items():
        total = total + mean
        signal, slope = scale.inverse(total), (scale.inverse(total + 1e-6) - scale.inverse(total - 1e-6)) / 2e-6
        moments[name], before = (signal - before, variance * slope**2), signal
    doubt = read(states >= 0)[1] * slope**2
    moments |= {"noise": (y[rows] - signal, doubt), "signal": (signal, doubt)}
    unused = np.full(average.first, np.nan)
    return {name: (np.r_[unused, mean], np.r_[unused, variance]) for name, (mean, variance) in moments.items()}
