"""Posterior draws in ArviZ's container."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxss.inference.engine import NoStepLikelihood
from jaxss.results.estimation import completed
from jaxss.results.solution import Solution
from jaxss.series import dates

if TYPE_CHECKING:
    from jaxss.estimate.samplers.posterior import Posterior


def _pointwise(solution: Solution, posterior: "Posterior") -> np.ndarray | None:
    """(chains, draws, n): each row's log density given the past, or None if the likelihood has no such terms."""
    shape = posterior.diverging.shape
    draws = ({name: sample[i] for name, sample in posterior.samples.items()} for i in np.ndindex(shape))
    try:
        return np.reshape([solution.step_loglik(completed(solution.model, draw)) for draw in draws], (*shape, -1))
    except NoStepLikelihood:
        return None


def to_arviz(solution: Solution) -> Any:
    """An ``InferenceData``, or from ArviZ 1.0 on a ``DataTree``. Rows in which nothing was observed are left out."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error

    data, posterior = solution.data, solution.estimation.posterior
    assert posterior is not None
    pointwise = _pointwise(solution, posterior)
    seen, several = ~np.isnan(data.values).all(1), len(data.names) > 1
    groups: Any = {
        "posterior": dict(posterior.samples),
        "sample_stats": {"diverging": posterior.diverging},
        "observed_data": {"values" if several else "y": data.values[seen] if several else data.values[seen, 0]},
    }
    if posterior.energy is not None:
        groups["sample_stats"]["energy"] = posterior.energy
    if pointwise is not None:
        groups["log_likelihood"] = {"y": pointwise[..., seen]}
    series = [str(name) if isinstance(name, tuple) else name for name in data.names]
    axes: dict[str, Any] = {
        "coords": {"time": dates.timestamps(data.index)[seen].rename("time"), "series": series},
        "dims": {"y": ["time"], "values": ["time", "series"]},
    }
    return arviz.from_dict(**groups, **axes) if arviz.__version__.startswith("0.") else arviz.from_dict(groups, **axes)
