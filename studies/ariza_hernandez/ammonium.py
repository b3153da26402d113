"""The thesis's application: a straight line with AR(1) errors, for the log of ammonium deposition at Livermore."""

from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxss
from studies.ariza_hernandez import published
from studies.ariza_hernandez.simulation import MONTE_CARLO

MODEL = jaxss.SARIMAX((1, 0, 0), constant=True, regressors=["t"])
PARAMETERS = ["mean", "t_coef", "ar", "innovation_var"]
PILOT = 1600


def load() -> tuple[jaxss.Censored, np.ndarray]:
    y = jaxss.Censored.from_strings(jaxss.datasets.ammonium()).log()
    return y, np.arange(1.0, len(y) + 1)[:, None]


def chain_lengths(chain: np.ndarray) -> pd.DataFrame:
    """What each parameter's median needs, to within 0.025 with probability 0.95, by the pilot's part of `chain`."""
    found = [jaxss.raftery_lewis(values[:PILOT], quantile=0.5, accuracy=0.025) for values in chain.T]
    return pd.DataFrame(found, pd.Index(PARAMETERS, name="parameter"))


def _fitted(seed: int, **options: Any) -> dict[str, Any]:
    found = jaxss.monte_carlo_mle(jax.random.key(seed), MODEL, *load(), **options)
    fields = {"estimate": found.params, "stderr": found.stderr} | ({"chain": found.chain} if found.chain else {})
    arrays = {
        field: np.column_stack([values[name] for name in PARAMETERS]).squeeze() for field, values in fields.items()
    }
    return arrays | {"converged": found.converged}


def estimates(estimator: str, seed: int) -> dict[str, Any]:
    """One estimator's results. Stochastic EM's pilot chain is lengthened as far as Raftery and Lewis's rule asks."""
    method = MONTE_CARLO[estimator]["method"]
    if method != "sem":
        return _fitted(seed, method=method)
    pilot = _fitted(seed, method=method, max_iterations=PILOT)
    needed = int(chain_lengths(pilot["chain"])["length"].max())
    return pilot if needed <= PILOT else _fitted(seed, method=method, max_iterations=needed)


def _loglik(values: np.ndarray) -> float:
    y, x = load()
    params = dict(zip(PARAMETERS, values, strict=True))
    system = MODEL.system(params | {"ar": np.array([params["ar"]])}, x)
    return float(jaxss.importance_loglik(jax.random.key(0), system, y).loglik)


def estimate_table(results: dict[str, dict[str, np.ndarray]]) -> pd.DataFrame:
    """Our estimates and the published ones, with their standard errors and the log-likelihood at each."""
    rows = {}
    for estimator, found in results.items():
        theirs = np.transpose(published.AMMONIUM[estimator])
        rows[estimator, "jaxss"] = [
            *found["estimate"],
            *found["stderr"],
            _loglik(found["estimate"]),
            found["converged"],
        ]
        rows[estimator, "published"] = [*theirs[0], *theirs[1], _loglik(theirs[0]), None]
    columns = [*PARAMETERS, *(f"{name}_stderr" for name in PARAMETERS), "loglik", "converged"]
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["estimator", "source"]), columns)


def chain_table(chain: np.ndarray) -> pd.DataFrame:
    """The diagnostics of stochastic EM's chain: the length that it needs, its autocorrelations and running means."""
    steps, table = pd.DataFrame(chain, columns=PARAMETERS), chain_lengths(chain)
    for lag in 1, 2, 5:
        table[f"autocorrelation_{lag}"] = steps.corrwith(steps.shift(lag))
    for count in 10, 100, 400, len(steps):
        table[f"mean_of_{count}"] = steps[:count].mean()
    return table
