"""Fast, exact, differentiable state-space models on JAX.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used, so that
``import jaxss`` loads neither NumPyro, pandas nor matplotlib.
"""

import sys as _sys

import lazy_loader as _lazy_loader

if "jax" in _sys.modules:
    # This import changes the key of jit's cache. If it came with the first use of a name, inside a user's jitted
    # function, that function would be compiled twice.
    __import__("jax.extend")

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        return _load(name)
    from jaxss._support.hints import NAMES, suggestion

    raise AttributeError(f"jaxss has no {name!r}.{suggestion(name, __all__, NAMES)}")
