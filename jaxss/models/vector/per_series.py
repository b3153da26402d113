"""The base of the built-in components that are written for one series, and apply to each of several."""

import copy
import inspect
from collections.abc import Hashable
from typing import Any

from jaxss._support.checks import as_count, check_option
from jaxss._support.limits import check_states
from jaxss.models.component import Component
from jaxss.models.vector.across import Across, Sharing
from jaxss.models.vector.placement import as_series_names


class PerSeries(Component):
    """A component whose methods describe one series. For several, `Across` stands in its place and repeats it."""

    _repeats = True
    _sharing = Sharing()

    def _share(self, shocks: str = "independent", common: int | None = None, series: Any = None) -> None:
        """Keep the constructor's options for several series."""
        check_option("shocks", shocks, ["independent", "correlated"])
        if common is not None and shocks != "independent":
            raise ValueError(
                "give shocks='correlated' or `common`, but not both: loadings already correlate the series"
            )
        sharing = Sharing(shocks, None if common is None else as_count("common", common), as_series_names(series))
        check_states(f"common={common}", sharing.common or 0)
        if sharing != Sharing():
            self._sharing = sharing

    def _across(self) -> Across:
        plain = copy.copy(self.unrestricted())
        vars(plain).pop("_sharing", None)
        return Across(plain, self._sharing)

    @property
    def components(self) -> tuple[Component, ...]:
        return (self._across(),) if self.needs_series else (self,)

    @property
    def needs_series(self) -> bool:
        return "_sharing" in vars(self)

    @property
    def series_names(self) -> tuple[str, ...] | None:
        return self._sharing.series

    def for_series(self, names: tuple[Hashable, ...]) -> Any:
        return self._across().for_series(names) if self.needs_series or len(names) > 1 else self

    def settings(self) -> dict[str, Any]:
        """The options for several series are left out unless they were given."""
        own = [name for name in inspect.signature(type(self)).parameters if name not in vars(self._sharing)]
        return {name: getattr(self, name, ...) for name in own} | self._sharing.given()

    @property
    def _sharing_text(self) -> str:
        """Those options as further arguments, for a `repr`."""
        return "".join(f", {name}={value!r}" for name, value in self._sharing.given().items())
