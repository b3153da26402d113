"""Counting compilations, and compiling sooner."""

import contextlib

import jax

from jaxss._compile.options import compiler_options

_counts = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _seconds, **facts: [
        names.append(facts.get("fun_name")) for names in _counts if event.endswith("backend_compile_duration")
    ]
)


@contextlib.contextmanager
def compilations():
    """A list of the names of the programs that any thread compiles meanwhile."""
    _counts.append(names := [])
    try:
        yield names
    finally:
        _counts.pop()


def quick_jit(function):
    """`jax.jit`, compiled several times sooner."""
    return jax.jit(function, compiler_options=compiler_options("brief"))
