"""What only the fit of a vector autoregression reports: Granger's test, and some notes in its summary."""

from typing import Any

import numpy as np
import scipy

from jaxss._support.checks import check_option
from jaxss.models.vector.varmax import VectorProcess
from jaxss.results.hypotheses import HypothesisTest
from jaxss.results.outputs.labels import estimated_labels
from jaxss.results.solution import Solution


def _process(model: Any) -> VectorProcess | None:
    return next((part for part in getattr(model, "components", ()) if isinstance(part, VectorProcess)), None)


def _positions(argument: str, chosen: Any, series: tuple[str, ...]) -> list[int]:
    names = list(map(str, chosen if isinstance(chosen, list | tuple) or np.ndim(chosen) else [chosen]))
    if not names or any(name not in series for name in names):
        raise ValueError(f"{argument} must be among the series {', '.join(map(repr, series))}; got {chosen!r}")
    return sorted(set(map(series.index, names)))


def causality(fit: Any, caused: Any, causing: Any, kind: str, errors: str) -> HypothesisTest:
    """What `StateSpaceFit.test_causality` returns."""
    check_option("kind", kind, ["f", "wald"])
    if (process := _process(fit.model)) is None or process.averages or not process.lags:
        raise TypeError(
            f"Granger's test needs a VAR with lags and no moving average, which {fit.model!r} is not. Test its "
            "coefficients with wald_test."
        )
    series = process.series or ()
    equations = _positions("caused", caused, series)
    others = [j for j in range(len(series)) if j not in equations]
    causes = others if causing is None else _positions("causing", causing, series)
    if not causes or set(causes) & set(equations):
        raise ValueError("caused and causing must be different series")
    labels = [f"ar[{lag},{i},{j}]" for lag in range(process.lags) for i in equations for j in causes]
    estimated, params = set(estimated_labels(fit.model.parameters)), fit.params
    if not (labels := [label for label in labels if label in estimated or params[label] != 0]):
        raise ValueError("those coefficients are all fixed at zero, so there is nothing to test")
    test = fit.wald_test(labels, errors=errors)
    if kind == "wald":
        return test
    coefficients = sum(own.size for name, own in fit.model.parameters.items() if not own.positive.any())
    seen = np.count_nonzero(~np.isnan(fit.solution.as_estimated().data.values))
    freedom = fit.nobs_effective - coefficients - (fit.nobs - seen)
    statistic = test.statistic / test.df
    return HypothesisTest(statistic, (test.df, int(freedom)), float(scipy.special.fdtrc(test.df, freedom, statistic)))


def notes(solution: Solution) -> list[str]:
    """How to read the estimates, if the model holds a vector autoregression."""
    if (process := _process(solution.model)) is None or not process.lags:
        return []
    largest = float(abs(process.eigenvalues(solution.estimation.params)[0]))
    found = ["ar[l,a,b] is the effect on a of b, l + 1 rows earlier."]
    found[0] += " mean is the mean of each series, and not its intercept." * process.constant
    found.append(f"The largest eigenvalue has modulus {largest:.4f}{', so the process is explosive' * (largest >= 1)}.")
    if solution.estimation.method == "ols":
        found.append(
            f"The likelihood is conditional on the first {process.lags} row(s). innovation_cov is corrected for the "
            "degrees of freedom, and the likelihood is at its uncorrected value."
        )
    return found
