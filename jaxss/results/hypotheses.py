"""Tests of restrictions on a fit's parameters: Wald's, and the likelihood ratio."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.hints import described
from jaxss._support.notices import warn
from jaxss._support.tails import chi_squared_tail
from jaxss.models.parameters.restrictions import entry_labels
from jaxss.results.outputs.labels import entries_of, estimated_labels, labels_of
from jaxss.results.solution import Solution

_SLACK = 1e-4  # A loss of log-likelihood that the optimiser's tolerance could explain.


@dataclasses.dataclass(frozen=True)
class HypothesisTest:
    """The result of `Fit.wald_test`, `Fit.likelihood_ratio_test` or `StateSpaceFit.test_causality`.

    Attributes:
        statistic: under the hypothesis it is chi-squared in a large sample, unless it is an F statistic.
        df: its degrees of freedom, which is the number of restrictions. An F statistic has a pair.
        p_value: the chance of a larger statistic under the hypothesis.
        note: why the p-value may mislead, or nothing.
    """

    statistic: float
    df: Any
    p_value: float
    note: str = ""


def _equations(model: Any, hypothesis: Any, values: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """The weights of each equation on the entries, by label, and its right-hand side."""
    declared = model.declare()
    if isinstance(hypothesis, pd.DataFrame):
        labels = [entry_labels(declared, str(column)) for column in hypothesis.columns]
        if any(len(own) > 1 for own in labels):
            raise ValueError("each column of weights must be named after a single entry, such as 'ar[0]'")
        weights = hypothesis.set_axis([own[0] for own in labels], axis=1).fillna(0).T.groupby(level=0).sum().T
        return weights, np.broadcast_to(np.asarray(0.0 if values is None else values, float), len(weights))
    if values is not None:
        raise TypeError("values goes with a frame of weights. A dict holds its own.")
    if isinstance(hypothesis, str | list | tuple):
        hypothesis = dict.fromkeys([hypothesis] if isinstance(hypothesis, str) else hypothesis, 0.0)
    if not isinstance(hypothesis, Mapping | pd.Series):
        raise TypeError(f"the hypothesis must be a dict of values, names, or a frame; got {described(hypothesis)}")
    targets: dict[str, Any] = {}
    for name, value in hypothesis.items():
        own = declared[name].labels(name) if name in declared else entry_labels(declared, name)
        if np.size(value) not in (1, len(own)):
            raise ValueError(f"{name} has {len(own)} entries, but the hypothesis gives {np.size(value)} values")
        every = dict(zip(own, np.broadcast_to(np.ravel(value), len(own)), strict=True))
        targets |= {label: every[label] for label in entry_labels(declared, name)}
    return pd.DataFrame(np.eye(len(targets)), columns=list(targets)), np.array(list(targets.values()), float)


def _edge_labels(model: Any, values: Mapping[str, float]) -> list[str]:
    """The labels whose `values` are the least or the greatest that they can take."""
    kinds = model.declare() | model.parameters
    limits = (entries_of(kinds, {name: kind.limits()[i] for name, kind in kinds.items()}) for i in (0, 1))
    variances = entries_of(kinds, {name: kind.positive for name, kind in kinds.items()})
    rows = zip(labels_of(kinds), *limits, variances, strict=True)
    return [
        label for label, *ends, positive in rows if label in values and values[label] in (ends + [0] * int(positive))
    ]


def wald(model: Any, params: pd.Series, cov: pd.DataFrame, hypothesis: Any, values: Any) -> HypothesisTest:
    """Wald's test, from the estimates `params` and their covariance."""
    weights, targets = _equations(model, hypothesis, values)
    weights = weights.loc[:, weights.any()]
    if weights.empty or not (np.isfinite(weights.to_numpy(float)).all() and np.isfinite(targets).all()):
        raise ValueError("the hypothesis must restrict at least one parameter, with finite numbers")
    for label in weights:
        if label not in cov or np.isnan(cov.loc[label, label]):
            why = (
                "has no standard error: see estimates()" if label in cov else "is fixed or tied, so it is not estimated"
            )
            raise ValueError(f"{label} {why}")
    matrix, labels = weights.to_numpy(float), list(weights)
    variance = matrix @ cov.loc[labels, labels].to_numpy() @ matrix.T
    unit = np.sqrt(np.maximum(np.diagonal(variance), 1e-300))
    if np.linalg.eigvalsh(variance / unit / unit[:, None])[0] < 1e-10:
        raise ValueError("the restrictions are not independent: one follows from the others. Drop it.")
    gap = (matrix @ params[labels].to_numpy() - targets) / unit
    statistic = float(gap @ np.linalg.solve(variance / unit / unit[:, None], gap))
    single = {
        labels[row.argmax()]: t / w.sum() for w, t in zip(matrix, targets, strict=True) if (row := w != 0).sum() == 1
    }
    note = _boundary_note(_edge_labels(model, single))
    return HypothesisTest(statistic, len(gap), chi_squared_tail(statistic, len(gap)), note)


