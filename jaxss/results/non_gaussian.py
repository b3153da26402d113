"""What the fit of counts, or of another family of observations, adds to `Fit`."""

import pandas as pd

from jaxss.results.outputs.summary import Table
from jaxss.results.state_space import StateSpaceFit


class NonGaussianFit(StateSpaceFit, engine="family"):
    """A `StateSpaceFit` of a model with a family such as `Poisson`.

    Components and coefficients are in the units of the signal, such as a log rate. Smoothed ones are at the mode, with
    the bands of Laplace's approximation. Filtered ones, and `fitted`, come from the one-pass filter. Predictions are
    in the units of y, and the ends of an interval are values that y can take. `loglik` is Laplace's approximation,
    except with ``method="importance"``. Unless the family is `StudentT`, `fitted` and `residuals` are NaN while the
    signal's standard deviation is above 3 and twice its median, as it may be just after a diffuse start.
    """

    @property
    def loglik_stderr(self) -> float:
        """The Monte Carlo standard error of `loglik`. It is zero unless ``method="importance"``."""
        return self.solution.loglik_stderr

    def residuals(self, kind: str = "standardized") -> pd.Series | pd.DataFrame:
        """As for a `StateSpaceFit`, but the standardised ones are quantile residuals (Dunn and Smyth 1996).

        Each is the normal score of y's place in its one-step predictive distribution, so they are independent standard
        normal under the model. A count's place is drawn within its step of the distribution function, with a fixed
        seed.
        """
        return super().residuals(kind)

    def components(
        self,
        kind: str = "smoothed",
        *,
        level: float | None = 0.95,
        stderr: bool = False,
        parameter_uncertainty: bool = False,
    ) -> pd.DataFrame:
        """As for a `StateSpaceFit`, with one more in the units of y, unless the family is `StudentT`.

        That is ``expected``, the mean of a count given the ``signal``, or ``volatility``, the standard deviation of a
        return. It and its band are the signal's, transformed, and its standard deviation is by the delta method.
        """
        table = super().components(kind, level=level, stderr=stderr, parameter_uncertainty=parameter_uncertainty)
        engine = self.solution.engine
        if (name := engine.response_name) == "signal":
            return table
        signal = table["signal"].to_numpy()
        table.insert(table.columns.get_loc("signal") + 1, name, engine.response(signal))
        if stderr:
            slope = (engine.response(signal + 1e-5) - engine.response(signal - 1e-5)) / 2e-5
            table[f"{name}_stderr"] = slope * table["signal_stderr"]
        for end in ("lower", "upper") if level is not None else ():
            table[f"{name}_{end}"] = engine.response(table[f"signal_{end}"].to_numpy())
        return table

    def _top_panels(self, names: list[str]) -> tuple[list[str], list[str]]:
        """The top panel is in the units of y, and the others in those of the signal."""
        response = self.solution.engine.response_name
        return super()._top_panels(names) if response == "signal" else ([response], names[:-2])

    def _report(self, level: float) -> tuple[list[Table], list[str]]:
        tables, notes = super()._report(level)
        source = "The log-likelihood is Laplace's approximation"
        if self.method == "importance":
            source = (
                f"The log-likelihood is from importance sampling, with a standard error of {self.loglik_stderr:.2g}"
            )
            source += ". The Hessian is that of Laplace's approximation."
        else:
            source += "." if self.posterior is not None else '; method="importance" corrects it.'
        return tables, [source, "The tests are of quantile residuals.", *notes]
