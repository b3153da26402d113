"""The likelihood of a panel of independent series with shared parameters."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from jaxss._support.checks import as_array
from jaxss._support.promotion import usual_promotion
from jaxss.estimate.batches import devices
from jaxss.estimate.objective import check_model
from jaxss.linear.observations import Observations
from jaxss.models.base import BaseModel, as_arrays, compiled_loglik, numbered_series, of_one_type
from jaxss.models.protocol import Params


def _terms(model: BaseModel, panel: tuple[Params, Any, Any]) -> Array:
    """The log-likelihood of each series. A CPU takes them in turn, and so holds the states of only one."""

    def one(series: tuple[Params, Any, Any]) -> Array:
        return compiled_loglik(model, *series)

    return lax.platform_dependent(panel, cpu=functools.partial(lax.map, one), default=jax.vmap(one))


def _sum(model: BaseModel, mesh: Mesh | None, params: Params, y: Any, x: Any) -> Array:
    x = jax.vmap(model.x_beside)(y, x)
    count = len(jax.tree.leaves(y)[0])
    # Each series has its own copy of the parameters, so its gradient is summed in one order however they are divided.
    copies = jax.tree.map(lambda value: jnp.broadcast_to(value, (count, *value.shape)), of_one_type(params, y, x))
    if mesh is None:
        return _terms(model, (copies, y, x)).sum()

    def everywhere(tree: Any) -> Any:
        return lax.with_sharding_constraint(tree, NamedSharding(mesh, PartitionSpec()))

    def evened(leaf: Array) -> Array:  # The last series is repeated, since gaps alone may have no finite gradient.
        return jnp.concatenate([leaf, *[lax.stop_gradient(leaf[-1:])] * (-count % mesh.size)])

    rows = devices.by_row(mesh)
    divided = jax.shard_map(
        functools.partial(_terms, model), mesh=mesh, in_specs=(rows,), out_specs=rows, check_vma=False
    )
    copies, y, x = jax.tree.map(evened, (copies, y, x))
    return everywhere(divided((everywhere(copies), y, x)))[:count].sum()


@functools.partial(jax.jit, static_argnames=("model", "mesh"))
def _total(model: BaseModel, mesh: Mesh | None, params: Params, y: Any, x: Any) -> Array:
    total = functools.partial(_sum, model, mesh and devices.automatic(mesh))
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in jax.tree.leaves((params, y, x)))]
    if mesh is None or not any(each.explicit_axes for each in meshes):
        return total(params, y, x)
    with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):  # The library's loops do not track layouts in types.
        return jax.sharding.auto_axes(total, axes=mesh.explicit_axes, out_sharding=PartitionSpec())(params, y, x)


def _checked(model: BaseModel, y: Any, x: Any) -> tuple[Any, Any]:
    if getattr(y, "columns", None) is not None:
        raise TypeError("y must have one row for each series. For a frame with a column for each, pass y.to_numpy().T.")
    y = y if isinstance(y, Observations) else as_array("y", y)
    shape = jax.tree.leaves(y)[0].shape
    if len(shape) not in (2, 3) or 0 in shape:
        raise ValueError(f"y must have shape (series, n) or (series, n, p), got {shape}")
    if isinstance(y, np.ndarray) and np.isinf(y).any():
        series, row = np.argwhere(np.isinf(y))[0, :2]
        raise ValueError(f"y is infinite in row {row} of series {series}. Mark a missing value with NaN.")
    x = as_arrays(x)
    for leaf in jax.tree.leaves(x):
        if leaf.shape[:1] != shape[:1]:
            raise ValueError(
                f"x has shape {leaf.shape}; expected a first axis for the {shape[0]} series. "
                "Repeat shared regressors with broadcast_to."
            )
    return y, x


@usual_promotion
def panel_loglik(
    model: BaseModel, params: Mapping[str, ArrayLike], y: Any, x: Any = None, *, mesh: Mesh | None = None
) -> Array:
    """The summed log-likelihood of independent series that share `params`. It works under `jit`, `vmap` and `grad`.

    Args:
        model: any model.
        params: as for ``model.loglik``.
        y: (series, n) or (series, n, p), with NaN for a missing entry and after the end of a shorter series.
        x: regressors, with the same first axis.
        mesh: divide the series among these devices, which need not divide their number. If the devices belong to
            several processes, each makes this same call, and gets the whole sum. `y` and `x` are then the same in
            every process, or are JAX arrays on the mesh of which each holds a part.

    Example:
        >>> halves = datasets.nile().to_numpy().reshape(2, 50)
        >>> round(float(panel_loglik(Level() + Noise(), {"level_var": 1469.1, "noise_var": 15099.0}, halves)), 1)
        -627.0
    """
    check_model(model)
    devices.check_mesh(mesh)
    y, x = _checked(model, y, x)
    if not jax.sharding.get_abstract_mesh().explicit_axes:  # Else JAX could not differentiate the sum outside `jit`.
        y, x = jax.tree.map(devices.untyped, (y, x))
    model = model.for_series(numbered_series((*y.shape, 1)[2]))
    return _total(model.unrestricted(), mesh, model.checked_params(params), y, x)
