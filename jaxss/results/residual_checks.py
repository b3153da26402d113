"""The tests of a fit's standardised residuals, and their place in its summary."""

import numpy as np
import pandas as pd

from jaxss._support.checks import as_count
from jaxss.models.parameters.basic import Real
from jaxss.results.outputs.summary import Table, headings_at
from jaxss.results.solution import Solution
from jaxss.results.statistics import diagnostics
from jaxss.series import dates

_TESTS = {
    "ljung_box": "Autocorrelation (Ljung-Box)",
    "normality": "Normality (Jarque-Bera)",
    "heteroskedasticity": "Heteroskedasticity",
    "durbin_watson": "Durbin-Watson",
    "cusum": "Stability (CUSUM)",
    "periodogram": "Cumulative periodogram",
}


def _fitted_to_autocorrelations(solution: Solution) -> int:
    """How many parameters of each series fit its autocorrelations: by default all but the scale and the means."""
    model = solution.model
    if (count := model.autocorrelation_parameters()) is not None:
        return count
    if not solution.inputs.engine_type.normal_residuals:  # With regimes, no rule says how many there are.
        return 0
    means = {name for name, kind in model.declare().items() if isinstance(kind, Real) and kind.units == 1}
    kinds = [kind for name, kind in model.parameters.items() if name not in means]
    return max(sum(kind.size for kind in kinds) // len(solution.data.names) - any(k.positive.any() for k in kinds), 0)


def lags_to_test(solution: Solution, errors: np.ndarray, lags: int | None) -> int:
    """`lags` checked against one series of `errors`, or the usual number."""
    count = int(np.count_nonzero(~np.isnan(errors)))
    if count < diagnostics.FEWEST_RESIDUALS or not np.nanstd(errors) > 0:
        raise ValueError(f"diagnostics need at least {diagnostics.FEWEST_RESIDUALS} residuals that vary, got {count}")
    if lags is None:
        season = min(solution.model.periods, default=dates.season_length(solution.data.index))
        return diagnostics.default_lags(count, season, _fitted_to_autocorrelations(solution))
    if as_count("lags", lags) >= count:
        raise ValueError(f"lags must be fewer than the {count} residuals, got {lags}")
    return lags


def residual_tests(solution: Solution, errors: np.ndarray, lags: int | None) -> pd.DataFrame:
    """A row for each test of one series of `errors`."""
    tests = diagnostics.residual_tests(
        errors, lags_to_test(solution, errors, lags), _fitted_to_autocorrelations(solution)
    )
    return tests if solution.inputs.engine_type.normal_residuals else tests.drop("normality")


def diagnostic_table(solution: Solution, lags: int | None) -> pd.DataFrame:
    """The tests of every series. The periodograms come after all the others, whose positions programs rely on."""
    tests = [residual_tests(solution, errors, lags) for errors in solution.standardized.T]
    if len(tests) == 1:
        return tests[0]
    table = pd.concat(tests, keys=list(solution.data.names), names=["series"])
    return table.iloc[np.argsort(table.index.get_level_values("test") == "periodogram", kind="stable")]


def residual_report(solution: Solution, level: float) -> tuple[list[Table], list[str]]:
    """A table of tests for each series, and a note on each that has too few residuals."""
    tables, notes, names = [], [], solution.data.names
    for name, errors in zip(names, solution.standardized.T, strict=True):
        of = f" of {name}" if len(names) > 1 else ""
        try:
            tests = residual_tests(solution, errors, None).rename(_TESTS)
            tables.append(Table.of(tests, f"Residuals{of}", headings_at(level)))
        except ValueError:
            notes.append(f"The residuals{of} are too few to test.")
    return tables, notes
