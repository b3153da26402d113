"""The compiled programs behind a state-space result, and the arithmetic on what they return.

Forecasts and simulated paths start from filtered moments and are plain NumPy, so no horizon compiles anything.
"""

import collections
import dataclasses
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxss._compile.reports import compiled, is_small
from jaxss._support.precision import in_float64, on_host
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference import verbs
from jaxss.linear.matrices import INTERCEPTS, MATRICES
from jaxss.linear.system import StateSpace
from jaxss.models.base import LinearModel, of_one_type
from jaxss.models.parts import Readout
from jaxss.models.structural import Additive
from jaxss.results.padding import layout_of


@record
class Dense:
    """A system's arrays, and the model's named `readouts`. After `over`, each array has a time axis."""

    transition: Any
    design: Any
    state_cov: Any
    obs_cov: Any
    selection: Any
    state_intercept: Any
    obs_intercept: Any
    starts_diffuse: Any
    readouts: Any

    @classmethod
    def of(cls, system: StateSpace, readouts: dict[str, Readout]) -> "Dense":
        arrays = {name: jnp.asarray(getattr(system, name)) for name in (*MATRICES, *INTERCEPTS)}
        ordered = collections.OrderedDict(readouts)  # A plain dict would come back from `jit` sorted.
        return cls(**arrays, starts_diffuse=system.diffuse, readouts=ordered)

    def over(self, rows: int) -> "Dense":
        def timed(array: np.ndarray, rank: int) -> np.ndarray:
            return np.broadcast_to(array, (rows, *array.shape)) if array.ndim == rank else array[:rows]

        arrays = {name: timed(getattr(self, name), 2 if name in MATRICES else 1) for name in (*MATRICES, *INTERCEPTS)}
        readouts = {name: Readout(timed(r.loading, 1), timed(r.offset, 0), r.role) for name, r in self.readouts.items()}
        return Dense(**arrays, starts_diffuse=self.starts_diffuse, readouts=readouts)


