"""The result of `fit_many`."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.limits import as_horizon, check_numbers
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64
from jaxss._support.progress import progress_bar
from jaxss._support.status import Status
from jaxss.estimate.batches.running import Schedule
from jaxss.inference.predictive import Levels, named_levels
from jaxss.models.base import BaseModel
from jaxss.results import bands
from jaxss.results.backtest import BacktestPlan, backtest
from jaxss.results.estimation import METHODS, Estimation
from jaxss.results.kinds import result_of, reviewed
from jaxss.results.many import forecasts
from jaxss.results.many.estimates import Estimates
from jaxss.results.many.members import Member, Rejection
from jaxss.results.many.one_by_one import settled, widest
from jaxss.results.many.regressors import by_series
from jaxss.results.many.saved import panel_from, panel_parts
from jaxss.results.outputs import archive, saving
from jaxss.results.outputs.labels import entries_of, estimated_labels, labels_of
from jaxss.results.outputs.summary import Summary, Table
from jaxss.results.solution import Solution
from jaxss.results.transformed import solution_of
from jaxss.series.matching import is_date
from jaxss.series.tables import as_pandas

_LISTED = 10
_MOST_CHECKED = 500  # Of the series in a file that has no checksum.
_QUANTILES = {0: "least", 0.25: "25%", 0.5: "median", 0.75: "75%", 1: "greatest"}


class Fits:
    """One model fitted to many series, as `fit_many` returns it. Its tables have one row for each series.

    ``fits[name]`` is the ordinary `Fit` of one series, and iterating gives the names. A series without an estimate
    has NaN in every table, and its `message` says why. Whatever takes time is computed when it is asked for.

    Attributes:
        model: the model.
    """

    def __init__(
        self,
        model: BaseModel,
        names: pd.Index,
        date: Hashable,
        members: Sequence[Member | Rejection],
        estimates: Estimates,
        method: str,
        options: Mapping[str, Any] | None,
        schedule: Schedule,
    ) -> None:
        self.model, self._members, self._estimates = model, members, estimates
        self._names, self._date = names, date
        self._method, self._options = method, options
        # Later calls need not be made by every process of a mesh.
        self._schedule = dataclasses.replace(schedule, checkpoint=None, mesh=None)

    def _review(self) -> None:
        failed = np.flatnonzero(self._estimates.status)
        if len(failed):
            unfitted = np.count_nonzero(~self._estimates.fitted)
            counts = {"could not be fitted": unfitted, "did not converge": len(failed) - unfitted}
            outcome = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
            first = f"{self._names[failed[:1]].tolist()[0]!r}: {self._message(failed[0])}"
            warn(f"Of {len(self)} series, {outcome}; see `message`. The first is {first}")

    @property
    def _fitted(self) -> list[int]:
        return np.flatnonzero(self._estimates.fitted).tolist()

    def _to_forecast(self) -> list[int]:
        if not (numbers := self._fitted):
            raise ValueError(f"no series has an estimate to forecast from. The first: {self._message(0)}")
        return numbers

    def _message(self, i: int) -> str:
        member = self._members[i]
        return member.message if isinstance(member, Rejection) else Status(self._estimates.status[i]).message

    def _solution(self, i: int) -> Solution:
        member, found = self._members[i], self._estimates
        assert isinstance(member, Member)
        row = {name: np.array(values[i]) for name, values in found.params.items()}
        model, request, params = settled(self.model, member.data, row)
        numbers = float(found.loglik[i]), int(found.status[i]), int(found.iterations[i]), len(member.data)
        estimation = Estimation(self._method, params, *numbers, self._options, None, found.transform_of(i), request)
        return solution_of(model, member.data, estimation)

    def _notes(self, i: int) -> list[str]:
        if type(self.model).notes is BaseModel.notes or not self._estimates.fitted[i]:
            return []
        solution = self._solution(i)
        return solution.model.notes(solution.estimation.params, solution.data.y, solution.data.x)

    @functools.cached_property
    def _kinds(self) -> dict[str, Any]:
        """The parameters that have columns."""
        model = widest(self.model, self._members)
        return {
            name: kind
            for name, kind in model.declare().items()
            if name != "form" or not getattr(model, "is_open", False)
        }

    def _fit(self, i: int) -> Any:
        return result_of(self._solution(i))

    def _each(self, what: str, numbers: Any, compute: Callable[[int], Any], needed: bool = False) -> dict[int, Any]:
        """``compute(i)`` for each of `numbers` for which it works, with one warning for all their troubles.

        If some result is `needed` and none works, the fault is that of the call, and is raised.
        """
        found, troubles = {}, {}
        with progress_bar(len(numbers), what, self._schedule.progress if len(numbers) else False) as bar:
            for i in numbers:
                with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
                    try:
                        found[i] = compute(i)
                    except (ValueError, TypeError) as error:
                        troubles[i] = str(error)
                if caught:
                    troubles.setdefault(i, str(caught[0].message))
                bar.update()
        if needed and not found:
            compute(numbers[0])
        if troubles:
            i, trouble = next(iter(troubles.items()))
            first = f"{self._names[[i]].tolist()[0]!r}: {trouble}"
            warn(f"The {what} of {len(troubles)} of {len(self)} series are missing or in doubt. The first is {first}")
        return found

    def _column(self, name: str, values: Any) -> pd.Series:
        return pd.Series(values, self._names, name=name, copy=True)

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._names)

    def __contains__(self, name: Hashable) -> bool:
        return name in self._names and isinstance(self._names.get_loc(name), int | np.integer)

    @in_float64
    def __getitem__(self, name: Hashable) -> Any:
        if name not in self:
            raise KeyError(f"there is no series called {name!r}")
        i = self._names.get_loc(name)
        if not self._estimates.fitted[i]:
            raise ValueError(f"the series {name!r} could not be fitted: {self._message(i)}")
        return reviewed(self._solution(i))

    @property
    def params(self) -> pd.DataFrame:
        """Every parameter, the fixed ones included, with a column for each entry. One that a series lacks is NaN."""
        kinds = self._kinds
        return pd.DataFrame(entries_of(kinds, self._estimates.params, (len(self),)), self._names, labels_of(kinds))

    @property
    def models(self) -> pd.Series:
        """The model of each series that has an estimate. They differ if the data chose a form, as for ``ETS()``."""
        return self._column(
            "model", [self._solution(i).model if known else None for i, known in enumerate(self._estimates.fitted)]
        )

    @property
    def power(self) -> pd.Series:
        """The power of each series' `transform`: 0 for the logarithm. Without one it is NaN."""
        return self._column("power", np.nan if self._estimates.power is None else self._estimates.power)

    @functools.cached_property
    def _logliks(self) -> np.ndarray:
        # Some kinds of fit report a more accurate likelihood than the one that they maximise.
        members: Any = self._members
        refined = self._fitted
        if self._estimates.power is None:  # Else each has its Jacobian to add.
            refined = [
                i for i in refined if members[i].inputs and members[i].inputs.engine_type.samples_loglik(self._method)
            ]
        found = self._each("log-likelihoods", refined, lambda i: self._fit(i).loglik)
        values = self._estimates.loglik.copy()
        values[refined] = [found.get(i, np.nan) for i in refined]
        return values

    @property
    def loglik(self) -> pd.Series:
        """The log-likelihood at the estimate."""
        return self._column("loglik", self._logliks)

    @property
    def converged(self) -> pd.Series:
        """Whether the optimiser reached a maximum."""
        return self._column("converged", self._estimates.status == Status.OK)

    @property
    def status(self) -> pd.Series:
        """A `Status` code."""
        return self._column("status", self._estimates.status)

    @property
    def message(self) -> pd.Series:
        """Why the estimator stopped, or why the series could not be fitted; and then the `Fit.notes`."""
        return self._column("message", [" ".join([self._message(i), *self._notes(i)]) for i in range(len(self))])

    @property
    def iterations(self) -> pd.Series:
        """The optimiser's steps."""
        return self._column("iterations", self._estimates.iterations)

    @property
    def nobs(self) -> pd.Series:
        """The number of observed values, or 0 if the series was refused before any fitting."""
        counts = [np.count_nonzero(~np.isnan(m.data.values)) if isinstance(m, Member) else 0 for m in self._members]
        return self._column("nobs", counts)

    @functools.cached_property
    def _stderr(self) -> pd.DataFrame:
        free = widest(self.model, self._members).parameters
        labels = pd.Index(estimated_labels({name: kind for name, kind in free.items() if name in self._kinds}))
        table = np.full((len(self), len(labels)), np.nan)
        for i, row in self._each("standard errors", self._fitted, lambda i: self._fit(i).stderr).items():
            table[i, labels.get_indexer(row.index)] = row.to_numpy()
        return pd.DataFrame(table, self._names, labels)

    @property
    def stderr(self) -> pd.DataFrame:
        """Standard errors from the Hessian, of the parameters that are not fixed. One on its boundary has NaN."""
        return self._stderr.copy()

    @in_float64
    def forecast(
        self,
        steps: Any,
        x: Any = None,
        *,
        level: Levels = 0.95,
        stderr: bool = False,
        parameter_uncertainty: bool = False,
    ) -> pd.DataFrame:
        """Forecasts from each series' own end: the columns ``mean``, ``lower`` and ``upper``, by series and date.

        A series without an estimate has no rows. Nor has one that cannot be forecast, which is warned of.

        Args:
            steps: how many to make, or the last date to forecast.
            x: the future regressors, in any form that `fit_many` takes.
            level: the probability of the interval, or a list of several.
            stderr: add a column with the standard deviation of the forecast's error.
            parameter_uncertainty: as for `Fit.forecast`. The series are then forecast one by one.
        """
        named_levels(level)
        numbers = self._to_forecast()
        if not is_date(steps):
            check_numbers("the forecast", 3 * as_horizon(steps) * len(numbers))
        x = as_pandas(x)
        names, own = self._names.tolist(), by_series(x, self._names, self._date, self.model.regressor_names)

        def future(i: int) -> Any:
            return x if own is None else own(names[i])

        members: Any = {i: self._members[i] for i in numbers}
        found = (
            {}
            if parameter_uncertainty
            else forecasts.at_once(
                self.model,
                members,
                self._estimates.params,
                steps,
                future,
                level,
                stderr,
                self._estimates.transform_of(numbers[0]),
                self._schedule,
            )
        )
        rest = [i for i in numbers if i not in found]

        def alone(i: int) -> forecasts.ForecastRows:
            solution = bands.with_draws(self._solution(i)) if parameter_uncertainty else self._solution(i)
            return forecasts.alone(solution, steps, future(i), level, stderr)

        found |= self._each("forecasts", rest, alone, needed=not found)
        zeros = bands.zero_variances(widest(self.model, self._members), self._estimates.params, (len(self),)).any(1)
        if zeros.any() and not parameter_uncertainty:
            count = f"{zeros.sum()} of {len(self)} series"
            warn(f"{count} have a variance estimated at zero, {bands.TOO_NARROW}. {bands.REMEDY}")
        return forecasts.tidy(dict(sorted(found.items())), self._names, self._date)

    @in_float64
    def evaluate(
        self,
        steps: int = 1,
        *,
        first_date: Any = None,
        refit: bool | int = True,
        level: Levels = 0.95,
        window: int | None = None,
        every: int = 1,
        by_step: bool = True,
    ) -> pd.DataFrame:
        """`Fit.evaluate` for each series, whose arguments it takes: its scores by series and step.

        ``first_date=-12, every=12`` holds out the last 12 values of each series once. A series that cannot be scored
        has no rows, and is warned of.

        Args:
            by_step: if False, there is one row for each series, over all its steps.
        """
        plan = BacktestPlan(steps, first_date, refit, level, window, every)

        def scored(i: int) -> forecasts.ForecastRows:
            solution = self._solution(i)
            if len(solution.data.names) > 1:
                raise ValueError("each fit is of several series, so its scores have rows of their own. Use fits[name].")
            return forecasts.scored(backtest(solution, plan), by_step)

        table = forecasts.tidy(self._each("scores", self._to_forecast(), scored, needed=True), self._names, "step")
        return (table if by_step else table.droplevel(-1)).astype({"count": int})

    def summary(self) -> Summary:
        """A report of how the estimates are spread over the series, and of the series that failed."""
        count, converged, fitted = len(self), self.converged, self._estimates.fitted
        facts = {
            "Series": str(count),
            "Observations": f"{self.nobs.sum()}",
            "Method": METHODS[self._method],
            "Converged": str(converged.sum()),
            "Not converged": str((fitted & ~converged).sum()),
            "Not fitted": str((~fitted).sum()),
        }
        table = self.params.assign(**{"log-likelihood": self.loglik})
        tables = [Table.of(table.quantile(list(_QUANTILES)).rename(_QUANTILES).T, "Over the series")]
        if getattr(self.model, "is_open", False):
            chosen = self.models.dropna().map(repr).value_counts()
            tables.append(Table.of(chosen.to_frame("series"), "Model"))
        elif count <= _LISTED:
            tables.append(Table.of(table, "Series"))
        failed = self.message[~converged]
        notes = [f"{name}: {message}" for name, message in failed.iloc[:_LISTED].items()]
        notes += [f"{len(failed) - _LISTED} more series failed: see `message`."] * (len(failed) > _LISTED)
        noted = [f"{name}: {note}" for i, name in enumerate(self._names) for note in self._notes(i)]
        notes += noted[:_LISTED] + [f"There are {len(noted) - _LISTED} more notes: see `message`."] * (
            len(noted) > _LISTED
        )
        return Summary.of(repr(self.model), facts, tables, notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's settings, the data and the estimates, for `load`. The file is replaced all at once."""
        parts = panel_parts(self.model, self._members, self._estimates)
        parts |= {"names": self._names, "date": archive.label(self._date)}
        parts |= {"method": self._method, "options": saving.saved_options(self._options)}
        archive.write(path, saving.format_for(saving.FITS, parts), parts)

    def __repr__(self) -> str:
        converged = np.count_nonzero(self._estimates.status == Status.OK)
        return f"<Fits of {self.model!r} to {len(self)} series by {METHODS[self._method]}, {converged} converged>"


def fits_from(parts: Mapping[str, Any], given: Any) -> Fits:
    """What `Fits.save` wrote. `given` is the user's model, or None."""
    model, members, estimates = panel_from(parts, given)
    schedule = Schedule(None, None, None, None, None)
    fits = Fits(model, parts["names"], parts["date"], members, estimates, parts["method"], parts["options"], schedule)
    sample = fits._fitted[:: len(members) // _MOST_CHECKED + 1]
    checked = sample[: int(given is not None)] if "checksum" in parts else sample
    for solution in map(fits._solution, checked):
        if given is None and not saving.is_reproducible(solution):
            continue
        found = float(solution.model.loglik(solution.estimation.params, solution.inputs.y, solution.inputs.x))
        (saving.check_unchanged if given is None else saving.check_same_loglik)(found, solution.estimation.loglik)
    return fits
