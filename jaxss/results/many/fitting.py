"""`fit_many`."""

import dataclasses
import functools
import os
from collections.abc import Hashable, Mapping
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxss._support.checks import check_option, is_traced
from jaxss._support.precision import in_float64
from jaxss._support.status import Status
from jaxss.estimate.batches.program import Job
from jaxss.estimate.batches.running import Schedule, run
from jaxss.estimate.objective import check_model
from jaxss.inference.transforms import BoxCox
from jaxss.models.base import BaseModel
from jaxss.models.self_fitting import SelfFitting
from jaxss.results.estimation import check_options, estimator_of, with_defaults
from jaxss.results.many.estimates import Estimates
from jaxss.results.many.frames import columns_of
from jaxss.results.many.identity import identity_of
from jaxss.results.many.members import Group, Member, Rejection, groups_of, members_of, series_names
from jaxss.results.many.one_by_one import SeriesFitter, goes_one_by_one, widest
from jaxss.results.many.regressors import by_series, example_of
from jaxss.results.many.result import Fits
from jaxss.results.solving import applied_by, with_regressors_of
from jaxss.series.gaps import as_fill
from jaxss.series.tables import as_pandas


@dataclasses.dataclass(frozen=True)
class _Estimator:
    """The fit of one series. Equal ones share their compiled code."""

    method: str
    options: tuple[tuple[str, Any], ...]

    def __call__(self, shared: tuple[BaseModel, Any], row: tuple[Any, Any]) -> dict[str, Any]:
        found = estimator_of(self.method)(shared[0], *row, start=shared[1], **dict(self.options))
        return {name: getattr(found, name) for name in ("params", "loglik", "status", "iterations")}


def _job(group: Group, method: str, options: Mapping[str, Any]) -> Job:
    rest = with_defaults(group.model, group.members[0].inputs.x, method, options)
    start, _ = rest.pop("start", None), rest.pop("transform", None)
    estimator = _Estimator(method, tuple(sorted(rest.items())))
    shared = group.model, None if start is None else group.model.checked_values(start)
    return Job(estimator, shared, group.arrays, len(group.members))


def _in_groups(
    model: BaseModel, members: list[Member | Rejection], method: str, options: Mapping[str, Any], schedule: Schedule
) -> list[tuple[Any, Any]]:
    """The numbers of the members of each compiled program, and their results. Any that it refuses are rejected."""
    usable = {i: member for i, member in enumerate(members) if isinstance(member, Member)}
    work, faults = [], []
    for group in groups_of(usable, lambda member: model.for_data(member.inputs.y)):
        job = _job(group, method, options)
        try:
            _ = job.shapes
            work.append((group, job))
        except (ValueError, TypeError) as error:  # Such as a user's model that takes only one length.
            faults.append(error)
            for place in group.places:
                members[place] = Rejection.of(error)
    if faults and not work:
        raise faults[0]
    places = [group.places for group, _ in work]
    identify = functools.partial(identity_of, model, method, options, usable, places)
    return list(zip(places, run([job for _, job in work], schedule, "series", identify), strict=True))


def _one_by_one(
    model: BaseModel, members: list[Member | Rejection], method: str, options: Mapping[str, Any], schedule: Schedule
) -> list[tuple[Any, Any]]:
    """As `_in_groups`, for series that each go through `fit`'s own steps."""
    if schedule.mesh is not None:
        raise ValueError(
            f"{model!r} with these options is fitted one series at a time, so it takes threads but no mesh"
        )
    usable = {i: member for i, member in enumerate(members) if isinstance(member, Member)}
    if not usable:
        return []
    if schedule.threads is None and not getattr(model, "releases_interpreter", False):
        schedule = dataclasses.replace(schedule, threads=1)
    fitter, places = SeriesFitter(model, method, options, widest(model, members).declare()), np.array(list(usable))
    identify = functools.partial(identity_of, model, method, options, usable, [places])
    (found,) = run([fitter.job(list(usable.values()))], schedule, "series", identify)
    kept = found["status"] != Status.REJECTED
    for place in places[~kept]:
        members[place] = fitter.rejection(usable[place])
    return [(places[kept], jax.tree.map(lambda array: array[kept], found))]


