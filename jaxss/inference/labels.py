"""What reports call the parts of a system."""

from collections.abc import Hashable
from typing import Any

from jaxss._support.checks import check_option
from jaxss._support.records import record, static


@record
class Readout:
    """A quantity that a fit reports by name: ``offset + loading @ state``, for the states of one `Component`.

    Args:
        loading: (m,), or (n, m) if it varies over time.
        offset: a number, or (n,).
        role: ``"term"`` if it is one of those that sum to y less its noise; ``"coefficient"`` if it is constant over
            time, and belongs in the table of coefficients; ``"path"`` for anything else, such as a slope.
    """

    loading: Any
    offset: Any = 0.0
    role: str = static(default="term")

    def __post_init__(self) -> None:
        check_option("role", self.role, ("term", "coefficient", "path"))


@record
class Labels:
    """The names of a system's parts. Where a tuple is empty, the parts are numbered.

    Attributes:
        readouts: what a decomposition shows, in order, with loadings on all the states. If there are none, it shows
            the states.
        states: the name of each state, or None for one that is only numbered.
        shocks: the name of each state disturbance, or None for one that means little alone and is not reported.
        owners: the component that each state belongs to.
        noise: whether the model names its observation noise, which a decomposition then shows even if it is zero.
        sources: for each state disturbance, the name under which decompositions count it. Several may share one.
    """

    readouts: Any
    states: tuple[str | None, ...] = static(default=())
    shocks: tuple[str | None, ...] = static(default=())
    owners: tuple[str, ...] = static(default=())
    noise: bool = static(default=False)
    sources: tuple[str, ...] = static(default=())

    def state_names(self, count: int) -> list[str]:
        """A name for each of `count` states."""
        return [name or f"state_{i}" for i, name in enumerate(self.states or (None,) * count)]

    def shock_names(self, count: int) -> list[str | None]:
        """A name, or None, for each of `count` state disturbances."""
        return list(self.shocks) or [f"disturbance_{i}" for i in range(count)]

    def source_names(self, count: int) -> list[str]:
        """The name under which decompositions count each of `count` state disturbances."""
        return list(self.sources) or [name or f"disturbance_{i}" for i, name in enumerate(self.shock_names(count))]


def by_series(name: str, series: tuple[Hashable, ...]) -> list[str]:
    """`name` for a single series, and ``<name>_<series>`` for each of several."""
    return [name] if len(series) == 1 else [f"{name}_{each}" for each in series]
