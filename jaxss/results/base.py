"""The result of `fit` for any model: parameters, standard errors, criteria, a summary and saving."""

import functools
import math
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
import pandas as pd

from jaxss._support.checks import check_option
from jaxss._support.hints import RESULTS, explaining_calls
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64
from jaxss.models.base import BaseModel
from jaxss.models.parameters import Covariance
from jaxss.models.structural import Additive
from jaxss.results.estimation import METHODS, Estimation, estimate
from jaxss.results.outputs import saving
from jaxss.results.outputs.labels import ParameterSeries, entries_of, labels_of
from jaxss.results.outputs.summary import Summary, Table, headings_at
from jaxss.results.padding import layout_of
from jaxss.results.statistics import uncertainty
from jaxss.results.statistics.bands import check_level
from jaxss.results.statistics.identification import check_independent
from jaxss.results.statistics.wald import positive_entries, wald_table
from jaxss.series import dates
from jaxss.series.data import Data
from jaxss.series.regressors import check_known, for_model

if TYPE_CHECKING:
    from jaxss.estimate.samplers.posterior import Posterior

_SOURCES = {"hessian": "the Hessian", "opg": "the outer product of the scores", "sandwich": "the sandwich formula"}
_EXPLANATIONS = {
    uncertainty.BOUNDARY: "An estimate on the boundary has no standard error; the others hold it fixed there.",
    uncertainty.UNIDENTIFIED: "The likelihood is flat in a parameter that is not identified: other values fit as well.",
    uncertainty.NO_MAXIMUM: "The likelihood curves upward in a parameter that is not at a maximum. Try another start.",
}