@in_float64
def fit_many(
    model: BaseModel,
    frame: Any,
    x: Any = None,
    *,
    by: Hashable | list[Hashable] = None,
    date: Hashable = None,
    value: Hashable = None,
    method: str = "mle",
    transform: str | float | None = None,
    fill: float | None = None,
    chunk_size: int | None = None,
    threads: int | None = None,
    mesh: Mesh | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Fits:
    """Fit one model to each of many series, as `fit` would, on every core.

    Each series runs from its first observed value to its last. One that cannot be fitted gets a status and a
    message, and the others go on; a single warning counts those that did not converge.

    Args:
        model: any model.
        frame: a wide frame of pandas, polars or pyarrow, with one column for each series; a long one, with `by` or
            with an index of series and dates; or a dict of series. Values may be `Censored`, or text such as ``"<16"``.
        x: regressors, unless a long frame has the model's among its columns. All series share an `x` such as `fit`
            takes. For each to have its own, pass a dict of those by series, a dict of wide frames by regressor, a
            frame with both as levels of its columns, or a long frame.
        by: the column of a long frame that names the series, or a list of several.
        date: the column of dates. By default they are the index, or the only such column.
        value: the column of a long frame to fit, if there is a choice.
        method: ``"mle"`` or ``"em"``.
        transform: as for `fit`. One that is left to the data is chosen for each series.
        fill: the value at the dates that a series skips between its first and its last, as for `fit`.
        chunk_size, threads, mesh, checkpoint, progress: as for `map_batch`. None of them changes a result. `ETS`,
            `Theta`, `Auto` and a transform that is left to the data take no mesh.
        **options: those of the function named by `method`, such as `start`, `searches` or `max_iterations`.

    Raises:
        ValueError: if a fault concerns the whole call, or the checkpoint was made for other data, another model or
            other options.

    Example:
        >>> fits = fit_many(Level() + Noise(), datasets.us_macro()[["unemp", "infl"]])
        >>> fits.forecast(4).shape
        (8, 3)
    """
    check_model(model)
    if any(is_traced(*part.values()) if isinstance(part, Mapping) else is_traced(part) for part in (frame, x, options)):
        raise TypeError("the data are traced, but fit_many needs their values. Under jit or vmap, use mle or em.")
    check_option("method", method, ["mle", "em"])
    if options:
        check_options(method, options)
    schedule, fill, x = Schedule(chunk_size, threads, mesh, checkpoint, progress), as_fill(fill), as_pandas(x)
    (model, power), wanted = applied_by(model, transform), model.regressor_names
    columns = columns_of(frame, by, date, value, wanted if x is None and wanted else (), fill is not None)
    if wanted is None and isinstance(model, SelfFitting):
        model = with_regressors_of(model, example_of(x, columns.names, columns.date))
        wanted = model.regressor_names
    if x is None and wanted and not columns.has_regressors:
        raise ValueError(f"x is needed, with the regressors {', '.join(wanted)}")
    if x is not None and wanted == ():
        raise ValueError("x was given, but the model has no regressors")
    model, asked = model.for_series(series_names(columns)), options | ({} if power is None else {"transform": power})
    alone, own = goes_one_by_one(model, asked), by_series(x, columns.names, columns.date, wanted)
    members = members_of(
        model, columns, wanted, x, own, fill, BoxCox(power) if isinstance(power, float) else None, alone
    )
    parts = (_one_by_one if alone else _in_groups)(model, members, method, asked, schedule)
    estimates = Estimates.of(widest(model, members), members, parts, power)
    fits = Fits(model, columns.names, columns.date, members, estimates, method, asked, schedule)
    fits._review()
    return fits
