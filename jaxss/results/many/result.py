"""The result of `fit_many`."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.limits import as_horizon, check_numbers
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64
from jaxss._support.progress import progress_bar
from jaxss._support.status import Status
from jaxss.estimate.batches.running import Schedule
from jaxss.estimate.objective import refuse_if_hopeless
from jaxss.inference.predictive import check_level
from jaxss.models.base import BaseModel, numbered_series
from jaxss.results.estimation import METHODS, Estimation
from jaxss.results.kinds import result_of, reviewed
from jaxss.results.many import forecasts
from jaxss.results.many.members import Member, Rejection
from jaxss.results.many.regressors import by_series
from jaxss.results.outputs import archive, saving
from jaxss.results.outputs.labels import entries_of, estimated_labels, labels_of
from jaxss.results.outputs.summary import Summary, Table
from jaxss.results.solution import Solution, inputs_of
from jaxss.series.index_settings import index_from
from jaxss.series.matching import is_date
from jaxss.series.tables import as_pandas

_LISTED = 10
_MOST_CHECKED = 500  # Of the series in a file that has no checksum.
_QUANTILES = {0: "least", 0.25: "25%", 0.5: "median", 0.75: "75%", 1: "greatest"}


def _is_hopeless(code: int) -> bool:
    try:
        refuse_if_hopeless(code)  # type: ignore[arg-type]
    except ValueError:
        return True
    return False


@dataclasses.dataclass(frozen=True)
class Estimates:
    """What the estimator found, with one row for each series. Only those that are `fitted` have an estimate."""

    params: dict[str, np.ndarray]
    loglik: np.ndarray
    status: np.ndarray
    iterations: np.ndarray
    fitted: np.ndarray

    @classmethod
    def of(cls, model: BaseModel, members: Sequence[Member | Rejection], parts: Sequence[Any]) -> "Estimates":
        """From the numbers of some members and their results, for each group."""
        count, fitted = len(members), np.array([isinstance(member, Member) for member in members])
        params = {name: np.full((count, *kind.shape), np.nan) for name, kind in model.declare().items()}
        status = np.array([getattr(member, "status", 0) for member in members], int)
        whole: dict[str, Any] = {"params": params, "loglik": np.full(count, np.nan), "status": status}
        whole["iterations"] = np.zeros(count, int)
        for places, found in parts:
            for array, part in zip(jax.tree.leaves(whole), jax.tree.leaves(found), strict=True):
                array[places] = part
        fitted &= ~np.isin(status, [code for code in np.unique(status) if _is_hopeless(code)])
        for array in (*params.values(), whole["loglik"]):
            array[~fitted] = np.nan
        return cls(**whole, fitted=fitted)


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

    def _message(self, i: int) -> str:
        member = self._members[i]
        return member.message if isinstance(member, Rejection) else Status(self._estimates.status[i]).message

    def _solution(self, i: int) -> Solution:
        member, found = self._members[i], self._estimates
        assert isinstance(member, Member)
        params = {name: np.array(values[i]) for name, values in found.params.items()}
        numbers = float(found.loglik[i]), int(found.status[i]), int(found.iterations[i]), len(member.data)
        return Solution(self.model, member.data, Estimation(self._method, params, *numbers, self._options))

    def _fit(self, i: int) -> Any:
        return result_of(self._solution(i))

    def _each(self, what: str, numbers: Any, compute: Callable[[int], Any]) -> dict[int, Any]:
        """``compute(i)`` for each of `numbers` for which it works, with one warning for all their troubles."""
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
        """Every parameter, the fixed ones included, with a column for each entry."""
        kinds = self.model.declare()
        return pd.DataFrame(entries_of(kinds, self._estimates.params, (len(self),)), self._names, labels_of(kinds))

    @functools.cached_property
    def _logliks(self) -> np.ndarray:
        # Some kinds of fit report a more accurate likelihood than the one that they maximise.
        members: Any = self._members
        refined = [i for i in self._fitted if members[i].inputs.engine_type.samples_loglik(self._method)]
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
        """Why the estimator stopped, or why the series could not be fitted."""
        return self._column("message", [self._message(i) for i in range(len(self))])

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
    def _stderr(self) -> np.ndarray:
        table = np.full((len(self), len(estimated_labels(self.model.parameters))), np.nan)
        for i, row in self._each("standard errors", self._fitted, lambda i: self._fit(i).stderr.to_numpy()).items():
            table[i] = row
        return table

    @property
    def stderr(self) -> pd.DataFrame:
        """Standard errors from the Hessian, of the parameters that are not fixed. One on its boundary has NaN."""
        return pd.DataFrame(self._stderr, self._names, estimated_labels(self.model.parameters), copy=True)

    @in_float64
    def forecast(self, steps: Any, x: Any = None, *, level: float = 0.95, stderr: bool = False) -> pd.DataFrame:
        """Forecasts from each series' own end: the columns ``mean``, ``lower`` and ``upper``, by series and date.

        A series without an estimate has no rows. Nor has one that cannot be forecast, which is warned of.

        Args:
            steps: how many to make, or the last date to forecast.
            x: the future regressors, in any form that `fit_many` takes.
            level: the probability of the interval.
            stderr: add a column with the standard deviation of the forecast's error.
        """
        check_level(level)
        numbers = self._fitted
        if not numbers:
            raise ValueError(f"no series has an estimate to forecast from. The first: {self._message(0)}")
        if not is_date(steps):
            check_numbers("the forecast", 3 * as_horizon(steps) * len(numbers))
        x = as_pandas(x)
        names, own = self._names.tolist(), by_series(x, self._names, self._date, self.model.regressor_names)

        def future(i: int) -> Any:
            return x if own is None else own(names[i])

        members: Any = {i: self._members[i] for i in numbers}
        found = forecasts.at_once(
            self.model, members, self._estimates.params, steps, future, level, stderr, self._schedule
        )
        rest = [i for i in numbers if i not in found]

        def alone(i: int) -> forecasts.ForecastRows:
            return forecasts.ForecastRows.of(self._fit(i).forecast(steps, future(i), level=level, stderr=stderr))

        with warnings.catch_warnings(record=True, action="always") as caught:
            found |= self._each("forecasts", rest, alone)
        if not found:
            alone(rest[0])  # The fault is that of the call, so it is raised.
        for warning in caught:
            warn(str(warning.message))
        return forecasts.tidy(dict(sorted(found.items())), self._names, self._date)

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
        if count <= _LISTED:
            tables.append(Table.of(table, "Series"))
        failed = self.message[~converged]
        notes = [f"{name}: {message}" for name, message in failed.iloc[:_LISTED].items()]
        notes += [f"{len(failed) - _LISTED} more series failed: see `message`."] * (len(failed) > _LISTED)
        return Summary.of(repr(self.model), facts, tables, notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's settings, the data and the estimates, for `load`. The file is replaced all at once."""
        indexes = {id(member.data.index): member.data.index for member in self._members if isinstance(member, Member)}
        numbers = {key: number for number, key in enumerate(indexes)}
        members = [
            saving.data_parts(member.data, numbers[id(member.data.index)])
            if isinstance(member, Member)
            else (int(member.status), member.message)
            for member in self._members
        ]
        parts = {
            "names": self._names,
            "date": archive.label(self._date),
            "indexes": list(map(archive.index_settings, indexes.values())),
            "members": members,
            "estimates": vars(self._estimates),
            "method": self._method,
            "options": saving.saved_options(self._options),
            "held": {name: np.asarray(value, float) for name, value in self.model.fixed.items()},
        }
        archive.write(path, saving.FITS, saving.model_parts(self.model) | parts)

    def __repr__(self) -> str:
        converged = np.count_nonzero(self._estimates.status == Status.OK)
        return f"<Fits of {self.model!r} to {len(self)} series by {METHODS[self._method]}, {converged} converged>"