class Fit:
    """A fitted model, as `fit` and `load` return it. Whatever takes time is computed when it is first asked for.

    With ``method="nuts"``, `params` and `stderr` are posterior means and standard deviations, and the
    log-likelihood and the criteria are taken at those means.

    Attributes:
        model: the model.
    """

    def __init__(self, model: BaseModel, data: Data, estimation: Estimation) -> None:
        self.model, self._data, self._estimation = model, data, estimation
        self._spreads: dict[str, uncertainty.Spread] = {}

    if not TYPE_CHECKING:  # Else mypy would accept any attribute.

        def __getattr__(self, name: str) -> Any:
            if name in RESULTS and hasattr(type(self), re.match(r"\w+", RESULTS[name])[0]):
                raise AttributeError(f"a fit has no {name!r}. Use {RESULTS[name]}.")
            return object.__getattribute__(self, name)

    @classmethod
    def _arrays(cls, model: BaseModel, data: Data, method: str) -> tuple[Any, Any]:
        """y and x as the model takes them. They may go on after the data, in rows where y is missing."""
        check_known(data.x, data.regressors, data.index, np.ones(len(data), bool), "This model needs every row of x.")
        return data.y, for_model(model, data.x, data.index)

    @classmethod
    def _check(cls, model: BaseModel, data: Data, x: Any) -> None:
        """Raise if the model cannot be estimated from `data`. `x` is that of `_arrays`."""
        layout, seen = layout_of(model, x), np.count_nonzero(~np.isnan(data.values))
        if layout.series not in (None, len(data.names)):
            hint = f". {data.how_to_pick_one()} To fit each, use fit_many." if layout.series == 1 else ""
            raise ValueError(f"y has {len(data.names)} series, but {model!r} describes {layout.series}{hint}")
        count = sum(kind.size for kind in model.parameters.values())
        if seen < (least := layout.diffuse + max(count, 1)):
            start = f"{layout.diffuse} to start it and " if layout.diffuse else ""
            raise ValueError(
                f"too few observations: y has {seen} observed values, but {model!r} needs at least {least}: "
                f"{start}{least - layout.diffuse} for its parameters"
            )
        if data.regressors and not isinstance(model, Additive):
            check_independent(data.x[~np.isnan(data.values).all(1)], data.regressors)

    @classmethod
    def _estimate(cls, model: BaseModel, y: Any, x: Any, rows: int, method: str, options: Any) -> Estimation:
        """Run the estimator on `_arrays` whose first `rows` rows are the data. JAX is in float64 mode."""
        return estimate(model, y, x, rows, method, options)

    def _review(self) -> None:
        """Raise or warn about a new fit."""
        if not self.converged and self.posterior is None:
            warn(self.message)

    @in_float64
    def _loglik(self) -> float:
        """The log-likelihood to report."""
        if self._estimation.loglik is not None and self._estimation.rows == len(self._data):
            return self._estimation.loglik
        return self._evaluated()

    def _evaluated(self) -> float:
        """The model's log-likelihood of the data, computed afresh."""
        return float(self.model.loglik(self._estimation.params, *self._inputs))

    def _step_loglik(self, params: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each row's term of the log-likelihood at `params`, for outer-product and sandwich errors."""
        raise ValueError(f'{self.model!r} has no log-likelihood for each step, so its errors must be "hessian"')

    @in_float64
    def _unscored(self) -> int:
        """How many observed values only start the model, and so do not count in the criteria."""
        return layout_of(self.model, self._inputs[1]).diffuse

    def _report(self, level: float) -> tuple[list[Table], list[str]]:
        """The tables and notes that follow the parameters in the summary."""
        return [], []

    @functools.cached_property
    @in_float64
    def _inputs(self) -> tuple[Any, Any]:
        return self._arrays(self.model, self._data, self.method)

    @functools.cached_property
    def _original(self) -> "Fit":
        """The result before anything was appended."""
        return type(self)(self.model, self._data.head(self._estimation.rows), self._estimation)

    @property
    def method(self) -> str:
        """The estimator: "mle", "em" or "nuts"."""
        return self._estimation.method

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a maximum, or the chains agree."""
        return self._estimation.converged

    @property
    def message(self) -> str:
        """Why the estimator stopped."""
        return self._estimation.message

    @property
    def iterations(self) -> int:
        """The optimiser's steps."""
        return self._estimation.iterations

    @property
    def posterior(self) -> "Posterior | None":
        """The draws, with ``method="nuts"``."""
        return self._estimation.posterior

    @property
    def y(self) -> pd.Series | pd.DataFrame:
        """The data, with skipped dates as gaps."""
        return self._by_series(self._data.values.copy(), self._data.index)

    def _by_series(self, values: np.ndarray, index: pd.Index) -> pd.Series | pd.DataFrame:
        frame = pd.DataFrame(values, index=index, columns=list(self._data.names))
        return frame if len(self._data.names) > 1 else frame.iloc[:, 0]

    def _with_bands(self, summaries: dict[str, np.ndarray], index: pd.Index) -> pd.DataFrame:
        """(rows, p) arrays by name as one frame, with a second level of columns if there are several series."""
        if len(self._data.names) == 1:
            return pd.DataFrame({name: array[:, 0] for name, array in summaries.items()}, index)
        return pd.concat({name: self._by_series(array, index) for name, array in summaries.items()}, axis=1)

    @property
    def params(self) -> pd.Series:
        """Every parameter, the fixed ones included. ``params["ar"]`` is a whole vector; ``params["ar[0]"]`` an entry.

        It can be passed wherever a dict of parameters is taken.
        """
        kinds = self.model._declare()
        return ParameterSeries(entries_of(kinds, self._estimation.params), labels_of(kinds), name="estimate")

    @functools.cached_property
    def loglik(self) -> float:
        """The log-likelihood of all the data, appended rows included."""
        return self._loglik()

    @property
    def nobs(self) -> int:
        """The number of observed values."""
        return int(np.count_nonzero(~np.isnan(self._data.values)))

    @functools.cached_property
    def nobs_effective(self) -> int:
        """The n of the criteria: `nobs`, less the values that only resolve a diffuse start."""
        return self.nobs - self._unscored()

    @property
    def n_params(self) -> int:
        """The k of the criteria: how many numbers were estimated."""
        return sum(kind.size for kind in self.model.parameters.values())

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 loglik + 2 k``."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def aicc(self) -> float:
        """`aic` corrected for a small sample, ``aic + 2 k (k + 1) / (n - k - 1)``."""
        k, n = self.n_params, self.nobs_effective
        return self.aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.inf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 loglik + k log n``."""
        return -2 * self.loglik + self.n_params * math.log(self.nobs_effective)

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, ``-2 loglik + 2 k log log n``."""
        return -2 * self.loglik + 2 * self.n_params * math.log(math.log(max(self.nobs_effective, 2)))

    @functools.cached_property
    def _curvature(self) -> uncertainty.Curvature:
        return uncertainty.Curvature(self.model, *self._inputs, self._estimation.params)

    def _samples(self) -> np.ndarray:
        """(draws, entries) from all chains."""
        assert self.posterior is not None
        return entries_of(self.model.parameters, self.posterior.samples, (self.posterior.diverging.size,))

    @in_float64
    def _spread(self, errors: str) -> uncertainty.Spread:
        check_option("errors", errors, uncertainty.KINDS if self.posterior is None else uncertainty.KINDS[:1])
        if self._estimation.rows < len(self._data):
            return self._original._spread(errors)
        if not self.n_params:
            return uncertainty.Spread(np.zeros((0, 0)), [])
        if self.posterior is not None:
            cov = np.atleast_2d(np.cov(self._samples().T))
            return uncertainty.Spread(cov, [""] * len(cov))
        if errors not in self._spreads:
            self._spreads[errors] = spread = self._curvature.spread(errors, self._step_loglik)
            pairs = zip(labels_of(self.model.parameters), spread.notes, strict=True)
            if faults := [f"{label} is {note}" for label, note in pairs if note not in ("", uncertainty.BOUNDARY)]:
                warn(f"Some standard errors are NaN: {', '.join(faults)}.")
        return self._spreads[errors]

    @explaining_calls
    def cov(self, *, errors: str = "hessian") -> pd.DataFrame:
        """The covariance of the estimates. `errors` is as for `estimates`."""
        labels = labels_of(self.model.parameters)
        return pd.DataFrame(self._spread(errors).cov, labels, labels, copy=True)

    def _stderr(self, errors: str) -> pd.Series:
        variances = np.diagonal(self._spread(errors).cov)
        return ParameterSeries(np.sqrt(np.maximum(variances, 0)), labels_of(self.model.parameters), name="stderr")

    @property
    def stderr(self) -> pd.Series:
        """The standard errors from the Hessian. Fixed parameters have none, and `estimates` says why any is NaN."""
        return self._stderr("hessian")

    @property
    def on_boundary(self) -> list[str]:
        """The estimates that lie on the edge of what is allowed, such as a variance of zero."""
        pairs = zip(labels_of(self.model.parameters), self._spread("hessian").notes, strict=True)
        return [label for label, note in pairs if note == uncertainty.BOUNDARY]

    @explaining_calls
    def estimates(self, *, errors: str = "hessian", level: float = 0.95) -> pd.DataFrame:
        """One row for each parameter: ``estimate``, ``stderr``, ``z``, ``p_value``, ``lower``, ``upper``, ``note``.

        The interval of a variance is symmetric in its square root, and it has no z test, since zero is its bound.
        With ``method="nuts"`` the interval is the central posterior one, and ``ess`` and ``r_hat`` replace the test.

        Args:
            errors: ``"hessian"``, the observed information; ``"opg"``, the outer product of the scores; or
                ``"sandwich"``, which holds even if the disturbances are not Gaussian.
            level: the probability of the intervals.
        """
        check_level(level)
        kinds, stderr = self.model.parameters, self._stderr(errors).to_numpy()
        values = entries_of(kinds, self._estimation.params)
        if self.posterior is not None:
            lower, upper = np.quantile(self._samples(), [(1 - level) / 2, (1 + level) / 2], axis=0)
            columns = {"estimate": values, "stderr": stderr, "lower": lower, "upper": upper}
            columns |= {name: entries_of(kinds, getattr(self.posterior, name)) for name in ("ess", "r_hat")}
        else:
            bounds = [{name: np.full(k.shape, k.bounds[i]) for name, k in kinds.items()} for i in (0, 1)]
            least, most = (entries_of(kinds, bound) for bound in bounds)
            positive = entries_of(kinds, {name: positive_entries(kind) for name, kind in kinds.items()}) > 0
            columns = wald_table(values, stderr, level, positive)
            inside = (least < 0) & (most > 0) & ~positive
            columns |= {name: np.where(inside, columns[name], np.nan) for name in ("z", "p_value")}
            columns |= {name: np.clip(columns[name], least, most) for name in ("lower", "upper")}
        table = pd.DataFrame(columns | {"note": self._spread(errors).notes}, labels_of(kinds))
        table = table.reindex(labels_of(self.model._declare()))
        return table.assign(estimate=self.params.to_numpy(), note=table["note"].astype(object).fillna("fixed"))

    @explaining_calls
    def summary(self, *, errors: str = "hessian", level: float = 0.95) -> Summary:
        """A report of the estimates and of the model's checks. It is text, which a notebook shows as tables."""
        index, table = self._data.index, self.estimates(errors=errors, level=level)
        mirrored = [
            label
            for name, kind in self.model._declare().items()
            if isinstance(kind, Covariance)
            for label in np.reshape(kind.labels(name), kind.shape)[np.triu_indices(kind.shape[0], 1)]
        ]
        missing, later = self._data.values.size - self.nobs, len(index) - self._estimation.rows
        if self.posterior is None:
            outcome = f"after {self.iterations} iterations"
            notes = [f"Standard errors are from {_SOURCES[errors]}."] if self.n_params else []
        else:
            outcome = "{} chains of {} draws".format(*self.posterior.diverging.shape)
            notes = [f"Estimates are posterior means. {int(self.posterior.divergences)} transitions diverged."]
        facts = {
            "Series": ", ".join(map(str, self._data.names)),
            "Sample": f"{dates.label(index[0])} to {dates.label(index[-1])}",
            "Observations": f"{self.nobs}" + (f" and {missing} missing" if missing else ""),
            "Method": METHODS[self.method],
            "Converged": f"{'yes' if self.converged else 'NO'}, {outcome}",
        }
        criteria = {"Log-likelihood": self.loglik, "AIC": self.aic, "AICc": self.aicc, "BIC": self.bic, "HQ": self.hqic}
        facts |= {name: f"{value:.3f}" for name, value in criteria.items()}
        notes = ([] if self.converged else [self.message]) + notes
        notes += [text for note, text in _EXPLANATIONS.items() if (table["note"] == note).any()]
        notes += [f"The last {later} rows were appended after the parameters were estimated."] if later else []
        tables, more = self._report(level)
        table["stderr"] = [
            note.removeprefix("on the ") or error for error, note in table[["stderr", "note"]].to_numpy()
        ]
        first = Table.of(table.drop(index=mirrored, columns="note"), "Parameter", headings_at(level))
        return Summary.of(repr(self.model), facts, [first, *tables], notes + more)

    def _options_again(self) -> Mapping[str, Any]:
        if self._estimation.options is None:
            raise ValueError("this fit had priors or an optimiser, which are not saved, so it cannot be refitted")
        return self._estimation.options

    @in_float64
    def append(self, y: Any, x: Any = None, *, refit: bool = False) -> Self:
        """A new result with later data added. The parameters and their errors stay, unless `refit` is set.

        Args:
            y: one value or more. Dated values may leave a gap; others follow the last row.
            x: their regressors.
            refit: estimate the parameters again, from all the data.
        """
        from jaxss.results.fitting import result_type

        data = self._data.appended(y, x)
        kind: Any = result_type(self.model, data)  # The new rows may be the first that are censored.
        if refit:
            arrays = self._arrays(self.model, data, self.method)
            found = self._estimate(self.model, *arrays, len(data), self.method, self._options_again())
            refitted = kind(self.model, data, found)
            refitted._review()
            return refitted
        longer = kind(self.model, data, self._estimation)
        longer._original = self._original if self._estimation.rows < len(self._data) else self
        return longer

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's settings, the data and the estimates, for `load`. The file is replaced all at once."""
        saving.write(path, self.model, self._data, self._estimation, self.loglik)

    def to_arviz(self) -> Any:
        """The draws of ``method="nuts"``, their divergences and the data, in ArviZ's container."""
        from jaxss.results.outputs.export import to_arviz

        if self.posterior is None:
            raise ValueError(f'only a fit with method="nuts" has draws to export; this one has method="{self.method}"')
        fitted = self._original if self._estimation.rows < len(self._data) else self
        return to_arviz(fitted._data, self.posterior, fitted._pointwise())

    def _pointwise(self) -> np.ndarray | None:
        """(chains, draws, n): each row's log density given the past, if the model has one."""
        if self.posterior is None or type(self)._step_loglik is Fit._step_loglik:
            return None
        shape, samples = self.posterior.diverging.shape, self.posterior.samples
        draws = (jax.tree.map(lambda sample, i=i: np.asarray(sample[i]), samples) for i in np.ndindex(shape))
        terms = [self._step_loglik(self._estimation.params | draw)[: len(self._data)] for draw in draws]
        return np.reshape(terms, (*shape, -1))

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<{type(self).__name__} of {self.model!r} to {self.nobs} values by {METHODS[self.method]}{state}>"
