"""The arguments of `DynamicFactor` that name series, as plain tuples, and the `FactorForm` that they make."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxss._support.checks import as_count, check_option
from jaxss._support.hints import described, suggestion
from jaxss.inference.factors.form import MONTHLY, QUARTERLY, FactorForm
from jaxss.models.vector.placement import listed

Blocks = tuple[tuple[str, tuple[str, ...]], ...]
Quarterly = tuple[str | tuple[str, str], ...]


def _names(argument: str, given: Any) -> list[Any]:
    if not isinstance(given, Iterable) or hasattr(given, "iloc"):
        raise TypeError(f"{argument} must be names of columns of y, such as ['gdp']; got {described(given)}")
    return [given] if isinstance(given, str) else list(given)


def as_quarterly(given: Any) -> Quarterly:
    """Each quarterly series as its name, or as its name and its kind if that is not growth."""
    kinds = {}
    for item in given.items() if isinstance(given, Mapping) else _names("quarterly", () if given is None else given):
        name, kind = item if isinstance(item, tuple | list) and len(item) == 2 else (item, "growth")
        check_option(f"the kind of the quarterly series {name!r}", kind, list(QUARTERLY))
        kinds[str(name)] = kind
    return tuple(name if kind == "growth" else (name, kind) for name, kind in kinds.items())


def kinds_of(quarterly: Quarterly) -> dict[str, str]:
    """The kind of each quarterly series."""
    return dict((item, "growth") if isinstance(item, str) else item for item in quarterly)


def as_blocks(given: Any) -> Blocks | None:
    """The name of each block with those of its series, from a dict or from a frame of zeros and ones."""
    if given is None:
        return None
    if hasattr(given, "columns"):
        if not given.isin([0, 1]).all(axis=None):
            raise ValueError(
                "a frame of blocks must hold 0 or 1, with a row for each series and a column for each block"
            )
        given = {name: list(given.index[given[name] == 1]) for name in given.columns}
    pairs = list(given.items() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [])
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs) or _are_names(pairs):
        raise TypeError(
            f"blocks must be a dict of their series, such as {{'real': ['gdp', 'sales']}}; got {described(given)}"
        )
    return tuple((str(name), tuple(dict.fromkeys(map(str, _names(f"the block {name!r}", own))))) for name, own in pairs)


def _are_names(pairs: list[Any]) -> bool:
    return any(isinstance(pair, list) and isinstance(pair[1], str) for pair in pairs)


def as_sizes(factors: Any, blocks: Blocks | None) -> int | tuple[int, ...]:
    """The number of factors; with blocks, 1 if each has one, and otherwise the number in each."""
    if blocks is None:
        return as_count("factors", factors)
    names = [name for name, _ in blocks]
    if isinstance(factors, Mapping):
        for name in factors:
            check_option("each key of factors", name, names)
        factors = [factors.get(name, 1) for name in names]
    if not isinstance(factors, list | tuple) and as_count("factors", factors) in (1, len(names)):
        return 1
    sizes = tuple(as_count("factors", size) for size in (factors if isinstance(factors, list | tuple) else [factors]))
    if len(sizes) != len(names):
        raise ValueError(
            f"each of the {len(names)} blocks has one factor, unless factors says which have more, as in "
            f"factors={{{names[0]!r}: 2}}; got {described(factors)}"
        )
    return sizes if max(sizes) > 1 else 1


def check_named(series: tuple[str, ...], quarterly: Quarterly, blocks: Blocks | None, sizes: tuple[int, ...]) -> None:
    """Raise unless the settings suit these `series`."""
    for argument, names in ("quarterly", kinds_of(quarterly)), *((f"the block {b!r}", own) for b, own in blocks or ()):
        if missing := [name for name in names if name not in series]:
            raise ValueError(
                f"{argument} names {listed(missing)}, which y does not have.{suggestion(missing[0], series)}"
            )
    if blocks and (rest := [name for name in series if all(name not in own for _, own in blocks)]):
        raise ValueError(
            f"y has the series {listed(rest)}, which no block names. Add that to a block, or leave it out."
        )
    for (name, own), size in zip(blocks or [(None, series)], sizes, strict=True):
        if len(own) <= size:
            whose = "y" if name is None else f"the block {name!r}"
            raise ValueError(f"{size} factor(s) need at least {size + 1} series, but {whose} has {len(own)}")


@functools.lru_cache(maxsize=64)
def form_of(
    series: tuple[str, ...],
    quarterly: Quarterly,
    blocks: Blocks | None,
    sizes: tuple[int, ...],
    order: int,
    serial: bool,
) -> FactorForm:
    """The structure of a model with these settings."""
    members, kinds = np.array([np.isin(series, own) for _, own in blocks or [("", series)]]), kinds_of(quarterly)
    weights = np.array([QUARTERLY[kinds[name]] if name in kinds else MONTHLY for name in series])
    return FactorForm(sizes, np.repeat(members.T, sizes, 1), order, serial, weights)
