"""`mle` for concrete data, without compiling the model."""

from typing import Any

import jax
from jax import Array

from jaxss._compile.interpreter import interpret, signature
from jaxss._compile.ledger import Ledger
from jaxss._compile.programs import run
from jaxss._support.precision import on_host
from jaxss._support.status import Status
from jaxss.estimate.by_size import kernels, searches
from jaxss.estimate.by_size.evaluators import Evaluator, evaluator_of
from jaxss.estimate.maximum_likelihood import Estimate, best_of, checked_search, judged, maximise, mle
from jaxss.estimate.objective import Objective, checked_inputs, objective_of, refuse_if_hopeless
from jaxss.estimate.optimise import Minimum
from jaxss.models.base import BaseModel
from jaxss.models.protocol import Params
from jaxss.models.self_fitting import SelfFitting

_CALLS_FOR_A_SEARCH = 40
_REPEATS = Ledger(seconds=3.0, uses=40)
"""When the same model has been fitted so often that compiling its own program will pay."""


def prepared(model: BaseModel, y: Any, x: Any, start: Params, count: int) -> tuple[Any, ...]:
    """The scales, the starts in the optimiser's coordinates, whether the data can be fitted, and their number."""
    objective = objective_of(model, y, x)
    starts = objective.starts(start, count)
    moved = jax.vmap(lambda free: objective.preconditioned(free, 1))(starts)
    return objective.scales, moved, objective.data_status(starts[0], explain=False), objective.observed


def _finished(objective: Objective, found: Minimum) -> tuple[Params, Array]:
    free = objective.preconditioned(found.point.x, -1)
    return objective.model.canonical(objective.params(free)), judged(objective, free, found)


def make_ready(evaluator: Evaluator, *others: Any) -> None:
    """Load or compile the programs of `evaluator` and some `others`, side by side.

    The two usual kernels are compiled together, so that a gap or a regressor in a later fit costs no wait.
    """
    programs = [*evaluator.programs, *others]
    if all(program.is_at_hand for program in programs):
        return
    usual = [kernel.program for kernel in kernels.usual_kernels()]
    programs += usual if any(program in usual for program in programs) else []
    for future in [program.start(background=True) for program in programs if not program.is_at_hand]:
        future.result()


def mle_by_size(model: BaseModel, y: Any, x: Any = None, **options: Any) -> Estimate:
    """What `mle` gives, with NumPy arrays. Use it in float64 mode."""
    if options.get("optimizer") is not None or jax.default_backend() != "cpu":
        return on_host(mle(model, y, x, **options))
    model, y, x = on_host(checked_inputs(model, y, x))
    start, limit, count = on_host(checked_search(model, x, **options))
    arguments, count = (model, y, x, start), int(count)
    use = signature(arguments)[1], count
    # The start values of a model with its own estimator come from a whole search, which is too slow in NumPy.
    if isinstance(model, SelfFitting) or _REPEATS.is_repaid(use):
        found = run(maximise, *arguments, limit, optimizer=None, searches=count)
        refuse_if_hopeless(found.status)
        return found
    scales, starts, refusal, observed = interpret(prepared, *arguments, count=count)
    refuse_if_hopeless(refusal)
    objective = Objective(model, y, x, scales)
    evaluator = evaluator_of(objective, preconditioned=True, calls=_CALLS_FOR_A_SEARCH * len(starts))
    full_memory = model.search_plan(x).full_memory
    make_ready(evaluator, searches.optimiser(starts.shape[1], full_memory))
    results, calls = searches.local_searches(
        evaluator, starts, objective.roots, float(observed), 0 if refusal else limit, full_memory=full_memory
    )
    _REPEATS.add(use, 0.002 + calls * (evaluator.seconds + 1e-4))
    best = best_of(results)
    if best.status == Status.BAD_START:  # The traced search finds out why.
        return on_host(mle(model, y, x, **options))
    params, status = interpret(_finished, objective, best)
    refuse_if_hopeless(status := refusal if refusal else status)
    loglik: Any = -best.point.value
    return Estimate(params, loglik, status == Status.OK, status, best.iterations)
