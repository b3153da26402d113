"""One process of a mesh: ``python worker.py OUTPUT DEVICES [PORT RANK CHECKPOINT]``. It saves what it finds."""

import functools
import sys

import jax
import numpy as np
import pandas as pd
from jax.sharding import NamedSharding, PartitionSpec
from jaxlib import _jax

import jaxss

MODEL, PARAMS = jaxss.Level() + jaxss.Noise(), {"level_var": 0.5, "noise_var": 1.2}
Y = np.random.default_rng(0).normal(size=(2, 13, 30))
Y = Y[0].cumsum(1) + Y[1]  # 13 series, which no mesh here divides.
Y[:, 5] = Y[3, 20:] = Y[12, 1::2] = np.nan


def panel(y, mesh):
    value, gradient = jax.value_and_grad(lambda params: jaxss.panel_loglik(MODEL, params, y, mesh=mesh))(PARAMS)
    return np.array([value, *gradient.values()])


def results(mesh, **options):
    fits = jaxss.fit_many(MODEL, pd.DataFrame(Y.T), mesh=mesh, **options)
    draws = jaxss.map_batch(jax.random.normal, jax.random.split(jax.random.key(0), 3), mesh=mesh)
    parts = Y[:12]
    if mesh is not None:  # Each process supplies only its own series.
        own = np.split(parts, jax.process_count())[jax.process_index()]
        parts = jax.make_array_from_process_local_data(NamedSharding(mesh, PartitionSpec(mesh.axis_names)), own)
    table = np.column_stack([fits.params, fits.loglik, fits.status, fits.iterations])
    return {"fits": table, "draws": draws, "panel": panel(Y, mesh), "parts": panel(parts, mesh)}


def refusal(call):
    try:
        call()
    except ValueError as error:
        return str(error)
    return "none"


def main(output, devices, port=None, rank=None, checkpoint=None):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", int(devices))
    if port is None:
        mesh = jax.make_mesh((2, int(devices) // 2), ("rows", "columns"))
        found = results(mesh, chunk_size=5)
        with jax.set_mesh(mesh):
            found["in_context"] = panel(Y, mesh)
            found["doubled"] = jaxss.map_batch(lambda row: 2 * row, Y, mesh=mesh)
    else:
        address = f"127.0.0.1:{port}"
        # The collectives would listen on the address of this machine's name, for which JAX has no setting.
        _jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
        jax.distributed.initialize(
            address,
            num_processes=2,
            process_id=int(rank),
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
            initialization_timeout=120,
        )
        mesh = jax.make_mesh((jax.device_count(),), ("series",))
        found = results(mesh, chunk_size=3 + int(rank), checkpoint=checkpoint)
        found["refusal"] = refusal(lambda: jaxss.map_batch(abs, np.arange(4) + int(rank), mesh=mesh))
    np.savez(output, **found)


if __name__ == "__main__":
    main(*sys.argv[1:])
