"""JAX's compilation cache, kept beside the store of programs for what that does not hold, such as the samplers."""

import contextlib
import os
import re
from collections.abc import MutableMapping
from pathlib import Path

from jaxss._support.cache_folder import VARIABLE, cache_folder, prune

_JAX_VARIABLE = "JAX_COMPILATION_CACHE_DIR"
_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


def own_folder() -> Path | None:
    """Where the cache is, unless the user has named another place."""
    return cache_folder("compiled")


def enable(environment: MutableMapping[str, str]) -> None:
    """Set the variables that JAX reads when it is imported. The user's own values stay.

    Where the folder cannot be made, there is no cache, and the command is only slower.
    """
    if environment.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("false", "f", "no", "n", "off", "0"):
        environment.setdefault(VARIABLE, "off")
    if _JAX_VARIABLE not in environment:
        if (folder := own_folder()) is None:
            return
        prune(folder, "*-cache")
        environment[_JAX_VARIABLE] = str(folder)
    environment.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    environment.setdefault("JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES", "-1")


def absorbs(warning: str) -> bool:
    """Whether this is one of JAX's warnings about the cache, which never bear on a result.

    JAX neither writes an entry atomically nor replaces one, so an entry cut short by Ctrl-C or a full disk would fail
    for ever. In our own folder, the entries of that name are removed, and JAX writes them again.
    """
    if not (found := _FAULT.match(warning)):
        return False
    if found[1] == "reading" and _JAX_VARIABLE in os.environ:
        with contextlib.suppress(OSError):
            if (folder := Path(os.environ[_JAX_VARIABLE])) == own_folder():
                for path in folder.iterdir():
                    if path.name.startswith(f"{found[2]}-"):
                        path.unlink()
    return True
