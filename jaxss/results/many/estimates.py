"""The table of what the estimator found for each series of a panel."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxss.estimate.objective import refuse_if_hopeless
from jaxss.inference.transforms import BoxCox
from jaxss.models.base import BaseModel
from jaxss.results.many.members import Member, Rejection


def _is_hopeless(code: int) -> bool:
    try:
        refuse_if_hopeless(code)  # type: ignore[arg-type]
    except ValueError:
        return True
    return False


@dataclasses.dataclass(frozen=True)
class Estimates:
    """What the estimator found, with one row for each series. Only those that are `fitted` have an estimate.

    `power` is that of each series' transform, or None if there is none, and `estimated` whether it is a parameter.
    """

    params: dict[str, np.ndarray]
    loglik: np.ndarray
    status: np.ndarray
    iterations: np.ndarray
    fitted: np.ndarray
    power: np.ndarray | None = None
    estimated: bool = False

    @classmethod
    def of(
        cls,
        model: BaseModel,
        members: Sequence[Member | Rejection],
        parts: Sequence[Any],
        transform: float | str | None,
    ) -> "Estimates":
        """From the numbers of some members and their results, for each group."""
        count, fitted = len(members), np.array([isinstance(member, Member) for member in members])
        params = {name: np.full((count, *kind.shape), np.nan) for name, kind in model.declare().items()}
        status = np.array([getattr(member, "status", 0) for member in members], int)
        whole: dict[str, Any] = {"params": params, "loglik": np.full(count, np.nan), "status": status}
        whole |= {
            "iterations": np.zeros(count, int),
            "power": np.full(count, transform if isinstance(transform, float) else np.nan),
        }
        for places, found in parts:
            for array, part in zip(
                jax.tree.leaves({name: whole[name] for name in found}), jax.tree.leaves(found), strict=True
            ):
                array[places] = part
        fitted &= ~np.isin(status, [code for code in np.unique(status) if _is_hopeless(code)])
        for array in (*params.values(), whole["loglik"]):
            array[~fitted] = np.nan
        whole |= {"power": None} if transform is None else {"estimated": transform == "boxcox"}
        return cls(**whole, fitted=fitted)

    def transform_of(self, number: int) -> BoxCox | None:
        """That of one series."""
        return None if self.power is None else BoxCox(float(self.power[number]), self.estimated)