@dataclasses.dataclass(frozen=True)
class Path:
    """The moments of the states at each step, and which states the data determine."""

    mean: np.ndarray
    cov: np.ndarray
    determined: np.ndarray

    def combined(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The means and variances of ``loadings @ state``, and whether a state that is not determined enters."""
        variances = ((loadings @ self.cov) * loadings).sum(-1)
        return _times(loadings, self.mean), variances, _depends_on(loadings, ~self.determined)


def _run(model: LinearModel, params: Any, y: Any, x: Any, verb: str, options: tuple[Any, ...]) -> tuple[Any, Dense]:
    params = of_one_type(params, y, x)
    system, readouts = model._system(params, x), model._readouts(params, x) if isinstance(model, Additive) else {}
    return getattr(verbs, verb)(system, y, **dict(options)), Dense.of(system, readouts)


@in_float64
def run(verb: str, model: LinearModel, params: Any, y: Any, x: Any, *, often: bool = False, **options: Any) -> Any:
    """The result of a verb such as ``filter`` at `params`, and the `Dense` system, as NumPy arrays.

    A program that will be run `often` is worth optimising.
    """
    model = model._with_fixed({})
    program = compiled(_run, not often and is_small(y, layout_of(model, x).states, (model, verb)), "verb", "options")
    result, system = on_host(program(model, params, y, x, verb, tuple(options.items())))
    if (status := Status(int(result.status))) not in (Status.OK, Status.UNDETERMINED):
        raise ValueError(status.message)
    return result, system


def _standardized(model: Additive, params: Any, y: Any, x: Any) -> Any:
    return model._process(of_one_type(params, y, x), y, x).standardized()


@in_float64
def standardized_differences(model: Additive, params: Any, y: Any, x: Any) -> np.ndarray:
    """(n, 1): the filter's standardised innovations, for a model whose likelihood comes from differences."""
    return np.asarray(compiled(_standardized, True)(model._with_fixed({}), params, y, x))[:, None]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def diagonals(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def _depends_on(loadings: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Whether each combination involves one of the `chosen` states, at each step."""
    return ((loadings != 0) & chosen[..., None, :]).any(-1)


def predictions(filtered: Any, system: Dense) -> tuple[np.ndarray, np.ndarray]:
    """The one-step predictions of y, and whether each involves a state that the past does not determine."""
    rows = len(system.design)
    unknown = _depends_on(system.transition[:-1], ~filtered.determined[: rows - 1])
    unknown = np.concatenate([system.starts_diffuse[None], unknown])
    mean = _times(system.design, filtered.predicted_mean[:rows]) + system.obs_intercept
    return mean, _depends_on(system.design, unknown)


def auxiliary(smoothed: Any, system: Dense) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed observation and state disturbances, each over its own standard deviation."""

    def standardized(mean: np.ndarray, cov: np.ndarray, prior: np.ndarray) -> np.ndarray:
        variance = diagonals(prior) - diagonals(cov[: len(prior)])
        return mean[: len(prior)] / np.sqrt(np.where(variance > 1e-12 * diagonals(prior), variance, np.nan))

    return (
        standardized(smoothed.obs_disturbance, smoothed.obs_disturbance_cov, system.obs_cov),
        standardized(smoothed.state_disturbance, smoothed.state_disturbance_cov, system.state_cov),
    )


def responses(system: Dense, row: int, steps: int) -> np.ndarray:
    """(steps + 1, p, r): the effects of the state disturbances on y, with the system of one `row`."""
    effects = itertools.accumulate(range(steps), lambda a, _: system.transition[row] @ a, initial=system.selection[row])
    return system.design[row] @ np.array(list(effects))


def look_ahead(filtered: Any, system: Dense, last: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(origins, steps, p) forecasts from the data up to each of the rows `last`.

    Returns their means and variances, and whether they involve a state that is not determined. Steps beyond the
    system's last row are meaningless.
    """
    mean, cov, unknown = filtered.filtered_mean[last], filtered.filtered_cov[last], ~filtered.determined[last]
    found, end = [], len(system.transition) - 1
    for step in range(steps):
        now, then = np.minimum(last + step, end), np.minimum(last + step + 1, end)
        transition, selection, design = system.transition[now], system.selection[now], system.design[then]
        mean = _times(transition, mean) + system.state_intercept[now]
        cov = transition @ cov @ transition.mT + selection @ system.state_cov[now] @ selection.mT
        unknown = _depends_on(transition, unknown)
        signal, variance, doubtful = Path(mean, cov, ~unknown).combined(design)
        found.append((signal + system.obs_intercept[then], variance + diagonals(system.obs_cov)[then], doubtful))
    means, variances, doubts = (np.stack(part, 1) for part in zip(*found, strict=True))
    return means, variances, doubts


def root_of(cov: np.ndarray) -> np.ndarray:
    """A square root of each covariance, which may be singular and of mixed units."""
    scale = np.sqrt(np.where(diagonals(cov) > 0, diagonals(cov), 1))[..., None]
    values, vectors = np.linalg.eigh(cov / scale / scale.mT)
    return scale * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def draw_paths(rng: np.random.Generator, filtered: Any, system: Dense, last: int, steps: int, count: int) -> np.ndarray:
    """(steps, p, count) draws of the observations that follow row `last`."""

    def noise(root: np.ndarray) -> np.ndarray:
        return root @ rng.standard_normal((root.shape[-1], count))

    shocks = system.selection[last : last + steps] @ root_of(system.state_cov[last : last + steps])
    errors = root_of(system.obs_cov[last + 1 : last + steps + 1])
    state, paths = filtered.filtered_mean[last, :, None] + noise(root_of(filtered.filtered_cov[last])), []
    for now, shock, error in zip(range(last, last + steps), shocks, errors, strict=True):
        state = system.transition[now] @ state + system.state_intercept[now, :, None] + noise(shock)
        paths.append(system.design[now + 1] @ state + system.obs_intercept[now + 1, :, None] + noise(error))
    return np.array(paths)
