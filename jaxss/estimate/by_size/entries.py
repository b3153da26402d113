"""The arrays that a likelihood depends on, and where each of their entries is on a tape."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.interpreter import signature
from jaxss._compile.sweeps import PaddedTape, Wiring
from jaxss._compile.tape import MOST_NODES, ZERO, tape_of
from jaxss.linear.start import symmetrised
from jaxss.linear.system import stored_form


def process_entries(process: Any) -> dict[str, Any]:
    """The arrays of an ARMA `Process`."""
    ar = process.first[1][:0] if process.ar is None else process.ar
    return {"scale": process.scale, "variance": process.first[0], "gain": process.first[1], "ar": ar, "w": process.w}


def linear_entries(system: Any, y: Array) -> dict[str, Any]:
    """The dense arrays of a `StateSpace` for one series, whose transition and state noise do not vary over time."""
    stored, y = symmetrised(stored_form(system)), y.reshape(-1, 1)
    found = {name: getattr(stored, name).dense(stored.dtype) for name in ("transition", "design", "obs_cov")}
    found |= {"noise": stored.state_noise(), "initial_mean": stored.initial_mean, "initial_cov": stored.initial_cov}
    found["state_intercept"] = np.zeros(stored.n_states) if stored.state_intercept is None else stored.state_intercept
    found["diffuse"] = (stored.diffuse_loading() ** 2).sum(1)
    return found | {"y": jnp.where(jnp.isnan(y), 0, y - (0 if stored.obs_intercept is None else stored.obs_intercept))}


def filled(values: Array, fixed: list[Any], shapes: tuple[tuple[int, ...] | None, ...]) -> list[Any]:
    """A list of arrays. Those with `shapes` are cut from the flat `values`, and the others are the `fixed` ones."""
    sizes = [math.prod(shape) for shape in shapes if shape is not None]
    parts, rest = iter(jnp.split(values, np.cumsum(sizes, dtype=int))), iter(fixed)
    return [next(rest) if shape is None else next(parts).reshape(shape) for shape in shapes]


@dataclasses.dataclass(frozen=True)
class Taped:
    """A tape with its data, and its results as arrays of references.

    A reference below `MOST_NODES` is that node, and one above it counts into the `constants`. So `ZERO` is zero, and
    results can be padded and rearranged like any arrays.
    """

    tape: PaddedTape
    results: Any
    constants: np.ndarray
    moving: np.ndarray

    @classmethod
    def of(cls, function: Callable[..., Any], size: int, *data: Any, **static: Any) -> "Taped | None":
        """``function(point, *data, **static)`` for a point of this `size`, or None if a tape cannot hold it."""
        arrays, shapes = signature((np.zeros(size), *data))
        if (tape := tape_of(function, shapes, tuple(static.items()))) is None:
            return None
        numbers, fixed = tape.bind(arrays[1:])
        results, constants, first = [], [np.zeros(0)], MOST_NODES
        for nodes, values in zip(tape.results, fixed, strict=True):
            if nodes is None:
                nodes = np.where(values == 0, ZERO, first + np.arange(values.size).reshape(values.shape))
                constants.append(values.ravel())
                first += values.size
            results.append(np.asarray(nodes))
        return cls(PaddedTape.of(tape, numbers), tape.tree.unflatten(results), np.concatenate(constants), tape.moves)

    def moves(self, references: np.ndarray) -> np.ndarray:
        """Which of these depend on the point."""
        return (references < MOST_NODES) & self.moving.take(references, mode="clip")

    def known(self, references: np.ndarray) -> np.ndarray:
        """The values of those that are constants, with zero for the others."""
        found, constant = np.zeros(np.shape(references)), references >= MOST_NODES
        found[constant] = self.constants[references[constant] - MOST_NODES]
        return found

    def wired(self, values: np.ndarray, slopes: np.ndarray) -> Any:
        """The first arguments of a program whose flat input and flat gradient have these references."""
        on_tape = np.where((values < MOST_NODES) & (values != ZERO), values, -1)
        wirings = Wiring.of(on_tape), Wiring.of(np.where(self.moves(slopes), slopes, -1))
        return jax.device_put((self.tape, self.known(values), *wirings))
