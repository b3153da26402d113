"""Models that bring an estimator of their own, which may also settle their form."""

import abc
import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxss.models.base import BaseModel


class OwnEstimate(NamedTuple):
    """What `SelfFitting.own_estimate` found. `params` has every declared one, and `status` is a `Status` code."""

    params: dict[str, Any]
    loglik: Any
    status: Any
    iterations: Any


class SelfFitting(BaseModel):
    """A model for which `fit` and `fit_many` use `own_estimate`, unless the user asks for what only `mle` can do.

    While it `is_open` it stands for several models, and declares every parameter that any of them has. The estimate
    says which is meant, and the other estimators take only that one.
    """

    releases_interpreter = True
    """Whether the estimator runs outside Python, so that threads speed it up."""

    @property
    def is_open(self) -> bool:
        """Whether the data have yet to settle something that is not an ordinary parameter, such as the form."""
        return False

    @abc.abstractmethod
    def own_estimate(self, y: Any, x: Any, limit: Any, searches: int | None) -> OwnEstimate:
        """The estimate, with no regard to restrictions. The `limit` on iterations and the starts may be None."""

    def settled(self, params: Mapping[str, np.ndarray]) -> Self:
        """The model that an own estimate stands for. Its parameters are among `params`."""
        return self

    def choices(self, settled: Any) -> dict[str, Any]:
        """The declared values that a `settled` model does not have, and from which it can be known again."""
        return {}

    def smallest(self) -> Self:
        """The model that it stands for that needs the fewest values. Data that suit it can be fitted."""
        return self

    def fewest_values(self) -> int:
        """How many observed values it needs."""
        return sum(kind.size for kind in self.smallest().parameters.values())

    def with_settings(self, **settings: Any) -> Self:
        """A copy with other values for some attributes. They are not checked."""
        other = copy.copy(self)
        vars(other).update(settings)
        return other

    def for_calendar(self, cycles: Sequence[float]) -> Self:
        """The model for dates whose `cycles` have these lengths in rows, if the user named no period."""
        return self

    def for_regressors(self, names: Sequence[str]) -> Self:
        """The model for an x with columns of these `names`, if it takes whatever regressors it is given."""
        return self

    def for_transform(self, power: float | str) -> Self | None:
        """The model that applies this transform by itself, or None if it is to be applied to the data."""
        return None
