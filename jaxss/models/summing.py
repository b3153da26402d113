"""The system and the labels of a sum of components, with errors that name the component at fault."""

import collections
import contextlib
import dataclasses
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxss.inference.labels import Labels, Readout, by_series
from jaxss.linear.validation import check_shape
from jaxss.models.blocks import Block, checked_block, series_of, size_of, time_steps
from jaxss.models.protocol import Params


@contextlib.contextmanager
def blaming(component: Any) -> Iterator[None]:
    """Put the name of `component` before the message of any fault in what it gave."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if type(error) in (ValueError, TypeError):
            error.args = (f"in the component {component!r}, {error}",)
        raise


def state_positions(component: Any) -> dict[str, int]:
    """The position of each of a component's states that has a name."""
    named = {name: at for at, name in enumerate(component.states) if name}
    return named | dict(component.traits.inputs or {})


def check_names(component: Any, states: int, shocks: int | None) -> None:
    """Raise unless the names that `component` gives are as many as its `states` and its `shocks`."""
    for argument, count, array in ("states", states, "transition"), ("shocks", shocks, "state_cov"):
        names = getattr(component, argument)
        if isinstance(names, str):
            raise TypeError(f"{argument} must be a list of names, got the text {names!r}")
        if names and count is not None and len(names) != count:
            raise ValueError(f"{argument} has {len(names)} name(s), but {array} has {count} row(s)")


def blocks_of(components: Sequence[Any], params: Params, xs: Sequence[Any], dtype: Any) -> list[Block]:
    """The checked block of each component, given its own regressors in `xs`, with `state_inputs` put in place."""
    _check_coverage(components)
    blocks = []
    for component, x in zip(components, xs, strict=True):
        with blaming(component):
            blocks.append(block := checked_block(component.block(params, x), dtype))
            check_names(component, size_of(block), block.state_cov.shape[0])
    _check_agreement(components, blocks)
    places = {
        name: (i, at) for i, component in enumerate(components) for name, at in state_positions(component).items()
    }
    for name, values in [item for block in blocks for item in (block.state_inputs or {}).items()]:
        if name not in places:
            raise ValueError(f"inputs go into {name!r}, but the model's states are: {', '.join(places) or 'none'}")
        i, at = places[name]
        before = 0 if blocks[i].state_intercept is None else blocks[i].state_intercept
        intercept = before + values[:, None] * (np.arange(size_of(blocks[i])) == at)
        blocks[i] = dataclasses.replace(blocks[i], state_intercept=intercept)
    return blocks


def _check_coverage(components: Sequence[Any]) -> None:
    """Raise if every component leaves out the same series."""
    names = components[0].series_names or ()
    described = [component.traits.series for component in components]
    if None not in described and (rest := [name for i, name in enumerate(names) if all(i not in d for d in described)]):
        raise ValueError(
            f"y has the series {', '.join(map(repr, rest))}, which no component describes. Leave that out of y, or add "
            "it to `series`."
        )


def _check_agreement(components: Sequence[Any], blocks: Sequence[Block]) -> None:
    pairs = list(zip(components, blocks, strict=True))
    series = {count: component for component, block in pairs if (count := series_of(block))}
    if len(series) > 1:
        listed = ", but ".join(f"{component!r} describes {count}" for count, component in series.items())
        raise ValueError(f"the components must agree on the number of series, the rows of their design: {listed}")
    steps = {count: (name, component) for component, block in pairs for name, count in time_steps(block).items()}
    if len(steps) > 1:
        listed = ", but ".join(f"the {name} of {component!r} has {count}" for count, (name, component) in steps.items())
        raise ValueError(f"the arrays that vary over time must have equally many steps: {listed}")


def _default_readouts(component: Any, block: Block, series: tuple[Hashable, ...], dtype: Any) -> dict[str, Readout]:
    """The component's term in each series, and then its named states."""
    size, found = size_of(block), {}
    if size or block.obs_intercept is not None:
        design = block.design.dense(dtype) if size else np.zeros((len(series), 0))
        for i, name in enumerate(by_series(component.name, series)):
            found[name] = Readout(
                design[..., i, :], 0.0 if block.obs_intercept is None else block.obs_intercept[..., i]
            )
    states = {name: Readout(np.eye(size)[at], role="path") for at, name in enumerate(component.states) if name}
    return found | {name: readout for name, readout in states.items() if name not in found}


def _shock_names(component: Any, count: int) -> Sequence[str | None]:
    return component.shocks or ([component.name] if count == 1 else [f"{component.name}_{i}" for i in range(count)])


def _source_names(component: Any, count: int) -> Sequence[str]:
    return component.traits.sources or [name or component.name for name in _shock_names(component, count)]


def labels_of_sum(
    components: Sequence[Any],
    blocks: Sequence[Block],
    own: Sequence[dict[str, Readout] | None],
    series: tuple[Hashable, ...],
    dtype: Any,
) -> Labels:
    """The labels of the assembled `blocks`. `own` holds each component's readouts, or None for the default ones."""
    sizes = [size_of(block) for block in blocks]
    total = max(sum(sizes), 1)
    readouts: dict[str, Readout] = collections.OrderedDict()  # A plain dict would come back from `jit` sorted.
    taken = {name: "the model itself" for word in ("noise", "signal") for name in by_series(word, series)}
    for component, block, given, stop in zip(components, blocks, own, itertools.accumulate(sizes), strict=True):
        size = size_of(block)
        for name, readout in (_default_readouts(component, block, series, dtype) if given is None else given).items():
            if name in taken:
                raise ValueError(f"{component!r} and {taken[name]} both report {name!r}. Give one another name.")
            loading, taken[name] = jnp.asarray(readout.loading, dtype), repr(component)
            with blaming(component):
                check_shape(f"the loading of {name!r}", loading.shape, (size,), f"it has {size} state(s)", varies=True)
            loading = jnp.pad(loading, [(0, 0)] * (loading.ndim - 1) + [(stop - size, total - stop)])
            readouts[name] = Readout(loading, jnp.asarray(readout.offset, dtype), readout.role)
    triples = list(zip(components, blocks, sizes, strict=True))
    return Labels(
        readouts,
        tuple(name for component, _, size in triples for name in component.states or [None] * size),
        tuple(name for part, block, _ in triples for name in _shock_names(part, block.state_cov.shape[0])) or (None,),
        tuple(component.name for component, _, size in triples for _ in range(size)),
        noise=any(component.name == "noise" for component in components),
        sources=tuple(name for part, block, _ in triples for name in _source_names(part, block.state_cov.shape[0])),
    )
