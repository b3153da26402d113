"""Simulated paths of the future of a fit."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.checks import as_count
from jaxss._support.limits import check_numbers
from jaxss.results import scenarios
from jaxss.results.estimation import as_key
from jaxss.results.solution import Solution
from jaxss.series import dates


def simulated_paths(solution: Solution, key: Any, steps: Any, x: Any, paths: int, given: Any = None) -> pd.DataFrame:
    """What `Fit.simulate` returns."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(as_key(key))).tolist())
    paths, steps = as_count("paths", paths), dates.as_steps(solution.data.index, steps)
    check_numbers("the simulation", paths * max(steps * len(solution.data.names), solution.inputs.layout.states))
    (data, inputs), rows = solution.future(steps, x), len(solution.data)
    count = len(solution.estimation.draws(solution.model))
    simulate = scenarios.simulator(solution, data, given)
    shares = np.bincount(np.resize(rng.permutation(count), paths), minlength=count).tolist()
    pairs = zip(solution.engines(None, inputs), shares, strict=True)
    drawn = np.concatenate([simulate(engine, rng, share) for engine, share in pairs if share], -1)
    drawn = solution.estimation.transform.inverse(drawn) if solution.estimation.transform else drawn
    columns = pd.MultiIndex.from_product([data.names, range(paths)], names=["series", "path"])
    frame = pd.DataFrame(rng.permutation(drawn, axis=-1).reshape(steps, -1), data.index[rows:], columns)
    return frame if len(data.names) > 1 else frame.droplevel(0, axis=1)
