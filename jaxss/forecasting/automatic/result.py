"""What the fit of `Auto` adds to `Fit`, and what it has no use for."""

from typing import NoReturn

import numpy as np
import pandas as pd

from jaxss._support.hints import explaining_calls
from jaxss.forecasting.automatic.members import Members
from jaxss.forecasting.automatic.notes import scale_name
from jaxss.forecasting.automatic.structure import LEVEL, TRANSIENT
from jaxss.inference.predictive import check_level
from jaxss.results.base import Fit
from jaxss.results.outputs.summary import Summary, Table, headings_at
from jaxss.results.report import facts_of
from jaxss.results.residual_checks import residual_report
from jaxss.results.statistics.wald import wald_table


class AutoFit(Fit, engine="average"):
    """A `Fit` of `Auto`. Its forecasts have a ``median`` too, and always allow for doubt of the parameters.

    `loglik` is that of the average of its models, given the first value. It has no criteria and no standard errors: to
    set it against another fit, use `compare`. `components` are those of its likeliest model alone, in the units of y.
    """

    @property
    def _members(self) -> Members:
        return self.solution.engine.members

    def _refuse(self, what: str) -> NoReturn:
        raise ValueError(f"Auto() averages over its parameters, so it has no {what}. See members(), or use compare.")

    @property
    def n_params(self) -> int:
        """An average has no such number, and so no criteria."""
        self._refuse("count of them, and no criteria")

    def members(self) -> pd.DataFrame:
        """A row for each scale that was used.

        The columns are its ``weight``; how many ``models`` it averages; their ``effective`` number, given their
        weights; and the weighted shares of the ``level``, the ``autoregression`` and the ``noise`` in what is new in
        each value.
        """
        members = self._members
        weights, ratios = members.average.weights, members.average.structure.ratios
        columns = {"weight": members.shares, "models": weights.shape[1], "effective": 1 / (weights**2).sum(1)}
        shares = {"level": ratios.shocks[LEVEL], "autoregression": ratios.shocks[TRANSIENT], "noise": ratios.noise}
        columns |= {name: weights @ share for name, share in shares.items()}
        return pd.DataFrame(columns, pd.Index(list(map(scale_name, members.powers)), name="scale"))[members.working]

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """The effect on y of one more unit of each regressor, at the mean of y, averaged over the models."""
        check_level(level)
        members, names = self._members, np.array(self.solution.data.regressors or (), object)
        means, variances = (array[members.working] for array in members.average.marginal_effects())
        mean = (shares := members.shares[members.working]) @ means
        deviation = np.sqrt(shares @ (variances + (means - mean) ** 2))
        return pd.DataFrame(wald_table(mean, deviation, level), list(names[members.average.used]))

    def _description(self) -> list[str]:
        structure = self._members.average.structure
        periods = " and ".join(f"{period * structure.phases:g}" for period, _ in structure.seasons)
        parts = ["a level with a drift and a damped trend", *[f"a seasonal of {periods} rows"] * bool(periods)]
        parts += ["the regressors"] * bool(self._members.average.used.any())
        notes = [
            f"The forecast is a combination of {structure.models} structural models on each scale, weighted by their "
            f"likelihoods. Each has {', '.join(parts)}, an autoregression and noise, with its own ratios of variances."
        ]
        if structure.phases > 1:
            notes.append(
                f"Each of the {structure.phases} rows of a cycle has its own states, and their errors are linked."
            )
        return notes

    @explaining_calls
    def summary(self, *, errors: str = "hessian", level: float = 0.95) -> Summary:
        """A report of what was combined, of anything that was left out, and of the residuals."""
        if errors != "hessian":
            self._refuse("choice of errors")
        facts = facts_of(self) | {"Method": "model averaging", "Log-likelihood": f"{self.loglik:.3f}"}
        tables, notes = residual_report(self.solution, level)
        own = [
            Table.of(self.members().astype(object), "Scale"),
            Table.of(self.coefficients(level=level), "Coefficient", headings_at(level)),
        ]
        return Summary.of(repr(self.model), facts, [*own, *tables], self._description() + self.notes + notes)

    def __repr__(self) -> str:
        return f"<AutoFit of {self.model!r} to {self.nobs} values>"
