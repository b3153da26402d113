"""The cores of this machine, and meshes of devices that may span several."""

import os
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxss._support.checks import is_traced


def core_count() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_mesh(mesh: Any) -> None:
    """Raise unless `mesh` is None or a mesh of devices."""
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(
            f'mesh must be a jax.sharding.Mesh, such as jax.make_mesh((jax.device_count(),), ("series",)); got {mesh!r}'
        )


def platform_of(mesh: Mesh | None) -> str:
    """The kind of device that the work will run on, such as ``"cpu"``."""
    device = jax.config.jax_default_device if mesh is None else mesh.devices.flat[0]  # type: ignore[attr-defined]
    return getattr(device, "platform", device) or jax.default_backend()


def automatic(mesh: Mesh) -> Mesh:
    """The same devices and axes, without the types that put an array's layout in its own type."""
    return Mesh(mesh.devices, mesh.axis_names, (jax.sharding.AxisType.Auto,) * len(mesh.axis_names))


def untyped(array: Any) -> Any:
    """`array` on the `automatic` form of its mesh, if it is concrete and has one. No data move."""
    sharding = None if is_traced(array) else getattr(array, "sharding", None)
    if not isinstance(sharding, NamedSharding) or not sharding.mesh.explicit_axes:
        return array
    relabelled = NamedSharding(automatic(sharding.mesh), sharding.spec)  # type: ignore[arg-type]
    return jax.make_array_from_single_device_arrays(array.shape, relabelled, [s.data for s in array.addressable_shards])


def by_row(mesh: Mesh) -> PartitionSpec:
    """The first axis, divided among all the devices."""
    return PartitionSpec(mesh.axis_names)


def placed(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    """Host arrays as arrays on `mesh`. Each process hands over only what its own devices hold."""

    def place(leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, NamedSharding(mesh, spec), lambda index: array[index])

    return jax.tree.map(place, tree)


def from_each_process(array: np.ndarray, mesh: Mesh | None) -> np.ndarray:
    """`array` as each process has it, along a new first axis. It waits for them all."""
    if mesh is None or not mesh.is_multi_process:
        return array[None]
    rows = placed(np.broadcast_to(array, (mesh.size, *array.shape)), mesh, by_row(mesh))
    return np.asarray(jax.jit(_same, out_shardings=NamedSharding(mesh, PartitionSpec()))(rows))


def _same(array: jax.Array) -> jax.Array:
    return array