def _boundary_note(labels: list[str]) -> str:
    if not labels:
        return ""
    return (
        f"The hypothesis puts {', '.join(labels)} on a bound, so the statistic is not chi-squared. The p-value is then "
        "usually too large."
    )


def _same_values(first: Any, second: Any) -> bool:
    pairs = [jax.tree.leaves(y) for y in (first, second)]
    return len(pairs[0]) == len(pairs[1]) and all(
        np.array_equal(a, b, equal_nan=True) for a, b in zip(*pairs, strict=True)
    )


def likelihood_ratio(first: Any, second: Any) -> HypothesisTest:
    """The likelihood-ratio test of the `Fit` that has fewer parameters against the other."""
    small, large = sorted((first, second), key=lambda fit: fit.n_params)
    solutions: list[Solution] = [small.solution, large.solution]
    for solution in solutions:
        if solution.estimation.posterior is not None or not solution.is_as_estimated:
            raise ValueError(
                "a likelihood ratio needs two maxima, so neither fit can be by NUTS or have appended rows or "
                "revised values"
            )
    if not _same_values(solutions[0].data.y, solutions[1].data.y):
        raise ValueError("a likelihood ratio needs two fits to the same values of y")
    if small.nobs_effective != large.nobs_effective:
        raise ValueError(
            f"the likelihoods do not compare: the models' starts use up {small.nobs - small.nobs_effective} and "
            f"{large.nobs - large.nobs_effective} observations. They need the same differences and diffuse states."
        )
    if not (df := large.n_params - small.n_params):
        raise ValueError(
            f"both fits have {small.n_params} parameters, so neither restricts the other. Compare their AIC."
        )
    gain = large.loglik - small.loglik
    if gain < -_SLACK - 4 * sum(solution.loglik_stderr for solution in solutions):
        raise ValueError(
            f"the fit with fewer parameters has the higher likelihood, by {-gain:.4g} in logs. Either it is no special "
            "case of the other, or that one stopped on a false peak: try more `searches`, or another `start`."
        )
    if not (small.converged and large.converged):
        warn("A fit in the likelihood ratio has not converged.")
    # A variance that the smaller model lacks is zero there.
    kinds, estimated = large.model.parameters, estimated_labels(small.model.parameters)
    lacking = {label: 0.0 for name, kind in kinds.items() if kind.positive.all() for label in kind.labels(name)}
    held = {label: value for label, value in (lacking | dict(small.params.items())).items() if label not in estimated}
    note = _boundary_note(
        _edge_labels(large.model, {label: held[label] for label in labels_of(kinds) if label in held})
    )
    statistic = max(2 * gain, 0.0)
    return HypothesisTest(statistic, df, chi_squared_tail(statistic, df), note)
