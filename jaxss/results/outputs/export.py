"""Posterior draws in ArviZ's container."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxss.series import dates
from jaxss.series.data import Data

if TYPE_CHECKING:
    from jaxss.estimate.samplers.posterior import Posterior


def to_arviz(data: Data, posterior: "Posterior", pointwise: np.ndarray | None) -> Any:
    """An ``InferenceData``, or from ArviZ 1.0 on a ``DataTree``. Rows in which nothing was observed are left out."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error

    seen, several = ~np.isnan(data.values).all(1), len(data.names) > 1
    groups: Any = {
        "posterior": dict(posterior.samples),
        "sample_stats": {"diverging": posterior.diverging},
        "observed_data": {"values" if several else "y": data.values[seen] if several else data.values[seen, 0]},
    }
    if pointwise is not None:
        groups["log_likelihood"] = {"y": pointwise[..., seen]}
    axes: dict[str, Any] = {
        "coords": {"time": dates.timestamps(data.index)[seen], "series": list(data.names)},
        "dims": {"y": ["time"], "values": ["time", "series"]},
    }
    return arviz.from_dict(**groups, **axes) if arviz.__version__.startswith("0.") else arviz.from_dict(groups, **axes)