def fits_from(parts: Mapping[str, Any], given: Any) -> Fits:
    """What `Fits.save` wrote. `given` is the user's model, or None."""
    indexes, estimates = list(map(index_from, parts["indexes"])), Estimates(**parts["estimates"])
    data = {i: saving.data_from(m, indexes[m["index"]]) for i, m in enumerate(parts["members"]) if isinstance(m, dict)}
    series = next((each.names for each in data.values() if len(each.names) > 1), numbered_series(1))
    model = saving.model_from(parts, given, series, parts["held"])
    members = [
        Member(data[i], inputs_of(model, data[i], pad=False)) if i in data else Rejection(Status(member[0]), member[1])
        for i, member in enumerate(parts["members"])
    ]
    if not len(parts["names"]) == len(members) == len(estimates.status):
        raise ValueError("its parts do not agree")
    schedule = Schedule(None, None, None, None, None)
    fits = Fits(model, parts["names"], parts["date"], members, estimates, parts["method"], parts["options"], schedule)
    sample = fits._fitted[:: len(members) // _MOST_CHECKED + 1]
    checked = sample[: int(given is not None)] if "checksum" in parts else sample
    for solution in map(fits._solution, checked):
        if given is None and not saving.is_reproducible(solution):
            continue
        found = float(model.loglik(solution.estimation.params, solution.inputs.y, solution.inputs.x))
        (saving.check_unchanged if given is None else saving.check_same_loglik)(found, solution.estimation.loglik)
    return fits
